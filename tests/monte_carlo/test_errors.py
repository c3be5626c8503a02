"""Runs that could be confidently wrong."""

import warnings

import numpy as np
import pytest
from fit import assert_mean
from numpy.testing import assert_allclose
from scipy import stats

import fastrv
from fastrv import monte_carlo


def mirrored_control(rng, count, dtype=np.float64, centre=0.3):
    z = rng.normal(centre, 1, count, dtype=dtype)
    return np.exp(z - centre + 0.3), z


def rounded_control(rng, count, far=0.0):
    u = rng.random(count)
    return np.exp(u + (u > 0.45)), np.column_stack([u, (u + far + 0.1) - u - far])


STEPPED = np.exp(0.45) - 1 + np.e * (np.e - np.exp(0.45))


@pytest.mark.filterwarnings("ignore:control 1 is not used")
@pytest.mark.parametrize("n", [2**10, 2**20])
@pytest.mark.parametrize("points", ["random", "antithetic", "sobol"])
@pytest.mark.parametrize(
    ("f", "means", "truth"),
    [
        (mirrored_control, 0.3, np.exp(0.8)),
        (lambda rng, n: mirrored_control(rng, n, np.float32), 0.3, np.exp(0.8)),
        (lambda rng, n: mirrored_control(rng, n, centre=1e-9), 1e-9, np.exp(0.8)),
        (rounded_control, [0.5, 0.1], STEPPED),
        (lambda rng, n: rounded_control(rng, n, 1e6), [0.5, 0.1], STEPPED),
    ],
)
def test_a_control_that_is_constant_but_for_rounding(f, means, truth, points, n):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the standard error rests")
        found = monte_carlo(f, n, rng=1, control_means=means, points=points, confidence=0.999)
    assert found.interval[0] < truth < found.interval[1]
    assert found.stderr < 4 / n**0.5


def test_a_control_with_a_wrong_mean_is_left_out():
    with pytest.warns(RuntimeWarning, match=r"control 0 is not used.*control_means\[0\]"):
        found = monte_carlo(mirrored_control, 1e5, rng=1, control_means=0)
    assert_mean([found.mean], np.exp(0.8), found.stderr**2)


def with_a_near_control(rng, count):
    return (u := rng.random(count)) < 0.5001, u < 0.5


@pytest.mark.exhaustive
@pytest.mark.parametrize("target", [None, 1e-4])
@pytest.mark.parametrize(
    ("f", "truth", "options"),
    [
        (lambda rng, n: rng.random(n) < 0.3, 0.3, {"points": "sobol"}),
        (lambda rng, n: rng.random(n) < 0.25001, 0.25001, {"points": "sobol"}),
        (lambda rng, n: np.exp(u := rng.random(n)) + (u < 0.3), np.e - 0.7, {"points": "sobol"}),
        (lambda rng, n: rng.random(n) < 0.5001, 0.5001, {"points": "antithetic"}),
        (lambda rng, n: np.sign(rng.random(n) - 0.5001), -2e-4, {"points": "antithetic"}),
        (with_a_near_control, 0.5001, {"control_means": 0.5}),
        (with_a_near_control, 0.5001, {"control_means": 0.5, "points": "sobol"}),
    ],
)
def test_replicates_that_agree_prove_no_error_of_0(f, truth, options, target):
    n = 1e9 if target else 2**14
    found = [
        monte_carlo(f, n, rng=seed, target_stderr=target, batch_size=1024, **options) for seed in range(100)
    ]
    assert np.mean([each.interval[0] <= truth <= each.interval[1] for each in found]) >= 0.93
    assert min(each.stderr for each in found) > 0
    assert max(np.ptp(each.interval) for each in found) < 2e-3


def test_equal_outcomes_draw_a_warning():
    with pytest.warns(RuntimeWarning, match="all the outcomes are equal"):
        assert monte_carlo(lambda rng, n: 5 + (rng.random(n) < 1e-9), 1000, rng=1).mean == 5


