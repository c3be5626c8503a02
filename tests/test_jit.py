"""Draws inside users' compiled code."""

import numba
import numpy as np
import pytest
from fit import assert_fits
from numpy.testing import assert_array_equal
from scipy import stats

from fastrv import jit

LAWS = [
    stats.uniform(),
    stats.uniform(1, 2),
    stats.norm(),
    stats.norm(1, 2),
    stats.expon(scale=3),
    stats.gamma(0.5),
    stats.gamma(2.5, scale=2),
]
COUNT_LAWS = [
    stats.poisson(4),
    stats.poisson(2500),
    stats.poisson(9000),
    stats.randint(-3, 7),
    stats.randint(-(2**62), 2**61),
]


@numba.njit
def one_of_each(rng, x, k):
    x[0], x[1], x[2], x[3] = rng.random(), rng.uniform(1, 3), rng.normal(), rng.normal(1, scale=2.0)
    x[4], x[5], x[6] = rng.exponential(3), rng.gamma(0.5), rng.gamma(2.5, 2)
    k[0], k[1], k[2] = rng.poisson(4), rng.poisson(2500), rng.poisson(9000)
    k[3], k[4] = rng.integers(-3, 7), rng.integers(-(2**62), 2**61)


@numba.njit
def fill_each(rng, x, k):
    rng.fill_random(x[0])
    rng.fill_uniform(x[1], 1, 3)
    rng.fill_normal(x[2])
    rng.fill_normal(x[3], 1, scale=2.0)
    rng.fill_exponential(x[4], 3)
    rng.fill_gamma(x[5], 0.5)
    rng.fill_gamma(x[6], 2.5, 2)
    for row, lam in enumerate((4.0, 2500.0, 9000.0)):
        rng.fill_poisson(k[row], lam)
    rng.fill_integers(k[3], -3, 7)
    rng.fill_integers(k[4], -(2**62), 2**61)


def room(count):
    return np.empty((len(LAWS), count)), np.empty((len(COUNT_LAWS), count), np.int64)


def assert_all_fit(x, k):
    for row, law in zip([*x, *k], LAWS + COUNT_LAWS, strict=True):
        assert_fits(row, law)


@pytest.mark.parametrize("paths", [1, 10**6], ids=["along a path", "across paths"])
def test_single_draws(paths):
    x, k = room(10**6)
    across(x, k, paths)
    assert_all_fit(x, k)
    assert abs(np.corrcoef([*x, x[2][::-1], np.roll(x[2], 1), np.roll(x[2], 16)]) - np.eye(10)).max() < 0.006


@numba.njit
def across(x, k, paths):
    for path in range(paths):
        rng = jit.stream(1, path)
        for i in range(path, x.shape[1], paths):
            one_of_each(rng, x[:, i], k[:, i])


def test_fills_fit_and_equal_those_in_python():
    compiled, plain = room(10**6), room(10**6)
    fill_each(jit.stream(1, 2), *compiled)
    assert_all_fit(*compiled)
    fill_each.py_func(jit.stream(1, 2), *plain)
    assert all(map(np.array_equal, compiled, plain))


def test_single_draws_equal_those_in_python():
    (x, k), (y, j) = room(1), room(1)
    across(x, k, 1)
    one_of_each.py_func(jit.stream(1), y[:, 0], j[:, 0])
    assert (x.tolist(), k.tolist()) == (y.tolist(), j.tolist())


def test_fills_in_parts_and_in_any_layout():
    @numba.njit
    def fill(parts):
        rng = jit.stream(3)
        for part in parts:
            rng.fill_normal(part)

    whole, split = np.empty((50, 7), np.float32), np.empty((7, 100), np.float32).T[::2]
    jit.stream(3).fill_normal(whole)
    fill((split[:3], split[3:]))
    assert_array_equal(split, whole)


def test_prange_and_numbas_cache(python, tmp_path):
    """In a new process, as Numba's threads do not survive the forks of other tests."""
    (tmp_path / "walks.py").write_text(
        """
import numba, numpy as np, fastrv.jit

@numba.njit(parallel=True, cache=True)
def ends(seed, paths):
    out = np.empty(paths)
    for path in numba.prange(paths):
        rng, steps = fastrv.jit.stream(seed, path), np.empty(100)
        rng.fill_normal(steps)
        out[path] = steps[-1] + rng.normal()
    return out
"""
    )
    program = "import walks; print(walks.ends(1, 999).tolist(), sum(walks.ends.stats.cache_hits.values()))"
    first, second = (python(program, [tmp_path], NUMBA_NUM_THREADS=count) for count in "14")
    assert (first[:-1], first[-1], second[-1]) == (second[:-1], "0", "1")


def test_bad_arguments():
    rng = jit.stream(1)
    with pytest.raises(ValueError, match=r"scale must be >= 0.*-1"):
        numba.njit(lambda rng: rng.normal(0, -1.0))(rng)
    with pytest.raises((TypeError, numba.TypingError), match="array of int64, got float64"):
        numba.njit(lambda rng: rng.fill_integers(np.empty(3), 0, 5))(rng)
    for call in (
        lambda: jit.stream(-1),
        lambda: rng.poisson(np.nan),
        lambda: rng.integers(3, 3),
        lambda: rng.gamma(-1),
    ):
        with pytest.raises(ValueError, match="must be"):
            call()
