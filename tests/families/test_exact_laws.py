"""Every family's density, cdf, quantiles and moments against mpmath, for small, usual and huge parameters."""

import functools
import math
import zlib

import exact_laws
import mpmath as mp
import numpy as np
import pytest

import fastrv

inf = math.inf
TOLERANCE = 2e-9
SMALLEST = 1e-300
"""Below this a float has begun to lose digits, so only its size is compared."""

CORNERS = {
    "Normal": [(0, 1), (1e10, 1e-3), (-3, 1e100)],
    "StandardCauchy": [()],
    "Laplace": [(0, 1), (1e6, 1e-4)],
    "Logistic": [(0, 1), (-5, 1e8)],
    "Gumbel": [(0, 1), (7, 1e-5)],
    "LogNormal": [(0, 1), (0, 1e-8), (-800, 30), (300, 2)],
    "LogNormalDB": [(3, 8), (0, 1e-8)],
    "Exponential": [(1,), (1e-100,)],
    "Rayleigh": [(1,), (1e50,)],
    "Weibull": [(1e-3,), (0.5,), (99,), (101,), (1e8,)],
    "Pareto": [(1e-3,), (1.5,), (2.5,), (1e12,)],
    "Power": [(1e-9,), (2.5,), (1e10,)],
    "Uniform": [(0, 1), (-1, 0), (1e9, 1e9 + 1)],
    "Triangular": [(0, 0, 1), (-1, 0, 0), (0, 1e-12, 1), (1e9, 1e9 + 1, 1e9 + 3)],
    "Wald": [(1, 1), (1, 1e10), (1, 1e20), (1, 1e-12), (1e-5, 3), (inf, 2)],
    "TruncatedNormal": [
        (1, 2, 0, 1e6), (0, inf, 0, 1), (-10, inf, 0, 1), (1e6, inf, 0, 1), (-inf, -40, 0, 1),
        (5, 5 + 1e-9, 0, 1), (-1, 1, 0, 1), (-inf, inf, 2, 3), (0, 1, -1e5, 1), (-1e-9, 2e-9, 0, 1),
    ],
    "VonMises": [(3, 50), (0, 0), (1, 1e-9), (0, 1e12), (-3.14, 1e4), (100, 4), (2, 6)],
    "Gamma": [(1e-12, 1), (0.01, 1e100), (2.5, 3), (9999, 1), (1e4, 1), (1e8, 1), (1e18, 0.3)],
    "Erlang": [(3, 2)],
    "ChiSquare": [(1,), (1e9,)],
    "Beta": [
        (0.5, 0.5), (1e-10, 1e-10), (1e-8, 5), (2, 3), (1000, 1e9), (1e9, 1000), (9999, 1e6), (1e4, 1e4),
        (1e15, 3e15), (3, 1e18), (39, 2000),
    ],
    "F": [(3, 12), (0.01, 0.02), (1e10, 1e12), (5, 1e15), (inf, 5), (3, inf), (2, 3)],
    "NoncentralF": [(3, 12, 4), (0.1, 0.5, 1e-9), (3, 2, 1e6), (1e6, 2, 1e14), (4, inf, 2), (2, 3, 30)],
    "StandardT": [(0.01,), (1,), (1.5,), (7,), (1e3,), (1e5,), (1e17,), (inf,)],
    "NoncentralChiSquare": [(3, 2), (1e-6, 1e-6), (1e9, 3), (2, 0), (5, 1e12), (3, 5e3), (1, 1e22)],
    "Rice": [(0, 1), (2, 3), (50, 1), (99, 1), (101, 1), (1e9, 2)],
    "Poisson": [(1e-20,), (3,), (700,), (1e4,), (1e8,), (1e11,), (4e15,)],
    "Binomial": [(35, 0.5), (10, 1e-20), (1000, 0.3), (10**9, 1e-6), (10**9, 1 - 1e-7), (8 * 10**15, 0.3)],
    "Bernoulli": [(0.3,), (1e-30,)],
    "NegativeBinomial": [(3, 0.5), (1e-8, 0.3), (2.5, 1e-10), (1e12, 0.4), (1e10, 1 - 1e-9)],
    "Geometric": [(0.3,), (1e-12,), (1 - 1e-12,)],
    "Integers": [(1, 7), (-(10**15), 10**15)],
    "Hypergeometric": [
        (1, 0, 1), (7, 9, 5), (1, 10**9 - 1, 1), (10**9 - 1, 30, 10**9), (10**8, 3 * 10**8, 10**5),
        (10**9 - 1, 10**9 - 1, 2 * 10**9 - 50),
    ],
    "LogSeries": [(1e-20,), (0.3,), (0.99,), (1 - 1e-12,)],
    "Zipf": [(1 + 1e-10,), (1.1,), (2.5,), (3.5,), (100,)],
}  # fmt: skip


