"""The Poisson distribution.

For a scalar rate, `auto` searches outward from the mode. For an array of rates, or a huge rate, it uses
inversion: a search below a rate of 10, and from 10 on a series in a normal variate. Where normals are not
cheap (`Builder.in_bulk` is not set), Hörmann's transformed rejection (PTRS) replaces the series.

These methods compute an *offset*, the count minus the integer part of the rate, so that counts beyond 2**53
keep their last digits.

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
    """Return the recurrence P(k + 1) / P(k) = lam / (k + 1)."""
    return recurrence.Ratio(scale=lam, u=1.0, v=0.0, w=1.0, x=0.0, y=1.0, z=0.0)


@looping
def search(s: float, lam: float) -> float:
    return recurrence.search(s, floor(lam), ratio(lam)) - floor(lam)


@inline
def quick_search(s: float, lam: float) -> tuple[float, bool]:
    """Return the offset from a search of fixed length, and whether `search` must be used instead."""
    k, unsure = recurrence.quick_search(s, exp(-lam), ratio(lam))
    return k - floor(lam), unsure | (lam >= recurrence.SMALL_MEAN)


@looping
def _short_search(s: float, lam: float) -> tuple[float, bool]:
    """Do as `quick_search` does for one value of a stream, and stop as soon as the count is known."""
    if unsigned(s) < 1 - lam - 2.0**-20:  # P(0) >= 1 - lam; 2**-20 allows for rounding.
        return 0.0, False
    k, unsure = recurrence.short_search(s, exp(-lam), ratio(lam))
    return k - floor(lam), unsure | (lam >= recurrence.SMALL_MEAN)


def _inverted(p: Builder, s: Value, lam: Value) -> Value:
    offset, unsure = p(_short_search if p.streamed else quick_search, s, lam)
    return p.when(unsure, lambda _: p(search, s, lam), offset)


@inline
def hat(lam: float) -> tuple[float, float]:
    """Return the parameters a and b of the PTRS hat. The numbers are from the paper."""
    b = fma(sqrt(lam), 2.53, 0.931)
    return fma(b, 0.02483, -0.059), b


@inline
def propose(u: float, v: float, lam: float, a: float, b: float) -> tuple[float, bool]:
    """Return the offset that PTRS proposes from u, and whether the squeeze accepts it.

    A rate that is small, infinite or NaN gets the offset 0, which is accepted.
    """
    # The shift is 0.445. With the 0.43 that is often used, the hat falls 0.6% short at some rates.
    margin = 0.5 - abs(u - 0.5)
    offset = floor(fma((a + a) / margin + b, u - 0.5, lam - floor(lam) + 0.445))
    surely = (margin >= 0.07) & (v * (b - 2) <= fma(b - 2, 0.927, -3.6224))
    usable = (lam >= recurrence.SMALL_MEAN) & (lam < math.inf)
    return offset if usable else 0.0, surely | (not usable)


@inline
def accepts(offset: float, u: float, v: float, lam: float, a: float, b: float) -> bool:
    """Return whether the full test of PTRS accepts the offset."""
    margin = 0.5 - abs(u - 0.5)
    k = floor(lam) + offset
    mass = exp(log_poisson(k, lam, offset - (lam - floor(lam))))
    # v (1.125 + 1.1328 / (b - 3.4)) < mass (a / margin**2 + b), without the divisions.
    square = margin * margin
    return (k >= 0) & (v * fma(b - 3.4, 1.125, 1.1328) * square < mass * fma(b, square, a) * (b - 3.4))


@inline
def _from_normal(w: float, lam: float) -> tuple[float, bool]:
    """Return (offset, False) for the normal variate w, or (w, True) if the series cannot decide the count."""
    offset, unsure = by_series(w, lam)
    usable = (lam >= recurrence.SMALL_MEAN) & (lam < math.inf)
    return (w if unsure else offset) if usable else 0.0, unsure & usable


@looping
def _search_from_normal(w: float, lam: float) -> float:
    """Return the offset for the uniform Phi(w), by a search of the cdf."""
    return search(signed_level(w), lam)


def _large(p: Builder, lam: Value) -> Value:
    """Draw the offset for a rate of at least 10. A smaller rate gets the offset 0."""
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
    """Return whether the rate is small and the count may be above 0, given the first 16 bits of U.

    The count is surely 0 if those bits show that U < 1 - lam, because 1 - lam <= P(0).
    """
    return (lam < recurrence.SMALL_MEAN) & (float(leading) > fma(lam, -(2.0**16), 2.0**16 - 2))


@inline
def _signed(leading: Short, word: Word) -> float:
    """Return the signed uniform whose first 16 bits are `leading`, and whose other bits come from `word`."""
    return signed_uniform(joined(leading, word), 0.0)


def _offset(p: Builder, lam: Value) -> Value:
    if p.pays_by_the_word or not (p.in_bulk and lam.varying):
        is_small = p(less, lam, recurrence.SMALL_MEAN)
        return p.choose(is_small, lambda: _inverted(p, p.signed_uniform(), lam), lambda: _large(p, lam))
    # `_large` gives a small rate the offset 0. For a tiny rate that is nearly always right, and 16 bits of U
    # show where it is. Only the other elements with a small rate are searched.
    offset = _large(p, lam)
    leading = p.short()
    return p.when(
        p(_is_searched, leading, lam), lambda _: _inverted(p, p(_signed, leading, p.word()), lam), offset
    )


@inline
def _integer_count(offset: float, lam: float) -> int:
    return int64(lam) + int64(offset)


@inline
def _float_count(offset: float, lam: float) -> float:
    return floor(lam) + offset


def any_rate(p: Builder, lam: Value) -> Value:
    return p(_integer_count, _offset(p, lam), lam)


@inline
def _start(lam: float) -> outward_search.Start:
    mode = floor(lam)
    peak = exp(log_poisson(mode, lam, mode - lam))
    return outward_search.Start(first=0, sign=1, mode=mode, peak=peak, ratio=ratio(lam))


@inline
def _is_searched_outward(lam: float) -> bool:
    return lam <= recurrence.LARGEST_AUTO_VARIANCE


as_single_calls = outward_search.as_single_calls(_start, any_rate, _is_searched_outward)


def as_float(p: Builder, lam: Value) -> Value:
    """Draw the count as a float, for other families' recipes. Any rate is allowed, and NaN gives NaN."""
    return p(_float_count, _offset(p, lam), lam)


