"""The entry to a compiled fast path, and the parts that all fast paths share.

A fast path does a whole small call without returning to Python: it reads the arguments, takes positions in
the stream, draws the values and makes the result.

A fast path only accepts. Any call that it is unsure of goes unchanged to a general function in Python, and
that function raises every error. So the two cannot disagree on what is refused, or in what words.
"""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

from ..._backend.extension import cpython
from ..._backend.extension.wrappers import keeping_subnormals
from ..._backend.language.annotations import Function, Ints, Object
from ..._backend.language.casts import int64, uint8
from ..._backend.language.marks import inline
from ..._backend.language.pointers import address_in, call, stack, view
from ..._backend.language.status import DECLINED, DONE, FAILED
from ..._backend.language.structs import Struct
from ..._backend.loading.native_code import NotCompiledError, c_address, compiling_only_if
from ..._backend.process.subnormals import resume_flushing, stop_flushing
from ..._engines import tiled
from ..._engines.source import Source
from . import tiers
from .runner import STUCK, Inputs, Place, run, sequential_runner_of

MOST_VALUES = 1 << 16
"""The most items in an array that a fast path handles.

A larger call goes the general way, which can use threads and copies no whole array. The exception is an
element-wise call with scalar parameters: see `elementwise.py`.
"""
MOST_TEMPORARIES = 256
"""The capacity of `Temporaries`.

It is enough for two objects for each parameter, one for each specialization, and the result.
"""
_LAST = tiled.END - 1
"""The last position of the default engine's stream, which is also the largest int64."""
_REFUSALS = cpython.fixed("refusals", (TypeError, ValueError, OverflowError))


class HeldStream(Struct):
    """The engine that a fast path draws from, and whether the current call has taken its lock."""

    engine: int
    """The address of a `TiledState`, or of a sequential engine's `Source`."""
    is_sequential: int
    has_lock: int


class Temporaries(Struct):
    """The objects that are released when the call ends."""

    count: int
    objects: Annotated[Ints, MOST_TEMPORARIES]


class EntryPoint(Struct):
    """What `enter` needs for a fast path: the compiled routine, its data and the general function."""

    routine: int
    data: int
    """The address of the struct that the routine takes first."""
    general: Object


class SamplerBase:
    """The fields of a sampler that compiled code reads. Every fast path takes a sampler first."""

    __slots__ = "is_sequential", "is_single_threaded", "stream"
    stream: Any
    """The `TiledState` of the default engine, or the `Source` of a sequential one.

    If it is None, every call goes the general way.
    """
    is_sequential: bool
    is_single_threaded: bool
    """Whether a large call has found that the sampler may use only one thread.

    A fast path may then take large calls too, since the general way would be no more parallel.
    """

    @property
    def draws_lazily(self) -> bool:
        """Whether a job will be drawn just once, on the default engine.

        Such a job may skip set-up that only many draws would repay, as `alias.prepare` does.
        """
        return self.stream is not None and not self.is_sequential


_SAMPLER = cpython.fixed("SamplerBase", SamplerBase)
_stream_of = cpython.slot_reader(SamplerBase, "stream")
single_threaded_flag = cpython.slot_reader(SamplerBase, "is_single_threaded")
sequential_flag = cpython.slot_reader(SamplerBase, "is_sequential")


@inline
def has_stream(thing: Object) -> bool:
    """Whether an object is a sampler whose `stream` is set, so that a fast path can draw from it."""
    return cpython.is_subtype(cpython.type_of(thing), _SAMPLER()) != 0 and _stream_of(thing) != cpython.NONE()


def enter(owner: Object, arguments: Ints, count: int) -> Object:
    """Try a fast path's routine, and call its general function if the routine declines.

    This is the C function behind every `FastPath.call`. `owner` is an `EntryPoint`.
    """
    flush_bits = stop_flushing()
    result = _dispatch(owner, arguments, count)
    resume_flushing(flush_bits)
    return result


@inline
def _dispatch(owner: Object, arguments: Ints, count: int) -> Object:
    entry_point = view(cpython.data_of(owner), EntryPoint)
    sampler = arguments[0]
    if has_stream(sampler):
        temporaries = stack(Temporaries, 1)
        temporaries.count = 0
        stream = stack(HeldStream, 1)
        stream.engine = cpython.data_of(_stream_of(sampler))
        stream.has_lock = 0
        stream.is_sequential = sequential_flag(sampler) == cpython.TRUE()
        result = call(entry_point.routine, int64, (entry_point.data, stream, arguments, count, temporaries))
        is_object = result > DECLINED
        if stream.has_lock != 0:
            call(view(stream.engine, Source).release, None, (stream.engine, uint8(not is_object)))
        while temporaries.count > 0:
            temporaries.count -= 1
            cpython.release(temporaries.objects[temporaries.count])
        if is_object:
            return result
        if cpython.pending_error() != 0:
            # The general function raises these errors again, with a better message. Others propagate.
            if not cpython.error_matches(_REFUSALS() if result == DECLINED else STUCK()):
                return 0
            cpython.clear_error()
    return cpython.call_object(entry_point.general, address_in(arguments), count, 0)


