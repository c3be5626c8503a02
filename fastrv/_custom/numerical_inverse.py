"""Distributions that are inverted numerically, once, and then sampled in a kernel."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._distributions.base import Distribution
from .._distributions.checks import real
from .._simd.types import FLOAT64, INT64
from .discrete import Discrete
from .functions import Batched
from .parts import Built
from .pieces import real_from_pieces, whole_from_pieces
from .survey import pieces_from_cdf, pieces_from_pdf, probes_in


class Tabulated(Built):
    def _adopt(self, table: Any) -> None:
        """Sample a `Finite` or an `Interpolated` law by inversion."""
        if hasattr(table, "pieces"):
            self._recipe = whole_from_pieces if table.whole else real_from_pieces
            self._inputs, self._dtype = table.pieces.arguments(), INT64 if table.whole else FLOAT64
        else:
            self._borrow(Discrete(table.masses, table.values, "guide"))

    def _borrow(self, other: Distribution) -> None:
        self._recipe, self._inputs, self._dtype = other._job(other._dtype)


class NumericalInverse(Tabulated):
    """A continuous distribution from its density or its cdf, with a u-error of at most 1e-10.

    The u-error is |F(x) - u| for the x that u gives, apart from the rounding of x itself.

    Parameters
    ----------
    pdf, cdf : callable
        One of them: a NumPy-style function, a scalar Python function or an `@njit` function. The
        density may have any scale. Given both, the cdf is inverted.
    domain : two floats
        Values lie between these. A close domain helps to find a very narrow peak.
    """

    def __init__(
        self,
        pdf: Callable[[Any], Any] | None = None,
        cdf: Callable[[Any], Any] | None = None,
        domain: tuple[float, float] = (-math.inf, math.inf),
    ) -> None:
        ends = np.asarray(real("domain", domain))
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise ValueError(f"domain must be two numbers with low < high, got {domain!r}")
        low, high = self._domain = ends.tolist()
        self._arguments = {"pdf": pdf, "cdf": cdf, "domain": (low, high)}
        self._density: Any = None
        if cdf is not None:
            self._pieces = pieces_from_cdf(Batched("cdf", cdf, probes_in(low, high)), low, high)
        elif pdf is not None:
            self._pieces, self._density = pieces_from_pdf(
                Batched("pdf", pdf, probes_in(low, high)), low, high
            )
        else:
            raise TypeError("pdf or cdf must be given")
        self._recipe, self._inputs = real_from_pieces, self._pieces.arguments()

    def _make_law(self) -> Any:
        from .laws import Interpolated

        law = Interpolated(self._pieces, 0.0, self._density and (lambda x: np.log(self._density(x))))
        law.ends = self._domain[0], self._domain[1]
        return law


def _location(frozen: Any) -> Any:
    return frozen.kwds.get("loc", (*frozen.args[frozen.dist.numargs :], 0)[0])


class _FromScipy(Tabulated):
    def __init__(self, frozen: Any) -> None:
        from scipy import stats

        from .._distributions.laws import Finite, Floored
        from .tabulate import continuous, lattice

        self._arguments = {"frozen": frozen}
        if isinstance(frozen, stats.rv_continuous | stats.rv_discrete) and not frozen.numargs:
            frozen = frozen()
        family = getattr(frozen, "dist", None)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            raise TypeError(
                f"frozen must be a frozen SciPy distribution of numbers, such as gamma(2), got {frozen!r}"
            )
        if np.ndim(frozen.support()[0]):
            raise ValueError(f"frozen must have scalar parameters, got {frozen.args} and {frozen.kwds}")
        low, high = map(float, frozen.support())
        if math.isnan(low):
            raise ValueError(
                f"frozen has parameters that {family.name} does not allow: {frozen.args} and {frozen.kwds}"
            )
        self._frozen, self._counts = frozen, isinstance(family, stats.rv_discrete)
        if hasattr(family, "xk"):
            self._frozen = Finite(family.xk + _location(frozen), family.pk)
            self._adopt(self._frozen)
        elif not self._counts:
            if family.name == "vonmises":  # SciPy repeats it along the whole line.
                low, high = frozen.ppf([1e-300, 0.5])[1] + math.pi * np.array([-1, 1]) * frozen.kwds.get(
                    "scale", 1
                )
            self._adopt(continuous(frozen, low, high))
        elif _location(frozen) % 1:
            raise ValueError("frozen must have a whole number for loc; for another, use Shifted")
        else:
            self._frozen = Floored(frozen)
            self._adopt(lattice(self._frozen, low, high))

    @property
    def _discrete(self) -> bool:
        return self._counts

    def _make_law(self) -> Any:
        return self._frozen

    def __repr__(self) -> str:
        frozen = self._arguments["frozen"]
        shown = [
            *map(repr, getattr(frozen, "args", ())),
            *(f"{k}={v!r}" for k, v in getattr(frozen, "kwds", {}).items()),
        ]
        return f"from_scipy({getattr(frozen, 'dist', frozen).name}({', '.join(shown)}))"


def from_scipy(frozen: Any) -> Distribution:
    """A frozen continuous or discrete distribution from `scipy.stats`, with a u-error of at most 1e-10.

    It raises ValueError where SciPy's own functions are too rough for that.
    """
    return _FromScipy(frozen)
