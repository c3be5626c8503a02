"""Every family's density, tails and moments in mpmath, from the textbook formulas.

Each function takes the family's parameters, and returns an `Exact`. Call it inside `mpmath.workdps(DIGITS)`.
"""

import functools
import itertools
from typing import NamedTuple

import mpmath as mp

DIGITS = 130
HUGE = mp.mpf(10) ** 50
"""A second shape that makes a beta distribution a gamma distribution, to 25 digits or more."""


class Exact(NamedTuple):
    density: object
    tails: object
    """A function of x, which returns the probabilities of a value <= x and of a value > x."""
    mean: object
    variance: object


def from_below(cdf):
    """For a closed form whose subtraction from 1 needs more digits than usual."""

    def tails(x):
        with mp.workdps(400):
            below = cdf(x)
            return below, 1 - below

    return tails


def log_beta(a, b):
    return mp.loggamma(a) + mp.loggamma(b) - mp.loggamma(a + b)


def beta_tails(a, b, x, y):
    """The continued fraction of the incomplete beta function. `y` is 1 - x."""
    if x * (b + 1) > y * (a + 1):
        return beta_tails(b, a, y, x)[::-1]
    if x == 0:
        return mp.mpf(0), mp.mpf(1)
    value, c, d = mp.mpf(1), mp.mpf(1), mp.mpf(0)
    for m in range(10**6):
        before = value
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        for term in odd, even:
            d = 1 / (1 + term * d)
            c = 1 + term / c
            value *= c * d
        # If the other tail is small too, as for a tiny shape, its digits lie further on.
        if abs(value / before - 1) < 1e-15 * min(1, a):
            below = mp.exp(a * mp.log(x) + b * mp.log(y) - log_beta(a, b)) / (a * value)
            return below, 1 - below
    raise ArithmeticError


def gamma_tails(a, x):
    return beta_tails(a, HUGE, x / (HUGE + x), HUGE / (HUGE + x))


def gamma_density(a, x):
    return mp.exp((a - 1) * mp.log(x) - x - mp.loggamma(a))


def by_quadrature(density, low, high, centre, width):
    """For a density with one peak, at about `centre`."""

    def integral(start, end):
        steps = [width * mp.mpf(4) ** k for k in range(-3, 4)]
        marks = [
            x + side * step
            for x in (start, end, centre)
            if mp.isfinite(x)
            for side in (-1, 1)
            for step in steps
        ]
        top = max(density(x) for x in (start, end, centre) if start <= x <= end and mp.isfinite(x))
        end = min(end, max(marks))
        marks = [start, *sorted(x for x in marks if start < x < end), end]
        total = 0
        for a, b in itertools.pairwise(marks):
            if max(density(a), density(b), density((a + b) / 2)) > 1e-25 * top:

                def scaled(t, a=a, b=b):
                    with mp.workdps(60):
                        return density(a + t * (b - a)) / top

                with mp.workdps(14):
                    part = mp.quad(scaled, [0, 1], method="gauss-legendre")
                total += part * (b - a) * top
        return total

    def tails(x):
        is_upper = x > centre
        tail = integral(x, high) if is_upper else integral(low, x)
        other = 1 - tail if tail < 0.9 else integral(low, x) if is_upper else integral(x, high)
        return (other, tail) if is_upper else (tail, other)

    return tails


def poisson_mixture(mean, term, x):
    """The sum over j of a Poisson probability times ``term(j, x)``, which is a tuple."""
    totals, weight, j = None, mp.exp(-mean), 0
    while True:
        terms = [weight * each for each in term(j, x)]
        totals = terms if totals is None else [a + b for a, b in zip(totals, terms, strict=True)]
        if j >= mean and all(a <= 1e-18 * b for a, b in zip(terms, totals, strict=True)):
            return totals
        j += 1
        weight *= mean / j


def moved(standard, loc, scale):
    def back(x):
        with mp.workdps(400):
            return (x - loc) / scale

    return Exact(
        lambda x: standard.density(back(x)) / scale,
        lambda x: standard.tails(back(x)),
        loc + scale * standard.mean,
        scale**2 * standard.variance,
    )


def symmetric(density, cdf, variance, mean=0):
    return Exact(density, lambda z: (cdf(z), cdf(-z)), mean, variance)