@inline
def keep(temporaries: Temporaries, thing: Object) -> Object:
    """Add a new reference, or null, to the temporaries and return it. It is released when the call ends."""
    temporaries.objects[temporaries.count] = thing
    temporaries.count += 1
    return thing


@inline
def new_reference(thing: Object) -> Object:
    """Increment an object's reference count and return it, as a routine must for its result."""
    cpython.retain(thing)
    return thing


@inline
def runner_on(stream: HeldStream, runner: int) -> int:
    """Return `runner`, or on a sequential engine the same recipe's runner for such engines."""
    return sequential_runner_of(runner) if stream.is_sequential else runner


@inline
def take(stream: HeldStream, count: int, place: Place) -> bool:
    """Reserve the stream's next `count` positions and write them in `place`. Returns False if it cannot.

    On the default engine no lock is taken. The engine's lock must be free, and the GIL then keeps other
    threads out. On a sequential engine this takes the lock until the call ends, and the engine's state is
    restored if the call fails.
    """
    place.count = count
    if stream.is_sequential:
        source = view(stream.engine, Source)
        place.salt = stream.engine
        place.position = -1 - _LAST  # A negative position marks an engine that has no positions.
        if stream.has_lock == 0 and count <= source.most_values:
            stream.has_lock = call(source.acquire, uint8, (source,))
        return stream.has_lock != 0
    engine = view(stream.engine, tiled.TiledState)
    start = int64(engine.position)
    if engine.lock_owner[0] != 0 or start < 0 or start > _LAST - count:
        return False
    place.key = engine.key
    place.salt = engine.salt
    place.position = start
    engine.position = start + count
    return True


@inline
def give_back(stream: HeldStream, start: int, count: int) -> None:
    """Undo `take` on the default engine, unless another call has taken more positions or holds the lock."""
    engine = view(stream.engine, tiled.TiledState)
    if not stream.is_sequential and int64(engine.position) == start + count and engine.lock_owner[0] == 0:
        engine.position = start


@inline
def draw_next(stream: HeldStream, runner: int, inputs: Inputs, count: int) -> int:
    """Draw `count` values with a runner, at the stream's next positions.

    Returns a status. Unless that is DONE, the engine has not moved.
    """
    if not take(stream, count, inputs):
        return DECLINED
    if count == 0 or run(runner_on(stream, runner), inputs):
        return DONE
    give_back(stream, inputs.position, count)
    return FAILED


class FastPath:
    """A compiled routine for a sampler's small calls, with the general Python function that it falls back on.

    `call` takes the arguments of `general` by position, and the first of them is the sampler. At first it
    runs `general`. The routine is loaded from disk at the second call that it could take, or else compiled
    later: see `tiers.py`.

    The routine takes the struct from `make_data`, a `HeldStream`, the arguments, their number and the
    `Temporaries`. It returns the result; or DECLINED; or with an exception set, FAILED or CPython's null.
    """

    def __init__(self, routine: Function, general: Function, make_data: Callable[[], Struct]) -> None:
        self._routine = routine
        self._general = general
        self._make_data = make_data
        self.call: Function = self._counted_call
        self._general_calls = 0
        """The calls so far that went the general way, and that the fast path could have taken."""
        self._kept: list[Any] = []
        """Every entry point that was made. Two threads may each load one at once, and both may be in use."""
        self.listeners: list[Function] = []
        """Functions that are called with the `EntryPoint` when the routine has been loaded."""

    @property
    def argument_names(self) -> list[str]:
        """The names of the arguments that follow the sampler."""
        return list(inspect.signature(self._general).parameters)[1:]

    def _would_take(self, sampler: SamplerBase, count: int) -> bool:
        """Whether a call of `count` values counts as one that the routine could have taken."""
        return count <= MOST_VALUES

    @property
    def _may_compile(self) -> bool:
        return self._general_calls >= tiers.GENERAL_CALLS

    @keeping_subnormals
    def _counted_call(self, sampler: Any, *arguments: Any) -> Any:
        """Do a call the general way and count it. When the routine is due, the next call will load it."""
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

    @keeping_subnormals
    def _loading_call(self, *arguments: Any) -> Any:
        """Load the routine, or go back to counting if it is not on disk and not yet due. Then do the call."""
        try:
            with compiling_only_if(self._may_compile):
                self._load()
        except NotCompiledError:
            self.call = self._counted_call
        return self.call(*arguments)

    def _load(self) -> None:
        data = self._make_data()
        entry = c_address(enter)
        entry_point = EntryPoint(
            routine=c_address(self._routine), data=data.address, general=id(self._general)
        )
        self._kept.append(entry_point.keeping(self, data))
        for listener in self.listeners:
            listener(entry_point)
        self.call = cpython.builtin(entry, entry_point)
