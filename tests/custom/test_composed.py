"""Inversion, rejection, sums, mixtures and truncation, alone and nested."""

import math
import pickle

import numba
import numpy as np
import pytest
from fit import assert_fits, assert_mean
from numpy.testing import assert_allclose, assert_array_equal
from references import Law, Table
from scipy import special, stats

import fastrv
from fastrv import (
    Convolution,
    Discrete,
    Exponential,
    Gamma,
    HyperExponential,
    Inverse,
    Mixture,
    Normal,
    NumericalInverse,
    Poisson,
    Rejection,
    Replay,
    Shifted,
    Truncated,
    Uniform,
)

N, INF, K = 300_000, np.inf, np.arange(4000)


class ByCdf(Law):
    def __init__(self, cdf, low, high):
        self.cdf, self.x = cdf, np.linspace(low, high, 5000)

    def ppf(self, q):
        return np.interp(q, self.cdf(self.x), self.x)


def between(cdf, low, high):
    return ByCdf(lambda x: (cdf(np.clip(x, low, high)) - cdf(low)) / (cdf(high) - cdf(low)), low, high)


def bowl(z):
    return 12 * (z - 0.5) ** 2


def service_cdf(x):
    return 0.7 * stats.expon.cdf(x, scale=1.5) + 0.3 * stats.gamma.cdf(x, 2, scale=4)


def service():
    return Mixture([Exponential(1.5), Gamma(2, 4)], weights=[0.7, 0.3])


def twice(part):
    return Convolution([part, part])


BOWL = ByCdf(lambda x: 4 * (np.clip(x, 0, 1) - 0.5) ** 3 + 0.5, 0, 1)
BUILT = {
    "inverse": (lambda: Inverse(lambda u: -np.log1p(-u)), stats.expon()),
    "rejection": (lambda: Rejection(bowl, Uniform(), 3), BOWL),
    "rejection of counts": (
        lambda: Rejection(lambda k: stats.poisson.pmf(k, 2), fastrv.Geometric(0.3, count="failures"), 2),
        stats.poisson(2),
    ),
    "numerical": (lambda: NumericalInverse(bowl, domain=(0, 1)), BOWL),
    "scipy": (lambda: fastrv.from_scipy(stats.fisk(7)), stats.fisk(7)),
    "sum of n": (lambda: Convolution(Exponential(2), 5), stats.gamma(5, scale=2)),
    "one object twice": (lambda: twice(Normal(1, 2)), stats.norm(2, 8**0.5)),
    "sum of sums": (lambda: Convolution(Convolution(Normal(method="polar"), 2), 3), stats.norm(0, 6**0.5)),
    "sum of counts": (
        lambda: Convolution([Poisson(3), Poisson(4000), Discrete([1], [-2])]),
        stats.poisson(4003, -2),
    ),
    "dice": (
        lambda: Convolution(Discrete(np.ones(6), range(1, 7)), 2),
        Table(range(2, 13), 6 - abs(np.arange(-5, 6))),
    ),
    "mixture": (service, ByCdf(service_cdf, 0, 80)),
    "alike mixture": (
        lambda: Mixture([Normal(-3, 1), Normal(1, 0.5), Normal(9, 9)], [1, 3, 0]),
        ByCdf(lambda x: 0.25 * special.ndtr(x + 3) + 0.75 * special.ndtr(2 * x - 2), -9, 5),
    ),
    "hyper-exponential": (
        lambda: HyperExponential([1, 1], [1, 5]),
        ByCdf(lambda x: 1 - (np.exp(-x) + np.exp(-x / 5)) / 2, 0, 80),
    ),
    "zero-inflated": (
        lambda: Mixture([Discrete([1]), Poisson(9)], [1, 3]),
        Table(K, (K == 0) + 3 * stats.poisson.pmf(K, 9)),
    ),
    "shifted": (lambda: Shifted(Gamma(2), -1.5), stats.gamma(2, -1.5)),
    "shifted counts": (lambda: Shifted(Poisson(3), 10), stats.poisson(3, 10)),
    "truncated": (lambda: Truncated(Normal(1, 2), 0, 3), stats.truncnorm(-0.5, 1, 1, 2)),
    "far right": (lambda: Truncated(Normal(), 100), stats.truncnorm(100, INF)),
    "far left": (lambda: Truncated(Normal(), -41, -40), stats.truncnorm(-41, -40)),
    "far exponential": (lambda: Truncated(Exponential(2), 5000), stats.expon(5000, 2)),
    "truncated at a pole": (lambda: Truncated(Gamma(0.5), high=1), between(stats.gamma(0.5).cdf, 0, 1)),
    "a noisy density": (
        lambda: Truncated(Gamma(1e7), 1.0004e7),
        between(stats.gamma(1e7).cdf, 1.0004e7, 1.003e7),
    ),
    "a heavy tail of counts": (lambda: Truncated(fastrv.Zipf(1.5), 10, 3999), Table(K[10:], K[10:] ** -1.5)),
    "truncated mixture": (lambda: Truncated(service(), high=30), between(service_cdf, 0, 30)),
    "truncated counts": (lambda: Truncated(Poisson(5), 1.5, 8), Table(K[2:9], stats.poisson.pmf(K[2:9], 5))),
    "far counts": (
        lambda: Truncated(Poisson(5), 400),
        Table(K[400:], np.exp(stats.poisson.logpmf(K[400:], 5) + 1300)),
    ),
    "truncated table": (lambda: Truncated(Discrete([1, 2, 3, 4]), 1, 2), Table([1, 2], [2, 3])),
    "truncated inverse": (lambda: Truncated(Inverse(special.ndtri), 1, 2), stats.truncnorm(1, 2)),
    "truncated numerical": (
        lambda: Truncated(NumericalInverse(lambda x: np.exp(-x * x / 2)), 12),
        stats.truncnorm(12, INF),
    ),
    "truncated rejection": (lambda: Truncated(Rejection(bowl, Uniform(), 3), 0.6), between(BOWL.cdf, 0.6, 1)),
    "truncated twice": (
        lambda: Truncated(Truncated(Shifted(Normal(), 5), 4), high=7),
        stats.truncnorm(-1, 2, 5),
    ),
    "nested": (
        lambda: Convolution(
            Mixture([Shifted(Truncated(Exponential(), 3), -3), Inverse(lambda u: -np.log(u))], [1, 1]), 2
        ),
        stats.gamma(2),
    ),
    "no known cdf": (
        lambda: Truncated(Convolution([Uniform(), Uniform()]), 0.5, 1),
        between(lambda x: x * x, 0.5, 1),
    ),
}


