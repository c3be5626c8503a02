"""The named methods as people write them: a scalar `@njit` loop, and whole-array NumPy where that fits."""

from math import cos, exp, floor, log, pi, sin, sqrt

import numpy as np
from numba import njit
from scipy import special, stats


def looped(draw, dtype=np.float64):
    draw = njit(draw)

    @njit
    def fill(g, size, parameters):
        out = np.empty(size, dtype)
        for i in range(size):
            out[i] = draw(g, *parameters)
        return out

    return lambda g, size, *parameters: fill(g, size, parameters)


def paired(draw):
    draw = njit(draw)

    @njit
    def fill(g, size):
        out = np.empty(size)
        for i in range(0, size - 1, 2):
            out[i], out[i + 1] = draw(g)
        return out

    return fill


def box_muller(g):
    radius, turn = sqrt(-2 * log(g.random())), 2 * pi * g.random()
    return radius * cos(turn), radius * sin(turn)


def polar(g):
    while True:
        x, y = 2 * g.random() - 1, 2 * g.random() - 1
        w = x * x + y * y
        if 0 < w < 1:
            return x * sqrt(-2 * log(w) / w), y * sqrt(-2 * log(w) / w)


def clt(g):
    total = -6.0
    for _ in range(12):
        total += g.random()
    return total


def rational(u):
    t = np.sqrt(-2 * np.log(np.minimum(u, 1 - u)))
    return np.copysign(
        t - (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308))),
        u - 0.5,
    )


def normal_by_rejection(g):
    while True:
        y = -log(1 - g.random())
        if g.random() <= exp(-((y - 1) ** 2) / 2):
            return -y if g.random() < 0.5 else y


@njit
def gamma(g, shape, scale=1.0):
    d = shape - 1 / 3
    while True:
        x = g.standard_normal()
        v, u = (1 + x / sqrt(9 * d)) ** 3, g.random()
        if v > 0 and (u < 1 - 0.0331 * x**4 or log(u) < x * x / 2 + d * (1 - v + log(v))):
            return scale * d * v


@njit
def erlang(g, k, scale):
    product = 1.0
    for _ in range(k):
        product *= g.random()
    return -scale * log(product)


def summed(term):
    term = njit(term)

    def draw(g, count, *parameters):
        total = 0.0
        for _ in range(count):
            total += term(g, *parameters)
        return total

    return looped(draw)


def beta(g, a, b):
    mode = (a - 1) / (a + b - 2)
    while True:
        x = g.random()
        if g.random() <= (x / mode) ** (a - 1) * ((1 - x) / (1 - mode)) ** (b - 1):
            return x


def reuse(g, n, p):
    u, width, k = g.random(), 1.0, 0
    for _ in range(n):
        if width < 2.0**-20:
            u, width = g.random(), 1.0
        k, u, width = (k + 1, u / p, width * p) if u < p else (k, (u - p) / (1 - p), width * (1 - p))
    return k


def order(g, n, p):
    k = 0
    while n:
        rank = (n + 1) // 2
        median = g.beta(rank, n + 1 - rank)
        k, n, p = (
            (k + rank, n - rank, (p - median) / (1 - median)) if median < p else (k, rank - 1, p / median)
        )
    return k


def binomial_bits(g, size, n, p):
    (top, bottom), hits = p.as_integer_ratio(), np.zeros(size, np.uint64)
    for place in range(bottom.bit_length() - 1):
        (np.bitwise_or if top >> place & 1 else np.bitwise_and)(
            hits, g.bit_generator.random_raw(size), out=hits
        )
    return np.bitwise_count(hits >> 64 - n)


def trials(g, p):
    k = 1
    while g.random() >= p:
        k += 1
    return k


def arrivals(g, lam):
    k, time = 0, -log(1 - g.random())
    while time < lam:
        k, time = k + 1, time - log(1 - g.random())
    return k


def product(g, lam):
    k, left = 0, exp(lam) * g.random()
    while left >= 1:
        k, left = k + 1, left * g.random()
    return k


def poisson_search(g, lam):
    k, term = 0, exp(-lam)
    u = g.random() - term
    while u >= 0:
        k += 1
        term *= lam / k
        u -= term
    return k


def integer_bits(g, low, high):
    while True:
        x = int(g.random() * 16)
        if x < high - low:
            return low + x


def by_table(law):
    return lambda g, size, *parameters: np.searchsorted(
        law(*parameters).cdf(np.arange(60)), g.random(size), "right"
    )


SCALAR_RATIONAL = njit(rational)
FORMS = {
    ("standard_normal", "box_muller"): [paired(box_muller)],
    ("standard_normal", "polar"): [paired(polar)],
    ("standard_normal", "clt"): [looped(clt), lambda g, size: g.random((12, size)).sum(axis=0) - 6],
    ("standard_normal", "rational"): [
        looped(lambda g: SCALAR_RATIONAL(g.random())),
        lambda g, size: rational(g.random(size)),
    ],
    ("standard_normal", "inverse"): [None, lambda g, size: special.ndtri(g.random(size))],
    ("standard_normal", "rejection"): [looped(normal_by_rejection)],
    ("exponential", "inverse"): [
        looped(lambda g, s: -s * log(1 - g.random())),
        lambda g, size, s: -s * np.log(1 - g.random(size)),
    ],
    ("rayleigh", "inverse"): [
        looped(lambda g, s: s * sqrt(-2 * log(1 - g.random()))),
        lambda g, size, s: s * np.sqrt(-2 * np.log(1 - g.random(size))),
    ],
    ("gamma", "marsaglia_tsang"): [looped(gamma.py_func)],
    ("erlang", "convolution"): [
        summed(lambda g, s: -s * log(1 - g.random())),
        lambda g, size, k, s: s * g.standard_exponential((k, size)).sum(axis=0),
    ],
    ("erlang", "product"): [
        looped(erlang.py_func),
        lambda g, size, k, s: -s * np.log(g.random((k, size)).prod(axis=0)),
    ],
    ("chisquare", "convolution"): [summed(lambda g: g.standard_normal() ** 2)],
    ("chisquare", "erlang"): [
        looped(lambda g, df: erlang(g, df // 2, 2) + df % 2 * g.standard_normal() ** 2)
    ],
    ("beta", "rejection"): [looped(beta)],
    ("rice", "poisson_chisquare"): [
        None,
        lambda g, size, nu, s: s * np.sqrt(g.chisquare(2 * g.poisson(nu**2 / (2 * s * s), size) + 2)),
    ],
    ("integers", "bits"): [looped(integer_bits)],
    ("poisson", "inverse"): [looped(poisson_search), by_table(stats.poisson)],
    ("poisson", "arrivals"): [looped(arrivals)],
    ("poisson", "product"): [looped(product)],
    ("binomial", "bernoulli"): [summed(lambda g, p: g.random() < p)],
    ("binomial", "reuse"): [looped(reuse)],
    ("binomial", "order"): [looped(order)],
    ("binomial", "bits"): [None, binomial_bits],
    ("binomial", "inverse"): [None, by_table(stats.binom)],
    ("geometric", "inverse"): [
        looped(lambda g, p: 1 + floor(log(1 - g.random()) / log(1 - p))),
        lambda g, size, p: 1 + (np.log(1 - g.random(size)) / log(1 - p)).astype(int),
    ],
    ("geometric", "trials"): [looped(trials)],
    ("negative_binomial", "convolution"): [
        summed(lambda g, p: floor(log(1 - g.random()) / log(1 - p))),
        lambda g, size, n, p: (np.log(1 - g.random((n, size))) / log(1 - p)).astype(int).sum(axis=0),
    ],
}
