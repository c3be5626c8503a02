"""SciPy's distribution objects, as fastrv's."""

import contextlib
import copy
import functools
import math
import sys
from typing import Any

import numpy as np

from ..._compiler.recipe import Recipe
from ..._engines.sequential import Sequential
from ..._families.continuous.normal import Normal
from ..._methods.steps import affine
from ..._runtime.checks import finite
from ..._runtime.distribution import PICKLE_FORMAT, ByValue, Distribution, picklable
from ..._runtime.masks import unmasked
from ..._runtime.sampler import Sampler
from ..._runtime.size_and_dtype import Out, Size, broadcast_shape
from ..composition import parts
from ..convolution import Convolution
from ..discrete import Discrete
from ..mixture import Mixture
from ..numerical_inverse import Tabulated
from ..shifted import Shifted
from ..truncated import Truncated
from .kernel_density import _KernelDensity
from .own_families import Frozen, as_frozen, own_family, own_multivariate


@functools.lru_cache(256)
def _moved(inner: Recipe) -> Recipe:
    return lambda p, loc, scale, *rest: p(affine, p.unrounded(lambda: inner(p, *rest)), loc, scale)


class _Inverted(Tabulated):
    """Samples a law from a table of its quantiles."""

    def __init__(self, law: Any, discrete: bool) -> None:
        from ..inversion.tabulate import continuous, lattice

        if np.ndim(law.support()[0]):
            raise ValueError("frozen must have scalar parameters, unless it is one of fastrv's own families")
        self._adopt((lattice if discrete else continuous)(law, *map(float, law.support())))


class _FromScipy(Tabulated):
    """A distribution of numbers. SciPy gives its cdf, quantiles and moments."""

    _part: Any = None
    """The distribution from one of fastrv's families that draws it, if one does."""

    def __init__(self, frozen: Any) -> None:
        from scipy import stats

        self._arguments = {"frozen": frozen}
        if isinstance(frozen, stats.gaussian_kde):
            self._smooth(frozen)
        elif hasattr(frozen, "icdf"):
            self._invert_newer(frozen)
        else:
            self._convert(frozen() if callable(frozen) else frozen)

    def _smooth(self, estimate: Any) -> None:
        from scipy import stats

        from ..composition.composite_laws import Stacked

        self._arguments["frozen"] = estimate = copy.deepcopy(estimate)  # Its bandwidth can be changed.
        points, width = estimate.dataset[0].astype(np.float64), math.sqrt(estimate.covariance.item())
        self._borrow(Convolution([Discrete(estimate.weights, points), Normal(0.0, width)]))
        self._kept_law = Stacked(stats.norm(points, width), estimate.weights, False)
        self._is_discrete = False

    def _invert_newer(self, variable: Any) -> None:
        from ..composition.composite_laws import RandomVariable

        self._kept_law = RandomVariable(variable)
        _require_valid(self._kept_law, repr(variable))
        self._is_discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__)
        self._borrow(_Inverted(self._kept_law, self._is_discrete))

    def _convert(self, frozen: Any) -> None:
        from scipy import stats

        from ..._families.laws import Finite, Floored
        from ..inversion.interpolated import Binned

        family, shapes, loc, scale = given = Frozen.of(frozen)
        for parameter in *shapes, loc, scale:
            unmasked("the parameters of frozen", parameter)
        _require_valid(frozen, _described(frozen))
        self._is_discrete = isinstance(family, stats.rv_discrete)
        if hasattr(family, "xk") and not np.ndim(loc):
            self._adopt(law := Finite(family.xk + loc, family.pk))
        elif isinstance(family, stats.rv_histogram) and not (np.ndim(loc) or np.ndim(scale)):
            edges = np.asarray(family._hbins, np.float64)
            masses = family.pdf(edges[:-1]) * np.diff(edges)
            self._adopt(law := Binned(loc + scale * edges, masses))  # type: ignore[assignment]
        else:
            if given.name == "vonmises":  # SciPy repeats it along the whole line.
                given = Frozen.of(frozen := stats.vonmises_line(*shapes, loc, scale))
            law = Floored(frozen) if self._is_discrete else frozen  # type: ignore[assignment]
            if self._is_discrete and np.any(np.asarray(loc) % 1):
                self._borrow(shifted := Shifted(_FromScipy(family(*shapes)), loc))
                law = shifted._law()
            elif not self._take_own(given):
                self._borrow(_Inverted(law, self._is_discrete))
        self._kept_law = self._kept_law or law

    def _take_own(self, given: Frozen) -> bool:
        try:
            found = own_family(given)
        except (ValueError, OverflowError):  # SciPy takes parameters that fastrv's family refuses.
            return False
        if found is None:
            return False
        standard, loc, scale = found
        if self._is_discrete:
            self._borrow(own := Shifted(standard, loc.astype(np.int64)) if loc.ndim or loc else standard)
            if given.name == "zipf":  # SciPy's cdf sums term by term.
                self._kept_law = own._law()
        else:
            self._borrow(standard)
            if given.name == "levy_stable":  # SciPy's cdf is 0 or 1 in the far tails.
                self._kept_law = standard._law()
            if np.ndim(loc) or np.ndim(scale) or (loc, scale) != (0, 1):
                self._recipe = _moved(self._recipe)
                self._inputs = finite("loc", loc), finite("scale", scale), *self._inputs
                broadcast_shape(*self._inputs)
        self._part = own if self._is_discrete else standard
        return True

    @functools.cached_property
    def _by_inversion(self) -> Distribution | None:
        if not self._has_sure_quantiles:
            return None
        with contextlib.suppress(ValueError):
            inverted = _Inverted(self._law(), self._is_discrete)
            inverted._kept_law = self._law()
            return inverted
        return None

    def _sample(self, sampler: Sampler, size: Size, dtype: Any, out: Out) -> Any:
        # A sequential engine may be replaying quasi-random points, which need one uniform for each value.
        if self._part and isinstance(sampler.engine, Sequential) and self._by_inversion:
            return self._by_inversion._sample(sampler, size, dtype, out)
        return super()._sample(sampler, size, dtype, out)

    @property
    def _discrete(self) -> bool:
        return self._is_discrete

    def __getstate__(self) -> dict[str, Any]:
        from scipy import stats

        given = self._arguments["frozen"]
        if hasattr(given, "icdf"):  # A `stats.Normal` inside it would come back as a standard normal.
            given = ByValue(given, {stats.Normal: lambda x: (object.__new__, (type(x),), x.__getstate__())})
        return {"format": PICKLE_FORMAT, "arguments": {"frozen": picklable(given)}}

    def __repr__(self) -> str:
        return f"from_scipy({_described(self._arguments['frozen'])})"


