"""The Erlang distribution: the sum of k exponentials."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, float_dtype
from .._simd.bits import fma, split
from .._simd.compiler import inline
from .._simd.elementary import LN2, minus_log_rest, plain_log
from . import gamma
from .base import Family
from .checks import MOST_ROUNDS, non_negative, pick, within
from .checks import count as whole
from .common import scaled, unfolded


@inline
def _add_exponential(total: float, s: float) -> float:
    return total + minus_log_rest(s)


def convolution(p: Builder, k: Value) -> Value:
    return p.repeat(k, lambda total: p(_add_exponential, total, p.folded()), 0.0)


@inline
def _multiply(mantissa: float, exponent: float, s: float) -> tuple[float, float]:
    mantissa, shift, _ = split(mantissa * unfolded(s))  # With its exponent kept apart, it cannot underflow.
    return mantissa, exponent + shift


@inline
def _minus_log_product(mantissa: float, exponent: float) -> float:
    return 0.0 - fma(exponent, LN2 * 2.0**-52, plain_log(mantissa))


def product(p: Builder, k: Value) -> Value:
    return p(_minus_log_product, *p.repeat(k, lambda *state: p(_multiply, *state, p.open()), 1.0, 0.0))


METHODS = {"auto": scaled(gamma.main_part), "convolution": scaled(convolution), "product": scaled(product)}


@Entry
def erlang(k: Any, scale: Any, dtype: DTypeLike, method: str) -> Job:
    recipe, k = pick("erlang", METHODS, method), whole("k", k, 1)
    if method != "auto":
        within(method, k <= MOST_ROUNDS, "k", f"at most {MOST_ROUNDS}", k)
    return recipe, (non_negative("scale", scale), k), float_dtype(dtype)


class Erlang(Family):
    """The sum of `k` exponentials with mean `scale`."""

    _sampler, _methods = "erlang", METHODS

    def __init__(self, k: ArrayLike, scale: ArrayLike = 1.0, *, method: str = "auto") -> None:
        super().__init__(erlang, k=k, scale=scale, method=method)

    @staticmethod
    def _scipy(stats: Any, k: Any, scale: Any) -> Any:
        return stats.gamma(k, scale=scale)
