"""The normal distribution between two bounds, at the same cost however far out they are.

In standard units, mirror the interval so that it reaches above 0, and let `start` be its point
nearest 0. The proposal is start + t or start - t, for an exponential t that is cut off at the bound
on that side. Its rate solves rate - start = 1 / rate, and more than 3 in 4 are then accepted for every
interval. Only t is computed, never start + t, so a far bound loses no digits.

The exponential proposal is from Robert (1995), "Simulation of truncated normal variables", Statistics and
    Computing 5, 121-125.
"""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.annotations import FLOAT32
from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.steps import minus_log_complement, single_bounds, unsigned
from ..._runtime.checks import Range, finite, finite_positive, pick, require, together
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.elementary import exp, expm1
from ..._simd.intrinsics import at_least, at_most, sqrt
from ..examples import Examples
from ..family import Family

_FARTHEST = 1e300
"""A cap on `start`, which keeps it finite."""
_RATE_IS_START = 1e100
"""Above this `start`, the rate equals `start` to rounding, and is taken so: start**2 could overflow."""


@inline
def _envelope(low: float, high: float, loc: float, scale: float) -> tuple[float, float, float, float]:
    """Return the constants of the proposal.

    They are the exponential's mean 1 / rate, its mass within the bounds above and below the point nearest
    `loc`, and the least value of (t - mean)**2 within the bounds.
    """
    nearest = at_most(at_least(loc, low), high)
    start = at_most(abs(nearest - loc) / scale, _FARTHEST)
    up = (high - nearest) / scale
    down = (nearest - low) / scale
    rate = start if start > _RATE_IS_START else 0.5 * (start + sqrt(start * start + 4))
    mean = 1 / rate
    shortfall = at_least(mean - at_least(up, down), 0.0)
    return mean, -expm1(-rate * up), -expm1(-rate * down), shortfall * shortfall


@inline
def _propose(u: float, s: float, mean: float, above: float, under: float, least: float) -> tuple[float, bool]:
    """Return a signed offset t in standard units, and whether it is accepted.

    The uniform u picks both the side and t. The probability of acceptance is exp((least - (|t| - mean)**2) /
    2).
    """
    v = u * (above + under) - under
    # 1 - 2**-53 is the largest float below 1, so the logarithm is finite.
    t = mean * minus_log_complement(at_most(abs(v), 1 - 2.0**-53))
    return -t if v < 0 else t, unsigned(s) <= exp(0.5 * (least - (t - mean) * (t - mean)))


@inline
def _place(
    t: float, low: float, high: float, loc: float, scale: float, least: float, greatest: float
) -> float:
    """Return the point of [low, high] nearest `loc`, plus scale * t, clipped to [least, greatest]."""
    return at_most(at_least(at_most(at_least(loc, low), high) + scale * t, least), greatest)


def rejection(p: Builder, low: Value, high: Value, loc: Value, scale: Value) -> Value:
    envelope = p(_envelope, low, high, loc, scale)
    t = p.rejection(lambda: p(_propose, p.uniform(), p.open_uniform(), *envelope))
    limits = p(single_bounds, low, high) if p.dtype == FLOAT32 else (low, high)
    return p(_place, t, low, high, loc, scale, *limits)


METHODS = {"auto": rejection}
_low = Range("a number below inf", ends="[)")
_high = Range("a number above -inf", ends="(]")


@Elementwise
def truncated_normal(low: Any, high: Any, loc: Any, scale: Any, dtype: DTypeLike, method: str) -> Job:
    arguments = _low("low", low), _high("high", high), finite("loc", loc), finite_positive("scale", scale)
    together(*arguments)
    require(arguments[0] <= arguments[1], "low", "<= high", *arguments[:2])
    return Job(pick("truncated_normal", METHODS, method), arguments, float_dtype(dtype))


EXAMPLES: Examples = {"truncated_normal": [(0.0, 1.0, 0.0, 1.0)]}


class TruncatedNormal(Family):
    """A normal distribution, given that it lies in [low, high].

    A value costs the same however far out the interval is.

    Parameters
    ----------
    low, high : float or array_like
        The bounds, with low <= high. They may be infinite. Unlike SciPy's, they are in the units of the
        result.
    loc : float or array_like
        The mean before truncation, finite.
    scale : float or array_like
        The standard deviation before truncation, > 0 and finite.

    Examples
    --------
    >>> x = fastrv.default_rng(1).truncated_normal(38, np.inf, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.TruncatedNormal(38, np.inf).mean():.1f}")
    38.0 38.0
    """

    _sampler = "truncated_normal"
    _methods = METHODS

    def __init__(
        self,
        low: ArrayLike,
        high: ArrayLike,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        *,
        method: str = "auto",
    ) -> None:
        super().__init__(truncated_normal, low=low, high=high, loc=loc, scale=scale, method=method)

    @staticmethod
    def _exact(laws: Any, low: Any, high: Any, loc: Any, scale: Any) -> Any:
        return laws.bells.TruncatedNormalLaw(low, high, loc, scale)

    @staticmethod
    def _scipy(stats: Any, low: Any, high: Any, loc: Any, scale: Any) -> Any:
        return stats.truncnorm((low - loc) / scale, (high - loc) / scale, loc, scale)
