"""Distributions that SciPy lacks or is slow at, from closed forms. None of this uses fastrv."""

import numpy as np
from scipy import integrate, interpolate, special, stats


def clt(terms):
    scale = np.sqrt(12 / terms)
    return stats.irwinhall(terms, loc=-terms / 2 * scale, scale=scale)


class Law:
    def sf(self, x):
        return 1 - self.cdf(x)

    def isf(self, q):
        return self.ppf(1 - q)


class RationalNormal(Law):
    """What formula 26.2.23 makes of a uniform."""

    def ppf(self, q):
        t = np.sqrt(-2 * np.log(np.minimum(q, 1 - q)))
        top, bottom = (
            2.515517 + 0.802853 * t + 0.010328 * t**2,
            1 + 1.432788 * t + 0.189269 * t**2 + 0.001308 * t**3,
        )
        return np.where(q < 0.5, -1, 1) * (t - top / bottom)

    def cdf(self, x):
        q = special.ndtr(np.linspace(-7, 7, 200_000))
        return np.interp(x, self.ppf(q), q)


class VonMises(Law):
    def __init__(self, mu, kappa):
        self.x = np.linspace(-np.pi, np.pi, 20_001)
        total = integrate.cumulative_simpson(np.exp(kappa * (np.cos(self.x - mu) - 1)), x=self.x, initial=0)
        self.below = total / total[-1]
        self.cdf = interpolate.CubicSpline(self.x, self.below)

    def ppf(self, q):
        return np.interp(q, self.below, self.x)


class Table(Law):
    def __init__(self, values, weights):
        self.values, self.masses = np.asarray(values), np.divide(weights, np.sum(weights))
        self.below = np.append(0, np.cumsum(self.masses))

    def pmf(self, k):
        return self.cdf(k) - self.cdf(k - 1)

    def cdf(self, k):
        return self.below[np.searchsorted(self.values, k, "right")]

    def ppf(self, q):
        return self.values[np.searchsorted(self.below[1:-1], q)]


class Hypergeometric(Table):
    def __init__(self, good, bad, sample):
        k = np.arange(max(0, sample - bad), min(good, sample) + 1)
        cells = k, good - k, sample - k, bad - sample + k
        logs = -sum(special.gammaln(cell + 1.0) for cell in cells)
        super().__init__(k, np.exp(logs - logs.max()))


class LogSeries(Table):
    def __init__(self, p):
        k = np.arange(1, 50_000)
        super().__init__(k, p**k / k)


class Zipf(Law):
    """Cut off at 2**63."""

    pmf = None

    def __init__(self, a):
        self.a, self.beyond = a, special.zeta(a, 2.0**63)

    def cdf(self, k):
        return 1 - (special.zeta(self.a, k + 1.0) - self.beyond) / (special.zeta(self.a, 1) - self.beyond)

    def ppf(self, q):
        k = np.unique(np.floor(np.geomspace(1, 2.0**62.9, 3000)))
        return k[np.searchsorted(self.cdf(k)[:-1], q)]
