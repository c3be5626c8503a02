"""The law of finitely many numbers."""

from typing import Any

import numpy as np

from .law import Law, slack, unless_nan


class Finite(Law):
    """The distribution of finitely many numbers with these weights."""

    name = "a distribution of finitely many numbers"
    is_exact = True
    log_mass = 0.0
    """If this law is a truncation of another, the logarithm of the probability that the truncation keeps."""

    def __init__(self, values: Any, weights: Any) -> None:
        self.values, which = np.unique(values[weights > 0], return_inverse=True)
        summed = np.bincount(which, weights[weights > 0])
        below = np.cumsum(summed)
        self.masses = summed / below[-1]
        self._below = np.append(0, below / below[-1])
        self._above = np.minimum(np.append(np.cumsum(self.masses[::-1])[::-1], 0), 1)
        self._above[0] = 1
        self.ends = self.values[0], self.values[-1]
        """The quantiles at 0 and 1. They lie beyond the values if this table leaves out a law's far tails."""

    def discrete_parts(self) -> list[Any]:
        return [self]

    def support(self) -> tuple[Any, Any]:
        return self.values[0], self.values[-1]

    def cdf(self, x: Any) -> Any:
        return unless_nan(x, self._below[np.searchsorted(self.values, x, "right")])

    def sf(self, x: Any) -> Any:
        return unless_nan(x, self._above[np.searchsorted(self.values, x, "right")])

    def pmf(self, x: Any) -> Any:
        index = np.minimum(np.searchsorted(self.values, x), self.values.size - 1)
        return unless_nan(x, np.where(self.values[index] == x, self.masses[index], 0))

    @np.errstate(divide="ignore")
    def logpmf(self, x: Any) -> Any:
        return np.log(self.pmf(x))

    def landmarks(self) -> Any:
        return self.values

    def ppf(self, q: Any) -> Any:
        index = np.searchsorted(self._below[1:-1], q)
        # The cdf of the value before may fall short of q by rounding alone.
        is_tie = (self._below[index] >= q - slack(q)) & (self._below[index + 1] > q) & (index > 0)
        return unless_nan(q, np.select([q == 0, q == 1], self.ends, self.values[index - is_tie]))

    def isf(self, q: Any) -> Any:
        found = self.values[np.searchsorted(-self._above[1:-1], -q)]
        return unless_nan(q, np.select([q == 1, q == 0], self.ends, found))

    @np.errstate(invalid="ignore")
    def mean(self) -> Any:
        return self.masses @ self.values

    @np.errstate(over="ignore")
    def var(self) -> Any:
        if self.values.size == 1:  # The value may be infinite.
            return np.float64(0)
        if np.isinf(self.values[[0, -1]]).any():
            return np.float64(np.inf)
        # Measuring from the likeliest value keeps the digits of values that are large and close together.
        values = self.values.astype(np.float64)
        offsets = values - values[self.masses.argmax()]
        return self.masses @ (offsets - self.masses @ offsets) ** 2
