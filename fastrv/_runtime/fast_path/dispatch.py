"""Compiled fast paths, which do a small call in one step from Python: arguments, position, values and result.

A fast path only accepts. Any call that it is unsure of goes unchanged to a general function in Python,
and that raises every error. So the two cannot disagree on what is refused, or in what words.
"""

from typing import Any

import numpy as np

from ..._backend import cpython
from ..._backend.annotations import Function, Ints, Object
from ..._backend.casts import int64, uint8
from ..._backend.marks import inline
from ..._backend.native_code import NotCompiledError, c_address, compiling_only_if
from ..._backend.pointers import address_in, call, shift, stack, view
from ..._engines import source, tiled
from . import tiers
from .runner import COUNT, KEY, POSITION, SALT, STUCK, run, twin_of

MOST_VALUES = 1 << 16
"""A larger call goes the general way, which can use threads and copies no whole array."""
MOST_TEMPORARIES = 256
"""Enough for two objects for each parameter, one for each specialization, and the result."""
DONE, DECLINED = 2, 1
"""A routine returns an object, or 0 with an exception, or DECLINED to leave the call to Python."""

_ROUTINE, _GENERAL, _OWN = range(3)
_CELLS, _IS_SEQUENTIAL, _HAS_LOCK = range(3)
"""The `stream` that a routine gets. It lasts for one call."""
_LAST = tiled.END - 1
_REFUSALS = cpython.fixed("refusals", (TypeError, ValueError, OverflowError))


class SamplerBase:
    """The first argument of every fast path."""

    __slots__ = "is_alone", "is_sequential", "stream"
    stream: Any
    """The cells of a default engine, or the source of another. With None, every call goes the general way."""
    is_sequential: bool
    is_alone: bool
    """Whether it has turned out to have one thread. Then a fast path may take a large call too."""

    @property
    def draws_lazily(self) -> bool:
        """Whether a job may be made for just one call, as `alias.prepare` can."""
        return self.stream is not None and not self.is_sequential


_SAMPLER = cpython.fixed("SamplerBase", SamplerBase)
_stream_of, alone_flag, sequential_flag = (
    cpython.slot_reader(SamplerBase, name) for name in ("stream", "is_alone", "is_sequential")
)


@inline
def has_stream(thing: Object) -> bool:
    return cpython.is_subtype(cpython.type_of(thing), _SAMPLER()) != 0 and _stream_of(thing) != cpython.NONE()


def enter(own: Object, arguments: Ints, count: int) -> Object:
    fast_path = view(cpython.data_of(cpython.tuple_items(own)[0]), int64)
    if has_stream(arguments[0]):
        temporaries, stream = stack(arguments, MOST_TEMPORARIES), stack(arguments, 3)
        temporaries[0], stream[_CELLS], stream[_HAS_LOCK] = 0, cpython.data_of(_stream_of(arguments[0])), 0
        stream[_IS_SEQUENTIAL] = sequential_flag(arguments[0]) == cpython.TRUE()
        result = call(
            fast_path[_ROUTINE], int64, (shift(fast_path, _OWN), stream, arguments, count, temporaries)
        )
        if stream[_HAS_LOCK] != 0:
            failed = uint8((result == DECLINED) | (result == 0))
            call(view(stream[_CELLS], int64)[source.LET_GO], None, (stream[_CELLS], failed))
        while temporaries[0] > 0:
            cpython.release(temporaries[temporaries[0]])
            temporaries[0] -= 1
        if result != DECLINED and result != 0:
            return result
        if cpython.pending_error() != 0:  # Python words these better.
            if not cpython.error_matches(_REFUSALS() if result == DECLINED else STUCK()):
                return 0
            cpython.clear_error()
    return cpython.call_object(fast_path[_GENERAL], address_in(arguments), count, 0)


@inline
def keep(temporaries: Ints, thing: Object) -> Object:
    """Keep a new object, or 0, until the call ends."""
    temporaries[0] += 1
    temporaries[temporaries[0]] = thing
    return thing


@inline
def returned(thing: Object) -> Object:
    cpython.retain(thing)
    return thing


@inline
def is_sequential(stream: Ints) -> bool:
    return stream[_IS_SEQUENTIAL] != 0