def inverse(p: Builder, lam: Value) -> Value:
    return p(_integer_count, _inverted(p, p.signed_uniform(), lam), lam)


@inline
def _by_series_alone(w: float, lam: float) -> float:
    return by_series(w, lam)[0]


def quantile(p: Builder, lam: Value) -> Value:
    """Apply the quantile function for any rate. Every draw of the builder must read the same given word.

    The error, measured in U, is below 2e-11.
    """
    offset = p.branch(
        p(less, lam, recurrence.LARGEST_SEARCHED),
        lambda: _inverted(p, p.signed_uniform(), lam),
        lambda: p(_by_series_alone, normal.inverse(p), lam),
    )
    return p(_integer_count, offset, lam)


@inline
def _typical_rounds(lam: float) -> int:
    """Return the mean plus 1.2 standard deviations: about as many rounds as most elements finish in."""
    return int64(lam + 1.2 * sqrt(lam))


@inline
def _arrive(k: int, left: float, s: float) -> tuple[int, float, bool]:
    """Count an arrival, and take its exponential gap from the time left. Also return whether time remains."""
    left -= minus_log1m(s)
    return k + 1, left, left > 0


def _count_while(p: Builder, lam: Value, step: Function, draw: Callable[[], Value], *start: Value) -> Value:
    """Apply `step` to a new draw until it returns a false flag, and return the number of true flags."""
    *state, continues = p(step, -1, *start, draw())
    return p.loop(
        continues, lambda *state: p(step, *state, draw()), *state, typical_rounds=p(_typical_rounds, lam)
    )[0]


def arrivals(p: Builder, lam: Value) -> Value:
    return _count_while(p, lam, _arrive, p.signed_uniform, lam)


@inline
def _exp_in_parts(lam: float) -> tuple[float, float]:
    """Return (mantissa, twos) with e**lam = mantissa * 2**twos, since e**lam itself may overflow."""
    twos = floor(lam / LN2)
    return exp(fma(-twos, LN2, lam)), twos


@inline
def _multiply(k: int, mantissa: float, twos: float, u: float) -> tuple[int, float, float, bool]:
    """Count a uniform and multiply the product by it. Also return whether the product is still at least 1.

    The product starts at e**lam. It is held as mantissa * 2**twos, so that it cannot overflow.
    """
    mantissa, shift, _ = split(mantissa * u)
    twos = fma(shift, 2.0**-52, twos)
    return k + 1, mantissa, twos, (u > 0) & (twos + mantissa >= 1)


def product(p: Builder, lam: Value) -> Value:
    return _count_while(p, lam, _multiply, p.uniform, *p(_exp_in_parts, lam))


METHODS = {"auto": any_rate, "inverse": inverse, "arrivals": arrivals, "product": product}
_LARGEST_COUNTED = MOST_ATTEMPTS // 2
"""The largest rate for "arrivals" and "product". Their loops then end well before MOST_ATTEMPTS rounds."""


@Elementwise
def poisson(lam: Any, dtype: DTypeLike, method: str) -> Job:
    recipe = pick("poisson", METHODS, method)
    lam = _rate("lam", lam)
    # The bound is ten standard deviations above the mean, and 30 more for the long tail of a small rate.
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
