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
_FEWEST_ROUNDS = 7


class Scorecard:
    """Moments, fit and tails of values that arrive in batches."""

    def __init__(self, law: Any, size: int) -> None:
        self._bins = QuantileBins(law, size)
        self._centre = float(law.ppf(0.5))
        # For any distribution, "beyond k sigma" means tails as rare as the normal's there.
        rarity = special.ndtr(-PLOTTED_SIGMAS)
        self._low = cuts(law.ppf, rarity)
        self._high = cuts(law.isf, rarity)
        self.true_tails = law.cdf(np.nextafter(self._low, -np.inf)) + law.sf(self._high)
        self.tails = np.zeros(PLOTTED_SIGMAS.size, np.int64)
        self._powers = np.zeros(5)

    def add(self, values: Any) -> None:
        ordered = np.sort(values.astype(np.float64, copy=False))
        self._bins.add(ordered)
        self.tails += (
            np.searchsorted(ordered, self._low) + values.size - np.searchsorted(ordered, self._high, "right")
        )
        x = ordered - self._centre
        square = x * x
        self._powers += x.size, x.sum(), square.sum(), (square * x).sum(), (square * square).sum()

    def summary(self) -> dict[str, Any]:
        count = self._powers[0]
        _, m1, m2, m3, m4 = self._powers / count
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
    name: str
    draw: Callable[[int], Any]
    uniforms: float
    size: int
    scorecard: Any = None
    times: list[float] = field(default_factory=list)

    def summary(self) -> dict[str, Any]:
        first, median, third = map(float, np.percentile(self.times, [25, 50, 75]))
        speed = {"ns_per_value": median, "ns_spread": (third - first) / 2}
        return {
            "method": self.name,
            "n": self.size,
            **speed,
            "uniforms_per_value": self.uniforms,
            **self.scorecard.summary(),
        }


def seconds_each(draw: Callable[[int], Any]) -> float:
    """Compile what `draw` needs, down to its rare branches, and estimate the time that a value takes."""
    size = 1
    seconds = 0.0
    while size < _BATCH / 4 and seconds < 0.05:
        draw(size := size * 16)
        start = time.perf_counter()
        draw(size)
        seconds = time.perf_counter() - start
    return seconds / size


def race(runners: Sequence[Entrant], law: Any, advance: Callable[[float], None]) -> None:
    """Draw each runner's values in rounds, turn by turn, so that a busy moment slows all alike."""
    rounds = max(_FEWEST_ROUNDS, math.ceil(max(runner.size for runner in runners) / _BATCH))
    for runner in runners:
        runner.scorecard = Scorecard(law, runner.size)
    for done in range(rounds):
        for runner in runners:
            if count := runner.size * (done + 1) // rounds - runner.size * done // rounds:
                np.empty(count).fill(0)  # The allocator now holds pages, as it does in a steady loop.
                start = time.perf_counter()
                values = runner.draw(count)
                runner.times.append((time.perf_counter() - start) * 1e9 / count)
                runner.scorecard.add(values)
                del values
            advance(1 / rounds)


def exact_cdf(method: str) -> Callable[[Any], Any] | None:
    """The distribution that an approximate method for the standard normal really has."""
    if method == "clt":
        scale = math.sqrt(12 / DEFAULT_TERMS)
        return stats.irwinhall(DEFAULT_TERMS, -DEFAULT_TERMS / 2 * scale, scale).cdf
    if method == "rational":
        t = np.linspace(9, math.sqrt(2 * math.log(2)), 20_000)
        x = np.polyval(RATIONAL_TOP, t) / np.polyval(RATIONAL_BOTTOM, t) - t
        return lambda at: np.exp(-0.5 * np.interp(at, x, t) ** 2)
    return None


def exact_errors(method: str) -> dict[str, Any] | None:
    """Both approximations are symmetric, so the left half tells all."""
    if (cdf := exact_cdf(method)) is None:
        return None
    x = np.linspace(-5, -0.001, 2000)
    return {
        "cdf_error": float(abs(cdf(x) - special.ndtr(x)).max()),
        "x_error": float(abs(special.ndtri(cdf(x)) - x).max()),
        "tail_ratios": {str(sigma): float(cdf(-sigma) / special.ndtr(-sigma)) for sigma in SIGMAS},
    }
