"""A run that is stopped and started again ends with the same bits."""

import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import fastrv
from fastrv import monte_carlo

STORED = Path(__file__).parents[1] / "data" / "checkpoint_1.json"


def loss(rng, count):
    return rng.gamma(2, size=count)


def with_a_control(rng, count):
    return np.exp(u := rng.random(count)), u


def stopping(f, after):
    calls = itertools.count()

    def interrupted(rng, count):
        if next(calls) >= after:
            raise KeyboardInterrupt
        return f(rng, count)

    return interrupted


@pytest.mark.parametrize(
    ("f", "options"),
    [
        (loss, {"quantiles": [0.5, 0.99]}),
        (loss, {"target_stderr": 0.02}),
        (loss, {"points": "sobol", "quantiles": 0.9}),
        (with_a_control, {"points": "antithetic", "control_means": 0.5}),
    ],
)
def test_a_restart_changes_no_bit(tmp_path, f, options):
    options = {"n": 12_800, "batch_size": 128, **options}
    path, expected = tmp_path / "run.json", monte_carlo(f, rng=1, **options)
    for seed, calls in (1, 5), (None, 20):
        with pytest.raises(KeyboardInterrupt):
            monte_carlo(stopping(f, calls), rng=seed, checkpoint=path, threads=1, **options)
    assert json.loads(path.read_text())["progress"]["batches"] == 24
    assert monte_carlo(f, checkpoint=path, threads=3, **options) == expected
    assert monte_carlo(stopping(f, 1), rng=1, checkpoint=str(path), **options) == expected
    assert list(tmp_path.iterdir()) == [path]


def test_a_killed_process(python, tmp_path):
    program = f"""
        import json, os, time, fastrv

        path = {str(tmp_path / "run.json")!r}

        def f(rng, count):
            if dies and os.path.exists(path):
                time.sleep(0.01)
                if json.load(open(path))["progress"]["batches"] > 1:
                    os._exit(0)
            return rng.normal(size=count)

        dies = not os.path.exists(path)
        found = fastrv.monte_carlo(f, 10**5, rng=1, batch_size=100, threads=1, checkpoint=path)
        print(found == fastrv.monte_carlo(f, 10**5, rng=1, batch_size=100))
    """
    assert [python(program), python(program)] == ["", "True"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda text: text[:-9], {}, "is damaged: it is not JSON"),
        (lambda text: "", {}, "is damaged"),
        (lambda text: "[1]", {}, "not written by monte_carlo"),
        (lambda text: text.replace('"batches": 10', '"batches": 9'), {}, "checksum"),
        (lambda text: text.replace('"format": 1', '"format": 2'), {}, "format 2.*upgrade"),
        (lambda text: text.replace('"stream_version": ', '"stream_version": 9'), {}, "checksum"),
        (str, {"n": 2000}, "n was 1000, and is now 2000"),
        (str, {"quantiles": 0.5}, "quantiles was None"),
        (str, {"rng": 2}, "another seed"),
        (str, {"f": lambda rng, count: rng.gamma(2.1, size=count)}, "another simulation"),
    ],
)
def test_a_wrong_file_is_refused_and_left_alone(tmp_path, change, options, message):
    usual = {"f": loss, "n": 1000, "rng": 1, "batch_size": 100, "checkpoint": (path := tmp_path / "run.json")}
    monte_carlo(**usual)
    path.write_text(text := change(path.read_text()))
    with pytest.raises(ValueError, match=message):
        monte_carlo(**usual | options)
    assert path.read_text() == text


def test_a_path_that_cannot_be_written_fails_at_once(tmp_path):
    with pytest.raises(FileNotFoundError, match="cannot write the checkpoint"):
        monte_carlo(loss, 1e15, checkpoint=tmp_path / "missing" / "run.json")
    with pytest.raises(ValueError, match="not a file"):
        monte_carlo(loss, 1e15, checkpoint=tmp_path)


def test_a_stored_checkpoint_of_format_1(tmp_path):
    """It was stopped after 5 batches. It is from STREAM_VERSION 3, whose batches are the same."""
    options = {
        "f": lambda rng, count: rng.random(count),
        "n": 20_000,
        "rng": 1,
        "batch_size": 2000,
        "quantiles": 0.5,
    }
    for rng in 1, fastrv.random.RandomState(1):  # In that version both had this stream.
        found = monte_carlo(checkpoint=shutil.copy(STORED, tmp_path), **options | {"rng": rng})
        assert found == monte_carlo(**options)
