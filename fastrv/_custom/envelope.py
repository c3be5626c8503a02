"""Checks the bound of a `Rejection` over the whole support of its proposal.

Sampling notices a bound that is too low only at the points that the proposal draws. Mass in the proposal's
far tail would be lost silently.
"""

from typing import Any

import numpy as np

from .._laws.finite import Finite
from .inversion.guesses import heights_where_possible, likely_peaks
from .inversion.user_functions import Array, Vectorised

_MOST_LOST = 1e-6
"""The largest share of the mass that may lie above the envelope."""
_PER_OCTAVE = 32
"""The grid's points for each doubling of the distance from its centre.

More find narrower peaks, more slowly.
"""
_OCTAVES = (-12, 40)
"""The grid covers the distances between these powers of 2."""
_NOISE = 1e-15
"""A density below this share of the envelope's usual height counts as 0.

It may be rounding error, which would add up to a large mass over the wide spacings far out.
"""
_MOST_REFINED = 32
"""The grid is refined around this many points, those with the most mass above the envelope."""
_CLOSER = np.outer([-1, 1], 2.0 ** -np.arange(1, 45)).ravel()
"""The offsets of the added points on both sides, as shares of the grid's spacing: 1/2, 1/4, ..., 2**-44."""


@np.errstate(all="ignore")
def shortfall(pdf: Vectorised, law: Any, bound: float, draws: Array, is_discrete: bool) -> str | None:
    """Return a message if the envelope ``bound * g`` leaves out more than a millionth of the mass.

    `law` is the proposal's law, g is its density, and `draws` are a few of its values.
    """
    density = law.pmf if is_discrete else law.pdf
    x = law.values.astype(np.float64) if isinstance(law, Finite) else _grid(pdf, law, draws, is_discrete)
    height, ceiling = _height_and_ceiling(pdf, law, bound, x, is_discrete)
    if not is_discrete and (height > ceiling).any():
        # A narrow peak must not be taken for as wide as the grid's spacing.
        worst = np.argsort((ceiling - height) * np.gradient(x))[:_MOST_REFINED]
        closer = (x[worst, None] + np.gradient(x)[worst, None] * _CLOSER).ravel()
        x = np.unique(np.append(x, closer.clip(x[0], x[-1])))
        height, ceiling = _height_and_ceiling(pdf, law, bound, x, is_discrete)
    height[height < _NOISE * bound * np.median(density(draws))] = 0
    widths = 1 if isinstance(law, Finite) or x.size < 2 else np.gradient(x)
    excess = np.maximum(height - ceiling, 0) * widths
    if not (lost := excess.sum() / (height * widths).sum()) > _MOST_LOST:
        return None
    ratios = np.where(excess > 0, height / ceiling, 0)
    k = np.argmax(ratios if np.isfinite(ratios).all() else excess)
    return (
        f"bound must be at least {ratios[k] * bound}, as pdf({x[k]}) = {height[k]}, got {bound}. A share of "
        f"about {lost:.2g} of the mass would be lost: raise the bound, or use a wider proposal"
    )


def _grid(pdf: Vectorised, law: Any, draws: Array, is_discrete: bool) -> Array:
    """Return points around 0, around the proposal's centre, and where the density is likely to peak."""
    low, high = map(float, law.support())
    distances = 2.0 ** np.arange(*_OCTAVES, 1 / _PER_OCTAVE)
    steps = np.concatenate([-distances, [0], distances])
    x = np.concatenate([steps, np.median(draws) + np.ptp(draws) * steps, likely_peaks(pdf, low, high)])
    if is_discrete:
        x = np.unique(np.round(x))
        return x[(low <= x) & (x <= high) & (abs(x) < 2.0**62)]
    return np.unique(x[(low < x) & (x < high)])


def _height_and_ceiling(
    pdf: Vectorised, law: Any, bound: float, x: Array, is_discrete: bool
) -> tuple[Array, Array]:
    """Return the density and the envelope. The density counts as 0 in a gap of the proposal's support."""
    name = "pmf" if is_discrete else "pdf"
    ceiling = bound * getattr(law, name)(x)
    logarithm = getattr(law, f"log{name}", None)  # It tells a gap from a density that has underflowed.
    is_reached = (ceiling > 0) | (logarithm is not None and logarithm(x) > -np.inf)
    height = np.zeros(x.size)
    points = x[is_reached]
    height[is_reached] = heights_where_possible(
        pdf, points.astype(np.int64) if is_discrete and not np.any(points % 1) else points
    )
    return height, np.nan_to_num(ceiling, nan=np.inf, posinf=np.inf)
