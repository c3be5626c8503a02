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
from .recorder import PathEnds, Recorder
from .shapes import filled, is_same_shape, item_shape, named, numbers_for, places_of, shape_of_items
from .symbolic import (
    ANYTHING,
    COMPLEX,
    NOTHING,
    UNBOUND,
    Array,
    Axis,
    Complex,
    Constants,
    Flag,
    GrowingList,
    InMemory,
    MemorySite,
    Place,
    Registers,
    Unusable,
    axes_of,
    is_known,
    is_label,
    is_scalar,
    laid_out,
)

MOST_WORDS = 10**6
"""The most numbers in all the arrays of one outcome. A thread holds them for at least 64 outcomes."""
MOST_UNPACKED = 256
"""The most items that are taken one by one: in a tuple, a dict, or a list that cannot be in memory."""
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

    def array(self, r: Recorder, axes: Sequence[Axis], dtype: Any, is_list: bool = False) -> Array:
        """Return the array in the free slot. Its items are not set."""
        start: Any = self.first + len(self.rivals) * self.words
        for slot in reversed(range(self.first, start, self.words)):
            end = slot + self.words
            is_taken = r.any_of(
                r.both(compare(r, ast.GtE, x, slot), compare(r, ast.Lt, x, end)) for x in self.rivals
            )
            start = r.chosen(is_taken, start, slot, INT64)
        return Array(InMemory(frozenset([self.allocation])), dtype, start, laid_out(axes, dtype)[0], is_list)


def reserve(r: Recorder, axes: Sequence[Axis], dtype: Any, place: Place, is_sparse: bool = False) -> Reserved:
    """Set memory aside. It `is_sparse` if most outcomes will touch little of it."""
    allocation = MemorySite(len(r.allocations), place)
    r.allocations.append(allocation)
    rivals = [x.start for x in r.carried if allocation in x.storage.allocations]  # type: ignore[union-attr]
    reserved = Reserved(allocation, r.words, max(laid_out(axes, dtype)[1], 1), rivals)
    r.words += (words := reserved.words * (1 + len(rivals)))
    r.sparse_words += words * (is_sparse or not is_known(*(axis.length for axis in axes)))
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


def list_in_memory(r: Recorder, axis: Axis, place: Place, least: Any = NOTHING) -> Array:
    """Return a new list, whose items are not set. All have the widest shape that any will have."""
    dtype = r.usable(shape_of_items([least, *r.hinted("holds", place)]))
    return reserve(r, [axis], dtype, place).array(r, [axis], dtype, is_list=True)


def new_growing_list(r: Recorder, place: Place, bound: int = 0, least: Any = NOTHING) -> GrowingList:
    """Return an empty list that can grow to the model's limit, or to `bound` items if those are more."""
    most = max(r.max_length, bound)
    dtype = r.usable(shape_of_items([least, *r.hinted("holds", place)]))
    axes = axes_of([1 + most])  # The place before the first item has the length.
    whole = reserve(r, axes, dtype, place, is_sparse=True).array(r, axes, dtype, is_list=True)
    stride = whole.axes[0].stride
    made = GrowingList(
        dataclasses.replace(whole, start=along(r, whole.start, stride), axes=(Axis(most, stride, most),))
    )
    set_length(r, made, 0)
    return made


def _length_word(r: Recorder, x: GrowingList) -> Array:
    return Array(x.array.storage, INT64, along(r, x.array.start, -1), ())


def set_length(r: Recorder, x: GrowingList, length: Any) -> None:
    store(r, _length_word(r, x), (), length)


def current(r: Recorder, x: Any) -> Any:
    """Return a list that grows as an `Array` of its present length, and anything else as it is."""
    if not isinstance(x, GrowingList):
        return x
    _, stride, most = x.array.axes[0]
    axis = (
        Axis(0, stride, 0)
        if x.array.dtype is NOTHING
        else Axis(load(r, _length_word(r, x), ()), stride, most)
    )
    return dataclasses.replace(x.array, axes=(axis,))


