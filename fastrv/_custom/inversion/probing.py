"""Finds where an unknown density or cdf has its mass, and so the cuts from which fitting starts.

A density is read on a grid whose spacing is a fixed part of the distance from 0, or from an end of
the domain, and at every number with three significant digits. It is also read at the guesses of
`guesses.py`. A peak that none of these points touches is missed, if there is other mass to be found.
"""

import functools
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .fitting import U_ERROR, fit, from_cumulative
from .guesses import heights_where_possible, likely_peaks
from .piecewise import Pieces
from .poles import climb, fit_density
from .user_functions import Array, ArrayFunction, Batched

FARTHEST = 1e300
_CORE = -12, 40
"""The octaves that the fine grid covers."""
_PER_OCTAVE = 1024
_PER_OCTAVE_IF_SLOW = 128
_LAST_RESORT = 64
_PER_CUT = 64
_MOST_FEATURES = 2000
_BEND = 0.01
_SCALES = np.outer([-1, 0, 1], 2.0 ** np.arange(-992, 993, 32)).ravel()


def probes_in(low: float, high: float) -> Array:
    start = low if low > -math.inf else min(high, 2.0) - 4
    return start + min(high - start, 4.0) * np.linspace(0.13, 0.91, 5)


@functools.cache
def _distances(per_octave: int) -> Array:
    core = np.ldexp(1 + np.arange(per_octave) / per_octave, np.arange(*_CORE)[:, None]).ravel()
    return np.concatenate([np.exp2(np.arange(-1000, _CORE[0])), core, np.exp2(np.arange(_CORE[1], 997))])


def _grid(low: float, high: float, per_octave: int) -> Array:
    """Increasing points strictly inside the domain."""
    distances = _distances(per_octave)
    if high - low <= 64 * min(abs(low), abs(high)) < math.inf or high - low < 2.0 ** _CORE[0]:
        x = np.linspace(low, high, 32 * per_octave)
    elif low > 0 or high < 0:
        x = low + distances if low > 0 else high - distances[::-1]
    else:
        x = np.concatenate([-distances[::-1], [0], distances])
    x = x[(low < x) & (x < high)]
    return x[np.diff(x, prepend=-math.inf) > 0]


def _round_numbers(low: float, high: float) -> Array:
    digits = np.arange(100.0, 1000)
    x = np.concatenate([digits / 10.0**-k if k < 0 else digits * 10.0**k for k in range(-6, 14)])
    x = np.concatenate([-x, x])
    return x[(low < x) & (x < high)]


def _excused(function: Batched, x: Array, y: Array) -> list[tuple[float, float]]:
    """Where NaN or inf stands for 0: a formula may overflow far out, or be 0 / 0 at a point."""
    bad = ~np.isfinite(y)
    function.refuse(bad & bad.all(), x, y, "a number")
    clean = np.where(bad, 0, abs(y))
    slight = 1e-4 * U_ERROR * float(np.trapezoid(clean, x))
    padded = np.concatenate([[-math.inf], x, [math.inf]])
    heights = np.concatenate([[0], clean, [0]])
    zones = []
    for first, last in np.flatnonzero(np.diff(bad, prepend=False, append=False)).reshape(-1, 2):
        before = padded[first]
        after = padded[last + 1]
        beside = max(heights[first], heights[last + 1])
        distance = min(abs(before), abs(after))
        width = x[last - 1] - x[first]
        if (distance > 1 and beside * distance <= slight) or (0 < width < 1e-9 and beside * width <= slight):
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
    return heights > 1.001 * np.maximum(y[after - 1], y[after])


def _features(density: ArrayFunction, x: Array, y: Array, spots: Array) -> Array:
    """Points where the density bends too sharply for the grid, and the tops of the peaks among them."""
    logs = np.log(np.maximum(y, math.ldexp(2024, -1074)))  # A literal 1e-320 might be flushed to 0.
    steps = np.diff(x)
    slopes = np.diff(logs) / steps
    bends = abs(np.diff(slopes)) * np.minimum(steps[1:], steps[:-1])
    fine = abs(steps[1:] / steps[:-1] - 1) < 0.1  # Beyond the core, the grid only doubles.
    fine |= np.roll(fine, 1) & np.roll(fine, -1)
    sharp = 1 + np.flatnonzero((bends > _BEND) & fine)
    sharp = sharp[np.argsort(-y[sharp], kind="stable")[:_MOST_FEATURES]]
    tops = sharp[(y[sharp] > y[sharp - 1]) & (y[sharp] >= y[sharp + 1])]
    hidden = spots[_is_above_the_grid(x, y, spots, density(spots))][:_MOST_FEATURES]
    peaks = climb(density, x[tops - 1], x[tops + 1]) if tops.size else x[:0]
    return np.concatenate([x[sharp - 1], x[sharp], x[sharp + 1], peaks, hidden])


