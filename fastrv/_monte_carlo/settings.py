"""The options that decide a run's result, checked, and how they cut it into batches."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._engines.base import integer
from .._runtime.checks import Range, above_zero, finite

POINTS = "random", "sobol", "antithetic"
SCRAMBLINGS = 16
"""The number of independent scramblings of Sobol points. The spread of their means gives the error."""
_BATCH_SIZES = {"random": 32768, "antithetic": 32768, "sobol": 4096}
QUICK_BATCH_SIZE = 2**17
"""The batch size for a model without a loop. With fewer outcomes, threads would mostly wait for the GIL."""
_level = Range("between 0 and 1", 0, 1, "()")


class Batch(NamedTuple):
    """The outcomes that one call of `f` makes."""

    series: int
    """The index of the scrambling, for Sobol points. Other points have only series 0."""
    start: int
    """The index of the batch's first outcome in its series."""
    size: int


@dataclass(frozen=True)
class Settings:
    """The checked options of a run. The field names are keys in checkpoint files."""

    n: int
    batch_size: int
    points: str
    target_stderr: float | None
    target_relative: float | None
    control_means: tuple[float, ...] | None
    quantiles: tuple[float, ...] | None

    @functools.cached_property
    def series(self) -> int:
        return SCRAMBLINGS if self.points == "sobol" else 1

    @functools.cached_property
    def has_target(self) -> bool:
        return self.target_stderr is not None or self.target_relative is not None

    @functools.cached_property
    def batches(self) -> int:
        return self.series * -(-self.n // self.series // self.batch_size)

    @functools.cached_property
    def full_batches(self) -> int:
        """The number of batches of the full `batch_size`, which a run with a larger `n` has too."""
        return self.series * (self.n // self.series // self.batch_size)

    def batch(self, number: int) -> Batch:
        """Return the batch with this number. Consecutive batches take the series in turn."""
        block, series = divmod(number, self.series)
        start = block * self.batch_size
        return Batch(series, start, min(self.batch_size, self.n // self.series - start))

    def may_stop_after(self, batches: int) -> bool:
        """Return whether a run that has reached its target may stop after this number of batches.

        Sobol points are most even when each scrambling has the same number of them, and that is a power of 2.
        """
        rounds, rest = divmod(batches, self.series)
        return self.has_target and (self.series == 1 or (rest == 0 and rounds.bit_count() == 1))


def _number(allowed: Range, name: str, value: Any) -> float:
    if not isinstance(number := allowed(name, value), float):
        raise ValueError(f"{name} must be one number, got shape {number.shape}")
    return number


def _row(allowed: Range, name: str, value: Any) -> tuple[float, ...] | None:
    if value is None:
        return None
    if (numbers := np.atleast_1d(allowed(name, value))).ndim > 1 or not numbers.size:
        raise ValueError(f"{name} must be a number or a sequence of them, got shape {numbers.shape}")
    return tuple(numbers.tolist())


def checked_confidence(confidence: Any) -> float:
    return _number(_level, "confidence", confidence)


def checked(
    n: Any, batch_size: Any, points: Any, targets: dict[str, Any], control_means: Any, quantiles: Any
) -> Settings:
    """Check the options of `monte_carlo`, and round `n` and `batch_size` as the kind of points requires."""
    if not isinstance(points, str) or points not in POINTS:
        raise ValueError(f"points must be one of {', '.join(map(repr, POINTS))}, got {points!r}")
    group = {"random": 1, "antithetic": 2, "sobol": SCRAMBLINGS}[points]
    most = integer("n", int(n) if isinstance(n, float) and n.is_integer() else n, 2 * group, 2**62)
    size = _BATCH_SIZES[points] if batch_size is None else integer("batch_size", batch_size, 1)
    size = 1 << size.bit_length() - 1 if points == "sobol" else size + size % group
    stderr, relative = (None if x is None else _number(above_zero, name, x) for name, x in targets.items())
    means = _row(finite, "control_means", control_means)
    levels = _row(_level, "quantiles", quantiles)
    if means and levels:
        raise ValueError("control_means and quantiles cannot be combined: controls correct only a mean")
    if means and points == "sobol" and len(means) > SCRAMBLINGS // 2:
        raise ValueError(
            f"control_means with points='sobol' must be at most {SCRAMBLINGS // 2}, got {len(means)}"
        )
    return Settings(most - most % group, size, points, stderr, relative, means, levels)
