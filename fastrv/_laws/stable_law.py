"""The cdf and density of a stable distribution, by Zolotarev's integral representation.

SciPy's functions give 0 in the far tails, and round an alpha that is near 1.

A stable variate is a function of a uniform angle and a standard exponential W. For a given angle it is
monotone in W, and equals x at some W = g. So each probability is an integral of e**-g or of 1 - e**-g over
the angle. The variable of integration is y, the logit of the angle's place in its range. The y axis is cut
where g passes certain levels, and each piece gets a Gauss-Legendre rule.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .law import Law, unless_nan

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_LOG_LEVELS = np.array([0.0, -36, -20, -10, -5, -2, 1.3, 2.5, 3.7])
"""The values of ln g at which the y axis is cut.

The first is the peak of g e**-g. Below the least, g is negligible, and above the greatest, e**-g is.
"""
_OUTWARD = np.array([1, 2, 3, 4.5, 7, 12, 22, 40, 80, 160])
_STEPS = np.concatenate([[0], _OUTWARD, -_OUTWARD])
"""The further cuts around y = 0, where the angle's weight peaks. Some also serve as offsets from g = 1."""
_END = 700.0
"""The bound on |y|. The angle's weight, about e**-|y|, is near underflow there."""
_FAR = 50
"""With alpha = 1, a standardised |x| above this goes to `_by_fourier`."""
_LEAST_SKEW = 0.1
"""With alpha = 1, a |beta| below this goes to `_by_fourier`."""
_AT_ONCE = 256
"""The most points that are integrated at a time, which bounds the memory for their nodes."""


def _integrals(log_g: Callable[[Any], Any], rises: Any) -> Any:
    """Return the means of e**-g, 1 - e**-g and g e**-g over the angle.

    `log_g` takes a row of values of y for each x. `rises` says for each x whether g increases with y.
    """
    at = np.zeros((len(rises), _LOG_LEVELS.size))
    step = _END
    for _ in range(50):  # Find the y of each level by bisection.
        step /= 2
        at += np.where((log_g(at) < _LOG_LEVELS) == rises, step, -step)
    cuts = np.sort(
        np.clip(
            np.hstack([at, at[:, :1] + _STEPS[2::2], at[:, :1] + _STEPS[7::2], 0 * at[:, :1] + _STEPS]),
            -_END,
            _END,
        )
    )
    half = np.diff(cuts)[..., None] / 2
    y = (cuts[:, :-1, None] + half * (_POINTS + 1)).reshape(len(cuts), -1)
    weights = (half * _WEIGHTS).reshape(y.shape) * special.expit(y) * special.expit(-y)
    g = np.exp(np.minimum(log_g(y), 7))  # At g = e**7, e**-g has underflowed to 0.
    return np.array([(weights * f).sum(axis=1) for f in (np.exp(-g), -np.expm1(-g), g * np.exp(-g))])


def _log_sin_pi(x: Any, complement: Any) -> Any:
    """Return ln sin(pi x), from whichever is smaller of x and its `complement` 1 - x."""
    return np.log(np.sin(np.pi * np.maximum(np.minimum(x, complement), 1e-307)))


def _in_general(x: Any, alpha: Any, beta: Any) -> Any:
    """Return the cdf, its complement and the density, for x >= 0 and an alpha other than 1."""
    x = np.maximum(x, 1e-100)
    is_low = alpha < 1
    near = np.minimum(alpha, 2 - alpha)
    s = np.sin(np.pi / 2 * near)
    c = np.sin(np.pi / 2 * (1 - near))
    gap, other = (np.arctan2((1 + b) * s * c, c * c - b * s * s) / np.pi for b in (beta, -beta))
    positive, negative = (np.where(is_low, each, 1 - each) / alpha for each in (gap, other))
    level = alpha * np.log(x) - 0.5 * np.log1p((beta * s / c) ** 2)

    def log_g(y: Any) -> Any:
        t = positive * special.expit(y)
        rest = positive * special.expit(-y)
        first = _log_sin_pi(alpha * rest, np.where(is_low, 1 - gap, gap) + alpha * t)
        complement = np.where(is_low, negative + (1 - alpha) * rest, alpha * rest + t)
        last = _log_sin_pi(abs(1 - alpha) * t + gap, complement)
        return (level - alpha * first + _log_sin_pi(t, negative + rest)) / (alpha - 1) + last

    kept, lost, density = positive.T * _integrals(log_g, ~is_low)
    below, above = np.where(is_low.T, [kept, lost], [lost, kept])
    return negative[:, 0] + below, above, density * (alpha / abs(alpha - 1) / x)[:, 0]


