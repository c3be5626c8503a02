"""Turns a known law, or its part between two bounds, into a table of probabilities or into polynomial pieces.

The work starts from the logarithm of the density or of the probabilities, so an interval far out in a tail
does not underflow. Where the law has a cdf with enough digits, the result is checked against that cdf.
"""

import contextlib
import math
from typing import Any

import numpy as np

from ..._laws.finite import Finite
from ..._laws.law import unless_nan
from ..._laws.numerics import replaced
from .fitting import U_ERROR
from .interpolated import Interpolated, Weighted, has_own_cdf, landmarks
from .piecewise import NEGLIGIBLE, EmptyError, Pieces
from .poles import fit_density
from .probing import FARTHEST, pieces_from_cdf, probes_in, require_thin_tails
from .user_functions import POINTS_AT_ONCE, Array, ArrayFunction, Vectorised

_GROWTH = 4
"""The factor by which a search for the end of the mass widens.

A larger factor takes fewer steps, but evaluates the law further beyond its mass.
"""

# Placing the first cuts of a density.
_STEPS = float(_GROWTH) ** np.arange(6)
"""The multiples of a step that `_outward` evaluates in one call of the density.

More would save calls, but waste more points beyond the mass.
"""
_SPENT = 1e-3 * NEGLIGIBLE
"""A tail ends where its estimated mass is this share of the largest estimate so far.

The factor 1e-3 is a margin, because density * distance underestimates the mass of a heavy tail.
"""
_OFFSETS_FROM_A_BOUND = 2.0 ** np.arange(-48, 1, 4)
"""Distances from a bound, as shares of its magnitude, at which to look for the mass of a far tail.

The scale of the tail is unknown, so they run in factors of 16 from 2**-48 (16 to 32 floats) up to 1.
"""
_LEAST_MAGNITUDE = 1e-290
"""The magnitude that stands in for that of a bound at or near 0.

The least offset is then 1e-290 * 2**-48 = 3.6e-305, which is still a normal float.
"""
_STEPS_PER_SPAN = 4
"""The first step outward is the span of the landmarks divided by this. A shorter step makes more cuts."""
_LEAST_SPAN_FLOATS = 64
"""The span counts as at least this many floats, so that the first step moves even from a single point."""

# Listing the probabilities of integers.
_NARROWEST_WINDOW = 32
"""The least reach of a window to each side. A wider start saves rounds of widening, but lists more values."""
_WIDEST_WINDOW = 2**17
"""Further than this from their centre, probabilities are treated as a smooth density.

A wider window keeps more probabilities exact, and costs time and memory.
"""
_MOST_LISTED = 2**20
"""The most values in a table of `down_to_underflow`. It bounds each of the table's arrays to 8 MiB."""
_FARTHEST_CENTRE = 2**52
"""The largest centre of a window. float64 holds every integer up to 2**53, which leaves space around it."""
_LARGEST_INTEGER = 2.0**63 - 1024
"""The largest float64 that fits in int64. Just below 2**63, floats are 2**(62 - 52) = 1024 apart."""

# Checking a table against the cdf. A tighter tolerance catches smaller faults, but blames more tables for the
# rounding errors of the law's own functions.
_CHECKED = np.linspace(0.001, 0.999, 61)
"""The probabilities at whose quantiles the pieces are compared with the cdf: about one in every 1/60."""
_CHECKED_SHARES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
"""The shares of the mass at which a running sum of probabilities is compared with the cdf."""
_LEAST_DIFFERENCE = 1e-3
"""A difference of two cdf values is trusted from this share of their magnitude on.

Cancellation then costs at most 3 of 16 digits, which leaves 3 more than `U_ERROR` needs.
"""
_LEAST_CDF = 1e-290
"""For `_LEAST_DIFFERENCE`, a cdf counts as at least this large, well clear of underflow at 2.2e-308."""
_LEAST_SUM = 1e-280
"""A smaller sum of probabilities is not compared with the cdf, because its terms are close to underflow."""
_CDF_NOISE = 1e-14
"""The absolute error that the law's own cdf is allowed: 45 times float64's epsilon."""
QUANTILE_FLOATS = 4
"""The number of floats by which rounding may have moved a quantile, when a table is compared with a cdf."""
_CDF_TOLERANCE = 0.7 * U_ERROR
"""The u-error allowed at a checked quantile. The rest of `U_ERROR` is a margin for the points in between."""
_SUM_TOLERANCE = 0.2 * U_ERROR
"""How far a running sum of probabilities may be from the cdf, as a share of the total."""
_TOTAL_TOLERANCE = 10 * U_ERROR
"""How far from 1 a density may integrate, where that is the only check because the law has no cdf."""
_SCALE_TOLERANCE = 1e-6
"""The relative difference allowed between the integral of the density and the rise of the cdf.

It can be loose, because the pieces are normalised: a constant factor in the density changes no quantile.
"""
_UNSURE = f"a u-error of {U_ERROR} is not assured"


