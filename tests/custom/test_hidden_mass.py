"""Mass that a grid or a proposal does not come near is found, or its loss is refused."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import fastrv
from fastrv import Normal, NumericalInverse, Rejection

FAR = stats.norm(1234.5, 0.01)
PEAKS = np.array([0, 1234.5]), np.array([1, 0.01])


def bell(x, centre=0.0, width=1.0):
    return np.exp(-0.5 * ((x - centre) / width) ** 2) / width / math.sqrt(2 * math.pi)


@pytest.mark.parametrize(
    "pdf",
    [
        lambda x: bell(x) + bell(x, 1234.5, 0.01),
        lambda x: bell(-x) + bell(-x + 98765.4321, 0, 1e-3),
        lambda x: sum(bell(x, *each) for each in zip(*PEAKS, strict=True)),
        lambda x: bell(x) + FAR.pdf(x),
        lambda x: 1.0 * ((x > 0) & (x < 1)) + ((x > 5001) & (x < 5002)),
        lambda x: 1.0 if 0 < x < 1 or 5001 < x < 5002 else 0.0,
        lambda x: bell(x) + stats.uniform.pdf(x, 777_001, 0.25),
        lambda x: bell(x) + np.nan_to_num(bell(np.log(abs(x)), 9.87654, 1e-6) / x * (x > 0)),
    ],
)
def test_a_second_narrow_peak_is_found(pdf):
    assert NumericalInverse(pdf).cdf(100) == pytest.approx(0.5, abs=1e-8)


def test_a_single_narrow_peak_is_found():
    assert NumericalInverse(lambda x: bell(x, -123456.789, 1e-4)).ppf(0.5) == pytest.approx(
        -123456.789, abs=1e-8
    )


@pytest.mark.parametrize(
    ("pdf", "proposal", "bound"),
    [
        (lambda x: (bell(x) + bell(x, 20)) / 2, lambda: Normal(0, 1.5), 1),
        (lambda x: bell(x) + bell(x, 1234.5, 0.01), lambda: Normal(0, 1.5), 2),
        (lambda x: bell(x, 1e6) + 1e-5 * bell(x, 1e6 - 20), lambda: Normal(1e6, 1.5), 2),
        (lambda x: 1 / (1 + x * x), lambda: Normal(), 1e3),
        (
            lambda k: stats.poisson.pmf(k, 2) + stats.poisson.pmf(k, 400),
            lambda: fastrv.Geometric(0.3, count="failures"),
            2,
        ),
    ],
)
def test_a_bound_that_loses_mass_is_refused_at_once(pdf, proposal, bound):
    with pytest.raises(ValueError, match=r"bound must be at least.*would be lost"):
        Rejection(pdf, proposal(), bound)


def raising_far_out(x):
    if np.max(abs(x)) > 100:
        raise RuntimeError("outside the table")
    return bell(x)


@pytest.mark.parametrize(
    "pdf",
    [
        lambda x: bell(x) + 1e-8 * bell(x, 20),
        lambda x: bell(x) + 1e-9 * bell(x, 12.345, 1e-6),
        lambda x: np.exp(-x * x / 2 + x) * np.exp(-x) / math.sqrt(2 * math.pi),
        lambda x: math.exp(-x * x / 2 + x) / math.exp(x) / math.sqrt(2 * math.pi),
        lambda x: np.maximum(bell(x), 1e-30),
        raising_far_out,
    ],
)
def test_a_slight_loss_or_a_failure_far_out_is_passed_over(pdf):
    assert Rejection(pdf, Normal(0, 1.5), 1.6).sample(10**4, rng=1).std() == pytest.approx(1, abs=0.03)


def two_bells(x):
    return (bell(x) + bell(x, 20)) / 2


def test_a_stored_pickle_with_too_low_a_bound_loads_and_raises_when_sampled():
    stored = Rejection(bell, Normal(0, 1.5), 1.6)
    stored._arguments["pdf"] = two_bells
    for dist in stored, fastrv.Mixture([stored, Normal()], [1, 1]):
        loaded = pickle.loads(pickle.dumps(dist))
        with pytest.raises(ValueError, match="would be lost"):
            loaded.sample(99, rng=1)


def two_poissons(k):
    return (stats.poisson.pmf(k, 2) + stats.poisson.pmf(k, 1000)) * (k > 0) / 2


def positive_poisson(high=math.inf):
    return fastrv.Truncated(fastrv.Poisson(2), 1, high)


@pytest.mark.parametrize(
    ("pdf", "proposal"),
    [
        (lambda x: (bell(x) + bell(x, 800)) / 2, fastrv.Laplace),
        (lambda x: (bell(x) + bell(x, -800)) / 2, lambda: fastrv.from_scipy(stats.hypsecant())),
        (lambda x: (bell(x) + bell(x, 100)) / 2, lambda: NumericalInverse(lambda x: np.exp(-x * x / 8))),
        (two_poissons, positive_poisson),
        (two_poissons, lambda: fastrv.Shifted(positive_poisson(), -1)),
        (two_poissons, lambda: fastrv.Mixture([positive_poisson(), fastrv.Bernoulli(0.5)], [9, 1])),
        (two_poissons, lambda: fastrv.Convolution([fastrv.Poisson(2), fastrv.Bernoulli(0.5)])),
    ],
)
def test_mass_is_not_lost_where_the_proposals_density_underflows(pdf, proposal):
    with pytest.raises(ValueError, match=r"about 0\.5\d* of the mass would be lost"):
        Rejection(pdf, proposal(), 3)


@pytest.mark.parametrize(
    ("pdf", "proposal"),
    [
        (two_poissons, lambda: positive_poisson(500)),
        (np.ones_like, lambda: fastrv.Discrete([1, 1], [0, 9])),
        (np.ones_like, lambda: fastrv.Mixture([fastrv.Uniform(0, 1), fastrv.Uniform(2, 3)], [1, 1])),
        (lambda x: 1.0 * (x < 0), lambda: NumericalInverse(lambda x: 1.0 * (abs(x) < 1))),
    ],
)
def test_a_real_gap_in_the_proposal_is_left_out(pdf, proposal):
    Rejection(pdf, proposal(), 3).sample(10, rng=1)
