"""Tests the tracking itself, on made-up times, and checks that the manual agrees with the records."""

import math

import figures
import numpy as np
import pytest
import records
import track


def passes(ns, spread=0.0, seed=0, count=5, **peers):
    factors = np.exp(np.random.default_rng(seed).normal(0, spread, count))
    return [{"ns": ns * factor, "peers": peers or {"numpy": 10.0}} for factor in factors]


def change(before, now):
    return track.compare({("group", "name"): before}, {("group", "name"): now})["group", "name"]


@pytest.mark.parametrize("seed", range(20))
def test_a_slowdown_is_told_from_noise(seed):
    before = passes(1, 0.04, seed, 10)
    same, slower, faster = (change(before, passes(ns, 0.04, seed + 100, 10)) for ns in (1, 1.3, 1 / 1.3))
    assert [(x.has_fallen, x.has_risen) for x in (same, slower, faster)] == [
        (False, False),
        (True, False),
        (False, True),
    ]


def test_the_noise_is_measured():
    assert change(passes(1), passes(1)).noise == track.LEAST_NOISE
    assert change(passes(1, 0.3), passes(1, 0.3, seed=1)).noise > math.log(1.3)


def test_a_slow_machine_or_one_slow_pass_is_no_fall():
    assert not change(passes(1), passes(2, numpy=20.0)).has_fallen
    assert not change(passes(1), passes(1, count=4) + passes(5, count=1)).has_fallen


def test_only_peers_that_ran_both_times_count():
    assert change(passes(1, numpy=10.0), passes(1, numpy=10.0, mkl_random=2.0)).now == pytest.approx(10)


@pytest.mark.parametrize(
    ("times", "has_fallen"), [([1] * 5, False), ([1.3] * 10, True), ([1.3] * 3 + [1] * 7, False)]
)
def test_a_check_times_a_suspect_again(monkeypatch, capsys, times, has_fallen):
    left = list(times)

    def add_pass(results, *_):
        results.setdefault(("group", "name"), []).append(passes(left.pop(0))[0] | {"test": "its test"})

    monkeypatch.setattr(records, "add_pass", add_pass)
    assert track.check({("group", "name"): passes(1)}) == has_fallen
    assert ("FELL:\n  group: name" in capsys.readouterr().out) == has_fallen
    assert not left


def test_the_manual_has_the_recorded_figures():
    """If this fails, run `python benchmarks/figures.py`."""
    for path, text in figures.pages_with_figures(records.load_all()).items():
        assert path.read_text("utf-8") == text


def test_the_charts_can_be_drawn(tmp_path):
    figures.charts.draw(records.load_all(), tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {
        path.name for path in records.ROOT.glob("docs/*.png")
    }
