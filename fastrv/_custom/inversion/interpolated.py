"""The cdf, quantiles and moments of polynomial pieces. This module imports SciPy: load it late."""

import math
from typing import Any

import numpy as np

from ..._laws.law import Law, unless_nan
from .piecewise import BELOW_THE_HALF, DEGREE, EmptyError, Pieces
from .tails import tail_moment
from .user_functions import Array, ArrayFunction, Vectorised

LANDMARKS = np.array([1e-4, 0.02, 0.2, 0.5, 0.8, 0.98, 1 - 1e-4])
"""The probabilities whose quantiles are a law's usual landmarks: its median, shoulders and tails."""
_FIRST_REACH = 16.0
"""The first reach of the search for landmarks. It must be a power of 2, so that its halves are integers."""
_LAST_REACH = 2.0**63
"""That search stops widening at the range of int64."""
_MODE_OFFSETS = np.floor(np.exp2(np.arange(-1, 200) / 4))
"""The distances at which the mode is sought without a cdf: 0, then four for each octave below 2**50."""

_BISECTIONS = 40
"""The bisections that invert a piece. They find t to 2**-40 = 1e-12, a hundredth of the u-error."""
_UPPER_TAIL = 0.999
"""Above this probability, `ppf` sums the masses from the upper end, where small ones keep their digits."""

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(DEGREE + 1)
"""A Gauss-Legendre rule that is exact up to degree 2 DEGREE + 1, and so for the square of a piece."""
_FAR_TAIL = 1e-15
"""The pieces beyond this tail probability show how much a moment depends on the far tails."""
_NEGLIGIBLE_FAR_SHARE = 1e-10
"""If they hold at most this share of the moment, the sum over the pieces is accurate enough."""
_TOLERABLE_FAR_SHARE = 1e-5
"""Up to this share, that sum is still returned if nothing better is known.

Beyond it, the moment is refused.
"""
_TAIL = 1e-9
"""Beyond this tail probability, a heavy tail's share of a moment is integrated from the density."""
TINY = 1e-307
"""The least power of 10 that is a normal float. It keeps a divisor or a tolerance from being 0."""
HEAVY = "cannot be had: the tails are so heavy that it may not exist"


def inherits(family: Any, method: str) -> bool:
    """Return whether a SciPy family has no formula for this method, and inherits the generic version."""
    owner = getattr(getattr(type(family), method, None), "__qualname__", "").partition(".")[0]
    return owner in ("rv_generic", "rv_continuous", "rv_discrete")


def has_own_cdf(law: Any) -> bool:
    """Return whether the law has a formula for its cdf that is fit to check or to build a table.

    Without a formula, SciPy integrates the density, which is rough, or sums the probabilities, which is slow.
    """
    family = getattr(law, "dist", law)
    if getattr(family, "name", None) in ("vonmises", "vonmises_line"):  # An approximation for a large kappa.
        return False
    return not inherits(family, "_cdf")


def _searched_landmarks(law: Any) -> Array:
    """Return the quantiles at `LANDMARKS` by bisection, for a discrete law with a cdf but no ppf formula.

    The generic ppf of SciPy 1.14 would walk along a heavy tail in steps of ten.
    """
    reach = _FIRST_REACH
    start = float(np.clip(0, *law.support()))
    while reach < _LAST_REACH and (
        law.cdf(start - reach) >= LANDMARKS[0] or law.cdf(start + reach) < LANDMARKS[-1]
    ):
        reach *= 2
    below = np.full(LANDMARKS.size, start - reach)
    while reach >= 1:
        below += reach * (law.cdf(below + reach) < LANDMARKS)
        reach /= 2
    return below + 1


def landmarks(law: Any) -> Array:
    """Return finite points that show where a law has its mass. The fit of a table starts from them.

    A law may list them itself, so that no narrow peak hides between them. Otherwise they are the quantiles at
    `LANDMARKS`, or a rough mode for a discrete law without a cdf.
    """
    is_discrete = hasattr(family := getattr(law, "dist", law), "pmf")
    if hasattr(law, "landmarks"):
        marks = np.asarray(law.landmarks(), np.float64)
    elif is_discrete and has_own_cdf(law) and inherits(family, "_ppf"):
        marks = _searched_landmarks(law)
    elif has_own_cdf(law) or not is_discrete:
        marks = np.asarray(law.ppf(LANDMARKS), np.float64)
    else:
        marks = np.clip(0, *law.support()) + np.append(_MODE_OFFSETS, -_MODE_OFFSETS)
        marks = marks[[np.nanargmax(law.pmf(marks))]]
    return marks[np.isfinite(marks)]