@pytest.mark.exhaustive
@pytest.mark.parametrize("n", [2e4, 1e6])
def test_a_quantile_in_a_cluster_that_the_first_batch_missed(n):
    def f(rng, count):
        return rng.choice([0, 1000, 1001, 1009], count, p=[0.995, 0.001, 0.003, 0.001])

    for seed in range(5):
        found = monte_carlo(f, n, rng=seed, batch_size=100, quantiles=0.998)
        assert found.quantiles[0] == 1001
        assert found.quantile_intervals[0, 0] <= 1001 <= found.quantile_intervals[0, 1]


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: np.where(rng.random(n) < 0.995, 0, 1e6 + rng.standard_cauchy(n) * 1e-3),
        lambda rng, n: np.where(rng.random(n) < 0.01, 1e9, 0) + rng.poisson(2, n),
        lambda rng, n: rng.normal(size=n) + 10 * next(DRIFT),
    ],
)
def test_an_interval_holds_the_order_statistics_whatever_the_bins(draw):
    seen, levels = [], np.array([0.2, 0.993, 0.998])
    found = monte_carlo(
        lambda rng, n: seen.append(draw(rng, n)) or seen[-1],
        4e5,
        rng=1,
        batch_size=100,
        quantiles=levels,
        threads=1,
    )
    x = np.sort(np.concatenate(seen))
    low, high = (stats.binom.ppf(q, x.size, levels).astype(int) for q in (0.025, 0.975))
    assert np.all(
        (found.quantile_intervals[:, 0] <= x[low - 1]) & (x[high] <= found.quantile_intervals[:, 1])
    )
    assert_allclose(found.quantiles, np.quantile(x, levels, method="inverted_cdf"), rtol=0.01)


DRIFT = iter(range(10**9))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("draw", "mean", "variance"),
    [
        (lambda rng, n: rng.poisson(np.full(n, 3e10)), 3e10, 3e10),
        (lambda rng, n: rng.poisson(np.tile([2, 1e15], (n, 1)))[:, 0], 2, 2),
        (lambda rng, n: rng.poisson(1e15, n) - 10**15, 0, 1e15),
        (lambda rng, n: rng.logseries(np.full(n, 0.99)), *stats.logser.stats(0.99)),
        (lambda rng, n: rng.logseries(np.tile([0.99, 0.5], (n, 1)))[:, 0], *stats.logser.stats(0.99)),
        (lambda rng, n: rng.stable(np.full(n, 2.0), np.linspace(-1, 1, n)), 0, 2),
        (lambda rng, n: rng.binomial(np.full(n, 10**18), 0.5) - 5 * 10**17, 0, 2.5e17),
        (lambda rng, n: rng.hypergeometric(9 * 10**8, 9 * 10**8, 10**8, n), 5e7, 2.5e7 * 17 / 18),
        (lambda rng, n: rng.noncentral_chisquare(3, np.full(n, 1e12)), 1e12 + 3, 4e12),
        (lambda rng, n: rng.wald(1, np.full(n, 1e15)), 1, 1e-15),
        (lambda rng, n: rng.integers(2**64, size=n, dtype=np.uint64) / 2**64, 1 / 2, 1 / 12),
        (
            lambda rng, n: fastrv.Mixture([fastrv.Normal(0, 0), fastrv.Normal(2)], [1, 1]).sample(n, rng=rng),
            1,
            1.5,
        ),
        (
            lambda rng, n: fastrv.Mixture([fastrv.Poisson(1e15), fastrv.Poisson(1e15)], [1, 1]).sample(
                n, rng=rng
            ),
            1e15,
            1e15,
        ),
    ],
)
def test_what_scipy_cannot_invert_is_still_drawn(draw, mean, variance):
    seen = []
    monte_carlo(lambda rng, n: seen.append(draw(rng, n)) or seen[-1], 2**16, rng=1, points="sobol", threads=1)
    assert_mean(np.concatenate(seen) - mean, 0, variance)
    assert np.var(np.concatenate(seen) - mean) == pytest.approx(variance, rel=0.1)


@pytest.mark.parametrize("rate", [1e11, 1e15])
@pytest.mark.parametrize("poisson", [fastrv.Poisson, stats.poisson])
def test_a_copula_of_huge_counts(rate, poisson):
    x, z = fastrv.Copula([poisson(rate), fastrv.Normal()], 0.5).sample(10**5, rng=1).T
    assert_allclose(np.cov((x - rate) / rate**0.5, z), [[1, 0.5], [0.5, 1]], atol=0.02)
    assert_mean(x - rate, 0, rate)


def test_a_marginal_beyond_scipys_quantiles():
    x = fastrv.Copula([fastrv.Binomial(10**18, 0.3), fastrv.Normal()], 0.5).sample(2000, rng=1)[:, 0]
    assert_mean(x - 3e17, 0, 0.21e18)
    assert (x - 3e17).var() == pytest.approx(0.21e18, rel=0.15)
