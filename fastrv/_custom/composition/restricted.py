"""The law of a distribution between two bounds, and the table that samples it.

This module imports SciPy: load it late.
"""

import contextlib
import functools
import math
from typing import Any, Self

import numpy as np

from ..._laws.counts import ZIPF_END
from ..._laws.finite import Finite
from ..._laws.formulas import CountLaw, FormulaLaw, SearchedLaw, without_warnings
from ..._laws.law import Law, is_exact, unchecked
from ..._laws.numerics import GAUSS_NODES, GAUSS_WEIGHTS, column, replaced
from ..inversion.fitting import U_ERROR
from ..inversion.interpolated import Interpolated
from ..inversion.piecewise import EmptyError
from ..inversion.refined import refined
from ..inversion.tabulate import QUANTILE_FLOATS, continuous, down_to_underflow, lattice

_MOST_CANCELLED = 1e-4
"""A difference of two tail probabilities must exceed this share of the larger, which leaves 12 digits."""
_LEAST_MASS = 1e-290
"""A smaller probability is not trusted, because it is close to underflow."""
_TAILS = 10.0 ** -np.arange(2, 10)
_CHECKED = np.concatenate([_TAILS, np.linspace(0.05, 0.95, 19), 1 - _TAILS])
"""The probabilities at which a table is compared with the exact law: every 0.05, and tails down to 1e-9."""


def fitted(law: Any, low: float, high: float, is_lattice: bool) -> Finite | Interpolated:
    """Return a table of the law between the bounds, which lie in its support."""
    return lattice(law, np.ceil(low), np.floor(high)) if is_lattice else continuous(law, low, high)


def sampling_table(law: Any, low: float, high: float, is_lattice: bool) -> Finite | Interpolated:
    """Return the table that samples the law between the bounds.

    It is fitted to `Law.unchecked`, on which seeded values depend. If the exact law shows that table to be
    wrong, a table of the exact law is returned instead.
    """
    first = unchecked(law)
    if first is law or not is_exact(law):
        return fitted(first, low, high, is_lattice)
    exact = _Counts(law, low, high) if is_lattice else _Continuous(law, low, high)
    # SciPy may warn about its own accuracy. That is no concern of the user's, since the table is checked.
    with contextlib.suppress(EmptyError), without_warnings():
        if _agree(table := fitted(first, low, high, is_lattice), exact):
            return table
    return exact.table


@np.errstate(all="ignore")
def _agree(table: Any, exact: "_Restricted") -> bool:
    """Return whether the table's cdf is within 2 `U_ERROR` of the exact one at the `_CHECKED` quantiles."""
    x = np.asarray(table.ppf(_CHECKED), np.float64)
    # The rounding of x itself may move the cdf by more than the table's error.
    step = QUANTILE_FLOATS * np.spacing(abs(x))
    if isinstance(exact, CountLaw):
        step[step < 1] = 0
    least, most = exact.plain_cdf(np.stack([x - step, x + step]))
    found = table.cdf(x)
    return bool(np.all((least - 2 * U_ERROR <= found) & (found <= most + 2 * U_ERROR)))


def restricted(law: Any, low: float, high: float, is_lattice: bool, table: Any = None) -> Law:
    """Return the law between the bounds. `table` is what samples it, if a table does."""
    if not is_lattice:
        return _Continuous(law, low, high, table) if is_exact(law) else refined(table)
    counts = _Counts(law, low, high, table)
    if isinstance(table, Finite) and (listed := down_to_underflow(law, table, *counts.support())):
        # A bound is an end of the support only if it can be drawn, and only a known law can tell.
        if not math.isnan(law.support()[0]):
            listed.ends = tuple(
                end if math.isinf(end) or listed.logpmf(end) > -math.inf else last
                for end, last in zip(counts.support(), listed.ends, strict=True)
            )
        return listed
    return counts


