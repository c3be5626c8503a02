"""A test of fit that looks into both tails.

Every check has the same chance of a false alarm, so the few thousand of them together have about
1 in 300. Seeds come from the names of the cases, and never change.
"""

import numpy as np
from scipy import stats

FALSE_ALARM = 1e-6
_LEAST_EXPECTED = 20


def edges_for(law, sample):
    """Cuts with equal mass between them in the body, and ever less toward each end."""
    tails = np.geomspace(_LEAST_EXPECTED / sample.size, 1 / 100, 8)
    with np.errstate(all="ignore"):
        edges = np.unique(np.concatenate([law.ppf(tails), law.ppf(np.arange(1, 50) / 50), law.isf(tails)]))
        if sample.dtype.kind != "f":
            return edges
        # Leave out a cut where rounding to the dtype moves enough mass across it to be seen.
        edges = edges.astype(sample.dtype)
        edges = np.unique(edges[np.isfinite(edges)]).astype(np.float64)
        blur = 2 * np.spacing(abs(edges).astype(sample.dtype)).astype(np.float64)
        below = law.cdf(edges)
        noise = np.sqrt(np.minimum(np.minimum(below, 1 - below), 0.02) / sample.size)
        return edges[law.cdf(edges + blur) - law.cdf(edges - blur) < 0.2 * noise]


def p_value(sample, law):
    """The least of a chi-square test and exact tests at each cut, adjusted for their number."""
    sample = np.sort(sample, axis=None)
    if np.isnan(sample[-1]):
        return 0.0
    edges = edges_for(law, sample)
    assert edges.size, "the reference leaves nothing to test"
    seen = np.searchsorted(sample, edges.astype(sample.dtype), "right")
    below = np.clip(law.cdf(edges), 0, 1)
    exact = 2 * np.minimum(
        stats.binom.cdf(seen, sample.size, below), stats.binom.sf(seen - 1, sample.size, below)
    )
    counts, expected = np.diff([0, *seen, sample.size]), np.diff([0, *below, 1]) * sample.size
    large = expected >= _LEAST_EXPECTED / 2
    statistic = np.sum((counts - expected)[large] ** 2 / expected[large])
    return min(1.0, 2 * exact.min() * edges.size, 2 * stats.chi2.sf(statistic, large.sum()))


def assert_fits(sample, law):
    assert p_value(sample, law) > FALSE_ALARM


def assert_mean(sample, mean, variance=None):
    """Within five standard errors, which has the same chance of a false alarm."""
    sample = np.asarray(sample, np.float64)
    error = np.sqrt((sample.var() if variance is None else variance) / sample.size)
    assert abs(sample.mean() - mean) <= 5 * error
