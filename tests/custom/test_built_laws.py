"""Densities, far tails and moments of the distributions that are built from others or from functions."""

import math

import exact_laws
import mpmath as mp
import numpy as np
import pytest
from fit import assert_fits
from numpy.testing import assert_allclose
from scipy import special, stats

import fastrv

inf = math.inf


@pytest.fixture(autouse=True)
def _many_digits():
    with mp.workdps(exact_laws.DIGITS):
        yield


def exact(name, *parameters):
    return getattr(exact_laws, name)(*map(mp.mpf, parameters))


@pytest.mark.parametrize(
    ("name", "parameters", "low", "high", "points"),
    [
        ("Normal", (0, 1), 0, inf, [1e-12, 0.5, 30]),
        ("Normal", (0, 1), 50, inf, [50 + 1e-9, 50.01, 58]),
        ("Normal", (0, 1), 1, 1 + 1e-7, [1 + 1e-10, 1 + 9e-8]),
        ("Beta", (0.5, 0.5), 0.2, 1, [0.3, 1 - 1e-14]),
        ("Gamma", (1e8, 1), 0, 1e8 - 5e4, [1e8 - 6e4, 1e8 - 2e5]),
        ("Gamma", (1e12, 1), 1e12, inf, [1e12 + 1e5, 1e12 + 2e7]),
        ("Wald", (1, 1e12), 1 + 5e-6, inf, [1 + 6e-6, 1 + 2e-5]),
        ("NoncentralChiSquare", (1e11, 3), 1e11 + 3e6, inf, [1e11 + 3.1e6]),
        ("Poisson", (5,), 400, inf, [400, 420, 500]),
        ("Poisson", (1e8,), 1e8 + 4e4, inf, [1e8 + 4e4, 1e8 + 5e4, 1e8 + 2e5]),
        ("Poisson", (1e8,), 1e8 + 5e5, inf, [1e8 + 5e5, 1e8 + 5.5e5]),
        ("Poisson", (1e12,), 1e12 + 4e6, inf, [1e12 + 5e6, 1e12 + 2e7]),
        ("Binomial", (10**13, 0.3), 0, 3e12 - 6e6, [3e12 - 7e6, 3e12 - 3e7]),
        ("Zipf", (2.5,), 3, inf, [3, 10**7, 10**15]),
    ],
)
def test_truncated_laws_and_their_samples(name, parameters, low, high, points):
    whole, law = getattr(fastrv, name)(*parameters), exact(name, *parameters)
    dist, start = fastrv.Truncated(whole, low, high), low - whole._discrete
    first = (0, 1) if start <= whole.ppf(0) - whole._discrete else law.tails(mp.mpf(start))
    last = (1, 0) if high >= whole.ppf(1) else law.tails(mp.mpf(high))

    def between(a, b):
        return a[1] - b[1] if a[0] > 0.5 else b[0] - a[0]

    mass = between(first, last)
    for x in points:
        here = law.tails(mp.mpf(x))
        below, above = float(between(first, here) / mass), float(between(here, last) / mass)
        assert_allclose([dist.cdf(x), dist.sf(x)], [below, above], rtol=1e-8)
        log_density = dist.logpmf(x) if whole._discrete else dist.logpdf(x)
        assert_allclose(log_density, float(mp.log(law.density(mp.mpf(x)) / mass)), rtol=1e-9, atol=1e-8)
        if below < 0.999 and whole._discrete:
            assert dist.ppf(below * (1 - 1e-8)) == x
        elif below < 0.999:
            assert_allclose(dist.ppf(below), x, rtol=1e-9)
    sample = dist.sample(10**5, rng=1)
    for x in points:
        seen = stats.binomtest(int(np.sum(sample > x)), sample.size, float(dist.sf(x)))
        assert seen.pvalue > 1e-4