@inline
def runner_on(stream: Ints, runner: int) -> int:
    """Of a runner for the default engine: the one for this stream."""
    return twin_of(runner) if is_sequential(stream) else runner


@inline
def take(stream: Ints, count: int, inputs: Ints) -> bool:
    """Take positions, and put them in a runner's inputs. The GIL does the work of the engine's free lock.

    On a sequential engine it takes the lock, until the call ends. If that fails, the engine goes back.
    """
    cells, inputs[COUNT] = view(stream[_CELLS], int64), count
    if is_sequential(stream):
        inputs[SALT], inputs[POSITION] = stream[_CELLS], -1 - _LAST
        if stream[_HAS_LOCK] == 0 and count <= cells[source.MOST]:
            stream[_HAS_LOCK] = call(cells[source.HOLD], uint8, (cells,))
        return stream[_HAS_LOCK] != 0
    start = cells[tiled.POSITION]
    if view(cells[tiled.LOCK_OWNER], int64)[0] != 0 or start < 0 or start > _LAST - count:
        return False
    inputs[KEY], inputs[SALT], inputs[POSITION] = cells[tiled.KEY], cells[tiled.SALT], start
    cells[tiled.POSITION] = start + count
    return True


@inline
def give_back(stream: Ints, start: int, count: int) -> None:
    """Undo `take`, unless a later call has taken more."""
    cells = view(stream[_CELLS], int64)
    is_last = not is_sequential(stream) and cells[tiled.POSITION] == start + count
    if is_last and view(cells[tiled.LOCK_OWNER], int64)[0] == 0:
        cells[tiled.POSITION] = start


@inline
def draw_next(stream: Ints, runner: int, inputs: Ints, count: int) -> int:
    """Run at the next positions. Returns DONE; or with nothing moved, DECLINED or 0 and an exception."""
    if not take(stream, count, inputs):
        return DECLINED
    if count == 0 or run(runner_on(stream, runner), inputs):
        return DONE
    give_back(stream, inputs[POSITION], count)
    return 0


class FastPath:
    """`call` takes a sampler and then the arguments of `general`, all by position.

    It is loaded at the second call that it could take, or compiled later: see `tiers.py`. The
    routine takes its own cells, the stream, the arguments, their number, and the list for `keep`.
    """

    def __init__(self, routine: Function, general: Function, parts: Function) -> None:
        """`parts` makes the routine's own cells: ints, or objects that have an `address`."""
        self._routine, self._general, self._make_parts = routine, general, parts
        self.call: Function = self._counted_call
        self._general_calls = 0
        """Those that it could have taken."""
        self._kept: list[Any] = []  # Two threads may compile it at once, and be inside either result.
        self.listeners: list[Function] = []
        """Once it is compiled, each gets the object that `enter` takes first."""

    def _would_take(self, sampler: SamplerBase, count: int) -> bool:
        return count <= MOST_VALUES

    @property
    def _may_compile(self) -> bool:
        return self._general_calls >= tiers.GENERAL_CALLS

    def _counted_call(self, sampler: Any, *arguments: Any) -> Any:
        if sampler.stream is None:
            return self._general(sampler, *arguments)
        start = 0 if sampler.is_sequential else sampler.engine.position
        result = self._general(sampler, *arguments)
        count = getattr(result, "size", 1) if sampler.is_sequential else sampler.engine.position - start
        if self._would_take(sampler, count):
            self._general_calls += 1
            if (self._general_calls == 1 or self._may_compile) and self.call == self._counted_call:
                self.call = self._loading_call
        return result

    def _loading_call(self, *arguments: Any) -> Any:
        try:
            with compiling_only_if(self._may_compile):
                self._load()
        except NotCompiledError:
            self.call = self._counted_call
        return self.call(*arguments)

    def _load(self) -> None:
        parts = self._make_parts()
        cells = [
            c_address(self._routine),
            id(self._general),
            *(getattr(part, "address", part) for part in parts),
        ]
        entry = c_address(enter)
        self._kept.append(own := (np.array(cells, np.int64), self, parts))
        for listener in self.listeners:
            listener(own)
        self.call = cpython.builtin(entry, own)
