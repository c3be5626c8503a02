"""Fits polynomial pieces to the inverse of a cdf, splitting every interval until its u-error is small.

The u-error at u is |F(x(u)) - u|. On each interval, the mass up to each of 16 Chebyshev points comes from a
cdf, or from integrating the Chebyshev interpolant of a density. A polynomial for x as a function of that mass
goes through every third point, and the other points measure its error. All the intervals of a round are
evaluated in one call of the user's function.

Derflinger, Hörmann and Leydold (2010), "Random variate generation by numerical inversion when only the
    density is known", ACM Trans. Model. Comput. Simul. 20(4).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .piecewise import DEGREE, NEGLIGIBLE, Pieces
from .user_functions import Array, ArrayFunction

U_ERROR = 1e-10
"""The largest u-error that numerical inversion promises."""
_FIT_ERROR = 0.2 * U_ERROR
"""The estimated u-error allowed for one polynomial. The rest of `U_ERROR` is a margin for other errors."""
_MASS_ERROR = 0.002 * U_ERROR
"""The error allowed in the mass of one piece, as a share of the total.

It is a hundredth of `_FIT_ERROR`, because it shifts all the later pieces, and so these errors add up.
"""
_TAIL_ERROR = 1e-5
"""In a tail, a piece's error is also at most this share of the mass from that piece outward.

A smaller share gives tail probabilities more digits, and takes more pieces.
"""
_MOST_PIECES = 100_000
"""A function that needs more pieces is refused. The limit bounds the time and memory spent on mere noise."""
_LEAST_ULP = 2.0**-1020
"""The least result of `ulp`: four times the least normal float. It ends the splitting next to 0."""

CDF_ROUNDING = 2.0**-50
"""The rounding error assumed for a cdf, as a share of its largest value: 4 times float64's epsilon."""
_DENSITY_ROUNDING = 1e-14
"""The relative rounding error assumed for the integral of a density: 45 times float64's epsilon."""
_POINT_ROUNDING_FLOATS = 4
"""The number of floats by which a density's argument is assumed to be off, through rounding."""
_INSIDE_ZERO = 2.0**-50
"""An end at 0 is read at this share of the interval's width: as close as a few floats of its other end."""
_ERROR_TERMS = 3
"""The error of an integral is estimated by the sizes of this many last terms of the Chebyshev series.

One term alone could vanish by symmetry.
"""

_ERROR_MARGIN = 1.3
"""A safety factor on the measured u-error, whose maximum may lie between the test points."""
_MOST_MISS = 0.1
"""A polynomial must miss each point by less than this share of the distance to the nearest other point."""
_MOST_SLOPE_RATIO = 30
"""A polynomial is trusted only if the density varies by less than this factor across its interval.

Tightening this limit or `_MOST_MISS` makes the estimate of the error safer, and takes more pieces.
"""

_PARTS = 4
"""The number of parts into which a rough interval is split. More parts take fewer rounds, but more pieces."""
_LOPSIDED = 16
"""An interval is split geometrically if one end is more than this many times as far from 0 as the other."""
_RATIO_AT_ZERO = 2.0**-32
"""The ratio of the ends that is assumed if one is 0.

The cuts are then 2**-8, 2**-16 and 2**-24 of the other.
"""

_STRIDE = 3
"""Every third point is a knot of the polynomial, which leaves two test points between neighbouring knots."""
_POINTS = _STRIDE * DEGREE + 1
_T = (1 - np.cos(np.pi * np.arange(_POINTS) / (_POINTS - 1))) / 2
"""The Chebyshev points of the second kind on [0, 1]. They include both ends."""
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _T - 1, _POINTS - 1))
"""The matrix from a function's values at `_T` to the coefficients of its Chebyshev interpolant."""
_INTEGRAL = chebyshev.chebval(2 * _T - 1, chebyshev.chebint(_TO_SERIES, lbnd=-1, scl=0.5))
"""``values @ _INTEGRAL`` is the interpolant's integral from 0 to each point (Clenshaw-Curtis quadrature)."""
_SLOPE = chebyshev.chebval(2 * _T - 1, chebyshev.chebder(_TO_SERIES, scl=2))
"""``values @ _SLOPE`` is the interpolant's derivative at each point."""

