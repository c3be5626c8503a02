"""A run from its first batch to its last: what it checks, when it stops, and what it saves."""

from collections.abc import Callable

from .checkpoint import Checkpoint
from .fit import may_stop
from .progress import Progress, next_refinement
from .repeats import Period, Repeats
from .simulation import Result, Simulation
from .workers import Workers


class Run:
    """Making one runs the first batch. After a restart, that also shows whether `f` is still the same."""

    def __init__(
        self, simulation: Simulation, workers: Workers, file: Checkpoint | None, saved: Progress | None
    ) -> None:
        self._simulation, self._settings = simulation, simulation.settings
        self._workers, self._file = workers, file
        self._period = simulation.shared and Period(simulation.shared)
        batch = saved.first_batch() if saved else self._settings.batch(0)
        first = workers.run_one(simulation._replace(takes_fingerprint=file is not None), batch)
        if self._period:
            self._period.check()
        if file and first.fingerprint:
            file.adopt(first.fingerprint)
        if file and saved:
            self._replay(file, saved, first)
        if saved and saved.batches:
            self.progress = saved._replace(blocks=first.blocks)
        else:
            if batch != self._settings.batch(0):
                first = workers.run_one(simulation, self._settings.batch(0))
            empty = Progress.before(simulation.entropy, first)
            self.progress = empty.after(first, self._settings)
            if file:
                file.note(empty)
                file.save(self.progress, must=not saved)
        self._repeats = Repeats(first, self._settings)

    def _replay(self, file: Checkpoint, saved: Progress, first: Result) -> None:
        """Refuse the file unless its first batch, and those with its most extreme outcomes, recur."""
        if not saved.has_first(first.summary):
            raise file.refusal("is from another simulation: f no longer gives the same first batch")
        for number in saved.extreme_batches() if saved.batches else ():
            again = self._workers.run_one(self._simulation, self._settings.batch(number))
            if not saved.has_batch(number, again.summary):
                raise file.refusal(f"is from another simulation: f no longer gives the same batch {number}")

    def finish(self, advance: Callable[[float], None]) -> Progress:
        """Run the other batches, and call `advance` with 1 for each."""
        settings, file, period, repeats = self._settings, self._file, self._period, self._repeats
        start, last = self.progress.batches, settings.batches
        is_done = may_stop(self.progress, settings)

        def consume(result: Result) -> bool:
            nonlocal is_done
            progress = self.progress.after(result, settings)
            if period:
                period.check()
            repeats.check(result)
            self.progress = progress
            advance(1)
            if file:
                file.save_if_due(progress)
            is_done = settings.has_target and may_stop(progress, settings)
            return is_done

        try:
            while (done := self.progress.batches) < last and not is_done:
                histograms = self.progress.histograms
                stop = min(next_refinement(done), last) if histograms else last
                simulation = self._simulation._replace(bins=[each.bins for each in histograms])
                self._workers.run(simulation, range(done, stop), consume)
        finally:
            if file and self.progress.batches > start:
                self._save_at_the_end(file)
        return self.progress

    def _save_at_the_end(self, file: Checkpoint) -> None:
        """Save, without those parts of the fingerprint that only a later batch has changed."""
        try:
            if file.fingerprint and self._workers.call_the_original:
                file.fingerprint = file.fingerprint.without_changes_in(self._workers.function.fingerprint())
        finally:
            file.save(self.progress)
