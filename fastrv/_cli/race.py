"""The measurements of `fastrv compare`."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special, stats

from .._families.continuous.normal import DEFAULT_TERMS, RATIONAL_BOTTOM, RATIONAL_TOP
from ..analysis._samples import QuantileBins, cuts

SIGMAS = 3, 4, 5
PLOTTED_SIGMAS = np.arange(0.25, 6.3, 0.25)
_BATCH = 10**6
"""The most values that a method draws in one round."""
_FEWEST_ROUNDS = 7
"""Even a small sample is drawn in this many rounds, so that the times have a median and quartiles."""


class Scorecard:
    """Accumulates the moments, the fit and the tail counts of values that arrive in batches."""

    def __init__(self, law: Any, size: int) -> None:
        self._bins = QuantileBins(law, size)
        self._centre = float(law.ppf(0.5))
        # For any distribution, "beyond k sigma" means tails as rare as the normal's there.
        rarity = special.ndtr(-PLOTTED_SIGMAS)
        self._low = cuts(law.ppf, rarity)
        self._high = cuts(law.isf, rarity)
        self.true_tails = law.cdf(np.nextafter(self._low, -np.inf)) + law.sf(self._high)
        self.tails = np.zeros(PLOTTED_SIGMAS.size, np.int64)
        self._power_sums = np.zeros(5)  # The sums of (x - centre)**k, for k from 0 to 4.

    def add(self, values: Any) -> None:
        ordered = np.sort(values.astype(np.float64, copy=False))
        self._bins.add(ordered)
        self.tails += (
            np.searchsorted(ordered, self._low) + values.size - np.searchsorted(ordered, self._high, "right")
        )
        x = ordered - self._centre
        square = x * x
        self._power_sums += x.size, x.sum(), square.sum(), (square * x).sum(), (square * square).sum()

    def summary(self) -> dict[str, Any]:
        count = self._power_sums[0]
        _, m1, m2, m3, m4 = self._power_sums / count
        variance = m2 - m1**2
        tails = {
            str(sigma): {"seen": int(self.tails[k]), "expected": float(self.true_tails[k] * count)}
            for sigma, k in zip(SIGMAS, np.searchsorted(PLOTTED_SIGMAS, SIGMAS), strict=True)
        }
        return {
            "mean": float(self._centre + m1),
            "variance": float(variance),
            "skewness": float((m3 - 3 * m1 * m2 + 2 * m1**3) / variance**1.5),
            "excess_kurtosis": float((m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2 - 3),
            "fit_p_value": self._bins.chi_square()[1],
            "tails": tails,
        }


@dataclass
class Entrant:
    """One method in the comparison, with its results."""

    name: str
    draw: Callable[[int], Any]
    uniforms: float
    """The mean number of uniforms that the method takes for a value."""
    size: int
    scorecard: Any = None
    times: list[float] = field(default_factory=list)
    """The nanoseconds per value in each round."""

    def summary(self) -> dict[str, Any]:
        lower_quartile, median, upper_quartile = map(float, np.percentile(self.times, [25, 50, 75]))
        speed = {"ns_per_value": median, "ns_spread": (upper_quartile - lower_quartile) / 2}
        return {
            "method": self.name,
            "n": self.size,
            **speed,
            "uniforms_per_value": self.uniforms,
            **self.scorecard.summary(),
        }


def seconds_per_value(draw: Callable[[int], Any]) -> float:
    """Estimate the time that `draw` takes for a value.

    Growing sizes are each drawn twice, and only the second call is timed. The first compiles what `draw`
    needs, down to its rare branches.
    """
    size = 1
    seconds = 0.0
    while size < _BATCH / 4 and seconds < 0.05:
        draw(size := size * 16)
        start = time.perf_counter()
        draw(size)
        seconds = time.perf_counter() - start
    return seconds / size


def race(entrants: Sequence[Entrant], law: Any, advance: Callable[[float], None]) -> None:
    """Time and score each entrant's draws.

    The entrants take turns in rounds, so that other load on the machine slows them all alike.
    """
    rounds = max(_FEWEST_ROUNDS, math.ceil(max(entrant.size for entrant in entrants) / _BATCH))
    for entrant in entrants:
        entrant.scorecard = Scorecard(law, entrant.size)
    for done in range(rounds):
        for entrant in entrants:
            if count := entrant.size * (done + 1) // rounds - entrant.size * done // rounds:
                np.empty(count).fill(0)  # The allocator now holds pages, as it does in a steady loop.
                start = time.perf_counter()
                values = entrant.draw(count)
                entrant.times.append((time.perf_counter() - start) * 1e9 / count)
                entrant.scorecard.add(values)
                del values
            advance(1 / rounds)


def exact_cdf(method: str) -> Callable[[Any], Any] | None:
    """Return the true cdf of an approximate method for the standard normal, or None for another method.

    For "rational", it holds only for x <= 0.
    """
    if method == "clt":
        # A sum of n uniforms has the Irwin-Hall distribution, with mean n / 2 and variance n / 12.
        scale = math.sqrt(12 / DEFAULT_TERMS)
        return stats.irwinhall(DEFAULT_TERMS, -DEFAULT_TERMS / 2 * scale, scale).cdf
    if method == "rational":
        # The method's x is a function of t = sqrt(-2 ln p). Tabulate it from the far tail up to p = 1/2,
        # and invert it by interpolation.
        t = np.linspace(9, math.sqrt(2 * math.log(2)), 20_000)
        x = np.polyval(RATIONAL_TOP, t) / np.polyval(RATIONAL_BOTTOM, t) - t
        return lambda at: np.exp(-0.5 * np.interp(at, x, t) ** 2)
    return None


def exact_errors(method: str) -> dict[str, Any] | None:
    """Return how far an approximate method's distribution is from the normal, or None for another method.

    Both approximations are symmetric, so only the left half is examined.
    """
    if (cdf := exact_cdf(method)) is None:
        return None
    x = np.linspace(-5, -0.001, 2000)
    return {
        "cdf_error": float(abs(cdf(x) - special.ndtr(x)).max()),
        "x_error": float(abs(special.ndtri(cdf(x)) - x).max()),
        "tail_ratios": {str(sigma): float(cdf(-sigma) / special.ndtr(-sigma)) for sigma in SIGMAS},
    }
