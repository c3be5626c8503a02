"""The functions of any float64, against mpmath, and at the edges against NumPy or SciPy."""

import functools
import itertools
import math

import mpmath as mp
import numpy as np
import pytest
from accuracy import apply, magnitudes, spread, worst_ulps
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special as scipy_special

from fastrv._methods import functions
from fastrv._simd import powers, special, trigonometry

LARGEST = np.finfo(float).max
POSITIVE_EDGES = [
    0,
    5e-324,
    1e-310,
    1e-200,
    0.5,
    1,
    1.5,
    2,
    3,
    171.5,
    710.4,
    1e15,
    2.0**53,
    1e200,
    LARGEST,
    np.inf,
]
EDGES = np.array([*POSITIVE_EDGES, *np.negative(np.array(POSITIVE_EDGES, float)), np.nan])


def within(*ranges):
    return spread(float, *ranges)[::4]


def up_to(high):
    return magnitudes(float, high)[::4]


def both_signs(*arrays):
    return np.concatenate(arrays) * np.resize([1, -1], sum(map(len, arrays)))


def step(function):
    return functools.partial(apply, function)


def part(function, result=None):
    return functools.partial(apply, function, result=result, in_recipe=True)


def angles():
    """The last is the float that is nearest to a multiple of pi / 2."""
    beside_zeros = np.append(np.arange(1, 400), 2.0 ** np.arange(30, 60)) * np.pi / 2
    sizes = within((0, 7), (0, 1e4), (2.0**39, 2.0**41)), up_to(LARGEST), beside_zeros
    return both_signs(*sizes, [math.ldexp(6381956970095103, 797)])


def exact_cbrt(x):
    return mp.sign(x) * mp.cbrt(abs(x))


FUNCTIONS = {  # Ours, mpmath's, NumPy's or SciPy's, the most ulps, and the arguments.
    "exp2": (step(powers.exp2), lambda x: 2**x, np.exp2, 1, lambda: within((-1, 1), (-1074, 1024))),
    "cbrt": (step(powers.cbrt), exact_cbrt, np.cbrt, 1, lambda: both_signs(within((0, 9)), up_to(LARGEST))),
    "log2": (
        step(powers.log2),
        lambda x: mp.log(x, 2),
        np.log2,
        1,
        lambda: np.append(within((0.5, 2)), up_to(LARGEST)),
    ),
    "log10": (step(powers.log10), mp.log10, np.log10, 1, lambda: np.append(within((0.5, 2)), up_to(LARGEST))),
    "log1p": (
        step(powers.log1p),
        mp.log1p,
        np.log1p,
        2,
        lambda: np.hstack([within((-1, 3)), up_to(LARGEST), -up_to(1)]),
    ),
    "sinh": (
        step(powers.sinh),
        mp.sinh,
        np.sinh,
        2,
        lambda: both_signs(within((0, 3), (0, 710.4)), up_to(1)),
    ),
    "cosh": (
        step(powers.cosh),
        mp.cosh,
        np.cosh,
        2,
        lambda: both_signs(within((0, 3), (0, 710.4)), up_to(1)),
    ),
    "tanh": (step(powers.tanh), mp.tanh, np.tanh, 4, lambda: both_signs(within((0, 1), (0, 25)), up_to(1))),
    "arcsinh": (
        step(powers.arcsinh),
        mp.asinh,
        np.arcsinh,
        3,
        lambda: both_signs(within((0, 3)), up_to(LARGEST)),
    ),
    "arccosh": (
        step(powers.arccosh),
        mp.acosh,
        np.arccosh,
        3,
        lambda: 1 + np.append(within((0, 3), (0, 1e-9)), up_to(LARGEST)),
    ),
    "arctanh": (
        step(powers.arctanh),
        mp.atanh,
        np.arctanh,
        3,
        lambda: both_signs(within((0, 1), (1 - 1e-9, 1)), up_to(1)),
    ),
    "sin": (part(functions.sine_and_cosine, 0), mp.sin, np.sin, 4, angles),
    "cos": (part(functions.sine_and_cosine, 1), mp.cos, np.cos, 4, angles),
    "arcsin": (
        step(trigonometry.arcsin),
        mp.asin,
        np.arcsin,
        4,
        lambda: both_signs(within((0, 1), (1 - 1e-9, 1)), up_to(1)),
    ),
    "arccos": (
        step(trigonometry.arccos),
        mp.acos,
        np.arccos,
        4,
        lambda: both_signs(within((0, 1), (1 - 1e-9, 1)), up_to(1)),
    ),
    "arctan": (
        step(trigonometry.arctan),
        mp.atan,
        np.arctan,
        4,
        lambda: both_signs(within((0, 3)), up_to(LARGEST)),
    ),
    "erf": (
        step(special.erf),
        mp.erf,
        scipy_special.erf,
        2,
        lambda: both_signs(within((0, 2), (0, 7)), up_to(1)),
    ),
    "erfc": (step(special.erfc), mp.erfc, scipy_special.erfc, 5, lambda: within((-6, 6), (0, 1), (0, 27.3))),
    "normal_cdf": (
        step(special.normal_cdf),
        mp.ncdf,
        scipy_special.ndtr,
        5,
        lambda: within((-9, 9), (-1, 1), (-38.5, 0)),
    ),
    "gamma": (
        step(special.gamma),
        mp.gamma,
        None,
        5,
        lambda: np.append(within((-12, 12), (0, 3), (-180, 171.6)), both_signs(1e-308 + up_to(1))),
    ),
    "log_gamma": (
        step(special.log_gamma),
        lambda x: mp.log(abs(mp.gamma(x))),
        None,
        3,
        lambda: np.hstack([within((3, 20), (-1e4, -20)), both_signs(up_to(0.1)), 3 + up_to(2e305)]),
    ),
}