def new_list(r: Recorder, items: Sequence[Any], place: Place | None = None, is_given: bool = False) -> Any:
    place = place or r.place
    axes = axes_of([len(items)])
    if any(map(is_scalar, items)) and any(map(is_label, items)) and not is_given:
        r.refuse("a list that mixes numbers and strings. Use a tuple, or a list for each")
    shape = shape_of_items(map(item_shape, items))
    grows = ("grows", place) in r.answers
    is_short = ("memory", place) not in r.answers if is_given else fits_registers(r, axes, place)
    if isinstance(shape, Unusable) or (is_short and not grows):
        storage = Registers([named(item, None) for item in items], frozenset([place]), r.active)
        return Array(storage, ANYTHING, 0, laid_out(axes, ANYTHING)[0], True, is_given)
    made = (
        new_growing_list(r, place, len(items), shape) if grows else list_in_memory(r, axes[0], place, shape)
    )
    for k, item in enumerate(items):
        store(r, made if isinstance(made, Array) else made.array, [k], item)
    if isinstance(made, Array):
        return dataclasses.replace(made, is_given=is_given)
    set_length(r, made, len(items))
    return made


def too_long(name: str, most: int) -> str:
    advice = f"Raise it, as in @fastrv.model(max_length={10 * most:_})"
    return f"{name} has passed its limit of {most:,} items. {advice}"


def bounded_axis(r: Recorder, length: Any, bound: int | None = None) -> Axis:
    """Return the axis for a new array of this length, which must not be negative."""
    if is_known(length):
        return Axis(length, 0, length)
    if bound is None:
        bound = r.max_length
        message = too_long("a list or an array", bound)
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


def _prefer_memory(r: Recorder, array: Array, storage: Registers) -> None:
    """Prepare for a computed index into registers. A given list would have to be copied for each outcome."""
    is_long = len(storage.items) > (MOST_UNPACKED if array.is_given else _MOST_SELECTED)
    if is_long and not isinstance(shape_of_items(map(item_shape, storage.items)), Unusable):
        r.reconsider(storage.to_memory)


def _word_of(r: Recorder, array: Array, which: int, dtype: np.dtype[Any]) -> Array:
    """Return the view of one word of each item of a list in memory."""
    return dataclasses.replace(array, dtype=dtype, start=along(r, array.start, which), is_list=False)


def load(r: Recorder, array: Array, index: Sequence[Any]) -> Any:
    """Return the item at an index that has been checked, or the view of a row if the index is shorter."""
    offset = offset_of(r, array, index)
    storage = array.storage
    if len(index) < len(array.axes):
        return dataclasses.replace(array, start=offset, axes=array.axes[len(index) :])
    if array.dtype is NOTHING:  # The list is empty, so no outcome gets here.
        raise PathEnds
    if not isinstance(array.dtype, np.dtype):
        dtypes = [dtype for dtype, _ in numbers_for(array.dtype, UNBOUND)]
        return filled(
            array.dtype, iter([load(r, _word_of(r, array, *each), index) for each in enumerate(dtypes)])
        )
    if array.dtype == COMPLEX:
        return Complex(*(load(r, part_of(r, array, which), index) for which in (0, 1)))
    if isinstance(storage, Registers):
        if not is_known(offset):
            _prefer_memory(r, array, storage)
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


def _widened_for(r: Recorder, array: Array, value: Any) -> Any:
    """Return the shape of a list's items, after seeing to it that it fits this value."""
    shape = r.usable(shape_of_items([array.dtype, item_shape(value)]))
    if not is_same_shape(shape, array.dtype):
        hints = [("holds", place, shape) for place in places_of(array)]
        old, new = ([dtype for dtype, _ in numbers_for(each, UNBOUND)] for each in (array.dtype, shape))
        if old != new or type(shape) is not type(array.dtype):
            r.reconsider(hints)
        r.postponed += hints  # It only has a new label, and a deck of cards may have dozens.
    return shape


def store(r: Recorder, array: Array, index: Sequence[Any], value: Any, where: Flag = True) -> None:
    """Set the item at an index that has been checked, for the outcomes that get here and have `where` set."""
    require_writable(r, array)
    storage = array.storage
    if array.is_list and isinstance(storage, InMemory):
        shape = _widened_for(r, array, r.usable(value))
        for k, (dtype, word) in enumerate(numbers_for(shape, value)):
            store(r, _word_of(r, array, k, dtype), index, word, where)
        return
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
        _prefer_memory(r, array, storage)
    is_at = functools.partial(compare, r, ast.Eq, offset)
    for k in range(len(storage.items)):
        if (flag := is_at(k)) is not False:
            r.write(storage, k, value, r.both(where, flag))


def may_overlap(a: Array, b: Array) -> bool:
    if isinstance(a.storage, InMemory) and isinstance(b.storage, InMemory):
        return bool(a.storage.allocations & b.storage.allocations)
    return a.storage is b.storage