_SCALAR_COLUMNS = 6
"""In `fit`, a row has left, right, mass, fit error, mass error and rounding before the coefficients."""


class Profile(NamedTuple):
    """How the mass is spread over some intervals. Each array has a row or an item for each interval."""

    places: Array
    """The points, with the interval scaled to [0, 1]."""
    masses: Array
    """The mass from the left end up to each point."""
    error: Array
    """The estimated error of the interval's mass."""
    rounding: Array
    """The part of the error that comes from float64 itself, which no splitting removes."""


Measure = Callable[[Array, Array], Profile]
"""A function from the left and the right ends of some intervals to their `Profile`."""


def ulp(left: Array, right: Array) -> Array:
    """The widest gap between the floats of each interval."""
    far = np.maximum(abs(left), abs(right))
    return np.maximum(far - np.nextafter(far, 0), _LEAST_ULP)


def _points(left: Array, right: Array) -> Array:
    x = left[:, None] + (right - left)[:, None] * _T
    x[:, -1] = right
    return x


def from_density(density: ArrayFunction) -> Measure:
    """Return the `Measure` that integrates a density."""

    def measure(left: Array, right: Array) -> Profile:
        width = (right - left)[:, None]
        x = _points(left, right)
        # The ends are read from just inside, as a density often jumps or has a pole exactly there.
        x[:, 0] = np.where(left == 0, right * _INSIDE_ZERO, np.nextafter(left, right))
        x[:, -1] = np.where(right == 0, left * _INSIDE_ZERO, np.nextafter(right, left))
        y = density(x) * width
        # Rounding has moved the points off `_T`. Correct the values for that, to first order.
        y += (y @ _SLOPE) * (_T - (x - left[:, None]) / width)
        error = abs(y @ _TO_SERIES[-_ERROR_TERMS:].T).sum(axis=1)
        masses = np.maximum.accumulate(np.maximum(y @ _INTEGRAL, 0), axis=1)
        shift = _POINT_ROUNDING_FLOATS * ulp(left, right) / width[:, 0]
        rounding = shift * np.ptp(y, axis=1) + _DENSITY_ROUNDING * masses[:, -1]
        return Profile(np.broadcast_to(_T, x.shape), masses, error, rounding)

    return measure


def from_cumulative(cdf: ArrayFunction, scale: float) -> Measure:
    """Return the `Measure` that takes differences of a cdf.

    `scale` is the cdf's largest value: a formula such as 1 - e**-x has the rounding error of that value
    everywhere.
    """

    def measure(left: Array, right: Array) -> Profile:
        x = _points(left, right)
        y = cdf(x)
        masses = y - y[:, :1]
        rounding = np.full(left.size, CDF_ROUNDING * scale)
        if (falls := np.diff(y) < -_MASS_ERROR * scale).any():
            row, k = np.argwhere(falls)[0]
            raise ValueError(
                f"cdf must not decrease, got {y[row, k : k + 2].tolist()} at {x[row, k : k + 2].tolist()}"
            )
        places = (x - left[:, None]) / (right - left)[:, None]
        return Profile(places, masses, np.zeros(left.size), rounding)

    return measure


