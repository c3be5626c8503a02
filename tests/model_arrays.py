"""Models with lists, arrays and complex numbers, each of which is compared with its own Python.

Each takes a length `n`, so that it can run on both sides of the sizes at which the storage changes.
"""

import cmath
import collections
import dataclasses
import math

import numpy as np
from model_examples import GRID, WEIGHTS
from scipy import special, stats

import fastrv

LONG = np.linspace(1, 2, 200)
LONG_LIST = [k * k % 7 for k in range(12)]
PAIRS = [(k, 0.5 * k) for k in range(10)]
RAGGED = {"a": [], "b": [1.0], "c": [2.0, 5.0]}
FLAGS = np.arange(40) % 3 == 0
Pair = collections.namedtuple("Pair", "low high", defaults=[9.0])


def pick(rng, n):
    return int(rng.random() * n)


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
        k = pick(rng, n)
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


def aliases_that_depend_on_the_path(rng, n):
    a = np.zeros(n)
    b = a if rng.random() < 0.5 else np.ones(n)
    b[0] = 5
    c = np.ones(n)
    for _ in range(pick(rng, 4)):
        a[0] += 1
        a[1] += c[0]
        c = a
    m = np.zeros((2, n))
    row = m[pick(rng, 2)]
    m[0, 0] = 1
    for each in m:
        each[1] += rng.random()
    return a, b, c, row


def keeps_earlier_rounds(rng, n):
    """Three arrays from one line are alive at once."""
    oldest = older = newest = np.ones(n)
    for _ in range(pick(rng, 7)):
        for _ in range(pick(rng, 3)):
            oldest, older, newest = older, newest, newest + older[::-1] * rng.random() + np.arange(n)
        older[0] += oldest[1]
    return oldest, older, newest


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


def starts_from_a_table(rng, n):
    state = LONG[:n]
    other = LONG[1 : n + 1] if rng.random() < 0.5 else LONG[::-1][:n]
    for _ in range(pick(rng, 3)):
        state = state * rng.random() + other
    return state


def reductions(rng, n):
    x = rng.random(n) * 4 - 1
    m = rng.random((2, n))
    return {
        "moments": [x.sum(), x.prod(), x.mean(), x.var(), np.std(x, ddof=1), np.linalg.norm(x)],
        "places": [x.argmin(), np.argmax(m), (x > 0).sum(), (x > 2).any(), np.all(x > -0.9), x[1] in x],
        "axes": m @ x + m.max(axis=1) + m.cumsum(axis=1)[:, -1] + m.mean(axis=0)[:2],
        "sums": sum(m)[:2] + sum(x[:2] * k for k in range(3)) + (np.maximum.accumulate(x) - x).max(),
        "tables": GRID[:2, :3] @ WEIGHTS + np.diff(x)[0] + m.flatten().reshape(-1, 2)[1] + m.flatten()[n],
    }


def sorts(rng, n):
    x = rng.random(n)
    values = [x[0], x[2], x[1]]
    values.sort(reverse=True)
    some = np.sort(x[: 1 + pick(rng, n)])
    return {"all": np.sort(x)[::-1], "others": [np.median(x), np.median(x[1:]), some[0], some[-1], *values]}


def indices(rng, n):
    x = rng.random(n) - 0.3
    m = rng.random((2, n))
    order = np.array([pick(rng, n) for _ in range(2)])
    k = pick(rng, n)
    x[x < 0] = 0
    x[order] += 1
    x.conj()[1] = 7
    x[1:] = x[:-1]
    m[:, [0, 2]] = m[:, order]
    window = x[k - 1 : k + 2]
    return {
        "x": x,
        "picked": x[order] + m[[1, 0], order] + m[..., k] + (WEIGHTS[:2, None] * m[0, None, :2])[1],
        "window": [window.sum(), len(window), (window * 2).sum(), x[k:].max(), x[::-1][k::2].sum()],
    }


def functions_of_arrays(rng, n):
    x = rng.random(n) * 4 - 1
    whole = x.astype(int)
    flags = x > 1
    return {
        "reals": np.where(flags, np.sqrt(abs(x)), -x) / np.arange(1, n + 1)
        + np.interp(x, WEIGHTS, WEIGHTS**2),
        "integers": 7 // whole
        + 7 % whole
        + np.round(x, 1)
        + (2 ** abs(whole) >> 1)
        + len([0] * 2 ** (n % 5)),
        "flags": [
            flags @ flags,
            (abs(flags) + flags).sum(),
            np.maximum(flags, ~flags).sum(),
            FLAGS[whole[0]],
        ],
    }


