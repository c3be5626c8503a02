"""Distribution functions that SciPy lacks or gives too roughly. This module imports SciPy: load it late."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special, stats

_MAGNITUDE = np.int64(2**63 - 1)


def least_where(holds: Callable[[Any], Any], shape: tuple[int, ...], low: Any, high: Any) -> Any:
    """The least float in [low, high] from which on `holds` is true, by bisection of the encoding."""

    def flipped(bits: Any) -> Any:  # Between floats' encodings and integers in the same order.
        return bits ^ ((bits >> 63) & _MAGNITUDE)

    under, over = (flipped(np.full(shape, end, np.float64).view(np.int64)) for end in (low, high))
    with np.errstate(all="ignore"):
        for _ in range(64):
            middle = (under >> 1) + (over >> 1) + (under & over & 1)
            yes = holds(np.asarray(flipped(middle)).view(np.float64))
            under, over = np.where(yes, under, np.minimum(middle + 1, over)), np.where(yes, middle, over)
    return np.asarray(flipped(over)).view(np.float64)[()] + 0.0


class Law:
    """SciPy's interface. What a subclass leaves out is derived, or else is an error that names it."""

    name = "this distribution"

    def support(self) -> tuple[Any, Any]:
        return -math.inf, math.inf

    def cdf(self, x: Any) -> Any:
        raise NotImplementedError(f"{self.name} has no known cdf or ppf")

    def sf(self, x: Any) -> Any:
        return 1 - self.cdf(x)

    def ppf(self, q: Any) -> Any:
        q = np.asarray(q)
        # Near 1 the cdf has lost its digits, and would stop short of the end of the support.
        return self._search(q, lambda x: np.where(q > 0.999, self.sf(x) <= 1 - q, self.cdf(x) >= q), q == 1)

    def isf(self, q: Any) -> Any:
        return self._search(q, lambda x: self.sf(x) <= q, q == 0)

    def _search(self, q: Any, holds: Callable[[Any], Any], at_end: Any) -> Any:
        low, high = self.support()
        shape = np.broadcast_shapes(np.shape(q), np.shape(self.cdf(0.0)))
        return unless_nan(q, np.where(at_end, high, least_where(holds, shape, low, high)))

    def logpdf(self, x: Any) -> Any:
        raise NotImplementedError(f"{self.name} has no known density")

    logpmf = logpdf

    def pdf(self, x: Any) -> Any:
        return np.exp(self.logpdf(x))

    def pmf(self, x: Any) -> Any:
        return np.exp(self.logpmf(x))


class Floored:
    """One of SciPy's distributions of integers. The cdf of some is NaN between them."""

    def __init__(self, frozen: Any) -> None:
        self._frozen = frozen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._frozen, name)

    def cdf(self, x: Any) -> Any:
        return self._frozen.cdf(np.floor(x))

    def sf(self, x: Any) -> Any:
        return self._frozen.sf(np.floor(x))


class Cases:
    """For each element, the first of some laws whose condition holds, and else the usual one."""

    def __init__(self, conditions: Sequence[Any], laws: Sequence[Any], usual: Any) -> None:
        self._conditions, self._laws, self._usual = conditions, laws, usual

    def support(self) -> tuple[Any, Any]:
        return self._usual.support()

    def __getattr__(self, name: str) -> Any:
        *methods, usual = (getattr(law, name) for law in (*self._laws, self._usual))

        @np.errstate(all="ignore")
        def chosen(*points: Any) -> Any:
            return np.select(self._conditions, [each(*points) for each in methods], usual(*points))[()]

        return chosen


class ZipfLaw(Law):
    """Cut off at 2**63, as the sampler is. SciPy's sums term by term, which a heavy tail makes endless."""

    def __init__(self, a: Any) -> None:
        self._a, self._total = a, special.zeta(a, 1) - special.zeta(a, 2.0**63)
        self.mean, self.var = stats.zipf(a).mean, stats.zipf(a).var

    def support(self) -> tuple[Any, Any]:
        return 1.0, 2.0**63

    def sf(self, x: Any) -> Any:
        first = np.clip(np.floor(x) + 1, 1, 2.0**63)
        return (special.zeta(self._a, first) - special.zeta(self._a, 2.0**63)) / self._total

    def cdf(self, x: Any) -> Any:
        return 1 - self.sf(x)

    def logpmf(self, x: Any) -> Any:
        logs = -self._a * np.log(np.maximum(x, 1)) - np.log(self._total)
        return np.where((x >= 1) & (x == np.floor(x)), logs, -math.inf)


class _Wrapped(stats.rv_continuous):  # type: ignore[misc]
    """The von Mises distribution on [-pi, pi], wherever its centre is."""

    def _argcheck(self, mu: Any, kappa: Any) -> Any:
        return np.isfinite(mu) & (kappa >= 0) & np.isfinite(kappa)

    def _pdf(self, x: Any, mu: Any, kappa: Any) -> Any:
        return np.exp(kappa * special.cosm1(x - mu)) / (2 * np.pi * special.i0e(kappa))

    def _cdf(self, x: Any, mu: Any, kappa: Any) -> Any:
        return np.clip(stats.vonmises.cdf(x - mu, kappa) - stats.vonmises.cdf(-np.pi - mu, kappa), 0, 1)


wrapped_von_mises = _Wrapped(a=-np.pi, b=np.pi, name="vonmises", momtype=1)


class Finite:
    """The distribution of finitely many numbers with these weights."""

    log_mass = 0.0
    """The logarithm of the share of a larger distribution that this is."""

    def __init__(self, values: Any, weights: Any) -> None:
        self.values, which = np.unique(values[weights > 0], return_inverse=True)
        summed = np.bincount(which, weights[weights > 0])
        below = np.cumsum(summed)
        self.masses = summed / below[-1]
        self._below = np.append(0, below / below[-1])
        self._above = np.minimum(np.append(np.cumsum(self.masses[::-1])[::-1], 0), 1)

    def support(self) -> tuple[Any, Any]:
        return self.values[0], self.values[-1]

    def cdf(self, x: Any) -> Any:
        return unless_nan(x, self._below[np.searchsorted(self.values, x, "right")])

    def sf(self, x: Any) -> Any:
        return unless_nan(x, self._above[np.searchsorted(self.values, x, "right")])

    def pmf(self, x: Any) -> Any:
        index = np.minimum(np.searchsorted(self.values, x), self.values.size - 1)
        return unless_nan(x, np.where(self.values[index] == x, self.masses[index], 0))

    def logpmf(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(self.pmf(x))

    def logpdf(self, x: Any) -> Any:
        raise NotImplementedError("a distribution of finitely many numbers has no density")

    def landmarks(self) -> Any:
        return self.values

    def ppf(self, q: Any) -> Any:
        return unless_nan(q, self.values[np.searchsorted(self._below[1:-1], q)])

    def isf(self, q: Any) -> Any:
        return unless_nan(q, self.values[np.searchsorted(-self._above[1:-1], -q)])

    def mean(self) -> Any:
        return self.masses @ self.values

    def var(self) -> Any:
        return self.masses @ (self.values - self.mean()) ** 2


def unless_nan(given: Any, result: Any) -> Any:
    return np.where(np.isnan(given), np.nan, result)[()]