def at_random(name, rng):
    """Parameters whose sizes are spread evenly over many powers of 10."""

    def size(least, most):
        return 10 ** rng.uniform(least, most)

    def share():
        return rng.choice([size(-12, 0), 1 - size(-12, 0), rng.random()])

    def count(most):
        return int(size(0, most))

    low, good, bad = rng.normal() * size(-3, 3), count(7), count(9)
    return {
        "Weibull": lambda: (size(-2, 10),),
        "Wald": lambda: (size(-6, 6), size(-8, 14)),
        "TruncatedNormal": lambda: (low, low + size(-6, 3), rng.normal(), size(-2, 4)),
        "VonMises": lambda: (rng.uniform(-4, 4), size(-3, 10)),
        "Gamma": lambda: (size(-5, 14), size(-5, 5)),
        "Beta": lambda: (size(-4, 11), size(-4, 11)),
        "F": lambda: (size(-2, 10), size(-2, 10)),
        "NoncentralF": lambda: rng.choice(
            [(size(-1, 2), size(-1, 2), size(-3, 1.5)), (size(-1, 8), 2, size(0, 12))]
        ),
        "StandardT": lambda: (size(-1, 12),),
        "NoncentralChiSquare": lambda: rng.choice(
            [(size(-3, 2), size(-3, 2)), (size(0.5, 1.5), size(4, 16))]
        ),
        "Rice": lambda: (size(2, 8), size(-1, 0)),
        "Poisson": lambda: (size(-5, 15),),
        "Binomial": lambda: (count(15), share()),
        "NegativeBinomial": lambda: (size(-4, 7), max(share(), 1e-7)),
        "Hypergeometric": lambda: (good, bad, int(share() * (good + bad))),
        "LogSeries": lambda: (share(),),
        "Zipf": lambda: (1 + size(-8, 2),),
    }.get(name, lambda: None)()


def seeded(text):
    return np.random.default_rng(zlib.crc32(text.encode()))


def cases(drawn):
    for name, corners in CORNERS.items():
        rng = seeded(name)
        extra = [found for _ in range(drawn) if (found := at_random(name, rng)) is not None]
        for parameters in *corners, *extra:
            parameters = tuple(np.asarray(x).item() for x in parameters)
            yield pytest.param(name, parameters, id=f"{name}({', '.join(f'{x:.6g}' for x in parameters)})")


def assert_close(found, wanted, what, floor=0):
    if mp.isnan(wanted) or abs(wanted) > np.finfo(float).max:
        np.testing.assert_equal(found, float(wanted), err_msg=what)
    else:
        allowed = TOLERANCE * abs(wanted) + SMALLEST + floor
        assert abs(mp.mpf(float(found)) - wanted) <= allowed, (
            f"{what} is {found!r}, not {mp.nstr(wanted, 17)}"
        )