@pytest.mark.parametrize(
    ("make", "mean", "variance"),
    [
        (lambda: fastrv.Truncated(fastrv.Zipf(1.5), low=3), inf, inf),
        (lambda: fastrv.Truncated(fastrv.Zipf(2.5), low=3), special.zeta(1.5, 3) / special.zeta(2.5, 3), inf),
        (lambda: fastrv.Truncated(fastrv.Zipf(2.1), low=3), special.zeta(1.1, 3) / special.zeta(2.1, 3), inf),
        (lambda: fastrv.Truncated(fastrv.Pareto(1.5), low=1), 5, inf),
        (lambda: fastrv.Truncated(fastrv.Pareto(3.5), low=1), 1.8, 4 * 3.5 / (2.5**2 * 1.5)),
        (lambda: fastrv.Truncated(fastrv.StandardCauchy(), high=0), -inf, inf),
        (lambda: fastrv.Truncated(fastrv.Normal(1e9, 1), low=1e9), 1e9 + math.sqrt(2 / math.pi), None),
        (lambda: fastrv.Mixture([fastrv.Pareto(0.5), fastrv.Normal()], [1, 1]), inf, inf),
    ],
)
def test_moments_with_heavy_tails(make, mean, variance):
    assert_allclose(make().mean(), mean, rtol=2e-9)
    if variance is not None:
        assert_allclose(make().var(), variance, rtol=2e-9)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("Beta", (1000, 1e9)),
        ("Gamma", (1e14, 1)),
        ("Wald", (1, 1e10)),
        ("Wald", (1, 1e14)),
        ("Poisson", (1e11,)),
        ("NoncentralChiSquare", (5, 1e12)),
        ("Rice", (1e5, 1)),
        ("Hypergeometric", (10**7, 10**7, 10**7)),
    ],
)
def test_a_copula_keeps_a_marginal_with_huge_parameters(name, parameters):
    marginal, law = getattr(fastrv, name)(*parameters), exact(name, *parameters)
    x = fastrv.Copula([marginal, fastrv.Normal()], 0.5).sample(10**4, rng=1)[:, 0]
    scores = (x - float(law.mean)) / math.sqrt(law.variance)
    assert abs(scores.mean()) < 0.04
    assert abs(scores.var() - 1) < 0.06


@pytest.mark.parametrize("count", [2, 12, 100, 101, 700])
def test_a_sum_of_uniforms(count):
    def power_sum(x, power):
        with mp.workdps(1500):
            terms = ((-1) ** k * mp.binomial(count, k) * (mp.mpf(x) - k) ** power for k in range(int(x) + 1))
            return mp.fsum(terms) / mp.factorial(power)

    dist = fastrv.Convolution(fastrv.Uniform(0, 1), count)
    for x in count * np.array([1 / 256, 0.125, 0.25, 0.46875, 0.5]):
        tail = float(power_sum(x, count))
        assert_allclose([dist.cdf(x), dist.sf(count - x)], tail, rtol=1e-10, atol=1e-305)
        assert_allclose(dist.logpdf(x), float(mp.log(power_sum(x, count - 1))), rtol=1e-10, atol=1e-10)
        if tail > 1e-300:
            assert_allclose(dist.ppf(tail), x, rtol=1e-9)


def test_a_very_long_sum_of_uniforms_is_nearly_normal():
    count = 10**7
    z = np.array([-6, -1, 0.3])
    edgeworth = special.ndtr(z) + stats.norm.pdf(z) * (z**3 - 3 * z) / (20 * count)
    dist = fastrv.Convolution(fastrv.Uniform(-1, 1), count)
    assert_allclose(dist.cdf(z * math.sqrt(count / 3)), edgeworth, rtol=1e-9)


def test_far_tails_of_sums_shifts_and_mixtures():
    total = fastrv.Convolution([fastrv.Binomial(300, 0.3), fastrv.Binomial(200, 0.3)])
    assert_allclose(total.sf(400), float(exact("Binomial", 500, 0.3).tails(400)[1]), rtol=1e-10)
    assert_allclose(total.pmf(3), float(exact("Binomial", 500, 0.3).density(3)), rtol=1e-10)
    gammas = fastrv.Convolution([fastrv.Gamma(1e8 - 1), stats.expon()])
    assert_allclose(gammas.cdf(1e8 - 5e4), float(exact("Gamma", 1e8, 1).tails(1e8 - 5e4)[0]), rtol=1e-9)
    moved = fastrv.Shifted(fastrv.Poisson(100), 0.1)
    assert_allclose(moved.pmf([1.1, 300.1, 300]), [*stats.poisson(100).pmf([1, 300]), 0], rtol=1e-10)
    mixed = fastrv.Mixture([fastrv.Normal(), fastrv.Exponential(0.1)], [1, 3])
    assert_allclose(mixed.sf(30), special.ndtr(-30) / 4 + 0.75 * math.exp(-300), rtol=1e-10)
    assert_allclose(mixed.logpdf(-100), stats.norm.logpdf(100) - math.log(4), rtol=1e-12)
    with pytest.raises(NotImplementedError, match="discrete and continuous"):
        fastrv.Mixture([fastrv.Normal(), fastrv.Poisson(1)], [1, 1]).pdf(0)


