"""Checks the bound of a `Rejection` over the whole support of its proposal.

Sampling notices a bound that is too low only at the points that the proposal draws. Mass in the proposal's
far tail would be lost silently.
"""

from typing import Any

import numpy as np

from .._laws.finite import Finite
from .._runtime.distribution import Distribution
from .convolution import Convolution
from .inversion.guesses import heights_where_possible, likely_peaks
from .inversion.user_functions import Array, Vectorised
from .mixture import Mixture
from .shifted import Shifted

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
_UNDERFLOWING = (-800, -460)
"""A density whose logarithm is in this range just before it vanishes has underflowed.

The least float is e**-745, and the range allows for a density that was computed at another scale. A still
lower logarithm was not computed from the density, and so does not underflow with it.
"""
_EDGE_HALVINGS = 24
"""The rounds of bisection that look for the point where a density vanishes.

With many more, a density that falls to 0 like a power of x would also seem to underflow.
"""


@np.errstate(all="ignore")
def shortfall(pdf: Vectorised, proposal: Distribution, bound: float, draws: Array) -> str | None:
    """Return a message if the envelope ``bound * g`` leaves out more than a millionth of the mass.

    Here g is the proposal's density, and `draws` are a few of its values.
    """
    law = proposal._law()
    is_discrete = proposal._discrete
    density = law.pmf if is_discrete else law.pdf
    x = _grid(pdf, *_support(proposal), draws, is_discrete)
    if isinstance(law, Finite):
        x = np.union1d(law.values, x[(x < law.values[0]) | (x > law.values[-1])])
    height, ceiling = _height_and_ceiling(pdf, law, bound, x, is_discrete)
    if not is_discrete and (height > ceiling).any():
        # A narrow peak must not be taken for as wide as the grid's spacing.
        worst = np.argsort((ceiling - height) * np.gradient(x))[:_MOST_REFINED]
        closer = (x[worst, None] + np.gradient(x)[worst, None] * _CLOSER).ravel()
        x = np.unique(np.append(x, closer.clip(x[0], x[-1])))
        height, ceiling = _height_and_ceiling(pdf, law, bound, x, is_discrete)
    height[height < _NOISE * bound * np.median(density(draws))] = 0
    widths = 1 if x.size < 2 else np.gradient(x)
    if isinstance(law, Finite):
        widths = np.where(np.isin(x, law.values), 1, widths)
    excess = np.maximum(height - ceiling, 0) * widths
    if not (lost := excess.sum() / (height * widths).sum()) > _MOST_LOST:
        return None
    ratios = np.where(excess > 0, height / ceiling, 0)
    k = np.argmax(ratios if np.isfinite(ratios).all() else excess)
    return (
        f"bound must be at least {ratios[k] * bound}, as pdf({x[k]}) = {height[k]}, got {bound}. A share of "
        f"about {lost:.2g} of the mass would be lost: raise the bound, or use a wider proposal"
    )


def _support(dist: Any) -> tuple[float, float]:
    """Return the ends of the support.

    The law of a built distribution of integers may end sooner, where its probabilities underflow.
    """
    if hasattr(dist, "_low"):  # It is a `Truncated`, whose module imports this one indirectly.
        low, high = _support(dist._part)
        return max(low, dist._low), min(high, dist._high)
    if isinstance(dist, Shifted):
        low, high = np.add(_support(dist._part), dist._offset)
    elif isinstance(dist, Convolution) and dist._discrete:
        low, high = dist._times * np.sum([_support(part) for part in dist._parts], axis=0)
    elif isinstance(dist, Mixture) and dist._discrete:
        lows, highs = zip(*map(_support, dist._parts), strict=True)
        return min(lows), max(highs)
    else:
        low, high = dist._law().support()
    return float(np.min(low)), float(np.max(high))


def _grid(pdf: Vectorised, low: float, high: float, draws: Array, is_discrete: bool) -> Array:
    """Return points around 0, around the proposal's centre, and where the density is likely to peak."""
    distances = 2.0 ** np.arange(*_OCTAVES, 1 / _PER_OCTAVE)
    steps = np.concatenate([-distances, [0], distances])
    x = np.concatenate([steps, np.median(draws) + np.ptp(draws) * steps, likely_peaks(pdf, low, high)])
    if is_discrete:
        x = np.unique(np.round(x) + draws[0] % 1)  # The integers may have been shifted by a fraction.
        return x[(low <= x) & (x <= high) & (abs(x) < 2.0**62)]
    return np.unique(x[(low < x) & (x < high)])


def _outside_gaps(law: Any, x: Array, is_discrete: bool) -> Any:
    """Return where the proposal's density is positive, even if it is too small to be computed.

    A run of points with a log density of -inf is a gap, unless the density underflows at one of its edges.
    """
    logarithm = law.logpmf if is_discrete else law.logpdf
    is_positive = logarithm(x) > -np.inf
    changes = np.flatnonzero(np.diff(is_positive))
    if not changes.size:
        return is_positive
    falls = is_positive[changes]
    inside = x[changes + ~falls]
    outside = x[changes + falls]
    for _ in range(_EDGE_HALVINGS):
        step = (outside - inside) / 2
        middle = inside + (np.trunc(step) if is_discrete else step)
        is_inside = logarithm(middle) > -np.inf
        inside = np.where(is_inside, middle, inside)
        outside = np.where(is_inside, outside, middle)
    at_edges = logarithm(inside)
    underflows = (_UNDERFLOWING[0] < at_edges) & (at_edges < _UNDERFLOWING[1])
    runs = np.searchsorted(changes, np.arange(x.size))  # Edge k lies between the runs k and k + 1.
    return is_positive | np.append(underflows, False)[runs] | np.append(False, underflows)[runs]


def _height_and_ceiling(
    pdf: Vectorised, law: Any, bound: float, x: Array, is_discrete: bool
) -> tuple[Array, Array]:
    """Return the density and the envelope. The density counts as 0 in a gap of the proposal's support."""
    name = "pmf" if is_discrete else "pdf"
    ceiling = bound * getattr(law, name)(x)
    is_reached = (ceiling > 0) | _outside_gaps(law, x, is_discrete)
    height = np.zeros(x.size)
    points = x[is_reached]
    height[is_reached] = heights_where_possible(
        pdf, points.astype(np.int64) if is_discrete and not np.any(points % 1) else points
    )
    return height, np.nan_to_num(ceiling, nan=np.inf, posinf=np.inf)
