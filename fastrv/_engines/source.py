"""A *source* is the struct through which compiled code reads a sequential engine.

For each kind of draw it has a function that gives the next one, ``next(state)``, and one that gives many,
``fill(source, out, count)``. Both take the same outputs from the engine.
"""

import functools
import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from .._backend.extension import cpython
from .._backend.language.annotations import (
    FLOAT64,
    UINT32,
    UINT64,
    Doubles,
    Halves,
    Ints,
    Object,
    Word,
    Words,
)
from .._backend.language.casts import float64, int64, uint32, uint64
from .._backend.language.marks import inline
from .._backend.language.pointers import address_in, call, stack, view
from .._backend.language.structs import Struct
from .._backend.loading.native_code import c_address

WORDS, HALVES, UNIFORMS, RAW = range(4)
"""The kinds of draw: 64 bits, 32 bits, a float64 in [0, 1), and the engine's own output."""
KINDS = UINT64, UINT32, FLOAT64
"""The dtypes of WORDS, HALVES and UNIFORMS."""
PAIRED = "box_muller", "polar"
"""The methods that make two normals at a time, and so may leave a spare one."""

_ACQUIRE, _RELEASE = (cpython.fixed(name, name) for name in ("acquire", "release"))


class BitGen(Struct):
    """NumPy's ``bitgen_t``."""

    state: int
    next: Annotated[Ints, 4]
    """For each kind of draw, the address of the function that returns the next value."""


class Source(BitGen):
    fill: Annotated[Ints, 4]
    """For each kind of draw, the address of the function that draws many values."""
    resolution: float
    """The gap between neighbouring uniforms. Under a logarithm, a uniform of 0 counts as half this gap."""
    spares: Annotated[Doubles, len(PAIRED)]
    """For each of PAIRED, the unused normal or NaN."""
    rounds: Word
    """The number of rounds that all loops have run, which decides when they pause for signal handlers."""
    supply: int
    """The address of a `Supply`, or 0 if the engine never runs out."""

    # The remaining fields are for the fast path.
    most_values: int
    """The most values that one call may draw on the fast path."""
    regions: int
    """The address of an array of `Region`, whose last entry has a `start` of 0. It is 0 if there is none."""
    saved_spares: Annotated[Doubles, len(PAIRED)]
    lock: Object
    acquire: int
    """The address of `_acquire`."""
    release: int
    """The address of `_release`."""
    is_held: int
    """Set while the fast path holds the engine's lock."""
    is_committed: int
    """Set if another call has interrupted the fast path and drawn. The engine then must not be rewound."""


class Supply(Struct):
    """The count of outputs taken from a finite engine, and the number that it has."""

    taken: int
    size: int


class Region(Struct):
    """`length` words at `start` that drawing changes, and a buffer for a saved copy of them."""

    start: Ints
    length: int
    saved: Ints


def _fill_words(source: Source, out: Words, count: int) -> None:
    for i in range(count):
        out[i] = call(source.next[WORDS], uint64, (source.state,))


def _fill_halves(source: Source, out: Halves, count: int) -> None:
    for i in range(count):
        out[i] = call(source.next[HALVES], uint32, (source.state,))


def fill_doubles(source: Source, out: Doubles, count: int) -> None:
    for i in range(count):
        out[i] = call(source.next[UNIFORMS], float64, (source.state,))


def fill_raw(source: Source, out: Words, count: int) -> None:
    for i in range(count):
        out[i] = call(source.next[RAW], uint64, (source.state,))


@inline
def fill(source: Words, kind: int, out: Words, count: int) -> None:
    """Draw `count` values of this kind. The pointers may be of any type."""
    call(view(source, Source).fill[kind], None, (source, out, count))


@inline
def swapped(word: Word) -> Word:
    """Exchange the two halves of a word."""
    return word << uint64(32) | word >> uint64(32)


def fill_by_halves(source: Source, out: Words, count: int) -> None:
    """Draw `count` words from an engine whose word is two 32-bit draws, the high half first."""
    fill(source, HALVES, out, 2 * count)
    for i in range(count):
        out[i] = swapped(out[i])


@inline
def is_overdrawn(source: Source) -> bool:
    """Return whether more outputs have been taken from a finite engine than it has."""
    supply = view(source.supply, Supply)
    return source.supply != 0 and supply.taken > supply.size


@inline
def _copy(given: Words, target: Words, count: int) -> None:
    for k in range(count):
        target[k] = given[k]


@inline
def _copy_state(source: Source, back: bool) -> None:
    """Save the engine's state and spare normals, or restore them if `back` is set."""
    region = view(source.regions, Region)
    while address_in(region) != 0 and address_in(region.start) != 0:
        _copy(region.saved if back else region.start, region.start if back else region.saved, region.length)
        region = region[1]
    now = source.spares
    saved = source.saved_spares
    _copy(saved if back else now, now if back else saved, len(PAIRED))


def _acquire(source: Source) -> bool:
    """Try to take the engine's lock without blocking, and save the state. Returns whether that succeeded."""
    if source.is_held != 0:
        return False
    lock_and_blocking = stack(int64, 2)
    lock_and_blocking[0] = source.lock
    lock_and_blocking[1] = cpython.FALSE()
    answer = cpython.call_method(_ACQUIRE(), address_in(lock_and_blocking), 2, 0)
    cpython.release(answer)
    if answer != cpython.TRUE():
        return False
    source.is_held = 1
    source.is_committed = 0
    _copy_state(source, False)
    return True


def _release(source: Source, undo: bool) -> None:
    """Release the engine's lock. With `undo`, first restore the saved state, unless it is committed.

    A Python exception that is set stays set.
    """
    if undo and source.is_committed == 0:
        _copy_state(source, True)
    kind = stack(int64, 1)
    error = stack(int64, 1)
    traceback = stack(int64, 1)
    lock = stack(int64, 1)
    source.is_held = 0
    lock[0] = source.lock
    cpython.fetch_error(address_in(kind), address_in(error), address_in(traceback))
    cpython.release(cpython.call_method(_RELEASE(), address_in(lock), 1, 0))
    cpython.restore_error(kind[0], error[0], traceback[0])


@inline
def in_capsule(capsule: Object) -> BitGen:
    """Return the ``bitgen_t`` in a bit generator's capsule."""
    return view(cpython.capsule_contents(capsule, cpython.capsule_name(capsule)), BitGen)


@inline
def copy_functions(given: BitGen, target: BitGen) -> None:
    target.state = given.state
    _copy(given.next, target.next, RAW + 1)


@inline
def connect(source: Source, capsule: Object, lock: Object) -> None:
    """Store an engine's state address, drawing functions and lock in `source`."""
    copy_functions(in_capsule(capsule), source)
    source.lock = lock


@functools.cache
def blank() -> Source:
    """A source to copy and then `connect`. Its fills call the engine once for each value."""
    return Source(
        fill=tuple(map(c_address, (_fill_words, _fill_halves, fill_doubles, fill_raw))),
        resolution=2.0**-53,
        spares=(math.nan,) * len(PAIRED),
        most_values=2**62,
        acquire=c_address(_acquire),
        release=c_address(_release),
    )


def spares_of(source: Source) -> NDArray[np.float64]:
    """Return a writable view of the source's spare normals."""
    return np.frombuffer(source.spares)
