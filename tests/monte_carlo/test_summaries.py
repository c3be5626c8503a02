"""A batch's moments and the laws behind the intervals, against NumPy and SciPy."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import fastrv
from fastrv import monte_carlo
from fastrv._monte_carlo import sampling_laws
from fastrv._monte_carlo.columns import Columns
from fastrv._monte_carlo.moments import Moments

LAYOUTS = {
    "plain": lambda x: x,
    "Fortran": np.asfortranarray,
    "backwards": lambda x: x[::-1, ::-1].copy()[::-1, ::-1],
    "strided": lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    "big-endian": lambda x: x.astype(">f8"),
    "float32": lambda x: x.astype(np.float32),
    "int64": lambda x: x.astype(np.int64),
    "uint16": lambda x: x.astype(np.uint16),
}


@pytest.mark.parametrize("shape", [(6, 1), (40_002, 1), (9000, 3), (700, 33), (600, 64), (514, 130)])
def test_moments_in_any_layout(shape):
    x = np.floor(np.random.default_rng(1).lognormal(4, 1, shape))
    singles, pairs, _ = Moments.of(Columns.of("x", x, len(x)), paired=True)
    for found, y in (singles, x), (pairs, (x[::2] + x[1::2]) / 2):
        assert_allclose([found.mean, found.squares / found.n], [y.mean(0), y.var(0)], rtol=1e-13)
        assert_allclose([found.skewness, found.kurtosis], [stats.skew(y), stats.kurtosis(y) + 3], rtol=1e-11)
        assert_array_equal([found.least, found.greatest], [y.min(0), y.max(0)])
    for name, arranged in LAYOUTS.items():
        assert_array_equal(Moments.of(Columns.of("x", arranged(x), len(x)))[0].table, singles.table, name)


@pytest.mark.parametrize("layout", ["plain", "Fortran", "backwards", "strided"])
@pytest.mark.parametrize("width", [1, 3, 70])
def test_any_byte_but_0_is_true(layout, width):
    def f(rng, count, byte):
        return LAYOUTS[layout](((rng.random((count, width)) < 0.25) * np.uint8(byte)).view(bool))

    found, plain = (monte_carlo(partial(f, byte=x), 4000, rng=1, quantiles=0.9) for x in (255, 1))
    assert found == plain
    assert_allclose(found.mean, 0.25, atol=0.03)


@pytest.mark.parametrize("wrong", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("place", [0, 300, 20_000, 20_002])
def test_one_wrong_outcome_is_found(wrong, place):
    with pytest.raises(ValueError, match="finite outcomes"):
        monte_carlo(lambda _, n: np.where(np.arange(n) == place, wrong, 1.0), 20_003)


def test_wide_rows_are_taken_in_place():
    def f(rng, _):
        return rng.standard_normal(out=rows)

    rows = np.empty((4096, 1000))
    monte_carlo(f, 4096)
    tracemalloc.start()
    monte_carlo(f, 4 * 4096, batch_size=4096, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < rows.nbytes / 20


def test_a_table_with_columns_of_several_dtypes():
    def f(rng, count):
        return pd.DataFrame({"x": (x := rng.random(count)), "hit": x < 0.3})

    expected = monte_carlo(lambda rng, n: f(rng, n).to_numpy(float), 999, rng=1)
    assert monte_carlo(f, 999, rng=1) == monte_carlo(lambda rng, n: f(rng, n).values, 999, rng=1) == expected
    with pytest.raises(TypeError, match="real numbers"):
        monte_carlo(lambda rng, n: f(rng, n).assign(name="1"), 999)


@pytest.mark.parametrize(("points", "name"), [("random", (0, 64)), ("sobol", (0, 0, 1))])
def test_a_batch_has_the_stream_of_its_seed_sequence(points, name):
    def f(rng, count):
        seen.append([rng.pseudo.random(), rng.pseudo.spawn(1)[0].random()])
        return rng.random(count)

    seen, entropy = [], fastrv.Tiled(1).random_raw(2).view(np.uint32).tolist()
    monte_carlo(f, 1024, rng=1, batch_size=64, threads=1, points=points)
    rng = fastrv.default_rng(np.random.SeedSequence(entropy, spawn_key=name))
    assert seen[1] == [rng.random(), rng.spawn(1)[0].random()]


@pytest.mark.parametrize("tail", [0.45, 0.025, 1e-4, 1e-7])
def test_the_laws_of_the_intervals(tail):
    freedom = np.array([1, 1.3, 2, 15, 99.5, 1e4, 1e9, 1e18])
    assert_allclose(sampling_laws.student_quantile(freedom, tail), -special.stdtrit(freedom, tail), rtol=1e-7)
    a, b = (x.ravel() for x in np.meshgrid(*[[1.0, 2, 40, 9e4, 2e5, 1e9]] * 2))
    for upper, exact in (False, special.betaincinv), (True, special.betainccinv):
        error = sampling_laws.beta_quantile(a, b, tail, upper) - exact(a, b, tail)
        assert np.all(abs(error) <= 3e-4 * stats.beta.std(a, b))
    for n in 2, 50, 10**4, 10**7, 10**11:
        levels = np.array([1e-9, 1e-3, 0.3, 0.5, 0.98, 1 - 1e-6])
        expected = stats.binom.ppf(tail, n, levels), stats.binom.isf(tail, n, levels)
        assert np.all(
            abs(np.subtract(sampling_laws.binomial_ranks(n, levels, tail), expected)) <= (n > 10**5)
        )


@pytest.mark.parametrize("tail", [0.45, 0.025, 1e-4, 1e-7])
@pytest.mark.parametrize("n", [7, 300, 5000, 390_000])
def test_the_ranks_of_many_levels_are_exact(n, tail):
    levels = np.random.default_rng(n).beta(0.3, 0.3, 3000).clip(1e-12, 1 - 1e-12)
    low, high = sampling_laws.binomial_ranks(n, levels, tail)
    assert np.all((stats.binom.cdf(low - 1, n, levels) < tail) & (tail <= stats.binom.cdf(low, n, levels)))
    assert np.all((stats.binom.sf(high, n, levels) <= tail) & (tail < stats.binom.sf(high - 1, n, levels)))
