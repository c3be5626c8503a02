"""Extreme parameters and extreme uniforms. The right values come from closed forms."""

import numpy as np
import pytest
from cases import CASES
from fit import assert_fits, assert_mean
from scipy import special, stats

import fastrv

N = 200_000
LARGEST = 2**63 - 1
TOP = 1 - 2**-53


@pytest.fixture(params=["scalars", "arrays"])
def draw(request):
    def run(sampler, *parameters, size=N, **options):
        given = [np.full(size, each) for each in parameters] if request.param == "arrays" else parameters
        return getattr(fastrv.default_rng(11), sampler)(*given, size=size, **options)

    return run


def test_tiny_shapes(draw):
    assert_mean(draw("beta", 0.002, 0.002), 0.5)
    assert_mean(draw("beta", 1e-49, 1e-40), 1e-9, 1e-9)
    assert_mean(draw("beta", 5e-324, 1.5e-323), 0.25)
    assert_mean(draw("standard_gamma", 1e-3) == 0, 0.4749)
    assert_mean(draw("f", 1e-5, 1e-5) > 1, 0.5)
    assert_mean(draw("standard_t", 1e-5) > 0, 0.5)
    assert_mean(abs(draw("standard_t", 0.004)) < 1e100, 1 - 2 * stats.t.sf(1e100, 0.004))
    assert not draw("standard_gamma", 0.0).any()


@pytest.mark.parametrize("alpha", [1e-4, 1e-320, 1e308])
def test_dirichlet_at_extreme_shapes(alpha):
    x = fastrv.default_rng(11).dirichlet([alpha] * 4, N)
    np.testing.assert_allclose(x.sum(axis=1), 1, rtol=1e-15)
    assert_mean(x[:, 0], 0.25, 3 / 16)


def test_no_overflow_inside_a_formula(draw):
    assert np.all(draw("beta", 1e308, 1e308) == 0.5)
    np.testing.assert_allclose(draw("f", 1e308, 1e308), 1)
    np.testing.assert_allclose(draw("noncentral_chisquare", 0.5, 1e308), 1e308)
    assert_fits(draw("standard_t", 1e308), stats.norm())
    assert_fits(draw("triangular", -1.5e308, 0.0, 1.5e308) / 1.5e308, stats.triang(0.5, -1, 2))
    assert_fits(draw("wald", 1e300, 1e-100) * 1e100, stats.levy())
    for unit in 1e-200, 1e200:
        assert_fits(draw("rice", 2 * unit, unit) / unit, stats.rice(2))


def test_no_cancellation_at_huge_parameters(draw):
    for lam in 10**16, 9 * 10**18:
        k = draw("poisson", float(lam))
        assert_fits((k - lam) / lam**0.5, stats.norm())
        assert_mean(k & 1, 0.5)
    k = draw("binomial", 2**62, 0.75)
    assert_fits((k - 3 * 2**60) / (3 * 2**58) ** 0.5, stats.norm())
    assert_mean(k & 1, 0.5)
    assert_fits(draw("binomial", 64279706454719456, 6.27043e-17), stats.poisson(4.030614))
    assert_fits(10**16 - draw("binomial", 10**16, 1 - 2**-48), stats.poisson(10**16 * 2**-48))
    for kappa in 1e15, 1e300:
        assert_fits(draw("vonmises", 0.0, kappa) * kappa**0.5, stats.norm())
    assert_fits((draw("standard_gamma", 1e20) - 1e20) / 1e10, stats.norm())
    assert_fits(draw("pareto", 1e20) * 1e20, stats.expon())
    assert_mean(draw("negative_binomial", 1e17, 0.5) & 1, 0.5)


def test_loops_end(draw):
    assert_fits(draw("poisson", 1000.0, size=20_000, method="product"), stats.poisson(1000))
    assert_fits(draw("poisson", 1000.0, size=20_000, method="inverse"), stats.poisson(1000))
    assert_fits(draw("erlang", 2000, size=20_000, method="product"), stats.gamma(2000))
    assert np.all(draw("zipf", 1e4) == 1)
    assert_mean(draw("zipf", 1 + 2**-52) == 1, 1 / (63 * np.log(2) + np.euler_gamma))


def test_beyond_int64(draw):
    k = draw("geometric", 1e-17)
    assert_fits(k * 1e-17, stats.expon())
    assert_mean(k & 1, 0.5)
    k = draw("geometric", 1e-20)
    assert k.min() >= 1
    assert_mean(k == LARGEST, np.exp(-LARGEST * 1e-20))
    assert np.all(draw("geometric", 5e-324) == LARGEST)
    k = draw("zipf", 1.01)
    assert_mean(k[k > 2**55] & 1, 0.5)
    with pytest.raises(ValueError, match="lam must be"):
        draw("poisson", 1e306)


