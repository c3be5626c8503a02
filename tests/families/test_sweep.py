"""Over each family's whole range, a call ends, stays in the support, and gives no NaN."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import fastrv

INF, LARGEST = float("inf"), 2**63 - 1
powers = st.floats(-323, 308).map(lambda exponent: 10.0**exponent)
positive = st.one_of(powers, st.floats(0, exclude_min=True, allow_infinity=False), st.floats(0.01, 100))
scale = st.one_of(st.just(0.0), positive)
real = st.one_of(scale, positive.map(lambda x: -x))
unit = st.one_of(
    st.floats(0, 1), positive.map(lambda x: min(x, 1.0)), positive.map(lambda x: max(1 - x, 0.0))
)
chance = unit.filter(bool)
count = st.one_of(st.integers(0, 100), st.integers(0, LARGEST))
items = st.one_of(st.integers(0, 100), st.integers(0, 10**9 - 1))
rate = st.one_of(scale.map(lambda x: min(x, 9.2e18)), st.floats(0, 5000))


def ordered(length, of=real):
    return st.lists(of, min_size=length, max_size=length).map(sorted)


def fixed(low, high):
    return lambda *_: (low, high)


ANYWHERE, NOT_NEGATIVE, UNIT = fixed(-INF, INF), fixed(0, INF), fixed(0, 1)
T = st.tuples
RANGES = {
    "uniform": (
        ordered(2).filter(lambda x: x[1] - x[0] < INF and x[0] != x[1]),
        lambda a, b: (a, np.nextafter(b, a)),
    ),
    **dict.fromkeys(["normal", "laplace", "logistic", "gumbel"], (T(real, scale), ANYWHERE)),
    **dict.fromkeys(["lognormal", "lognormal_db"], (T(real, scale), NOT_NEGATIVE)),
    **dict.fromkeys(["exponential", "rayleigh", "standard_gamma", "weibull"], (T(scale), NOT_NEGATIVE)),
    **dict.fromkeys(["gamma", "rice"], (T(scale, scale), NOT_NEGATIVE)),
    **dict.fromkeys(["chisquare", "pareto"], (T(positive), NOT_NEGATIVE)),
    **dict.fromkeys(["f", "wald"], (T(positive, positive), NOT_NEGATIVE)),
    "truncated_normal": (
        T(ordered(2), real, positive).map(lambda x: (*x[0], *x[1:])),
        lambda a, b, *_: (a, b),
    ),
    "erlang": (T(count.filter(bool), scale), NOT_NEGATIVE),
    "noncentral_chisquare": (T(positive, scale), NOT_NEGATIVE),
    "noncentral_f": (T(positive, positive, scale), NOT_NEGATIVE),
    "beta": (T(positive, positive), UNIT),
    "power": (T(positive), UNIT),
    "stable": (T(positive.map(lambda x: min(x, 2.0)), unit.map(lambda x: 2 * x - 1), real, scale), ANYWHERE),
    "standard_t": (T(positive), ANYWHERE),
    "triangular": (ordered(3).filter(lambda x: x[0] < x[2]), lambda a, _, b: (a, b)),
    "vonmises": (T(real, scale), fixed(-np.pi, np.pi)),
    "integers": (
        ordered(2, st.integers(-(2**63), LARGEST)).filter(lambda x: x[0] < x[1]),
        lambda a, b: (a, b - 1),
    ),
    "bernoulli": (T(unit), lambda p: (int(p == 1), int(p > 0))),
    "binomial": (T(count, unit), lambda n, p: (n * (p == 1), n * (p > 0))),
    "poisson": (T(rate), lambda lam: (lam - 9 * lam**0.5, lam + 9 * lam**0.5 + 30 * (lam > 0))),
    "geometric": (T(chance), lambda p: (1, 1 if p == 1 else LARGEST)),
    "negative_binomial": (
        T(positive, chance).filter(lambda x: (1 - x[1]) / x[1] * (x[0] + 10 * x[0] ** 0.5) < 9e18),
        fixed(0, LARGEST),
    ),
    "hypergeometric": (
        T(items, items, unit).map(lambda x: (x[0], x[1], int(x[2] * (x[0] + x[1])))),
        lambda good, bad, n: (max(0, n - bad), min(good, n)),
    ),
    "zipf": (T(positive.map(lambda x: 1 + x).filter(lambda a: a > 1)), fixed(1, LARGEST)),
    "logseries": (T(unit.filter(lambda p: p < 1)), fixed(1, LARGEST)),
}


def check(sampler, parameters, method="auto"):
    low, high = RANGES[sampler][1](*parameters)
    for given_as in parameters, [np.full(100, each) for each in parameters]:
        x = getattr(fastrv.default_rng(1), sampler)(*given_as, size=100, method=method)
        assert np.all((low <= x) & (x <= high)), x


@pytest.mark.exhaustive
@pytest.mark.parametrize("sampler", RANGES)
@settings(max_examples=200)
@given(data=st.data())
def test_auto(sampler, data):
    check(sampler, data.draw(RANGES[sampler][0]))


few = st.integers(1, 300)
NAMED = [
    *(
        ("binomial", method, T(st.integers(0, 300), unit))
        for method in ("bernoulli", "reuse", "bits", "inverse")
    ),
    ("binomial", "order", T(count, unit)),
    *(
        ("poisson", method, T(scale.map(lambda x: min(x, 2000.0))))
        for method in ("inverse", "arrivals", "product")
    ),
    *(("erlang", method, T(few, scale)) for method in ("convolution", "product")),
    *(("chisquare", method, T(few)) for method in ("convolution", "erlang")),
    ("geometric", "inverse", T(chance)),
    ("geometric", "trials", T(st.floats(1e-3, 1))),
    ("negative_binomial", "convolution", T(few, st.floats(1e-15, 1))),
    ("integers", "bits", RANGES["integers"][0]),
    ("beta", "rejection", T(*[positive.map(lambda x: 1 + min(x, 300)).filter(lambda a: a > 1)] * 2)),
    ("rice", "poisson_chisquare", T(scale, positive).filter(lambda x: x[0] * 1e-150 < x[1])),
]


@pytest.mark.sweep(4)
@pytest.mark.parametrize(("sampler", "method", "parameters"), NAMED, ids=[f"{s}-{m}" for s, m, _ in NAMED])
@settings(max_examples=50)
@given(data=st.data())
def test_named_methods(sampler, method, parameters, data):
    check(sampler, data.draw(parameters), method)


@settings(max_examples=200)
@given(st.lists(scale, min_size=1, max_size=7), count)
def test_weights_of_any_size(weights, n):
    assume(any(weights))
    rng, w = fastrv.default_rng(1), np.array(weights)
    assert w[rng.categorical(w, 100)].all()
    assert w[rng.categorical(np.tile(w, (100, 1)))].all()
    x = rng.dirichlet(w, 100)
    np.testing.assert_allclose(x.sum(axis=1), 1)
    assert not x[:, w == 0].any()
    counts = rng.multinomial(n, w / w.max() / (w / w.max()).sum(), 100)
    assert np.all(counts.sum(axis=1) == n)
    assert counts.min() >= 0
    assert not counts[:, w == 0].any()