def _outward(density: ArrayFunction, start: float, step: float, end: float) -> list[float]:
    """Return cuts at growing distances from `start`, up to `end` or to where the mass is negligible.

    The mass near x is estimated as density(x) * |x - start|. The search stops as soon as it can, because a
    density's formula often overflows or gives NaN far out.
    """
    cuts = [start]
    most = 0.0
    while cuts[-1] != end:
        x = np.clip(start + step * _STEPS, min(start, end), max(start, end))
        y = np.nan_to_num(density(x), posinf=0) * abs(x - start)
        for point, weight in zip(x.tolist(), y.tolist(), strict=True):
            cuts.append(point)
            most = max(most, weight)
            if weight <= _SPENT * most and weight < NEGLIGIBLE:
                return cuts
        step *= _GROWTH * _STEPS[-1]
    return cuts


def _smooth(log_density: ArrayFunction, marks: Array, low: float, high: float) -> tuple[Pieces, float]:
    """Fit pieces to a density between `low` and `high`, starting from the landmarks `marks`.

    Return the pieces and `unit`. Their masses are in units of e**unit, which keeps them from underflowing.
    """
    ends = max(low, -FARTHEST), min(high, FARTHEST)
    inside = np.unique(marks[(low < marks) & (marks < high)])
    if inside.size < 2:  # All the landmarks are to one side: walk in from the nearer bound.
        near, far = ends if not marks.size or marks.max() < high else ends[::-1]
        offsets = np.sign(far - near) * max(abs(near), _LEAST_MAGNITUDE) * _OFFSETS_FROM_A_BOUND
        inside = np.unique([*inside, *(near + offsets)])
        # The offsets may all be too long or too short. This point is halfway across, or at most 0.5 in.
        middle = 0.5 * near + 0.5 * np.clip(far, near - 1, near + 1)
        inside = np.append(inside[(low < inside) & (inside < high)], middle)
        inside = np.unique(inside)
    logs = log_density(inside)
    if not np.isfinite(logs).any():
        raise EmptyError
    # The unit is the largest of the rough masses, density * spacing, around these points.
    unit = float(np.max((logs + np.log(np.gradient(inside) if inside.size > 1 else 1))[np.isfinite(logs)]))

    def density(x: Array) -> Array:
        return np.nan_to_num(np.exp(log_density(x) - unit), posinf=math.inf)

    span = max(float(np.ptp(inside)), _LEAST_SPAN_FLOATS * float(np.spacing(abs(inside).max())))
    step = span / _STEPS_PER_SPAN
    cuts = [
        *_outward(density, inside[0], -step, ends[0]),
        *inside,
        *_outward(density, inside[-1], step, ends[1]),
    ]
    pieces = fit_density(density, np.array(cuts))
    require_thin_tails(pieces, low, high)
    return pieces, unit


def _nearer_side(law: Any, low: float) -> ArrayFunction:
    """Return the cdf, or -sf = cdf - 1 if `low` is in the upper half, where the sf has more digits."""
    return law.cdf if law.cdf(low) < 0.5 else lambda x: -law.sf(x)


def _verify(law: Any, found: Interpolated, low: float, high: float) -> None:
    """Raise ValueError if the pieces `found` have missed or misplaced mass.

    They are compared with the law's cdf. Without a cdf, pieces for the whole support must have a total mass
    of 1. Nothing is checked where neither test is possible.
    """
    worst = abs(math.expm1(found.log_mass)) - _TOTAL_TOLERANCE
    if has_own_cdf(law):
        side = _nearer_side(law, low)
        x = found.ppf(_CHECKED)
        start, end = side(np.array([low, high]))
        mass = end - start
        if not mass > _LEAST_DIFFERENCE * max(abs(start), abs(end), _LEAST_CDF):
            return
        step = QUANTILE_FLOATS * np.spacing(abs(x))
        allowance = _CDF_TOLERANCE + found.cdf(x + step) - found.cdf(x - step) + _CDF_NOISE / mass
        misplaced = abs((side(x) - start) / mass - found.cdf(x)) - allowance
        worst = max(
            misplaced.max(), abs(math.exp(found.log_mass) / mass - 1) - _SCALE_TOLERANCE - allowance.max()
        )
    elif low > law.support()[0] or high < law.support()[1]:
        return
    if not worst <= 0:
        raise ValueError(f"the distribution's density and cdf disagree by {worst:.2g}: {_UNSURE}")


