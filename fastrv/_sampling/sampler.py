"""From a job to a filled array, on either kind of engine."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._engines.base import Engine
from .._engines.sequential import Sequential
from .._engines.tiled import Tiled
from .._simd.memory import address
from . import threads
from .machine import Program, StuckError
from .positional import TileLowering
from .recipe import Recipe, record
from .request import Argument, Job, cells, kind_of, output, parameter_for, slabs
from .sequential import Plan

_BUFFERED_PIECE = 1 << 16
"""Elements in a piece that needs copies of its parameters or output. These then stay in cache."""
_LARGEST_PIECE = 1 << 21
"""Python sees Ctrl-C between pieces."""
_EACH_THREAD = 1 << 18
"""Fewer elements than this do not repay waking a thread."""


@functools.lru_cache(512)
def tile_program(recipe: Recipe, dtype: np.dtype[Any], *kinds: Any) -> Program:
    return TileLowering(record(recipe, [parameter_for(kind) for kind in kinds], dtype, False)).program()


@functools.lru_cache(512)
def _sequential_plan(recipe: Recipe, dtype: np.dtype[Any], *kinds: Any) -> Plan:
    return Plan(record(recipe, [parameter_for(kind) for kind in kinds], dtype, True))


def sample(engine: Engine, thread_count: int | None, job: Job, size: Any, out: Any) -> Any:
    """Do a job with NumPy's rules for `size` and `out`. A refused call leaves the stream and `out` alone."""
    recipe, arguments, dtype = job
    target = output(arguments, size, dtype, out)
    if target.size:
        if out is not None:
            arguments = tuple(_apart_from(target, argument) for argument in arguments)
        kinds = map(kind_of, arguments)
        try:
            if isinstance(engine, Tiled):
                _fill_tiles(engine, thread_count, tile_program(recipe, dtype, *kinds), arguments, target)
            elif isinstance(engine, Sequential):
                _fill_in_order(engine, _sequential_plan(recipe, dtype, *kinds), arguments, target)
        except StuckError as error:
            raise RuntimeError(f"{error} on {engine!r}: this engine cannot drive this method") from None
    if out is not None:
        return out
    return target.item() if size is None and not target.ndim else target


def _apart_from(target: NDArray[Any], argument: Argument) -> Argument:
    overlaps = isinstance(argument, np.ndarray) and np.may_share_memory(argument, target)
    return np.array(argument) if overlaps else argument


def _is_plain(array: NDArray[Any]) -> bool:
    flags = array.flags
    return flags.c_contiguous and flags.aligned


def _fill_tiles(
    engine: Tiled,
    thread_count: int | None,
    program: Program,
    arguments: Sequence[Argument],
    target: NDArray[Any],
) -> None:
    helpers = target.size // _EACH_THREAD
    count = min(helpers, thread_count or threads.default_count()) if helpers > 1 else 1
    key, position = engine._reserve(target.size)

    def fill(start: int, flat: Sequence[Argument], out: NDArray[Any]) -> None:
        program.run(*key, position + start, out.size, *cells(flat), address(out))

    piece = (
        _LARGEST_PIECE if count == 1 else min(_LARGEST_PIECE, 1 << (target.size // (4 * count)).bit_length())
    )
    _in_pieces(fill, arguments, target, piece, count)


def _fill_in_order(
    engine: Sequential, plan: Plan, arguments: Sequence[Argument], target: NDArray[Any]
) -> None:
    with engine._transaction():
        _in_pieces(lambda _, flat, out: plan.fill(engine, flat, out), arguments, target, _BUFFERED_PIECE, 1)


def _in_pieces(
    fill: Callable[[int, Sequence[Argument], NDArray[Any]], None],
    arguments: Sequence[Argument],
    target: NDArray[Any],
    limit: int,
    thread_count: int,
) -> None:
    """Call `fill` on runs of the target in C order, each with its start and with flat, contiguous arrays."""
    arrays = [each for each in arguments if isinstance(each, np.ndarray)]
    if _is_plain(target) and all(each.size == target.size and _is_plain(each) for each in arrays):
        target = target.reshape(-1)
        if target.size <= limit:
            fill(0, arguments, target)
            return
        whole = [each.reshape(-1) if isinstance(each, np.ndarray) else each for each in arguments]
    else:
        target, limit = np.atleast_1d(target), _BUFFERED_PIECE
        whole = [
            np.broadcast_to(each, target.shape) if isinstance(each, np.ndarray) else each
            for each in arguments
        ]

    def work(slab: tuple[int, tuple[Any, ...]]) -> None:
        start, index = slab
        flat = [
            np.require(each[index], None, "CA") if isinstance(each, np.ndarray) else each for each in whole
        ]
        part = target[index]
        buffer = part if _is_plain(part) else np.empty(part.shape, part.dtype)
        fill(start, flat, buffer.reshape(-1))
        if buffer is not part:
            part[...] = buffer

    threads.share(work, slabs(target.shape, limit), thread_count)