def by_hazard(total, rate, mean, second):
    """`total` is the cumulative hazard, and `rate` its derivative."""
    variance = second - mean**2 if mp.isfinite(second) else mp.inf
    return Exact(
        lambda x: rate(x) * mp.exp(-total(x)),
        lambda x: (-mp.expm1(-total(x)), mp.exp(-total(x))),
        mean,
        variance,
    )


def Normal(loc, scale):
    return moved(symmetric(mp.npdf, mp.ncdf, 1), loc, scale)


def StandardCauchy():
    return symmetric(lambda z: 1 / (mp.pi * (1 + z * z)), lambda z: mp.atan2(1, -z) / mp.pi, mp.nan, mp.nan)


def Laplace(loc, scale):
    def cdf(z):
        return mp.exp(z) / 2 if z < 0 else 1 - mp.exp(-z) / 2

    return moved(symmetric(lambda z: mp.exp(-abs(z)) / 2, cdf, 2), loc, scale)


def Logistic(loc, scale):
    standard = symmetric(lambda z: mp.sech(z / 2) ** 2 / 4, lambda z: 1 / (1 + mp.exp(-z)), mp.pi**2 / 3)
    return moved(standard, loc, scale)


def Gumbel(loc, scale):
    tails = from_below(lambda z: mp.exp(-mp.exp(-z)))
    return moved(Exact(lambda z: mp.exp(-z - mp.exp(-z)), tails, mp.euler, mp.pi**2 / 6), loc, scale)


def LogNormal(mu, sigma):
    normal, mean = Normal(mu, sigma), mp.exp(mu + sigma**2 / 2)
    variance = mean**2 * mp.expm1(sigma**2)
    return Exact(lambda x: normal.density(mp.log(x)) / x, lambda x: normal.tails(mp.log(x)), mean, variance)


def LogNormalDB(mu, sigma):
    return LogNormal(mu * mp.ln10 / 10, sigma * mp.ln10 / 10)


def Exponential(scale):
    return Gamma(1, scale)


def Rayleigh(scale):
    return moved(Weibull(mp.mpf(2)), 0, scale * mp.sqrt(2))


def Weibull(a):
    return by_hazard(lambda x: x**a, lambda x: a * x ** (a - 1), mp.gamma(1 + 1 / a), mp.gamma(1 + 2 / a))


def Pareto(a):
    mean = 1 / (a - 1) if a > 1 else mp.inf
    second = 2 / ((a - 1) * (a - 2)) if a > 2 else mp.inf
    return by_hazard(lambda x: a * mp.log1p(x), lambda x: a / (1 + x), mean, second)


def Power(a):
    return Exact(lambda x: a * x ** (a - 1), from_below(lambda x: x**a), *Beta(a, 1)[2:])


def Uniform(low, high):
    width = high - low
    return Exact(
        lambda x: 1 / width,
        lambda x: ((x - low) / width, (high - x) / width),
        (low + high) / 2,
        width**2 / 12,
    )


def Triangular(a, c, b):
    def cdf(x):
        return (x - a) ** 2 / ((b - a) * (c - a)) if x < c else 1 - (b - x) ** 2 / ((b - a) * (b - c))

    def density(x):
        return 2 / (b - a) * ((x - a) / (c - a) if x < c else (b - x) / (b - c))

    return Exact(
        density, from_below(cdf), (a + b + c) / 3, (a * a + b * b + c * c - a * b - a * c - b * c) / 18
    )


def Wald(mu, shape):
    def cdf(x):
        root = mp.sqrt(shape / x)
        return mp.ncdf(root * (x / mu - 1)) + mp.exp(2 * shape / mu) * mp.ncdf(-root * (x / mu + 1))

    def density(x):
        return mp.sqrt(shape / (2 * mp.pi * x**3)) * mp.exp(-shape * (x / mu - 1) ** 2 / (2 * x))

    return Exact(density, from_below(cdf), mu, mu**3 / shape)


def TruncatedNormal(low, high, loc, scale):
    with mp.workdps(400):
        a, b = (low - loc) / scale, (high - loc) / scale

    def mass(start, end):
        with mp.workdps(400):
            return mp.ncdf(-start) - mp.ncdf(-end) if start > 0 else mp.ncdf(end) - mp.ncdf(start)

    total = mass(a, b)
    mean = (mp.npdf(a) - mp.npdf(b)) / total
    second = 1 + sum(sign * z * mp.npdf(z) for sign, z in [(1, a), (-1, b)] if mp.isfinite(z)) / total
    standard = Exact(
        lambda z: mp.npdf(z) / total,
        lambda z: (mass(a, z) / total, mass(z, b) / total),
        mean,
        second - mean**2,
    )
    return moved(standard, loc, scale)


