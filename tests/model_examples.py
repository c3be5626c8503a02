"""Functions that the tests compile. They stand apart, because pytest rewrites the code of a test file."""

import dataclasses
import math
import random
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
    "normal": lambda a, b: (
        special.ndtr(a),
        special.ndtri(a),
        stats.norm.cdf(a, 1, b),
        stats.norm.ppf(a, scale=b),
    ),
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


def writes_through_an_alias(rng):
    a = np.zeros(2)
    b = a if rng.random() < 0.5 else np.ones(2)
    b[0] = 5
    return a


def writes_through_an_alias_from_a_loop(rng):
    a = np.zeros(2)
    b = np.ones(2)
    for _ in range(3):
        a[0] += 1
        a[1] += b[0]
        b = a
    return a


def writes_under_a_row(rng):
    a = np.zeros((2, 2))
    row = a[rng.integers(2)]
    a[0, 0] = 1
    return row


def bumped(array, k):
    array[k] += 1
    array *= 2


def aliases_and_views(rng, n):
    a = np.zeros(n + 1)
    same = a
    tail = a[1:]
    counts = [0] * n
    grid = np.zeros((2, n), dtype=int)
    nested = [[0.0, 1.0] for _ in range(2)]
    while rng.random() < 0.8:
        k = int(rng.random() * n)
        if rng.random() < 0.7:
            bumped(tail, k)
            counts[k] += 1
        for j in range(k):
            grid[j % 2][k] += 1.5 + j
            nested[k % 2][j % 2] += rng.random()
            if grid[0, k] > 4:
                break
        a[0], a[-1] = same[-1], same[0]
    return {"a": same, "counts": counts, "grid": grid.T, "nested": nested, "row": grid[counts[0] % 2].sum()}


def rebinds_arrays(rng, n):
    x = np.ones(n, dtype=float)
    best = np.zeros(n)
    for step in range(5):
        x = x * (0.5 + rng.random(n)) + step
        x[step % n] -= 1
        if x.sum() > best.sum():
            best = x.copy()
        if x[0] > 6:
            return best - x
    return best


def whole_array_operations(rng, n):
    x = rng.random(n) * 4 - 1
    m = rng.random((2, n))
    order = np.array([int(rng.random() * n) for _ in range(2)])
    values = [x[0], x[2], x[1]]
    values.sort()
    return {
        "moments": [x.sum(), x.prod(), x.mean(), x.var(), np.std(x, ddof=1), np.median(x), np.median(x[1:])],
        "places": [x.argmin(), np.argmax(x), (x > 0).sum(), (x > 2).any(), np.all(x > -0.9), 1.0 in x],
        "sorted": np.sort(x)[::-1] + np.cumsum(x) + sorted(x)[1],
        "products": m @ x + m.max(axis=1) + x[order] + GRID[:2, :3] @ WEIGHTS + np.sort(m, axis=0)[0, 0],
        "functions": np.where(x > 1, np.sqrt(abs(x)), -x) / np.arange(1, n + 1)
        + np.interp(x, WEIGHTS, WEIGHTS**2),
        "lists": values * 2 + [sum(v * v for v in values), max(x), math.comb(20 + order[0], 7 + order[1])],
    }


def vectors(rng, cov):
    deck = [1, 2, 3]
    rng.shuffle(deck)
    return {
        "normal": rng.multivariate_normal([1, 2, 3], cov),
        "shares": rng.dirichlet([0.001, 2, 0, 3]),
        "counts": rng.multinomial(10, [0.2, 0.0, 0.3, 0.5]),
        "order": rng.permutation(4),
        "deck": deck,
        "hand": rng.choice(52, 3, replace=False),
        "scaled": rng.normal([0, 10], 2, size=(2, 2)),
    }


def grows_a_list(rng):
    values = []
    values.append(rng.random())
    return values[0]


def assigns_an_item(rng):
    WEIGHTS[0] = rng.random()
    return 0


def recursive(rng, depth=3):
    return recursive(rng, depth - 1) if depth else 0


def may_return_nothing(rng):
    if rng.random() < 0.5:
        return 1


def starts_with_none(rng):
    best = None
    for _ in range(3):
        x = rng.random()
        if best is None or x > best:
            best = x
    return best


def catches(rng):
    try:
        return 1 / rng.integers(2)
    except ZeroDivisionError:
        return 0


OUTSIDE = np.random.default_rng(1)
CALLS_PYTHON = fastrv.Inverse(np.sqrt)
REFUSED = {
    "a list that grows": grows_a_list,
    "an array that the model was given": assigns_an_item,
    "calls itself": recursive,
    "an integer on one path and None on another": may_return_nothing,
    "None on one path": starts_with_none,
    "try": catches,
    "random.random. Draw from the model's first parameter": lambda rng: random.random(),
    "np.random.normal. Draw from": lambda rng: np.random.normal(),
    "'OUTSIDE', which is an object of the class Generator": lambda rng: OUTSIDE.random(),
    "calls Python": lambda rng: CALLS_PYTHON.sample(rng=rng),
    "a length that depends on a draw": lambda rng: rng.normal(0, 1, rng.poisson(3)).sum(),
    "an array of 1,000 items": lambda rng: np.zeros(1000)[0],
    "method wishart": lambda rng: rng.wishart(3, GRID),
    "may be the same as another": writes_through_an_alias,
    "may be the same as another, depending": writes_through_an_alias_from_a_loop,
    "may be the same as another, depending on": writes_under_a_row,
    "gauss, which is no method": lambda rng: rng.gauss(0, 1),
    "this call of gamma": lambda rng: rng.gamma(),
    "builtins.print": lambda rng: print(rng.random()),
    "round with these arguments": lambda rng: round(rng.random(), 2),
    "a float in the place of an integer": lambda rng: WEIGHTS[rng.random()],
    "a mask as an index": lambda rng: WEIGHTS[rng.random() < WEIGHTS].sum(),
    "a generator expression": lambda rng: any(rng.random() < 0.5 for _ in range(3)),
    "a model that returns 'heads'": lambda rng: "heads",
    "a complex number": lambda rng: abs(1j * rng.random()),
}
