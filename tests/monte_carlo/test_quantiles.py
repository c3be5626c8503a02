"""Quantiles and tail means from a summary, against those of all the outcomes."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fastrv import monte_carlo

pytestmark = pytest.mark.filterwarnings("ignore:the standard error")
LEVELS = np.array([1e-5, 0.01, 0.3, 0.5, 0.9, 0.999, 0.99999])
OUTCOMES = {
    "narrow": lambda rng, n: rng.normal(100, 0.1, n),
    "heavy": lambda rng, n: rng.standard_cauchy(n),
    "negative": lambda rng, n: -rng.lognormal(0, 10, n),
    "bounded": lambda rng, n: rng.random(n),
    "an atom at the end": lambda rng, n: np.maximum(rng.normal(size=n), 0),
    "an atom inside": lambda rng, n: np.where(rng.random(n) < 0.5, 0.25, rng.normal(size=n)),
    "counts": lambda rng, n: rng.poisson(3, n),
    "rare losses": lambda rng, n: (rng.random(n) < 2e-5) * rng.lognormal(12, 1, n),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", OUTCOMES)
@pytest.mark.parametrize("batch_size", [None, 500])
def test_the_summary_adds_little_to_the_sampling_error(name, batch_size):
    seen = []

    def f(rng, count):
        seen.append(OUTCOMES[name](rng, count))
        return seen[-1]

    found = monte_carlo(f, 2e6, rng=1, quantiles=LEVELS, threads=1, batch_size=batch_size)
    x = np.sort(np.concatenate(seen))
    ranks = np.round(LEVELS * x.size).astype(int)
    low, high = (x[stats.binom.ppf(q, x.size, LEVELS).astype(int) - (q < 0.5)] for q in (0.025, 0.975))
    assert np.all(abs(found.quantiles - x[ranks - 1]) <= 0.05 * (high - low))
    assert np.all(abs(found.quantile_intervals.T - [low, high]) <= 0.05 * (high - low))
    tails = np.array([x[rank:].mean() for rank in ranks])
    assert np.all(abs(found.tail_means - tails) <= 0.05 * (high - low) + 1e-8 * abs(tails))
    assert found == monte_carlo(
        OUTCOMES[name], 2e6, rng=1, quantiles=LEVELS, threads=3, batch_size=batch_size
    )


def test_rows_and_runs_that_are_too_short():
    found = monte_carlo(
        lambda rng, n: rng.normal([0, 10], 1, (n, 2)), 1000, rng=1, quantiles=[0.5, 0.9, 0.9999]
    )
    assert_allclose(found.quantiles[0], [0, 10], atol=0.2)
    assert (found.quantile_intervals.shape, found.quantile_intervals[2, 1, 0]) == ((3, 2, 2), np.inf)


def test_memory_does_not_grow_with_the_run():
    def peak(n):
        tracemalloc.start()
        monte_carlo(OUTCOMES["heavy"], n, rng=1, quantiles=LEVELS, threads=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(2e7) < peak(2e5) + 1e6


@pytest.mark.parametrize("name", ["narrow", "counts", "an atom inside"])
@pytest.mark.parametrize("count", [1024, 1025, 10_000])
def test_many_levels_in_any_order(name, count):
    seen, levels = [], np.random.default_rng(1).permutation(np.arange(1, count + 1) / (count + 1))
    found = monte_carlo(
        lambda rng, n: seen.append(OUTCOMES[name](rng, n)) or seen[-1], 2e5, rng=1, quantiles=levels
    )
    x = np.sort(np.concatenate(seen))
    ranks, above = np.ceil(levels * x.size).astype(int), np.append(x[::-1].cumsum()[::-1], 0)
    tails = (above[ranks] + (ranks - levels * x.size) * x[ranks - 1]) / (x.size - levels * x.size)
    low, high = found.quantile_intervals.T
    assert np.all((low <= x[ranks - 1]) & (x[ranks - 1] <= high))
    assert np.all(abs(found.quantiles - x[ranks - 1]) <= 0.5 * (high - low))
    assert_allclose(found.tail_means, tails, atol=1e-3 * x.std())


@pytest.mark.parametrize("points", ["random", "antithetic", "sobol"])
@pytest.mark.parametrize("threads", [1, 2])
def test_the_callers_errstate_is_only_for_the_model(points, threads):
    options = {"rng": 1, "quantiles": LEVELS, "points": points, "threads": threads, "batch_size": 512}
    for name in "an atom at the end", "counts", "heavy":
        with np.errstate(all="raise"):
            found = monte_carlo(OUTCOMES[name], 2e4, **options)
            assert "quantile" in str(found)
        assert found == monte_carlo(OUTCOMES[name], 2e4, **options)
