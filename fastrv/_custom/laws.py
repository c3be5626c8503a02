"""The cdf, quantiles and moments of the built distributions. This module imports SciPy: load it late."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import integrate, special

from .._distributions.laws import Law, least_where, unless_nan
from .functions import Array, ArrayFunction, Batched
from .pieces import DEGREE, EmptyError, Pieces

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(6)
_LANDMARKS = np.array([1e-4, 0.02, 0.2, 0.5, 0.8, 0.98, 1 - 1e-4])
_REACH = np.array([0.5, 2, 8])
"""Landmarks this many widths beyond a narrow component bracket it on a broad one."""
_STACK_CHUNK = 1 << 16
_NEWER_NAMES = {"sf": "ccdf", "ppf": "icdf", "isf": "iccdf", "var": "variance"} | {
    name: name for name in ("support", "cdf", "logpdf", "logpmf", "mean")
}
_BELOW_ONE = 1 - 2.0**-53
_HEAVY = "cannot be had: the tails are so heavy that it may not exist"


def has_own_cdf(law: Any) -> bool:
    """False where SciPy only integrates the density, roughly, or sums the probabilities, slowly."""
    family = getattr(law, "dist", law)
    if getattr(family, "name", None) in ("vonmises", "vonmises_line"):  # An approximation for a large kappa.
        return False
    method = getattr(type(family), "_cdf", None)
    return getattr(method, "__qualname__", "") not in ("rv_continuous._cdf", "rv_discrete._cdf")


def landmarks(law: Any) -> Array:
    """Points between which no peak of the density can hide."""
    if hasattr(law, "landmarks"):
        marks = np.asarray(law.landmarks(), np.float64)
    elif has_own_cdf(law) or not hasattr(getattr(law, "dist", law), "pmf"):
        marks = np.asarray(law.ppf(_LANDMARKS), np.float64)
    else:
        steps = np.floor(np.exp2(np.arange(-1, 200) / 4))
        marks = np.clip(0, *law.support()) + np.append(steps, -steps)
        marks = marks[[np.nanargmax(law.pmf(marks))]]
    return marks[np.isfinite(marks)]


class Quantiles(Law):
    """From a function of a uniform, which may rise or fall."""

    name = "an Inverse"

    def __init__(self, function: Batched) -> None:
        with np.errstate(invalid="ignore"):
            steps = np.diff(function(np.linspace(0.0005, 0.9995, 1000)))
        if not (np.all(steps >= 0) or np.all(steps <= 0)):
            raise NotImplementedError("the function is not monotonic, so it is no ppf and gives no cdf")
        self._function, self._rises = function, bool(np.all(steps >= 0))

    def ppf(self, q: Any) -> Any:
        return self._function(np.asarray(q if self._rises else 1 - q, np.float64))[()]

    def isf(self, q: Any) -> Any:
        return self._function(np.asarray(1 - q if self._rises else q, np.float64))[()]

    def cdf(self, x: Any) -> Any:
        q = least_where(lambda q: self.ppf(q) > x, np.shape(x), 2.0**-1022, _BELOW_ONE)
        return unless_nan(x, np.where(q == _BELOW_ONE, 1.0, np.where(q == 2.0**-1022, 0.0, q)))

    def _expect(self, name: str, of: Callable[[Any], Any]) -> float:
        def weighted(depth: float) -> float:
            q = math.exp(-depth)
            return float(of(self.ppf(q)) + of(self.isf(q))) * q

        def size(q: float) -> float:
            return float(abs(of(self.ppf(q))) + abs(of(self.isf(q)))) * q

        if not size(1e-15) <= 1e-5 * size(0.1):
            raise NotImplementedError(f"the {name} {_HEAVY}")
        return float(integrate.quad(weighted, math.log(2), 36, limit=500, epsabs=0, full_output=True)[0])

    def mean(self) -> float:
        return self._expect("mean", lambda x: x)

    def var(self) -> float:
        mean = self.mean()
        return self._expect("variance", lambda x: (x - mean) ** 2)


class Interpolated(Law):
    """From pieces, whose masses are in units of e**unit. With `whole`, values are rounded to integers."""

    name = "a distribution that was built from a cdf"

    def __init__(
        self, pieces: Pieces, unit: float, log_density: ArrayFunction | None = None, whole: bool = False
    ) -> None:
        total = float(pieces.masses.sum())
        self.pieces, self.whole, self.log_mass, self._log_density = (
            pieces,
            whole,
            unit + math.log(total),
            log_density,
        )
        self._masses = pieces.masses / total
        self._below = np.append(0, self._masses.cumsum())
        self._above = np.append(self._masses[::-1].cumsum()[::-1], 0)
        self.ends = float(pieces.left[0]), float(pieces.right[-1])

    def support(self) -> tuple[Any, Any]:
        return self.ends

    def _locate(self, x: Any) -> tuple[Any, Any]:
        """The piece that holds each x, and the share of its mass up to x."""
        x, pieces = np.floor(x) + 0.5 if self.whole else np.asarray(x), self.pieces
        index = np.maximum(np.searchsorted(pieces.left, x, "right") - 1, 0)
        t, step = np.zeros(np.shape(x)), 1.0
        for _ in range(40):
            step /= 2
            t += step * (pieces.rise(index, t + step) <= x - pieces.left[index])
        return index, np.where(x >= pieces.right[index], 1, t)

    def cdf(self, x: Any) -> Any:
        index, t = self._locate(x)
        return unless_nan(
            x, np.where(x >= self.ends[1], 1, np.minimum(self._below[index] + t * self._masses[index], 1))
        )

    def sf(self, x: Any) -> Any:
        index, t = self._locate(x)
        return unless_nan(x, np.minimum(self._above[index + 1] + (1 - t) * self._masses[index], 1))

    def _value(self, q: Any, index: Any, t: Any) -> Any:
        x = self.pieces.at(index, np.clip(t, 0, 1))
        return unless_nan(q, np.floor(np.minimum(x, self.pieces.right[-1] - 0.25) + 0.5) if self.whole else x)

    def ppf(self, q: Any) -> Any:
        index = np.searchsorted(self._below[1:-1], q)
        return np.where(
            q > 0.999, self.isf(1 - q), self._value(q, index, (q - self._below[index]) / self._masses[index])
        )[()]

    def isf(self, q: Any) -> Any:
        index = np.searchsorted(-self._above[1:-1], -q)
        return self._value(q, index, 1 - (q - self._above[index + 1]) / self._masses[index])

    def logpdf(self, x: Any) -> Any:
        if self._log_density is None:
            return super().logpdf(x)
        x = np.asarray(x, np.float64)
        inside = np.clip(x, *self.ends)
        with np.errstate(all="ignore"):
            return np.where(x == inside, self._log_density(inside) - self.log_mass, -math.inf)[()]

    def logpmf(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(self.sf(x - 1) - self.sf(x), 0) * (x == np.floor(x)))

    def landmarks(self) -> Array:
        return self.pieces.left

    def _expect(self, name: str, of: Callable[[Any], Any]) -> float:
        x = self.pieces.at(np.arange(self._masses.size)[:, None], (_GAUSS_POINTS + 1) / 2)
        with np.errstate(over="ignore"):
            shares = of(x) @ _GAUSS_WEIGHTS / 2 * self._masses
        far = np.minimum(self._below[1:], self._above[:-1]) < 1e-15
        if not abs(shares[far]).sum() <= 1e-5 * abs(shares[~far]).sum():
            raise NotImplementedError(f"the {name} {_HEAVY}")
        return float(shares.sum())

    def mean(self) -> float:
        return self._expect("mean", lambda x: x)

    def var(self) -> float:
        mean = self.mean()
        return self._expect("variance", lambda x: (x - mean) ** 2)


class Unknown(Law):
    def mean(self) -> Any:
        raise NotImplementedError("the moments of a truncated distribution need its cdf, which is not known")

    var = mean


class Weighted(Law):
    """Probabilities at any scale for the values of a discrete proposal: enough to tabulate them."""

    def __init__(self, weights: Batched, proposal: Any) -> None:
        self._weights, self._proposal = weights, proposal

    def landmarks(self) -> Array:
        return landmarks(self._proposal)

    def logpmf(self, x: Any) -> Any:
        return np.log(self._weights(np.asarray(x).astype(np.int64)))

    def support(self) -> tuple[Any, Any]:
        return math.nan, math.nan  # No interval is the whole, whose mass would have to be 1.


class Moved(Law):
    def __init__(self, law: Any, offset: Any, discrete: bool) -> None:
        self._law, self._offset, self._discrete = law, offset, discrete

    def back(self, x: Any) -> Any:
        """x - offset, rounded so that an atom that was moved to x is found again."""
        if not self._discrete:
            return x - self._offset
        shape = np.broadcast_shapes(np.shape(x), np.shape(self._offset))
        return np.nextafter(
            least_where(lambda y: y + self._offset > x, shape, -math.inf, math.inf), -math.inf
        )

    def support(self) -> tuple[Any, Any]:
        low, high = self._law.support()
        return low + self._offset, high + self._offset

    def cdf(self, x: Any) -> Any:
        return unless_nan(x, self._law.cdf(self.back(x)))

    def sf(self, x: Any) -> Any:
        return unless_nan(x, self._law.sf(self.back(x)))

    def ppf(self, q: Any) -> Any:
        return self._law.ppf(q) + self._offset

    def isf(self, q: Any) -> Any:
        return self._law.isf(q) + self._offset

    def logpdf(self, x: Any) -> Any:
        return self._law.logpdf(x - self._offset)

    def logpmf(self, x: Any) -> Any:
        if np.all(self._offset == np.floor(self._offset)):
            return self._law.logpmf(x - self._offset)
        with np.errstate(divide="ignore"):
            return np.log(self.sf(np.nextafter(x, -math.inf)) - self.sf(x))

    def landmarks(self) -> Array:
        return landmarks(self._law) + self._offset

    def mean(self) -> Any:
        return self._law.mean() + self._offset

    def var(self) -> Any:
        return self._law.var() + 0 * self._offset


class Mixed(Law):
    name = "a mixture of discrete and continuous parts"

    def __init__(self, laws: Sequence[Any], weights: Array, discrete: Sequence[bool]) -> None:
        self._laws, self._weights, self._discrete = laws, weights / weights.sum(), discrete

    def _average(self, of: Callable[[Any], Any]) -> Any:
        return sum(weight * of(law) for law, weight in zip(self._laws, self._weights, strict=True))

    def support(self) -> tuple[Any, Any]:
        lows, highs = zip(*(law.support() for law in self._laws), strict=True)
        return functools.reduce(np.minimum, lows), functools.reduce(np.maximum, highs)

    def cdf(self, x: Any) -> Any:
        return self._average(lambda law: law.cdf(x)) / self._average(lambda _: 1.0)

    def sf(self, x: Any) -> Any:
        return self._average(lambda law: law.sf(x)) / self._average(lambda _: 1.0)

    def _log_average(self, logs: Sequence[Any]) -> Any:
        return functools.reduce(
            np.logaddexp, (x + math.log(w) for x, w in zip(logs, self._weights, strict=True))
        )

    def logpdf(self, x: Any) -> Any:
        return (
            super().logpdf(x)
            if any(self._discrete)
            else self._log_average([law.logpdf(x) for law in self._laws])
        )

    def logpmf(self, x: Any) -> Any:
        return self._log_average([law.logpmf(x) for law in self._laws])

    def landmarks(self) -> Array:
        """With each part's ends, and points far enough out to bracket a narrow part on a broad one."""
        found = []
        for law in self._laws:
            marks = landmarks(law)
            reach = np.ptp(marks) * _REACH * (not any(self._discrete))
            found += [marks, np.array(law.support(), np.float64), marks.min() - reach, marks.max() + reach]
        return np.concatenate(found)

    def mean(self) -> Any:
        return self._average(lambda law: law.mean())

    def var(self) -> Any:
        mean = self.mean()
        return self._average(lambda law: law.var() + (law.mean() - mean) ** 2)


