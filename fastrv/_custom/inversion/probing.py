"""Finds where an unknown density or cdf has its mass, and so the cuts from which fitting starts.

A density is read on a grid whose spacing is proportional to the distance from 0, or from an end of the
domain. It is also read at *spots*: round numbers with three significant digits, and the guesses of
`guesses.py`. A peak that none of these points touches is missed, if there is other mass to be found.
"""

import functools
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .fitting import CDF_ROUNDING, U_ERROR, fit, from_cumulative
from .guesses import heights_where_possible, likely_peaks
from .piecewise import Pieces
from .poles import climb, fit_density
from .user_functions import Array, ArrayFunction, Vectorised

FARTHEST = 1e300
"""An infinite domain is cut off here. That leaves a factor of 1e8 before a sum or a width overflows."""

# The grid. A finer or wider grid finds narrower or further peaks, and costs more calls of the density.
_CORE = -12, 40
"""The fine grid covers distances between these powers of 2, from 2.4e-4 to 1.1e12."""
_ALL_OCTAVES = -1000, 997
"""Outside the core there is one point for each power of 2 in this range.

2**996 is the last below `FARTHEST`.
"""
_PER_OCTAVE = 1024
"""The points in each octave of the core. Their spacing is then at most a thousandth of the distance."""
_PER_OCTAVE_IF_SLOW = 128
"""The points in each octave for a scalar Python function, which takes a call for each point."""
_LAST_RESORT = 64
"""If the density is 0 at every point, it is read once more on a grid that is this many times as fine."""
_NARROW_DOMAIN = 64
"""A domain gets an even grid if its width is at most this many times the smaller of |low| and |high|."""
_EVEN_GRID_OCTAVES = 32
"""An even grid has as many points as this number of octaves."""
_ROUND_EXPONENTS = range(-6, 14)
"""The round numbers are 100 to 999 times these powers of 10: from 1e-4 to just below 1e16."""
_PROBE_WIDTH = 4.0
"""The widest stretch over which `probes_in` spreads its points. For the whole line, it is [-2, 2]."""
_PROBE_SHARES = np.linspace(0.13, 0.91, 5)
"""Where the probes lie in that stretch.

They miss its ends and its middle, where formulas are often singular.
"""

# The first cuts. More cuts make it less likely that the fit overlooks a feature, and give more pieces.
_PER_CUT = 64
"""Where there is mass, one point of the grid in this many becomes a cut."""
_LEAST_WEIGHT = 1e-24
"""A point has mass if its density * spacing exceeds this share of the largest: about `NEGLIGIBLE` / 1000."""
_SCALES = np.outer([-1, 0, 1], 2.0 ** np.arange(-992, 993, 32)).ravel()
"""Cuts that are always made: at 0, and at every 32nd power of 2 within `FARTHEST` on both sides of it."""
_BEND = 0.01
"""A point becomes a cut if the second difference of the log density exceeds this.

For a normal peak it is (spacing / sigma)**2, so this marks peaks whose sigma is less than 10 spacings.
"""
_EVEN_SPACING = 0.1
"""Bends are measured only where neighbouring spacings differ by less than this share, as in the core."""
_ABOVE_THE_GRID = 1.001
"""A spot shows a hidden peak if its density is this many times its neighbours'. The margin excludes noise."""
_MOST_FEATURES = 2000
"""The most bends, and the most spots, that become cuts. A noisy density could have one at every point."""
_OCTAVES_PER_CDF_CUT = 8
"""A cdf's first cuts are this many points apart, on a grid with one point in each octave."""

# Faults of a formula that are excused. Looser limits accept more formulas, and may hide more mass.
_EXCUSED_MASS = 1e-4 * U_ERROR
"""The share of the mass that a stretch of NaN or inf may hide, judged by the density next to it."""
_EXCUSED_WIDTH = 1e-9
"""A stretch of NaN or inf that is narrower than this counts as a fault at one point, such as 0 / 0."""
_EXCUSED_NEGATIVE = 1e-14
"""A density that is negative by at most this share of its maximum (45 epsilons) counts as 0."""
_MOST_NAN_POLES = 2
"""Up to this many points with NaN in one call are taken for poles.

That allows one at each end of a domain.
"""
_EDGE_BISECTIONS = 64
"""The bisections that find where a cdf stops being finite: the 53 bits of a float, and a margin."""
_SETTLED_CDF = 1e-3 * U_ERROR
"""A cdf may stop being finite far out, if it changes by less than this just before."""