@pytest.fixture(params=BUILT, scope="module")
def built(request):
    make, law = BUILT[request.param]
    return make(), law, request.param


def test_fit_on_both_kinds_of_engine(built):
    dist, law, _ = built
    assert_fits(dist.sample(N, rng=1), law)
    assert_fits(dist.sample(5000, rng=np.random.PCG64(1)), law)
    if dist.sample(1).dtype == float:
        assert_fits(dist.sample(N, rng=2, dtype=np.float32), law)


def test_stream_promise_and_pickle(built):
    dist = built[0]
    whole, rng = dist.sample(600_000, rng=fastrv.default_rng(1, threads=3)), fastrv.default_rng(1, threads=1)
    parts = [[dist.sample(rng=rng) for _ in range(7)], dist.sample(93, rng=rng), dist.sample(70_000, rng=rng)]
    assert_array_equal(np.concatenate(parts), whole[:70_100])
    assert_array_equal(
        pickle.loads(pickle.dumps(dist)).sample(99, rng=rng.advance(500_000)), whole[570_100:][:99]
    )


def test_cdf_ppf_and_moments(built):
    dist, law, name = built
    x = law.ppf(np.array([0.05, 0.4, 0.95]))
    if name in ("no known cdf", "nested"):
        with pytest.raises(NotImplementedError, match="no known cdf"):
            dist.cdf(x)
    else:
        assert_allclose(dist.cdf(x), law.cdf(x), atol=1e-9)
        assert_allclose(dist.ppf(law.cdf(x) - 2e-9), x, atol=1e-5)
    if name != "no known cdf":
        sample = dist.sample(N, rng=3)
        assert_mean(sample, dist.mean())
        assert_mean((sample - dist.mean()) ** 2, dist.var())


def scalar_only(u):
    return math.sqrt(u) if u > 0.25 else 2 * u


@pytest.mark.parametrize(
    "function",
    [
        lambda u: np.where(u > 0.25, np.sqrt(u), 2 * u),
        scalar_only,
        numba.njit(scalar_only),
        numba.njit(lambda u: np.sqrt(u) * (u[:] > 0.25) + 2 * u * (u <= 0.25)),
        lambda u: np.max([np.sqrt(u) * (u > 0.25), 2 * u * (u <= 0.25)]),
    ],
    ids=["arrays", "scalars", "njit scalars", "njit arrays", "reduces an array"],
)
def test_any_style_of_function(function):
    u = np.random.default_rng(0).random(500)
    assert_allclose(Inverse(function).sample(500, rng=Replay(u)), list(map(scalar_only, u)))


def test_functions_get_batches_and_no_end_of_the_unit_interval():
    sizes = []
    Inverse(lambda u: (sizes.append(np.size(u)), u)[1]).sample(N, rng=1)
    assert len(sizes) < 30
    assert np.isfinite(Inverse(special.ndtri).sample(2, rng=Replay([0, 1 - 2**-53]))).all()


