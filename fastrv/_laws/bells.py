"""The laws of the truncated normal and von Mises distributions: bell curves that are cut off at two ends.

Their closed forms subtract nearly equal numbers when the interval is narrow or far out. So probabilities and
moments are integrated instead, by Gauss-Legendre quadrature on each *flank*: an interval on which the density
only falls, from a peak to a trough.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .formulas import SearchedLaw
from .numerics import DEPTH, GAUSS_NODES, GAUSS_WEIGHTS, column, reach, replaced


@dataclass
class _Bell(SearchedLaw):
    """A law that is integrated over its flanks. A subclass describes the shape of its density."""

    def _flanks(self) -> list[tuple[Any, Any]]:
        """Return the two ends of each flank of the uncut density, the peak first."""
        raise NotImplementedError

    def _log_fall(self, distance: Any, t: Any) -> Any:
        """Return by how much the log density falls from `distance` to ``distance + t`` away from a peak."""
        raise NotImplementedError

    def _reach(self, distance: Any) -> Any:
        """Return the t for which `_log_fall` is `DEPTH`."""
        raise NotImplementedError

    def _log_height(self, x: Any) -> Any:
        """Return the logarithm of the density at x divided by the largest density in the support."""
        raise NotImplementedError

    def _nodes(self, low: Any, high: Any) -> Iterator[tuple[Any, Any, Any]]:
        """Yield the quadrature rule for each flank's part in [low, high].

        A rule is the part's higher end, the nodes' offsets from that end, and the mass that each node stands
        for.
        """
        for peak, trough in self._flanks():
            start = np.clip(peak, low, high)
            end = np.clip(trough, low, high)
            if np.any(start != end):
                distance = abs(start - peak)
                length = np.fmin(abs(end - start), self._reach(distance))
                t = column(length) * GAUSS_NODES
                fall = type(self)(*map(column, self._parameters))._log_fall(column(distance), t)
                masses = np.exp(column(self._log_height(start)) - fall) * column(length) * GAUSS_WEIGHTS
                yield start, np.copysign(t, column(end - start)), np.where(column(start != end), masses, 0)

    def _mass(self, low: Any, high: Any) -> Any:
        """Return the integral over [low, high] of the density, scaled so that its largest value is 1."""
        return sum(masses.sum(axis=-1) for _, _, masses in self._nodes(low, high))

    def _tail(self, x: Any, upper: bool) -> Any:
        low, high = self._ends()
        return np.minimum((self._mass(x, high) if upper else self._mass(low, x)) / self._mass(low, high), 1)

    def _log_density(self, x: Any) -> Any:
        return self._log_height(x) - np.log(self._mass(*self._ends()))

    def _moment_about(self, centre: Any, shift: Any, power: int) -> Any:
        """Return the mean of ``(X - centre - shift)**power``.

        `shift` is passed separately because adding it to `centre` could round it away.
        """

        def moment(centre: Any, shift: Any, *parameters: Any) -> Any:
            law = type(self)(*parameters)
            total = law._mass(*law._ends())
            return sum(
                ((column(start - centre - shift) + steps) ** power * (masses / column(total))).sum(axis=-1)
                for start, steps, masses in law._nodes(*law._ends())
            )

        return replaced(0, True, moment, centre, shift, *self._parameters)


@dataclass
class TruncatedNormalLaw(_Bell):
    low: Any
    high: Any
    loc: Any
    scale: Any

    def where_proper(self) -> Any:
        return self.low < self.high

    def _ends(self) -> tuple[Any, Any]:
        return self.low, self.high

    def _flanks(self) -> list[tuple[Any, Any]]:
        return [(self.loc, -math.inf), (self.loc, math.inf)]

    def _mass(self, low: Any, high: Any) -> Any:
        def by_flanks(low: Any, high: Any, *parameters: Any) -> Any:
            return _Bell._mass(type(self)(*parameters), low, high)

        # The normal cdf is quicker, where its difference keeps enough digits.
        a = (low - self.loc) / self.scale
        b = (high - self.loc) / self.scale
        smaller = special.ndtr(np.where(a > 0, -b, a))
        larger = special.ndtr(np.where(a > 0, -a, b))
        z = (np.clip(self.loc, self.low, self.high) - self.loc) / self.scale
        found = (larger - smaller) * np.exp(z * z / 2) * self.scale * math.sqrt(2 * math.pi)
        is_usable = larger - smaller > np.maximum(0.01 * larger, 1e-100)
        return replaced(found, ~is_usable, by_flanks, low, high, *self._parameters)

    def _log_fall(self, distance: Any, t: Any) -> Any:
        return t / self.scale * ((distance + t / 2) / self.scale)

    def _reach(self, distance: Any) -> Any:
        return self.scale * reach(distance / self.scale, 1.0)

    def _log_height(self, x: Any) -> Any:
        mode = np.clip(self.loc, self.low, self.high)
        return -self._log_fall(abs(mode - self.loc), abs(x - mode))

    def _moments(self) -> tuple[Any, Any]:
        mode = np.clip(self.loc, self.low, self.high)
        shift = self._moment_about(mode, 0, 1)
        # With the peak inside, the two flanks' terms of the mean nearly cancel. The closed form avoids that.
        below = self.loc - self.low
        above = self.high - self.loc
        near = np.minimum(below, above)
        gap = np.nan_to_num(above - below, posinf=math.inf, neginf=-math.inf)
        heights = np.exp(-self._log_fall(0, near)) * -np.expm1(-self._log_fall(near, abs(gap)))
        mass = sum(special.erf(side / self.scale / math.sqrt(2)) for side in (below, above))
        closed = np.copysign(heights, gap) * self.scale * math.sqrt(2 / math.pi) / mass
        is_inside = (mode == self.loc) & (heights > 0)
        mean = mode + np.where(is_inside, closed, np.where(near > self.scale, 0, shift))
        return mean, self._moment_about(mode, shift, 2)


@dataclass
class VonMisesLaw(_Bell):
    mu: Any
    kappa: Any
    asks_scipy = False

    def _ends(self) -> tuple[Any, Any]:
        return -math.pi, math.pi

    @property
    def _mode(self) -> Any:
        return np.where(abs(self.mu) <= math.pi, self.mu, np.arctan2(np.sin(self.mu), np.cos(self.mu)))

    def _flanks(self) -> list[tuple[Any, Any]]:
        mode = self._mode
        turn = 2 * math.pi
        before = mode - math.pi
        after = mode + math.pi
        return [(mode, before), (mode, after), (mode - turn, before), (mode + turn, after)]

    def _log_fall(self, distance: Any, t: Any) -> Any:
        return 2 * self.kappa * np.sin(distance + t / 2) * np.sin(t / 2)

    def _reach(self, distance: Any) -> Any:
        end = 2 * np.arcsin(np.sqrt(np.sin(distance / 2) ** 2 + DEPTH / 2 / self.kappa))
        return np.maximum(end - distance, 0)  # It is NaN where the density never falls that far.

    def _log_height(self, x: Any) -> Any:
        return -self._log_fall(0, x - self._mode)

    def _moments(self) -> tuple[Any, Any]:
        shift = self._moment_about(self._mode, 0, 1)
        # A wide bell has a mean near 0, which rounding would hide. Its Fourier series keeps the digits.
        n = np.arange(1, 30)
        terms = special.ive(n, column(self.kappa)) * np.sin(n * column(self._mode)) * (-1.0) ** (n + 1) / n
        by_series = 2 * terms.sum(axis=-1) / special.i0e(self.kappa)
        mean = np.where(self.kappa < 5, by_series, np.where(self._mode == 0, 0, self._mode + shift))
        return mean, self._moment_about(self._mode, shift, 2)
