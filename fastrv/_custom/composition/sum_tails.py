"""The law of a sum of integers: a table of its probabilities, and the far tails beyond that table.

A far tail is found by exponential tilting. Multiplying each part's probabilities by exp(slope * k)
multiplies those of the sum by the same function. The slope is chosen to move the bulk of the sum to the point
that was asked for, where nothing then underflows. This module imports SciPy: load it late.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import optimize, special

from ..._laws.finite import Finite
from ..._laws.law import Law
from ..inversion.tabulate import down_to_underflow, lattice

_Masses = tuple[int, Any]
"""A least value, and the probabilities of the integers from there on."""

_MOST_WORK = 10**9
"""The most multiplications in one convolution for the table. A sum that needs more has no cdf."""
_MOST_TILTED_WORK = 3 * 10**9
"""The most multiplications in one convolution for a far tail, which take about a second."""
_PIECE = 2048
"""A far tail is convolved in pieces of this length, which are too short for BLAS to start threads."""
_WIDEST_WINDOW = 2**20
"""The most values of one part that are listed for a far tail."""
_LEAST_LISTED = 1e-300
"""The table ends where its probabilities fall below this."""
_UNDERFLOW = 1e-290
"""A smaller probability is close enough to underflow to count as 0."""
_LEAST_TILTED = 1e-150
"""Smaller tilted probabilities are dropped, so that their products are not subnormal, which is slow."""
_STEEPEST = 2000.0
"""The greatest slope. Its exponential exceeds the ratio of any two floats."""
_ACCURATE = 1e10
"""A probability that is this many times the mass that was dropped has 10 digits."""
_USABLE = 1e4
"""A probability that is this many times the mass that was dropped has 4 digits."""
_TOO_FAR = "this far tail of the sum is not known: it would take too long a convolution"


def law_of_integer_sum(laws: Sequence[Any], times: int) -> Finite:
    """Return the law of the sum of `times` draws from each of `laws`, or raise NotImplementedError."""
    parts = []
    reaches = []
    dropped = 0.0
    for law in laws:
        table = law if isinstance(law, Finite) else lattice(law, *_ends(law))
        if not isinstance(table, Finite) or np.ptp(table.values) ** 2.0 > _MOST_WORK:
            raise NotImplementedError
        longer = None if table is law else down_to_underflow(law, table, *_ends(law))
        if longer and np.ptp(longer.values) ** 2.0 <= _MOST_WORK / 100:
            table = longer
        first, last = map(float, table.support())
        outside = float(law.cdf(first - 1) + law.sf(last)) if (first, last) != _ends(law) else 0.0
        dropped += 0.0 if table is longer else times * outside
        parts.append((int(table.values[0]), np.bincount(table.values - table.values[0], table.masses)))
        reaches.append((longer or table).support() if longer or outside < _UNDERFLOW else _ends(law))
    start, masses = _summed(parts, times, _product)
    table = Finite(start + np.arange(masses.size), masses)
    whole = _WholeSum(table, laws, times, np.array(reaches, np.float64), dropped)
    if whole.support() == table.support():
        return table
    return ListedSum(start + np.arange(masses.size), masses, whole)


def _ends(law: Any) -> tuple[float, float]:
    """Return the ends of a law's support, which may lie beyond those of its table."""
    low, high = law.ends if isinstance(law, Finite) else law.support()
    return float(low), float(high)


def _product(a: _Masses, b: _Masses) -> _Masses:
    """Convolve two laws directly, because the rounding error of an FFT would drown the tails."""
    if a[1].size * b[1].size > _MOST_WORK:
        raise NotImplementedError
    return _trimmed(a[0] + b[0], np.convolve(a[1], b[1]), _LEAST_LISTED)


def _tilted_product(a: _Masses, b: _Masses) -> _Masses:
    """`_product` for tilted laws, which may be longer."""
    if a[1].size * b[1].size > _MOST_TILTED_WORK:
        raise NotImplementedError(_TOO_FAR)
    masses = np.zeros(a[1].size + b[1].size - 1)
    for first in range(0, b[1].size, _PIECE):
        piece = np.convolve(a[1], b[1][first : first + _PIECE])
        masses[first : first + piece.size] += piece
    return _trimmed(a[0] + b[0], masses, _LEAST_TILTED)


def _trimmed(start: int, masses: Any, least: float) -> _Masses:
    """Drop the probabilities up to `least` from both ends."""
    if not (kept := np.flatnonzero(masses > least)).size:
        raise NotImplementedError(_TOO_FAR)
    return start + int(kept[0]), masses[kept[0] : kept[-1] + 1]


def _summed(parts: Sequence[_Masses], times: int, product: Callable[[Any, Any], _Masses]) -> _Masses:
    """Convolve the parts, and then take the power `times` by repeated squaring."""
    result = power = 0, np.ones(1)
    for part in parts:
        power = product(power, part)
    while times:
        result = product(result, power) if times & 1 else result
        power = product(power, power) if (times := times >> 1) else power
    return result