_OUTERMOST = 1e-10 * FARTHEST
"""The mass in the last ten decades before `FARTHEST`, from here on, stands for the mass that is cut off."""
_MOST_CUT_OFF = 0.01 * U_ERROR
"""The largest share of the mass that may lie beyond `_OUTERMOST`: a hundredth of the u-error."""


def probes_in(low: float, high: float) -> Array:
    """Return five points inside the domain, at which `Vectorised` can try a function."""
    start = low if low > -math.inf else min(high, _PROBE_WIDTH / 2) - _PROBE_WIDTH
    return start + min(high - start, _PROBE_WIDTH) * _PROBE_SHARES


@functools.cache
def _distances(per_octave: int) -> Array:
    """Return the increasing distances of the grid's points from its origin."""
    core = np.ldexp(1 + np.arange(per_octave) / per_octave, np.arange(*_CORE)[:, None]).ravel()
    nearer = np.exp2(np.arange(_ALL_OCTAVES[0], _CORE[0]))
    further = np.exp2(np.arange(_CORE[1], _ALL_OCTAVES[1]))
    return np.concatenate([nearer, core, further])


def _grid(low: float, high: float, per_octave: int) -> Array:
    """Return the grid: increasing points strictly inside the domain.

    It is even for a narrow domain. Otherwise it spreads from 0, or from the end of the domain nearest to 0.
    """
    distances = _distances(per_octave)
    if high - low <= _NARROW_DOMAIN * min(abs(low), abs(high)) < math.inf or high - low < 2.0 ** _CORE[0]:
        x = np.linspace(low, high, _EVEN_GRID_OCTAVES * per_octave)
    elif low > 0 or high < 0:
        x = low + distances if low > 0 else high - distances[::-1]
    else:
        x = np.concatenate([-distances[::-1], [0], distances])
    x = x[(low < x) & (x < high)]
    return x[np.diff(x, prepend=-math.inf) > 0]


def _round_numbers(low: float, high: float) -> Array:
    """Return the numbers in the domain with three significant digits, at which users tend to put peaks."""
    digits = np.arange(100.0, 1000)
    x = np.concatenate([digits / 10.0**-k if k < 0 else digits * 10.0**k for k in _ROUND_EXPONENTS])
    x = np.concatenate([-x, x])
    return x[(low < x) & (x < high)]


def _excused(function: Vectorised, x: Array, y: Array) -> list[tuple[float, float]]:
    """Return the intervals in which a density of NaN or inf is excused, given its values `y` on the grid `x`.

    A formula may overflow far out, or be 0 / 0 at a point. Any other such stretch raises ValueError.
    """
    bad = ~np.isfinite(y)
    function.refuse(bad & bad.all(), x, y, "a number")
    clean = np.where(bad, 0, abs(y))
    slight = _EXCUSED_MASS * float(np.trapezoid(clean, x))
    padded = np.concatenate([[-math.inf], x, [math.inf]])
    heights = np.concatenate([[0], clean, [0]])
    zones = []
    for first, last in np.flatnonzero(np.diff(bad, prepend=False, append=False)).reshape(-1, 2):
        before = padded[first]
        after = padded[last + 1]
        beside = max(heights[first], heights[last + 1])
        distance = min(abs(before), abs(after))
        width = x[last - 1] - x[first]
        is_far_out = distance > 1 and beside * distance <= slight
        if is_far_out or (0 < width < _EXCUSED_WIDTH and beside * width <= slight):
            zones.append((before, after))
        elif width == 0:
            zones.append((x[first], x[first]))
        else:
            shown = first + np.argmin(abs(abs(x[first:last]) - 1))
            raise ValueError(
                f"{function.name} must be a number throughout the domain, got {y[shown]} at {x[shown]}"
            )
    return zones


