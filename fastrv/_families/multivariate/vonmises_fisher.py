"""The von Mises-Fisher distribution: an angle from the mean direction, and a uniform direction across it.

The angle is drawn as q = tan(angle / 2)**2, which keeps its digits however near the vector is to mu or -mu.
In three dimensions q is drawn by inversion. Otherwise it is drawn by Wood's rejection method, whose proposal
in these terms is his constant b times the q of a uniform direction.

Wood (1994), "Simulation of the von Mises Fisher distribution", Commun. Statist. Simul. Comput. 23, 157-164.
Ulrich (1984), "Computer generation of distributions on the m-sphere", Applied Statistics 33, 158-163.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._backend.language.annotations import FLOAT64, Doubles
from ..._backend.language.marks import inline
from ..._backend.language.pointers import shift
from ..._compiler.given_draw import with_given_word
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.steps import minus_log
from ..._runtime.checks import zero_or_more
from ..._runtime.job import Job
from ..._runtime.rows.description import (
    Description,
    Given,
    Needs,
    Parameter,
    Preparation,
    RowDraw,
    a_word_each,
    unrolled_when_short,
)
from ..._runtime.rows.row_sampler import RowSampler
from ..._simd.elementary import exp, expm1, log1p, plain_log, sincos
from ..._simd.intrinsics import at_least, at_most, sqrt
from ..._simd.matrices import dot
from ..examples import Examples
from ..vector_family import VectorFamily
from .direction import BLOCK, lengths_of
from .draws import NORMALS

_LEAST = 1e-100
"""A floor for the divisors in this module, which keeps q finite and lets kappa be 0."""
_UNIT_TOLERANCE = 1e-5
"""How far the norm of `mu` may be from 1."""


@inline
def _is_three(length: int) -> bool:
    return length == 3


@inline
def _pole_ratio(kappa: float) -> tuple[float, float, float]:
    """Return kappa, the ratio exp(-2 kappa) of the densities at -mu and at mu, and 1 minus that ratio."""
    kappa = at_least(kappa, _LEAST)
    return kappa, exp(-2 * kappa), -expm1(-2 * kappa)


@inline
def _invert(s: float, kappa: float, far: float, fall: float) -> float:
    """Return q in three dimensions, by inversion of the signed uniform s.

    The height 1 - cos(angle) is -ln(1 - U fall) / kappa, and q is that height over 2 minus that height. Near
    -mu (`is_low`), the height from -mu is computed instead, so that it keeps its digits.
    """
    is_low = (s < 0) & (-s * fall < far)
    is_small = (s > 0) | is_low
    small = log1p(-s * fall / (far if is_low else 1.0) if is_small else 0.0)
    height = abs(small if is_small else plain_log(far - s * fall)) / kappa
    other_height = at_least(2 - height, _LEAST)
    return other_height / height if is_low else height / other_height


def in_three_dimensions(p: Builder, kappa: Value) -> Value:
    return p(_invert, p.open_uniform(), *p(_pole_ratio, kappa))


@inline
def _constants(kappa: float, length: int) -> tuple[float, float, float]:
    """Return Wood's b, the dimension m = length - 1 of the sphere, and 2 / (m - 1)."""
    m = float(length - 1)
    k = kappa / m * 2
    # For a huge k, k * k could overflow, and b is 1 / (2 k) to rounding.
    return 0.5 / k if k > 1e100 else 1 / (k + sqrt(k * k + 1)), m, 2 / (m - 1)


@inline
def _attempt(s: float, u: float, test: float, b: float, m: float, power: float) -> tuple[float, bool]:
    """Return a proposal for q, and whether Wood's test accepts it. A uniform direction's q is up / down."""
    # A uniform direction's first two components have the radius below, and a uniform angle (Ulrich).
    exponent = minus_log(s) * power
    radius = sqrt(-expm1(-exponent))
    sine, cosine = sincos(0.5 * u)
    rest = exp(-exponent) / (1 + radius)
    up = rest + 2 * radius * sine * sine
    down = at_least(rest + 2 * radius * cosine * cosine, _LEAST)
    denominator = down + b * up
    y = 0.5 * (1 - b) * (down - up) / denominator
    return b * up / down, m * (y + plain_log((1 + b) / denominator)) >= -minus_log(test)


def wood(p: Builder, kappa: Value, length: Value) -> Value:
    constants = p(_constants, kappa, length)
    return p.rejection(lambda: p(_attempt, p.open_uniform(), p.uniform(), p.open_uniform(), *constants))


def half_angles(p: Builder, kappa: Value, _: Value, length: Value) -> Value:
    """Draw q = tan(angle / 2)**2, for the angle between the vector and mu."""
    return p.branch(
        p(_is_three, length), lambda: in_three_dimensions(p, kappa), lambda: wood(p, kappa, length)
    )


def _angle_quantiles(count: int, kappa: Any, _: Any, length: int) -> list[Job]:
    """Return the job that Sobol points invert for q. There is one only for a scalar kappa in 3 dimensions."""
    is_inverted = length == 3 and isinstance(kappa, float)
    return [Job(with_given_word(in_three_dimensions), (kappa,), FLOAT64)] if is_inverted else []


