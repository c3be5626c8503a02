"""The search outward from the mode gives each count its exact probability, with a table or without."""

import itertools

import mpmath as mp
import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastrv
from fastrv._backend.compilation import compiling
from fastrv._backend.language.pointers import view
from fastrv._families.discrete import binomial, hypergeometric, negative_binomial, poisson
from fastrv._methods import outward_search

MASSES = {
    "poisson": lambda k, lam: mp.exp(-lam) * mp.mpf(lam) ** k / mp.factorial(k),
    "binomial": lambda k, n, p: mp.binomial(n, k) * mp.mpf(p) ** k * (1 - mp.mpf(p)) ** (n - k),
    "negative_binomial": lambda k, n, p: (
        mp.binomial(k + mp.mpf(n) - 1, k) * mp.mpf(p) ** n * (1 - mp.mpf(p)) ** k
    ),
    "geometric": lambda k, p: p * (1 - mp.mpf(p)) ** k,
    "hypergeometric": lambda k, a, b, n: mp.binomial(a, k) * mp.binomial(b, n - k) / mp.binomial(a + b, n),
}
LAWS = [
    *[("poisson", lam) for lam in (1e-7, 0.6, 3.0, 15.9, 50.0, 255.5, 2500.0)],
    *[("binomial", *given) for given in [(1, 0.5), (3, 0.5), (100, 0.3), (10_000, 0.5), (10**17, 4e-17)]],
    *[
        ("negative_binomial", *given)
        for given in [(0.3, 0.02), (1.02, 0.0201), (2.5, 0.1), (30, 0.2), (1e9, 1 - 1e-6)]
    ],
    *[("geometric", p) for p in (0.05, 0.2, 0.99)],
    *[
        ("hypergeometric", *given)
        for given in [(2, 3, 2), (30, 70, 20), (4, 10**8, 10**7), (10**6, 10**6, 10**4)]
    ],
]
EACH_LAW = pytest.mark.parametrize("law", LAWS, ids=repr)


def draw(rng, law, size):
    options = {"count": "failures"} if law[0] == "geometric" else {}
    return getattr(rng, law[0])(*law[1:], size, **options)


@pytest.mark.sweep(3)
@EACH_LAW
def test_each_count_has_its_own_stretch_of_uniforms(law):
    """Just inside both ends of it, as near as rounding allows: in the far tail, that is a few uniforms."""
    start = int(draw(fastrv.Generator(fastrv.Replay([0.0])), law, None))
    around = (start + side * k for k in range(1, start + 1) for side in (1, -1))
    counts, uniforms, left = [], [], mp.mpf(1)
    with mp.workdps(50):
        for k in itertools.chain([start], around, itertools.count(2 * start + 1)):
            mass = MASSES[law[0]](k, *law[1:])
            margin = 2.0**-52 + 1e-12 * left if left < 2**-16 else 3e-13
            if mass > 3 * margin:
                counts += k, k
                uniforms += float(1 - left + margin), float(1 - left + mass - margin)
            if (left := left - mass) < 2**-51:
                break
    assert_array_equal(draw(fastrv.Generator(fastrv.Replay(uniforms)), law, len(counts)), counts)


@EACH_LAW
def test_the_table_changes_no_value(law):
    """Nearly every value of the leading 16 bits comes up."""
    rng = fastrv.default_rng(1)
    assert_array_equal(
        np.ravel([draw(rng, law, 64) for _ in range(5000)]), draw(fastrv.default_rng(1), law, 320_000)
    )


@numba.njit(error_model="numpy")
def grown(scratch, start):
    """The number of sums, and the last."""
    search = view(scratch.ctypes.data, outward_search.Search)
    outward_search._begin(view(search, numba.uint64), start.mode, start.peak, *start.ratio[:])
    outward_search._grow(search, outward_search._NEVER)
    return search.count, search.sums[search.count - 1]


def parameters_of(family, rng):
    """All over the range in which the search is used, and often at its ends."""
    variance, total = min(10 ** rng.uniform(-20, 6), 2500.0), int(10 ** rng.uniform(0, 9))
    p = rng.choice([max(rng.uniform(-0.2, 1), 0.02), 1 - 10 ** rng.uniform(-16, -1)])
    if family is poisson:
        return (variance,)
    if family is negative_binomial:
        return variance * p * p / (1 - p), p, 0
    if family is binomial:
        return min(int(variance / (p * (1 - p))), 2**63 - 1), p
    return total, int(total * p), min(int(4 * variance), total)


@pytest.mark.sweep(1)
@pytest.mark.parametrize(
    "family", [poisson, binomial, negative_binomial, hypergeometric], ids=lambda family: family.__name__
)
def test_the_masses_add_up_to_one_and_have_room(family):
    rng, scratch = np.random.default_rng(1), np.zeros(2 * outward_search.MOST_RANKS, np.uint64)
    compiling.register_steps()
    start = numba.njit(error_model="numpy")(family._start)
    for parameters in (parameters_of(family, rng) for _ in range(5000)):
        count, total = grown(scratch, start(*parameters))
        assert count < outward_search.MOST_RANKS - 32, parameters
        assert abs(total / 2**63 - 1) < 3e-13, parameters


def test_mirrored_counts():
    def both(sampler, *forms):
        return [getattr(fastrv.default_rng(1), sampler)(*form, 5000) for form in forms]

    assert_array_equal(np.add(*both("binomial", (10**16, 2**-48), (10**16, 1 - 2**-48))), 10**16)
    assert_array_equal(np.add(*both("hypergeometric", (30, 70, 20), (70, 30, 20))), 20)