def _is_above_the_grid(x: Array, y: Array, spots: Array, heights: Array) -> NDArray[np.bool_]:
    """Return which spots have a density above that of the grid's points (x, y) on both sides of them."""
    after = np.searchsorted(x, spots).clip(1, x.size - 1)
    return heights > _ABOVE_THE_GRID * np.maximum(y[after - 1], y[after])


def _features(density: ArrayFunction, x: Array, y: Array, spots: Array) -> Array:
    """Return extra cuts: around sharp bends of the density, at the tops of sharp peaks, and at high spots."""
    # This floor keeps the logarithms finite. It is 1e-320, which as a literal might be flushed to 0.
    least_density = math.ldexp(2024, -1074)
    logs = np.log(np.maximum(y, least_density))
    steps = np.diff(x)
    slopes = np.diff(logs) / steps
    bends = abs(np.diff(slopes)) * np.minimum(steps[1:], steps[:-1])
    fine = abs(steps[1:] / steps[:-1] - 1) < _EVEN_SPACING  # Beyond the core, the grid only doubles.
    fine |= np.roll(fine, 1) & np.roll(fine, -1)
    sharp = 1 + np.flatnonzero((bends > _BEND) & fine)
    sharp = sharp[np.argsort(-y[sharp], kind="stable")[:_MOST_FEATURES]]
    tops = sharp[(y[sharp] > y[sharp - 1]) & (y[sharp] >= y[sharp + 1])]
    hidden = spots[_is_above_the_grid(x, y, spots, density(spots))][:_MOST_FEATURES]
    peaks = climb(density, x[tops - 1], x[tops + 1]) if tops.size else x[:0]
    return np.concatenate([x[sharp - 1], x[sharp], x[sharp + 1], peaks, hidden])


def _between_the_grid(pdf: Vectorised, x: Array, y: Array, spots: Array) -> Array:
    """Return the spots that lie on a peak which the grid does not show, highest first."""
    heights = heights_where_possible(pdf, spots)
    above = np.flatnonzero(_is_above_the_grid(x, y, spots, heights))
    return spots[above[np.argsort(-heights[above], kind="stable")[:_MOST_FEATURES]]]


@np.errstate(all="ignore")
def pieces_from_pdf(pdf: Vectorised, low: float, high: float) -> tuple[Pieces, ArrayFunction]:
    """Fit pieces to a user's density. Return them, and the density with its excused faults mended."""
    usual = _PER_OCTAVE if pdf.fast else _PER_OCTAVE_IF_SLOW
    spots = _round_numbers(low, high)
    for per_octave in usual, usual * _LAST_RESORT:
        y = pdf(x := _grid(low, high, per_octave))
        if np.any(y > 0) or np.any(y < 0) or np.any(pdf(spots) > 0):
            break
    zones = _excused(pdf, x, y)
    rounding = -_EXCUSED_NEGATIVE * y[np.isfinite(y)].max(initial=0)

    def mend(x: Array, y: Array) -> Array:
        if not np.all((y >= 0) & (y < math.inf)):
            for start, end in zones:
                y = np.where(
                    (start <= x) & (x <= end) & ~np.isfinite(y) & ((start < end) | np.isnan(y)), 0, y
                )
            pdf.refuse(y < rounding, x, y, "a number that is not negative")
            # A scalar function that divides by 0 at its pole gives NaN there.
            if np.unique(x[np.isnan(y)]).size <= _MOST_NAN_POLES:
                y = np.where(np.isnan(y), math.inf, y)
            pdf.refuse(np.isnan(y), x, y, "a number")
        return np.maximum(y, 0)

    def density(x: Array) -> Array:
        return mend(x, pdf(x))

    y = mend(x, y)
    # Cuts are needed only where there is mass, and at the scales that hold a noticeable part of it.
    weight = np.where(y < math.inf, y, 0) * np.gradient(x)
    count = x.size // _PER_CUT * _PER_CUT
    has_mass = weight[:count].reshape(-1, _PER_CUT).max(axis=1) > _LEAST_WEIGHT * weight.max()
    starts = np.flatnonzero(has_mass | np.roll(has_mass, 1)) * _PER_CUT
    ends = max(low, -FARTHEST), min(high, FARTHEST)
    cuts = np.concatenate([ends, x[starts], _features(density, x, y, spots), np.clip(_SCALES, *ends)])
    pieces = fit_density(density, cuts)
    if (missed := _between_the_grid(pdf, x, y, likely_peaks(pdf, low, high))).size:
        # If the first fit has found these peaks too, it is kept, and so are its seeded values.
        fuller = fit_density(density, np.append(cuts, missed))
        if fuller.masses.sum() > (1 + U_ERROR) * pieces.masses.sum():
            pieces = fuller
    if not pieces.masses.sum() > 0:
        raise ValueError(
            "pdf must be positive somewhere, and no such point was found; give a domain around its mass"
        )
    require_thin_tails(pieces, low, high)
    return Pieces.join([pieces]), density