def test_rejection_worked_example():
    dist, engine = Rejection(bowl, Uniform(), 3), fastrv.LCG.named("nag")
    assert dist.acceptance_rate == pytest.approx(1 / 3, abs=0.003)
    u = iter(fastrv.Generator(fastrv.LCG.named("nag")).random(30_000))
    accepted = [(2 * k + 2, y) for k, (y, v) in enumerate(zip(u, u, strict=True)) if 3 * v <= bowl(y)][:3000]
    assert dist.sample(3000, rng=engine).tolist() == [y for _, y in accepted]
    assert engine.position == accepted[-1][0]


def test_sequential_order():
    assert_allclose(
        Mixture([Uniform(), Uniform(10, 20)], [1, 3]).sample(2, rng=Replay([0.2, 0.5, 0.3, 0.5])), [0.5, 15]
    )
    u = np.array([0.01, 0.5, 0.99])
    found = Truncated(Normal(), 8, 9).sample(3, rng=Replay(u))
    assert_allclose(
        found, stats.norm.isf(stats.norm.sf(8) - u * (stats.norm.sf(8) - stats.norm.sf(9))), rtol=1e-9
    )


def test_mixture_labels_do_not_depend_on_position():
    labels = (
        Mixture([Discrete([1], [0]), Uniform(1, 1.5), Normal(2.2, 1e-9)], [1, 1, 1])
        .sample((20_000, 100), rng=1)
        .astype(int)
    )
    assert_mean(((labels == 0).sum(axis=1) - 100 / 3) ** 2, 22.22)
    assert stats.chi2_contingency([(labels == k).sum(axis=0) for k in range(3)]).pvalue > 1e-6


def test_hyper_exponential_varies_more_than_its_mean():
    dist = HyperExponential([0.9, 0.1], [1, 10])
    assert (dist.mean(), dist.var()) == pytest.approx((1.9, 21.8 - 1.9**2))


def test_array_parameters_broadcast():
    dist = Shifted(Mixture([Normal([0, 10], 0.1), Uniform([[0], [0]], 1e-3)], [1, 1]), [[0], [100]])
    assert_allclose(dist.sample((N, 2, 2), rng=1).mean(axis=0), dist.mean(), atol=0.05)


def test_both_ends_are_included():
    assert set(Truncated(Shifted(Poisson(2), 0.1), 1.1, 3.1).sample(999, rng=1).tolist()) == {1.1, 2.1, 3.1}
    assert set(Truncated(Poisson(2), 3, 3).sample(9).tolist()) == {3}
    atom = Truncated(Mixture([Discrete([1]), Normal()], [1, 1]), 0).sample(N, rng=1)
    assert_mean(atom == 0, 2 / 3)
    assert Truncated(Normal(), 0.7, 0.70001).sample(N, rng=1, dtype=np.float32).astype(float).min() >= 0.7


@pytest.mark.exhaustive
def test_truncating_what_is_too_rough_to_tabulate():
    assert_fits((Truncated(Poisson(1e12), 1e12).sample(N, rng=1) - 10**12) / 1e6, stats.halfnorm())
    x = Truncated(Mixture([Poisson(2), Poisson(1e6)], [1, 1]), 1).sample(N, rng=1)
    assert_mean(x > 100, 1 / (2 - np.exp(-2)))
    assert Truncated(fastrv.Zipf(1.5), 10).cdf(10) == pytest.approx(10**-1.5 / special.zeta(1.5, 10))


def test_only_the_final_result_is_rounded():
    narrow = Uniform(1, 1 + 1e-9)
    for dist in (
        Shifted(narrow, -1),
        Convolution([narrow, Discrete([1], [-1])]),
        Shifted(Truncated(Normal(), 1, 1 + 1e-9), -1),
    ):
        assert_fits(dist.sample(10_000, rng=1, dtype=np.float32), stats.uniform(0, 1e-9))
    assert Shifted(Discrete([1], np.array([2**64 - 1], np.uint64)), 1).sample() == 2.0**64


