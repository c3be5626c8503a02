"""The logarithm of a Poisson probability, accurate for any mean.

k ln(mean) - mean - ln k! cancels badly for a large mean. Here it is minus two terms that stay small:
the deviance k ln(k / mean) - (k - mean), and ln k! - (k ln k - k). Binomial and hypergeometric
probabilities are proportional to products of Poisson ones.

Loader (2000), "Fast and accurate computation of binomial probabilities", a technical report.
"""

from .._backend.language.marks import inline
from .._simd.coefficients import LOG64
from .._simd.elementary import LN2, plain_log
from .._simd.intrinsics import at_least, fma, horner, item, split

_SERIES_FROM = 16
"""`factorial_excess` uses Stirling's series from this k on, and a table below it."""
_HALF_LOG_TAU = 0.9189385332046728
"""ln(2 pi) / 2."""
_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
"""The coefficients of 1 / k**9, 1 / k**7, ..., 1 / k in Stirling's series."""
_EXCESS = (
    0.0,
    1.0,
    1.3068528194400546,
    1.4959226032237258,
    1.6328763858683832,
    1.7403021806115442,
    1.828694396641771,
    1.9037903176782212,
    1.9690705693065629,
    2.0268062840554952,
    2.0785616431350586,
    2.12545984509181,
    2.168334698205882,
    2.207822206123445,
    2.244418568125061,
    2.2785183673077407,
)
"""`factorial_excess` for each k below `_SERIES_FROM`, correctly rounded."""


@inline
def factorial_excess(k: float) -> float:
    """Return ln k! - (k ln k - k) for an integer k >= 0."""
    large = at_least(k, float(_SERIES_FROM))
    r = 1 / large
    series = fma(r, horner(r * r, _STIRLING), fma(0.5, plain_log(large), _HALF_LOG_TAU))
    return item(_EXCESS, k) if (k < _SERIES_FROM) & (k >= 0) else series


@inline
def gamma_excess(x: float) -> float:
    """Return `factorial_excess` for any real x > 0.

    An x below `_SERIES_FROM` is first moved up, by x! = (x + 1)! / (x + 1).
    """
    y = x
    product = 1.0
    while y < _SERIES_FROM:
        y += 1
        product *= y
    moved = y * plain_log(y) - x * plain_log(x) - (y - x) - plain_log(product)
    return factorial_excess(y) + (moved if x < _SERIES_FROM else 0.0)


@inline
def deviance(k: float, mean: float, gap: float) -> float:
    """Return k ln(k / mean) - gap. The caller passes gap = k - mean, computed without cancellation."""
    # ln(k / mean) = 2 atanh(t). Far from the mean, a power of two comes out first, as in any logarithm.
    mantissa, exponent, _ = split(at_least(k, 0.5) / mean)
    near = exponent == 0
    t = (0.5 * gap if near else mantissa - 1) / (0.5 * k + 0.5 * mean if near else mantissa + 1)
    curve = k * t * (t * t) * horner(t * t, LOG64)
    return curve + (gap * t if near else k * fma(exponent, LN2 * 2.0**-52, t + t) - gap)


@inline
def log_poisson(k: float, mean: float, gap: float) -> float:
    """Return ln P(k) for a Poisson distribution with this mean. `gap` is k - mean, as for `deviance`."""
    return -deviance(k, mean, gap) - factorial_excess(k)
