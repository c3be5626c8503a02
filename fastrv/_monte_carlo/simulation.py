"""Runs one batch: makes its generator, calls the user's function, and reduces the outcomes to a result."""

import contextvars
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._engines.tiled import Tiled
from .._generator import Generator
from .axes import Axes, Trial, other_counts
from .columns import Columns
from .dependence import BlockMeans
from .held_warnings import holding_warnings
from .histogram import NO_BINS, SHRINK, Bins, Counts
from .moments import Moments
from .scaling import measured
from .settings import Batch, Settings
from .summaries import Summary

if TYPE_CHECKING:
    from .fingerprint import Fingerprint

Outcomes = Callable[[Generator, int], Any]


class Function:
    """The user's function, with the context variables that it is to see on whichever thread calls it."""

    def __init__(self, f: Outcomes, context: contextvars.Context) -> None:
        self.f = f
        self._context = context
        self.trials: dict[int, Trial] = {}
        """For each count, what calls with another count have shown about the axes of the draws."""

    def __call__(self, rng: Generator, count: int) -> Any:
        return self._context.copy().run(self.f, rng, count)

    def in_context(self, call: Callable[..., Any], *arguments: Any) -> Any:
        return self._context.copy().run(call, *arguments)

    def fingerprint(self) -> "Fingerprint":
        from .fingerprint import Fingerprint

        return self.in_context(np.errstate(all="ignore")(Fingerprint.of), self.f)


class Result(NamedTuple):
    """What a batch gives."""

    summary: Summary
    counts: tuple[Counts, ...]
    """With quantiles, the counts for each component."""
    used_generator: bool
    """False if `f` has certainly drawn nothing from the generator that it got."""
    blocks: BlockMeans | None = None
    """Only the first batch has this and the following."""
    start: Moments | None = None
    """If the run has just one more batch, which is shorter: the moments of as many outcomes of this one."""
    fingerprint: "Fingerprint | None" = None


@functools.lru_cache(64)
def _scrambling(entropy: tuple[int, ...], series: int) -> tuple[int, int]:
    key, salt = np.random.SeedSequence(entropy, spawn_key=[series]).generate_state(2, np.uint64).tolist()
    return key, salt


class Simulation(NamedTuple):
    """All that a worker needs beside the function."""

    settings: Settings
    entropy: list[int]
    shared: Generator | None = None
    """A generator that all the batches read in order, if they cannot have streams of their own."""
    threads: int | None = 1
    """The `threads=` of each batch's generator."""
    bins: Sequence[Bins] = ()
    """The bins of each component's histogram, once there are any."""
    takes_fingerprint: bool = False

    def run(self, function: Function, batch: Batch) -> Result:
        before = function.fingerprint() if self.takes_fingerprint else None
        try:
            result = self._reduced(batch, *self._called(function, batch))
        except MemoryError as error:
            raise MemoryError(
                f"a batch of {batch.size} outcomes needs more memory than there is: pass a smaller batch_size"
                + f" ({error})" * bool(str(error))
            ) from error
        return (
            result._replace(fingerprint=before.without_changes_in(function.fingerprint()))
            if before
            else result
        )

    def _pseudo(self, batch: Batch) -> Generator:
        """Each batch has a stream of its own, named by the number of its first outcome."""
        name: tuple[int, ...] = divmod(batch.start, 2**32)
        if self.settings.points == "sobol":
            name = (*name, batch.series)
        return Generator(Tiled._spawned(self.entropy, name), threads=self.threads)

    def _called(self, function: Function, batch: Batch) -> tuple[Any, bool]:
        """Return what the function returns for a batch, and whether it may have used its generator."""
        if self.shared is not None:
            return function(self.shared, batch.size), True
        if self.settings.points == "random":
            rng = self._pseudo(batch)
            return function(rng, batch.size), _is_used(rng)
        returned = self._on_points(function, batch, axes := Axes(function.trials.get(batch.size, {})))
        if axes.guessed is None:
            return returned
        failure = None
        for count in other_counts(batch.size):
            trial: Trial = {}
            try:
                with holding_warnings():  # They are dropped, since this call is no part of the run.
                    self._on_points(function, batch._replace(size=count), Axes(trial, is_trial=True))
            except Exception as error:
                failure = error
                continue
            known = function.trials[batch.size] = trial | function.trials.get(batch.size, {})
            with holding_warnings():  # The first call has given them.
                returned = self._on_points(function, batch, axes := Axes(known))
            if axes.guessed is None:
                return returned
        raise ValueError(
            f"cannot tell along which axis of a draw of shape {axes.guessed} the {batch.size} outcomes run, "
            "since f does not make that draw when it gets another count. Pass another n or batch_size"
        ) from failure

    def _on_points(self, function: Function, batch: Batch, axes: Axes) -> tuple[Any, bool]:
        from .point_generator import PointGenerator
        from .points import AntitheticPoints, Points, SobolPoints

        pseudo = self._pseudo(batch)
        points: Points = AntitheticPoints(pseudo)
        if self.settings.points == "sobol":
            points = SobolPoints(pseudo, batch.start, _scrambling(tuple(self.entropy), batch.series))
        returned = function(PointGenerator(pseudo, batch.size, points, axes), batch.size)
        return returned, points.dimension > 0 or _is_used(pseudo)

    def _reduced(self, batch: Batch, returned: Any, used_generator: bool) -> Result:
        settings = self.settings
        outcomes, controls = _columns_in(returned, batch.size, settings.control_means)
        paired = settings.points == "antithetic"
        summary, scaled = Summary.of(outcomes, controls, paired)
        counts = self._counts(outcomes, summary) if settings.quantiles else ()
        if batch.start or batch.series:
            return Result(summary, counts, used_generator)
        start = None
        if settings.batches == 2 and (size := settings.batch(1).size) < batch.size:
            start = measured(Columns.of("outcomes", outcomes.matrix[:size], size), paired)[2]
        return Result(summary, counts, used_generator, BlockMeans.of(summary, scaled), start)

    def _counts(self, outcomes: Columns, summary: Summary) -> tuple[Counts, ...]:
        bins = self.bins or [NO_BINS] * summary.width
        shrinks = (
            [1.0] * summary.width if summary.scaling is None else np.where(summary.scaling > 512, SHRINK, 1)
        )
        return tuple(Counts.of(outcomes, k, *each) for k, each in enumerate(zip(bins, shrinks, strict=False)))


def _is_used(rng: Generator) -> bool:
    """Return whether a batch's new generator has been drawn from, or was asked for its seed or a copy."""
    engine: Any = rng._engine
    return engine.position > 0 or type(engine._sequence) is not tuple


def _columns_in(returned: Any, count: int, means: Sequence[float] | None) -> tuple[Columns, Columns | None]:
    """Check what the function has returned, and split it into outcomes and controls."""
    if means is None:
        return Columns.of("outcomes", returned, count), None
    if not (isinstance(returned, tuple) and len(returned) == 2):
        raise TypeError(
            f"with control_means, f must return (outcomes, controls), got {type(returned).__name__}"
        )
    controls = Columns.of("controls", returned[1], count)
    if (width := controls.matrix.shape[1]) != len(means):
        raise ValueError(f"f must return a control for each of the {len(means)} control_means, got {width}")
    return Columns.of("outcomes", returned[0], count), controls
