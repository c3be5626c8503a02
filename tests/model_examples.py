"""Functions that the tests compile. They stand apart, because pytest rewrites the code of a test file."""

import dataclasses
import math
import types
from math import exp
from typing import NamedTuple

import numba
import numpy as np
from scipy import special, stats

import fastrv

config = types.SimpleNamespace(rate=1.0)
WEIGHTS = np.array([1.0, 2.0, 3.0])
GRID = np.arange(12.0).reshape(3, 4) ** 2
PRICES = {"call": 2.0, "put": 3.0, 1: 5.0, 2: 7.0}


@fastrv.model
def ruin(rng, capital=10.0, horizon=50.0):
    time = 0.0
    while time < horizon:
        wait = rng.exponential()
        time += wait
        capital += 1.2 * wait - rng.exponential()
        if capital < 0:
            return {"ruined": True, "time": time}
    return {"ruined": False, "time": horizon}


@fastrv.model
def walk(rng, steps=10, drift=0.0):
    total = 0
    for _ in range(steps):
        total += drift + rng.standard_normal()
    return total


@fastrv.model
def pair(rng):
    return rng.random(), rng.integers(5)


@fastrv.model
def every_kind_of_loop(rng, rate=3.0):
    total = 0.0
    for _ in range(rng.poisson(rate)):
        while rng.random() < 0.6:
            total += math.sin(rng.gamma(0.5 + abs(total))) + math.erf(rng.normal())
        if total > 3:
            break
    return total, math.lgamma(1 + abs(total)) ** 1.5 if total > 1 else math.tanh(total)


def reads_globals(rng):
    return config.rate + WEIGHTS[int(3 * rng.random())]


def scaled_by(factor, helper=lambda x: x):
    return lambda rng: factor * helper(rng.random())


def doubled(x):
    return 2 * x


@numba.njit
def noisy(rng, x, spread=1.0):
    return x + spread * rng.standard_normal()


def two_draws_alike(rng):
    return noisy(rng, 0.0) - noisy(rng, 0.0), 0.2 < rng.random() < 0.7


def branches(rng, threshold):
    skipped = 0.0
    if rng.random() < threshold:
        skipped = rng.gamma(2.0)
    return skipped, rng.normal()


def from_distribution(rng, dist):
    return dist.sample(rng=rng) if rng.random() < 0.5 else -1


def twice_from(rng, dist):
    return dist.sample(rng=rng), dist.sample(3, rng=rng)[1], fastrv.Gamma(2).sample(rng=rng)


def normal_cdfs(a, b):
    return special.ndtr(a), stats.norm.cdf(a, 1, b), stats.norm.sf(a, 1, b)


def from_another_model(rng):
    return walk(rng.integers(1, 4), drift=1.0).sample(rng=rng)


def switched_off(rng):
    n = rng.integers(-5, 5)
    if n > 0:
        while n != 0:
            n -= 1
    return n


def endless_below(rng, level):
    u = rng.random()
    rounds = 0.0
    while u < level:
        rounds += 1
    return u + rounds


def endless_between_draws(rng, level):
    u = endless_below(rng, level)
    return u < 2 and rng.random()


def fails_below(rng, level):
    u = rng.random()
    assert u >= level, "too small"
    return u


def nested_loops(rng):
    total = 0
    for i in range(40):
        for j in range(40):
            for k in range(40):
                total += (i + j + k) % 2
    return total + rng.integers(1)


def chooses(rng, p):
    return (
        rng.choice([10, 20, 30], p=p),
        rng.choice(WEIGHTS),
        rng.choice(4),
        rng.categorical([rng.random(), 0, 1]),
    )


@dataclasses.dataclass
class Settings:
    level: float
    kind: str


class Point(NamedTuple):
    x: float
    y: int


def loop_variable(rng):
    for k in range(int(rng.random() * 50)):
        k *= 2
    return k


def uses_containers(rng, settings, point, values, option=None):
    u = rng.random()
    k = int(3 * u)

    def shifted(x, *, by=settings.level):
        return x + by + u

    total = sum(values) + max(values) + len(GRID[0]) + GRID.shape[1] + (option or 0.25)
    for index, (a, b) in enumerate(zip(GRID[k], reversed(values), strict=False), 1):
        total += index * a * b
    if option is None and settings.kind == "call":
        total += PRICES[settings.kind] + PRICES[1 + k % 2]
    row = GRID[0] if u < 0.5 else GRID[2]
    first, second = point
    return (
        shifted(total),
        GRID[k, -1 - k] + GRID[1:, 2][k % 2] + row[1],
        first * point.y + second,
        values[k - 3],
    )


