"""Reads from the things that hold several values: arrays, tuples, lists, dicts and ranges."""

import ast
import functools
from collections.abc import Sequence
from typing import Any

from .._backend.language.annotations import INT64
from . import operations
from .arithmetic import binary, compare, is_known, is_nonzero, negative
from .recorder import Recorder
from .symbolic import Flag, Items, Iteration, LocalArray, TableView, Unusable, describe, is_number

MOST_UNROLLED = 256
"""The most items of an array that an operation such as `sum` or `in` takes one by one."""


def truth(r: Recorder, x: Any) -> Flag:
    """Translate `bool(x)`."""
    if is_number(x):
        return is_nonzero(r, x)
    if isinstance(x, LocalArray) and x.storage.dtype is None:
        return bool(x.items)
    if isinstance(x, TableView | LocalArray | Unusable):
        r.refuse(f"the truth of {describe(x)}")
    if isinstance(x, Iteration):
        return is_nonzero(r, x.length)
    return bool(x.items if isinstance(x, Items) else x)


def iteration(r: Recorder, x: Any) -> Iteration:
    """Return the length and the items of anything that a `for` can run over."""
    if isinstance(x, dict):
        x = Items(tuple(x))
    if isinstance(x, Items):
        return Iteration(len(x.items), functools.partial(_item, r, x.items))
    if isinstance(x, LocalArray):
        return Iteration(len(x.places), functools.partial(_local_row, r, x))
    if isinstance(x, TableView):
        return Iteration(x.shape[0], functools.partial(_row, r, x))
    if not isinstance(x, Iteration):
        r.refuse(f"{describe(x)} in the place of a sequence")
    return x


def unpacked(r: Recorder, x: Any) -> Sequence[Any]:
    """Return all the items of a short sequence."""
    if isinstance(x, Items):
        return x.items
    sequence = iteration(r, x)
    length = r.known_integer(sequence.length, "this for a sequence of a length")
    if length > MOST_UNROLLED:
        r.refuse(f"this for a sequence of more than {MOST_UNROLLED} items. Write a loop")
    return [sequence.item(k) for k in range(length)]


def _item(r: Recorder, items: Sequence[Any], index: Any, first: int = 0) -> Any:
    """Return the item at an index that is in range, by a binary tree of selections."""
    if is_known(index):
        return items[index]
    if len(items) == 1:
        return items[0]
    half = len(items) // 2
    is_before = compare(r, ast.Lt, index, first + half)
    return r.merged(
        is_before, _item(r, items[:half], index, first), _item(r, items[half:], index, first + half)
    )


def _local_row(r: Recorder, array: LocalArray, index: Any) -> Any:
    """Return an item of a local array, or a row. A row at a computed index is a copy, and so is frozen."""
    if array.places.ndim == 1:
        return _item(r, array.items, index)
    rows = [LocalArray(array.storage, places) for places in array.places]
    if is_known(index):
        return rows[index]
    columns = zip(*(row.items for row in rows), strict=True)
    row = LocalArray.of(
        [_item(r, column, index) for column in columns], array.storage.dtype, array.places.shape[1:]
    )
    row.storage.is_frozen = True
    array.storage.copies.append(row.storage)
    return row


def _along(r: Recorder, start: Any, index: Any, step: Any) -> Any:
    if is_known(start, index, step):
        return start + index * step
    return (
        index
        if is_known(start, step) and (start, step) == (0, 1)
        else r(operations.along, start, index, step)
    )


def _row(r: Recorder, array: TableView, index: Any) -> Any:
    """Return an array's item or row. An unused path may have any index, so the read is kept in the table."""
    start = _along(r, array.start, index, array.strides[0])
    if len(array.shape) > 1:
        return TableView(array.table, start, array.shape[1:], array.strides[1:], array.size)
    return r(operations.read, array.table.dtype.type(0).item(), array.table, start, array.size)


def subscript(r: Recorder, x: Any, index: Any) -> Any:
    """Translate ``x[index]``. `index` may be a `slice` of numbers."""
    if isinstance(x, dict):
        return _value_for_key(r, x, index)
    if isinstance(x, TableView) and isinstance(index, Items):
        return _in_several_axes(r, x, index.items)
    if isinstance(index, slice):
        return _sliced(r, x, index)
    sequence = iteration(r, x)
    return sequence.item(checked_index(r, index, sequence.length))


def checked_index(r: Recorder, index: Any, length: Any) -> Any:
    """Return an index as counted from the start, after checking its range."""
    index = r.integer(index)
    if is_known(index, length):
        r.check(-length <= index < length, IndexError, f"index {index} is out of range")
        return index % length
    r.check(length != 0, IndexError, "the sequence is empty")
    index, is_valid = r(operations.valid_index, index, length)
    r.check(is_valid, IndexError, "an index is out of range" + f" for the length {length}" * is_known(length))
    return index


