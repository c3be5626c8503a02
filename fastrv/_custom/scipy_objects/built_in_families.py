"""Which of SciPy's distributions are fastrv's own families under another name."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._families.continuous.beta import Beta
from ..._families.continuous.cauchy import StandardCauchy
from ..._families.continuous.chisquare import ChiSquare
from ..._families.continuous.exponential import StandardExponential
from ..._families.continuous.fisher import F, NoncentralF
from ..._families.continuous.gamma import StandardGamma
from ..._families.continuous.gumbel import Gumbel
from ..._families.continuous.laplace import Laplace
from ..._families.continuous.logistic import Logistic
from ..._families.continuous.lognormal import LogNormal
from ..._families.continuous.noncentral_chisquare import NoncentralChiSquare
from ..._families.continuous.normal import StandardNormal
from ..._families.continuous.pareto import Pareto
from ..._families.continuous.power import Power
from ..._families.continuous.rayleigh import Rayleigh
from ..._families.continuous.rice import Rice
from ..._families.continuous.stable import Stable
from ..._families.continuous.student import StandardT
from ..._families.continuous.triangular import Triangular
from ..._families.continuous.truncated_normal import TruncatedNormal
from ..._families.continuous.uniform import Uniform
from ..._families.continuous.vonmises import VonMises
from ..._families.continuous.wald import Wald
from ..._families.continuous.weibull import Weibull
from ..._families.discrete.bernoulli import Bernoulli
from ..._families.discrete.binomial import Binomial
from ..._families.discrete.geometric import Geometric
from ..._families.discrete.hypergeometric import Hypergeometric
from ..._families.discrete.integers import Integers
from ..._families.discrete.logseries import LogSeries
from ..._families.discrete.negative_binomial import NegativeBinomial
from ..._families.discrete.poisson import Poisson
from ..._families.discrete.zipf import Zipf
from ..._families.multivariate.direction import Direction
from ..._families.multivariate.dirichlet import Dirichlet
from ..._families.multivariate.multinomial import Multinomial
from ..._families.multivariate.multivariate_hypergeometric import MultivariateHypergeometric
from ..._families.multivariate.multivariate_normal import MultivariateNormal
from ..._families.multivariate.multivariate_t import MultivariateT
from ..._families.multivariate.vonmises_fisher import VonMisesFisher
from ..._families.multivariate.wishart import Wishart
from ..._runtime.distribution import Distribution
from ..shifted import Shifted

_STANDARD: dict[str, Callable[..., Distribution]] = {
    "arcsine": lambda: Beta(0.5, 0.5),
    "bernoulli": Bernoulli,
    "beta": Beta,
    "binom": Binomial,
    "cauchy": StandardCauchy,
    "chi2": ChiSquare,
    "erlang": StandardGamma,
    "expon": StandardExponential,
    "f": F,
    "gamma": StandardGamma,
    "geom": Geometric,
    "gibrat": LogNormal,
    "gumbel_l": Gumbel,
    "gumbel_r": Gumbel,
    "halfnorm": lambda: TruncatedNormal(0.0, math.inf),
    "hypergeom": lambda total, good, sample: Hypergeometric(good, total - good, sample),
    "invgauss": lambda mean: Wald(mean, 1.0),
    "laplace": Laplace,
    "logistic": Logistic,
    "lognorm": lambda sigma: LogNormal(0.0, sigma),
    "logser": LogSeries,
    "lomax": Pareto,
    "nbinom": NegativeBinomial,
    "ncf": NoncentralF,
    "ncx2": NoncentralChiSquare,
    "norm": StandardNormal,
    "pareto": lambda b: Shifted(Pareto(b), 1.0),
    "poisson": Poisson,
    "powerlaw": Power,
    "randint": Integers,
    "rayleigh": Rayleigh,
    "rice": Rice,
    "t": StandardT,
    "triang": lambda mode: Triangular(0.0, mode, 1.0),
    "vonmises_line": lambda kappa: VonMises(0.0, kappa),
    "wald": lambda: Wald(1.0, 1.0),
    "weibull_max": Weibull,
    "weibull_min": Weibull,
    "zipf": Zipf,
}
"""For each SciPy name, a function from the shape parameters to fastrv's unshifted, unscaled distribution."""
_MIRRORED = "gumbel_l", "weibull_max"
"""The families that are the negative of their entry in `_STANDARD`."""
_BOUNDED: dict[str, Callable[..., Distribution]] = {
    "truncnorm": lambda a, b, loc, scale: TruncatedNormal(loc + scale * a, loc + scale * b, loc, scale),
    "uniform": lambda loc, scale: Uniform(loc, loc + scale),
}
"""Families whose functions also take `loc` and `scale`.

Applying those afterwards could round past a bound.
"""
_MULTIVARIATE: dict[str, Callable[[Any], Distribution]] = {
    "dirichlet_frozen": lambda frozen: Dirichlet(frozen.alpha),
    "multinomial_frozen": lambda frozen: Multinomial(frozen.n, frozen.p),
    "multivariate_hypergeom_frozen": lambda frozen: MultivariateHypergeometric(frozen.m, frozen.n.item()),
    "multivariate_normal_frozen": lambda frozen: MultivariateNormal(frozen.mean, frozen.cov, "ignore"),
    "multivariate_t_frozen": lambda frozen: MultivariateT(frozen.loc, frozen.shape, frozen.df),
    "uniform_direction_frozen": lambda frozen: Direction(frozen.dim),
    "vonmises_fisher_frozen": lambda frozen: VonMisesFisher(frozen.mu, frozen.kappa),
    "wishart_frozen": lambda frozen: Wishart(frozen.df, frozen.scale),
}
_NEAR_ONE = 1e-4
"""For a stable alpha this close to 1, tan(pi alpha / 2) is computed from alpha - 1.

The rounding of pi alpha / 2 would show so near the pole.
"""
_AS_GOOD_AS_ONE = 3e-8
"""A stable alpha this close to 1 is taken as 1.

The shift is about 1 / |alpha - 1|, so its rounding error, 2e-16 / |alpha - 1|, is here comparable to the
effect of changing alpha.
"""


