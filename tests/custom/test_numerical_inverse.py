"""The u-error of `NumericalInverse` and `from_scipy`, on densities that are hard to invert."""

import math

import numba
import numpy as np
import pytest
import scipy
from fit import assert_fits
from scipy import special, stats

from fastrv import NumericalInverse, Replay, from_scipy
from fastrv._custom.inversion.interpolated import LANDMARKS, landmarks

INF, NORMAL = np.inf, stats.norm
TAIL = np.geomspace(1e-16, 0.01, 200)
U = np.concatenate([np.random.default_rng(0).random(30_000), TAIL, 1 - TAIL])


def u_error(dist, cdf, u=U):
    """Give or take two floats in x."""
    x = dist.sample(u.size, rng=Replay(u))
    step = 2 * np.spacing(abs(x)) + 1e-307
    with np.errstate(all="ignore"):
        return np.maximum(cdf(x - step) - u, u - cdf(x + step)).max()


def poisson_cdf(mean, k):
    """By the ratios of successive probabilities. SciPy's is off by 5e-9 in the upper tail."""
    first = mean - 20 * math.isqrt(mean)
    sums = np.cumprod(mean / np.arange(first, 2 * mean - first)).cumsum()
    return sums[k - first] / sums[-1]


def arcsine(x):
    return np.arctan2(np.sqrt(x.clip(0, 1)), np.sqrt(1 - x.clip(0, 1))) * 2 / np.pi


def modes(function):
    return lambda x: 0.5 * function(x) + 0.3 * function(x, 50, 0.1) + 0.2 * function(x, -12345.678, 2)


LINE, HALF = (-INF, INF), (0, INF)
DENSITIES = {
    "normal": (lambda x: np.exp(-x * x / 2), LINE, NORMAL.cdf),
    "scalar function": (lambda x: math.exp(-(x**2) / 2), LINE, NORMAL.cdf),
    "njit function": (numba.njit(lambda x: math.exp(-x * x / 2)), LINE, NORMAL.cdf),
    "tiny": (lambda x: 1e-250 * np.exp(-((x / 1e-20) ** 2) / 2), LINE, NORMAL(0, 1e-20).cdf),
    "huge": (lambda x: 1e250 * np.exp(-((x / 1e20) ** 2) / 2), LINE, NORMAL(0, 1e20).cdf),
    "heavy tails": (lambda x: 1 / (1 + x * x), LINE, stats.cauchy.cdf),
    "heavier tail": (lambda x: x**-1.1, (1, INF), stats.pareto(0.1).cdf),
    "NaN far out": (lambda x: np.exp(x) / (1 + np.exp(x)) ** 2, LINE, stats.logistic.cdf),
    "NaN near 0": (lambda x: x**-1.5 * np.exp(-0.5 / x), HALF, stats.levy.cdf),
    "pole at 0": (lambda x: x**-0.5 * np.exp(-x), HALF, stats.gamma(0.5).cdf),
    "strong pole at 0": (lambda x: x**-0.99 * np.exp(-x), HALF, stats.gamma(0.01).cdf),
    "two poles": (lambda x: 1 / math.sqrt(x * (1 - x)), (0, 1), arcsine),
    "strong pole at 1": (lambda x: x * (1 - x) ** -0.9, (0, 1), stats.beta(2, 0.1).cdf),
    "inner pole": (lambda x: abs(x - 0.3) ** -0.5 * np.exp(-abs(x - 0.3)), LINE, stats.dgamma(0.5, 0.3).cdf),
    "kink": (lambda x: np.exp(-abs(x - 1.2345)), LINE, stats.laplace(1.2345).cdf),
    "jumps": (lambda x: (x > 2.1) & (x < 3.7), LINE, stats.uniform(2.1, 1.6).cdf),
    "constant": (lambda x: 1.0, (2, 5), stats.uniform(2, 3).cdf),
    "gap": (lambda x: (abs(x) > 1) & (abs(x) < 2), LINE, lambda x: (x.clip(-2, -1) + x.clip(1, 2) + 1) / 2),
    "inner zero": (lambda x: 12 * (x - 0.5) ** 2, (0, 1), lambda x: 4 * (x - 0.5) ** 3 + 0.5),
    "far mode": (lambda x: np.exp(-((x - 1e6) ** 2) / 2), LINE, NORMAL(1e6).cdf),
    "far mode at no round number": (
        lambda x: np.exp(-((x - 1234567.8) ** 2) / 2),
        LINE,
        NORMAL(1234567.8).cdf,
    ),
    "farther mode": (lambda x: np.exp(-((x - 1e9) ** 2) / 2), LINE, NORMAL(1e9).cdf),
    "three modes": (modes(NORMAL.pdf), LINE, modes(NORMAL.cdf)),
    "spike": (
        lambda x: NORMAL.pdf(x) + NORMAL.pdf(x, 0.7371, 1e-4),
        LINE,
        lambda x: (NORMAL.cdf(x) + NORMAL.cdf(x, 0.7371, 1e-4)) / 2,
    ),
    "100 modes": (lambda x: 1 + np.sin(x), (0, 200 * np.pi), lambda x: (x + 1 - np.cos(x)) / 200 / np.pi),
}
CDFS = {
    "normal": (special.ndtr, LINE),
    "three modes": (modes(NORMAL.cdf), LINE),
    "NaN far out": (lambda x: np.exp(x) / (1 + np.exp(x)), LINE),
    "cancellation": (lambda x: 1 - np.exp(-x), HALF),
    "heavy tails": (lambda x: 0.5 + np.arctan(x) / np.pi, LINE),
    "poles": (arcsine, (0, 1)),
    "atom": (lambda x: (special.ndtr(x) + (x >= 0.3)) / 2, LINE),
}


