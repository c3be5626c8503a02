"""The von Mises distribution, by rejection from a wrapped Cauchy distribution.

The proposal is tan(x / 2) = g tan(pi (U - 1/2)). Half angles avoid the cancellation that 1 - cos x suffers
at large kappa. At least 65% of the proposals are accepted.

Best and Fisher (1979), "Efficient simulation of the von Mises distribution", Applied Statistics 28, 152-157.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.steps import less, unsigned
from ..._runtime.checks import everywhere, is_surely_between, non_negative, not_infinite, pick, real
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.elementary import angle, exp, sincos
from ..._simd.intrinsics import sqrt
from ..examples import Examples
from ..family import Family

_NEARLY_UNIFORM = 0.1
"""Below this kappa, a uniform proposal is quicker than the wrapped Cauchy one."""


@inline
def _envelope(kappa: float) -> tuple[float, float]:
    """Return the least value of Best and Fisher's c = kappa (r - cos x), and the proposal's factor g.

    Their r is (1 + sqrt(1 + 4 kappa**2)) / (2 kappa), and g is sqrt((r - 1) / (r + 1)).
    """
    least = 0.5 + 0.5 / (sqrt(1 + 4 * kappa * kappa) + 2 * kappa)
    return least, sqrt(0.5 * least) / sqrt(0.5 * least + kappa)


@inline
def _propose(s: float, test: float, least: float, g: float) -> tuple[float, float, bool]:
    """Return a point (x, y) at half the proposed angle, and whether U <= c exp(1 - c) accepts it."""
    x, y = sincos(0.5 * s)  # The tangent is y / x. Its pole is at s = 0, where s has most digits.
    y = g * y
    c = least / (x * x + y * y)
    return x, y, not unsigned(test) > c * exp(1 - c)


@inline
def _wrap(x: float, y: float, mu: float) -> float:
    """Return mu plus or minus the angle that `_propose` gave as (x, y), wrapped into [-pi, pi]."""
    turn = 2 * angle(abs(y), abs(x))
    total = mu - turn if x > 0 else mu + turn
    total = total - 2 * math.pi if total > math.pi else total
    return total + 2 * math.pi if total < -math.pi else total


def rejection(p: Builder, mu: Value, kappa: Value) -> Value:
    return p(
        _wrap, *p.rejection(lambda: p(_propose, p.open_uniform(), p.open_uniform(), *p(_envelope, kappa))), mu
    )


@inline
def _propose_uniform(s: float, u: float, mu: float, kappa: float) -> tuple[float, bool]:
    """Return a uniform angle, and whether the squeeze 1 - 2 kappa <= exp(kappa (cos - 1)) accepts it."""
    return 2 * math.pi * s + 0 * mu, u < 1 - 2 * kappa  # 0 * mu passes on a NaN in mu.


@inline
def _under_density(x: float, u: float, mu: float, kappa: float) -> bool:
    _, cosine = sincos((x - mu) * (0.5 / math.pi))
    return not u > exp(kappa * (cosine - 1))


def _from_uniform(p: Builder, mu: Value, kappa: Value) -> Value:
    def propose() -> tuple[Value, ...]:
        s = p.signed_uniform()
        u = p.uniform()
        return *p(_propose_uniform, s, u, mu, kappa), u

    return p.squeezed(propose, lambda x, u: p(_under_density, x, u, mu, kappa))


def by_concentration(p: Builder, mu: Value, kappa: Value) -> Value:
    return p.branch(
        p(less, kappa, _NEARLY_UNIFORM), lambda: _from_uniform(p, mu, kappa), lambda: rejection(p, mu, kappa)
    )


METHODS = {"auto": by_concentration}


@Elementwise
def vonmises(mu: Any, kappa: Any, dtype: DTypeLike, method: str) -> Job:
    mu = not_infinite("mu", mu)
    if not (is_surely_between(mu, -math.pi, math.pi) or everywhere(abs(mu) <= math.pi)):
        with np.errstate(invalid="ignore"):
            mu = np.fmod(mu, 2 * math.pi)
        mu = real("mu", np.where(abs(mu) > math.pi, mu - np.copysign(2 * math.pi, mu), mu))
    return Job(pick("vonmises", METHODS, method), (mu, non_negative("kappa", kappa)), float_dtype(dtype))


EXAMPLES: Examples = {"vonmises": [(0.0, 2.0), (9.0, 2.0)]}


class VonMises(Family):
    """The von Mises distribution, of angles in [-pi, pi].

    Its density is in proportion to ``exp(kappa * cos(x - mu))``.

    Parameters
    ----------
    mu : float or array_like
        The centre, in radians.
    kappa : float or array_like
        The concentration, >= 0. With 0 the angle is uniform.

    Examples
    --------
    >>> x = fastrv.default_rng(1).vonmises(1, 9, size=10**6)
    >>> print(f"{np.median(x):.1f}", f"{fastrv.VonMises(1, 9).ppf(0.5):.1f}")
    1.0 1.0
    """

    _sampler = "vonmises"
    _methods = METHODS

    def __init__(self, mu: ArrayLike, kappa: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(vonmises, mu=mu, kappa=kappa, method=method)

    @staticmethod
    def _exact(laws: Any, mu: Any, kappa: Any) -> Any:
        return laws.bells.VonMisesLaw(mu, kappa)

    @staticmethod
    def _scipy(stats: Any, mu: Any, kappa: Any) -> Any:
        from ..._laws.scipy_laws import wrapped_von_mises

        return wrapped_von_mises(mu, kappa)