@pytest.mark.parametrize(
    "make",
    [
        lambda: fastrv.NumericalInverse(lambda x: 7 * np.exp(-x * x / 2)),
        lambda: fastrv.NumericalInverse(lambda x: math.exp(-x * x / 2)),
        lambda: fastrv.Rejection(stats.norm.pdf, fastrv.Laplace(), 1.4),
    ],
)
def test_far_tails_come_from_the_density(make):
    dist, x = make(), np.array([0.3, 3, 9, 30])
    assert_allclose([dist.sf(x), dist.cdf(-x)], [special.ndtr(-x)] * 2, rtol=2e-9)
    assert_allclose(dist.pdf(x), stats.norm.pdf(x), rtol=1e-9)
    assert_allclose(dist.ppf(1e-100), special.ndtri(1e-100), rtol=1e-9)


def test_far_tails_of_a_discrete_rejection():
    dist = fastrv.Rejection(stats.poisson(3).pmf, fastrv.Geometric(0.25, count="failures"), 3)
    assert_allclose(
        [dist.sf(90), dist.pmf(90)], [stats.poisson(3).sf(90), stats.poisson(3).pmf(90)], rtol=1e-9
    )


@pytest.mark.parametrize(
    "make", [lambda: fastrv.NumericalInverse(cdf=special.ndtr), lambda: fastrv.Inverse(special.ndtri)]
)
def test_a_density_from_a_cdf_or_a_quantile_function(make):
    dist, x = make(), np.array([-20, -5, -0.1, 0, 2])
    assert_allclose(dist.pdf(x), stats.norm.pdf(x), rtol=1e-8)
    assert_allclose(dist.cdf(x), special.ndtr(x), rtol=1e-8)
    assert_allclose([dist.pdf(6), dist.sf(6)], [stats.norm.pdf(6), special.ndtr(-6)], rtol=1e-4)
    for function in dist.sf, dist.logpdf:
        with pytest.raises(NotImplementedError, match=r"not known beyond 7\.03"):
            function([0, 9])


@pytest.mark.parametrize(
    "make",
    [
        lambda: fastrv.NumericalInverse(cdf=lambda x: np.clip(x, 0, 1) / 2 + np.clip(x - 2, 0, 2) / 4),
        lambda: fastrv.Inverse(lambda u: np.where(u < 0.5, 2 * u, 4 * u)),
    ],
)
def test_a_density_with_a_gap_and_two_ends(make):
    x = [-1, 0, 1e-9, 0.999, 1.5, 2.001, 3.999, 4, 5]
    assert_allclose(make().pdf(x), [0, 0.5, 0.5, 0.5, 0, 0.25, 0.25, 0.25, 0], atol=1e-8)


def test_scipys_families_get_the_exact_laws():
    assert_allclose(fastrv.from_scipy(stats.gamma(1e8, 1, 2)).cdf(2e8 - 1e5 + 1), 2.8546421e-7, rtol=1e-7)
    assert fastrv.from_scipy(stats.binom(35, 0.5, loc=2)).ppf(0.5) == 19
    for frozen in stats.gumbel_l(1, 2), stats.weibull_max(2, 1, 3), stats.pareto(3, 1, 2), stats.fisk(3):
        dist, x = fastrv.from_scipy(frozen), frozen.ppf([0.01, 0.6])
        for name in "cdf", "sf", "pdf", "logpdf":
            assert_allclose(getattr(dist, name)(x), getattr(frozen, name)(x), rtol=1e-12)
        assert_allclose([*dist.ppf([0.01, 0.6]), dist.mean(), dist.var()], [*x, *frozen.stats()], rtol=1e-12)


@pytest.mark.parametrize(("loc", "scale"), [(3, 1), (-10, 1), (0, 1), (0.5, 0.5), (3, 0.5), (1, 2.5)])
def test_scipys_von_mises_is_wrapped_as_scipy_wraps_it(loc, scale):
    frozen = stats.vonmises(1, loc, scale)
    dist = fastrv.from_scipy(frozen)
    ours, scipys = dist.sample(20_000, rng=1), frozen.rvs(20_000, random_state=2)
    assert abs(ours).max() <= math.pi
    assert stats.ks_2samp(ours, scipys).pvalue > 1e-3
    assert stats.ks_1samp(scipys, dist.cdf).pvalue > 1e-3