def assert_is_quantile(x, level, is_upper, tails, ends, is_count):
    """The level must lie between the exact tails at two points that are close to x on either side."""
    if is_count:
        step = max(1, 4 * math.ulp(x)) if abs(x) < 1e12 else 1e-12 * abs(x)
        before, after = x - step, x + step - 1
    else:
        step = max(TOLERANCE * abs(x), SMALLEST)
        before, after = (x - step, x + step) if math.isfinite(x) else sorted([x, math.copysign(1e307, x)])
    before = (0, 1) if before < ends[0] + (not is_count) * 5e-324 or before == -inf else tails(mp.mpf(before))
    after = (1, 0) if after >= ends[1] else tails(mp.mpf(after))
    least, most = (after[1], before[1]) if is_upper else (before[0], after[0])
    assert least / (1 + 1e-12) <= level <= most * (1 + 1e-12), f"the quantile of {level} is not {x!r}"


@pytest.mark.parametrize(("name", "parameters"), list(cases(drawn=2)))
def test_against_mpmath(name, parameters):
    dist = getattr(fastrv, name)(*parameters)
    is_count = dist._discrete
    density, log_density = (dist.pmf, dist.logpmf) if is_count else (dist.pdf, dist.logpdf)
    ends = dist.ppf([0, 1])
    levels = 10.0 ** -seeded(f"{name}{parameters}").uniform([0.5, 3, 15, 100], [1.5, 12, 60, 290])
    with mp.workdps(exact_laws.DIGITS):
        exact = getattr(exact_laws, name)(*map(mp.mpf, parameters))
        tails = functools.cache(lambda x: tuple(exact.tails(x)))
        # The reference's quadrature leaves a little noise in a mean that is 0.
        assert_close(dist.mean(), exact.mean, "the mean", floor=1e-15 if name == "VonMises" else 0)
        assert_close(dist.var(), exact.variance, "the variance")
        for is_upper, quantiles in (False, dist.ppf(levels)), (True, dist._law().isf(levels)):
            for level, x in zip(levels, quantiles.tolist(), strict=True):
                assert_is_quantile(x, level, is_upper, tails, ends, is_count)
                if (ends[0] <= x < 2.0**53) if is_count else (ends[0] < x < ends[1] and abs(x) > SMALLEST):
                    below, above = tails(mp.mpf(x))
                    assert_close(dist.cdf(x), below, f"cdf({x!r})")
                    assert_close(dist.sf(x), above, f"sf({x!r})")
                    height = exact.density(mp.mpf(x))
                    assert_close(density(x), height, f"the density at {x!r}")
                    assert_close(log_density(x), mp.log(height), f"the log density at {x!r}", floor=TOLERANCE)


@pytest.mark.parametrize(("name", "parameters"), list(cases(drawn=2)))
def test_over_the_whole_line(name, parameters):
    dist = getattr(fastrv, name)(*parameters)
    sizes = [5e-324, *10.0 ** np.arange(-300, 301, 5), 0.5, 2, 1.7e308, inf]
    x = np.unique([*np.negative(sizes), 0, *sizes, *dist.ppf([0, 0.5, 1])])
    log_density = dist.logpmf if dist._discrete else dist.logpdf
    below, above = dist.cdf(x), dist.sf(x)
    assert (below[0], below[-1]) == (0, 1)
    assert np.all(np.diff(below) >= -1e-11 * below[1:])
    assert np.all(np.diff(above) <= 1e-11 * above[1:])
    np.testing.assert_allclose(below + above, 1, rtol=1e-10)
    assert not x[np.isnan(log_density(x))].size
    assert np.isnan([function(math.nan) for function in (dist.cdf, dist.sf, dist.ppf, log_density)]).all()


@pytest.mark.parametrize("name", [name for name, corners in CORNERS.items() if len(corners) > 1])
def test_arrays_of_parameters_give_what_each_set_gives(name):
    family, corners = getattr(fastrv, name), CORNERS[name]
    together, each = family(*map(np.array, zip(*corners, strict=True))), [family(*x) for x in corners]
    levels = np.array([[1e-9], [0.3], [0.999]])
    x = together.ppf(levels)
    np.testing.assert_allclose(x, np.hstack([dist.ppf(levels) for dist in each]), rtol=1e-9, atol=SMALLEST)
    for function in "cdf", "sf", "logpmf" if together._discrete else "logpdf":
        wanted = [getattr(dist, function)(points) for dist, points in zip(each, x.T, strict=True)]
        np.testing.assert_allclose(getattr(together, function)(x).T, wanted, rtol=1e-11, atol=SMALLEST)
    np.testing.assert_allclose(together.var(), [dist.var() for dist in each], rtol=1e-12)


