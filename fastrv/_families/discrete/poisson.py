"""The Poisson distribution.

For one rate, `auto` searches outward from the mode. For many rates, or a huge one, it inverts: from 10 on
through a normal variate. Where that is not cheap, it uses Hörmann's transformed rejection (PTRS). Counts are
computed as offsets from the whole part of the rate, so that they keep their last digits beyond 2**53.

Hörmann (1993), "The transformed rejection method for generating Poisson random variables", Insurance:
    Mathematics and Economics 12, 39-45.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.annotations import Function, Short, Word
from ..._backend.language.casts import int64
from ..._backend.language.marks import inline, looping
from ..._compiler.graph import Value
from ..._compiler.recipe import MOST_ATTEMPTS, Builder
from ..._engines.lanes import signed_uniform
from ..._methods import outward_search, recurrence
from ..._methods.log_pmf import log_poisson
from ..._methods.poisson_quantile import by_series, signed_level
from ..._methods.steps import joined, less, unsigned
from ..._runtime.checks import Range, is_single, pick, within
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import count_dtype
from ..._simd.elementary import LN2, exp, minus_log1m
from ..._simd.intrinsics import floor, fma, split, sqrt
from ..continuous import normal
from ..examples import Examples
from ..family import CountFamily

LARGEST_RATE = 9.223372006484771e18
"""NumPy's limit: ten standard deviations below the end of int64."""
_rate = Range(f"in [0, {LARGEST_RATE}]", 0, LARGEST_RATE)


@inline
def ratio(lam: float) -> recurrence.Ratio:
    return recurrence.Ratio(scale=lam, u=1.0, v=0.0, w=1.0, x=0.0, y=1.0, z=0.0)


@looping
def search(s: float, lam: float) -> float:
    return recurrence.search(s, floor(lam), ratio(lam)) - floor(lam)


@inline
def quick_search(s: float, lam: float) -> tuple[float, bool]:
    k, unsure = recurrence.quick_search(s, exp(-lam), ratio(lam))
    return k - floor(lam), unsure | (lam >= recurrence.SMALL_MEAN)


@looping
def _short_search(s: float, lam: float) -> tuple[float, bool]:
    if unsigned(s) < 1 - lam - 2.0**-20:  # 1 - lam is below P(0).
        return 0.0, False
    k, unsure = recurrence.short_search(s, exp(-lam), ratio(lam))
    return k - floor(lam), unsure | (lam >= recurrence.SMALL_MEAN)


def _inverted(p: Builder, s: Value, lam: Value) -> Value:
    offset, unsure = p(_short_search if p.streamed else quick_search, s, lam)
    return p.when(unsure, lambda _: p(search, s, lam), offset)


@inline
def hat(lam: float) -> tuple[float, float]:
    b = fma(sqrt(lam), 2.53, 0.931)
    return fma(b, 0.02483, -0.059), b


@inline
def propose(u: float, v: float, lam: float, a: float, b: float) -> tuple[float, bool]:
    # The shift is 0.445. With the 0.43 that is often used, the hat falls 0.6% short at some rates.
    margin = 0.5 - abs(u - 0.5)
    offset = floor(fma((a + a) / margin + b, u - 0.5, lam - floor(lam) + 0.445))
    surely = (margin >= 0.07) & (v * (b - 2) <= fma(b - 2, 0.927, -3.6224))
    usable = (lam >= recurrence.SMALL_MEAN) & (lam < math.inf)
    return offset if usable else 0.0, surely | (not usable)


@inline
def accepts(offset: float, u: float, v: float, lam: float, a: float, b: float) -> bool:
    margin = 0.5 - abs(u - 0.5)
    k = floor(lam) + offset
    mass = exp(log_poisson(k, lam, offset - (lam - floor(lam))))
    # v (1.125 + 1.1328 / (b - 3.4)) < mass (a / margin**2 + b), without the divisions.
    square = margin * margin
    return (k >= 0) & (v * fma(b - 3.4, 1.125, 1.1328) * square < mass * fma(b, square, a) * (b - 3.4))


@inline
def _from_normal(w: float, lam: float) -> tuple[float, bool]:
    """The count's offset from the normal variate w; or where that is in doubt, w itself and a flag."""
    offset, unsure = by_series(w, lam)
    usable = (lam >= recurrence.SMALL_MEAN) & (lam < math.inf)
    return (w if unsure else offset) if usable else 0.0, unsure & usable


@looping
def _search_from_normal(w: float, lam: float) -> float:
    return search(signed_level(w), lam)


def _large(p: Builder, lam: Value) -> Value:
    if p.in_bulk:
        pending, unsure = normal.standard(p, lambda w: p(_from_normal, w, lam))
        return p.when(unsure, lambda w: p(_search_from_normal, w, lam), pending)

    def proposal() -> tuple[Value, ...]:
        u = p.uniform()
        v = p.uniform()
        return *p(propose, u, v, lam, *p(hat, lam)), u, v

    return p.squeezed(proposal, lambda offset, u, v: p(accepts, offset, u, v, lam, *p(hat, lam)))


@inline
def _is_searched(leading: Short, lam: float) -> bool:
    """Whether the rate is small, and the first 16 bits of U do not show that U < 1 - lam < P(0)."""
    return (lam < recurrence.SMALL_MEAN) & (float(leading) > fma(lam, -(2.0**16), 2.0**16 - 2))


@inline
def _signed(leading: Short, word: Word) -> float:
    return signed_uniform(joined(leading, word), 0.0)


