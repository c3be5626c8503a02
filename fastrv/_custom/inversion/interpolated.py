"""The cdf, quantiles and moments of polynomial pieces. This module imports SciPy: load it late."""

import math
from typing import Any

import numpy as np

from ..._laws.law import Law, unless_nan
from .piecewise import DEGREE, EmptyError, Pieces
from .tails import tail_moment
from .user_functions import Array, ArrayFunction, Batched

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(6)

LANDMARKS = np.array([1e-4, 0.02, 0.2, 0.5, 0.8, 0.98, 1 - 1e-4])

_TAIL = 1e-9
HEAVY = "cannot be had: the tails are so heavy that it may not exist"


def inherits(family: Any, method: str) -> bool:
    """Whether it has only SciPy's general method of this name."""
    owner = getattr(getattr(type(family), method, None), "__qualname__", "").partition(".")[0]
    return owner in ("rv_generic", "rv_continuous", "rv_discrete")


def has_own_cdf(law: Any) -> bool:
    """False where SciPy only integrates the density, roughly, or sums the probabilities, slowly."""
    family = getattr(law, "dist", law)
    if getattr(family, "name", None) in ("vonmises", "vonmises_line"):  # An approximation for a large kappa.
        return False
    return not inherits(family, "_cdf")


def _searched_landmarks(law: Any) -> Array:
    """Landmarks by bisection, for a discrete law without a ppf of its own.

    SciPy 1.14 would walk along a heavy tail ten at a time.
    """
    reach = 16.0
    start = float(np.clip(0, *law.support()))
    while reach < 2.0**63 and (
        law.cdf(start - reach) >= LANDMARKS[0] or law.cdf(start + reach) < LANDMARKS[-1]
    ):
        reach *= 2
    below = np.full(LANDMARKS.size, start - reach)
    while reach >= 1:
        below += reach * (law.cdf(below + reach) < LANDMARKS)
        reach /= 2
    return below + 1


def landmarks(law: Any) -> Array:
    """Points between which no peak of the density can hide."""
    is_discrete = hasattr(family := getattr(law, "dist", law), "pmf")
    if hasattr(law, "landmarks"):
        marks = np.asarray(law.landmarks(), np.float64)
    elif is_discrete and has_own_cdf(law) and inherits(family, "_ppf"):
        marks = _searched_landmarks(law)
    elif has_own_cdf(law) or not is_discrete:
        marks = np.asarray(law.ppf(LANDMARKS), np.float64)
    else:
        steps = np.floor(np.exp2(np.arange(-1, 200) / 4))
        marks = np.clip(0, *law.support()) + np.append(steps, -steps)
        marks = marks[[np.nanargmax(law.pmf(marks))]]
    return marks[np.isfinite(marks)]


