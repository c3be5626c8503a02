"""Checks whether a sample fits its distribution."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from .._custom.scipy_objects.conversion import from_scipy
from .._runtime.checks import real, require
from .._runtime.distribution import Distribution

_LEAST_EXPECTED = 10
"""The least count that `QuantileBins` plans for beyond an edge in a tail.

A central bin is planned for twice as many, and a bin that expects less than half as many is merged.
"""
_MOST_BINS = 100
"""The most bins of equal probability, before the two outer bins are subdivided."""


@dataclass(frozen=True)
class Moment:
    """An estimate with its 95% interval, beside the exact value: None if the distribution has none.

    Examples
    --------
    >>> dist = fastrv.Beta(1.5, 4.5)
    >>> found = fastrv.analysis.check(dist.sample(10_000, rng=1), dist)
    >>> found.mean.exact
    0.25
    """

    estimate: float
    low: float
    high: float
    exact: float | None

    @property
    def covered(self) -> bool:
        """Whether the interval holds the exact value."""
        return self.exact is not None and self.low <= self.exact <= self.high


@dataclass(frozen=True)
class Check:
    """A sample's moments and a test of its fit.

    Examples
    --------
    >>> dist = fastrv.Beta(1.5, 4.5)
    >>> found = fastrv.analysis.check(dist.sample(10_000, rng=1), dist)
    >>> found.test
    'Kolmogorov-Smirnov'
    """

    n: int
    mean: Moment
    variance: Moment
    test: str
    """The test of fit: "Kolmogorov-Smirnov", or "chi-square" where values can be tied."""
    statistic: float
    p_value: float


def check(sample: ArrayLike, dist: Any) -> Check:
    """Compare a sample with a distribution: its mean, its variance and its fit.

    Parameters
    ----------
    sample : array_like
        At least 2 finite numbers.
    dist : distribution
        One of fastrv's or SciPy's, with scalar parameters.

    Returns
    -------
    Check

    Raises
    ------
    ValueError
        If the sample is too small or not finite, or the parameters are not scalars.
    TypeError
        If `dist` is not a distribution.

    Examples
    --------
    >>> dist = fastrv.Beta(1.5, 4.5)
    >>> found = fastrv.analysis.check(dist.sample(10_000, rng=1), dist)
    >>> found.p_value > 0.001
    True
    """
    x = np.ravel(real("sample", sample))
    require(x.size >= 2, "sample", "at least 2 values", x.size)
    require(np.isfinite(x), "sample", "finite", x)
    if hasattr(dist, "icdf") or isinstance(dist, stats.gaussian_kde):
        dist = from_scipy(dist)
    law = dist._law() if isinstance(dist, Distribution) else dist
    if not all(hasattr(law, name) for name in ("cdf", "ppf", "mean", "var")):
        raise TypeError(f"dist must be a distribution with cdf, ppf, mean and var, got {dist!r}")
    if np.ndim(law.cdf(x[0])):
        raise ValueError("dist must have scalar parameters")
    x = np.sort(x)
    discrete = dist._discrete if isinstance(dist, Distribution) else hasattr(getattr(law, "dist", law), "pmf")
    if discrete or np.mean(x[1:] == x[:-1]) > 0.1:
        bins = QuantileBins(law, x.size)
        bins.add(x)
        test = "chi-square"
        statistic, p_value = bins.chi_square()
    else:
        test = "Kolmogorov-Smirnov"
        statistic, p_value = map(float, stats.ks_1samp(x, law.cdf))
    with np.errstate(over="ignore", invalid="ignore"):
        variance = x.var(ddof=1)
        # This is n times the variance of the sample variance. Unlike the chi-square interval, it holds for
        # any distribution with a fourth moment.
        spread = np.mean((x - x.mean()) ** 4) - variance**2 * (x.size - 3) / (x.size - 1)
    moments = _moment(x.mean(), variance, x.size, law.mean), _moment(variance, spread, x.size, law.var)
    return Check(x.size, *moments, test, statistic, p_value)


def _moment(estimate: float, spread: float, count: int, exact: Any) -> Moment:
    """Return the estimate with Student's 95% interval, for a standard error of sqrt(spread / count)."""
    reach = stats.t.isf(0.025, count - 1) * math.sqrt(max(spread, 0) / count)
    try:
        value = float(exact())
    except NotImplementedError:
        value = math.nan
    interval = float(estimate), float(estimate - reach), float(estimate + reach)
    return Moment(*interval, value if math.isfinite(value) else None)


def cuts(quantile: Any, shares: Any) -> Any:
    """Return ``quantile(shares)`` as edges for bins, and ignore any RuntimeWarning.

    An inaccurate quantile does no harm, since each bin's probability then comes from the cdf.
    """
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return quantile(shares)


class QuantileBins:
    """A histogram whose edges are quantiles of a distribution, for a chi-square test.

    The central bins are equally likely. Toward each end, the tail beyond an edge is a quarter of the one
    before.
    """

    def __init__(self, law: Any, size: int) -> None:
        count = int(np.clip(size // (2 * _LEAST_EXPECTED), 2, _MOST_BINS))
        tails = 0.25 ** np.arange(1, 16) / count
        tails = tails[tails * size >= _LEAST_EXPECTED]
        edges = np.unique(
            cuts(law.ppf, np.concatenate([[1e-300], tails, np.arange(1, count) / count, 1 - tails]))
        )
        # An edge just below the first one past the median gives an atom there a bin of its own.
        edges = np.unique([*edges, *np.nextafter(edges[law.cdf(edges) > 0.5][:1], -np.inf)])
        self._edges = edges[np.isfinite(edges)]
        self._shares = np.asarray(law.cdf(self._edges))
        self._below = np.zeros(self._edges.size, np.int64)
        self._size = 0

    def add(self, ordered: NDArray[Any]) -> None:
        """Count the values of a sorted array."""
        self._below += np.searchsorted(ordered, self._edges, "right")
        self._size += ordered.size

    def chi_square(self) -> tuple[float, float]:
        """Return the statistic and its p-value, after merging bins whose expected count is too small."""
        below = [0]
        expected = [0.0]
        least = min(_LEAST_EXPECTED / 2, self._size / 4)
        for seen, due in zip(self._below, self._shares * self._size, strict=True):
            if expected[-1] + least <= due <= self._size - least:
                below.append(seen)
                expected.append(due)
        counts = np.diff([*below, self._size])
        means = np.diff([*expected, self._size])
        if counts.size < 2:  # Nearly all the mass is on one value: test the count of the others.
            shares = np.diff([0, *self._shares, 1])
            seen_in = np.diff([0, *self._below, self._size])
            others = self._size - seen_in[shares.argmax()]
            chance = max(1 - shares.max(), 0)
            return float(others), float(stats.binom.sf(others - 1, self._size, chance))
        statistic = float(np.sum((counts - means) ** 2 / means))
        return statistic, float(stats.chi2.sf(statistic, counts.size - 1))
