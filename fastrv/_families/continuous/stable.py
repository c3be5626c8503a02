"""The stable distributions, by the method of Chambers, Mallows and Stuck.

For an angle V, uniform on (-pi/2, pi/2), and an exponential W, the value is

    S sin(alpha V + b) / cos(V)**(1/alpha) * (cos((1 - alpha) V - b) / W)**((1 - alpha) / alpha)

with tan b = beta tan(pi alpha / 2) and S = cos(b)**(-1/alpha). The tails come from the ends of V's range,
where these factors vanish together. To keep their digits there, each angle is measured from the lower end:
V = pi (t - 1/2) for a t in (0, 1/2]. A positive V is handled by symmetry: negating V and beta negates the
value.

Chambers, Mallows and Stuck (1976), "A method for simulating stable random variables", J. Amer. Statist.
    Assoc. 71, 340-344.
"""

import math
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._runtime.checks import Range, finite, finite_non_negative, pick
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.elementary import angle, exp, log, plain_log, sincos
from ..._simd.intrinsics import at_least, at_most
from ..examples import Examples
from ..family import Family
from . import gamma

_LEAST = 1e-150
"""A floor for W and for the cosine above it, so that their ratio is positive and finite."""
_alpha = Range("in (0, 2]", 0, 2, "(]")
_beta = Range("in [-1, 1]", -1, 1)


@inline
def _sin_pi(x: float) -> float:
    return sincos(0.5 * x)[0]


@inline
def _gap(sine: float, cosine: float, beta: float) -> float:
    """Return (atan(T) - atan(beta T)) / pi for T = sine / cosine. The result is exactly 0 at beta = 1."""
    run = cosine * cosine + beta * sine * sine
    turn = angle((1 - beta) * sine * cosine, abs(run)) / math.pi
    return 1 - turn if run < 0 else turn


@inline
def _constants(alpha: float, beta: float) -> tuple[float, float, float]:
    """Return `_gap` for beta and for -beta, with T = |tan(pi alpha / 2)|, and then alpha ln S."""
    sine, cosine = sincos(at_most(alpha, 2 - alpha) / 4)
    skew = beta * sine / cosine
    return _gap(sine, cosine, beta), _gap(sine, cosine, -beta), 0.5 * plain_log(1 + skew * skew)


@inline
def _value(s: float, w: float, alpha: float, gap: float, mirrored_gap: float, log_size: float) -> float:
    """Return the module's formula, for alpha != 1. The signed uniform s gives V, with t = |s|, and w is W."""
    t = abs(s)
    side_gap = gap if s > 0 else mirrored_gap
    first = _sin_pi(alpha * t - side_gap) if alpha < 1 else -_sin_pi(alpha * t + side_gap)
    last = at_least(_sin_pi(abs(1 - alpha) * t + side_gap), _LEAST) / at_least(w, _LEAST)
    size = exp((log_size - plain_log(_sin_pi(t)) + (1 - alpha) * plain_log(last)) / alpha)
    return 0.0 if first == 0 else (first if s > 0 else -first) * size


@inline
def _value_at_one(s: float, w: float, beta: float, scale: float) -> float:
    """Return the variate for alpha = 1, which has a formula of its own.

    The result includes the shift (2 / pi) beta ln(scale), which a scale brings only at this alpha.
    """
    t = abs(s)
    side_beta = beta if s > 0 else -beta
    sine, cosine = sincos(0.5 * t)
    h = (1 - side_beta) + 2 * side_beta * t
    x = -h * cosine / sine - 2 / math.pi * side_beta * (
        plain_log(at_least(w, _LEAST) * sine / h) - log(scale)
    )
    return x if s > 0 else -x


@inline
def _is_one(alpha: float) -> bool:
    return alpha == 1


@inline
def _located(x: float, loc: float, scale: float) -> float:
    return loc + scale * x if scale > 0 else loc


def chambers_mallows_stuck(p: Builder, alpha: Value, beta: Value, loc: Value, scale: Value) -> Value:
    s = p.open_uniform()
    w = gamma.positive_exponential(p)
    x = p.choose(
        p(_is_one, alpha),
        lambda: p(_value_at_one, s, w, beta, scale),
        lambda: p(_value, s, w, alpha, *p(_constants, alpha, beta)),
    )
    return p(_located, x, loc, scale)


METHODS = {"auto": chambers_mallows_stuck}


@Elementwise
def stable(alpha: Any, beta: Any, loc: Any, scale: Any, dtype: DTypeLike, method: str) -> Job:
    arguments = (
        _alpha("alpha", alpha),
        _beta("beta", beta),
        finite("loc", loc),
        finite_non_negative("scale", scale),
    )
    return Job(pick("stable", METHODS, method), arguments, float_dtype(dtype))


EXAMPLES: Examples = {"stable": [(2.0, 0.0, 0.0, 1.0)]}


class Stable(Family):
    """The stable distributions, which are the limits of sums of heavy-tailed variates.

    The parameters are those of `scipy.stats.levy_stable` by default, Nolan's S1. In that form a skewed
    distribution moves off to infinity as `alpha` nears 1. At ``alpha = 2`` it is a normal with the
    variance ``2 * scale**2``.

    Parameters
    ----------
    alpha : float or array_like
        The exponent of the tails, in (0, 2].
    beta : float or array_like
        The skew, in [-1, 1].
    loc : float or array_like
        The location, finite. For ``alpha > 1`` it is the mean.
    scale : float or array_like
        The scale, finite and >= 0.

    Examples
    --------
    >>> x = fastrv.default_rng(1).stable(1.8, 0.5, 3, size=10**6)
    >>> print(f"{np.median(x):.1f}", f"{fastrv.Stable(1.8, 0.5, 3).ppf(0.5):.1f}")
    2.9 2.9
    """

    _sampler = "stable"
    _methods = METHODS

    def __init__(
        self,
        alpha: ArrayLike,
        beta: ArrayLike,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        *,
        method: str = "auto",
    ) -> None:
        super().__init__(stable, alpha=alpha, beta=beta, loc=loc, scale=scale, method=method)

    @staticmethod
    def _exact(laws: Any, alpha: Any, beta: Any, loc: Any, scale: Any) -> Any:
        return laws.stable_law.StableLaw(alpha, beta, loc, scale)
