"""The fit of the samplers of dependent and directional variates, against closed forms."""

import itertools
import math

import mpmath
import numpy as np
import pytest
import references as ref
from fit import assert_fits
from numpy.testing import assert_allclose, assert_array_equal
from row_cases import COV, MU
from scipy import integrate, stats

import fastrv

N = 200_000


def covariance(dim, rank=None):
    g = np.random.default_rng(dim).normal(size=(dim, rank or dim + 2))
    return g @ g.T


@pytest.mark.parametrize("dim", [1, 2, 3, 8, 21])
@pytest.mark.parametrize("df", [0.3, 5, np.inf])
def test_multivariate_t(dim, df):
    loc, shape, a = np.arange(dim), covariance(dim), np.cos(np.arange(dim))
    x = fastrv.default_rng(1).multivariate_t(loc, shape, df, N) - loc
    assert_fits(x @ a / np.sqrt(a @ shape @ a), stats.t(df) if df < np.inf else stats.norm())
    squares = np.einsum("ij,ji->i", x, np.linalg.solve(shape, x.T))
    assert_fits(squares / dim, stats.f(dim, df) if df < np.inf else stats.chi2(dim, scale=1 / dim))


def test_a_tiny_df_overflows_only_as_often_as_it_should():
    x = fastrv.default_rng(1).multivariate_t([0, 7], [1, 0], 0.002, N)
    assert_array_equal(x[:, 1], 7)
    beyond = mpmath.betainc(0.001, 0.5, 0, 0.002 / mpmath.mpf(10) ** 600, regularized=True)
    assert np.mean(abs(x[:, 0]) > 1e300) == pytest.approx(float(beyond), abs=0.005)
    assert np.isinf(fastrv.default_rng(1).multivariate_t(0, 1, 5e-324, 99)).all()


def test_the_units_of_a_matrix_do_not_count():
    usual = fastrv.default_rng(1).multivariate_t([0, 0], [[2, 1], [1, 2]], 3, 9)
    for unit in 2.0**-530, 2.0**500:
        x = fastrv.default_rng(1).multivariate_t([0, 0], np.array([[2, 1], [1, 2]]) * unit**2, 3, 9)
        assert_allclose(x / unit, usual, rtol=1e-13)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(("dim", "rank"), [(2, 1), (10, 5), (60, 37)])
