"""The part of a stream that one call owns, on either kind of engine."""

from __future__ import annotations  # Otherwise each call evaluates its inner functions' annotations.

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.language.pointers import address
from .._backend.process.interrupts import HeldSignals
from .._compiler.program import Program
from .._compiler.recipe import DrawMode
from .._engines.sequential import Sequential
from .chunks import BUFFERED, in_chunks
from .cores import thread_count
from .job import Argument, Job, cells, kind_of
from .program_cache import is_thread_safe, prepared, thread_share

LARGEST_CHUNK = 1 << 21
_EACH_THREAD = 250e-6
"""Fewer seconds of work than this do not repay waking a thread."""
_GUESSED_SHARE = 250_000


def threads_for(share: NDArray[np.int64], size: int, most: int | None) -> int:
    """The values do not depend on the threads, so their number may follow a `thread_share`."""
    useful = size // (share.item() or _GUESSED_SHARE)
    return min(useful, thread_count(most)) if useful > 1 else 1


def run_timed(program: Program, share: NDArray[np.int64], count: int, *inputs: Any) -> None:
    began = time.perf_counter()
    program.run(*inputs)
    if count >= BUFFERED:
        share[0] = max(count * _EACH_THREAD / max(time.perf_counter() - began, 1e-6), BUFFERED)


class TiledReservation:
    """The default engine's positions from `start` on. Each fill says which of them it is for."""

    scattered = DrawMode.COUNTERS
    """The feed for elements that are not neighbours. Their values are not those of `fill`."""

    def __init__(self, key: tuple[int, int], start: int, threads: int | None) -> None:
        self._key = key
        self._start = start
        self._threads = threads

    def fill(self, job: Job, target: NDArray[Any], offset: int = 0) -> None:
        """Fill `target`, whose first element is number `offset` of the call."""
        recipe, arguments, dtype = job
        form = (recipe, dtype, *map(kind_of, arguments))
        first = self._start + offset
        program = prepared(DrawMode.LANES, *form)
        share = thread_share(*form)

        def run(start: int, flat: Sequence[Argument], out: NDArray[Any]) -> None:
            run_timed(
                program, share, out.size, *self._key, first + start, out.size, *cells(flat), address(out)
            )

        count = threads_for(share, target.size, self._threads)
        if count > 1 and self._threads is None and not is_thread_safe(*form):
            count = 1
        chunk = LARGEST_CHUNK if count == 1 else 1 << (target.size // (4 * count)).bit_length()
        if target.size:
            in_chunks(run, arguments, target, min(max(chunk, BUFFERED), LARGEST_CHUNK), count)

    def fill_rows(self, job: Job, rows: NDArray[Any], offset: int, stride: int) -> None:
        """Fill a contiguous matrix whose rows start `stride` elements apart. The job has no arrays."""
        recipe, arguments, dtype = job
        run = prepared(DrawMode.LANES, recipe, dtype, *map(kind_of, arguments)).run
        inputs = cells(arguments)
        (count, length) = rows.shape
        first = self._start + offset
        where = address(rows)
        for k in range(count):
            run(*self._key, first + k * stride, length, *inputs, where + k * length * dtype.itemsize)

    def origin(self, offset: int) -> tuple[int, int, int]:
        """A runner's key, salt and position, for element number `offset` of the call."""
        return *self._key, self._start + offset


class SequentialReservation:
    """A sequential engine, whose lock the caller holds. Each fill goes on where the last one stopped."""

    scattered = DrawMode.SEQUENCE

    def __init__(self, engine: Sequential, signals: HeldSignals) -> None:
        self._engine = engine
        self._signals = signals

    def fill(self, job: Job, target: NDArray[Any], offset: Any = 0) -> None:
        recipe, arguments, dtype = job
        program = prepared(DrawMode.SEQUENCE, recipe, dtype, *map(kind_of, arguments))
        # A user's function might read the engine too.
        with self._engine._reading(0 if program.calls_python else target.size, self._signals) as source:

            def run(_: int, flat: Sequence[Argument], out: NDArray[Any]) -> None:
                program.run(0, source.address, 0, out.size, *cells(flat), address(out))
                self._engine._check()

            if target.size:
                in_chunks(run, arguments, target, LARGEST_CHUNK, 1)

    def origin(self, offset: int) -> tuple[int, int, int]:
        """There are no positions, which compiled code sees from a negative one."""
        return 0, self._engine._source.address, 2**63


Reservation = TiledReservation | SequentialReservation
