"""Sums of integers that overflow, and the elements for which a check may raise."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastrv
from fastrv import Compound, Convolution, Discrete, Exponential, Integers, Mixture, Poisson, Shifted

LARGEST = 2**63 - 1
ENGINES = {"default": lambda: 1, "PCG64": lambda: np.random.PCG64(1)}


def constant(value):
    return Discrete([1], [value])


def rarely(value, usually, chance):
    return Discrete([1, chance], [usually, value])


OVERFLOWING = {
    "convolution": lambda: Convolution(Integers(0, 2**62), 8),
    "negative": lambda: Convolution(Integers(-(2**62), 0), 8),
    "wraps back into range": lambda: Convolution(constant(2**62), 4),
    "shifted": lambda: Shifted(Integers(1, 5), LARGEST),
    "shifted down": lambda: Shifted(Integers(-5, -1), -LARGEST),
    "compound": lambda: Compound(constant(3), constant(2**62)),
    "long sum": lambda: Compound(constant(5000), constant(2**51)),
    "part of a long sum": lambda: Compound(constant(300), Shifted(constant(1), LARGEST)),
    "component": lambda: Mixture([Convolution(constant(2**62), 4), Exponential(1)], [1e9, 1]),
}


@pytest.mark.parametrize("name", OVERFLOWING)
def test_a_sum_that_does_not_fit_raises(name):
    dist = OVERFLOWING[name]()
    for seed in ENGINES.values():
        rng = fastrv.default_rng(seed())
        for size in 20, 20, 20, 1000:  # Later calls take the fast path.
            with pytest.raises(OverflowError, match="a sum of integers does not fit in int64"):
                dist.sample(size, rng=rng)


@numba.njit
def first_of_a_fill(rng, dist):
    out = np.empty(1, np.int64)
    rng.fill_draw(out, dist)
    return out[0]


def test_a_sum_that_does_not_fit_raises_in_a_kernel():
    rng, dist = fastrv.jit.stream(1), fastrv.jit.prepare(Convolution(constant(2**62), 4))
    for draw in fastrv.jit.Stream.draw, first_of_a_fill:
        with pytest.raises(OverflowError, match="does not fit in int64"):
            draw(rng, dist)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_sum_that_fits_is_exact(engine):
    for terms in [LARGEST, LARGEST, -LARGEST], [-LARGEST, -LARGEST, LARGEST, -1], [LARGEST - 1, 1], [-1, 1]:
        found = Convolution(list(map(constant, terms))).sample(3, rng=ENGINES[engine]())
        assert found.tolist() == [sum(terms)] * 3
    for terms in [LARGEST, 1], [-LARGEST, -2]:
        with pytest.raises(OverflowError):
            Convolution(list(map(constant, terms))).sample(3, rng=ENGINES[engine]())


def test_the_partial_sums_of_a_long_sum_may_overflow():
    """A walk of 400 steps of 2**60 nearly always leaves int64, and about one in three ends inside it."""
    small, large = (Compound(constant(400), Discrete([1, 1], [-step, step])) for step in (1, 2**60))
    ends = small.sample(40, rng=1).tolist()
    assert 0 < sum(-8 <= end < 8 for end in ends) < len(ends)
    for position, end in enumerate(ends):
        rng = fastrv.default_rng(1).advance(position)
        if -8 <= end < 8:
            assert large.sample(rng=rng) == end * 2**60
        else:
            with pytest.raises(OverflowError):
                large.sample(rng=rng)


def test_the_dtype_decides_whether_a_sum_fits():
    assert Convolution(constant(2**62 + 1), 3).sample(1, dtype=np.uint64).item() == 3 * 2**62 + 3
    assert Convolution(constant(-(2**62)), 9).sample(1, dtype=float).item() == -9 * 2.0**62
    assert Shifted(constant(100), 27).sample(1, dtype=np.int8).item() == 127
    with pytest.raises(OverflowError, match="does not fit in uint64"):
        Convolution(constant(2**62), 4).sample(1, dtype=np.uint64)
    with pytest.raises(ValueError, match="dtype must hold values up to 128"):
        Shifted(constant(100), 28).sample(1, dtype=np.int8)


def test_the_padding_of_a_block_is_not_checked():
    found = Compound(rarely(-1, 1, 1e-4), Exponential(1)).sample(1, rng=9)
    assert_array_equal(found, Compound(rarely(0, 1, 1e-4), Exponential(1)).sample(1, rng=9))


def test_only_the_elements_of_the_result_are_checked():
    part = rarely(1, 0, 0.02)
    dist, overflows = Shifted(part, LARGEST), part.sample(1000, rng=1) == 1
    assert overflows.sum() > 5
    for size in 1, 7, 70:
        for start in range(len(overflows) - size):
            rng = fastrv.default_rng(1).advance(start)
            if overflows[start : start + size].any():
                with pytest.raises(OverflowError):
                    dist.sample(size, rng=rng)
            else:
                assert dist.sample(size, rng=rng).tolist() == [LARGEST] * size


def test_the_draws_after_the_end_of_a_sum_are_not_checked():
    """All elements take their first draws together, even those whose count is 0."""
    count, part = Discrete([1, 1], [0, 3]), Shifted(constant(1), LARGEST)
    is_empty = Compound(count, Shifted(constant(1), 0)).sample(20, rng=1) == 0
    assert is_empty.any()
    for position in np.flatnonzero(is_empty):
        assert Compound(count, part).sample(rng=fastrv.default_rng(1).advance(position)) == 0


def test_the_places_where_no_element_starts_are_not_checked():
    """With a Python function, a sequential engine tries each uniform as the start of an element."""
    dist = Compound(Discrete([1, 1e-4], [1, -1], method="guide"), fastrv.Inverse(np.sqrt))
    uniforms = [0.5, 1 - 1e-9] * 100  # The second of each pair would give a negative count.
    assert_allclose(dist.sample(100, rng=fastrv.Replay(uniforms)), np.sqrt(1 - 1e-9))


def test_the_neighbours_of_a_dask_block_are_not_checked():
    part = rarely(1, 0, 0.02)
    overflows = (part.sample((10, 20), rng=1) == 1).any(axis=0)
    assert overflows.any()
    lazy = fastrv.dask.default_rng(1).sample(Shifted(part, LARGEST), (10, 20), chunks=(10, 1))
    assert (lazy.blocks[0, int(overflows.argmin())].compute() == LARGEST).all()
    with pytest.raises(OverflowError):
        lazy.blocks[0, int(overflows.argmax())].compute()


def test_a_rejected_proposal_may_overflow():
    huge = Compound(constant(4), rarely(LARGEST, 1, 1e-5))
    with pytest.raises(OverflowError):
        huge.sample(10**6, rng=1)
    assert (fastrv.Truncated(huge, high=50).sample(10**6, rng=1) == 4).all()


def test_a_count_that_overflows_is_reported_as_an_overflow():
    count = Shifted(rarely(LARGEST, 0, 1e-5), 1)
    with pytest.raises(OverflowError):
        Compound(count, Poisson(1)).sample(10**6, rng=1)


def test_a_truncation_may_reject_the_sums_that_overflow():
    x = fastrv.Truncated(fastrv.Convolution(fastrv.Integers(0, 2**62), 3), high=2**62).sample(1000, rng=1)
    assert 0 <= x.min() <= x.max() <= 2**62
