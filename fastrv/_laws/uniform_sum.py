"""The law of a sum of independent uniforms, the Irwin-Hall distribution."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import interpolate, special

from .formulas import SearchedLaw
from .numerics import column, replaced

MOST_BY_SPLINE = 100
"""The largest n for which the density is evaluated as a B-spline, at a cost that is quadratic in n.

A larger n goes to `_by_inversion`.
"""
_STEP = 0.25
_STEPS = _STEP * (np.arange(64) + 0.5)
"""The nodes of the midpoint rule in `_by_inversion`, in units of the integrand's width."""


@dataclass
class UniformSumLaw(SearchedLaw):
    """The sum of `n` uniforms on [low, high]. Of the parameters, only `n` must be a single number."""

    n: Any
    low: Any
    high: Any
    asks_scipy = False

    def _ends(self) -> tuple[Any, Any]:
        return self.n * self.low, self.n * self.high

    def _nearer_half(self, x: Any, is_density: bool) -> Any:
        """Return the logarithm of the smaller tail, or of the density, for uniforms of width 1."""
        start, end = self._ends()
        from_end = np.minimum(x - start, end - x) / (self.high - self.low)
        if self.n <= MOST_BY_SPLINE:
            spline = interpolate.BSpline.basis_element(np.arange(self.n + 1))
            logs = np.log((spline if is_density else spline.antiderivative())(from_end))
            # The first piece is a plain power, whose logarithm does not underflow.
            power = self.n - is_density
            return np.where(from_end < 1, special.xlogy(power, from_end) - special.gammaln(power + 1), logs)
        from_centre = abs(x - (start / 2 + end / 2)) / (self.high - self.low)
        return replaced(-math.inf, from_end > 0, _by_inversion, from_end, from_centre, self.n, is_density)

    def _tail(self, x: Any, upper: bool) -> Any:
        tail = np.exp(self._nearer_half(x, False))
        return np.where((x > self._moments()[0]) == upper, tail, 1 - tail)

    def _log_density(self, x: Any) -> Any:
        return self._nearer_half(x, True) - np.log(self.high - self.low)

    def _moments(self) -> tuple[Any, Any]:
        return self.n * (self.low / 2 + self.high / 2), self.n * (self.high - self.low) ** 2 / 12


def _by_inversion(from_end: Any, from_centre: Any, n: Any, is_density: bool) -> Any:
    """Return the logarithm of the smaller tail or of the density, from the moment generating function.

    The inversion integral runs along the vertical line through the saddle point. The integrand is a smooth
    bell there, however far out the point is. For a uniform on [-1, 1] the moment generating function is
    ``sinh(s) / s``, and the saddle point solves ``coth(s) - 1 / s = y``.
    """
    y = 2 * from_centre / n
    rest = 2 * from_end / n
    # This approximation of the inverse Langevin function is within 5%. Newton's method then refines it.
    saddle = y * (3 - y * y) / (rest * (1 + y))
    for _ in range(3):
        miss = np.where(
            y < 0.5, 1 / np.tanh(saddle) - 1 / saddle - y, rest - 1 / saddle + 2 / np.expm1(2 * saddle)
        )
        saddle = np.where(y > 1e-3, saddle - miss / _variance(saddle), saddle)
    # A tail's integrand has a pole at 0, from which the line keeps a few widths away.
    saddle = np.maximum(saddle, 2 * np.sqrt(3 / n))
    width = 1 / np.sqrt(n * _variance(saddle))
    s = column(saddle) + 1j * column(width) * _STEPS
    w = s * s
    # Both forms are log(sinh(s) / s) - s y. The first is its Taylor series, for a small s.
    near = w * (1 / 6 - w * (1 / 180 - w * (1 / 2835 - w / 37800))) - s * column(y)
    far = s * column(rest) + np.log(-np.expm1(-2 * s) / (2 * s))
    logs = n * np.where(abs(s) < 0.1, near, far) + (math.log(2) if is_density else -np.log(s))
    peak = logs[:, 0].real
    return peak + np.log(np.exp(logs - column(peak)).real.sum(axis=1) * width * _STEP / math.pi)


def _variance(s: Any) -> Any:
    """Return the variance of a uniform on [-1, 1] whose density is multiplied by ``exp(s * x)``."""
    return np.where(s < 1e-3, 1 / 3, 1 / (s * s) - 1 / np.sinh(s) ** 2)
