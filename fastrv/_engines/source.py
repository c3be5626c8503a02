"""A *source* is an array of cells through which compiled code reads a sequential engine.

For each kind of draw it has a function that gives the next one, ``next(state)``, and one that gives many,
``fill(source, out, count)``. Both take the same outputs from the engine.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import cpython
from .._backend.annotations import FLOAT64, UINT32, UINT64, Doubles, Halves, Ints, Object, Word, Words
from .._backend.casts import float64, int64, uint32, uint64
from .._backend.marks import inline
from .._backend.native_code import c_address
from .._backend.pointers import address_in, call, shift, stack, view

KINDS = UINT64, UINT32, FLOAT64
PAIRED = "box_muller", "polar"
"""The methods that make two normals at a time, and so may leave a spare one."""

# The first cells are NumPy's ``bitgen_t``. NEXT and FILL each start a function for each of KINDS,
# and after those comes one for the engine's own outputs.
STATE, NEXT, FILL, RAW = 0, 1, 5, 3
FILL_WORDS, FILL_HALVES, FILL_UNIFORMS = range(FILL, FILL + 3)
RESOLUTION = FILL + 4
"""The gap between neighbouring uniforms. Under a logarithm, 0 counts as half of it."""
SPARES = RESOLUTION + 1
"""For each of PAIRED, the unused normal or NaN."""
_SAVED_SPARES = SPARES + len(PAIRED)
ROUNDS, SUPPLY, MOST, MEMORY, LOCK, HOLD, LET_GO, _IS_HELD, _END = range(
    _SAVED_SPARES + len(PAIRED), _SAVED_SPARES + len(PAIRED) + 9
)
"""ROUNDS counts those of all loops. SUPPLY is 0, or points to the outputs taken and those that exist.

The rest serve the fast path. MOST is the most values that it may draw. MEMORY is 0, or lists the memory
that drawing changes, as an address, a number of words and room for a copy, until an address of 0.
"""

_ACQUIRE, _RELEASE = (cpython.fixed(name, name) for name in ("acquire", "release"))


def _fill_words(source: Words, out: Words, count: int) -> None:
    for i in range(count):
        out[i] = call(source[NEXT], uint64, (source[STATE],))


def _fill_halves(source: Words, out: Halves, count: int) -> None:
    for i in range(count):
        out[i] = call(source[NEXT + 1], uint32, (source[STATE],))


def fill_doubles(source: Words, out: Doubles, count: int) -> None:
    for i in range(count):
        out[i] = call(source[NEXT + 2], float64, (source[STATE],))


def fill_raw(source: Words, out: Words, count: int) -> None:
    for i in range(count):
        out[i] = call(source[NEXT + RAW], uint64, (source[STATE],))


@inline
def swapped(word: Word) -> Word:
    return word << uint64(32) | word >> uint64(32)


def fill_by_halves(source: Words, out: Words, count: int) -> None:
    """For an engine whose word is two halves, the high one first."""
    call(source[FILL_HALVES], None, (source, out, 2 * count))
    for i in range(count):
        out[i] = swapped(out[i])


@inline
def is_overdrawn(source: Ints) -> bool:
    supply = view(source[SUPPLY], int64)
    return source[SUPPLY] != 0 and supply[0] > supply[1]


@inline
def _copy_memory(source: Ints, back: bool) -> None:
    region = view(source[MEMORY], int64)
    while address_in(region) != 0 and region[0] != 0:
        given, target = view(region[2 if back else 0], int64), view(region[0 if back else 2], int64)
        for k in range(region[1]):
            target[k] = given[k]
        region = shift(region, 3)
    for k in range(len(PAIRED)):
        source[(SPARES if back else _SAVED_SPARES) + k] = source[(_SAVED_SPARES if back else SPARES) + k]


def _hold(source: Ints) -> bool:
    """Take the lock if it is free, and note where the engine is."""
    if source[_IS_HELD] != 0:
        return False
    arguments = stack(source, 2)
    arguments[0], arguments[1] = source[LOCK], cpython.FALSE()
    answer = cpython.call_method(_ACQUIRE(), address_in(arguments), 2, 0)
    cpython.release(answer)
    if answer != cpython.TRUE():
        return False
    source[_IS_HELD] = 1
    _copy_memory(source, False)
    return True


def _let_go(source: Ints, undo: bool) -> None:
    """An exception that is set stays so."""
    if undo:
        _copy_memory(source, True)
    source[_IS_HELD], error = 0, address_in(stack(source, 3))
    cpython.fetch_error(error, error + 8, error + 16)
    cpython.release(cpython.call_method(_RELEASE(), address_in(shift(source, LOCK)), 1, 0))
    cpython.restore_error(view(error, int64)[0], view(error, int64)[1], view(error, int64)[2])


@inline
def connect(source: Ints, capsule: Object, lock: Object) -> None:
    """Take in an engine's functions and its lock."""
    fields = view(cpython.capsule_contents(capsule, cpython.capsule_name(capsule)), int64)
    for k in range(FILL):
        source[k] = fields[k]
    source[LOCK] = lock


@functools.cache
def blank() -> NDArray[Any]:
    """To be copied and connected. It fills by one call after another."""
    source = np.zeros(_END, np.int64)
    source[FILL:RESOLUTION] = list(map(c_address, (_fill_words, _fill_halves, fill_doubles, fill_raw)))
    source.view(FLOAT64)[RESOLUTION:_SAVED_SPARES] = 2.0**-53, *[math.nan] * len(PAIRED)
    source[MOST], source[HOLD], source[LET_GO] = 2**62, c_address(_hold), c_address(_let_go)
    return source


def spares_of(source: NDArray[Any]) -> NDArray[np.float64]:
    return source.view(FLOAT64)[SPARES:_SAVED_SPARES]


def fill(source: Words, which: int, out: Words, count: int) -> None:
    """`which` is a place among KINDS, or RAW."""
    call(source[FILL + which], None, (source, out, count))