def _between_the_grid(pdf: Batched, x: Array, y: Array, spots: Array) -> Array:
    """Return the spots that lie on a peak which the grid does not show, highest first."""
    heights = heights_where_possible(pdf, spots)
    above = np.flatnonzero(_is_above_the_grid(x, y, spots, heights))
    return spots[above[np.argsort(-heights[above], kind="stable")[:_MOST_FEATURES]]]


@np.errstate(all="ignore")
def pieces_from_pdf(pdf: Batched, low: float, high: float) -> tuple[Pieces, ArrayFunction]:
    """The pieces, and the density with its excusable faults mended."""
    usual = _PER_OCTAVE if pdf.fast else _PER_OCTAVE_IF_SLOW
    spots = _round_numbers(low, high)
    for per_octave in usual, usual * _LAST_RESORT:
        y = pdf(x := _grid(low, high, per_octave))
        if np.any(y > 0) or np.any(y < 0) or np.any(pdf(spots) > 0):
            break
    zones = _excused(pdf, x, y)
    rounding = -1e-14 * y[np.isfinite(y)].max(initial=0)

    def mend(x: Array, y: Array) -> Array:
        if not np.all((y >= 0) & (y < math.inf)):
            for start, end in zones:
                y = np.where(
                    (start <= x) & (x <= end) & ~np.isfinite(y) & ((start < end) | np.isnan(y)), 0, y
                )
            pdf.refuse(y < rounding, x, y, "a number that is not negative")
            if np.unique(x[np.isnan(y)]).size <= 2:  # As when a scalar function divides by 0 at its pole.
                y = np.where(np.isnan(y), math.inf, y)
            pdf.refuse(np.isnan(y), x, y, "a number")
        return np.maximum(y, 0)

    def density(x: Array) -> Array:
        return mend(x, pdf(x))

    y = mend(x, y)
    # Cuts are needed only where there is mass, and at the scales that hold a noticeable part of it.
    weight = np.where(y < math.inf, y, 0) * np.gradient(x)
    count = x.size // _PER_CUT * _PER_CUT
    busy = weight[:count].reshape(-1, _PER_CUT).max(axis=1) > 1e-24 * weight.max()
    starts = np.flatnonzero(busy | np.roll(busy, 1)) * _PER_CUT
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
    outer = ((pieces.left < -1e-10 * FARTHEST) & (low < -FARTHEST)) | (
        (pieces.right > 1e-10 * FARTHEST) & (high > FARTHEST)
    )
    if pieces.masses[outer].sum() > 0.01 * U_ERROR * pieces.masses.sum():
        raise ValueError(
            "the density must have a finite integral within float64's range, and its tail is too heavy"
        )


@np.errstate(all="ignore")
def pieces_from_cdf(cdf: Batched, low: float, high: float, marks: Iterable[float] = ()) -> Pieces:
    """A cdf cannot hide a peak, so it needs no fine grid."""
    x = np.unique(
        [
            max(low, -FARTHEST),
            *_grid(low, high, 1)[::8],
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
            for _ in range(64):
                middle = 0.5 * inner + 0.5 * outer
                inner, outer = (middle, outer) if np.isfinite(cdf(np.array([middle])))[0] else (inner, middle)
            resolved = (
                abs(np.diff(cdf(np.array([inner, 0.5 * inner + 0.5 * x[edge + inward]]))))[0] < 1e-3 * U_ERROR
            )
            if not (abs(outer) > 1 and resolved) and abs(outer - x[0 if inward > 0 else -1]) > 1e-9:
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
    if not pieces.masses.sum() > 2.0**-50 / U_ERROR * scale:
        raise ValueError(
            f"cdf rises by {pieces.masses.sum():.3g} over the domain: too little for its digits; give the pdf"
        )
    require_thin_tails(pieces, low, high)
    return Pieces.join([pieces])