def lists(rng, n):
    values = [rng.random() for _ in range(n)]
    totals = [0] * n
    for k, x in enumerate(values):
        totals[pick(rng, n)] += x * LONG_LIST[k % 12]
    kept = [x for x in values if x > 0.5]
    rows = [[0] * 2 for _ in range(n)]
    rows[pick(rng, n)][1] = 3
    return {
        "totals": totals[::-1] + values[:2] * 2,
        "kept": [
            len(kept),
            sum(kept),
            max(kept + values[:1]),
            min(x * y for x in values[:3] for y in values[:2]),
        ],
        "lazy": [any(rng.random() < 0.3 for _ in range(n)), sum(rng.random() for _ in range(pick(rng, 9)))],
        "given": [
            len(LONG_LIST * 2),
            sum(sum(range(k)) * p for k, p in PAIRS),
            sorted(values)[1],
            rows[1][1],
        ],
    }


def lengths_from_a_draw(rng, n):
    claims = rng.random(pick(rng, n))
    return np.maximum(claims - 0.2, 0).sum(), len(claims)


def complex_numbers(rng, n):
    h = rng.random(n) - 0.5 + 1j * rng.random(n)
    z = 0
    for k in range(pick(rng, 4)):
        z += h[k % n] * cmath.exp(2j * math.pi * rng.random()) / (h[0].conjugate() - 0.25) ** 2
    h[1] = z
    h.real[0] = 3
    gain = np.sum(abs(h) ** 2) + (h.conj() @ np.exp(h)).imag + h.var() + np.angle(h.mean())
    return z.real, z.imag, abs(z), gain, z == 0, (2 / complex(1, rng.random())).imag


def expressions_of_parameters(rng, n):
    grid = np.linspace(0, 1, round(math.sqrt(n * n)))
    grid[0] = rng.random()
    factor = np.linalg.cholesky(np.eye(2) * n + 1)
    weights = LONG / LONG.sum()
    critical = stats.t.ppf(0.975, n - 1) + stats.gamma(n).mean() + fastrv.Gamma(n).cdf(2.0)
    return {
        "grid": grid,
        "others": [
            critical,
            special.gammainc(n, math.cos(0.5)),
            factor[1, pick(rng, 2)],
            weights[pick(rng, 200)],
        ],
    }


@dataclasses.dataclass
class Asset:
    name: str
    weight: float


ASSETS = [Asset("bond", 0.25), Asset("share", 0.75)]


def records(rng, n):
    total = 0.0
    for name, waits in RAGGED.items():
        if name == "b" and rng.random() < 0.3:
            break
        for wait in waits:
            total += wait * rng.random()
    for asset in ASSETS:
        total += asset.weight * (n if asset.name == "bond" else rng.random())

    def noisy(a=rng.random(), b=rng.random()):  # noqa: B008
        return a - b

    pair = Pair(total + noisy())
    return {"low": round(pair.low, 2), "high": pair.high + ASSETS[pick(rng, 2)].weight + (pair == (1, 2))}


ALL = [
    aliases_and_views,
    aliases_that_depend_on_the_path,
    keeps_earlier_rounds,
    rebinds_arrays,
    starts_from_a_table,
    reductions,
    sorts,
    indices,
    functions_of_arrays,
    lists,
    lengths_from_a_draw,
    complex_numbers,
    expressions_of_parameters,
    records,
]


def large(rng, n):
    x = rng.random(n)
    walk = np.cumsum(x - 0.5)
    counts = np.zeros(n, dtype=int)
    for u in x:
        counts[int(u * n)] += 1
    return np.median(x), walk.max(), walk.argmin(), x.var(), counts.max(), (counts == 0).mean(), x @ walk


def vectors(rng, cov):
    deck = [1, 2, 3]
    rng.shuffle(deck)
    z = rng.complex_normal(1j, 2)
    return {
        "normal": rng.multivariate_normal([1, 2, 3], cov),
        "varying": rng.multivariate_normal([1, 2, 3], cov * (rng.random() < 2)),
        "shares": rng.dirichlet([0.001, 2, 0, 3]),
        "counts": rng.multinomial(10, [0.2, 0.0, 0.3, 0.5]),
        "order": rng.permutation(4),
        "deck": deck,
        "hand": rng.choice(52, 3, replace=False),
        "scaled": rng.normal([0, 10], 2, size=(2, 2)),
        "complex": (z.real, z.imag),
    }


def long_vectors(rng, cov, p):
    n = len(p)
    rows = [[0, 1], [2, 3]]
    rng.shuffle(rows)
    return {
        "normal": rng.multivariate_normal(np.zeros(n), cov),
        "shares": rng.dirichlet(n * p),
        "counts": rng.multinomial(100, p, size=2),
        "order": rng.permutation(n),
        "hand": rng.choice(n, 20, replace=False),
        "picks": rng.choice(LONG[:n], 3, p=p),
        "rows": rows[0] + rows[1],
    }