@pytest.mark.parametrize("name", DENSITIES)
def test_from_a_density(name):
    pdf, domain, cdf = DENSITIES[name]
    assert u_error(NumericalInverse(pdf, domain=domain), cdf) <= 1e-10


@pytest.mark.parametrize("name", CDFS)
def test_from_a_cdf(name):
    cdf, domain = CDFS[name]
    assert u_error(NumericalInverse(cdf=cdf, domain=domain), cdf) <= 1e-10


def test_tails_are_right_in_proportion():
    dist = NumericalInverse(lambda x: np.exp(-x * x / 2))
    u = np.geomspace(1e-15, 1e-6, 300)
    np.testing.assert_allclose(NORMAL.cdf(dist.sample(300, rng=Replay(u))), u, rtol=2e-4)
    np.testing.assert_allclose(NORMAL.sf(dist.sample(300, rng=Replay(1 - u))), 1 - (1 - u), rtol=2e-4)
    assert_fits(dist.sample(4_000_000, rng=1), NORMAL())


def test_cdf_ppf_and_moments():
    dist, law, x = (
        NumericalInverse(lambda x: x * x * np.exp(-x), domain=HALF),
        stats.gamma(3),
        np.linspace(-1, 12, 27),
    )
    np.testing.assert_allclose(dist.cdf(x), law.cdf(x), atol=1e-10)
    np.testing.assert_allclose(dist.ppf([0.1, 0.9999]), law.ppf([0.1, 0.9999]), rtol=1e-7)
    assert (dist.mean(), dist.var()) == pytest.approx((3, 3), rel=1e-8)
    with pytest.raises(NotImplementedError, match="tails are so heavy"):
        NumericalInverse(lambda x: 1 / (1 + x * x)).mean()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"pdf": lambda x: np.sqrt(x) * np.exp(-x)}, "got nan at -1"),
        ({"pdf": lambda x: np.where(abs(x - 0.5) < 0.1, np.nan, 1), "domain": (0, 1)}, "got nan"),
        ({"pdf": np.sin, "domain": (0, 6)}, "not negative, got -"),
        ({"pdf": lambda x: 0 * x, "domain": (0, 1)}, "positive somewhere"),
        ({"pdf": lambda x: 1 + 0 * x}, "finite integral"),
        ({"pdf": lambda x: np.exp(-x)}, "finite integral"),
        ({"pdf": lambda x: 1 / x, "domain": (1, INF)}, "tail is too heavy"),
        ({"pdf": lambda x: 1 / (1 - x), "domain": (0, 1)}, "pole at 1.0 is too strong"),
        ({"pdf": lambda x: 1 + np.sin(1e9 * x), "domain": (0, 1)}, "too rough"),
        ({"cdf": lambda x: special.ndtr(-x)}, "must not decrease"),
        ({"cdf": np.sqrt, "domain": (-1, 1)}, "finite throughout"),
        ({"cdf": special.ndtr, "domain": (9, 10)}, "too little"),
        ({"pdf": np.exp, "domain": (1, 1)}, "low < high"),
    ],
)
def test_what_cannot_be_inverted_is_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        NumericalInverse(**arguments)