def _described(frozen: Any) -> str:
    if not hasattr(family := getattr(frozen, "dist", frozen), "rvs"):
        return repr(frozen)
    named = (f"{name}={value!r}" for name, value in getattr(frozen, "kwds", {}).items())
    return f"{family.name}({', '.join([*map(repr, getattr(frozen, 'args', ())), *named])})"


def _require_valid(law: Any, description: str) -> None:
    with np.errstate(all="ignore"):
        if np.isnan(law.support()[0]).any():
            raise ValueError(f"frozen has parameters that its family does not allow: {description}")


def _converted(given: Any) -> Distribution | None:
    if (stats := sys.modules.get("scipy.stats")) is None:
        return None
    families = stats.rv_continuous | stats.rv_discrete
    if isinstance(getattr(given, "dist", None), families) or (
        isinstance(given, families) and not given.numargs
    ):
        return _FromScipy(given)
    if isinstance(given, stats.gaussian_kde):
        several = given.d > 1
        return (
            _KernelDensity(given.dataset.T * 1.0, given.weights, given.covariance)
            if several
            else _FromScipy(given)
        )
    if isinstance(given, type) or not all(hasattr(given, name) for name in ("icdf", "ccdf", "support")):
        return own_multivariate(given)
    if hasattr(given, "components"):
        return Mixture(given.components, given.weights)
    if (frozen := as_frozen(given)) is not None:
        return _FromScipy(frozen)
    is_truncated = type(given).__name__ == "TruncatedDistribution" and hasattr(given, "_dist")
    if is_truncated and np.ndim(low := given.support()[0]) == 0 and not np.isnan(low):
        return Truncated(given._dist, float(given.lb), float(given.ub))
    return _FromScipy(given)


parts.converters.append(_converted)


def from_scipy(frozen: Any) -> Distribution:
    """Turn a distribution object from `scipy.stats` into one of fastrv's.

    A family that fastrv has, a histogram and a kernel density estimate are sampled exactly. Anything
    else is inverted numerically, as in `NumericalInverse`.

    Parameters
    ----------
    frozen : object
        A frozen distribution, one of the newer objects such as ``stats.Normal()``, an ``rv_histogram``
        or a ``gaussian_kde``. Its parameters may be arrays if fastrv has the family.

    Returns
    -------
    Distribution

    Raises
    ------
    TypeError
        If it is none of these.
    ValueError
        If its parameters are not valid, or SciPy's functions are too rough to invert.

    Examples
    --------
    >>> from scipy import stats
    >>> fastrv.from_scipy(stats.fisk(3)).sample(1000, rng=1).shape
    (1000,)
    """
    if (converted := _converted(frozen)) is None:
        raise TypeError(
            f"frozen must be a SciPy distribution with its parameters, such as gamma(2), got {frozen!r}"
        )
    return converted