def _in_several_axes(r: Recorder, array: Any, indices: Sequence[Any]) -> Any:
    r.check(len(indices) <= len(array.shape), IndexError, "too many indices for the array")
    kept = 0  # The axes that have been sliced. Each goes to the back, and they all return at the end.
    for index in indices:
        array = subscript(r, array, index)
        if isinstance(index, slice):
            array = _rotated(array, 1)
            kept += 1
    return _rotated(array, -kept) if kept else array


def _rotated(array: TableView, by: int) -> TableView:
    shape, strides = (x[by:] + x[:by] for x in (array.shape, array.strides))
    return TableView(array.table, array.start, shape, strides, array.size)


def known_slice(r: Recorder, index: slice) -> slice:
    ends = [x if x is None else r.known_integer(x, "a slice") for x in (index.start, index.stop, index.step)]
    r.check(ends[2] != 0, ValueError, "slice step cannot be zero")
    return slice(*ends)


def _sliced(r: Recorder, x: Any, index: slice) -> Any:
    index = known_slice(r, index)
    if isinstance(x, Items):
        return Items(x.items[index])
    if isinstance(x, LocalArray):  # It is a list, whose slices are copies.
        return LocalArray.of(x.items[index], None)
    if not isinstance(x, TableView):
        r.refuse(f"a slice of {describe(x)}")
    taken = range(x.shape[0])[index]
    start = _along(r, x.start, taken.start, x.strides[0])
    strides = (x.strides[0] * taken.step, *x.strides[1:])
    return TableView(x.table, start, (len(taken), *x.shape[1:]), strides, x.size)


def _value_for_key(r: Recorder, mapping: dict[Any, Any], key: Any) -> Any:
    if isinstance(key, Unusable):
        r.refuse(key.what)
    if is_known(key):
        r.check(key in mapping, KeyError, repr(key))
        return mapping[key]
    r.check(contains(r, mapping, key), KeyError, "a key is not in the dict")
    first, *others = (each for each in mapping if is_number(each))
    value = mapping[first]
    for each in others:
        value = r.merged(compare(r, ast.Eq, key, each), mapping[each], value)
    return value


def equals(r: Recorder, a: Any, b: Any) -> Flag:
    if is_number(a) and is_number(b):
        return compare(r, ast.Eq, a, b)
    for x in a, b:
        if isinstance(x, Items | TableView | LocalArray | dict | Iteration | Unusable):
            r.refuse(
                f"a comparison with {describe(x)}" + ". Compare its items" * (not isinstance(x, Unusable))
            )
    return bool(a == b)


def contains(r: Recorder, sequence: Any, x: Any) -> Flag:
    return r.any_of(equals(r, x, each) for each in unpacked(r, sequence))


def range_of(r: Recorder, *ends: Any) -> Iteration:
    start, stop, step = map(r.integer, (0, *ends, 1) if len(ends) == 1 else (*ends, 1)[:3])
    r.check(is_nonzero(r, step), ValueError, "range() arg 3 must not be zero")
    if is_known(start, stop, step):
        length: Any = min(max(-((start - stop) // step), 0), 2**63 - 1)
    else:
        is_rising = compare(r, ast.Gt, step, 0)
        length = r(
            operations.distance,
            r.chosen(is_rising, start, stop, INT64),
            r.chosen(is_rising, stop, start, INT64),
        )
        if not (is_known(step) and abs(step) == 1):
            stride = r.conditional(is_rising, lambda: step, lambda: negative(r, step))
            length = negative(r, binary(r, ast.FloorDiv, negative(r, length), stride))
    return Iteration(length, lambda index: _along(r, start, index, step))


def count_below(r: Recorder, edges: Any, x: Any, kind: type) -> Any:
    """Return how many of the sorted `edges` are less than x, or for `ast.LtE` at most x, by bisection."""
    sequence = iteration(r, edges)
    if not isinstance(left := sequence.length, int):
        r.refuse("a search in a sequence whose length is not fixed")
    if not left:
        return 0

    def is_below(index: Any) -> Flag:
        # As in NumPy, NaN comes after all numbers.
        return r.negated(compare(r, ast.GtE if kind is ast.Lt else ast.Gt, sequence.item(index), x))

    base: Any = 0
    while left > 1:
        middle = _along(r, base, left // 2, 1)
        base = r.chosen(is_below(middle), middle, base, INT64)
        left -= left // 2
    return _along(r, base, r.integer(is_below(base)), 1)