def assert_same(found, expected):
    """Equal to rounding, with the same NaNs, infinities and signs of zero."""
    assert_allclose(found, expected, rtol=2e-15, atol=2e-323)
    assert_array_equal(np.signbit(found[found == 0]), np.signbit(expected[found == 0]))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_accuracy_and_edges(name):
    ours, exact, usual, ulps, arguments = FUNCTIONS[name]
    assert worst_ulps(ours(x := arguments()), exact, x) <= ulps
    if usual:
        with np.errstate(all="ignore"):
            expected = usual(EDGES)
        assert_same(ours(EDGES), expected)


def test_power():
    logs = within((-0.35, 0.35), (-1e-9, 1e-9), (-740, 709))
    x = np.exp(logs)
    y = within((-740, 709), (-740, 709), (-30, 30))[::-1] / np.log(x)
    assert worst_ulps(apply(powers.power, x, y), mp.power, x, y) <= 1


@pytest.mark.parametrize(
    ("ours", "exact"), [(powers.hypot, mp.hypot), (trigonometry.arctan2, mp.atan2)], ids=["hypot", "arctan2"]
)
def test_functions_of_a_point(ours, exact):
    sizes = up_to(1e307)
    x = np.concatenate([within((-3, 3)), sizes, sizes])
    y = np.concatenate([within((-3, 3))[::-1], both_signs(sizes[::-1]), sizes * within((-9, 9))[::-1]])
    assert worst_ulps(apply(ours, y, x), exact, y, x) <= 4


@pytest.mark.parametrize(
    ("ours", "usual"),
    [(powers.power, np.float_power), (powers.hypot, np.hypot), (trigonometry.arctan2, np.arctan2)],
)
def test_every_pair_of_edges(ours, usual):
    x, y = map(np.ravel, np.meshgrid(EDGES, EDGES))
    with np.errstate(all="ignore"):
        expected = usual(x, y)
    assert_same(apply(ours, x, y), expected)


def test_results_that_are_floats_are_exact():
    """Programs truncate them, as in int(log10(1000)), where an error of one ulp would change the answer."""
    x, y = np.array(
        [(x, y) for x, y in itertools.product(range(-60, 61), range(54)) if abs(x**y) < 2**53], float
    ).T
    assert_array_equal(apply(powers.power, x, y), [int(a) ** int(b) for a, b in zip(x, y, strict=True)])
    n = np.arange(1.0, 5000)
    assert_array_equal(apply(powers.power, n * n, np.full(n.size, 0.5)), n)
    assert_array_equal(apply(powers.cbrt, n * n * n), n)
    assert_array_equal(apply(powers.hypot, 3 * n, 4 * n), 5 * n)
    exponents = np.arange(-1074, 1024)
    assert_array_equal(apply(powers.exp2, exponents * 1.0), np.ldexp(1.0, exponents))
    assert_array_equal(apply(powers.log2, np.ldexp(1.0, exponents)), exponents)
    assert_array_equal(
        apply(powers.log10, np.array([float(f"1e{k}") for k in range(-300, 301)])), range(-300, 301)
    )
    assert_array_equal(
        apply(special.gamma, np.arange(1.0, 24)), [float(math.factorial(k)) for k in range(23)]
    )


def test_gamma_at_its_poles_and_its_logarithm_beside_its_zeros():
    x = np.array([0.0, -0.0, -1, -2, -1e300, -np.inf, np.inf, np.nan, 172, 1e300, 5e-324, -200.5, -201.5])
    expected = [np.inf, -np.inf, *[np.nan] * 4, np.inf, np.nan, np.inf, np.inf, np.inf, -0.0, 0.0]
    assert_same(apply(special.gamma, x), np.array(expected))
    x = np.array([0.0, -1, -1e300, -np.inf, np.inf, LARGEST, np.nan, 1, 2])
    assert_array_equal(apply(special.log_gamma, x), [*[np.inf] * 6, np.nan, 0, 0])
    x = within((-20, 3), (0.99, 1.01), (1.99, 2.01), (-2.8, -2.4))
    with mp.workdps(40):
        exact = [float(mp.log(abs(mp.gamma(each)))) for each in x]
    assert_allclose(apply(special.log_gamma, x), exact, rtol=5e-16, atol=1e-15)


def dividends_and_divisors():
    edges = map(np.ravel, np.meshgrid(EDGES, EDGES))
    sizes = both_signs(up_to(LARGEST))
    tenths = np.arange(-500, 500) * 0.1
    others = [
        (sizes, np.roll(sizes, 3)),
        (within((-99, 99)), within((-3, 3))[::-1]),
        (within((2.0**48, 2.0**54)), within((-3, 3))[::-1]),
        (tenths, np.full(tenths.size, 0.1)),
    ]
    return map(np.concatenate, zip(edges, *others, strict=True))


@pytest.mark.parametrize(
    ("ours", "usual"),
    [
        (part(functions.fmod), np.fmod),
        (part(functions.floored_division, 0), np.floor_divide),
        (part(functions.floored_division, 1), np.remainder),
    ],
)
def test_remainders_are_exact(ours, usual):
    x, y = dividends_and_divisors()
    with np.errstate(all="ignore"):
        expected = usual(x, y)
    assert_array_equal(found := ours(x, y), expected)
    assert_same(found, expected)
