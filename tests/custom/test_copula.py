"""Copulas: their marginals, their dependence and their tails."""

import pickle

import numpy as np
import pytest
from fit import assert_fits
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import fastrv
from fastrv import Copula
from fastrv._laws.law import least_where

N = 300_000
LAWS = [stats.gamma(0.4), stats.t(3), stats.fisk(3), stats.poisson(4), stats.bernoulli(0.3), stats.norm(1, 2)]
MIXED = [fastrv.Gamma(0.4), *LAWS[1:3], fastrv.Poisson(4), fastrv.Bernoulli(0.3), fastrv.Normal(1, 2)]


@pytest.mark.sweep(2)
@pytest.mark.parametrize("df", [None, 0.1, 4, 1e9, np.inf])
def test_marginals_and_kendalls_tau(df):
    corr = (-0.7) ** abs(np.subtract.outer(range(6), range(6)))
    x = (dist := Copula(MIXED, corr, df)).sample(N, rng=1)
    for column, law in zip(x.T, LAWS, strict=True):
        assert_fits(column.astype(int) if hasattr(law.dist, "pmf") else column, law)
    for i, j in (0, 1), (0, 2), (2, 5):
        assert stats.kendalltau(x[:, i], x[:, j])[0] == pytest.approx(
            2 / np.pi * np.arcsin(corr[i, j]), abs=0.006
        )
    assert_allclose(dist.mean(), [law.mean() for law in LAWS])


@pytest.mark.parametrize("df", [None, 3])
def test_tail_dependence(df):
    """Given that one component is beyond its 1% point, the chance that the other is too."""
    latent, x = (
        stats.t(df) if df else stats.norm(),
        Copula([fastrv.Uniform()] * 2, 0.5, df).sample(4 * N, rng=1),
    )

    def both(y):
        given = (
            stats.t(df + 1, 0.5 * y, np.sqrt(0.75 * (df + y * y) / (df + 1)))
            if df
            else stats.norm(0.5 * y, 0.75**0.5)
        )
        return latent.pdf(y) * given.sf(latent.isf(0.01))

    wanted = integrate.quad(both, latent.isf(0.01), np.inf)[0] / 0.01
    for beyond in x < 0.01, x > 0.99:
        assert beyond.all(axis=1).mean() / 0.01 == pytest.approx(wanted, abs=0.02)


@pytest.mark.parametrize("df", [None, 0.1, 1, 7.5, 300])
def test_both_far_tails(df):
    laws, tails = [stats.gamma(2.5), stats.t(3), stats.norm()], np.array([0.3, 1e-4, 1e-9, 1e-15])
    dist, latent = Copula([*laws[:2], fastrv.Normal()], 0, df), stats.t(df) if df else stats.norm()
    x = np.array([least_where(lambda x, q=q: latent.sf(x) <= q, (), 0, 1e150) for q in tails])
    for sign, side in (-1, "cdf"), (1, "sf"):
        values = dist._at_once(np.tile(sign * x[:, None], 3), np.dtype(float), None)
        for column, law in zip(values.T, laws, strict=True):
            assert_allclose(getattr(law, side)(column), latent.sf(x), rtol=2e-4)
    assert_allclose(stats.norm.sf(values[:2, 2]), tails[:2], rtol=1e-11)


@pytest.mark.exhaustive
def test_any_marginal_with_a_quantile_function_rises_with_the_others():
    zero_or_loss = fastrv.Mixture([fastrv.Discrete([1], [0.0]), fastrv.LogNormal()], [3, 1])
    marginals = [
        fastrv.Uniform(),
        fastrv.Discrete([1, 2, 3], [5.5, -1, 2]),
        fastrv.Truncated(fastrv.Normal(), 1, 2),
        fastrv.Shifted(fastrv.Geometric(0.2), 3),
        fastrv.Inverse(np.sqrt),
        fastrv.Inverse(lambda u: -np.log(u)),
        fastrv.Rejection(lambda x: 2 * x, fastrv.Uniform(), 2),
        fastrv.Stable(1.5, 0.5),
        zero_or_loss,
        fastrv.Truncated(zero_or_loss, high=3),
        fastrv.Mixture([fastrv.Discrete([1, 1], [-2.5, 1]), fastrv.Uniform(-2, 1)], [1, 1]),
        fastrv.Mixture([fastrv.Discrete([1], [0.5]), fastrv.Poisson(3)], [1, 1]),
        fastrv.Convolution(fastrv.Integers(1, 7), 3),
        stats.kstwobign(),
    ]
    x = Copula(marginals, 1).sample(300, rng=1)
    for column, marginal in zip(x.T, marginals, strict=True):
        assert np.all(marginal.cdf(column - 1e-7) < x[:, 0] + 1e-9), marginal
        assert np.all(x[:, 0] < marginal.cdf(column + 1e-7) + 1e-9), marginal
    assert_array_equal(x[:, 8] == 0, x[:, 0] < 0.75)