def _offset(p: Builder, lam: Value) -> Value:
    if p.streamed or not (p.in_bulk and lam.varying):
        is_small = p(less, lam, recurrence.SMALL_MEAN)
        return p.choose(is_small, lambda: _inverted(p, p.signed_uniform(), lam), lambda: _large(p, lam))
    # A small rate gets an offset of 0 from `_large`, which for a tiny one is nearly always right.
    offset = _large(p, lam)
    leading = p.short()
    return p.when(
        p(_is_searched, leading, lam), lambda _: _inverted(p, p(_signed, leading, p.word()), lam), offset
    )


@inline
def _whole(offset: float, lam: float) -> int:
    return int64(lam) + int64(offset)


@inline
def _float(offset: float, lam: float) -> float:
    return floor(lam) + offset


def any_rate(p: Builder, lam: Value) -> Value:
    return p(_whole, _offset(p, lam), lam)


@inline
def _start(lam: float) -> outward_search.Start:
    mode = floor(lam)
    peak = exp(log_poisson(mode, lam, mode - lam))
    return outward_search.Start(first=0, sign=1, mode=mode, peak=peak, ratio=ratio(lam))


def as_float(p: Builder, lam: Value) -> Value:
    """The count as a float, for other families' recipes. Any rate will do, and a NaN gives NaN."""
    return p(_float, _offset(p, lam), lam)


def inverse(p: Builder, lam: Value) -> Value:
    return p(_whole, _inverted(p, p.signed_uniform(), lam), lam)


@inline
def _by_series_alone(w: float, lam: float) -> float:
    return by_series(w, lam)[0]


def quantile(p: Builder, lam: Value) -> Value:
    """The quantile function for any rate, for a builder whose draws all read one given word.

    Its u-error is below 2e-11.
    """
    offset = p.branch(
        p(less, lam, recurrence.LARGEST_SEARCHED),
        lambda: _inverted(p, p.signed_uniform(), lam),
        lambda: p(_by_series_alone, normal.inverse(p), lam),
    )
    return p(_whole, offset, lam)


@inline
def _typical_rounds(lam: float) -> int:
    return int64(lam + 1.2 * sqrt(lam))


@inline
def _arrive(k: int, left: float, s: float) -> tuple[int, float, bool]:
    left -= minus_log1m(s)
    return k + 1, left, left > 0


def _count_while(p: Builder, lam: Value, step: Function, draw: Callable[[], Value], *start: Value) -> Value:
    *state, going = p(step, -1, *start, draw())
    return p.loop(
        going, lambda *state: p(step, *state, draw()), *state, typical_rounds=p(_typical_rounds, lam)
    )[0]


def arrivals(p: Builder, lam: Value) -> Value:
    return _count_while(p, lam, _arrive, p.signed_uniform, lam)


@inline
def _exp_in_parts(lam: float) -> tuple[float, float]:
    twos = floor(lam / LN2)
    return exp(fma(-twos, LN2, lam)), twos


@inline
def _multiply(k: int, mantissa: float, twos: float, u: float) -> tuple[int, float, float, bool]:
    """The product starts at e**lam and runs until it is under 1, with its exponent kept apart."""
    mantissa, shift, _ = split(mantissa * u)
    twos = fma(shift, 2.0**-52, twos)
    return k + 1, mantissa, twos, (u > 0) & (twos + mantissa >= 1)


def product(p: Builder, lam: Value) -> Value:
    return _count_while(p, lam, _multiply, p.uniform, *p(_exp_in_parts, lam))


METHODS = {"auto": any_rate, "inverse": inverse, "arrivals": arrivals, "product": product}
_LARGEST_COUNTED = MOST_ATTEMPTS // 2


@Elementwise
def poisson(lam: Any, dtype: DTypeLike, method: str) -> Job:
    recipe = pick("poisson", METHODS, method)
    lam = _rate("lam", lam)
    resolved = count_dtype(dtype, lambda: lam + 10 * np.sqrt(lam) + 30)
    if recipe is inverse:
        recurrence.require_invertible(lam)
    elif recipe is not any_rate:
        within(method, lam <= _LARGEST_COUNTED, "lam", f"at most {_LARGEST_COUNTED}", lam)
    if is_single(lam):
        if recipe is any_rate:
            return Job(outward_search.recipe(_start, recipe, lam), (lam,), resolved)
        if recipe is inverse:
            return Job(*recurrence.by_guide(int(lam), lam, ratio(lam)), resolved)
    return Job(recipe, (lam,), resolved)


EXAMPLES: Examples = {"poisson": [(5.0,), (100.0,), (1000.0,), (1e4,)]}


class Poisson(CountFamily):
    """The Poisson distribution, of the number of independent events in an interval.

    The probability of k is ``lam**k * exp(-lam) / factorial(k)``.

    Parameters
    ----------
    lam : float or array_like
        The mean, from 0 to 9.2e18.
    method : {"auto", "inverse", "arrivals", "product"}, optional
        "auto" is the fastest exact method. "inverse" inverts the cdf. "arrivals" adds exponential gaps
        and "product" multiplies uniforms: both need lam <= 500,000.

    Examples
    --------
    >>> x = fastrv.default_rng(1).poisson(4, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.Poisson(4).mean():.1f}")
    4.0 4.0
    """

    _sampler = "poisson"
    _methods = METHODS

    def __init__(self, lam: ArrayLike = 1.0, *, method: str = "auto") -> None:
        super().__init__(poisson, lam=lam, method=method)

    @staticmethod
    def _exact(laws: Any, lam: Any) -> Any:
        return laws.counts.PoissonLaw(lam)

    @staticmethod
    def _scipy(stats: Any, lam: Any) -> Any:
        return stats.poisson(lam)

    @staticmethod
    def _is_beyond_scipy(lam: Any) -> Any:
        return lam > 1e10