@pytest.mark.parametrize(
    ("make", "level", "count"),
    [
        (lambda: fastrv.Binomial(35, 0.5), 0.5, 17),
        (lambda: fastrv.Binomial(10**9 + 1, 0.5), 0.5, 5 * 10**8),
        (lambda: fastrv.Binomial(10, 0.5), 11 / 1024, 1),
        (lambda: fastrv.Binomial(10, 0.5), 1013 / 1024, 8),
        (lambda: fastrv.Bernoulli(0.3), 0.7, 0),
        (lambda: fastrv.Geometric(0.1), 0.1, 1),
        (lambda: fastrv.Geometric(0.5, count="failures"), 0.75, 1),
        (lambda: fastrv.NegativeBinomial(3, 0.5, count="trials"), 0.5, 5),
        (lambda: fastrv.Hypergeometric(5, 5, 5), 0.5, 2),
        (lambda: fastrv.Integers(10), 0.3, 2),
        (lambda: fastrv.Discrete([0.1] * 10), 0.8, 7),
        (lambda: fastrv.Poisson(1e11), 0.5, 1e11),
        (lambda: fastrv.Poisson(3), 0, 0),
    ],
)
def test_a_level_that_the_cdf_reaches_exactly(make, level, count):
    assert make().ppf(level) == count


@pytest.mark.parametrize(
    "make",
    [
        lambda: fastrv.Zipf(2.5),
        lambda: fastrv.Poisson(40),
        lambda: fastrv.LogSeries(0.9),
        lambda: fastrv.Hypergeometric(500, 700, 90),
        lambda: fastrv.NegativeBinomial(2.5, 0.2),
        lambda: fastrv.Truncated(fastrv.Zipf(2.5), low=3),
        lambda: fastrv.Truncated(fastrv.Poisson(40), low=30),
        lambda: fastrv.Mixture([fastrv.Zipf(2.5), fastrv.Poisson(3)], [1, 2]),
        lambda: fastrv.Convolution([fastrv.Poisson(3), fastrv.Binomial(90, 0.4)]),
    ],
)
def test_ppf_undoes_the_cdf_of_a_count(make):
    dist = make()
    k = np.arange(200)
    k = k[dist.pmf(k) > 1e-13]
    np.testing.assert_array_equal(dist.ppf(dist.cdf(k)), k)
    np.testing.assert_array_equal(dist.ppf(dist.cdf(k) + 0.1 * dist.pmf(k + 1))[:-1], k[1:])


def test_integers_that_floats_do_not_tell_apart():
    assert fastrv.Integers(2**62, 2**62 + 10).var() == 99 / 12


def test_a_density_is_for_continuous_distributions_and_a_pmf_for_discrete_ones():
    with pytest.raises(NotImplementedError, match="Poisson is discrete, so it has a pmf"):
        fastrv.Poisson(3).logpdf(1)
    with pytest.raises(NotImplementedError, match="Normal is not discrete"):
        fastrv.Normal().pmf(1)
    with pytest.raises(NotImplementedError, match="no known density"):
        fastrv.Normal(2, 0).pdf(2)
    assert fastrv.Normal(2, 0).pmf([2, 3]).tolist() == [1, 0]
    assert fastrv.Poisson(3).pmf([-1, 0.5, inf]).tolist() == [0, 0, 0]


def test_moments_of_a_component_that_has_nearly_all_the_weight():
    variance = 1e15 / ((1e15 + 1) ** 2 * (1e15 + 2))
    np.testing.assert_allclose(fastrv.Dirichlet([1e15, 1]).var(), variance, rtol=1e-12)
    variances = fastrv.MultivariateHypergeometric([10**9 - 2, 1], 1).var()
    np.testing.assert_allclose(variances, (10**9 - 2) / (10**9 - 1) ** 2, rtol=1e-12)
