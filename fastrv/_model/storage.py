"""Makes a model's arrays and lists, and reads and writes their items, in each kind of storage."""

import ast
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._backend.language.annotations import FLAG, FLOAT64, INT64
from . import arithmetic, complex_numbers, operations
from .arithmetic import along, compare
from .loops import MOST_IN_REGISTERS
from .recorder import Recorder
from .shapes import named
from .symbolic import (
    ANYTHING,
    COMPLEX,
    Array,
    Axis,
    Complex,
    Constants,
    Flag,
    InMemory,
    MemorySite,
    Place,
    Registers,
    axes_of,
    describe,
    dtype_of,
    is_known,
    is_scalar,
    laid_out,
    widest,
)

MOST_WORDS = 10**6
"""The most numbers in all the arrays of one outcome. A thread holds them for at least 64 outcomes."""
MOST_IF_UNKNOWN = 10_000
"""The most items of an array whose length depends on a draw, and has no other bound."""
_MOST_SELECTED = 8
"""The most items among which a computed index selects. Beyond that, a read from memory is quicker."""


class Reserved(NamedTuple):
    """The memory of one allocation.

    An allocation in a loop runs again while the arrays that it made in earlier rounds may still be in use.
    Each of those is in the state of an enclosing loop. So it has one slot more than there are such `rivals`,
    and takes the first slot into which none of them points.
    """

    allocation: MemorySite
    first: int
    words: int
    rivals: list[Any]

    def array(self, r: Recorder, axes: Sequence[Axis], dtype: np.dtype[Any], is_list: bool = False) -> Array:
        """Return the array in the free slot. Its items are not set."""
        start: Any = self.first + len(self.rivals) * self.words
        for slot in reversed(range(self.first, start, self.words)):
            end = slot + self.words
            is_taken = r.any_of(
                r.both(compare(r, ast.GtE, x, slot), compare(r, ast.Lt, x, end)) for x in self.rivals
            )
            start = r.chosen(is_taken, start, slot, INT64)
        return Array(InMemory(frozenset([self.allocation])), dtype, start, laid_out(axes, dtype)[0], is_list)


def reserve(r: Recorder, axes: Sequence[Axis], dtype: np.dtype[Any], place: Place) -> Reserved:
    allocation = MemorySite(len(r.allocations), place)
    r.allocations.append(allocation)
    rivals = [x.start for x in r.carried if allocation in x.storage.allocations]  # type: ignore[union-attr]
    reserved = Reserved(allocation, r.words, max(laid_out(axes, dtype)[1], 1), rivals)
    r.words += reserved.words * (1 + len(rivals))
    if r.words > MOST_WORDS:
        r.refuse(
            f"arrays of more than {MOST_WORDS:,} numbers in all for one outcome, where each intermediate "
            "result counts. Keep running totals, or use whole arrays with monte_carlo"
        )
    return reserved


def fits_registers(r: Recorder, axes: Sequence[Axis], place: Place) -> bool:
    is_short = laid_out(axes, FLOAT64)[1] <= MOST_IN_REGISTERS
    return is_short and is_known(*(axis.length for axis in axes)) and ("memory", place) not in r.answers


def allocate(r: Recorder, axes: Sequence[Axis], dtype: np.dtype[Any], place: Place | None = None) -> Array:
    """Return a new NumPy array of the lengths of these axes. The caller must set all its items."""
    place = place or r.place
    if not fits_registers(r, axes, place):
        return reserve(r, axes, dtype, place).array(r, axes, dtype)
    axes, words = laid_out(axes, dtype)
    zero = (FLOAT64 if dtype == COMPLEX else dtype).type(0).item()
    return Array(Registers([zero] * words, frozenset([place]), r.active), dtype, 0, axes)


def list_in_memory(r: Recorder, axis: Axis, place: Place, least: np.dtype[Any] = FLAG) -> Array:
    """Return a new list of numbers, whose items are not set. All have the widest type that any will have."""
    dtype = widest(least, *(x for x in (INT64, FLOAT64, COMPLEX) if ("holds", place, x) in r.answers))
    return reserve(r, [axis], dtype, place).array(r, [axis], dtype, is_list=True)


def new_list(r: Recorder, items: Sequence[Any], place: Place | None = None) -> Array:
    place = place or r.place
    axes = axes_of([len(items)])
    if fits_registers(r, axes, place) or not all(map(is_scalar, items)):
        storage = Registers([named(item, None) for item in items], frozenset([place]), r.active)
        return Array(storage, ANYTHING, 0, laid_out(axes, ANYTHING)[0], is_list=True)
    made = list_in_memory(r, axes[0], place, widest(FLAG, *map(dtype_of, items)))
    for k, item in enumerate(items):
        store(r, made, [k], item)
    return made


