"""The beta distribution: X / (X + Y) for two gammas, or by rejection from a box."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import MOST_ATTEMPTS, Builder
from ..._methods.steps import minus_log, unsigned
from ..._runtime.checks import not_infinite, pick, positive, together, within
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.elementary import exp, minus_log1m, plain_log
from ..._simd.intrinsics import select
from ..examples import Examples
from ..family import Family
from . import exponential, gamma

_LEAST_DEVIATION = 1e-4
"""The least standard deviation that the method "rejection" takes.

A value takes as many attempts on average as the density's peak is high. The density is log-concave, so its
peak is at most 1 / deviation.
"""
_NEAR_UNDERFLOW = 1e-300
"""Below this, a power in Jöhnk's method is close to the subnormals, where it would lose digits."""


@inline
def _share(x: float, y: float) -> float:
    return 0.5 * x / (0.5 * x + 0.5 * y)  # The sum of two huge gammas would overflow.


@inline
def _share_for_small_shapes(x: float, y: float, e_x: float, e_y: float, a: float, b: float) -> float:
    """Return X / (X + Y) for X = x exp(-e_x / a) and Y = y exp(-e_y / b), even if both would underflow."""
    log_ratio = gamma.log_ratio(e_x, a, e_y, b)
    root = exp(-0.5 * abs(log_ratio))
    return _share(select(log_ratio > 0, x, x * root * root), select(log_ratio > 0, y * root * root, y))


def from_gammas(p: Builder, a: Value, b: Value) -> Value:
    x = gamma.at_least_one(p, a)
    y = gamma.at_least_one(p, b)
    return p.choose(
        p(gamma.either_small, a, b),
        lambda: p(
            _share_for_small_shapes, x, y, gamma.shape_exponential(p, a), gamma.shape_exponential(p, b), a, b
        ),
        lambda: p(_share, x, y),
    )


@inline
def _log_peak(a: float, b: float) -> float:
    """Return the logarithm of x**(a - 1) * (1 - x)**(b - 1) at its mode."""
    total = (a - 1) + (b - 1)
    return (a - 1) * plain_log((a - 1) / total) + (b - 1) * plain_log((b - 1) / total)


@inline
def _under_density(s: float, u: float, a: float, b: float, log_peak: float) -> tuple[float, bool]:
    """Return the uniform proposal, and whether u is at most its density over the density at the mode."""
    return unsigned(s), u <= exp(-(a - 1) * minus_log(s) - (b - 1) * minus_log1m(s) - log_peak)


def rejection(p: Builder, a: Value, b: Value) -> Value:
    log_peak = p(_log_peak, a, b)
    return p.rejection(lambda: p(_under_density, p.open_uniform(), p.uniform(), a, b, log_peak))


@inline
def _both_small(a: float, b: float) -> bool:
    return (a < 1) & (b < 1)


@inline
def _johnk(e1: float, e2: float, a: float, b: float) -> tuple[float, bool]:
    """Make one attempt of Jöhnk's method, from two exponentials.

    With x = exp(-e1 / a) and y = exp(-e2 / b), return x / (x + y) and whether it is accepted: x + y <= 1.

    Jöhnk (1964), "Erzeugung von betaverteilten und gammaverteilten Zufallszahlen", Metrika 8, 5-15.
    """
    x = exp(-e1 / a)
    y = exp(-e2 / b)
    underflows = (x < _NEAR_UNDERFLOW) | (y < _NEAR_UNDERFLOW)
    return _share_for_small_shapes(1.0, 1.0, e1, e2, a, b) if underflows else x / (x + y), x + y <= 1


def _auto(p: Builder, a: Value, b: Value) -> Value:
    """Draw from two gammas, or in a stream of `fastrv.jit` by Jöhnk's method if both shapes are below 1.

    Only a stream chooses between the methods, because a vector loop would pay for both.
    """
    if not p.streamed:
        return from_gammas(p, a, b)

    def attempt() -> tuple[Value, Value]:
        return p(_johnk, exponential.standard(p), exponential.standard(p), a, b)

    return p.branch(
        p(_both_small, a, b),
        lambda: p.rejection_in_one_copy(attempt, 0.0, MOST_ATTEMPTS),
        lambda: from_gammas(p, a, b),
    )


METHODS = {"auto": _auto, "rejection": rejection}


@Elementwise
def beta(a: Any, b: Any, dtype: DTypeLike, method: str) -> Job:
    a = not_infinite("a", positive("a", a))
    b = positive("b", b)
    if method == "rejection":
        together(a, b)
        within(method, (a > 1) & (b > 1), "a and b", "> 1", a, b)
        with np.errstate(all="ignore"):
            wide = a / (a + b) * (b / (a + b)) / (a + b + 1) >= _LEAST_DEVIATION**2
        within(
            method, wide, "a and b", f"such that the standard deviation is at least {_LEAST_DEVIATION}", a, b
        )
    return Job(pick("beta", METHODS, method), (a, b), float_dtype(dtype))


EXAMPLES: Examples = {"beta": [(2.0, 3.0)]}


class Beta(Family):
    """The beta distribution, of proportions between 0 and 1.

    Its density is in proportion to ``x**(a - 1) * (1 - x)**(b - 1)``, and its mean is ``a / (a + b)``.

    Parameters
    ----------
    a, b : float or array_like
        The shapes, > 0.
    method : {"auto", "rejection"}, optional
        "auto" is the fastest exact method. "rejection" proposes uniforms. It needs a > 1, b > 1 and a
        standard deviation of at least 1e-4.

    Examples
    --------
    >>> x = fastrv.default_rng(1).beta(2, 3, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.Beta(2, 3).mean():.1f}")
    0.4 0.4
    """

    _sampler = "beta"
    _methods = METHODS

    def __init__(self, a: ArrayLike, b: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(beta, a=a, b=b, method=method)

    @staticmethod
    def _exact(laws: Any, a: Any, b: Any) -> Any:
        return laws.gamma_beta.BetaLaw(a, b)

    @staticmethod
    def _scipy(stats: Any, a: Any, b: Any) -> Any:
        return stats.beta(a, b)
