"""The part of a stream that one call owns, on either kind of engine."""

from __future__ import annotations  # Or those of the inner functions would be evaluated at every call.

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._engines.sequential import Sequential
from .._simd.memory import address
from .._simd.types import INT64
from . import threads
from .machine import Program, column_at
from .pieces import BUFFERED, in_pieces
from .programs import prepared
from .recipe import Feed, Recipe
from .request import Argument, Job, Table, cells, kind_of
from .runner import ARGUMENTS, COUNT, Runner, runner_for

LARGEST_PIECE = 1 << 21
_EACH_THREAD = 250e-6
"""Fewer seconds of work than this do not repay waking a thread."""
_IN_ORDER_PIECE = 1 << 13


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


class Positions:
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
        share = LARGEST_PIECE if count == 1 else 1 << (target.size // (4 * count)).bit_length()
        if target.size:
            in_pieces(run, arguments, target, min(max(share, BUFFERED), LARGEST_PIECE), count)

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


class InOrder:
    """A sequential engine, whose lock the caller holds. Each fill goes on where the last one stopped."""

    def __init__(self, engine: Sequential) -> None:
        self._engine = engine

    def fill(self, job: Job, target: NDArray[Any], offset: Any = 0) -> None:
        recipe, arguments, dtype = job
        plan = prepared(Feed.SEQUENCE, recipe, dtype, *map(kind_of, arguments))
        limit = LARGEST_PIECE if plan.bare else _IN_ORDER_PIECE
        if target.size:
            in_pieces(lambda _, flat, out: plan.fill(self._engine, flat, out), arguments, target, limit, 1)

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
            self.fill((recipe, arguments, dtype), column_at(out, count, dtype))

        return Runner(fill)


Stretch = Positions | InOrder