class Interpolated(Law):
    """The law of pieces whose masses are in units of e**unit.

    With `is_integer`, values are rounded to integers.
    """

    name = "a distribution that was built from a cdf"
    reach: tuple[float, float] | None = None
    """The interval on which the density is defined.

    It may extend beyond the pieces, which end with the mass.
    """
    cumulative: ArrayFunction
    """Without a density: the function that the pieces were fitted to, which is a cdf at any scale."""

    def __init__(
        self, pieces: Pieces, unit: float, log_density: ArrayFunction | None = None, is_integer: bool = False
    ) -> None:
        total = float(pieces.masses.sum())
        self.pieces = pieces
        self.is_integer = is_integer
        self.log_mass = unit + math.log(total)
        self.log_density = log_density
        self._masses = pieces.masses / total
        self._below = np.append(0, self._masses.cumsum())
        self._above = np.append(self._masses[::-1].cumsum()[::-1], 0)
        self.ends = float(pieces.left[0]), float(pieces.right[-1])

    def support(self) -> tuple[Any, Any]:
        return self.ends

    def _locate(self, x: Any) -> tuple[Any, Any]:
        """Return the index of the piece that holds each x, and the share t of that piece's mass up to x."""
        x = np.floor(x) + 0.5 if self.is_integer else np.asarray(x)
        pieces = self.pieces
        index = np.maximum(np.searchsorted(pieces.left, x, "right") - 1, 0)
        t = np.zeros(np.shape(x))
        step = 1.0
        for _ in range(_BISECTIONS):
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
        if self.is_integer:
            x = np.floor(np.minimum(x, self.pieces.right[-1] - BELOW_THE_HALF) + 0.5)
        return unless_nan(q, x)

    def ppf(self, q: Any) -> Any:
        index = np.searchsorted(self._below[1:-1], q)
        return np.where(
            q > _UPPER_TAIL,
            self.isf(1 - q),
            self._value(q, index, (q - self._below[index]) / self._masses[index]),
        )[()]

    def isf(self, q: Any) -> Any:
        index = np.searchsorted(-self._above[1:-1], -q)
        return self._value(q, index, 1 - (q - self._above[index + 1]) / self._masses[index])

    def logpdf(self, x: Any) -> Any:
        if self.log_density is None or self.is_integer:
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
        """Return each piece's contribution to E[(X - centre)**power]."""
        rises = self.pieces.rise(np.arange(self._masses.size)[:, None], (_GAUSS_POINTS + 1) / 2)
        return ((self.pieces.left - centre)[:, None] + rises) ** power @ _GAUSS_WEIGHTS / 2 * self._masses

    @np.errstate(all="ignore")
    def _moment(self, name: str, centre: float, power: int) -> float:
        """Return E[(X - centre)**power], or raise NotImplementedError if the tails are too heavy to tell."""
        shares = self._shares(centre, power)
        beyond = np.minimum(self._below[1:], self._above[:-1])
        far_share = abs(shares[beyond < _FAR_TAIL]).sum() / max(abs(shares[beyond >= _FAR_TAIL]).sum(), TINY)
        if far_share <= _NEGLIGIBLE_FAR_SHARE:
            return float(shares.sum())
        total = math.nan
        if self.log_density is not None:  # The density gives the tails, where the pieces are too rough.
            first, last = np.flatnonzero(beyond > _TAIL)[[0, -1]]
            total = float(shares[first : last + 1].sum())
            low, high = self.reach or self.ends
            if first > 0:
                total += self._beyond(self.pieces.left[first], low, centre, power)
            if last < shares.size - 1:
                total += self._beyond(self.pieces.right[last], high, centre, power)
        if math.isfinite(total):
            return total
        if far_share <= _TOLERABLE_FAR_SHARE:
            return float(shares.sum())
        raise NotImplementedError(f"the {name} {HEAVY}")

    def _beyond(self, start: float, end: float, centre: float, power: int) -> float:
        """Return the contribution to E[(X - centre)**power] of the tail from `start` out to `end`.

        The power is expanded about the median by the binomial theorem, because `tail_moment` needs a centre
        outside the tail, and the mean may lie inside it.
        """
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
    """The law of a `Rejection` of integers: the user's weights, at any scale, for the proposal's values.

    It has only the methods that `tabulate.lattice` needs.
    """

    def __init__(self, weights: Vectorised, proposal: Any) -> None:
        self._weights = weights
        self._proposal = proposal

    def landmarks(self) -> Array:
        return landmarks(self._proposal)

    @np.errstate(divide="ignore")
    def logpmf(self, x: Any) -> Any:
        return np.log(self._weights(np.asarray(x).astype(np.int64)))

    def support(self) -> tuple[Any, Any]:
        # No bounds equal NaN, so `tabulate` never expects the weights to sum to 1.
        return math.nan, math.nan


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
    """The law of a histogram, which is uniform within each bin."""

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
        """Return the histogram cut to [low, high]. Its `log_mass` is that of the interval under this law."""
        edges = np.clip(self._edges, low, high)
        widths = np.diff(self._edges)
        return Binned(edges, self._given / self._given.sum() * np.diff(edges) / np.where(widths, widths, 1))
