"""The laws of the built-in families of integers."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .formulas import CountLaw
from .incomplete import FAR_TAIL, beta_excess, beta_fraction, beta_tail, gamma_tail, log_binomial, log_poisson
from .numerics import column, log1p_minus, product_minus, replaced, sum_of_falling_terms

ZIPF_END = 2.0**63
"""The Zipf sampler draws only values below this."""


@dataclass
class IntegersLaw(CountLaw):
    low: Any
    count: Any

    def _ends(self) -> tuple[Any, Any]:
        return self.low, self.low + (self.count - 1)

    def _tail(self, k: Any, upper: bool) -> Any:
        below = k - self.low + 1
        return (self.count - below if upper else below) / self.count

    def _log_density(self, k: Any) -> Any:
        return -np.log(self.count)

    def _guess(self, tail: Any, upper: Any) -> Any:
        return self.low + np.floor(np.where(upper, 1 - tail, tail) * self.count)

    def _moments(self) -> tuple[Any, Any]:
        return self.low + (self.count - 1) / 2, (self.count - 1) * (self.count + 1) / 12


@dataclass
class PoissonLaw(CountLaw):
    lam: Any

    def _ends(self) -> tuple[Any, Any]:
        return 0.0, np.where(self.lam > 0, math.inf, 0)

    def _tail(self, k: Any, upper: bool) -> Any:
        # There are more than k events if the wait for k + 1 of them is shorter than `lam`.
        return gamma_tail(not upper, k + 1, self.lam, self.lam - k - 1)

    def _log_density(self, k: Any) -> Any:
        return log_poisson(k, self.lam, self.lam - k)

    def _moments(self) -> tuple[Any, Any]:
        return self.lam, self.lam


@dataclass
class BinomialLaw(CountLaw):
    n: Any
    p: Any

    def _ends(self) -> tuple[Any, Any]:
        return np.where(self.p < 1, 0, self.n), np.where(self.p > 0, self.n, 0)

    def _tail(self, k: Any, upper: bool) -> Any:
        # There are more than k successes if the (k + 1)-th smallest of n uniforms is below p.
        excess = product_minus(self.n, self.p, k) + (self.p - 1)
        return beta_tail(not upper, k + 1, self.n - k, self.p, 1 - self.p, excess)

    def _log_density(self, k: Any) -> Any:
        found = log_binomial(k, self.n - k, self.p, 1 - self.p, product_minus(self.n, self.p, k))
        at_ends = special.xlogy(k, self.p) + special.xlog1py(self.n - k, -self.p)
        return np.where((k == 0) | (k == self.n), at_ends, found)

    def _moments(self) -> tuple[Any, Any]:
        return self.n * self.p, self.n * self.p * (1 - self.p)


@dataclass
class NegativeBinomialLaw(CountLaw):
    """The law of the number of failures before the n-th success, plus `least`."""

    n: Any
    p: Any
    least: Any

    def _ends(self) -> tuple[Any, Any]:
        return self.least, np.where(self.p < 1, math.inf, self.least)

    def _tail(self, k: Any, upper: bool) -> Any:
        failures = k - self.least
        excess = beta_excess(self.n, failures, self.p) + self.p
        return beta_tail(upper, self.n, failures + 1, self.p, 1 - self.p, excess)

    def _log_density(self, k: Any) -> Any:
        failures = k - self.least
        binomial = log_binomial(self.n, failures, self.p, 1 - self.p, beta_excess(self.n, failures, self.p))
        return np.where(
            failures > 0, binomial + np.log(self.n) - np.log(self.n + failures), self.n * np.log(self.p)
        )

    def _moments(self) -> tuple[Any, Any]:
        failures = self.n * (1 - self.p) / self.p
        return self.least + failures, failures / self.p


@dataclass
class GeometricLaw(CountLaw):
    """The law of the number of failures before the first success, plus `least`."""

    p: Any
    least: Any

    def _ends(self) -> tuple[Any, Any]:
        return self.least, np.where(self.p < 1, math.inf, self.least)

    def _tail(self, k: Any, upper: bool) -> Any:
        log_above = (k - self.least + 1) * np.log1p(-self.p)
        return np.exp(log_above) if upper else -np.expm1(log_above)

    def _log_density(self, k: Any) -> Any:
        return np.log(self.p) + special.xlog1py(k - self.least, -self.p)

    def _guess(self, tail: Any, upper: Any) -> Any:
        return self.least + np.floor(np.where(upper, np.log(tail), np.log1p(-tail)) / np.log1p(-self.p))

    def _moments(self) -> tuple[Any, Any]:
        failures = (1 - self.p) / self.p
        return self.least + failures, failures / self.p


@dataclass
class HypergeometricLaw(CountLaw):
    good: Any
    bad: Any
    drawn: Any

    def _ends(self) -> tuple[Any, Any]:
        return np.maximum(self.drawn - self.bad, 0), np.minimum(self.good, self.drawn)

    def _log_density(self, k: Any) -> Any:
        # This is the probability of two binomial counts, of good and of bad items, given their sum `drawn`.
        total = np.maximum(self.good + self.bad, 1)
        left = self.good + self.bad - self.drawn
        p = self.drawn / total
        q = left / total
        good_left = self.good - k
        bad_drawn = self.drawn - k
        bad_left = self.bad - bad_drawn
        excess = (good_left * bad_drawn - k * bad_left) / total
        both = log_binomial(k, good_left, p, q, excess) + log_binomial(bad_drawn, bad_left, p, q, -excess)
        return both - log_binomial(self.drawn, left, p, q, 0)

    def _tail(self, k: Any, upper: bool) -> Any:
        if not any(map(np.ndim, self._parameters)) and k.size > 1:
            distinct, places = np.unique(k, return_inverse=True)
            return self._summed_tail(distinct, upper)[places]
        return self._summed_tail(k, upper)

    def _summed_tail(self, k: Any, upper: bool) -> Any:
        # Sum the tail that does not contain the mode, so that the terms fall. A lower tail of the good
        # items is summed as an upper tail of the bad items.
        is_above = k >= np.floor((self.good + 1) * (self.drawn + 1) / (self.good + self.bad + 2))
        first = np.where(is_above, k + 1, self.drawn - k)
        good = np.where(is_above, self.good, self.bad)
        bad = np.where(is_above, self.bad, self.good)
        drawn = np.broadcast_to(self.drawn, k.shape)

        def log_terms(rows: Any, steps: Any) -> Any:
            law = HypergeometricLaw(column(good[rows]), column(bad[rows]), column(drawn[rows]))
            j = column(first[rows]) + steps
            ratios = np.maximum(law.good - j + 1, 0) * np.maximum(law.drawn - j + 1, 0)
            logs = np.log(ratios / (j * (law.bad - law.drawn + j)))
            logs[:, :1] = law.logpmf(j[:, :1])
            return logs.cumsum(axis=1)

        tail = sum_of_falling_terms(log_terms, k.size)
        return np.where(is_above == upper, tail, 1 - tail)

    def _moments(self) -> tuple[Any, Any]:
        total = np.maximum(self.good + self.bad, 1)
        mean = self.drawn * self.good / total
        return mean, mean * self.bad / total * (total - self.drawn) / np.maximum(total - 1, 1)


@dataclass
class LogSeriesLaw(CountLaw):
    p: Any
    positive = ("p",)

    def _ends(self) -> tuple[Any, Any]:
        return 1.0, math.inf

    def _tail(self, k: Any, upper: bool) -> Any:
        # The sum of p**j / j over j > k is the limit of an incomplete beta function, as its second shape
        # goes to 0.
        small = 1e-20
        q = 1 - self.p
        scaled = special.betainc(k + 1, small, self.p)

        def far(k: Any, p: Any, q: Any) -> Any:
            return p**k * (p / -np.log1p(-p)) / beta_fraction(k + 1, 0, p, q, -(k + 1) * q)

        above = replaced(scaled / small / -np.log1p(-self.p), scaled < FAR_TAIL, far, k, self.p, q)
        above = np.nan_to_num(above)
        return above if upper else 1 - above

    def _log_density(self, k: Any) -> Any:
        return (k - 1) * np.log(self.p) - np.log(k) + np.log(self.p / -np.log1p(-self.p))

    def _moments(self) -> tuple[Any, Any]:
        total = -np.log1p(-self.p)
        mean = self.p / total / (1 - self.p)
        spread = np.where(self.p > 1e-100, -log1p_minus(-self.p) / total, self.p / 2)
        return mean, mean / (1 - self.p) * spread


@dataclass
class ZipfLaw(CountLaw):
    """The law of the Zipf distribution, with probabilities in proportion to ``k**-a``.

    The cdf is cut off at 2**63, as the sampler is. The moments are those of the uncut distribution.
    """

    a: Any

    def _ends(self) -> tuple[Any, Any]:
        return 1.0, ZIPF_END

    def _sum_from(self, first: Any) -> Any:
        """Return the sum of ``k**-a`` for ``first <= k < ZIPF_END``."""
        uncut = special.zeta(self.a, first)
        found = uncut - special.zeta(self.a, ZIPF_END)
        return replaced(found, found < 1e-3 * uncut, _by_euler_maclaurin, first, self.a)

    @functools.cached_property
    def _total(self) -> Any:
        return self._sum_from(1.0)

    def _tail(self, k: Any, upper: bool) -> Any:
        above = np.nan_to_num(self._sum_from(k + 1)) / self._total
        return above if upper else 1 - above

    @np.errstate(all="ignore")
    def logpmf(self, x: Any) -> Any:
        """Return the logarithm of the probability of x, without the cut at `ZIPF_END`.

        A truncated Zipf distribution then gets moments that ignore the cut too.
        """
        logs = -self.a * np.log(np.maximum(x, 1)) - np.log(self._total)
        return np.where((x < 1) | (x > np.floor(x)), -math.inf, logs)[()]

    def _guess(self, tail: Any, upper: Any) -> Any:
        return np.exp(
            -(np.where(upper, np.log(tail), np.log1p(-tail)) + np.log((self.a - 1) * self._total))
            / (self.a - 1)
        )

    def _moments(self) -> tuple[Any, Any]:
        # These are the sums of k**-a, times 1, k and k**2, without their first term, which would cancel.
        zeroth, first, second = (
            np.where(self.a > j + 1, special.zeta(self.a - j, 2), math.inf) for j in range(3)
        )
        variance = (second - 2 * first + zeroth + second * zeroth - first * first) / (1 + zeroth) ** 2
        return (1 + first) / (1 + zeroth), np.where(self.a > 3, variance, math.inf)


def _by_euler_maclaurin(first: Any, a: Any) -> Any:
    """Return `ZipfLaw._sum_from` by the Euler-Maclaurin formula.

    This is for an `a` near 1 or a `first` near `ZIPF_END`, where the two zeta functions cancel. The formula
    is inaccurate from a small start, so the first 32 terms are then summed directly.
    """
    direct = np.where(first < 1e6, ((column(first) + np.arange(32)) ** -column(a)).sum(axis=-1), 0)
    start = np.where(first < 1e6, first + 32, first)
    span = np.log1p((ZIPF_END - start) / start)
    integral = start ** (1 - a) * -np.expm1((1 - a) * span) / (a - 1)
    corrections = 1 / 2 + a / (12 * start) * (1 - (a + 1) * (a + 2) / (60 * start * start))
    return direct + integral + start**-a * corrections * -np.expm1(-a * span)
