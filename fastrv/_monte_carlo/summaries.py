"""Runs one batch, and reduces it to a summary. Summaries are joined in order, whoever made them."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._engines.tiled import Tiled
from .._generator import Generator
from .columns import Columns
from .histogram import NO_BINS, Bins, Counts
from .moments import Moments
from .regression import Regression
from .settings import Batch, Settings

Outcomes = Callable[[Generator, int], Any]


class Summary(NamedTuple):
    shape: tuple[int, ...]
    """The shape of one outcome."""
    singles: Moments
    """The moments of the outcomes themselves."""
    moments: Moments
    """`singles` again, or with antithetic points the moments of the pairs' means."""
    regression: Regression | None

    @property
    def errors(self) -> Moments:
        """The moments of what makes the error of the mean."""
        return self.moments if self.regression is None else self.regression.residuals

    def joined(self, other: "Summary") -> "Summary":
        require_shape(self.shape, other.shape)
        regression, moments = self.regression, self.moments.joined(other.moments)
        if regression is not None and other.regression is not None:
            regression = regression.joined(other.regression, self.moments.gap_to(other.moments))
        singles = moments if self.singles.n == self.moments.n else self.singles.joined(other.singles)
        return Summary(self.shape, singles, moments, regression)


Result = tuple[Summary, tuple[Counts, ...]]
"""What a batch gives: its summary, and with quantiles the counts for each component."""


def require_shape(first: tuple[int, ...], later: tuple[int, ...]) -> None:
    if first != later:
        raise ValueError(f"f must return outcomes of one shape, got {first} and {later}")


@functools.lru_cache(64)
def _scrambling(entropy: tuple[int, ...], series: int) -> tuple[int, int]:
    key, salt = np.random.SeedSequence(entropy, spawn_key=[series]).generate_state(2, np.uint64).tolist()
    return key, salt


class Simulation(NamedTuple):
    """All that a worker needs."""

    f: Outcomes
    settings: Settings
    entropy: list[int]
    shared: Generator | None = None
    """A generator that all the batches read in order, if they cannot have streams of their own."""
    bins: Sequence[Bins] = ()
    """The bins of each component's histogram, once there are any."""

    def run(self, batch: Batch) -> Result:
        result, means = self.f(self._generator(batch), batch.size), self.settings.control_means
        if means is not None:
            if not (isinstance(result, tuple) and len(result) == 2):
                raise TypeError(
                    f"with control_means, f must return (outcomes, controls), got {type(result).__name__}"
                )
            result, controls = result[0], Columns.of("controls", result[1], batch.size)
            if (count := controls.matrix.shape[1]) != len(means):
                raise ValueError(
                    f"f must return a control for each of the {len(means)} control_means, got {count}"
                )
        outcomes = Columns.of("outcomes", result, batch.size)
        singles, moments = Moments.of(outcomes, self.settings.points == "antithetic")
        regression = None if means is None else Regression.of(outcomes, moments, controls)
        summary = Summary(outcomes.shape, singles, moments, regression)
        if not self.settings.quantiles:
            return summary, ()
        bins = zip(range(len(moments.table)), self.bins or [NO_BINS] * len(moments.table), strict=False)
        return summary, tuple(Counts.of(outcomes, *each) for each in bins)

    def _generator(self, batch: Batch) -> Generator:
        """Each batch has a stream of its own, named by the number of its first outcome."""
        if self.shared is not None:
            return self.shared
        (series, start, count), points = batch, self.settings.points
        name = (*divmod(start, 2**32), series) if points == "sobol" else divmod(start, 2**32)
        pseudo = Generator(Tiled._spawned(self.entropy, name), threads=1)
        if points == "random":
            return pseudo
        from .point_generator import PointGenerator, antithetic_points, sobol_points

        if points == "antithetic":
            return PointGenerator(pseudo, count, antithetic_points(pseudo), points)
        key = _scrambling(tuple(self.entropy), series)
        return PointGenerator(pseudo, count, sobol_points(pseudo, start, key), points)
