"""Runs one batch, and reduces its outcomes to a result."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._backend.extension.wrappers import keeping_subnormals
from .calling import Function, Returned, Streams
from .columns import Columns
from .coupling import Alteration, is_coupled, neighbours_are_alike
from .dependence import BlockMeans
from .histogram import NO_BINS, SHRINK, Bins, Counts
from .moments import Array, Moments
from .settings import Batch, Settings
from .summaries import Summary

if TYPE_CHECKING:
    from .fingerprint import Fingerprint


class Result(NamedTuple):
    """What a worker returns for one batch, in place of the outcomes themselves."""

    summary: Summary
    counts: tuple[Counts, ...]
    """With quantiles, the counts for each component."""
    used_generator: bool
    """False if `f` has certainly drawn nothing from the generator that it got."""
    blocks: BlockMeans | None = None
    """The means of blocks of outcomes. This field and those below it are set only for the first batch."""
    start: Moments | None = None
    """The moments of this batch's first m outcomes, if the run's only other batch has a smaller size m.

    `Repeats` compares that short batch with them.
    """
    may_share_a_draw: bool = False
    """False if `f` is known to have drawn a fixed number of values for each outcome, and nothing else."""
    fingerprint: "Fingerprint | None" = None


class Simulation(NamedTuple):
    """Everything that a worker needs to run a batch, except the user's function."""

    settings: Settings
    streams: Streams
    bins: Sequence[Bins] = ()
    """The bins of each component's histogram, once there are any."""
    takes_fingerprint: bool = False

    @keeping_subnormals
    def run(self, function: Function, batch: Batch) -> Result:
        try:
            if not (batch.start or batch.series):
                return self._run_first(function, batch)
            return self._reduced(batch, self.streams.call(function, batch))[0]
        except MemoryError as error:
            raise MemoryError(
                f"a batch of {batch.size} outcomes needs more memory than there is: pass a smaller batch_size"
                + f" ({error})" * bool(str(error))
            ) from error

    def _reduced(self, batch: Batch, returned: Returned) -> tuple[Result, list[Columns]]:
        """Return a batch's result, and its outcomes and controls in the units of its summary."""
        settings = self.settings
        outcomes, controls = _columns_in(returned.value, batch.size, settings.control_means)
        summary, scaled = Summary.of(outcomes, controls, settings.points == "antithetic")
        counts = self._counts(outcomes, summary) if settings.quantiles else ()
        return Result(summary, counts, returned.drawn != 0 or returned.dimensions > 0), scaled

    def _run_first(self, function: Function, batch: Batch) -> Result:
        """Run the first batch, with the checks that are made only once.

        This also sets the result's optional fields, and refuses a model that couples its outcomes on points.
        """
        settings = self.settings
        paired = self.settings.points == "antithetic"
        before = function.fingerprint() if self.takes_fingerprint else None
        returned = self.streams.call(function, batch)
        result, scaled = self._reduced(batch, returned)
        result = result._replace(
            blocks=BlockMeans.of(result.summary, scaled),
            may_share_a_draw=returned.drawn is None or returned.drawn % batch.size > 0,
            fingerprint=before and before.without_changes_in(function.fingerprint()),
        )
        if settings.batches == 2 and (size := settings.batch(1).size) < batch.size:
            result = result._replace(
                start=Moments.of(Columns.of("outcomes", scaled[0].matrix[:size], size), paired)[1]
            )

        def outcomes_for(alter: Alteration) -> Array:
            value = self.streams.call_altered(function, batch, alter)
            return _columns_in(value, batch.size, settings.control_means)[0].matrix.astype(np.float64)

        # Only a model that draws nothing but points is judged. Which pseudo-random draws an outcome gets may
        # depend on the other outcomes, and that would look like coupling although it does no harm.
        only_points = returned.dimensions and returned.drawn == 0
        if only_points and neighbours_are_alike(scaled[0].matrix, paired) and is_coupled(outcomes_for):
            raise ValueError(
                f"with points={settings.points!r}, each outcome must be computed from its own point. Those "
                "of f depend on each other, as the delays in a queue do, so the result would be biased: "
                "use points='random'"
            )
        return result

    def _counts(self, outcomes: Columns, summary: Summary) -> tuple[Counts, ...]:
        """Count each component's outcomes in the bins of its histogram."""
        bins = self.bins or [NO_BINS] * summary.width
        # Exponents are multiples of 512, so one above 512 marks outcomes of at least 2**768.
        shrinks = (
            [1.0] * summary.width if summary.scaling is None else np.where(summary.scaling > 512, SHRINK, 1)
        )
        return tuple(Counts.of(outcomes, k, *each) for k, each in enumerate(zip(bins, shrinks, strict=False)))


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
