"""Each named method as the scalar loop of a textbook. Each takes a source of uniforms and yields values."""

import itertools
from math import cos, exp, floor, log, log1p, pi, prod, sin, sqrt
from statistics import NormalDist

from scipy import stats


class Source:
    """The LCG drand48, in Python's integers."""

    def __init__(self, seed):
        self.x, self.used = seed, 0

    def __call__(self):
        self.x, self.used = (0x5DEECE66D * self.x + 11) % 2**48, self.used + 1
        return self.x / 2**48

    def bits(self, count):
        """From the leading 16 bits of each output."""
        return sum(int(self() * 2**16) << shift for shift in range(count - 16, -1, -16))


def forever(draw):
    return lambda u, *parameters: (draw(u, *parameters) for _ in itertools.count())


def box_muller(u):
    while True:
        radius, turn = sqrt(-2 * log(u())), 2 * pi * u()
        yield from (radius * cos(turn), radius * sin(turn))


def polar(u):
    while True:
        v1, v2 = 2 * u() - 1, 2 * u() - 1
        if 0 < (w := v1 * v1 + v2 * v2) < 1:
            yield from (sqrt(-2 * log(w) / w) * v1, sqrt(-2 * log(w) / w) * v2)


def rational(u):
    t = sqrt(-2 * log(min(value := u(), 1 - value)))
    x = t - (2.515517 + 0.802853 * t + 0.010328 * t**2) / (
        1 + 1.432788 * t + 0.189269 * t**2 + 0.001308 * t**3
    )
    return -x if value < 0.5 else x


def normal(u):
    return NormalDist().inv_cdf(u())


def exponential(u, scale=1):
    return -scale * log1p(-u())


def normal_by_rejection(u):
    while True:
        y = exponential(u)
        if u() <= exp(-((y - 1) ** 2) / 2):
            return -y if u() < 0.5 else y


def gamma(u, shape, scale=1):
    d = shape + (shape < 1) - 1 / 3
    while True:
        v = (1 + (x := normal(u)) / sqrt(9 * d)) ** 3
        if v > 0 and log(u()) < x * x / 2 + d * (1 - v + log(v)):
            return scale * d * v * (u() ** (1 / shape) if shape < 1 else 1)


def erlang_product(u, k, scale):
    return -scale * log(prod(u() for _ in range(k)))


def beta(u, a, b):
    def f(x):
        return x ** (a - 1) * (1 - x) ** (b - 1)

    while True:
        x = u()
        if u() * f((a - 1) / (a + b - 2)) <= f(x):
            return x


def search(u, cdf):
    value = u()
    return next(k for k, below in enumerate(cdf) if value < below)


def reuse(u, n, p):
    value, stretch, k = u(), 1, 0
    for _ in range(n):
        if stretch > 2**18:
            value, stretch = u(), 1
        k += (hit := value < p)
        value, stretch = (value / p, stretch / p) if hit else ((value - p) / (1 - p), stretch / (1 - p))
    return k


