"""The Poisson quantile at the probability Phi(w), for a normal variate w and a rate lam of at least 10.

The quantile is floor(x), where x solves Q(x, lam) = Phi(w) for the regularised incomplete gamma function Q. x
has an asymptotic series in 1 / sqrt(lam). The terms here, with a bound on the rest, decide the floor for all
but a share of 0.14 / lam**2 of the values. For that share, the caller inverts the cdf itself.

Giles (2016), "Algorithm 955: Approximation of the inverse Poisson cumulative distribution function", ACM
    Trans. Math. Softw. 42(1).
"""

from .._backend.language.marks import inline
from .._simd.elementary import exp
from .._simd.intrinsics import floor, fma, horner, sqrt

# _ORDER_k is the coefficient of lam**(-k / 2) in the series: a polynomial in w**2, highest power first.
# For an odd k, it is also multiplied by w.
_ORDER_0 = (1 / 6, 1 / 3)
_ORDER_1 = (-1 / 72, -1 / 36)
_ORDER_2 = (1 / 270, 7 / 810, -8 / 405)
_ORDER_3 = (-23 / 17280, -137 / 38880, 671 / 38880)

_DENSITY_AT_0 = 0.3989422804014327
"""1 / sqrt(2 pi)."""
_TERMS = 80
"""The number of terms that `signed_level` takes of its series or its continued fraction."""


@inline
def by_series(w: float, lam: float) -> tuple[float, bool]:
    """Return the quantile minus floor(lam), and whether the series' error leaves that in doubt.

    The error is bounded by ``(0.003 * w**6 + 0.025) / lam**2``. That bound is checked for |w| <= 16.
    """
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
    """Return Phi(w) as a signed uniform: by a power series near 0, else by Laplace's continued fraction."""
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