def require_thin_tails(pieces: Pieces, low: float, high: float) -> None:
    """Raise ValueError if cutting the domain off at `FARTHEST` may have lost noticeable mass."""
    outer = ((pieces.left < -_OUTERMOST) & (low < -FARTHEST)) | (
        (pieces.right > _OUTERMOST) & (high > FARTHEST)
    )
    if pieces.masses[outer].sum() > _MOST_CUT_OFF * pieces.masses.sum():
        raise ValueError(
            "the density must have a finite integral within float64's range, and its tail is too heavy"
        )


@np.errstate(all="ignore")
def pieces_from_cdf(cdf: Vectorised, low: float, high: float, marks: Iterable[float] = ()) -> Pieces:
    """Fit pieces to a cdf at any scale. `marks` are extra cuts.

    A coarse grid is enough, because the mass of even the narrowest peak shows in the cdf's differences.
    """
    x = np.unique(
        [
            max(low, -FARTHEST),
            *_grid(low, high, 1)[::_OCTAVES_PER_CDF_CUT],
            *probes_in(low, high),
            *(x for x in marks if low < x < high),
            min(high, FARTHEST),
        ]
    )
    y = cdf(x)
    cdf.refuse(~np.isfinite(y) & ~np.isfinite(y).any(), x, y, "a number")
    first, last = np.flatnonzero(np.isfinite(y))[[0, -1]]
    for edge, inward in (first, 1), (last, -1):
        # Far out a formula may overflow, and at an end be 0 / 0, once the cdf has stopped changing.
        if 0 < edge < x.size - 1:
            inner = x[edge]
            outer = x[edge - inward]
            for _ in range(_EDGE_BISECTIONS):
                middle = 0.5 * inner + 0.5 * outer
                inner, outer = (middle, outer) if np.isfinite(cdf(np.array([middle])))[0] else (inner, middle)
            resolved = (
                abs(np.diff(cdf(np.array([inner, 0.5 * inner + 0.5 * x[edge + inward]]))))[0] < _SETTLED_CDF
            )
            if not (abs(outer) > 1 and resolved) and abs(outer - x[0 if inward > 0 else -1]) > _EXCUSED_WIDTH:
                raise ValueError(
                    f"cdf must be finite throughout the domain, and is not at {x[edge - inward]}"
                )
            x[edge] = inner

    def checked(x: Array) -> Array:
        y = cdf(x)
        cdf.refuse(~np.isfinite(y), x, y, "a number")
        return y

    scale = float(abs(y[np.isfinite(y)]).max())
    pieces = fit(from_cumulative(checked, scale), x[first : last + 1], 1)
    # The cdf's rounding error, as a share of its rise, must be below the u-error.
    if not pieces.masses.sum() > CDF_ROUNDING / U_ERROR * scale:
        raise ValueError(
            f"cdf rises by {pieces.masses.sum():.3g} over the domain: too little for its digits; give the pdf"
        )
    require_thin_tails(pieces, low, high)
    return Pieces.join([pieces])