class Frozen(NamedTuple):
    """The parameters of a frozen distribution, however they were passed."""

    family: Any
    shapes: list[Any]
    loc: Any
    scale: Any

    @classmethod
    def of(cls, frozen: Any) -> "Frozen":
        names = shape_names(frozen.dist)
        given = dict(zip([*names, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
        return cls(frozen.dist, [given[name] for name in names], given.get("loc", 0), given.get("scale", 1))

    @property
    def name(self) -> str | None:
        """The family's name in `scipy.stats`, unless it is a user's subclass or has another support."""
        from scipy import stats

        listed: Any = getattr(stats, str(self.family.name), None)
        same = type(listed) is type(self.family) and (listed.a, listed.b) == (self.family.a, self.family.b)
        return self.family.name if same else None


def shape_names(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def _stable(form: str, *parameters: Any) -> Distribution:
    """Return the `Stable` for SciPy's parameters in the form "S0" or "S1". fastrv's own form is S1."""
    alpha, beta, loc, scale = parameters
    shift = 0
    if form == "S0":
        # S0 is S1 shifted by -beta scale tan(pi alpha / 2). That has a pole at 1, where S0 is continuous.
        alpha = np.where(abs(alpha - 1) < _AS_GOOD_AS_ONE, 1.0, alpha)[()]
        with np.errstate(divide="ignore"):
            near_the_pole = -1 / np.tan(np.pi / 2 * (alpha - 1))
        tangent = np.where(abs(alpha - 1) < _NEAR_ONE, near_the_pole, np.tan(np.pi / 2 * alpha))
        shift = np.where(alpha == 1, 2 / np.pi * np.log(scale), tangent)  # type: ignore[assignment]
    return Stable(alpha, beta, (loc - beta * scale * shift)[()], scale[()])


def built_in_family(frozen: Frozen) -> tuple[Distribution, Any, Any] | None:
    """Return the matching built-in distribution with the location and scale still to apply, or None."""
    name = frozen.name
    loc = np.asarray(frozen.loc)
    scale = np.asarray(frozen.scale, np.float64)
    shapes = [np.asarray(shape)[()] for shape in frozen.shapes]
    if any(np.isinf(shape).any() for shape in shapes) and name != "truncnorm":
        return None
    if name == "levy_stable":
        return _stable(frozen.family.parameterization, *shapes, loc, scale), 0, 1
    if name in _BOUNDED:
        return _BOUNDED[name](*shapes, loc, scale), 0, 1
    if name in _STANDARD:
        return _STANDARD[name](*shapes), loc, -scale if name in _MIRRORED else scale
    return None


def built_in_multivariate(frozen: Any) -> Distribution | None:
    """Convert a frozen multivariate distribution of SciPy's. Return None for any other object."""
    kind = type(frozen)
    if not (kind.__module__ == "scipy.stats._multivariate" and kind.__name__.endswith("_frozen")):
        return None
    if kind.__name__ not in _MULTIVARIATE:
        name, *known = (each.removesuffix("_frozen") for each in (kind.__name__, *_MULTIVARIATE))
        raise TypeError(
            f"SciPy's {name} is not supported: a frozen multivariate distribution must be one of "
            + ", ".join(known)
        )
    if np.any(getattr(frozen, "npcond", False)):  # SciPy's multinomial notes this, and raises when sampled.
        raise ValueError(
            f"frozen must have n >= 0 and probabilities that sum to 1, got {frozen.n} and {frozen.p}"
        )
    return _MULTIVARIATE[kind.__name__](frozen)


def as_frozen(variable: Any) -> Any:
    """The frozen distribution that equals one of SciPy's newer objects, or None if none is known to.

    Where SciPy's private attributes are not as expected, it is None too, and the object is inverted.
    """
    from scipy import stats

    kind = type(variable).__name__ if type(variable).__module__.startswith("scipy.") else None
    if kind in ("Normal", "StandardNormal"):
        return stats.norm(variable.mu, variable.sigma)
    if kind == "Uniform":
        return stats.uniform(variable.a, variable.b - variable.a)
    if kind == "Logistic":
        return stats.logistic()
    if kind == "Binomial":
        return stats.binom(variable.n, variable.p)
    if kind == "CustomDistribution":  # `make_distribution` keeps the family's own methods.
        for formula in vars(type(variable)).values():
            family: Any = getattr(formula, "__self__", None)
            if isinstance(family, stats.rv_continuous | stats.rv_discrete):
                return family(*(getattr(variable, name) for name in shape_names(family)))
    if (inner := kind and hasattr(variable, "_dist") and as_frozen(variable._dist)) in (None, False):
        return None
    family, shapes, loc, scale = given = Frozen.of(inner)
    if kind == "ShiftedScaledDistribution" and np.all(variable.scale > 0):
        return family(*shapes, variable.loc + variable.scale * loc, variable.scale * scale)
    if kind == "TruncatedDistribution" and given.name == "norm":
        return stats.truncnorm((variable.lb - loc) / scale, (variable.ub - loc) / scale, loc, scale)
    return None