def VonMises(mu, kappa):
    pi = mp.mpf(float(mp.pi))
    mode = mp.atan2(mp.sin(mu), mp.cos(mu))
    total = 2 * mp.pi * mp.besseli(0, kappa)
    width = min(1 / mp.sqrt(kappa), 1) if kappa else 1

    def density(x):
        return mp.exp(kappa * mp.cos(x - mu)) / total

    def moment(power):  # About the mode. Those at the ends of the circle are another turn's.
        marks = {
            peak + k * width for peak in (mode - 2 * pi, mode, mode + 2 * pi) for k in (-12, -3, 0, 3, 12)
        }
        marks = [-pi, *sorted(x for x in marks if -pi < x < pi), pi]
        with mp.workdps(35):
            return mp.quad(lambda x: ((x - mode) / width) ** power * density(x), marks) * width**power

    shift = moment(1)
    return Exact(density, by_quadrature(density, -pi, pi, mode, width), mode + shift, moment(2) - shift**2)


def Gamma(a, scale):
    return moved(Exact(lambda x: gamma_density(a, x), lambda x: gamma_tails(a, x), a, a), 0, scale)


def Erlang(k, scale):
    return Gamma(k, scale)


def ChiSquare(df):
    return Gamma(df / 2, 2)


def Beta(a, b):
    def density(x):
        return mp.exp((a - 1) * mp.log(x) + (b - 1) * mp.log1p(-x) - log_beta(a, b))

    variance = a * b / ((a + b) ** 2 * (a + b + 1))
    return Exact(density, lambda x: beta_tails(a, b, x, 1 - x), a / (a + b), variance)


def NoncentralF(m, n, nonc):
    m, n = min(m, HUGE), min(n, HUGE)
    a, b = m / 2, n / 2

    def term(j, x):
        p, q = m * x / (m * x + n), n / (m * x + n)
        return mp.exp((a + j) * mp.log(p) + b * mp.log(q) - log_beta(a + j, b)) / x, *beta_tails(
            a + j, b, p, q
        )

    def cdf_for_two(x):
        return (m * x / (m * x + 2)) ** a * mp.exp(-nonc / (m * x + 2))

    mean = n * (m + nonc) / (m * (n - 2)) if n > 2 else mp.inf
    spread = (m + nonc) ** 2 + (m + 2 * nonc) * (n - 2)
    variance = 2 * (n / m) ** 2 * spread / ((n - 2) ** 2 * (n - 4)) if n > 4 else mp.inf
    if n == 2:  # There is a closed form, for any noncentrality.

        def density(x):
            return cdf_for_two(x) * m / (m * x + 2) * (1 / x + nonc / (m * x + 2))

        return Exact(density, from_below(cdf_for_two), mean, variance)
    every = functools.cache(lambda x: tuple(poisson_mixture(nonc / 2, term, x)))
    return Exact(lambda x: every(x)[0], lambda x: every(x)[1:], mean, variance)


def F(m, n):
    return NoncentralF(m, n, mp.mpf(0))


def StandardT(df):
    df = min(df, HUGE)

    def density(x):
        return mp.exp(-log_beta(df / 2, 0.5) - (df + 1) / 2 * mp.log1p(x * x / df)) / mp.sqrt(df)

    def cdf(x):
        tail = beta_tails(df / 2, mp.mpf(0.5), df / (df + x * x), x * x / (df + x * x))[0] / 2
        return tail if x < 0 else 1 - tail

    if df <= 1:
        return symmetric(density, cdf, mp.nan, mp.nan)
    return symmetric(density, cdf, df / (df - 2) if df > 2 else mp.inf)


def NoncentralChiSquare(df, nonc):
    mean, variance = df + nonc, 2 * (df + 2 * nonc)
    if nonc < 100:

        def term(j, x):
            return gamma_density(df / 2 + j, x / 2) / 2, *gamma_tails(df / 2 + j, x / 2)

        every = functools.cache(lambda x: tuple(poisson_mixture(nonc / 2, term, x)))
        return Exact(lambda x: every(x)[0], lambda x: every(x)[1:], mean, variance)

    def density(x):
        bessel = mp.besseli(df / 2 - 1, mp.sqrt(nonc * x))
        return mp.exp(-(x + nonc) / 2) * (x / nonc) ** (df / 4 - 0.5) * bessel / 2 if x else 0

    return Exact(density, by_quadrature(density, 0, mp.inf, mean, mp.sqrt(variance)), mean, variance)


