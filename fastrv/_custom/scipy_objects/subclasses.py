"""Users' subclasses of SciPy's distributions, which define only some functions, and may take only scalars."""

import math
from typing import Any

from ..._runtime.distribution import Distribution
from ..inverse import Inverse
from ..numerical_inverse import NumericalInverse
from .built_in_families import Frozen


def _defines(family: Any, method: str) -> bool:
    """Return whether a class outside SciPy, that is, a user's subclass, defines this method."""
    return any(
        method in vars(kind) for kind in type(family).__mro__ if not kind.__module__.startswith("scipy.")
    )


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