@pytest.mark.parametrize("method", fastrv.methods("binomial"))
def test_binomial_at_the_ends_of_its_range(draw, method):
    for n, p, expected in (0, 0.3, 0), (70, 0.0, 0), (70, 1.0, 70), (70, 5e-324, 0), (70, TOP, 70):
        assert np.all(draw("binomial", n, p, size=300, method=method) == expected)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_extreme_uniforms(case):
    low, high = case.law.support() if hasattr(case.law, "support") else (-np.inf, np.inf)
    filler = np.random.default_rng(0).random(3000)
    for start in [0], [TOP], [0] * 4, [TOP] * 4, [0, TOP] * 2, [TOP, 0] * 2, [0.5] * 4:
        for form in case.forms():
            x = case.draw(fastrv.Generator(fastrv.Replay([*start, *filler])), 4, form)
            assert np.all((low <= x) & (x <= high))
            assert form == "float32" or np.isfinite(x).all()


def test_no_rounding_onto_an_open_end(draw):
    assert fastrv.Generator(fastrv.Replay([TOP])).random(dtype=np.float32) < 1
    x = draw("random", dtype=np.float32)
    assert x.max() < 1
    assert_mean((x * 2**24).astype(int) & 1, 0.5)
    assert draw("uniform", 1.0, 1 + 2**-50).max() < 1 + 2**-50
    assert set(draw("uniform", 1 + 2**-30, 1 + 2**-22, dtype=np.float32).tolist()) == {1 + 2**-23}
    assert fastrv.Generator(fastrv.Replay([TOP])).uniform(1, 2) < 2


@pytest.mark.parametrize("method", fastrv.methods("integers"))
def test_integers_are_unbiased(draw, method):
    assert_mean(draw("integers", 0, 100, dtype=np.uint8, method=method) < 56, 0.56)
    assert_mean(draw("integers", 0, 2**62, method=method) & 1, 0.5)
    assert_mean(draw("integers", 0, 3 * 2**30, method=method) % 3 == 0, 1 / 3)
    assert_mean(draw("integers", 0, 3 * 2**62, dtype=np.uint64, method=method) % 3 == 0, 1 / 3)
    assert_mean(draw("integers", 0, 2, dtype=bool, method=method), 0.5)


