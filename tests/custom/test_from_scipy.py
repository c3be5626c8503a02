"""Every kind of distribution object that SciPy has."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from fit import assert_fits, assert_mean
from numpy.testing import assert_allclose, assert_array_equal
from references import Zipf
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

import fastrv
from fastrv import from_scipy
from fastrv._custom.scipy_objects.built_in_families import _BOUNDED, _STANDARD

EXAMPLES = {name: shapes for name, shapes in [*distcont, *distdiscrete] if isinstance(name, str)}
X = np.random.default_rng(0).lognormal(size=20_000)
newer = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy lacks the newer objects")


def moved(name):
    return {"loc": 3} if isinstance(getattr(stats, name), stats.rv_discrete) else {"loc": 3.0, "scale": 0.5}


@pytest.mark.sweep(3)
@pytest.mark.parametrize("name", [*_STANDARD, *_BOUNDED])
def test_own_families(name):
    family, shapes, where = getattr(stats, name), EXAMPLES[name], moved(name)
    dist = from_scipy(family(*shapes, **where))
    assert dist._part is not None
    assert_fits(dist.sample(200_000, rng=1), family(*shapes, **where))
    stacked = from_scipy(family(*(np.full(2, shape) for shape in shapes), **where | {"loc": [3, 5]}))
    assert_fits(stacked.sample((100_000, 2), rng=1)[:, 1], family(*shapes, **where | {"loc": 5}))


@pytest.mark.parametrize(
    "name", ["vonmises", "vonmises_line", "fisk", "gamma", "truncnorm", "skellam", "poisson"]
)
def test_arguments_by_position_and_by_keyword(name):
    family, shapes, where = getattr(stats, name), EXAMPLES[name], moved(name)
    named = dict(zip(family.shapes.split(", "), shapes, strict=True))
    forms = family(*shapes, *where.values()), family(*shapes, **where), family(**named, **where)
    first, *others = (from_scipy(frozen).sample(10_000, rng=1) for frozen in forms)
    assert all(np.array_equal(first, other) for other in others)
    if name == "vonmises":  # Its values are wrapped onto [-pi, pi].
        first = first % (2 * np.pi)
    assert_mean(first, 3 if "vonmises" in name else forms[0].mean())


def test_von_mises_has_its_scale():
    dist = from_scipy(stats.vonmises(2, 0, 0.5))
    assert (dist.sample(10**6, rng=1).std(), dist.var() ** 0.5) == pytest.approx((0.437, 0.437), abs=0.002)


def test_a_heavy_zipf():
    dist = from_scipy(stats.zipf(1.5))
    assert_fits(dist.sample(10**6, rng=1), Zipf(1.5))
    assert dist.cdf(1e15) == pytest.approx(1, abs=1e-7)


def test_counts_with_any_location():
    assert_array_equal(
        from_scipy(stats.poisson(3, 0.5)).sample(99, rng=1), fastrv.Poisson(3).sample(99, rng=1) + 0.5
    )


def test_a_subclass_is_not_taken_for_its_namesake():
    class Square(stats.rv_continuous):
        def _pdf(self, x):
            return 3 * x * x

    assert_fits(from_scipy(Square(a=0, b=1, name="norm")).sample(10**5, rng=1), stats.powerlaw(3))


def older(variable):
    return SimpleNamespace(cdf=variable.cdf, ppf=variable.icdf, isf=variable.iccdf)


@pytest.mark.sweep(2)
@newer
@pytest.mark.parametrize(
    "make",
    [
        lambda: stats.Normal(),
        lambda: stats.Normal(mu=1, sigma=2),
        lambda: stats.Uniform(a=1, b=4),
        lambda: stats.Binomial(n=20, p=0.3),
        lambda: 2 * stats.Logistic() - 1,
        lambda: stats.make_distribution(stats.gamma)(a=2.5),
        lambda: stats.make_distribution(stats.fisk)(c=4),
        lambda: stats.make_distribution(stats.dlaplace)(a=0.7),
        lambda: 1 - 2 * stats.make_distribution(stats.gamma)(a=2.5),
        lambda: stats.truncate(stats.Normal(mu=1, sigma=2), 20, 23),
        lambda: stats.truncate(stats.make_distribution(stats.gamma)(a=2.5), ub=3),
        lambda: stats.Mixture([stats.Normal(mu=-3, sigma=1), stats.Uniform(a=0, b=1)], weights=[0.3, 0.7]),
        lambda: stats.exp(stats.Normal()),
        lambda: stats.abs(stats.Normal(mu=1, sigma=1)),
        lambda: stats.order_statistic(stats.Normal(), r=2, n=5),
    ],
)
def test_newer_objects(make):
    dist = pickle.loads(pickle.dumps(from_scipy(variable := make())))
    x = dist.sample(100_000, rng=1)
    assert_fits(x, older(variable))
    assert dist.cdf(x[0]) == pytest.approx(variable.cdf(x[0]))
    assert_array_equal(fastrv.Shifted(variable, 0).sample(9, rng=1), x[:9])
    assert fastrv.analysis.check(x[:2000], variable).p_value > 1e-6


@newer
def test_newer_objects_with_arrays_or_bad_parameters():
    x = from_scipy(stats.truncate(stats.Normal(mu=[0, 10], sigma=1), lb=[5, 9])).sample((10**5, 2), rng=1)
    assert_fits(x[:, 1], stats.truncnorm(-1, np.inf, 10))
    with pytest.raises(ValueError, match="does not allow"):
        from_scipy(stats.Normal(mu=0, sigma=-1))
    with pytest.raises(TypeError, match="with its parameters"):
        from_scipy(stats.Normal)


@pytest.mark.parametrize("density", [False, True])
def test_histograms(density):
    counts, edges = np.histogram(X, np.geomspace(X.min(), X.max(), 1001) if density else 1000)
    theirs = stats.rv_histogram((counts, edges), density=density)
    x = from_scipy(theirs).sample(10**6, rng=1)
    assert_fits(x, theirs)
    assert not np.histogram(x, edges)[0][counts == 0].any()
    assert (from_scipy(theirs).mean(), from_scipy(theirs).var()) == pytest.approx(
        (theirs.mean(), theirs.var())
    )
    assert_allclose(from_scipy(theirs(1, 2)).sample(99, rng=1), 1 + 2 * x[:99])
    tail = fastrv.Truncated(theirs, low=10.0)
    assert tail.sample(999, rng=1).min() >= 10
    assert tail.cdf(15.0) == pytest.approx(1 - theirs.sf(15) / theirs.sf(10))


def test_a_kernel_density_estimate():
    estimate = stats.gaussian_kde(X[:300], weights=X[300:600])
    dist = pickle.loads(pickle.dumps(from_scipy(estimate)))
    points = np.linspace(-1, 9, 21)
    expected = np.array([estimate.integrate_box_1d(-np.inf, point) for point in points])
    assert_allclose(dist.cdf(points), expected)
    x = dist.sample(10**6, rng=1)
    assert abs((x[:, None] <= points).mean(axis=0) - expected).max() < 0.0025
    assert_mean(x, dist.mean(), dist.var())
    positive = fastrv.Truncated(estimate, low=0)
    assert positive.cdf(points[6]) == pytest.approx((expected[6] - expected[2]) / (1 - expected[2]))


def test_a_kernel_density_estimate_of_vectors():
    estimate = stats.gaussian_kde([X[:50], X[:50] + X[50:100]], weights=X[100:150])
    dist = pickle.loads(pickle.dumps(from_scipy(estimate)))
    x = dist.sample(10**6, rng=1)
    spread = np.cov(estimate.dataset, aweights=estimate.weights, ddof=0) + estimate.covariance
    assert_allclose(np.cov(x.T), spread, rtol=0.02)
    assert_allclose(dist.var(), spread.diagonal())
    assert_mean(x[:, 1], dist.mean()[1])
    assert_mean((x < [1, 2]).all(axis=1), estimate.integrate_box([-99, -99], [1, 2]))
    rng = fastrv.default_rng(1)
    assert_array_equal([dist.sample(rng=rng), *dist.sample(4, rng=rng)], x[:5])


@pytest.mark.parametrize(
    "frozen",
    [
        stats.multivariate_normal([1, 2], [[2, 1], [1, 3]]),
        stats.dirichlet([1, 2, 3]),
        stats.multinomial(9, [0.2, 0.8]),
        stats.multivariate_hypergeom([4, 5, 6], 7),
    ],
)
def test_multivariate_families(frozen):
    mean = frozen.mean() if callable(frozen.mean) else frozen.mean
    assert_mean(from_scipy(frozen).sample(10**5, rng=1)[:, 1], mean[1])


@pytest.mark.parametrize("step", [1e-15, 1e-9, -1e-9, 5e-8, -5e-8, 1e-6, -1e-5, 2e-4])
@pytest.mark.parametrize("scale", [1, 3])
def test_the_form_s0_is_continuous_in_alpha(step, scale):
    (frozen := stats.levy_stable(1 + step, 0.7, 0, scale)).dist.parameterization = "S0"
    dist, levels = from_scipy(frozen), [0.1, 0.5, 0.9]
    expected = scale * stats.levy_stable(1, 0.7).ppf(levels)
    assert_allclose(dist.cdf(expected), levels, atol=1e-3)
    assert_allclose((dist.sample((10**6, 1), rng=1) < expected).mean(axis=0), levels, atol=3e-3)


def test_a_distribution_that_is_not_supported_is_named():
    with pytest.raises(TypeError, match="SciPy's invwishart is not supported"):
        from_scipy(stats.invwishart(5, np.eye(2)))


class BranchingCdf(stats.rv_continuous):
    def _cdf(self, x):
        return x * x if x < 1 else 1.0


class BranchingDensity(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x if x < 1 else 2.0

    def _cdf(self, x):
        return x * x


class BranchingQuantiles(BranchingCdf):
    def _ppf(self, q):
        return q**0.5 if q < 1 else 1.0


@pytest.mark.parametrize("kind", [BranchingCdf, BranchingDensity, BranchingQuantiles])
def test_a_subclass_that_is_written_for_scalars_takes_arrays(kind):
    dist = from_scipy(kind(a=0, b=1)(loc=1, scale=2))
    z = np.array([0.2, 0.5])
    x = 1 + 2 * z
    assert_allclose([dist.cdf(x), dist.sf(x), dist.pdf(x), dist.ppf(z * z)], [z * z, 1 - z * z, z, x], 1e-8)
    assert_allclose([dist.mean(), dist.var()], [7 / 3, 2 / 9], 1e-7)
    assert_allclose(fastrv.Truncated(dist, high=2).cdf(x), [0.16, 1], 1e-8)
    assert_allclose(fastrv.Mixture([dist, fastrv.Uniform(1, 3)], [1, 1]).cdf(x), (z * z + z) / 2, 1e-8)
    assert dist.pdf(3 - 1e-6) == pytest.approx(1, abs=1e-5)


def test_a_discrete_subclass_that_is_written_for_scalars_takes_arrays():
    class Die(stats.rv_discrete):
        def _pmf(self, k):
            return 0.5 if k == 1 else 0.25

    dist = from_scipy(Die(a=0, b=2))
    assert_allclose([dist.pmf([0, 1]), dist.cdf([0, 1.5])], [[0.25, 0.5], [0.25, 0.75]])