class _WholeSum(Law):
    """The law of a sum of integers over its whole support.

    `dropped` is the probability that the parts' tables left out, which bounds the error of `table`. `reaches`
    has a row for each part, with the values between which its probabilities do not underflow.
    """

    is_exact = True

    def __init__(self, table: Finite, laws: Sequence[Any], times: int, reaches: Any, dropped: float) -> None:
        self._table = table
        self._laws = laws
        self._times = times
        self._reaches = reaches
        self._supports = np.array([_ends(law) for law in laws])
        self._dropped = dropped
        self.least_accurate = _ACCURATE * max(dropped, _LEAST_LISTED)

    def support(self) -> tuple[Any, Any]:
        low, high = float(self._times) * self._supports.sum(axis=0)
        return low, high

    def landmarks(self) -> Any:
        return self._table.values

    def mean(self) -> Any:
        return self._table.mean()

    def var(self) -> Any:
        return self._table.var()

    def require_known(self, name: str, x: Any) -> None:
        self._evaluate(name, x, must_know=True)

    def cdf(self, x: Any) -> Any:
        return self._evaluate("cdf", x)

    def sf(self, x: Any) -> Any:
        return self._evaluate("sf", x)

    def pmf(self, x: Any) -> Any:
        return self._evaluate("pmf", x)

    def logpmf(self, x: Any) -> Any:
        return self._evaluate("logpmf", x)

    def ppf(self, q: Any) -> Any:
        return self._quantile(q, self._table.ppf(q), upper=False)

    def isf(self, q: Any) -> Any:
        return self._quantile(q, self._table.isf(q), upper=True)

    def _quantile(self, q: Any, listed: Any, upper: bool) -> Any:
        """Return the table's quantiles `listed`, corrected in the far tail and at the ends."""
        q = np.asarray(q)
        low, high = self.support()
        found = np.where((q == 0) | (q == 1), np.where((q == 0) == upper, high, low), listed)
        if (is_far := (q > 0) & (q < _USABLE * self._dropped)).any():
            side = 1 if upper else -1
            name = "sf" if upper else "cdf"
            start = side * np.min(side * found[is_far])
            width = 64
            while self._evaluate(name, start + side * width, must_know=True) >= q[is_far].min():
                width *= 2
            k = start + side * np.arange(width + 1)
            tails = self._evaluate(name, k, must_know=True)
            steps = np.searchsorted(-tails, -q[is_far], "left" if upper else "right")
            found[is_far] = start + side * steps + (not upper)
        return found[()]

    @np.errstate(all="ignore")
    def _evaluate(self, name: str, x: Any, must_know: bool = False) -> Any:
        """Return the named function. Where a far tail is out of reach, return the table's value.

        With `must_know`, raise NotImplementedError instead if that value has fewer than 4 digits.
        """
        table = self._table
        x = np.asarray(x, np.float64)
        found = np.array(getattr(table, name)(x), np.float64)
        if name != "logpmf" and self._dropped < _UNDERFLOW:
            return found[()]
        low, high = self.support()
        is_pmf = name.endswith("pmf")
        k = np.floor(x)
        is_inside = np.isfinite(x) & (low <= k) & (((k <= high) & (k == x)) if is_pmf else (k < high))
        first, last = table.values[table.masses >= min(self.least_accurate, table.masses.max())][[0, -1]]
        for upper, is_far in (False, (k < first) & (name != "sf")), (True, (k > last) & (name != "cdf")):
            is_far = np.asarray(is_far & is_inside)
            points, places = np.unique(k[is_far], return_inverse=True)
            logs = self._far_logs(points, upper, name)[places]
            listed = found[is_far]
            is_usable = (np.exp(listed) if name == "logpmf" else listed) > _USABLE * self._dropped
            if must_know and np.any(np.isnan(logs) & ~is_usable):
                raise NotImplementedError(_TOO_FAR)
            found[is_far] = np.where(np.isnan(logs), listed, logs if name == "logpmf" else np.exp(logs))
        return found[()]

    def _far_logs(self, k: Any, upper: bool, name: str) -> Any:
        """Return the logarithms of the named probabilities at the sorted points `k`, or NaN if out of reach.

        The points are taken from the inside out. One tilt serves all those that lie near each other.
        """
        logs = np.full(k.size, math.nan)
        if name == "logpmf" and self._dropped > _UNDERFLOW:  # The windows of the pmf are shorter.
            logs = self._far_logs(k, upper, "pmf")
            logs[logs < math.log(_UNDERFLOW)] = math.nan
        median = self._table.ppf(0.5)
        with contextlib.suppress(NotImplementedError):
            while (rows := np.flatnonzero(np.isnan(logs))).size:
                distances = abs(k[rows] - median)
                # The windows must cover every point that is given, so much further ones wait for their turn.
                rows = rows[distances <= 2 * distances.min()]
                logs[rows] = self._tilted(k[rows], upper, name)
        return logs

    def _windows(self, k: Any, name: str) -> list[_Masses]:
        """Return the log probabilities of each part's values that decide how the sum compares with `k`.

        A part's values beyond its window all put the sum past every point, so they count as the window's end.
        """
        ends = self._supports if name == "logpmf" else self._reaches
        if name == "logpmf" and np.isinf(ends[:, 0]).any():
            raise NotImplementedError(_TOO_FAR)
        # These are the least and the greatest sum of all the other draws. inf - inf stands for infinity.
        others = float(self._times) * ends.sum(axis=0) - ends
        firsts = np.fmax(ends[:, 0], k[0] - 1 - others[:, 1])
        lasts = np.fmin(ends[:, 1], k[-1] + 1 - others[:, 0])
        firsts = np.minimum(firsts, ends[:, 1])
        lasts = np.maximum(lasts, ends[:, 0])
        if not np.sum(lasts - firsts) < _WIDEST_WINDOW:
            raise NotImplementedError(_TOO_FAR)
        windows = []
        for law, first, last, (low, high) in zip(self._laws, firsts, lasts, ends, strict=True):
            logs = np.array(law.logpmf(np.arange(first, last + 1)), np.float64)
            if name == "cdf" and first > low:
                logs[0] = np.log(law.cdf(first))
            if name == "sf" and last < high:
                logs[-1] = np.log(law.sf(last - 1))
            windows.append((int(first), np.fmax(logs, -math.inf)))
        return windows

    def _tilted(self, k: Any, upper: bool, name: str) -> Any:
        """Return `_far_logs` for the innermost point and the others that the same tilt serves, else NaN."""
        windows = self._windows(k, name)
        if any(logs.max() == -math.inf for _, logs in windows):
            return np.full(k.size, -math.inf)
        steps = k - self._times * sum(first for first, _ in windows)
        inner = 0 if upper else -1
        target = steps[inner] + (name == "sf")

        def tilted(slope: float) -> list[Any]:
            return [logs + slope * np.arange(logs.size) for _, logs in windows]

        def miss(slope: float) -> float:
            means = (np.sum(special.softmax(logs) * np.arange(logs.size)) for logs in tilted(slope))
            return float(self._times * sum(means) - target)

        # The mean stays a little short of the target, which may be the very end of the support.
        margin = 0.1 if upper else -0.1
        slope = steepest = _STEEPEST if upper else -_STEEPEST
        if (miss(0) + margin) * margin >= 0:
            slope = 0.0
        elif (miss(steepest) + margin) * margin > 0:
            slope = optimize.brentq(lambda slope: miss(slope) + margin, 0, steepest, disp=False)
        log_scale = self._times * sum(map(special.logsumexp, tilted(slope)))
        if name != "logpmf" and log_scale - slope * target < math.log(_LEAST_LISTED):
            return np.full(k.size, -math.inf)  # By Chernoff's bound, the whole tail underflows.
        beyond = max(int(steps[-1]) + 1, 0)

        def product(a: _Masses, b: _Masses) -> _Masses:
            """Convolve, and fold the values that are past every point into one."""
            start, masses = _tilted_product(a, b)
            if (past := masses[(cut := max(beyond - start, 0)) :]).size > 1:
                masses = np.append(masses[:cut], np.sum(past * np.exp(-abs(slope) * np.arange(past.size))))
            return start, masses

        parts = [_trimmed(0, special.softmax(logs), _LEAST_TILTED) for logs in tilted(slope)]
        start, masses = _summed(parts, self._times, product)
        logs = np.log(masses) + log_scale - slope * (start + np.arange(masses.size))
        if name == "cdf":
            logs = np.logaddexp.accumulate(logs)
        elif name == "sf":
            logs = np.logaddexp.accumulate(logs[::-1])[::-1]
        index = steps - start + (name == "sf")
        # One more entry at each end serves the points outside the list.
        padded = np.r_[logs[0] if name == "sf" else -math.inf, logs, logs[-1] if name == "cdf" else -math.inf]
        found = padded[np.clip(index + 1, 0, logs.size + 1).astype(np.int64)]
        accurate = np.flatnonzero(masses > _ACCURATE**2 * _LEAST_TILTED)
        is_served = (index >= accurate.min(initial=logs.size)) & (index <= accurate.max(initial=-1))
        is_served[inner] = True
        return np.where(is_served, found, math.nan)


class ListedSum(Finite):
    """The table of a sum of integers, which stops short of the ends of the support.

    Samplers read the table. Probabilities and quantiles come from `whole`, which has the far tails too.
    """

    def __init__(self, values: Any, masses: Any, whole: _WholeSum) -> None:
        super().__init__(values, masses)
        self.whole = whole
        self.ends = whole.support()
        for name in "require_known", "cdf", "sf", "pmf", "logpmf", "ppf", "isf":
            setattr(self, name, getattr(whole, name))