class Stacked(Law):
    """A mixture of one family. `law` has an item for each component in its parameters."""

    def __init__(self, law: Any, weights: Array, discrete: bool) -> None:
        self._law, self._weights, self._discrete = law, weights / weights.sum(), discrete

    def _at(self, x: Any, combined: ArrayFunction) -> Any:
        """`combined` takes a column of points. It gets a few at a time, as each meets every component."""
        points, step = np.reshape(x, (-1, 1)), max(_STACK_CHUNK // self._weights.size, 1)
        parts = [combined(points[first : first + step]) for first in range(0, len(points), step)]
        return np.concatenate([[], *parts]).reshape(np.shape(x))[()]

    def _average(self, values: Any) -> Any:
        return (values * self._weights).sum(axis=-1) / self._weights.sum()

    def support(self) -> tuple[Any, Any]:
        low, high = self._law.support()
        return np.min(low), np.max(high)

    def cdf(self, x: Any) -> Any:
        return self._at(x, lambda x: self._average(self._law.cdf(x)))

    def sf(self, x: Any) -> Any:
        return self._at(x, lambda x: self._average(self._law.sf(x)))

    def logpdf(self, x: Any) -> Any:
        each = self._law.logpmf if self._discrete else self._law.logpdf
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(self._weights)
            return self._at(x, lambda x: special.logsumexp(each(x) + logs, axis=-1))

    logpmf = logpdf

    def landmarks(self) -> Array:
        """Each component's, rounded to a part of its width, so that those which overlap share them."""
        marks = self._law.ppf(_LANDMARKS[:, None])
        if self._discrete:
            return np.unique(marks)
        width = np.ptp(marks, axis=0)
        marks = np.vstack([marks, marks[0] - _REACH[:, None] * width, marks[-1] + _REACH[:, None] * width])
        unit = np.ldexp(1.0, np.frexp(width)[1] - 4)
        return np.unique(
            [*np.round(marks / unit).ravel() * np.tile(unit, len(marks)), *np.ravel(self._law.support())]
        )

    def mean(self) -> Any:
        return self._average(self._law.mean())

    def var(self) -> Any:
        return self._average(self._law.var() + (self._law.mean() - self.mean()) ** 2)


class Histogram(Interpolated):
    """Uniform within each bin."""

    def __init__(self, edges: Array, masses: Array) -> None:
        if not np.any(kept := masses > 0):
            raise EmptyError
        left, right = edges[:-1][kept], edges[1:][kept]
        super().__init__(Pieces(left, right, np.outer(right - left, np.eye(1, DEGREE)), masses[kept]), 0.0)
        self._edges, self._given = edges, masses

    def _locate(self, x: Any) -> tuple[Any, Any]:
        left, right = self.pieces.left, self.pieces.right
        index = np.maximum(np.searchsorted(left, x, "right") - 1, 0)
        return index, np.clip((x - left[index]) / (right[index] - left[index]), 0, 1)

    def logpdf(self, x: Any) -> Any:
        index, left, right = self._locate(x)[0], self.pieces.left, self.pieces.right
        inside = (left[index] <= x) & (x <= right[index])
        return np.where(inside, np.log(self._masses[index] / (right[index] - left[index])), -math.inf)[()]

    def _expect(self, name: str, of: Callable[[Any], Any]) -> float:
        x = self.pieces.at(np.arange(self._masses.size)[:, None], (_GAUSS_POINTS + 1) / 2)
        return float(of(x) @ _GAUSS_WEIGHTS / 2 @ self._masses)

    def between(self, low: float, high: float) -> "Histogram":
        edges, widths = np.clip(self._edges, low, high), np.diff(self._edges)
        return Histogram(
            edges, self._given / self._given.sum() * np.diff(edges) / np.where(widths, widths, 1)
        )


class RandomVariable(Law):
    """One of SciPy's newer distribution objects, under the older names."""

    def __init__(self, variable: Any) -> None:
        for ours, theirs in _NEWER_NAMES.items():
            if hasattr(variable, theirs):
                setattr(self, ours, getattr(variable, theirs))
