"""Compiled fast paths, which do a small call in one step from Python: arguments, position, values and result.

A fast path only accepts. Any call that it is unsure of goes unchanged to a general function in Python,
and that raises every error. So the two cannot disagree on what is refused, or in what words.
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
from .runner import STUCK, Inputs, Place, run, twin_of

MOST_VALUES = 1 << 16
"""A larger call goes the general way, which can use threads and copies no whole array."""
MOST_TEMPORARIES = 256
"""Enough for two objects for each parameter, one for each specialization, and the result."""
_LAST = tiled.END - 1
_REFUSALS = cpython.fixed("refusals", (TypeError, ValueError, OverflowError))


class HeldStream(Struct):
    """The engine, for the length of one call."""

    engine: int
    """The address of a `TiledState`, or of a sequential engine's `Source`."""
    is_sequential: int
    has_lock: int


class Temporaries(Struct):
    """The objects that are released when the call ends."""

    count: int
    objects: Annotated[Ints, MOST_TEMPORARIES]


class EntryPoint(Struct):
    routine: int
    data: int
    """The address of the struct that the routine takes first."""
    general: Object


class SamplerBase:
    """The first argument of every fast path."""

    __slots__ = "is_alone", "is_sequential", "stream"
    stream: Any
    """The state of a default engine, or the source of another. With None, every call goes the general way."""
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


def enter(owner: Object, arguments: Ints, count: int) -> Object:
    """Where every fast path starts: try its routine, and else call its general function.

    `owner` is an `EntryPoint`.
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
        stream = stack(HeldStream, 1)
        temporaries.count, stream.engine, stream.has_lock = 0, cpython.data_of(_stream_of(sampler)), 0
        stream.is_sequential = sequential_flag(sampler) == cpython.TRUE()
        result = call(entry_point.routine, int64, (entry_point.data, stream, arguments, count, temporaries))
        is_object = result > DECLINED
        if stream.has_lock != 0:
            call(view(stream.engine, Source).let_go, None, (stream.engine, uint8(not is_object)))
        while temporaries.count > 0:
            temporaries.count -= 1
            cpython.release(temporaries.objects[temporaries.count])
        if is_object:
            return result
        if cpython.pending_error() != 0:  # Python words these better.
            if not cpython.error_matches(_REFUSALS() if result == DECLINED else STUCK()):
                return 0
            cpython.clear_error()
    return cpython.call_object(entry_point.general, address_in(arguments), count, 0)


@inline
def keep(temporaries: Temporaries, thing: Object) -> Object:
    """Keep a new object, or 0, until the call ends."""
    temporaries.objects[temporaries.count] = thing
    temporaries.count += 1
    return thing


@inline
def returned(thing: Object) -> Object:
    cpython.retain(thing)
    return thing


@inline
def runner_on(stream: HeldStream, runner: int) -> int:
    """The runner to use on this stream: `runner` itself, or on a sequential engine its twin."""
    return twin_of(runner) if stream.is_sequential else runner


@inline
def take(stream: HeldStream, count: int, place: Place) -> bool:
    """Take positions, and put them in `place`. While the engine's lock is free, the GIL does its work.

    On a sequential engine it takes the lock, until the call ends. If that call fails, the engine goes back.
    """
    place.count = count
    if stream.is_sequential:
        source = view(stream.engine, Source)
        place.salt = stream.engine
        place.position = -1 - _LAST
        if stream.has_lock == 0 and count <= source.most_values:
            stream.has_lock = call(source.hold, uint8, (source,))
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
    """Undo `take`, unless a later call has taken more."""
    engine = view(stream.engine, tiled.TiledState)
    if not stream.is_sequential and int64(engine.position) == start + count and engine.lock_owner[0] == 0:
        engine.position = start


@inline
def draw_next(stream: HeldStream, runner: int, inputs: Inputs, count: int) -> int:
    """Run at the next positions. Returns a status. Unless that is DONE, the engine has not moved."""
    if not take(stream, count, inputs):
        return DECLINED
    if count == 0 or run(runner_on(stream, runner), inputs):
        return DONE
    give_back(stream, inputs.position, count)
    return FAILED


class FastPath:
    """`call` takes a sampler and then the arguments of `general`, all by position.

    It is loaded at the second call that it could take, or compiled later: see `tiers.py`. The routine takes
    its data, a `HeldStream`, the arguments, their number and the `Temporaries`. It returns the result;
    or DECLINED; or with an exception set, FAILED or CPython's null.
    """

    def __init__(self, routine: Function, general: Function, make_data: Callable[[], Struct]) -> None:
        self._routine = routine
        self._general = general
        self._make_data = make_data
        self.call: Function = self._counted_call
        self._general_calls = 0
        """The calls so far that went the general way, and that the fast path could have taken."""
        self._kept: list[Any] = []  # Two threads may compile it at once, and be inside either result.
        self.listeners: list[Function] = []
        """Once it is compiled, each gets its `EntryPoint`."""

    @property
    def argument_names(self) -> list[str]:
        """The names of the arguments that follow the sampler."""
        return list(inspect.signature(self._general).parameters)[1:]

    def _would_take(self, sampler: SamplerBase, count: int) -> bool:
        return count <= MOST_VALUES

    @property
    def _may_compile(self) -> bool:
        return self._general_calls >= tiers.GENERAL_CALLS

    @keeping_subnormals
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

    @keeping_subnormals
    def _loading_call(self, *arguments: Any) -> Any:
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
