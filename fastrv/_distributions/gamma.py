"""The gamma distribution, by the method of Marsaglia and Tsang.

For a shape of at least 1, with d = shape - 1/3 and c = 1 / sqrt(9 d), a normal x gives d (1 + y)**3
where y = c x. It is accepted with probability e**h, h = 3 d (ln(1 + y) - y + y**2/2 - y**3/3).

A smaller shape is G e**(-E / shape), for an exponential E and a G whose shape is 1 larger. That
underflows long before a ratio of two does, so other families take G and E apart.
"""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder, Then, as_is
from .._sampling.request import Job, float_dtype
from .._simd.bits import at_least, at_most, fma, horner, sqrt
from .._simd.compiler import inline
from .._simd.elementary import exp, plain_log
from .._simd.types import Short
from . import exponential, normal
from .base import Family
from .checks import is_single, non_negative, pick
from .common import TINY, less, minus_log, scaled


@inline
def plan(shape: float) -> tuple[float, float]:
    d = (shape + 1 if shape < 1 else shape) - 1 / 3
    return d, 1 / (3 * sqrt(d))


@inline
def _usable(x: float, c: float) -> tuple[float, bool]:
    return x, not c * x <= -1


@inline
def _cubed(x: float, d: float, c: float) -> float:
    w = 1 + c * x
    return d * (w * w * w)


@inline
def propose_one(x: float, u: float, d: float, c: float) -> tuple[float, bool]:
    y = c * x
    # The bracket in h is at least -y**4 / (4 min(1 + y, 1)), and e**h >= 1 + h. A NaN passes.
    return _cubed(x, d, c), not (1 - u) * at_most(1 + y, 1.0) <= (y * x) * (y * x) * (1 / 12)


@inline
def accepts(x: float, u: float, d: float, c: float) -> bool:
    y = c * x
    bracket = plain_log(1 + y) - y * horner(y, (1 / 3, -0.5, 1.0))
    return (y > -1) & (u < exp(3 * d * bracket))


@inline
def _first_try(x: float, leading: Short, d: float, c: float) -> tuple[float, bool]:
    """The squeeze, from the first 16 bits of 1 - U. Gives the value, or else x and a flag."""
    w = fma(c, x, 1.0)
    unsure = float(leading) * (d * (108 / 2**16)) * at_most(w, 1.0) <= (x * x) * (x * x)
    return x if unsure else d * (w * w * w), unsure


@inline
def _completed(leading: Short, rest: float) -> float:
    return (float(2**16 - 1 - leading) + rest) / 2**16


def main_part(p: Builder, shape: Value) -> Value:
    """G: the variate itself, or for a shape below 1, one whose shape is 1 larger."""

    def propose() -> tuple[Value, ...]:
        d, c = p(plan, shape)
        x = p.rejection(lambda: p(_usable, normal.standard(p), c)) if p.sequential else normal.standard(p)
        u = p.uniform()
        return *p(propose_one, x, u, d, c), x, u

    def test(_: Value, x: Value, u: Value) -> Value:
        return p(accepts, x, u, *p(plan, shape))

    def settle(x: Value) -> Value:
        value = p(_cubed, x, *p(plan, shape))
        return p.retried(value, test(value, x, p(_completed, leading, p.uniform())), propose, test)

    if not p.in_bulk:
        return p.squeezed(propose, test)
    leading = p.short()
    held, unsure = normal.standard(p, lambda x: p(_first_try, x, leading, *p(plan, shape)))
    return p.when(unsure, settle, held)


def positive_exponential(p: Builder, then: Then = as_is) -> Value:
    return exponential.standard(p, then) if p.in_bulk else then(p(minus_log, p.open()))


def depth(p: Builder, shape: Value) -> Value:
    """E, or 0 for a shape that needs none."""
    return p.when(p(less, shape, 1.0), lambda _: positive_exponential(p), 0.0)


@inline
def lower(g: float, e: float, shape: float) -> float:
    # In two factors, only the last product can round to a subnormal.
    root = exp(e * (-0.5 / abs(shape)))
    return g * root * root


def standard(p: Builder, shape: Value) -> Value:
    def lowered(g: Value) -> Value:
        return positive_exponential(p, lambda e: p(lower, g, e, shape))

    return p.when(p(less, shape, 1.0), lowered, main_part(p, shape))


@inline
def either_small(a: float, b: float) -> bool:
    return (a < 1) | (b < 1)


@inline
def log_ratio(e1: float, shape1: float, e2: float, shape2: float) -> float:
    """e2 / shape2 - e1 / shape1, also where both overflow."""
    return (e2 / (shape2 * 2.0**60) - e1 / (shape1 * 2.0**60)) * 2.0**60


@inline
def half(df: float) -> float:
    """The shape for `df` degrees of freedom, which does not underflow to 0."""
    return at_least(0.5 * df, TINY)


METHODS = {"auto": standard, "marsaglia_tsang": standard}


def _standard_job(sampler: str, shape: Any, dtype: DTypeLike, method: str) -> Job:
    recipe, shape = pick(sampler, METHODS, method), non_negative("shape", shape)
    if method == "auto" and is_single(shape) and shape == 1:
        return exponential.standard, (), float_dtype(dtype)
    return recipe, (shape,), float_dtype(dtype)


@Entry
def standard_gamma(shape: Any, dtype: DTypeLike, method: str) -> Job:
    return _standard_job("standard_gamma", shape, dtype, method)


@Entry
def gamma(shape: Any, scale: Any, dtype: DTypeLike, method: str) -> Job:
    recipe, arguments, settled = job = _standard_job("gamma", shape, dtype, method)
    scale = non_negative("scale", scale)
    return job if is_single(scale) and scale == 1 else (scaled(recipe), (scale, *arguments), settled)


class Gamma(Family):
    """The gamma distribution with mean shape * scale."""

    _sampler, _methods = "gamma", METHODS

    def __init__(self, shape: ArrayLike, scale: ArrayLike = 1.0, *, method: str = "auto") -> None:
        super().__init__(gamma, shape=shape, scale=scale, method=method)

    @staticmethod
    def _scipy(stats: Any, shape: Any, scale: Any) -> Any:
        return stats.gamma(shape, scale=scale)


class StandardGamma(Family):
    """The gamma distribution with scale 1."""

    _sampler, _methods = "standard_gamma", METHODS

    def __init__(self, shape: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(standard_gamma, shape=shape, method=method)

    @staticmethod
    def _scipy(stats: Any, shape: Any) -> Any:
        return stats.gamma(shape)