@pytest.mark.parametrize(
    "frozen",
    [
        stats.norm(1e7, 0.01),
        stats.gamma(0.1, loc=3),
        stats.t(0.7),
        stats.beta(0.3, 0.6),
        stats.trapezoid(0.2, 0.8),
        stats.dweibull(0.7, 1.1),
        stats.vonmises_line(3, loc=2),
        stats.genextreme(1.5),
        stats.lognorm(8),
        stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3])),
    ],
    ids=lambda frozen: getattr(frozen, "dist", frozen).name,
)
def test_continuous_from_scipy(frozen):
    dist = from_scipy(frozen)
    assert u_error(dist, frozen.cdf) <= 1e-10
    assert dist.cdf(1.5) == pytest.approx(frozen.cdf(1.5), rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("frozen", "cdf"),
    [
        *(
            (law, law.cdf)
            for law in [
                stats.poisson(3, loc=-2),
                stats.skellam(15, 8),
                stats.geom(1e-8),
                stats.randint(-5, 10**12),
            ]
        ),
        (stats.poisson(3e6), lambda k: poisson_cdf(3_000_000, k)),
        pytest.param(
            stats.binom(10**11, 0.5),
            stats.binom(10**11, 0.5).cdf,
            marks=pytest.mark.xfail(
                scipy.__version__.startswith("1.14."),
                reason="its pmf is too rough to invert, and fastrv's own method takes more uniforms",
                raises=RuntimeError,
            ),
        ),
        (stats.zipf(1.7), lambda k: 1 - special.zeta(1.7, k + 1) / special.zeta(1.7)),
        (stats.rv_discrete(values=([-3, 4], [0.25, 0.75])), lambda k: 0.25 * (k >= -3) + 0.75 * (k >= 4)),
    ],
    ids=["poisson", "skellam", "geom", "randint", "large poisson", "binom", "zipf", "listed"],
)
def test_discrete_from_scipy(frozen, cdf):
    u = U[-1000:]
    k = from_scipy(frozen).sample(u.size, rng=Replay(u))
    assert k.dtype == np.int64
    assert np.maximum(cdf(k - 1) - u, u - cdf(k)).max() <= 1e-10


@pytest.mark.parametrize("frozen", [stats.yulesimon(1.5), stats.yulesimon(3, -700), stats.zipfian(1.1, 300)])
def test_landmarks_are_quantiles(frozen):
    assert landmarks(frozen).tolist() == frozen.ppf(LANDMARKS).tolist()


def test_from_scipy_refusals():
    class Unnormalised(stats.rv_continuous):
        def _pdf(self, x):
            return 0.9 + 0 * x

    for frozen, error, message in [
        (stats.gamma, TypeError, "frozen"),
        (stats.invwishart(3, 1), TypeError, "frozen"),
        (stats.fisk([3, 4]), ValueError, "scalar parameters"),
        (stats.gamma(-1), ValueError, "does not allow"),
        (stats.yulesimon(0.1), ValueError, "sum to"),
        (Unnormalised(a=0, b=1)(), ValueError, "disagree"),
    ]:
        with pytest.raises(error, match=message):
            from_scipy(frozen)