def order(u, n, p):
    k = 0
    while n:
        x = gamma(u, rank := (n + 1) // 2)
        median = x / (x + gamma(u, n + 1 - rank))
        k, n, p = (
            (k + rank, n - rank, (p - median) / (1 - median)) if median < p else (k, rank - 1, p / median)
        )
    return k


def binomial_bits(u, n, p):
    (top, bottom), k = p.as_integer_ratio(), 0
    for left in range(n, 0, -64):
        hits = 0
        for place in range(bottom.bit_length() - 1):
            hits = hits | u.bits(64) if top >> place & 1 else hits & u.bits(64)
        k += (hits >> max(64 - left, 0)).bit_count()
    return k


def geometric(u, p):
    return 1 + floor(log1p(-u()) / log1p(-p))


def arrivals(u, lam):
    times = itertools.accumulate(exponential(u) / lam for _ in itertools.count())
    return next(k for k, time in enumerate(times) if time >= 1)


def poisson_product(u, lam):
    products = itertools.accumulate(iter(u, None), lambda a, b: a * b)
    return next(k for k, product in enumerate(products) if product < exp(-lam))


def integer_bits(u, low, high):
    while (x := u.bits(32) >> 32 - (high - low - 1).bit_length()) >= high - low:
        pass
    return low + x


def cdf_of(law):
    return law.cdf(range(300)).tolist()


POISSON_2, POISSON_40 = cdf_of(stats.poisson(2)), cdf_of(stats.poisson(40))
BINOMIALS = {p: cdf_of(stats.binom(50, p)) for p in (0.1, 0.4, 0.9)}

LOOPS = [
    ("standard_normal", "box_muller", (), box_muller),
    ("standard_normal", "polar", (), polar),
    ("standard_normal", "clt", (), forever(lambda u: sum(u() for _ in range(12)) - 6)),
    ("standard_normal", "rational", (), forever(rational)),
    ("standard_normal", "inverse", (), forever(normal)),
    ("standard_normal", "rejection", (), forever(normal_by_rejection)),
    ("normal", "polar", (3.0, 2.0), lambda u, loc, scale: (loc + scale * z for z in polar(u))),
    ("lognormal", "box_muller", (1.0, 0.5), lambda u, m, s: (exp(m + s * z) for z in box_muller(u))),
    ("lognormal_db", "inverse", (1.0, 6.0), forever(lambda u, m, s: 10 ** ((m + s * normal(u)) / 10))),
    ("uniform", "auto", (2.0, 5.0), forever(lambda u, a, b: a + (b - a) * u())),
    ("exponential", "inverse", (2.0,), forever(exponential)),
    ("rayleigh", "inverse", (2.0,), forever(lambda u, scale: scale * sqrt(2 * exponential(u)))),
    ("erlang", "convolution", (3, 2.0), forever(lambda u, k, s: sum(exponential(u, s) for _ in range(k)))),
    ("erlang", "product", (3, 2.0), forever(erlang_product)),
    ("gamma", "marsaglia_tsang", (1.2, 2.0), forever(gamma)),
    ("gamma", "marsaglia_tsang", (0.4, 2.0), forever(gamma)),
    ("chisquare", "convolution", (3,), forever(lambda u, df: sum(normal(u) ** 2 for _ in range(df)))),
    ("chisquare", "erlang", (5,), forever(lambda u, _: erlang_product(u, 2, 2) + normal(u) ** 2)),
    ("chisquare", "erlang", (4,), forever(lambda u, _: erlang_product(u, 2, 2))),
    ("beta", "rejection", (1.5, 4.5), forever(beta)),
    (
        "rice",
        "poisson_chisquare",
        (4.0, 2.0),
        forever(lambda u, *_: 2 * sqrt(gamma(u, search(u, POISSON_2) + 1, 2))),
    ),
    ("binomial", "bernoulli", (20, 0.3), forever(lambda u, n, p: sum(u() < p for _ in range(n)))),
    ("binomial", "reuse", (60, 0.3), forever(reuse)),
    ("binomial", "order", (20, 0.3), forever(order)),
    *(("binomial", "bits", (70, p), forever(binomial_bits)) for p in (0.5, 0.25, 0.6875)),
    *(("binomial", "inverse", (50, p), forever(lambda u, _, p: search(u, BINOMIALS[p]))) for p in BINOMIALS),
    ("geometric", "inverse", (0.2,), forever(geometric)),
    ("geometric", "trials", (0.2,), forever(lambda u, p: next(k for k in itertools.count(1) if u() < p))),
    (
        "negative_binomial",
        "convolution",
        (4, 0.3),
        forever(lambda u, n, p: sum(geometric(u, p) - 1 for _ in range(n))),
    ),
    ("poisson", "inverse", (2.0,), forever(lambda u, _: search(u, POISSON_2))),
    ("poisson", "inverse", (40.0,), forever(lambda u, _: search(u, POISSON_40))),
    ("poisson", "arrivals", (3.0,), forever(arrivals)),
    ("poisson", "product", (3.0,), forever(poisson_product)),
    ("poisson", "product", (40.0,), forever(poisson_product)),
    ("integers", "bits", (5, 15), forever(integer_bits)),
]
