"""The von Mises distribution, by rejection from a wrapped Cauchy distribution.

The proposal is tan(x / 2) = g tan(pi (U - 1/2)). In half angles nothing cancels at large kappa, as
it does in 1 - cos x. At least 65% is accepted.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, float_dtype
from .._simd.bits import sqrt
from .._simd.compiler import inline
from .._simd.elementary import angle, exp, sincos
from .base import Family
from .checks import everywhere, is_surely_between, non_negative, pick, real
from .common import less, unfolded

_LEVEL = 0.1
"""Below this kappa, a uniform proposal is quicker."""


@inline
def _envelope(kappa: float) -> tuple[float, float]:
    least = 0.5 + 0.5 / (sqrt(1 + 4 * kappa * kappa) + 2 * kappa)
    return least, sqrt(0.5 * least) / sqrt(0.5 * least + kappa)


@inline
def _propose(s: float, test: float, least: float, g: float) -> tuple[float, float, bool]:
    x, y = sincos(0.5 * s)  # The tangent is y / x, and its poles are where s is finest.
    y = g * y
    c = least / (x * x + y * y)
    return x, y, not unfolded(test) > c * exp(1 - c)


@inline
def _wrap(x: float, y: float, mu: float) -> float:
    turn = 2 * angle(abs(y), abs(x))
    total = mu - turn if x > 0 else mu + turn
    total = total - 2 * math.pi if total > math.pi else total
    return total + 2 * math.pi if total < -math.pi else total


def rejection(p: Builder, mu: Value, kappa: Value) -> Value:
    return p(_wrap, *p.rejection(lambda: p(_propose, p.open(), p.open(), *p(_envelope, kappa))), mu)


@inline
def _anywhere(s: float, u: float, mu: float, kappa: float) -> tuple[float, bool]:
    return 2 * math.pi * s + 0 * mu, u < 1 - 2 * kappa  # A NaN in mu comes through.


@inline
def _under_density(x: float, u: float, mu: float, kappa: float) -> bool:
    _, cosine = sincos((x - mu) * (0.5 / math.pi))
    return not u > exp(kappa * (cosine - 1))


def _nearly_level(p: Builder, mu: Value, kappa: Value) -> Value:
    def propose() -> tuple[Value, ...]:
        s, u = p.folded(), p.uniform()
        return *p(_anywhere, s, u, mu, kappa), u

    return p.squeezed(propose, lambda x, u: p(_under_density, x, u, mu, kappa))


def by_concentration(p: Builder, mu: Value, kappa: Value) -> Value:
    return p.branch(
        p(less, kappa, _LEVEL), lambda: _nearly_level(p, mu, kappa), lambda: rejection(p, mu, kappa)
    )


METHODS = {"auto": by_concentration}


@Entry
def vonmises(mu: Any, kappa: Any, dtype: DTypeLike, method: str) -> Job:
    mu = real("mu", mu)
    if not (is_surely_between(mu, -math.pi, math.pi) or everywhere(abs(mu) <= math.pi)):
        with np.errstate(invalid="ignore"):
            mu = np.fmod(mu, 2 * math.pi)
        mu = real("mu", np.where(abs(mu) > math.pi, mu - np.copysign(2 * math.pi, mu), mu))
    return pick("vonmises", METHODS, method), (mu, non_negative("kappa", kappa)), float_dtype(dtype)


class VonMises(Family):
    """The von Mises distribution on [-pi, pi]."""

    _sampler, _methods = "vonmises", METHODS

    def __init__(self, mu: ArrayLike, kappa: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(vonmises, mu=mu, kappa=kappa, method=method)

    @staticmethod
    def _scipy(stats: Any, mu: Any, kappa: Any) -> Any:
        from .laws import wrapped_von_mises

        return wrapped_von_mises(mu, kappa)