def restricted_sum(law: Any, low: float, high: float) -> tuple[Any, Law]:
    """Return the table that samples a `ListedSum` between the bounds, and its law there."""
    kept = (low <= law.values) & (law.values <= high)
    if (mass := law.masses[kept].sum()) > law.whole.least_accurate:
        table: Any = Finite(law.values[kept], law.masses[kept])
        table.log_mass = math.log(mass)
        return table, _Counts(law.whole, low, high, table)
    low = np.ceil(max(low, law.ends[0]))
    high = np.floor(min(high, law.ends[1]))
    if low > high:
        raise EmptyError
    table = lattice(law.whole, low, high)
    inside = _Counts(law.whole, low, high, table)
    # Where the sum's far tail is out of reach, the table ends too soon.
    try:
        law.require_known("logpmf", np.clip(np.add(table.support(), [-1.0, 1.0]), low, high))
    except NotImplementedError as error:
        raise ValueError(str(error)) from None
    if abs(table.log_mass - math.log(inside._mass)) > 2 * U_ERROR:
        raise ValueError("this far tail of the sum is too long to tabulate")
    return table, inside


class _Restricted(FormulaLaw):
    """The law of X, given that low <= X <= high.

    Probabilities are differences of the unrestricted law's tails. Where such a difference would lose its
    digits, they come from integrating the density, or from a table.
    """

    def __init__(self, unrestricted: Any, low: float, high: float, table: Any = None) -> None:
        self._unrestricted = unrestricted
        self._bounds = (low, high)
        self._sampled = table
        self._parameters = []
        self.is_exact = is_exact(unrestricted)

    def _with(self, *parameters: Any) -> Self:
        return self

    def unchecked(self) -> Any:
        return self._sampled or Law()

    def require_known(self, name: str, x: Any) -> None:
        if self.is_exact:
            self._unrestricted.require_known(name, np.clip(x, *self._bounds))

    def _ends(self) -> tuple[Any, Any]:
        least, most = self._unrestricted.support()
        return np.fmax(self._bounds[0], least), np.fmin(self._bounds[1], most)

    @functools.cached_property
    def table(self) -> Any:
        """The table that is fitted to the exact law."""
        if not self.is_exact:
            return self._sampled
        low, high = map(float, self._ends())
        if isinstance(self, CountLaw):
            return lattice(self._unrestricted, low, high)
        table = continuous(self._unrestricted, self._before, high)
        table.ends = low, high
        return table

    @functools.cached_property
    def _by_table(self) -> Any:
        return self.table if isinstance(self, CountLaw) else refined(self.table)

    def _between(self, start: Any, end: Any) -> Any:
        """Return the unrestricted probability of start < X <= end, or NaN where it has too few digits."""
        if not self.is_exact:
            return math.nan
        before = self._unrestricted.cdf(start)
        is_upper = before > 0.5
        larger = np.where(is_upper, self._unrestricted.sf(start), self._unrestricted.cdf(end))
        mass = larger - np.where(is_upper, self._unrestricted.sf(end), before)
        mass = np.where(mass > _MOST_CANCELLED * larger, mass, math.nan)
        if not isinstance(self, CountLaw):
            mass = replaced(mass, np.isnan(mass) & (larger > _LEAST_MASS), self._integral, start, end)
        return np.where(mass > _LEAST_MASS, mass, math.nan)

    def _integral(self, start: Any, end: Any) -> Any:
        """Integrate the unrestricted density over a short interval, by Gauss-Legendre.

        The result is NaN unless the integrals over the two halves confirm it to 10 digits.
        """
        middle = start / 2 + end / 2
        try:
            mass, left, right = (
                self._unrestricted.pdf(column(a) + column(b - a) * GAUSS_NODES) @ GAUSS_WEIGHTS * (b - a)
                for a, b in [(start, end), (start, middle), (middle, end)]
            )
        except NotImplementedError:
            return math.nan
        return np.where(abs(left + right - mass) < 1e-10 * mass, mass, math.nan)

    @functools.cached_property
    def _before(self) -> float:
        """The largest value that the lower bound leaves out. Its cdf is the mass that is cut off below."""
        low = float(self._ends()[0])
        if isinstance(self, CountLaw):
            return low - max(1, math.ulp(low))
        # Part of a mixture's mass may sit at the very end of its support.
        has_atom = low == self._unrestricted.support()[0] and self._unrestricted.cdf(low) > 0
        return math.nextafter(low, -math.inf) if has_atom else low

    @functools.cached_property
    @np.errstate(all="ignore")
    def _mass(self) -> float:
        """The unrestricted probability of the interval, or NaN if it has too few digits."""
        return float(self._between(self._before, self._ends()[1]))

    def plain_cdf(self, x: Any) -> Any:
        """Return the cdf with an absolute error of 1e-10.

        That is quicker than `cdf`, which is exact in tails.
        """
        if math.isnan(self._mass):
            return self.table.cdf(x)
        x = np.clip(x, self._before, self._ends()[1])
        is_upper = self._unrestricted.cdf(self._before) > 0.5
        side = (lambda x: -self._unrestricted.sf(x)) if is_upper else self._unrestricted.cdf
        start, end = side(np.array([self._before, self._ends()[1]]))
        is_cancelled = self._mass < 0.01 * max(abs(start), abs(end))
        return self.table.cdf(x) if is_cancelled else (side(x) - start) / self._mass

    def _tail(self, x: Any, upper: bool) -> Any:
        def complement(x: Any) -> Any:
            return 1 - self._share(x, not upper)

        share = self._share(x, upper)
        return replaced(share, share > 0.5, complement, x, at_once=x.size)

    def _share(self, x: Any, upper: bool) -> Any:
        """Return the probability above `x` if `upper` is set, and otherwise the probability up to `x`."""

        def by_table(x: Any) -> Any:
            return self._by_table.sf(x) if upper else self._by_table.cdf(x)

        mass = self._between(x, self._ends()[1]) if upper else self._between(self._before, x)
        return replaced(share := mass / self._mass, np.isnan(share), by_table, x, at_once=x.size)

    def _log_density(self, x: Any) -> Any:
        logs = self._unrestricted.logpmf(x) if isinstance(self, CountLaw) else self._unrestricted.logpdf(x)
        return logs - (self.table.log_mass if math.isnan(self._mass) else math.log(self._mass))

    def _moment(self, name: str) -> Any:
        low, high = self._bounds
        least, most = self._unrestricted.support()
        moment = getattr(self._unrestricted, name)() if self.is_exact else 0.0
        if self.is_exact and math.isinf(low) and math.isinf(high):
            return moment
        # If the unrestricted law has no such moment, one of its tails is too heavy for it.
        is_heavy = not math.isfinite(moment) and (math.isinf(low) or math.isinf(high))
        divergent = -math.inf if name == "mean" and math.isinf(low) else math.inf
        # A Zipf distribution ends at `ZIPF_END`, give or take a shift.
        is_cut_off = isinstance(self, CountLaw) and math.isinf(high) and abs(most / ZIPF_END - 1) < 0.01
        if is_heavy and (is_cut_off or (math.isinf(high) and math.isinf(most) and math.isfinite(least))):
            return divergent
        try:
            # As for an unrestricted Zipf distribution, moments include the tail beyond the sampler's end.
            table = lattice(self._unrestricted, float(self._ends()[0]), high) if is_cut_off else self.table
            return getattr(table, name)()
        except NotImplementedError:
            if is_heavy:
                return divergent
            raise

    def mean(self) -> Any:
        return self._moment("mean")

    def var(self) -> Any:
        return self._moment("var")

    def landmarks(self) -> Any:
        return self.table.landmarks()


class _Continuous(_Restricted, SearchedLaw):
    def _first_guess(self, q: Any, upper: bool) -> Any:
        table = self._sampled or self.table
        return table.isf(q) if upper else table.ppf(q)


class _Counts(_Restricted, CountLaw):
    def _ends(self) -> tuple[Any, Any]:
        low, high = super()._ends()
        return np.ceil(low), np.floor(high)

    def _guess(self, tail: Any, upper: Any) -> Any:
        table = self._sampled or self.table
        return np.where(upper, table.isf(tail), table.ppf(tail))