def test_a_singular_corr():
    x = Copula([fastrv.Uniform()] * 3, [[1, -1, 0.5], [-1, 1, -0.5], [0.5, -0.5, 1]], 4).sample(999, rng=1)
    assert_allclose(x[:, 0] + x[:, 1], 1, rtol=1e-13)


@pytest.mark.parametrize("df", [None, 4])
def test_the_stream_promise_dtypes_and_pickles(df):
    dist = pickle.loads(pickle.dumps(Copula([*MIXED, fastrv.Gamma(3)], 0.3, df)))
    whole, rng = dist.sample(60_000, rng=fastrv.default_rng(1, threads=2)), fastrv.default_rng(1)
    assert_array_equal(np.vstack([dist.sample(n, rng=rng) for n in (None, 1, 99, 899)]), whole[:1000])
    assert_array_equal(dist.sample(rng=1, out=np.empty((7, 300)).T), whole[:300])
    assert_allclose(dist.sample(9, rng=1, dtype=np.float32), whole[:9], rtol=1e-6, atol=1e-30)
    assert_array_equal(fastrv.dask.default_rng(1).sample(dist, 999, chunks=300), whole[:999])
    assert_fits(dist.sample(20_000, rng=np.random.PCG64(1))[:, 0], LAWS[0])


def test_integers_and_a_stack_of_correlations():
    dist = Copula([fastrv.Poisson(40), fastrv.Binomial(90, 0.5)], [[[1, r], [r, 1]] for r in (-0.8, 0.3)])
    x = dist.sample((N, 2), rng=1, dtype=np.int16)
    assert (dist.sample(rng=1).dtype, x.dtype, x.shape) == (np.int64, np.int16, (N, 2, 2))
    assert [np.corrcoef(x[:, k].T)[0, 1] for k in range(2)] == pytest.approx([-0.8, 0.3], abs=0.01)
    assert_array_equal(fastrv.dask.default_rng(1).sample(dist, (9, 2), chunks=(4, 1)), x[:9])


def test_in_a_kernel_and_with_sobol_points():
    dist = Copula(MIXED[:4], 0.5, 4)
    x = fastrv.jit.stream(1).draw(fastrv.jit.prepare(dist), 50_000)
    assert_fits(x[:, 1], LAWS[1])
    assert stats.kendalltau(x[:, 0], x[:, 2])[0] == pytest.approx(1 / 3, abs=0.01)
    found = fastrv.monte_carlo(lambda rng, n: dist.sample(n, rng=rng)[:, 0], 2**17, rng=1, points="sobol")
    assert abs(found.mean - 0.4) < 5 * found.stderr < (0.4 / 2**17) ** 0.5
    with pytest.raises(TypeError, match="Python function"):
        fastrv.jit.prepare(Copula([fastrv.Inverse(np.sqrt)], 1))


@pytest.mark.parametrize(
    ("marginals", "corr", "df", "message"),
    [
        (MIXED[:3], -0.6, None, "corr must be symmetric and positive semidefinite"),
        (MIXED[:2], 2 * np.eye(2), None, "the diagonal of corr must be 1"),
        (MIXED[:2], np.eye(3), None, "corr must have a row and a column for each of the 2"),
        (MIXED[:2], np.nan, None, "corr must be finite"),
        (MIXED[:2], 0, 0, "df must be at least 0.1"),
        (MIXED[:2], 0, [1, 2], "df must be one number"),
        ([], 0, None, "marginals must have at least one"),
        ([fastrv.Normal([0, 1])], 1, None, r"marginals\[0\] must have scalar parameters"),
        ([fastrv.Convolution(MIXED[:2])], 1, None, r"marginals\[0\] must have a quantile function"),
    ],
)
def test_errors(marginals, corr, df, message):
    with pytest.raises(ValueError, match=message):
        Copula(marginals, corr, df)
