"""What an earlier release stored still opens."""

import json
import pickle
from pathlib import Path

import pytest
from engines import ENGINES
from stored import distributions, following

import fastrv

FORMATS = pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parents[1].joinpath("data").glob("format_*")), ids=lambda f: f.name
)


@FORMATS
@pytest.mark.parametrize("name", ENGINES)
def test_engines(folder, name):
    record, rng = json.loads((folder / f"{name}.json").read_text()), fastrv.Generator(ENGINES[name]())
    rng.bit_generator.state = record["state"]
    assert (
        following(rng)
        == following(pickle.loads((folder / f"{name}.pickle").read_bytes()))
        == record["following"]
    )


@FORMATS
def test_distributions(folder):
    for loaded, fresh in zip(
        pickle.loads((folder / "distributions.pickle").read_bytes()), distributions(), strict=True
    ):
        assert loaded.sample(5, rng=1).tolist() == fresh.sample(5, rng=1).tolist()


def test_a_newer_pickle_is_refused():
    for thing, state in (fastrv.Normal(), {"arguments": {}}), (fastrv.default_rng(), {"threads": 1}):
        with pytest.raises(ValueError, match=r"format 99.*upgrade"):
            thing.__setstate__({"format": 99, **state})
