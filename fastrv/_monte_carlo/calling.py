"""Calls the user's function for one batch, with the generator and the points that the batch is to have."""

import contextvars
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._engines.tiled import Tiled
from .._generator import Generator
from .axes import Axes, NoAxisError, Trial, other_counts
from .coupling import Alteration
from .held_warnings import holding_warnings
from .settings import Batch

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


@functools.lru_cache(64)
def _scrambling(entropy: tuple[int, ...], series: int) -> tuple[int, int]:
    key, salt = np.random.SeedSequence(entropy, spawn_key=[series]).generate_state(2, np.uint64).tolist()
    return key, salt


class Returned(NamedTuple):
    value: Any
    drawn: int | None
    """The values that the function has drawn from its ordinary generator, or None if that is not known."""
    dimensions: int = 0
    """The dimensions that it has taken of each Sobol or antithetic point."""


class Streams(NamedTuple):
    """Where the batches of a run get their random numbers."""

    points: str
    entropy: list[int]
    shared: Generator | None = None
    """A generator that all the batches read in order, if they cannot have streams of their own."""
    threads: int | None = 1
    """The `threads=` of each batch's generator."""

    def call(self, function: Function, batch: Batch) -> Returned:
        if self.shared is not None:
            return Returned(function(self.shared, batch.size), None)
        if self.points == "random":
            rng = self._pseudo(batch)
            return Returned(function(rng, batch.size), _drawn_from(rng))
        returned = self._on_points(function, batch, axes := Axes(function.trials.get(batch.size, {})))
        may_be_mistaken = returned.dimensions >= batch.size > 2 and batch.size not in function.trials
        if axes.guessed is None and not may_be_mistaken:
            return returned
        with holding_warnings():  # They are dropped, since the first call has given them.
            return self._after_a_trial(function, batch, axes)

    def call_altered(self, function: Function, batch: Batch, alter: Alteration) -> Any:
        """Return what the function returns for a batch that has run already, on altered points."""
        with holding_warnings():
            return self._on_points(function, batch, Axes(function.trials.get(batch.size, {})), alter).value

    def _pseudo(self, batch: Batch) -> Generator:
        """Each batch has a stream of its own, named by the number of its first outcome."""
        name: tuple[int, ...] = divmod(batch.start, 2**32)
        if self.points == "sobol":
            name = (*name, batch.series)
        return Generator(Tiled._spawned(self.entropy, name), threads=self.threads)

    def _after_a_trial(self, function: Function, batch: Batch, axes: Axes) -> Returned:
        """Find the axes that follow the count, by a call with another count. Then run the batch again."""
        failure = None
        for count in other_counts(batch.size):
            trial: Trial = {}
            try:
                self._on_points(function, batch._replace(size=count), Axes(trial, is_trial=True))
            except NoAxisError as error:
                error.add_note(f"f was called with a count of {count}, to see which axes follow the count.")
                raise
            except Exception as error:  # The draws before the failure have been noted all the same.
                failure = error
            known = function.trials[batch.size] = trial | function.trials.get(batch.size, {})
            returned = self._on_points(function, batch, axes := Axes(known))
            if axes.guessed is None:
                return returned
        raise ValueError(
            f"cannot tell along which axis of a draw of shape {axes.guessed} the {batch.size} outcomes run. "
            "Exactly one of its axes must change when f gets another count"
        ) from failure

    def _on_points(
        self, function: Function, batch: Batch, axes: Axes, alter: Alteration | None = None
    ) -> Returned:
        from .point_generator import PointGenerator
        from .points import AlteredPoints, AntitheticPoints, SobolPoints

        pseudo = self._pseudo(batch)
        points: SobolPoints | AntitheticPoints = AntitheticPoints(pseudo)
        if self.points == "sobol":
            points = SobolPoints(pseudo, batch.start, _scrambling(tuple(self.entropy), batch.series))
        rng = PointGenerator(pseudo, batch.size, AlteredPoints(points, alter) if alter else points, axes)
        value = function(rng, batch.size)
        if drawn := _drawn_from(pseudo):
            # Inverting a word takes a position too, and so does making the word of an antithetic pair.
            words = points.dimension * batch.size
            drawn -= words + words // 2 * (self.points == "antithetic")
        return Returned(value, drawn, points.dimension)


def _drawn_from(rng: Generator) -> int | None:
    """Return a batch's position in its stream, or None if it has asked for the seed, a child or a copy."""
    engine: Any = rng._engine
    return engine._state.position if type(engine._sequence) is tuple else None