@pytest.mark.sweep(2)
@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"])
def test_integers_reach_both_ends_of_each_dtype(draw, dtype):
    low, high = int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)
    assert set(draw("integers", high - 1, high, dtype=dtype, endpoint=True).tolist()) == {high - 1, high}
    assert set(draw("integers", low, low + 2, dtype=dtype).tolist()) == {low, low + 1}
    whole = draw("integers", low, high + 1, dtype=dtype, size=5000)
    assert whole.dtype == dtype
    assert_mean(whole > (low + high) // 2, 0.5)
    with pytest.raises(ValueError, match="high must be"):
        draw("integers", low, high + 1, dtype=dtype, endpoint=True, size=2)


def test_far_truncation(draw):
    assert_mean(draw("truncated_normal", 10.0, 11.0), 10.098068)
    assert_mean(draw("truncated_normal", 38.0, np.inf), 38.026279)
    x = draw("truncated_normal", 5.5, 1e6, dtype=np.float32)
    assert_mean(x, 5.671410)
    assert draw("truncated_normal", 0.7, 0.70001, dtype=np.float32).astype(float).min() >= 0.7
    assert_fits(draw("truncated_normal", 0.0, np.inf, -1e200) * 1e200, stats.expon())
    assert_fits(draw("truncated_normal", -1e-200, 1e-200) * 1e200, stats.uniform(-1, 2))
    assert np.all(draw("truncated_normal", 3.0, 3.0) == 3)


@pytest.mark.exhaustive
def test_float32_keeps_the_far_tails():
    """With 24-bit uniforms, no exponential would pass 16.7 and no normal 5.8."""
    rng, buffer = fastrv.default_rng(11), np.empty(10**7, np.float32)
    beyond = sum(
        np.count_nonzero(rng.standard_exponential(dtype=np.float32, out=buffer) > 17) for _ in range(100)
    )
    assert stats.poisson.ppf(1e-6, 1e9 * np.exp(-17)) <= beyond <= stats.poisson.isf(1e-6, 1e9 * np.exp(-17))
    beyond = sum(
        np.count_nonzero(abs(rng.standard_normal(dtype=np.float32, out=buffer)) > 5.8) for _ in range(300)
    )
    assert 2 <= beyond <= stats.poisson.isf(1e-6, 6e9 * special.ndtr(-5.8))


@pytest.mark.parametrize("arrays", [False, True])
def test_inversion_keeps_the_far_tails_of_counts(arrays):
    small = np.geomspace(2e-16, 1e-3, 40)
    u = np.concatenate([small, 1 - small])
    for sampler, parameters, law in [
        ("poisson", (3.0,), stats.poisson(3)),
        ("poisson", (500.0,), stats.poisson(500)),
        ("binomial", (400, 0.8), stats.binom(400, 0.8)),
    ]:
        given = [np.full(u.size, each) for each in parameters] if arrays else parameters
        k = getattr(fastrv.Generator(fastrv.Replay(u)), sampler)(*given, size=u.size, method="inverse")
        assert np.all(np.where(u < 0.5, law.cdf(k - 1) <= u, law.sf(k - 1) >= 1 - u))
        assert np.all(np.where(u < 0.5, u < law.cdf(k), law.sf(k) < 1 - u))


@pytest.mark.parametrize(
    ("family", "parameters", "limit"),
    [
        (fastrv.StandardT, (np.inf,), stats.norm()),
        (fastrv.F, (4, np.inf), stats.chi2(4, scale=1 / 4)),
        (fastrv.F, (0.5, np.inf), stats.chi2(0.5, scale=2)),
        (fastrv.F, (np.inf, 6), stats.invgamma(3, scale=3)),
        (fastrv.NoncentralF, (4, np.inf, 3), stats.ncx2(4, 3, scale=1 / 4)),
        (fastrv.NoncentralF, (np.inf, 6, 3), stats.invgamma(3, scale=3)),
    ],
)
def test_infinite_degrees_of_freedom_give_the_limit(draw, family, parameters, limit):
    assert_fits(draw(family._sampler, *parameters), limit)
    dist = family(*parameters)
    assert np.allclose(
        [dist.cdf(1.5), dist.ppf(0.3), dist.var()], [limit.cdf(1.5), limit.ppf(0.3), limit.var()]
    )


def test_f_with_both_degrees_infinite_is_1(draw):
    assert set(draw("f", np.inf, np.inf)) == {fastrv.F(np.inf, np.inf).mean()} == {1}


@pytest.mark.parametrize(
    ("sampler", "parameters", "name"),
    [
        ("beta", (np.inf, 3), "a"),
        ("rice", (np.inf, 1), "nu"),
        ("rice", (1, [1, np.inf]), "sigma"),
        ("triangular", (-np.inf, 0, 1), "left"),
        ("triangular", (0, 1, np.inf), "right"),
        ("vonmises", (np.inf, 1), "mu"),
        ("wald", (np.inf, np.inf), "scale"),
        ("normal", (-np.inf, [1, np.inf]), "scale"),
        ("lognormal", (np.inf, np.inf), "sigma"),
        *((name, (np.inf, np.inf), "scale") for name in ("laplace", "logistic", "gumbel")),
        ("dirichlet", ([np.inf, 1],), "alpha"),
    ],
)
def test_an_infinite_parameter_that_would_give_nan_is_refused(sampler, parameters, name):
    rng = fastrv.default_rng(1)
    for _ in range(3):
        with pytest.raises(ValueError, match=f"{name} must be finite.*, got -?inf"):
            getattr(rng, sampler)(*parameters)


@pytest.mark.parametrize("name", ["Normal", "Laplace", "Logistic", "Gumbel", "LogNormal"])
def test_the_law_of_an_infinite_scale(name):
    family = getattr(fastrv, name)
    level = np.exp(-1) if name == "Gumbel" else 0.5
    usual = family(0, 1)
    both = family(0, [1, np.inf])
    assert both.cdf(1.5) == pytest.approx([usual.cdf(1.5), level])
    assert both.var() == pytest.approx([usual.var(), np.inf])
    assert both.ppf(0.5)[1] == {"Gumbel": np.inf, "LogNormal": 1}.get(name, 0)
    assert family(0, np.inf).pdf(1) == 0
    mixture = fastrv.Mixture([usual, family(0, np.inf)], [1, 1])
    assert mixture.cdf(1) == pytest.approx((usual.cdf(1) + level) / 2)


@pytest.mark.parametrize(
    ("make", "limit", "value", "variance"),
    [
        (fastrv.Gamma, np.inf, np.inf, np.inf),
        (fastrv.ChiSquare, np.inf, np.inf, np.inf),
        (fastrv.Exponential, np.inf, np.inf, np.inf),
        (lambda loc: fastrv.Normal(loc, 2), -np.inf, -np.inf, 4),
        (lambda scale: fastrv.Normal(1, scale), 0, 1, 0),
        (lambda b: fastrv.Beta(2, b), np.inf, 0, 0),
        (fastrv.Weibull, np.inf, 1, 0),
        (fastrv.Zipf, np.inf, 1, 0),
    ],
)
def test_the_law_of_a_limit_that_is_a_point_mass(make, limit, value, variance):
    both = make([4, limit])
    for name, points, wanted in [
        ("mean", (), value),
        ("var", (), variance),
        ("cdf", (1.5,), float(value <= 1.5)),
        ("sf", (0.5,), float(value > 0.5)),
        ("ppf", (0.3,), value),
    ]:
        assert getattr(make(limit), name)(*points) == wanted
        assert getattr(both, name)(*points) == pytest.approx([getattr(make(4), name)(*points), wanted])
