"""The Erlang distribution: the sum of k exponentials."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.steps import scaled, unsigned
from ..._runtime.checks import MOST_ROUNDS, non_negative, pick, within
from ..._runtime.checks import count as checked_count
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.elementary import LN2, minus_log1m, plain_log
from ..._simd.intrinsics import fma, split
from ..examples import Examples
from ..family import Family
from . import gamma


@inline
def _add_exponential(total: float, s: float) -> float:
    return total + minus_log1m(s)


def convolution(p: Builder, k: Value) -> Value:
    return p.repeat(k, lambda total: p(_add_exponential, total, p.signed_uniform()), 0.0)


@inline
def _multiply(mantissa: float, exponent: float, s: float) -> tuple[float, float]:
    """Multiply the running product by a uniform. Its exponent is kept apart, so that it cannot underflow.

    As `split` returns it, `exponent` is the binary exponent times 2**52.
    """
    mantissa, shift, _ = split(mantissa * unsigned(s))
    return mantissa, exponent + shift


@inline
def _minus_log_product(mantissa: float, exponent: float) -> float:
    return 0.0 - fma(exponent, LN2 * 2.0**-52, plain_log(mantissa))


def product(p: Builder, k: Value) -> Value:
    """Draw -ln(U1 * ... * Uk), which is a sum of k exponentials with only one logarithm."""
    return p(
        _minus_log_product, *p.repeat(k, lambda *state: p(_multiply, *state, p.open_uniform()), 1.0, 0.0)
    )


METHODS = {"auto": scaled(gamma.at_least_one), "convolution": scaled(convolution), "product": scaled(product)}


@Elementwise
def erlang(k: Any, scale: Any, dtype: DTypeLike, method: str) -> Job:
    recipe = pick("erlang", METHODS, method)
    k = checked_count("k", k, 1)
    if method != "auto":
        within(method, k <= MOST_ROUNDS, "k", f"at most {MOST_ROUNDS}", k)
    return Job(recipe, (non_negative("scale", scale), k), float_dtype(dtype))


EXAMPLES: Examples = {"erlang": [(3, 2.0)]}


class Erlang(Family):
    """The Erlang distribution: that of a sum of `k` exponentials, such as the wait for the k-th arrival.

    It is the gamma distribution with an integer shape. Its mean is ``k * scale``.

    Parameters
    ----------
    k : int or array_like
        The number of exponentials, >= 1.
    scale : float or array_like
        The mean of each, >= 0.
    method : {"auto", "convolution", "product"}, optional
        "auto" is the fastest exact method. "convolution" adds exponentials, and "product" multiplies
        uniforms. Both need k <= 10**7.

    Examples
    --------
    >>> x = fastrv.default_rng(1).erlang(3, 2, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.Erlang(3, 2).mean():.1f}")
    6.0 6.0
    """

    _sampler = "erlang"
    _methods = METHODS

    def __init__(self, k: ArrayLike, scale: ArrayLike = 1.0, *, method: str = "auto") -> None:
        super().__init__(erlang, k=k, scale=scale, method=method)

    @staticmethod
    def _exact(laws: Any, k: Any, scale: Any) -> Any:
        return laws.gamma_beta.GammaLaw(k, scale)

    @staticmethod
    def _scipy(stats: Any, k: Any, scale: Any) -> Any:
        return stats.gamma(k, scale=scale)
