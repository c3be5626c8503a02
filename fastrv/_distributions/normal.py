"""The normal distribution, by six methods. `clt` and `rational` are approximate."""

from typing import Any

import numpy as np

from .._engines.base import integer
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job
from .._simd.bits import horner, sqrt
from .._simd.compiler import inline
from .._simd.elementary import exp, log_folded, log_unit, sincos
from .._simd.types import Real
from . import exponential
from .checks import non_negative, pick, real
from .common import located, unfolded
from .normal_quantile import upper_quantile

DEFAULT_TERMS, _MOST_TERMS = 12, 2**20

# Formula 26.2.23 of Abramowitz and Stegun, highest power first.
RATIONAL_TOP = (0.010328, 0.802853, 2.515517)
RATIONAL_BOTTOM = (0.001308, 0.189269, 1.432788, 1.0)


@inline
def _box_muller(s1: Real, u2: Real) -> tuple[Real, Real]:
    radius = sqrt(type(s1)(-2) * log_folded(s1))
    sine, cosine = sincos(u2)
    return radius * cosine, radius * sine


def box_muller(p: Builder) -> Value:
    return p.pairs("box_muller", lambda: p(_box_muller, p.open(), p.uniform()))


@inline
def _point_in_disc(u1: Real, u2: Real) -> tuple[Real, Real, bool]:
    one = type(u1)(1)
    v1, v2 = u1 + u1 - one, u2 + u2 - one
    w = v1 * v1 + v2 * v2
    return v1, v2, (w > 0) & (w < one)


@inline
def _polar(v1: Real, v2: Real) -> tuple[Real, Real]:
    w = v1 * v1 + v2 * v2
    factor = sqrt(type(w)(-2) * log_unit(w) / w)
    return factor * v1, factor * v2


def polar(p: Builder) -> Value:
    def pair() -> tuple[Value, Value]:
        return p(_polar, *p.rejection(lambda: p(_point_in_disc, p.uniform(), p.uniform())))

    return p.pairs("polar", pair)


@inline
def _clt_plan(terms: int) -> tuple[int, int, Real]:
    return terms // 2, terms % 2, 1 / sqrt(terms / 12)


@inline
def _add_two(total: Real, u1: Real, u2: Real) -> Real:
    return total + (u1 + u2 - type(total)(1))  # Centred as it goes, so that a long sum keeps its digits.


@inline
def _add_one(total: Real, u: Real) -> Real:
    return total + (u - type(total)(0.5))


@inline
def _product(a: Real, b: Real) -> Real:
    return a * b


def clt(p: Builder, terms: Value) -> Value:
    twos, ones, scale = p(_clt_plan, terms)
    total = p.repeat(twos, lambda total: p(_add_two, total, p.uniform(), p.uniform()), 0.0)
    total = p.repeat(ones, lambda total: p(_add_one, total, p.uniform()), total)
    return p(_product, total, scale)


@inline
def _rational(s: Real) -> Real:
    t = sqrt(type(s)(-2) * log_unit(abs(s)))
    x = t - horner(t, RATIONAL_TOP) / horner(t, RATIONAL_BOTTOM)
    return -x if s > 0 else x


def rational(p: Builder) -> Value:
    return p(_rational, p.open())


@inline
def _inverse(s: Real) -> Real:
    x = upper_quantile(abs(s))
    return -x if s > 0 else x


def inverse(p: Builder) -> Value:
    return p(_inverse, p.open())


@inline
def _under_half_normal(s1: Real, s2: Real) -> tuple[Real, bool]:
    y = exponential.invert(s1)
    gap = y - type(y)(1)
    return y, unfolded(s2) <= exp(type(y)(-0.5) * gap * gap)


@inline
def _signed(y: Real, u: Real) -> Real:
    return -y if u < type(u)(0.5) else y


def rejection(p: Builder) -> Value:
    magnitude = p.rejection(lambda: p(_under_half_normal, p.folded(), p.folded()))
    return p(_signed, magnitude, p.uniform())


def standard(p: Builder) -> Value:
    """The fastest exact method. On a sequential engine, inversion: it leaves no spare behind."""
    return inverse(p) if p.sequential else box_muller(p)


METHODS: dict[str, Any] = {
    "auto": standard,
    "box_muller": box_muller,
    "polar": polar,
    "clt": clt,
    "rational": rational,
    "inverse": inverse,
    "rejection": rejection,
}


def standard_job(sampler: str, dtype: np.dtype[Any], method: str, terms: int) -> Job:
    recipe = pick(sampler, METHODS, method)
    if recipe is clt:
        return recipe, (integer("terms", terms, 1, _MOST_TERMS),), dtype
    if terms != DEFAULT_TERMS:
        raise ValueError(f"terms is only for method 'clt', got terms={terms!r} with method {method!r}")
    return recipe, (), dtype


def normal(loc: Any, scale: Any, dtype: np.dtype[Any], method: str, terms: int) -> Job:
    recipe, arguments, _ = job = standard_job("normal", dtype, method, terms)
    loc, scale = real("loc", loc), non_negative("scale", scale)
    if type(loc) is type(scale) is float and loc == 0 and scale == 1:
        return job
    return located(recipe), (loc, scale, *arguments), dtype