def Rice(nu, sigma):
    square = (nu / sigma) ** 2
    squared = NoncentralChiSquare(mp.mpf(2), square)
    mean = mp.sqrt(mp.pi / 2) * mp.hyp1f1(-0.5, 1, -square / 2)
    standard = Exact(
        lambda r: 2 * r * squared.density(r * r), lambda r: squared.tails(r * r), mean, 2 + square - mean**2
    )
    return moved(standard, 0, sigma)


def Poisson(lam):
    return Exact(lambda k: gamma_density(k + 1, lam), lambda k: gamma_tails(k + 1, lam)[::-1], lam, lam)


def Binomial(n, p):
    return Exact(
        lambda k: mp.binomial(n, k) * p**k * (1 - p) ** (n - k),
        lambda k: beta_tails(n - k, k + 1, 1 - p, p) if k < n else (1, 0),
        n * p,
        n * p * (1 - p),
    )


def Bernoulli(p):
    return Binomial(1, p)


def NegativeBinomial(n, p):
    return Exact(
        lambda k: mp.binomial(n + k - 1, k) * p**n * (1 - p) ** k,
        lambda k: beta_tails(n, k + 1, p, 1 - p),
        n * (1 - p) / p,
        n * (1 - p) / p**2,
    )


def Geometric(p):
    return Exact(
        lambda k: p * (1 - p) ** (k - 1), from_below(lambda k: 1 - (1 - p) ** k), 1 / p, (1 - p) / p**2
    )


def Integers(low, high):
    count = high - low
    tails = from_below(lambda k: (k - low + 1) / count)
    return Exact(lambda k: 1 / count, tails, (low + high - 1) / 2, (count**2 - 1) / 12)


def Hypergeometric(good, bad, drawn):
    total = good + bad
    mean = drawn * good / total

    def density(k):
        return mp.binomial(good, k) * mp.binomial(bad, drawn - k) / mp.binomial(total, drawn)

    def tails(k):
        step = -1 if k < mean else 1
        j = k if k < mean else k + 1
        term = tail = density(j)
        while term > 1e-25 * tail:
            if step > 0:
                term *= (good - j) * (drawn - j) / ((j + 1) * (bad - drawn + j + 1))
            else:
                term *= j * (bad - drawn + j) / ((good - j + 1) * (drawn - j + 1))
            tail, j = tail + term, j + step
        return (tail, 1 - tail) if k < mean else (1 - tail, tail)

    return Exact(density, tails, mean, mean * bad / total * (total - drawn) / max(total - 1, 1))


def LogSeries(p):
    total, small = -mp.log1p(-p), 1 / HUGE

    def tails(k):
        if k * (1 - p) > 1:
            above = beta_tails(k + 1, small, p, 1 - p)[0] / small / total
        else:
            above = p ** (k + 1) * mp.hyp2f1(1, k + 1, k + 2, p) / (k + 1) / total
        return 1 - above, above

    mean = p / ((1 - p) * total)
    return Exact(lambda k: p**k / (k * total), tails, mean, mean / (1 - p) - mean**2)


def Zipf(a):
    def sum_from(k):
        """By the formula of Euler and Maclaurin. mpmath's zeta function has only an absolute accuracy."""
        start = k + 200
        rest = start ** (1 - a) / (a - 1) + start**-a / 2
        for j in range(1, 9):
            rest += mp.bernoulli(2 * j) / mp.factorial(2 * j) * mp.rf(a, 2 * j - 1) * start ** (1 - a - 2 * j)
        return rest + mp.fsum((k + j) ** -a for j in range(200))

    beyond = sum_from(mp.mpf(2**63))  # The sampler stops there.
    total = sum_from(mp.mpf(1)) - beyond

    def tails(k):
        above = max(sum_from(k + 1) - beyond, 0) / total
        return 1 - above, above

    mean = mp.zeta(a - 1) / mp.zeta(a) if a > 2 else mp.inf
    variance = mp.zeta(a - 2) / mp.zeta(a) - mean**2 if a > 3 else mp.inf
    return Exact(lambda k: k**-a / total, tails, mean, variance)