def _normalise(mu: Doubles, size: int, _: int, out: Doubles, given: Given) -> bool:
    """Write mu over its norm, and return whether mu is a unit vector with at least 2 components."""
    total = 0.0
    for k in range(size):
        total += mu[k] * mu[k]
    for k in range(size):
        out[k] = mu[k] / sqrt(total)
    return (size >= 2) & (abs(sqrt(total) - 1) <= _UNIT_TOLERANCE)


class _FisherGiven(Given):
    mu: Doubles
    kappa: Doubles


def _layout(length: int, given: Given, needs: Needs) -> None:
    needs.first = length - 1
    needs.second = 1
    needs.scratch = 2 * BLOCK


@unrolled_when_short
def _finish(
    out: Doubles,
    count: int,
    length: int,
    normals: Doubles,
    angles: Doubles,
    given: _FisherGiven,
    scratch: Doubles,
) -> None:
    """Make each unit vector from its q, and from length - 1 normals that give its direction across mu.

    A Householder reflection takes the first axis to mu or -mu, and so the other axes to directions across mu.
    """
    mu = given.mu
    across = length - 1
    cosines = shift(scratch, BLOCK)
    sign = 1.0 if mu[0] >= 0 else -1.0
    factor = 1 / (1 + abs(mu[0]))
    for first in range(0, count, BLOCK):
        rows = at_most(count - first, BLOCK)
        lengths_of(shift(normals, first * across), rows, across, scratch)
        for r in range(rows):
            q = angles[first + r]
            scratch[r] = 2 * sqrt(q) / ((1 + q) * scratch[r])
            cosines[r] = (1 - q) / (1 + q)
        for r in range(rows):
            row = shift(out, (first + r) * length)
            z = shift(normals, (first + r) * across)
            scale = scratch[r]
            cosine = cosines[r]
            overlap = scratch[r] * dot(z, shift(mu, 1), across)
            row[0] = cosine * mu[0] - sign * overlap
            for k in range(across):
                row[k + 1] = (cosine - overlap * factor) * mu[k + 1] + scale * z[k]


_UNIT = Preparation(a_word_each, _normalise, "a unit vector with at least 2 components")
vonmises_fisher = RowSampler(
    Description(
        "vonmises_fisher",
        [Parameter("mu", 1, preparation=_UNIT), Parameter("kappa", 0, zero_or_more)],
        "mu",
        [NORMALS, RowDraw(half_angles, "kappa", quantiles=_angle_quantiles)],
        _layout,
        _finish,
    )
)


EXAMPLES: Examples = {
    "vonmises_fisher": [
        lambda rng, size: [rng.vonmises_fisher([1, 0, 0], kappa, size) for kappa in (2, [2] * (size or 1))]
    ]
}


class VonMisesFisher(VectorFamily):
    """The von Mises-Fisher distribution, of unit vectors around a mean direction.

    Its density on the sphere is in proportion to ``exp(kappa * x @ mu)``.

    Parameters
    ----------
    mu : array_like
        The mean direction: a unit vector with at least 2 components, or a batch of them.
    kappa : float or array_like
        The concentration, >= 0. With 0 the vectors are uniform.

    Examples
    --------
    >>> x = fastrv.default_rng(1).vonmises_fisher([0.6, 0, 0.8], 10, size=10**6)
    >>> print(f"{x[:, 2].mean():.2f}", fastrv.VonMisesFisher([0.6, 0, 0.8], 10).mean().round(2))
    0.72 [0.54 0.   0.72]
    """

    _sampler = "vonmises_fisher"
    _draw = vonmises_fisher

    def __init__(self, mu: ArrayLike, kappa: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(mu=mu, kappa=kappa, method=method)

    @staticmethod
    def _moments(mu: Any, kappa: Any) -> tuple[Any, Any]:
        """Return the mean and the variance of each component, by quadrature over the angle.

        The closed form is not used, because its Bessel functions underflow or cancel.
        """
        m = mu.shape[-1] - 1
        mu = mu / np.linalg.norm(mu, axis=-1, keepdims=True)
        k = np.minimum(kappa, 1e150)[..., None] * 2 / m
        # The logarithm of q has one smooth peak, near that of b, so equal steps converge very fast.
        # Its density falls at least as exp(-m |ln q| / 2) far out, which the term 90 / m covers to e**-45.
        # The term 20 / sqrt(m) covers the peak, whose width is of the order of 1 / sqrt(m).
        q = np.exp(np.linspace(-1, 1, 1001) * (90 / m + 20 / m**0.5)) / (k + np.hypot(k, 1))
        logs = m * (np.log(q) / 2 - np.log1p(q) - k * q / (1 + q))
        weights = np.exp(logs - logs.max(axis=-1, keepdims=True))

        def mean(x: Any) -> Any:
            return np.average(x, -1, weights, keepdims=True)

        drop = 2 * q / (1 + q)
        across = mean(4 * q / (1 + q) ** 2) / m
        along = mean((drop - mean(drop)) ** 2)
        return np.where(k > 0, 1 - mean(drop), 0) * mu, along * mu**2 + across * (1 - mu**2)
