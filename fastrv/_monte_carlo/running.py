"""A run from its first batch to its last: when it stops, what it saves, and what it warns of."""

import contextlib
import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._runtime.checks import warn
from .checkpoint import Checkpoint
from .estimate import ENOUGH, HANDFUL, Fit, fit_of, is_far_from_precise, is_precise, support_of
from .progress import Progress, next_refinement
from .scheduling import Workers
from .settings import Settings
from .summaries import Simulation, Summary


def begin(
    simulation: Simulation, saved: Progress | None, file: Checkpoint | None, workers: Workers
) -> Progress:
    """Run the first batch. After a restart, that and a few others show whether `f` is still the same."""
    settings = simulation.settings
    batch = saved.first_batch() if saved else settings.batch(0)
    first = workers.call(functools.partial(simulation.run, batch))
    if saved and file:
        if not saved.has_first(first[0]):
            raise file.refusal("is from another simulation: f no longer gives the same first batch")
        if saved.batches:
            for number in saved.weightiest(functools.reduce(Summary.joined, saved.totals).moments):
                again, _ = workers.call(functools.partial(simulation.run, settings.batch(number)))
                if not saved.has_batch(number, again):
                    raise file.refusal(
                        f"is from another simulation: f no longer gives the same batch {number}"
                    )
            return saved
        if batch != settings.batch(0):
            first = workers.call(functools.partial(simulation.run, settings.batch(0)))
    empty = Progress.before(simulation.entropy, first)
    state = empty.after(first, settings)
    if file:
        file.note(empty)
        file.save(state, must=not saved)
    return state


def finish(
    simulation: Simulation,
    state: Progress,
    file: Checkpoint | None,
    workers: Workers,
    advance: Callable[[float], None],
) -> Progress:
    settings, start = simulation.settings, state.batches
    last, is_done = settings.batches, _has_met_its_target(state, settings)
    try:
        while state.batches < last and not is_done:
            stop = min(next_refinement(state.batches), last) if state.histograms else last
            own = simulation._replace(bins=[each.bins for each in state.histograms])
            with contextlib.closing(workers.results(own, range(state.batches, stop))) as results:
                for result in results:
                    state = state.after(result, settings)
                    advance(1)
                    if file:
                        file.save_if_due(state)
                    if is_done := _has_met_its_target(state, settings):
                        break
    finally:
        if file and state.batches > start:
            file.save(state)
    return state


def _has_met_its_target(state: Progress, settings: Settings) -> bool:
    if not settings.may_stop_after(state.batches):
        return False
    if settings.series == 1 and is_far_from_precise(state.totals[0], settings):
        return False
    fit = fit_of(state.totals, settings)
    return is_precise(fit, settings) and not _doubts(fit, ENOUGH).any()


def _doubts(fit: Fit, fewest: float) -> NDArray[np.bool_]:
    """A constant other than 0 or 1 is no rare event that has yet to come, if another component varies."""
    least, greatest = fit.total.singles.least, fit.total.singles.greatest
    is_fixed = (least == greatest) & (least != 0) & (least != 1)
    return (support_of(fit) < fewest) & ~(is_fixed & ~is_fixed.all())


def warn_of_doubts(fit: Fit, settings: Settings) -> None:
    for k in np.flatnonzero(fit.unused):
        warn(f"control {k} is not used, since its mean is far from control_means[{k}]", RuntimeWarning)
    fewest = ENOUGH if settings.has_target and is_precise(fit, settings) else HANDFUL
    if (doubts := _doubts(fit, min(fewest, fit.total.moments.n / 100))).any():
        count = round(float(support_of(fit)[doubts].min()))
        cause = (
            f"rests on only about {count} of the outcomes"
            if count
            else "is 0 because all the outcomes are equal"
        )
        warn(f"the standard error {cause}, so it may be far too small: use a larger n", RuntimeWarning)