def bounded_axis(r: Recorder, length: Any, bound: int | None = None) -> Axis:
    """Return the axis for a new array of this length, which must not be negative."""
    if is_known(length):
        return Axis(length, 0, length)
    if bound is None:
        bound = MOST_IF_UNKNOWN
        message = f"a list or an array whose length depends on a draw may have at most {bound:,} items"
        r.check(fits := compare(r, ast.LtE, length, bound), OverflowError, message)
        length = r.chosen(fits, length, 0, INT64)
    return Axis(length, 0, bound)


def selected(r: Recorder, items: Sequence[Any], index: Any, first: int = 0) -> Any:
    """Return the item at an index, by a binary tree of selections. Any will do for an invalid index."""
    if len(items) <= 1:
        return items[0] if items else False
    if is_known(index):
        return items[index % len(items)]
    half = len(items) // 2
    is_before = compare(r, ast.Lt, index, first + half)
    return r.merged(
        is_before, selected(r, items[:half], index, first), selected(r, items[half:], index, first + half)
    )


def offset_of(r: Recorder, array: Array, index: Sequence[Any]) -> Any:
    """Return the place in the storage for an index of the first axes."""
    offset = array.start
    for k, axis in zip(index, array.axes, strict=False):
        offset = along(r, offset, k, axis.stride)
    return offset


def part_of(r: Recorder, array: Array, which: int) -> Array:
    """Return the view of the real parts of a complex array for 0, and of the imaginary parts for 1."""
    return dataclasses.replace(array, dtype=FLOAT64, start=along(r, array.start, which))


def _prefer_memory(r: Recorder, storage: Registers) -> None:
    """Prepare for a computed index into registers."""
    if len(storage.items) > _MOST_SELECTED and all(map(is_scalar, storage.items)):
        r.reconsider(storage.to_memory)


def load(r: Recorder, array: Array, index: Sequence[Any]) -> Any:
    """Return the item at an index that has been checked, or the view of a row if the index is shorter."""
    offset = offset_of(r, array, index)
    storage = array.storage
    if len(index) < len(array.axes):
        return dataclasses.replace(array, start=offset, axes=array.axes[len(index) :])
    if array.dtype == COMPLEX:
        return Complex(*(load(r, part_of(r, array, which), index) for which in (0, 1)))
    if isinstance(storage, Registers):
        if not is_known(offset):
            _prefer_memory(r, storage)
        return selected(r, storage.items, offset)
    is_real = array.dtype == FLOAT64
    if isinstance(storage, Constants):
        word = r(
            operations.read_real if is_real else operations.read_integer, storage.table, storage.size, offset
        )
    else:
        r.count_steps(1)
        word = r.builder.memory.load(offset, is_real)
    return arithmetic.is_nonzero(r, word) if array.dtype == FLAG else word


def converted(r: Recorder, x: Any, dtype: np.dtype[Any]) -> Any:
    """Convert a number as storing it in a NumPy array of this dtype does."""
    if dtype in (COMPLEX, FLAG):
        return (complex_numbers.as_complex if dtype == COMPLEX else complex_numbers.is_nonzero)(r, x)
    return r.widened(arithmetic.to_integer(r, x) if dtype == INT64 else x, dtype)


def require_writable(r: Recorder, array: Array) -> None:
    if array.is_given:
        r.refuse("a change to an array or a list that the model may have been given. Change a copy")
    if isinstance(array.storage, Constants):  # Python has computed it once, for all outcomes.
        r.reconsider(("copied", k) for k in array.storage.inputs)


def store(r: Recorder, array: Array, index: Sequence[Any], value: Any, where: Flag = True) -> None:
    """Set the item at an index that has been checked, for the outcomes that get here and have `where` set."""
    require_writable(r, array)
    storage = array.storage
    if array.is_list and isinstance(storage, InMemory):
        if not is_scalar(r.usable(value)):
            r.refuse(f"{describe(value)} in a long list of numbers")
        if (dtype := widest(array.dtype, dtype_of(value))) != array.dtype:
            r.reconsider(("holds", each.place, dtype) for each in storage.allocations)
    if array.dtype != ANYTHING:
        value = converted(r, value, array.dtype)
    if array.dtype == COMPLEX:
        for which, part in enumerate((value.real, value.imag)):
            store(r, part_of(r, array, which), index, part, where)
        return
    offset = offset_of(r, array, index)
    if not isinstance(storage, Registers):
        r.count_steps(1)
        word = r.integer(value) if array.dtype == FLAG else value
        r.builder.memory.store(offset, word, r.both(r.active, where))
        return
    if not is_known(offset):
        _prefer_memory(r, storage)
    is_at = functools.partial(compare, r, ast.Eq, offset)
    for k in range(len(storage.items)):
        if (flag := is_at(k)) is not False:
            r.write(storage, k, value, r.both(where, flag))


def may_overlap(a: Array, b: Array) -> bool:
    if isinstance(a.storage, InMemory) and isinstance(b.storage, InMemory):
        return bool(a.storage.allocations & b.storage.allocations)
    return a.storage is b.storage