def _interpolate(profile: Profile) -> tuple[Array, Array]:
    """Return the coefficients of each interval's polynomial, and its estimated u-error.

    The polynomial takes t, the share of the interval's mass, to the place in [0, 1]. Where it cannot be
    trusted, a straight line replaces it, and the error is taken to be the interval's whole mass.
    """
    places = profile.places
    masses = profile.masses
    t = masses / masses[:, -1:]
    knots = t[:, ::_STRIDE]
    # Newton's divided differences.
    newton = places[:, ::_STRIDE].copy()
    for order in range(1, DEGREE + 1):
        newton[:, order:] = np.diff(newton[:, order - 1 :]) / (knots[:, order:] - knots[:, :-order])
    # Multiply Newton's form out into powers of t.
    powers = np.zeros_like(newton)
    for order in reversed(range(DEGREE + 1)):
        powers = np.roll(powers, 1, axis=1) - powers * knots[:, order, None]
        powers[:, 0] += newton[:, order]
    # Evaluate it at all the points by Horner's rule. A miss in x, times the density, is a u-error.
    fitted = np.zeros_like(t)
    for power in range(DEGREE, 0, -1):
        fitted = (fitted + powers[:, power, None]) * t
    miss = abs(fitted - places)[:, 1:-1]
    gaps = np.diff(places)
    slopes = np.diff(masses) / gaps
    error = _ERROR_MARGIN * (miss * np.maximum(slopes[:, 1:], slopes[:, :-1])).max(axis=1)
    # A large miss makes that estimate worthless, and a wild polynomial can pass through the points.
    is_close = (miss < _MOST_MISS * np.minimum(gaps[:, 1:], gaps[:, :-1])).all(axis=1)
    sound = is_close & (slopes.max(1) < _MOST_SLOPE_RATIO * slopes.min(1))
    coefficients = np.where(sound[:, None], powers[:, 1:], np.eye(1, DEGREE))
    return coefficients, np.where(sound, error, abs(masses[:, -1]))


def _split(left: Array, right: Array) -> tuple[Array, Array]:
    """Split each interval into `_PARTS` parts, and return their left and right ends.

    The parts have equal widths. If one end is far nearer to 0 than the other, they have equal ratios instead.
    """
    shares = np.arange(1, _PARTS) / _PARTS
    near = np.minimum(abs(left), abs(right))[:, None]
    far = np.maximum(abs(left), abs(right))[:, None]
    by_ratio = far * np.maximum(np.maximum(near, _LEAST_ULP) / far, _RATIO_AT_ZERO * (near == 0)) ** shares
    by_ratio = np.sort(np.copysign(by_ratio, (left + right)[:, None]))
    lopsided = (far > _LOPSIDED * near) & (np.sign(left) * np.sign(right) >= 0)[:, None]
    cuts = np.column_stack(
        [left, np.where(lopsided, by_ratio, left[:, None] + (right - left)[:, None] * shares), right]
    )
    left = cuts[:, :-1].ravel()
    right = cuts[:, 1:].ravel()
    return left[left < right], right[left < right]


@np.errstate(all="ignore")
def fit(measure: Measure, cuts: Sequence[float] | Array, narrowest: int) -> Pieces:
    """Fit pieces from the least cut to the greatest. An interval of `narrowest` floats is not split again."""
    edges = np.unique(cuts)
    left = edges[:-1]
    right = edges[1:]
    table = np.empty((0, _SCALAR_COLUMNS + DEGREE))
    while left.size:
        if len(table) + left.size > _MOST_PIECES:
            raise ValueError(
                f"the function is too rough near {np.median(left):.6g} for a u-error of {U_ERROR}"
            )
        profile = measure(left, right)
        coefficients, fit_error = _interpolate(profile)
        fresh = left, right, profile.masses[:, -1], fit_error, profile.error, profile.rounding, coefficients
        table = np.concatenate([table, np.column_stack(fresh)])
        table = table[np.argsort(table[:, 0], kind="stable")]
        # Every interval is judged again, since the total may have changed.
        left, right, mass, fit_error, mass_error, rounding = table[:, :_SCALAR_COLUMNS].T
        total = mass.sum()
        beyond = np.minimum(mass.cumsum(), mass[::-1].cumsum()[::-1])
        if not np.isfinite(total):
            raise ValueError("the density must have a finite integral, and it overflows")
        allowed = np.clip(_TAIL_ERROR * beyond, NEGLIGIBLE * total, _FIT_ERROR * total)
        rough = (fit_error > allowed + rounding) | (
            mass_error > np.minimum(allowed, _MASS_ERROR * total) + rounding
        )
        rough &= right - left > narrowest * ulp(left, right)
        left, right = _split(left[rough], right[rough])
        table = table[~rough]
    left, right, mass = table[:, :3].T
    # Between neighbouring floats a cdf jumps at the right one.
    left = np.where(right - left <= ulp(left, right), right, left)
    return Pieces(left, right, table[:, _SCALAR_COLUMNS:] * (right - left)[:, None], np.maximum(mass, 0))
