"""Turns a known distribution, or its part between two bounds, into a table or into pieces.

The work starts from the logarithm of its density or probabilities, so a far tail is like any other
stretch. Where its cdf is at hand and has the digits, that checks the result.
"""

import math
from typing import Any

import numpy as np

from .._distributions.laws import Finite
from .fitting import U_ERROR
from .functions import Array, ArrayFunction, Batched
from .laws import Interpolated, landmarks
from .pieces import NEGLIGIBLE, Pieces
from .poles import fit_density
from .survey import FARTHEST, pieces_from_cdf, probes_in, require_thin_tails

_WIDEST_WINDOW = 2**17
"""Further than this from their centre, probabilities are treated as a smooth density."""
_LARGEST_WHOLE = 2.0**62
_STEPS = 4.0 ** np.arange(6)
_CHECKED = np.linspace(0.001, 0.999, 61)


class EmptyError(ValueError):
    """An interval has no mass."""


def _outward(density: ArrayFunction, start: float, step: float, end: float) -> list[float]:
    """Ever longer steps from `start` toward `end`, until the mass is spent. Far out, formulas break."""
    cuts, most = [start], 0.0
    while cuts[-1] != end:
        x = np.clip(start + step * _STEPS, *sorted((start, end)))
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


def _verify(law: Any, found: Any, low: float, high: float, trusts_cdf: bool) -> None:
    """Raise if the cdf says that mass was missed or misplaced. `low` is just below the interval."""
    side, sign = (law.cdf, 1) if law.cdf(low) < 0.5 else (law.sf, -1)
    start, end = float(side(low)), float(side(high))
    mass, x = sign * (end - start), found.ppf(_CHECKED)
    if not mass > 1e-3 * max(start, end, 1e-290):
        return
    room = (
        U_ERROR * 0.7
        + 1e-14 / mass
        + found.cdf(x + 2 * np.spacing(abs(x)))
        - found.cdf(x - 2 * np.spacing(abs(x)))
    )
    errors = abs(sign * (side(x) - start) / mass - found.cdf(x)) - room if trusts_cdf else np.zeros(1)
    lost = abs(math.exp(found.log_mass) / mass - 1)
    if not errors.max() <= 0 or lost > (1e-6 if trusts_cdf or mass < 1 else 10 * U_ERROR):
        worst = max(errors.max(), lost)
        raise ValueError(
            f"the distribution's density and cdf disagree by {worst:.2g}, so a u-error of {U_ERROR} is not assured"
        )


@np.errstate(all="ignore")
def continuous(law: Any, low: float, high: float) -> Interpolated:
    """`low` and `high` lie in the support."""
    # Where SciPy only integrates the density, its cdf is the rougher of the two.
    family = type(getattr(law, "dist", law))
    trusts_cdf = getattr(getattr(family, "_cdf", None), "__qualname__", "") != "rv_continuous._cdf"
    try:
        pieces, unit = _smooth(law.logpdf, landmarks(law), low, high)
        found = Interpolated(Pieces.join([pieces]), unit, law.logpdf)
        _verify(law, found, low, high, trusts_cdf)
    except (ValueError, NotImplementedError) as error:
        if isinstance(error, EmptyError) or not trusts_cdf:
            raise
        marks = landmarks(law)
        if not law.cdf(high) > law.cdf(low):
            raise (EmptyError if isinstance(error, NotImplementedError) else error) from None
        try:
            pieces = pieces_from_cdf(Batched("cdf", law.cdf, probes_in(low, high)), low, high, marks)
        except ValueError as second:
            raise (second if isinstance(error, NotImplementedError) else error) from None
        found = Interpolated(pieces, 0.0)
    return found


def _window(law: Any, low: float, high: float) -> tuple[Array, Array, bool]:
    """Whole numbers around the mass, their log probabilities, and whether nothing lies outside."""
    marks = np.clip(landmarks(law), low, high)
    centre = float(np.round(np.clip(law.ppf(0.5), low, high)))
    reach = min(max(32.0, float(abs(marks - centre).max(initial=0))), _WIDEST_WINDOW)
    while True:
        k = np.arange(max(low, centre - np.ceil(reach)), min(high, centre + np.ceil(reach)) + 1)
        logs = np.nan_to_num(law.logpmf(k), nan=-math.inf, neginf=-math.inf)
        spent = logs < logs.max() + math.log(NEGLIGIBLE / reach)
        whole = (
            (k[0] == low or spent[0])
            and (k[-1] == high or spent[-1])
            and k[0] <= marks.min() <= marks.max() <= k[-1]
        )
        if whole or reach >= _WIDEST_WINDOW:
            return k, logs, bool(whole)
        reach = min(4 * reach, _WIDEST_WINDOW)


@np.errstate(all="ignore")
def lattice(law: Any, low: float, high: float) -> Finite | Interpolated:
    """The same for a distribution of whole numbers, between whole bounds."""
    k, logs, complete = _window(law, low, high)
    if (unit := float(logs.max())) == -math.inf and (complete or (k[0], k[-1]) == (low, high)):
        raise EmptyError
    masses = np.exp(logs - unit)
    if complete:
        kept = masses > NEGLIGIBLE
        found: Any = Finite(k[kept].astype(np.int64), masses[kept])
        found.log_mass = unit + math.log(masses.sum())
    else:

        def log_density(x: Array) -> Array:
            x = np.clip(x, low, high)
            below = np.floor(x)
            first = law.logpmf(below)
            return np.where(x == below, first, first + (x - below) * (law.logpmf(below + 1) - first))

        parts = [Pieces.atoms(k, masses)]
        for start, end in (max(low, -_LARGEST_WHOLE), k[0] - 1), (k[-1] + 1, min(high, _LARGEST_WHOLE)):
            if start <= end and log_density(np.array([end if end < k[0] else start]))[0] > -math.inf:
                pieces, own_unit = _smooth(log_density, landmarks(law), start - 0.5, end + 0.5)
                pieces.masses *= math.exp(own_unit - unit)
                parts.insert(0 if end < k[0] else len(parts), pieces)
        found = Interpolated(Pieces.join(parts), unit, whole=True)
    if (low, high) == tuple(law.support()) and abs(found.log_mass) > U_ERROR:
        raise ValueError(
            f"the probabilities within int64 sum to {math.exp(found.log_mass)!r}, so a u-error of {U_ERROR} is not assured"
        )
    return found