@np.errstate(all="ignore")
def continuous(law: Any, low: float, high: float) -> Interpolated:
    """Fit pieces to a continuous law between `low` and `high`, which lie in its support.

    They are fitted to the density, or to the cdf if that fails.
    """
    marks = landmarks(law)
    try:
        pieces, unit = _smooth(law.logpdf, marks, low, high)
    except (ValueError, NotImplementedError) as error:  # The density is too noisy, or there is none.
        if isinstance(error, EmptyError) or not has_own_cdf(law):
            raise
        side = Vectorised("cdf", _nearer_side(law, low), probes_in(low, high))
        if not np.diff(side(np.array([low, high])))[0] > 0:
            raise (EmptyError if isinstance(error, NotImplementedError) else error) from None
        found = Interpolated(pieces_from_cdf(side, low, high, marks), 0.0)
        found.cumulative = side
        return found
    found = Interpolated(Pieces.join([pieces]), unit, law.logpdf)
    found.reach = low, high
    _verify(law, found, low, high)
    return found


def _mended(law: Any, k: Array, logs: Array) -> Array:
    """Return the log probabilities of the consecutive integers `k`, corrected by the cdf if need be.

    If the running sum of exp(`logs`) disagrees with the cdf, the probabilities are taken to have lost digits,
    and differences of the cdf replace them all.
    """
    if isinstance(law, Weighted) or not has_own_cdf(law):
        return logs
    side = _nearer_side(law, k[0] - 1)
    running = np.cumsum(np.exp(logs))
    at = np.searchsorted(running, running[-1] * _CHECKED_SHARES)
    start = side(k[0] - 1)
    if (
        running[-1] < max(_LEAST_DIFFERENCE * abs(start), _LEAST_SUM)
        or abs(side(k[at]) - start - running[at]).max() < _SUM_TOLERANCE * running[-1]
    ):
        return logs
    below = law.cdf(np.append(k[0] - 1, k))
    above = law.sf(np.append(k[0] - 1, k))
    return np.log(np.maximum(np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)), 0))


