"""Turns a known distribution, or its part between two bounds, into a table or into pieces.

The work starts from the logarithm of its density or probabilities, so a far tail is like any other
stretch. Where its cdf is at hand and has the digits, that checks the result.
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
from .user_functions import Array, ArrayFunction, Batched

_WIDEST_WINDOW = 2**17
"""Further than this from their centre, probabilities are treated as a smooth density."""
_MOST_LISTED = 2**20
_LARGEST_WHOLE = 2.0**63 - 1024
_STEPS = 4.0 ** np.arange(6)
_UNSURE = f"a u-error of {U_ERROR} is not assured"
_CHECKED = np.linspace(0.001, 0.999, 61)


def _outward(density: ArrayFunction, start: float, step: float, end: float) -> list[float]:
    """Ever longer steps from `start` toward `end`, until the mass is spent. Far out, formulas break."""
    cuts = [start]
    most = 0.0
    while cuts[-1] != end:
        x = np.clip(start + step * _STEPS, min(start, end), max(start, end))
        y = np.nan_to_num(density(x), posinf=0) * abs(x - start)
        for point, weight in zip(x.tolist(), y.tolist(), strict=True):
            cuts.append(point)
            if weight <= 1e-3 * NEGLIGIBLE * (most := max(most, weight)) and weight < NEGLIGIBLE:
                return cuts
        step *= 4 * _STEPS[-1]
    return cuts


def _smooth(log_density: ArrayFunction, marks: Array, low: float, high: float) -> tuple[Pieces, float]:
    """The pieces, and the logarithm of the unit of their masses."""
    ends = max(low, -FARTHEST), min(high, FARTHEST)
    inside = np.unique(marks[(low < marks) & (marks < high)])
    if inside.size < 2:  # All the landmarks are to one side: walk in from the nearer bound.
        near, far = ends if not marks.size or marks.max() < high else ends[::-1]
        inside = np.unique(
            [*inside, *(near + np.sign(far - near) * max(abs(near), 1e-290) * 2.0 ** np.arange(-48, 1, 4))]
        )
        inside = np.append(
            inside[(low < inside) & (inside < high)], 0.5 * near + 0.5 * np.clip(far, near - 1, near + 1)
        )
        inside = np.unique(inside)
    logs = log_density(inside)
    if not np.isfinite(logs).any():
        raise EmptyError
    unit = float(np.max((logs + np.log(np.gradient(inside) if inside.size > 1 else 1))[np.isfinite(logs)]))

    def density(x: Array) -> Array:
        return np.nan_to_num(np.exp(log_density(x) - unit), posinf=math.inf)

    step = max(float(np.ptp(inside)), 64 * float(np.spacing(abs(inside).max()))) / 4
    cuts = [
        *_outward(density, inside[0], -step, ends[0]),
        *inside,
        *_outward(density, inside[-1], step, ends[1]),
    ]
    pieces = fit_density(density, np.array(cuts))
    require_thin_tails(pieces, low, high)
    return pieces, unit


def _nearer_side(law: Any, low: float) -> ArrayFunction:
    """The cdf less a constant, from the side on which it has its digits beyond `low`."""
    return law.cdf if law.cdf(low) < 0.5 else lambda x: -law.sf(x)


def _verify(law: Any, found: Interpolated, low: float, high: float) -> None:
    """Raise if the cdf, or the total of 1, says that mass was missed or misplaced."""
    worst = abs(math.expm1(found.log_mass)) - 10 * U_ERROR
    if has_own_cdf(law):
        side = _nearer_side(law, low)
        x = found.ppf(_CHECKED)
        start, end = side(np.array([low, high]))
        if not (mass := end - start) > 1e-3 * max(abs(start), abs(end), 1e-290):
            return
        step = 4 * np.spacing(abs(x))
        allowance = 0.7 * U_ERROR + found.cdf(x + step) - found.cdf(x - step) + 1e-14 / mass
        misplaced = abs((side(x) - start) / mass - found.cdf(x)) - allowance
        worst = max(misplaced.max(), abs(math.exp(found.log_mass) / mass - 1) - 1e-6 - allowance.max())
    elif low > law.support()[0] or high < law.support()[1]:
        return
    if not worst <= 0:
        raise ValueError(f"the distribution's density and cdf disagree by {worst:.2g}: {_UNSURE}")


@np.errstate(all="ignore")
def continuous(law: Any, low: float, high: float) -> Interpolated:
    """Pieces for a continuous law between `low` and `high`, which lie in its support."""
    marks = landmarks(law)
    try:
        pieces, unit = _smooth(law.logpdf, marks, low, high)
    except (ValueError, NotImplementedError) as error:  # The density is too noisy, or there is none.
        if isinstance(error, EmptyError) or not has_own_cdf(law):
            raise
        side = Batched("cdf", _nearer_side(law, low), probes_in(low, high))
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
    """Where the probabilities have lost digits that the cdf has kept, take its differences."""
    if isinstance(law, Weighted) or not has_own_cdf(law):
        return logs
    side = _nearer_side(law, k[0] - 1)
    running = np.cumsum(np.exp(logs))
    at = np.searchsorted(running, running[-1] * np.array([0.1, 0.3, 0.5, 0.7, 0.9]))
    start = side(k[0] - 1)
    if (
        running[-1] < max(1e-3 * abs(start), 1e-280)
        or abs(side(k[at]) - start - running[at]).max() < 0.2 * U_ERROR * running[-1]
    ):
        return logs
    below = law.cdf(np.append(k[0] - 1, k))
    above = law.sf(np.append(k[0] - 1, k))
    return np.log(np.maximum(np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)), 0))


def _window(log_masses: ArrayFunction, marks: Array, low: float, high: float) -> tuple[Array, Array, bool]:
    """Whole numbers around the mass, their log probabilities, and whether nothing lies outside."""
    marks = np.sort(np.clip(marks, low, high))
    centre = float(np.round(marks[marks.size // 2]))
    if abs(centre) > 2**52:
        raise ValueError(f"values near {centre:.3g} cannot be tabulated: float64 does not tell them apart")
    reach = math.ceil(min(max(32, abs(marks - centre).max()), _WIDEST_WINDOW))
    while True:
        k = np.arange(max(low, centre - reach), min(high, centre + reach) + 1)
        logs = np.nan_to_num(log_masses(k), nan=-math.inf, neginf=-math.inf)
        spent = logs < logs.max() + math.log(NEGLIGIBLE / reach)
        complete = (k[0] == low or spent[0]) and (k[-1] == high or spent[-1])
        complete = bool(complete and k[0] <= marks[0] and marks[-1] <= k[-1])
        if complete or reach >= _WIDEST_WINDOW:
            return k, logs, complete
        reach = min(4 * reach, _WIDEST_WINDOW)


def _tabulated(law: Any, log_masses: ArrayFunction, low: float, high: float) -> Finite | Interpolated:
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
    for start, end in (max(low, -_LARGEST_WHOLE), k[0] - 1), (k[-1] + 1, min(high, _LARGEST_WHOLE)):
        if start <= end:
            with contextlib.suppress(EmptyError):
                pieces, own_unit = _smooth(log_density, marks, start - 0.5, end + 0.5)
                pieces.masses *= math.exp(own_unit - unit)
                parts.insert(0 if end < k[0] else len(parts), pieces)
    found = Interpolated(Pieces.join(parts), unit, log_density, whole=True)
    found.reach = low - 0.5, high + 0.5
    return found


def _checked(law: Any, log_masses: ArrayFunction, low: float, high: float) -> Finite | Interpolated:
    found = _tabulated(law, log_masses, low, high)
    if (low, high) == tuple(law.support()):
        mass = 1.0
    elif (
        isinstance(law, Weighted) or not has_own_cdf(law) or (mass := law.cdf(high) - law.cdf(low - 1)) < 1e-3
    ):
        return found
    if abs(math.exp(found.log_mass) / mass - 1) > U_ERROR:
        total = math.exp(found.log_mass)
        raise ValueError(f"the probabilities within int64 sum to {total!r}, not {mass}: {_UNSURE}")
    return found


@np.errstate(all="ignore")
def lattice(law: Any, low: float, high: float) -> Finite | Interpolated:
    """A table or pieces for a law of whole numbers, between whole bounds."""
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
    reach = max(last - first, 32)
    while (end := min(high, last + reach)) - (start := max(low, first - reach)) < _MOST_LISTED:
        logs = np.nan_to_num(law.logpmf(k := np.arange(start, end + 1)), nan=-math.inf, neginf=-math.inf)
        masses = np.exp(logs - logs.max())
        if (start == low or masses[0] == 0) and (end == high or masses[-1] == 0):
            return _Extended(k.astype(np.int64), masses, law, table, (low, high))
        reach *= 4
    return None


class _Extended(Finite):
    """The result of `down_to_underflow`. The whole law gives the logarithms of smaller probabilities."""

    def __init__(
        self, values: Any, masses: Array, whole: Any, table: Finite, ends: tuple[float, float]
    ) -> None:
        super().__init__(values, masses)
        self._whole = whole
        self._table = table
        self._ends = ends

    def unchecked(self) -> Finite:
        return self._table

    def logpmf(self, x: Any) -> Any:
        mode = self.masses.argmax()
        log_mass = self._whole.logpmf(float(self.values[mode])) - math.log(self.masses[mode])
        inside = (self._ends[0] <= x) & (x <= self._ends[1]) & (x == np.floor(x)) & np.isfinite(x)
        return unless_nan(x, replaced(-math.inf, inside, self._whole.logpmf, x, at_once=1 << 16) - log_mass)
