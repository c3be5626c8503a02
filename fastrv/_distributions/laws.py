"""Distribution functions that SciPy lacks or gives too roughly. This module imports SciPy: load it late."""

from typing import Any

import numpy as np
from scipy import special, stats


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