def _at_one(x: Any, _: Any, beta: Any) -> Any:
    """Return the cdf, its complement and the density, for any x, an alpha of 1 and beta > 0."""

    def log_g(y: Any) -> Any:
        u = special.expit(y)
        log_sine = _log_sin_pi(special.expit(y), special.expit(-y))
        h = (1 - beta) + 2 * beta * u
        return np.pi / 2 / beta * (-h * np.cos(np.pi * u) * np.exp(-log_sine) - x) - log_sine + np.log(h)

    below, above, density = _integrals(log_g, beta > 0)
    return below, above, density * np.pi / 2 / beta[:, 0]


def _by_fourier(x: Any, _: Any, beta: Any) -> Any:
    """Return the cdf, its complement and the density, for x >= 0 and an alpha of 1.

    This replaces `_at_one` where x is far out or beta is small, so that g would lose its digits. It inverts
    the characteristic function, along a ray of the complex plane on which the integrand hardly oscillates.
    The rule is the trapezoidal one in ln s, with a step of 1/8.
    """
    is_far = x > _FAR
    s = np.exp(np.arange(-40, 4.5, 1 / 8)) / (1 + x)
    t = s * np.where(is_far, -1j, np.exp(-0.25j * np.pi))
    right_angles = np.where(is_far, 1, 0.5)
    terms = np.exp(-t * (1 + beta * right_angles + 1j * (x + 2 / np.pi * beta * np.log(s)))) / (8 * np.pi)
    above = (1 - right_angles[:, 0]) / 2 + terms.imag.sum(axis=1)
    return 1 - above, above, (terms * t).real.sum(axis=1)


class StableLaw(Law):
    is_exact = True

    def __init__(self, alpha: Any, beta: Any, loc: Any, scale: Any) -> None:
        self._alpha, self._beta, self._loc, self._scale = np.broadcast_arrays(alpha, beta, loc, scale)

    def is_proper(self) -> bool:
        return bool(np.all(self._scale > 0))

    def support(self) -> tuple[Any, Any]:
        bounded = self._alpha < 1
        low, high = (np.where(bounded & (self._beta == end), self._loc, -end * math.inf) for end in (1, -1))
        return low[()], high[()]

    @np.errstate(all="ignore")
    def _values(self, given: Any) -> Any:
        """Return the cdf, its complement and the density at the given points, along a new first axis."""
        shift = np.where(self._alpha == 1, 2 / np.pi * self._beta * np.log(self._scale), 0)
        x, alpha, beta = np.broadcast_arrays(
            (given - self._loc) / self._scale - shift, self._alpha, self._beta
        )
        ways = np.where(alpha == 1, 1 + ((abs(beta) < _LEAST_SKEW) | (abs(x) > _FAR)), 0)
        mirrored = np.where(ways == 1, beta < 0, x < 0) | ((alpha < 1) & (beta == 1) & (x == 0))
        columns = np.reshape([np.where(mirrored, -x, x), alpha, np.where(mirrored, -beta, beta)], (3, -1, 1))
        found = np.empty((3, x.size))
        for number, way in enumerate([_in_general, _at_one, _by_fourier]):
            places = np.flatnonzero(ways == number)
            for first in range(0, places.size, _AT_ONCE):
                part = places[first : first + _AT_ONCE]
                found[:, part] = way(*columns[:, part])
        below, above, density = found.reshape(3, *x.shape)
        sides = np.where(mirrored, [above, below], [below, above])
        sides = np.where(np.isinf(x), [x > 0, x < 0], np.minimum(sides, 1))
        return unless_nan(x, [*sides, np.where(np.isinf(x), 0, density / self._scale)])

    def cdf(self, x: Any) -> Any:
        return self._values(x)[0]

    def sf(self, x: Any) -> Any:
        return self._values(x)[1]

    @np.errstate(divide="ignore")
    def logpdf(self, x: Any) -> Any:
        return np.log(self._values(x)[2])

    def mean(self) -> Any:
        one_sided = np.where(abs(self._beta) == 1, np.copysign(math.inf, self._beta), math.nan)
        return np.where(self._alpha > 1, self._loc, one_sided)[()]

    def var(self) -> Any:
        return np.where(self._alpha == 2, 2 * self._scale**2, math.inf)[()]
