"""The seeded values of models, which are frozen as those of the samplers are."""

import hashlib

import model_arrays
import model_examples
import numpy as np
import pytest
from golden import digest
from model_programs import defined

import fastrv

MODELS = {
    "ruin": lambda: model_examples.ruin(5),
    "loops": model_examples.every_kind_of_loop,
    "picks": lambda: fastrv.model(model_examples.chooses)([0.2, 0.0, 0.8]),
    "vectors": lambda: fastrv.model(model_arrays.vectors)(np.diag([1.0, 4.0, 9.0])),
    "memory": lambda: fastrv.model(model_arrays.keeps_earlier_rounds)(40),
}
DIGESTS = {
    "ruin": "2193c6e73ac2",
    "loops": "c9e6bab82693",
    "picks": "2101f6846ae8",
    "vectors": "6deb7de713c4",
    "memory": "6022ce6c1123",
}


@pytest.mark.sweep(2)
@pytest.mark.parametrize("name", MODELS)
def test_golden_values(name):
    x = MODELS[name]().sample(999, rng=1)
    fields = [x[field] for field in x.dtype.names] if x.dtype.names else [x]  # This leaves out the padding.
    assert digest(np.concatenate([field.ravel() for field in fields])) == DIGESTS[name]


def mixed(x):
    """SplitMix64's output function."""
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        x %= 2**64
        x = (x ^ x >> shift) * factor
    return x


def test_a_draw_is_a_hash_of_the_key_the_site_and_the_round():
    word = "rng.integers(-2**63, 2**63 - 1, endpoint=True)"
    text = f"def f(rng):\n    a = {word}\n    for _ in range(3):\n        b = {word}\n    return a, b\n"
    sites = (int.from_bytes(hashlib.sha256(f"/{k} 0".encode()).digest()[:8], "little") for k in (0, 1))
    offsets = [site + rounds for site, rounds in zip(sites, (0, mixed(3 * 0x9E3779B97F4A7C15)), strict=True)]
    expected = [[mixed(key + x) - 2**63 for x in offsets] for key in fastrv.Tiled(1).random_raw(99).tolist()]
    assert fastrv.model(defined(text))().sample(99, rng=1).tolist() == expected
