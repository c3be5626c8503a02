"""Small calls are served from values that were drawn ahead. That never shows."""

import concurrent.futures

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import fastrv

CALLS = [
    lambda rng, **how: rng.random(**how),
    lambda rng, **how: rng.normal(1.0, 2.0, **how),
    lambda rng, **how: rng.poisson(3.0, **how),
]
WHOLE = [[call(fastrv.default_rng(seed), size=400_000) for call in CALLS] for seed in range(2)]
SIZES = st.sampled_from([None, (), 0, 1, 7, 100, (3, 5), [2, 2], np.int64(9), 1000, 2049])


@given(st.lists(st.tuples(st.integers(0, 2), SIZES, st.integers(1, 40), st.integers(0, 4)), max_size=4))
def test_any_order_of_small_calls(runs):
    rng, seed = fastrv.default_rng(0), 0
    for which, size, repeats, event in runs:
        for _ in range(repeats):
            start = rng.position
            if event == 0 and size is not None:
                out = np.empty(size, WHOLE[seed][which].dtype)
                assert (x := CALLS[which](rng, out=out)) is out
            else:
                x = CALLS[which](rng, size=size)
            assert np.shape(x) == (() if size is None else np.empty(size).shape)
            assert_array_equal(np.ravel(x), WHOLE[seed][which][start : start + np.size(x)])
            assert rng.position == start + np.size(x)
            if size is not None:
                assert x.flags.owndata
                x[...] = -1
        if event > 2:  # Back a little, on this key or the other.
            seed = event % 2
            rng.bit_generator.state = (
                fastrv.default_rng(seed).advance(max(rng.position - 50, 0)).bit_generator.state
            )


def test_small_calls_from_several_threads():
    rng = fastrv.default_rng(0)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        parts = pool.map(lambda size: np.ravel([rng.random(size) for _ in range(3000)]), [None, None, 7, 20])
        assert_array_equal(np.sort(np.concatenate(list(parts))), np.sort(WHOLE[0][0][: rng.position]))
    assert rng.position == 3000 * 29


def test_small_calls_up_to_the_end_of_the_stream():
    rng, whole = (fastrv.default_rng(1).advance(2**63 - 1005) for _ in range(2))
    assert_array_equal(np.ravel([rng.random(10) for _ in range(100)]), whole.random(1000))
    with pytest.raises(OverflowError, match="ends at position"):
        rng.random(10)
    assert_array_equal(rng.random(5), whole.random(5))


@pytest.mark.parametrize("size", [None, 3])
def test_a_users_function_is_never_run_ahead(size):
    offset, rng = 0, fastrv.default_rng(1)
    dist = fastrv.Inverse(lambda u: u + offset)
    for offset in range(100):
        assert np.all(np.floor(dist.sample(size, rng=rng)) == offset)