def _window(log_masses: ArrayFunction, marks: Array, low: float, high: float) -> tuple[Array, Array, bool]:
    """Return consecutive integers around the mass, their log probabilities, and whether they hold all of it.

    The window widens until it contains every landmark and each of its ends is a bound or has a negligible
    probability, or until its reach is `_WIDEST_WINDOW`.
    """
    marks = np.sort(np.clip(marks, low, high))
    centre = float(np.round(marks[marks.size // 2]))
    if abs(centre) > _FARTHEST_CENTRE:
        raise ValueError(f"values near {centre:.3g} cannot be tabulated: float64 does not tell them apart")
    reach = math.ceil(min(max(_NARROWEST_WINDOW, abs(marks - centre).max()), _WIDEST_WINDOW))
    while True:
        k = np.arange(max(low, centre - reach), min(high, centre + reach) + 1)
        logs = np.nan_to_num(log_masses(k), nan=-math.inf, neginf=-math.inf)
        # Even `reach` more values with so small a probability would add up to a negligible mass.
        spent = logs < logs.max() + math.log(NEGLIGIBLE / reach)
        complete = (k[0] == low or spent[0]) and (k[-1] == high or spent[-1])
        complete = bool(complete and k[0] <= marks[0] and marks[-1] <= k[-1])
        if complete or reach >= _WIDEST_WINDOW:
            return k, logs, complete
        reach = min(_GROWTH * reach, _WIDEST_WINDOW)


def _tabulated(law: Any, log_masses: ArrayFunction, low: float, high: float) -> Finite | Interpolated:
    """Return a list of the probabilities if one window holds all the mass, and otherwise pieces.

    The pieces have an atom for each integer of the window. Beyond it they follow a smooth density, which
    interpolates the log probabilities linearly. The integer k then stands for the interval k ± 0.5.
    """
    marks = landmarks(law)
    k, logs, complete = _window(log_masses, marks, low, high)
    if (unit := float(logs.max())) == -math.inf:
        raise EmptyError if complete else ValueError("the distribution's mass is too scattered to tabulate")
    if complete:
        masses = np.exp(_mended(law, k, logs) - unit)
        table = Finite(k[masses > NEGLIGIBLE].astype(np.int64), masses[masses > NEGLIGIBLE])
        table.log_mass = unit + math.log(masses.sum())
        return table

    def log_density(x: Array) -> Array:
        x = np.clip(x, low, high)
        first = log_masses(below := np.floor(x))
        return np.where(x == below, first, first + (x - below) * (log_masses(below + 1) - first))

    parts = [Pieces.atoms(k, np.exp(logs - unit))]
    for start, end in (max(low, -_LARGEST_INTEGER), k[0] - 1), (k[-1] + 1, min(high, _LARGEST_INTEGER)):
        if start <= end:
            with contextlib.suppress(EmptyError):
                pieces, tail_unit = _smooth(log_density, marks, start - 0.5, end + 0.5)
                pieces.masses *= math.exp(tail_unit - unit)
                parts.insert(0 if end < k[0] else len(parts), pieces)
    found = Interpolated(Pieces.join(parts), unit, log_density, is_integer=True)
    found.reach = low - 0.5, high + 0.5
    return found


def _checked(law: Any, log_masses: ArrayFunction, low: float, high: float) -> Finite | Interpolated:
    """Return the result of `_tabulated`, or raise ValueError if its total differs from the known mass."""
    found = _tabulated(law, log_masses, low, high)
    if (low, high) == tuple(law.support()):
        mass = 1.0
    elif (
        isinstance(law, Weighted)
        or not has_own_cdf(law)
        or (mass := law.cdf(high) - law.cdf(low - 1)) < _LEAST_DIFFERENCE
    ):
        return found
    if abs(math.exp(found.log_mass) / mass - 1) > U_ERROR:
        total = math.exp(found.log_mass)
        raise ValueError(f"the probabilities within int64 sum to {total!r}, not {mass}: {_UNSURE}")
    return found


@np.errstate(all="ignore")
def lattice(law: Any, low: float, high: float) -> Finite | Interpolated:
    """Return a table or pieces for a law of integers, between the integers `low` and `high` inclusive."""
    try:
        return _checked(law, law.logpmf, low, high)
    except EmptyError:
        raise
    except ValueError:  # For some of SciPy's families, the pmf has more digits than its logarithm.
        return _checked(law, lambda k: np.log(law.pmf(k)), low, high)


@np.errstate(all="ignore")
def down_to_underflow(law: Any, table: Finite, low: float, high: float) -> Finite | None:
    """Return the table of a law of integers, extended to every value whose probability float64 can hold.

    Return None if those are too many.
    """
    first, last = map(float, table.support())
    reach = max(last - first, _NARROWEST_WINDOW)
    while (end := min(high, last + reach)) - (start := max(low, first - reach)) < _MOST_LISTED:
        logs = np.nan_to_num(law.logpmf(k := np.arange(start, end + 1)), nan=-math.inf, neginf=-math.inf)
        masses = np.exp(logs - logs.max())
        if (start == low or masses[0] == 0) and (end == high or masses[-1] == 0):
            return _Extended(k.astype(np.int64), masses, law, table, (low, high))
        reach *= _GROWTH
    return None


class _Extended(Finite):
    """The table that `down_to_underflow` returns.

    Its `logpmf` comes from the unrestricted law, so it stays finite where the probability itself underflows.
    """

    def __init__(
        self, values: Any, masses: Array, unrestricted: Any, table: Finite, ends: tuple[float, float]
    ) -> None:
        super().__init__(values, masses)
        self._unrestricted = unrestricted
        self._table = table
        self._ends = ends

    def unchecked(self) -> Finite:
        return self._table

    def logpmf(self, x: Any) -> Any:
        mode = self.masses.argmax()
        log_mass = self._unrestricted.logpmf(float(self.values[mode])) - math.log(self.masses[mode])
        inside = (self._ends[0] <= x) & (x <= self._ends[1]) & (x == np.floor(x)) & np.isfinite(x)
        return unless_nan(
            x, replaced(-math.inf, inside, self._unrestricted.logpmf, x, at_once=POINTS_AT_ONCE) - log_mass
        )