def test_a_multinomial_that_scipy_refuses_to_sample():
    with pytest.raises(ValueError, match="sum to 1"):
        fastrv.from_scipy(stats.multinomial(10, [1.2, -0.3, 0.1]))


class ScalarDensity(stats.rv_continuous):
    def _pdf(self, x, rate):
        return rate * math.exp(-rate * x) if x > 0 else 0.0


class ScalarCdf(stats.rv_continuous):
    def _cdf(self, x, rate):
        return 1 - math.exp(-rate * x) if x > 0 else 0.0


class QuantilesAlone(stats.rv_continuous):
    def _ppf(self, q, rate):
        return -np.log1p(-q) / rate


class CdfAndQuantiles(QuantilesAlone):
    def _cdf(self, x, rate):
        return 1 - np.exp(-rate * x)


@pytest.mark.parametrize("kind", [ScalarDensity, ScalarCdf, QuantilesAlone, CdfAndQuantiles])
def test_a_users_subclass_with_only_some_functions(kind):
    dist, law = fastrv.from_scipy(kind(a=0, shapes="rate")(2.0, loc=1, scale=3)), stats.expon(1, 1.5)
    assert_fits(dist.sample(20_000, rng=1), law)
    assert_allclose([dist.cdf(2), dist.pdf(2), dist.mean()], [law.cdf(2), law.pdf(2), 2.5], rtol=1e-7)
    assert_fits(fastrv.Truncated(dist, low=4).sample(20_000, rng=1), stats.expon(4, 1.5))


def test_a_users_count_with_only_quantiles():
    class Waiting(stats.rv_discrete):
        def _ppf(self, q):
            return np.ceil(np.log1p(-q) / math.log(0.7))

    x = fastrv.from_scipy(Waiting(a=1)(loc=2)).sample(20_000, rng=1)
    assert x.dtype == np.int64
    assert_fits(x, stats.geom(0.3, loc=2))


def test_a_users_subclass_with_only_a_sampler():
    class Drawn(stats.rv_continuous):
        def _rvs(self, size=None, random_state=None):
            return random_state.random(size)

    with pytest.raises(TypeError, match="Drawn must define a density"):
        fastrv.from_scipy(Drawn()())


def test_a_shift_keeps_the_probability_of_each_atom():
    moved = fastrv.Shifted(fastrv.Discrete([1, 1e-30, 1], [0.1, 0.15, 0.2]), 1)
    assert_allclose(moved.pmf([1.1, 1.15, 1.2, 1.3, inf]), [0.5, 5e-31, 0.5, 0, 0])
    twice = fastrv.Shifted(fastrv.Shifted(fastrv.Poisson(2), 0.1), 1)
    assert_allclose(twice.logpmf([1.1, 300.1 + 1, 2]), [-2, stats.poisson(2).logpmf(300), -inf])
    assert_allclose(fastrv.Shifted(fastrv.Poisson(2), 0.5).logpmf(300.5), stats.poisson(2).logpmf(300))
    assert fastrv.Shifted(fastrv.Discrete([1, 1], [0.1, 0.2]), 1e17).pmf(1e17) == 1
    assert_allclose(fastrv.Shifted(fastrv.Poisson(3), 1).cdf([-inf, inf]), [0, 1])


def test_a_shift_keeps_an_atom_among_continuous_values():
    dist = fastrv.Shifted(fastrv.Mixture([fastrv.Discrete([1], [0.1]), fastrv.Exponential(1)], [1, 1]), 4)
    assert_allclose(dist.cdf([4, 4.1]), [0, 1 - math.exp(-0.1) / 2])
    for bound in {"high": 4.1}, {"low": 4.1}:
        assert np.mean(fastrv.Truncated(dist, **bound).sample(1000, rng=1) == 4.1) > 0.4
    assert_allclose(fastrv.Shifted(fastrv.Inverse(lambda u: np.maximum(u, 0.1)), 4).cdf(4.1), 0.1)


@pytest.mark.parametrize("offset", [1, 0.5, -1, 10000])
def test_a_shifted_zipf_keeps_its_heavy_tail(offset):
    dist = fastrv.Truncated(fastrv.Shifted(fastrv.Zipf(2.5), offset), low=3 + offset)
    assert_allclose([dist.mean(), dist.var()], [offset + special.zeta(1.5, 3) / special.zeta(2.5, 3), inf])
    assert fastrv.Truncated(fastrv.Shifted(fastrv.Zipf(1.8), offset), low=3 + offset).mean() == inf
    assert fastrv.Truncated(stats.zipf(2.5, loc=int(offset)), low=3 + offset).var() == inf