AS_IN_PYTHON = {  # Each takes two numbers, which come from an array, so that nothing can be folded away.
    "signs": lambda a, b: (a // b, a % b, round(a), int(a), math.floor(a), math.ceil(a), math.trunc(a)),
    "integers": lambda a, b: (
        int(a) // int(b),
        int(a) % int(b),
        int(a) / int(b),
        int(a) >> 1,
        ~int(a),
        -int(b),
    ),
    "digits": lambda a, b: (round(a + 0.175, 2), round(a * 0.35, 1), round(b, 0), np.round(a + 0.175, 2)),
    "complex": lambda a, b: (abs(complex(a, b)), (complex(1, 2) / complex(a % 9, b % 9)).imag),
    "shifts": lambda a, b: (int(a) >> int(b), int(a) << int(b) % 40),
    "extremes": lambda a, b: (max(a, b), min(a, b), np.maximum(a, b), np.minimum(a, b), np.clip(a, -1, b)),
    "tests": lambda a, b: (math.isnan(a), math.isinf(a), np.isfinite(b), a == b, not a, np.sign(a)),
    "power": lambda a, b: math.pow(a, b),
    "small powers": lambda a, b: (a**2, a**3, b**-1, 2 ** -int(abs(b) % 9)),
    "exp": lambda a, b: (exp(a), math.expm1(b), math.exp2(b), math.cosh(a), math.sinh(b), math.tanh(a)),
    "log": lambda a, b: (math.log(a), math.log(a, b), math.log2(a), math.log10(b)),
    "roots": lambda a, b: (math.sqrt(a), math.log1p(b), math.cbrt(b)),
    "angles": lambda a, b: (math.sin(a), math.cos(b), math.tan(a), math.atan2(a, b), math.degrees(a)),
    "inverses": lambda a, b: (math.asin(a), math.acos(a), math.atanh(a), math.atan(b), math.asinh(b)),
    "gamma": lambda a, b: (math.gamma(a), math.lgamma(b)),
    "others": lambda a, b: (
        math.erf(a),
        math.erfc(b),
        math.hypot(a, b),
        math.copysign(a, b),
        math.fmod(a, b),
    ),
    "NumPy's": lambda a, b: (
        np.log(a),
        np.sqrt(b),
        np.exp(a),
        np.power(a, b),
        np.arcsin(a),
        np.floor(a),
        np.rint(b),
    ),
    "normal": lambda a, b: (special.ndtri(a), stats.norm.ppf(a, scale=b)),
    "tables": lambda a, b: (
        np.interp(a, WEIGHTS, GRID[1, :3]),
        np.interp(b, (-1, 0.5), (2, 4), left=7, right=8),
        np.searchsorted(GRID[0], a),
        np.searchsorted(GRID[0], b, side="right"),
    ),
}


def applied(rng, function, firsts, seconds):
    k = int(rng.random() * len(firsts))
    return function(firsts[k], seconds[k])


def uses_an_iterator_twice(rng):
    pairs = zip(WEIGHTS, GRID[0], strict=False)
    return sum(a * b for a, b in pairs) + sum(a for a, _ in pairs)


def changes_its_dtype(rng):
    x = np.arange(50)
    while rng.random() < 0.5:
        x = x * 0.5
    return x[1]


class TwoArgumentsError(Exception):
    def __init__(self, first, second):
        super().__init__(first, second)


def raises_its_own(rng):
    raise TwoArgumentsError(1, 2)


def assigns_an_item(rng):
    WEIGHTS[0] = rng.random()
    return 0


def recursive(rng, depth=3):
    return recursive(rng, depth - 1) if depth else 0


def may_return_nothing(rng):
    if rng.random() < 0.5:
        return 1


def catches(rng):
    try:
        return 1 / rng.integers(2)
    except ZeroDivisionError:
        return 0


MATRIX = GRID[:2, :2].view(np.matrix)
OUTSIDE = np.random.default_rng(1)
CALLS_PYTHON = fastrv.Inverse(np.sqrt)
REFUSED = {
    "that the model may have been given": assigns_an_item,
    "calls itself": recursive,
    "may end without a return": may_return_nothing,
    "rows of different lengths": lambda rng: (1, [rng.random(), 2]),
    "try": catches,
    "'OUTSIDE', which is a generator from outside": lambda rng: OUTSIDE.random(),
    "calls Python": lambda rng: CALLS_PYTHON.sample(rng=rng),
    "whose length depends on a draw": lambda rng: rng.normal(0, 1, rng.poisson(3)),
    "returns more than 1,024 numbers": lambda rng: rng.random(2000),
    "method wishart": lambda rng: rng.wishart(3, GRID),
    "'pairs', which is an iterator": uses_an_iterator_twice,
    "Give both the same type and dtype": changes_its_dtype,
    "takes more than a message": raises_its_own,
    "~ on a bool": lambda rng: ~(rng.random() < 0.5),
    "a bool as the index": lambda rng: WEIGHTS[rng.random() < 0.5],
    "a lambda inside a comprehension": lambda rng: [lambda: k for k in range(2)][1](),  # noqa: B023
    "`is` for anything but": lambda rng: (WEIGHTS + 1 if rng.random() < 0.5 else WEIGHTS + 2) is WEIGHTS,
    "a comparison with an object": lambda rng: config == config,
    "the class matrix": lambda rng: (MATRIX * MATRIX)[0, 0],
    "t.ppf on what the model has drawn": lambda rng: stats.t.ppf(rng.random(), 3),
    "numpy.ravel on what the model has drawn or made": lambda rng: np.ravel(np.zeros(2)),
    "stats.t.rvs. To draw": lambda rng: stats.t.rvs(3),
    "an array of several axes": lambda rng: (rng.random((2, 2)).T * 2).reshape(-1),
    "numpy.save": lambda rng: np.save("never", WEIGHTS),
    "gauss, which is no method": lambda rng: rng.gauss(0, 1),
    "this call of gamma": lambda rng: rng.gamma(),
    "numpy.sum with these arguments": lambda rng: np.sum(rng.random(2), keepdims=True),
    "a float in the place of an integer": lambda rng: WEIGHTS[rng.random()],
    "a mask as an index": lambda rng: WEIGHTS[rng.random() < WEIGHTS].sum(),
    "a generator expression": lambda rng: len(rng.random() for _ in range(3)),
    "returns a complex number": lambda rng: 1j * rng.random(),
}
