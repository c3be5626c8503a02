"""The Poisson quantile at the level of a normal variate w, for a rate of at least 10.

It is floor(x), where Q(x, lam) = Phi(w) for the regularised incomplete gamma function Q. x has an
asymptotic series in 1 / sqrt(lam). The terms here, with a bound on the rest, settle the floor for all
but 0.14 / lam**2 of the values. For those, the caller inverts the cdf itself.

Giles (2016), "Algorithm 955: Approximation of the inverse Poisson cumulative distribution function", ACM
    Trans. Math. Softw. 42(1).
"""

from .._backend.language.marks import inline
from .._simd.elementary import exp
from .._simd.intrinsics import floor, fma, horner, sqrt

# Polynomials in w**2, highest power first. Every second one is also multiplied by w.
_ORDER_0 = (1 / 6, 1 / 3)
_ORDER_1 = (-1 / 72, -1 / 36)
_ORDER_2 = (1 / 270, 7 / 810, -8 / 405)
_ORDER_3 = (-23 / 17280, -137 / 38880, 671 / 38880)

_DENSITY_AT_0 = 0.3989422804014327
_TERMS = 80


@inline
def by_series(w: float, lam: float) -> tuple[float, bool]:
    """The count less floor(lam), and whether that is in doubt. The bound is checked for |w| <= 16."""
    deviation = sqrt(lam)
    z = w * w
    r = 1 / deviation
    rest = fma(fma(r * w, horner(z, _ORDER_3), horner(z, _ORDER_2)), r, w * horner(z, _ORDER_1))
    x = fma(deviation, w, fma(rest, r, horner(z, _ORDER_0) + (lam - floor(lam))))
    error = fma(z * z * z, 0.003, 0.025) * ((r * r) * (r * r))
    offset = floor(x + error)
    return offset, x - error < offset


@inline
def signed_level(w: float) -> float:
    """Phi(w) as a signed uniform: by its Taylor series near 0, and else by a continued fraction."""
    x = abs(w)
    total = 0.0
    near = x < 2.5
    k = float(_TERMS)
    while k > 0:
        total = (1 + total) * (x * x) / (2 * k + 1) if near else k / (x + total)
        k -= 1
    density = _DENSITY_AT_0 * exp(-0.5 * x * x)
    tail = 0.5 - density * x * (1 + total) if near else density / (x + total)
    return tail if w < 0 else -tail
