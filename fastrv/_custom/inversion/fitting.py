"""Fits polynomial pieces to the inverse of a cdf, splitting every interval until its u-error is small.

The u-error at u is |F(x(u)) - u|. On each interval the mass up to 16 Chebyshev points comes from a
cdf, or from integrating a density. A polynomial goes through every third point, and the others test
it. All the intervals of a round are evaluated in one call of the user's function.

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
_FIT_ERROR, _MASS_ERROR = 0.2 * U_ERROR, 0.002 * U_ERROR
"""An error in a piece's mass moves all the pieces after it, so it gets far less room."""
_TAIL_ERROR = 1e-5
"""In a tail, the error is also at most this part of the mass beyond."""
_MOST_PIECES = 100_000
_NARROWEST = 2.0**-1020

_POINTS = 3 * DEGREE + 1
_T = (1 - np.cos(np.pi * np.arange(_POINTS) / (_POINTS - 1))) / 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _T - 1, _POINTS - 1))
_INTEGRAL = chebyshev.chebval(2 * _T - 1, chebyshev.chebint(_TO_SERIES, lbnd=-1, scl=0.5))
_SLOPE = chebyshev.chebval(2 * _T - 1, chebyshev.chebder(_TO_SERIES, scl=2))


class Profile(NamedTuple):
    """For each interval: where its points are in [0, 1], the mass up to each, and the error of that."""

    places: Array
    masses: Array
    error: Array
    rounding: Array
    """The part of the error that comes from float64 itself, which no splitting removes."""


Measure = Callable[[Array, Array], Profile]


def ulp(left: Array, right: Array) -> Array:
    """The widest gap between the floats of each interval."""
    far = np.maximum(abs(left), abs(right))
    return np.maximum(far - np.nextafter(far, 0), _NARROWEST)


def _points(left: Array, right: Array) -> Array:
    x = left[:, None] + (right - left)[:, None] * _T
    x[:, -1] = right
    return x


def from_density(density: ArrayFunction) -> Measure:
    def measure(left: Array, right: Array) -> Profile:
        width = (right - left)[:, None]
        x = _points(left, right)
        # The ends are read from just inside, as a density often jumps or has a pole exactly there.
        x[:, 0] = np.where(left == 0, right * 2.0**-50, np.nextafter(left, right))
        x[:, -1] = np.where(right == 0, left * 2.0**-50, np.nextafter(right, left))
        y = density(x) * width
        y += (y @ _SLOPE) * (_T - (x - left[:, None]) / width)  # Undo the rounding of the points.
        error = abs(y @ _TO_SERIES[-3:].T).sum(axis=1)
        masses = np.maximum.accumulate(np.maximum(y @ _INTEGRAL, 0), axis=1)
        rounding = 4 * ulp(left, right) / width[:, 0] * np.ptp(y, axis=1) + 1e-14 * masses[:, -1]
        return Profile(np.broadcast_to(_T, x.shape), masses, error, rounding)

    return measure


def from_cumulative(cdf: ArrayFunction, scale: float) -> Measure:
    """Measure intervals by a cdf.

    `scale` is its largest value: a formula such as 1 - e**-x has the rounding error of that value everywhere.
    """

    def measure(left: Array, right: Array) -> Profile:
        x = _points(left, right)
        y = cdf(x)
        masses = y - y[:, :1]
        rounding = np.full(left.size, 2.0**-50 * scale)
        if (falls := np.diff(y) < -_MASS_ERROR * scale).any():
            row, k = np.argwhere(falls)[0]
            raise ValueError(
                f"cdf must not decrease, got {y[row, k : k + 2].tolist()} at {x[row, k : k + 2].tolist()}"
            )
        places = (x - left[:, None]) / (right - left)[:, None]
        return Profile(places, masses, np.zeros(left.size), rounding)

    return measure


def _interpolate(profile: Profile) -> tuple[Array, Array]:
    """The coefficients from t to the place, and the u-error. A line is the fallback, and errs by its mass."""
    places = profile.places
    masses = profile.masses
    t = masses / masses[:, -1:]
    knots = t[:, ::3]
    newton = places[:, ::3].copy()
    for order in range(1, DEGREE + 1):
        newton[:, order:] = np.diff(newton[:, order - 1 :]) / (knots[:, order:] - knots[:, :-order])
    powers = np.zeros_like(newton)
    for order in reversed(range(DEGREE + 1)):
        powers = np.roll(powers, 1, axis=1) - powers * knots[:, order, None]
        powers[:, 0] += newton[:, order]
    fitted = np.zeros_like(t)
    for power in range(DEGREE, 0, -1):
        fitted = (fitted + powers[:, power, None]) * t
    miss = abs(fitted - places)[:, 1:-1]
    gaps = np.diff(places)
    slopes = np.diff(masses) / gaps
    error = 1.3 * (miss * np.maximum(slopes[:, 1:], slopes[:, :-1])).max(axis=1)
    # A large miss makes that estimate worthless, and a wild polynomial can pass through the points.
    sound = (miss < 0.1 * np.minimum(gaps[:, 1:], gaps[:, :-1])).all(axis=1) & (
        slopes.max(1) < 30 * slopes.min(1)
    )
    coefficients = np.where(sound[:, None], powers[:, 1:], np.eye(1, DEGREE))
    return coefficients, np.where(sound, error, abs(masses[:, -1]))


def _split(left: Array, right: Array) -> tuple[Array, Array]:
    """Four equal parts; or where one end is far nearer 0, four with equal ratios."""
    shares = np.arange(1, 4) / 4
    near = np.minimum(abs(left), abs(right))[:, None]
    far = np.maximum(abs(left), abs(right))[:, None]
    by_ratio = far * np.maximum(np.maximum(near, _NARROWEST) / far, 2.0**-32 * (near == 0)) ** shares
    by_ratio = np.sort(np.copysign(by_ratio, (left + right)[:, None]))
    lopsided = (far > 16 * near) & (np.sign(left) * np.sign(right) >= 0)[:, None]
    cuts = np.column_stack(
        [left, np.where(lopsided, by_ratio, left[:, None] + (right - left)[:, None] * shares), right]
    )
    left = cuts[:, :-1].ravel()
    right = cuts[:, 1:].ravel()
    return left[left < right], right[left < right]


@np.errstate(all="ignore")
def fit(measure: Measure, cuts: Sequence[float] | Array, narrowest: int) -> Pieces:
    """Pieces from the first cut to the last. An interval of `narrowest` floats is not split again."""
    edges = np.unique(cuts)
    left = edges[:-1]
    right = edges[1:]
    table = np.empty((0, 6 + DEGREE))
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
        left, right, mass, fit_error, mass_error, rounding = table[:, :6].T
        total = mass.sum()
        beyond = np.minimum(mass.cumsum(), mass[::-1].cumsum()[::-1])
        if not np.isfinite(total):
            raise ValueError("the density must have a finite integral, and it overflows")
        allowed = np.clip(_TAIL_ERROR * beyond, NEGLIGIBLE * total, _FIT_ERROR * total)
        rough = (fit_error > allowed + rounding) | (
            mass_error > np.minimum(allowed, _MASS_ERROR * total) + rounding
        )
        rough &= right - left > narrowest * ulp(left, right)
        (left, right) = _split(left[rough], right[rough])
        table = table[~rough]
    left, right, mass = table[:, :3].T
    # Between neighbouring floats a cdf jumps at the right one.
    left = np.where(right - left <= ulp(left, right), right, left)
    return Pieces(left, right, table[:, 6:] * (right - left)[:, None], np.maximum(mass, 0))
