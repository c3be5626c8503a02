"""The interface of a law: the object that gives a distribution's density, cdf, quantiles and moments."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

_MAGNITUDE = np.int64(2**63 - 1)
_ROUNDING = 2.0**-46
"""The relative error that a computed tail probability may have from rounding alone."""


def least_where(holds: Callable[[Any], Any], shape: tuple[int, ...], low: Any, high: Any) -> Any:
    """Return the least float in [low, high] at which `holds` is true. It must stay true from there on.

    The search bisects the floats' 64-bit encodings, so 64 rounds are always enough.
    """

    def flipped(bits: Any) -> Any:
        """Map floats' encodings to integers that sort as the floats do, or map those integers back."""
        return bits ^ ((bits >> 63) & _MAGNITUDE)

    under, over = (flipped(np.full(shape, end, np.float64).view(np.int64)) for end in (low, high))
    with np.errstate(all="ignore"):
        for _ in range(64):
            middle = (under >> 1) + (over >> 1) + (under & over & 1)
            yes = holds(np.asarray(flipped(middle)).view(np.float64))
            under = np.where(yes, under, np.minimum(middle + 1, over))
            over = np.where(yes, middle, over)
    return np.asarray(flipped(over)).view(np.float64)[()] + 0.0


def unless_nan(given: Any, result: Any) -> Any:
    """Return `result`, with NaN wherever `given` is NaN."""
    return np.where(np.isnan(given), np.nan, result)[()]


def slack(q: Any) -> Any:
    """Return by how much a cdf that is really q may fall short of q, once it has been rounded.

    A quantile function allows for this at a jump of the cdf. Otherwise the median of 35 fair coins, where the
    cdf is exactly 1/2, could come out as 18 in place of 17.
    """
    # The second term is half the gap between the floats from 1/2 to 1.
    return _ROUNDING * np.minimum(q, 1 - q) + 2.0**-54 * (q > 0.5)


class Law:
    """A distribution's functions, under SciPy's names, so that a frozen SciPy distribution is a law too.

    A method that a subclass leaves out is derived from the others, or else raises NotImplementedError.
    """

    name = "this distribution"
    is_exact = False
    """Whether `cdf` and `sf` are right to about 9 digits however small they are."""

    def unchecked(self) -> Any:
        """Return the law that a sampling table is fitted to first.

        Seeded values depend on every last bit of that law, so it must not change. For a built-in family it is
        SciPy's, which is wrong for some parameters. `sampling_table` notices, and fits the table again.
        """
        return self

    def require_known(self, name: str, x: Any) -> None:
        """Raise NotImplementedError if the named function would have fewer than 4 digits at some x."""

    def discrete_parts(self) -> list[Any]:
        """Return discrete laws whose values are the atoms of this law, which need not be discrete itself."""
        return []

    def support(self) -> tuple[Any, Any]:
        return -math.inf, math.inf

    def cdf(self, x: Any) -> Any:
        raise NotImplementedError(f"{self.name} has no known cdf or ppf")

    def sf(self, x: Any) -> Any:
        return 1 - self.cdf(x)

    def ppf(self, q: Any) -> Any:
        q = np.asarray(q)
        # Near 1 the cdf has lost its digits, and would stop short of the end of the support.
        return self._search(q, lambda x: np.where(q > 0.999, self.sf(x) <= 1 - q, self.cdf(x) >= q), q == 1)

    def isf(self, q: Any) -> Any:
        return self._search(q, lambda x: self.sf(x) <= q, q == 0)

    def _search(self, q: Any, holds: Callable[[Any], Any], at_end: Any) -> Any:
        low, high = self.support()
        shape = np.broadcast_shapes(np.shape(q), np.shape(self.cdf(0.0)))
        return unless_nan(q, np.where(at_end, high, least_where(holds, shape, low, high)))

    def logpdf(self, x: Any) -> Any:
        raise NotImplementedError(f"{self.name} has no known density")

    def logpmf(self, x: Any) -> Any:
        raise NotImplementedError(f"{self.name} has no known probabilities")

    @np.errstate(over="ignore")
    def pdf(self, x: Any) -> Any:
        return np.exp(self.logpdf(x))

    def pmf(self, x: Any) -> Any:
        return np.exp(self.logpmf(x))


def unchecked(law: Any) -> Any:
    """Return ``law.unchecked()``, or the law itself if it is no `Law`, such as one of SciPy's."""
    return law.unchecked() if isinstance(law, Law) else law


def is_exact(law: Any) -> bool:
    """Return ``law.is_exact``, or False if the law is no `Law`, such as one of SciPy's."""
    return isinstance(law, Law) and law.is_exact


def discrete_parts(law: Any) -> list[Any]:
    """Return ``law.discrete_parts()``, or none if the law is no `Law`, such as one of SciPy's."""
    return law.discrete_parts() if isinstance(law, Law) else []


def with_ties(law: Any, q: Any, found: Any) -> Any:
    """Return the quantiles `found`, corrected for ties at a jump of the cdf.

    If the cdf at an earlier jump is below q only by rounding, that jump is the quantile. This function is for
    a law whose jumps can be anywhere, not just at the integers.
    """
    level = q - slack(q)
    earlier = law._search(
        q, lambda x: np.where(q > 0.5, law.sf(x) <= (1 - q) + slack(q), law.cdf(x) >= level), q == 1
    )
    is_jump = law.cdf(earlier) - law.cdf(np.nextafter(earlier, -math.inf)) > 4 * slack(q)
    return np.where(is_jump, earlier, found)[()]