class Interpolated(Law):
    """The law of pieces whose masses are in units of e**unit.

    With `whole`, values are rounded to integers.
    """

    name = "a distribution that was built from a cdf"
    reach: tuple[float, float] | None = None
    """How far the density goes on, if that is beyond the ends."""
    cumulative: ArrayFunction
    """Without a density: the function that the pieces were fitted to, which is a cdf at any scale."""

    def __init__(
        self, pieces: Pieces, unit: float, log_density: ArrayFunction | None = None, whole: bool = False
    ) -> None:
        total = float(pieces.masses.sum())
        self.pieces = pieces
        self.whole = whole
        self.log_mass = unit + math.log(total)
        self.log_density = log_density
        self._masses = pieces.masses / total
        self._below = np.append(0, self._masses.cumsum())
        self._above = np.append(self._masses[::-1].cumsum()[::-1], 0)
        self.ends = float(pieces.left[0]), float(pieces.right[-1])

    def support(self) -> tuple[Any, Any]:
        return self.ends

    def _locate(self, x: Any) -> tuple[Any, Any]:
        """The piece that holds each x, and the share of its mass up to x."""
        x = np.floor(x) + 0.5 if self.whole else np.asarray(x)
        pieces = self.pieces
        index = np.maximum(np.searchsorted(pieces.left, x, "right") - 1, 0)
        t = np.zeros(np.shape(x))
        step = 1.0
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
        if self.log_density is None or self.whole:
            return super().logpdf(x)
        x = np.asarray(x, np.float64)
        inside = np.clip(x, *self.ends)
        with np.errstate(all="ignore"):
            return np.where(x == inside, self.log_density(inside) - self.log_mass, -math.inf)[()]

    def logpmf(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(self.sf(x - 1) - self.sf(x), 0) * (x == np.floor(x)))

    def landmarks(self) -> Array:
        return self.pieces.left

    @np.errstate(over="ignore", invalid="ignore")
    def _shares(self, centre: float, power: int) -> Array:
        """Each piece's share of a moment."""
        rises = self.pieces.rise(np.arange(self._masses.size)[:, None], (_GAUSS_POINTS + 1) / 2)
        return ((self.pieces.left - centre)[:, None] + rises) ** power @ _GAUSS_WEIGHTS / 2 * self._masses

    @np.errstate(all="ignore")
    def _moment(self, name: str, centre: float, power: int) -> float:
        shares = self._shares(centre, power)
        beyond = np.minimum(self._below[1:], self._above[:-1])
        far_share = abs(shares[beyond < 1e-15]).sum() / max(abs(shares[beyond >= 1e-15]).sum(), 1e-307)
        if far_share <= 1e-10:
            return float(shares.sum())
        total = math.nan
        if self.log_density is not None:  # It has the tails, where the pieces are too rough.
            first, last = np.flatnonzero(beyond > _TAIL)[[0, -1]]
            total = float(shares[first : last + 1].sum())
            (low, high) = self.reach or self.ends
            if first > 0:
                total += self._beyond(self.pieces.left[first], low, centre, power)
            if last < shares.size - 1:
                total += self._beyond(self.pieces.right[last], high, centre, power)
        if math.isfinite(total):
            return total
        if far_share <= 1e-5:
            return float(shares.sum())
        raise NotImplementedError(f"the {name} {HEAVY}")

    def _beyond(self, start: float, end: float, centre: float, power: int) -> float:
        """A tail's share of a moment. It is taken about the median, since the mean may lie in the tail."""
        log_density: Any = self.log_density
        median = float(self.ppf(0.5))
        return sum(
            math.comb(power, k)
            * (median - centre) ** (power - k)
            * tail_moment(lambda x: log_density(x) - self.log_mass, start, end, median, k)
            for k in range(power + 1)
        )

    def mean(self) -> float:
        return self._moment("mean", 0.0, 1)

    def var(self) -> float:
        return self._moment("variance", self.mean(), 2)


class Weighted(Law):
    """Probabilities at any scale for the values of a discrete proposal: enough to tabulate them."""

    def __init__(self, weights: Batched, proposal: Any) -> None:
        self._weights = weights
        self._proposal = proposal

    def landmarks(self) -> Array:
        return landmarks(self._proposal)

    @np.errstate(divide="ignore")
    def logpmf(self, x: Any) -> Any:
        return np.log(self._weights(np.asarray(x).astype(np.int64)))

    def support(self) -> tuple[Any, Any]:
        return math.nan, math.nan  # No interval is the whole, whose mass would have to be 1.


class Counted(Law):
    """The law of integers that are given by a quantile function."""

    def __init__(self, quantiles: Any, low: float, high: float) -> None:
        self._quantiles = quantiles
        self._ends = (low, high)

    def support(self) -> tuple[Any, Any]:
        return self._ends

    def cdf(self, x: Any) -> Any:
        return self._quantiles.cdf(np.floor(x))

    def landmarks(self) -> Array:
        return self._quantiles.ppf(LANDMARKS)

    def logpmf(self, x: Any) -> Any:
        return np.log(self.cdf(x) - self.cdf(x - 1))


class Binned(Interpolated):
    """Uniform within each bin."""

    is_exact = True

    def __init__(self, edges: Array, masses: Array) -> None:
        if not np.any(kept := masses > 0):
            raise EmptyError
        left = edges[:-1][kept]
        right = edges[1:][kept]
        super().__init__(Pieces(left, right, np.outer(right - left, np.eye(1, DEGREE)), masses[kept]), 0.0)
        self._edges = edges
        self._given = masses

    def _locate(self, x: Any) -> tuple[Any, Any]:
        left = self.pieces.left
        right = self.pieces.right
        index = np.maximum(np.searchsorted(left, x, "right") - 1, 0)
        return index, np.clip((x - left[index]) / (right[index] - left[index]), 0, 1)

    def logpdf(self, x: Any) -> Any:
        index = self._locate(x)[0]
        left = self.pieces.left
        right = self.pieces.right
        inside = (left[index] <= x) & (x <= right[index])
        return unless_nan(
            x, np.where(inside, np.log(self._masses[index] / (right[index] - left[index])), -math.inf)
        )

    def _moment(self, name: str, centre: float, power: int) -> float:
        return float(self._shares(centre, power).sum())

    def between(self, low: float, high: float) -> "Binned":
        edges = np.clip(self._edges, low, high)
        widths = np.diff(self._edges)
        return Binned(edges, self._given / self._given.sum() * np.diff(edges) / np.where(widths, widths, 1))
