"""The part of a stream that one call owns, on either kind of engine."""

from __future__ import annotations  # Or those of the inner functions would be evaluated at every call.

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.annotations import INT64
from .._backend.pointers import address
from .._compiler.program import Program, column_at
from .._compiler.recipe import Feed, Recipe
from .._engines.sequential import Sequential
from . import threads
from .chunks import BUFFERED, in_chunks
from .fast_path.runner import ARGUMENTS, COUNT, Runner, runner_for
from .job import Argument, Job, Table, cells, kind_of
from .program_cache import prepared

LARGEST_CHUNK = 1 << 21
_EACH_THREAD = 250e-6
"""Fewer seconds of work than this do not repay waking a thread."""
_SEQUENTIAL_CHUNK = 1 << 13


def threads_for(program: Program, size: int, most: int | None) -> int:
    """The values do not depend on the threads, so their number may follow the last measured pace."""
    useful = min(int(size * program.pace / _EACH_THREAD), size // BUFFERED)
    return min(useful, most or threads.default_count()) if useful > 1 else 1


def run_timed(
    program: Program, key: tuple[int, int], position: int, inputs: list[Any], out: NDArray[Any]
) -> None:
    began = time.perf_counter()
    program.run(*key, position, out.size, *inputs, address(out))
    if out.size >= BUFFERED:
        program.pace = (time.perf_counter() - began) / out.size


class TiledReservation:
    """The default engine's positions from `start` on. Each fill says which of them it is for."""

    def __init__(self, key: tuple[int, int], start: int, thread_count: int | None) -> None:
        self._key, self._start, self._threads = key, start, thread_count

    def fill(self, job: Job, target: NDArray[Any], offset: int = 0) -> None:
        """Fill `target`, whose first element is number `offset` of the call."""
        recipe, arguments, dtype = job
        program, first = prepared(Feed.LANES, recipe, dtype, *map(kind_of, arguments)), self._start + offset

        def run(start: int, flat: Sequence[Argument], out: NDArray[Any]) -> None:
            run_timed(program, self._key, first + start, cells(flat), out)

        count = threads_for(program, target.size, self._threads)
        share = LARGEST_CHUNK if count == 1 else 1 << (target.size // (4 * count)).bit_length()
        if target.size:
            in_chunks(run, arguments, target, min(max(share, BUFFERED), LARGEST_CHUNK), count)

    def fill_rows(self, job: Job, rows: NDArray[Any], offset: int, stride: int) -> None:
        """Fill a contiguous matrix whose rows start `stride` elements apart. The job has no arrays."""
        recipe, arguments, dtype = job
        run, inputs = prepared(Feed.LANES, recipe, dtype, *map(kind_of, arguments)).run, cells(arguments)
        (count, length), first, where = rows.shape, self._start + offset, address(rows)
        for k in range(count):
            run(*self._key, first + k * stride, length, *inputs, where + k * length * dtype.itemsize)

    def origin(self, offset: int) -> tuple[int, int, int]:
        """A runner's key, salt and position, for element number `offset` of the call."""
        return *self._key, self._start + offset

    def scattered(self, recipe: Recipe, dtype: np.dtype[Any], *kinds: Any) -> Runner:
        """The runner for elements that are not neighbours. Their values are not those of `fill`."""
        return runner_for(Feed.COUNTERS, recipe, dtype, *kinds)


class SequentialReservation:
    """A sequential engine, whose lock the caller holds. Each fill goes on where the last one stopped."""

    def __init__(self, engine: Sequential) -> None:
        self._engine = engine

    def fill(self, job: Job, target: NDArray[Any], offset: Any = 0) -> None:
        recipe, arguments, dtype = job
        batcher = prepared(Feed.SEQUENCE, recipe, dtype, *map(kind_of, arguments))
        limit = LARGEST_CHUNK if batcher.bare else _SEQUENTIAL_CHUNK
        if target.size:
            in_chunks(lambda _, flat, out: batcher.fill(self._engine, flat, out), arguments, target, limit, 1)

    def origin(self, offset: int) -> tuple[int, int, int]:
        """There are no positions, which compiled code sees from a negative one."""
        return 0, 0, 2**63

    def scattered(self, recipe: Recipe, dtype: np.dtype[Any], *kinds: Any) -> Runner:
        """The arguments are ints, arrays and tables."""

        def fill(where: int) -> None:
            count, *given, out = column_at(where, ARGUMENTS + len(kinds) + 1, INT64).tolist()[COUNT:]
            arguments = tuple(
                x
                if kind is int
                else Table(column_at(x, 1, *kind))
                if type(kind) is tuple
                else column_at(x, count, kind)
                for x, kind in zip(given, kinds, strict=True)
            )
            self.fill(Job(recipe, arguments, dtype), column_at(out, count, dtype))

        return Runner(fill)


Reservation = TiledReservation | SequentialReservation