def test_a_singular_matrix(dim, rank, dtype):
    units = np.exp2(3.0 * np.arange(dim) % 40)
    g = np.random.default_rng(1).normal(size=(dim, rank)).astype(dtype)
    shape = (g @ g.T * np.outer(units, units)).astype(dtype)
    x = fastrv.default_rng(1).multivariate_t(np.zeros(dim), shape, np.inf, N // 10) / units
    weights = np.linalg.lstsq(g.astype(float), x.T, rcond=None)[0]
    assert_allclose(g @ weights, x.T, atol=100 * np.finfo(dtype).eps ** 0.5)
    assert_allclose(np.cov(weights), np.eye(rank), atol=0.05)


def test_a_small_pivot_is_kept():
    x = fastrv.default_rng(1).multivariate_t([0, 0], [[2**24, 2**24 - 1], [2**24 - 1, 2**24]], np.inf, N)
    assert_fits(x[:, 0] - x[:, 1], stats.norm(0, 2**0.5))


@pytest.mark.parametrize(
    ("dim", "more"), [(1, 0.5), (2, 1), (3, 0.2), (3, 1e-9), (8, 3), (21, 0.5), (21, 500)]
)
def test_wishart(dim, more):
    df, scale, a = dim - 1 + more, covariance(dim), np.cos(np.arange(dim))
    x = fastrv.default_rng(1).wishart(df, scale, N // dim)
    assert_array_equal(x, x.mT)
    assert_fits(x @ a @ a / (a @ scale @ a), stats.chi2(df))
    assert_fits(np.einsum("kij,ji->k", x, np.linalg.inv(scale)), stats.chi2(df * dim))
    if more >= 1:
        assert_fits(a @ np.linalg.solve(scale, a) / (np.linalg.inv(x) @ a @ a), stats.chi2(more))
    assert np.linalg.eigvalsh(x[:1000]).min() > -1e-12 * x.max()


def test_wishart_with_a_singular_scale():
    scale = covariance(20, 11)
    x = fastrv.default_rng(1).wishart(25, scale, 10_000)
    assert np.linalg.matrix_rank(x[0], 1e-8) == 11
    assert_fits(np.einsum("kij,ji->k", x, np.linalg.pinv(scale, 1e-10)), stats.chi2(25 * 11))


class Angle(ref.Law):
    """That from the mean direction, whose density is sin**(dim - 2) * exp(kappa * cos)."""

    def __init__(self, dim, kappa):
        self.x = np.linspace(0, min(np.pi, (dim**0.5 + 9) / (kappa + 1e-9) ** 0.5 * 1.6), 200_001)[1:]
        logs = (dim - 2) * np.log(np.sin(self.x)) - 2 * kappa * np.sin(self.x / 2) ** 2
        self.below = integrate.cumulative_trapezoid(np.exp(logs - logs.max()), initial=0)
        self.below /= self.below[-1]

    def cdf(self, x):
        return np.interp(x, self.x, self.below)

    def ppf(self, q):
        return np.interp(q, self.below, self.x)


@pytest.mark.parametrize("dim", [2, 3, 4, 1000])
@pytest.mark.parametrize("kappa", [0, 1e-12, 0.7, 30, 1e12])
@pytest.mark.parametrize("pole", ["axis", "against", "oblique"])
def test_vonmises_fisher(dim, kappa, pole):
    mu = {"axis": np.eye(1, dim)[0], "against": -np.eye(1, dim)[0], "oblique": np.cos(np.arange(dim) + 2)}[
        pole
    ]
    mu, other = mu / np.linalg.norm(mu), np.eye(1, dim, 1)[0]
    x = fastrv.default_rng(1).vonmises_fisher(mu, kappa, 40_000 if dim < 1000 else 4000)
    assert_allclose(np.linalg.norm(x, axis=1), 1, rtol=1e-14)
    across, other = x - np.outer(x @ mu, mu), other - (other @ mu) * mu
    sines = np.linalg.norm(across, axis=1)
    assert stats.kstest(np.arctan2(sines, x @ mu), Angle(dim, kappa).cdf).pvalue > 1e-4
    side = across @ other / sines / np.linalg.norm(other)
    if dim == 2:
        assert abs(side.mean()) < 0.025
    else:
        assert stats.kstest(side, stats.beta(dim / 2 - 1, dim / 2 - 1, -1, 2).cdf).pvalue > 1e-4


def test_an_infinite_concentration_gives_the_mean_direction():
    for mu in MU, np.full(4, 0.5):
        assert_allclose(
            fastrv.default_rng(1).vonmises_fisher(mu, np.inf, 99), np.tile(mu, (99, 1)), atol=1e-15
        )


@pytest.mark.parametrize(("dim", "kappa"), [(2, 0.01), (2, 5), (3, 1e12), (1000, 1), (1000, 5000)])
def test_the_moments_of_vonmises_fisher(dim, kappa):
    dist = fastrv.VonMisesFisher(np.eye(1, dim)[0], kappa)
    with mpmath.workdps(60):
        mean = mpmath.besseli(dim / 2, kappa) / mpmath.besseli(dim / 2 - 1, kappa)
        wanted = mean, 1 - mean * mean - (dim - 1) * mean / kappa, mean / kappa
    assert_allclose([dist.mean()[0], *dist.var()[:2]], list(map(float, wanted)), rtol=1e-8)


@pytest.mark.parametrize("dim", [2, 3, 30])
def test_direction(dim):
    x = fastrv.default_rng(1).direction(dim, N)
    assert_allclose(np.linalg.norm(x, axis=1), 1, rtol=1e-15)
    assert_fits(x.sum(axis=1) / dim**0.5, stats.beta((dim - 1) / 2, (dim - 1) / 2, -1, 2))


def test_a_direction_from_zeros_or_in_one_dimension():
    assert_array_equal(fastrv.Generator(fastrv.Replay([0.5, 0.5])).direction(2), [1, 0])
    assert set(fastrv.default_rng(1).direction(1, 99).ravel()) == {-1, 1}


def test_complex_normal():
    z = fastrv.default_rng(1).complex_normal(1 - 2j, 3, N) - (1 - 2j)
    assert_fits(abs(z) ** 2, stats.expon(scale=9))
    assert_fits(np.angle(z), stats.uniform(-np.pi, 2 * np.pi))
    assert [type(fastrv.default_rng(1).complex_normal()) for _ in range(3)] == [complex] * 3


def test_a_matrix_may_be_given_by_its_diagonal():
    draws = [
        fastrv.default_rng(1).multivariate_t(loc, x, 3)
        for loc, x in ((0, COV[0] ** 2), (MU * 0, np.diag(COV[0] ** 2)))
    ]
    assert_array_equal(*draws)


@pytest.mark.parametrize("p", [None, [0.2] * 5, [0.5, 0, 0.3, 0.15, 0.05], [1, 3e-300, 2e-300, 1e-300, 0]])
@pytest.mark.parametrize("k", [1, 3, 4])
@pytest.mark.parametrize("zeros", [0, 20])
def test_subsets_have_the_chances_of_successive_picks(p, k, zeros):
    """Weights of 0 change only the method."""
    weights = np.array(p or [0.2] * 5, float)
    orders = [x for x in itertools.permutations(range(5), k) if weights[list(x)].all()]
    chances = np.array(
        [math.prod(weights[x[i]] / np.delete(weights, x[:i]).sum() for i in range(k)) for x in orders]
    )
    n, p = (5, None) if p is None else (5 + zeros, p + [0] * zeros)
    counts = np.bincount(fastrv.default_rng(1).subsets(n, k, N, p=p) @ 5 ** np.arange(k), minlength=5**k)
    seen, likely = counts[np.array(orders) @ 5 ** np.arange(k)], chances > 1e-9
    assert seen[likely].sum() == N
    assert likely.sum() == 1 or stats.chisquare(seen[likely], N * chances[likely]).pvalue > 1e-4


@pytest.mark.parametrize(
    ("n", "k"), [(600, 600), (700, 20), (2000, 64), (2000, 100), (10**15, 9), (2**63 - 1, 70)]
)
def test_subsets_are_distinct_and_uniform(n, k):
    x = fastrv.default_rng(1).subsets(n, k, 20_000)
    assert np.all(np.diff(np.sort(x)) > 0)
    for column in x[:, 0], x[:, -1]:
        assert_fits(column, stats.randint(0, n))


@pytest.mark.parametrize("k", [20, 24, 60])
def test_weighted_subsets_match_numpy(k):
    p, theirs = np.random.default_rng(1).dirichlet(np.full(70, 0.5)), np.random.default_rng(2)
    x = fastrv.default_rng(1).subsets(70, k, 4000, p=p)
    y = np.array([theirs.choice(70, k, replace=False, p=p) for _ in range(4000)])
    assert np.all(np.diff(np.sort(x)) > 0)
    assert stats.ks_2samp(p[x], p[y], method="asymp").pvalue.min() > 1e-4


@pytest.mark.parametrize("n", [1, 2, 3, 7, 8, 9, 31])
def test_weights_far_apart_fix_the_order_of_a_subset(n):
    order = np.random.default_rng(n).permutation(n)
    p = np.empty(n)
    p[order] = 1e-10 ** np.arange(n)
    assert_array_equal(fastrv.default_rng(1).subsets(n, n, 11, p=p), np.tile(order, (11, 1)))


def test_empty_subsets():
    rng = fastrv.default_rng(1)
    assert [rng.subsets(n, 0, 3, p=p).shape for n, p in ((0, None), (5, None), (1, [1]))] == [(3, 0)] * 3
    assert (rng.subsets(4, 0).shape, rng.subsets(1, 1, p=[1]).tolist()) == ((0,), [0])
    with pytest.raises(ValueError, match="dtype must hold values up to 299"):
        rng.subsets(300, 2, dtype=np.uint8)
