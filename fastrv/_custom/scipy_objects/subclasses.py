"""Users' subclasses of SciPy's distributions, which define only some functions, and may take only scalars."""

import copy
import math
import warnings
from typing import Any

import numpy as np

from ..._laws.law import Law
from ..._runtime.distribution import Distribution
from ..inverse import Inverse
from ..numerical_inverse import NumericalInverse
from .built_in_families import Frozen

_FUNCTIONS = "_pdf", "_logpdf", "_pmf", "_logpmf", "_cdf", "_logcdf", "_sf", "_logsf", "_ppf", "_isf"
"""The methods that SciPy calls with arrays of points."""


def _defines(family: Any, method: str) -> bool:
    """Return whether a class outside SciPy, that is, a user's subclass, defines this method."""
    return any(
        method in vars(kind) for kind in type(family).__mro__ if not kind.__module__.startswith("scipy.")
    )


def user_methods(family: Any) -> list[str]:
    """Return those of `_FUNCTIONS` that a user's subclass defines."""
    return [name for name in _FUNCTIONS if _defines(family, name)]


def _takes_arrays(given: Frozen, name: str, points: Any) -> bool:
    """Return whether the user's method accepts several points, as SciPy would pass them."""
    with warnings.catch_warnings(action="ignore"):
        try:
            getattr(given.family, name)(*np.broadcast_arrays(points, *given.shapes))
        except Exception:
            return False
    return True


def elementwise(frozen: Any) -> Any:
    """Return a copy of a frozen distribution that calls the user's methods with one point at a time."""
    copied = copy.copy(frozen)
    copied.dist = copy.copy(frozen.dist)
    for name in user_methods(frozen.dist):
        setattr(copied.dist, name, np.vectorize(getattr(frozen.dist, name), [np.float64]))
    return copied


class _Elementwise(Law):
    """The law of a frozen distribution with a method that takes only scalars.

    `scipys` is SciPy's own law, to which `table` was fitted. So are all other tables, to keep seeded values.
    """

    def __init__(self, frozen: Any, scipys: Any, table: Any) -> None:
        from ..._laws.scipy_laws import Floored
        from ..inversion.refined import FromCdf

        self._scipys = scipys
        is_discrete = isinstance(scipys, Floored)
        law = Floored(elementwise(frozen)) if is_discrete else elementwise(frozen)
        density = law
        if not (is_discrete or table.log_density or any(_defines(law.dist, x) for x in ("_pdf", "_logpdf"))):
            density = FromCdf(table, law.cdf)  # SciPy's derivative would reach over the ends of the support.
        for name in "support", "cdf", "sf", "ppf", "isf", "mean", "var":
            setattr(self, name, getattr(law, name))
        for name in ("pmf", "logpmf") if is_discrete else ("pdf", "logpdf"):
            setattr(self, name, getattr(density, name))

    def unchecked(self) -> Any:
        return self._scipys


def taking_arrays(frozen: Any, law: Any, table: Any) -> Any:
    """Return `law`, or an equal law that takes arrays if a method of the user's takes only scalars.

    `table` samples the frozen distribution, and gives the points at which the methods are tried.
    """
    given = Frozen.of(frozen)
    q = np.array([0.25, 0.5, 0.75])
    x = table.ppf(q) - given.loc
    x = x if given.scale == 1 else x / given.scale  # Integers stay integers.
    for name in user_methods(given.family):
        if not _takes_arrays(given, name, q if name in ("_ppf", "_isf") else x):
            return _Elementwise(frozen, law, table)
    return law


def has_density_or_cdf(family: Any) -> bool:
    """Return whether the family has a formula for its density, its probabilities or its cdf.

    SciPy can derive the other functions from any of these, but not from a quantile function alone.
    """
    from ..inversion.interpolated import inherits

    names = "_pdf", "_logpdf", "_pmf", "_cdf"
    return any(hasattr(family, name) and not inherits(family, name) for name in names)


def defining_method(family: Any) -> str | None:
    """Return the name of the user's method from which SciPy's own sampler would draw, if there is one."""
    from scipy import stats

    names = ["_ppf"] if isinstance(family, stats.rv_discrete) else ["_ppf", "_cdf", "_pdf"]
    found = next((name for name in names if _defines(family, name)), None)
    if found is None and _defines(family, "_rvs") and not has_density_or_cdf(family):
        raise TypeError(
            f"{type(family).__name__} must define a density, _cdf or _ppf: fastrv does not call _rvs"
        )
    return found


def by_method(given: Frozen, name: str) -> Distribution:
    """Return the distribution that this method defines, for a location of 0 and a scale of 1."""
    method = getattr(given.family, name)

    def function(x: Any) -> Any:
        return method(x, *given.shapes)

    if name == "_ppf":
        return Inverse(function)
    domain = given.family.support(*given.shapes)
    if name == "_cdf":
        return NumericalInverse(cdf=function, domain=domain)
    found = NumericalInverse(function, domain=domain)
    if abs((total := math.exp(found._law().unchecked().log_mass)) - 1) > 1e-6:
        raise ValueError(
            f"the distribution's density and cdf disagree: the density integrates to {total:.7g}"
        )
    return found