def test_far_tails_of_a_sum_of_geometrics():
    dist, law = fastrv.Convolution(fastrv.Geometric(0.1), 2), stats.nbinom(2, 0.1, loc=2)
    k = np.array([2, 200, 300, 500, 800, 1000, 6000, 10**6])
    assert_allclose([dist.pmf(k), dist.sf(k)], [law.pmf(k), law.sf(k)], rtol=1e-9)
    assert_allclose(dist.logpmf([500, 9000, 500.5]), law.logpmf([500, 9000, 500.5]), rtol=1e-11)
    assert dist._law().isf(1e-50) == law.isf(1e-50)
    for low in 5, 500:
        far = fastrv.Truncated(dist, low=low)
        assert_allclose(far.sf(800), law.sf(800) / law.sf(low - 1), rtol=1e-9)
    assert abs(far.sample(10**4, rng=1).mean() - 509.2) < 0.5
    mixed = fastrv.Convolution([fastrv.Geometric(0.1), fastrv.Poisson(1)])
    assert_allclose(mixed.sf(500), 0.9**500 * math.exp(1 / 0.9 - 1), rtol=1e-9)


def test_far_tails_of_a_sum_with_heavy_tails():
    dist, part, k = fastrv.Convolution(fastrv.Zipf(6), 2), stats.zipf(6), np.arange(1, 3000)
    above = part.pmf(k) @ special.zeta(6, 3001 - k) + special.zeta(6, 3000)
    assert_allclose(dist.sf(3000), above / special.zeta(6), rtol=1e-9)
    assert_allclose(dist.pmf(3000), part.pmf(k) @ part.pmf(3000 - k), rtol=1e-9)
    assert dist.cdf(1e9) == 1
    with pytest.raises(NotImplementedError, match="too long a convolution"):
        dist.sf(1e9)


def test_logarithms_of_sums_do_not_underflow():
    k = np.array([-1, 0, 10, 200, 1000, 1990, 2000, 2001])
    logs = stats.binom(2000, 0.5).logpmf(k)
    assert_allclose(fastrv.Convolution(fastrv.Bernoulli(0.5), 2000).logpmf(k), logs, rtol=1e-11)
    even = fastrv.Convolution(fastrv.Discrete([1, 1], [0, 2]), 2000)
    assert_allclose([even.logpmf(2 * k), even.logpmf(2 * k + 1)], [logs, np.full(8, -inf)], rtol=1e-11)
    uniforms = fastrv.Convolution(fastrv.Uniform(0, 1), 50)
    assert_allclose(uniforms.logpdf(1e-10), 49 * math.log(1e-10) - math.lgamma(50), rtol=1e-12)


def test_moments_of_a_quantile_function_that_is_mostly_zero():
    assert_allclose(fastrv.Inverse(lambda u: np.maximum(u - 0.95, 0)).mean(), 0.00125, rtol=1e-8)
    excess = fastrv.Inverse(lambda u: np.maximum(-np.log1p(-u) - 3, 0))
    assert_allclose([excess.mean(), excess.var()], [math.exp(-3), 2 * math.exp(-3) - math.exp(-6)], rtol=1e-8)


@pytest.mark.parametrize(
    ("make", "ends"),
    [
        (lambda: fastrv.Convolution(fastrv.Bernoulli(0.5), 2000), [0, 2000]),
        (lambda: fastrv.Truncated(fastrv.Binomial(2000, 0.5), low=1), [1, 2000]),
        (lambda: fastrv.Truncated(fastrv.Poisson(3), low=1), [1, inf]),
    ],
)
def test_the_extreme_quantiles_are_the_ends_of_the_support(make, ends):
    assert make().ppf([0, 1]).tolist() == ends


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_a_sum_whose_variance_is_beyond_float64(scale):
    assert_allclose(fastrv.Convolution(fastrv.Normal(0, scale), 4).cdf(2 * scale), special.ndtr(1))
    assert_allclose(fastrv.Convolution(fastrv.Exponential(scale), 4).cdf(scale), special.gammainc(4, 1))


def test_an_infinite_value_gives_an_infinite_variance():
    assert fastrv.Discrete([1, 1], [0, inf]).var() == inf