def test_a_sum_of_integers_does_not_wrap():
    with pytest.raises(OverflowError, match="does not fit in int64"):
        Convolution(Discrete([1], [2**62]), 3).sample()


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Rejection(bowl, Uniform(), 2), ValueError, r"bound must be at least 2\.99.*pdf\(0\.\d+\)"),
        (lambda: Rejection(bowl, Uniform(), 1e9), RuntimeError, "acceptance rate is about 1e-09"),
        (lambda: Rejection(lambda z: 0 * z, Uniform(), 1), RuntimeError, "acceptance rate"),
        (lambda: Rejection(lambda z: z - 0.5, Uniform(), 1), ValueError, "not negative, got -"),
        (lambda: Rejection(lambda z: np.sqrt(z - 0.5), Uniform(), 1), ValueError, "got nan"),
        (lambda: Rejection(bowl, Inverse(np.sqrt), 3), ValueError, "proposal must have a density"),
        (lambda: Rejection(bowl, Uniform(), -1), ValueError, "bound must be > 0"),
        (lambda: Inverse(lambda u: math.log(u - 0.01)), ValueError, "ppf must be a number, got nan at 0.00"),
        (lambda: Inverse(3), TypeError, "must be a function"),
        (lambda: Mixture([Normal()], [1, 2]), ValueError, "one item for each of the 1 components"),
        (lambda: Mixture([Normal(), 3], [1, 2]), TypeError, r"components\[1\] must be a distribution"),
        (lambda: Mixture([Normal(), Normal()], [1, -2]), ValueError, "weights must be"),
        (lambda: HyperExponential([1], [1, 2]), ValueError, "scales must have one item"),
        (lambda: Convolution(Normal(), 0), ValueError, "n must be between 1"),
        (lambda: Convolution(fastrv.Dirichlet([1, 1]), 2), TypeError, "draws vectors"),
        (lambda: Truncated(Exponential(), high=-1), ValueError, "no mass"),
        (lambda: Truncated(Normal(), 1, 1), ValueError, "no mass"),
        (lambda: Truncated(Poisson(3), 1.2, 1.8), ValueError, "no mass"),
        (lambda: Truncated(Discrete([1, 0, 1]), 1, 1), ValueError, "no mass"),
        (lambda: Truncated(Mixture([Uniform(), Uniform(5, 6)], [1, 1]), 2, 4), ValueError, "no mass"),
        (lambda: Truncated(Normal(), 2, 1), ValueError, "low must be <= high"),
    ],
)
def test_refusals(make, error, message):
    rng = fastrv.default_rng(1)
    with pytest.raises(error, match=message):
        make().sample(10_000, rng=rng)
    assert rng.position == 0


def test_a_truncated_mixture_keeps_its_weights_where_a_component_has_no_cdf():
    unknown = fastrv.Convolution([fastrv.Uniform(0, 1), fastrv.Exponential(1)])
    x = fastrv.Truncated(fastrv.Mixture([unknown, fastrv.Discrete([1], [-1.0])], [9, 1]), high=0.5).sample(
        10**7, rng=1
    )
    inside = 9 * (np.exp(-0.5) - 0.5)
    assert_mean(x == -1, 1 / (1 + inside))


def lognormal_moment(k, mu=10, sigma=2, low=1e4):
    return math.exp(k * mu + (k * sigma) ** 2 / 2) * special.ndtr((mu + k * sigma**2 - math.log(low)) / sigma)


@pytest.mark.parametrize(
    ("make", "moment"),
    [
        (lambda: Truncated(fastrv.LogNormal(10, 2), low=1e4), lognormal_moment),
        (lambda: Truncated(fastrv.LogNormal(0, 5), low=1), lambda k: lognormal_moment(k, 0, 5, 1)),
        (lambda: Shifted(Truncated(fastrv.Pareto(3), low=2), 1), lambda k: 3**k / (3 - k)),
        (lambda: Truncated(stats.pareto(2.01), low=3), lambda k: 3**k / (2.01 - k)),
        (lambda: Truncated(stats.pareto(1.5), 1, 1e30), lambda k: (1e30 ** (k - 1.5) - 1) / (k - 1.5)),
        (lambda: Truncated(fastrv.StandardT(3), high=0), lambda k: [1, -2 * 3**0.5 / math.pi, 3][k]),
        (lambda: Truncated(fastrv.Zipf(3.5), low=4), lambda k: special.zeta(3.5 - k, 4)),
        (lambda: NumericalInverse(lambda x: x**-3.2, domain=(1, math.inf)), lambda k: 1 / (2.2 - k)),
    ],
)
def test_moments_that_a_heavy_tail_carries(make, moment):
    dist, mean = make(), moment(1) / moment(0)
    assert_allclose([dist.mean(), dist.var()], [mean, moment(2) / moment(0) - mean**2], rtol=1e-5)


@pytest.mark.parametrize("a", [1.5, 2])
def test_a_variance_that_does_not_exist_is_infinite_or_refused(a):
    assert_allclose((dist := Truncated(stats.pareto(a), low=2)).mean(), 2 * a / (a - 1), rtol=1e-5)
    assert dist.var() == np.inf
    with pytest.raises(
        NotImplementedError, match="heavy"
    ):  # fastrv has no formula for this family's moments.
        Truncated(stats.fisk(a), low=2).var()
