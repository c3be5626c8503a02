"""Translates ``x[index]`` and ``x[index] = value``."""

import ast
import dataclasses
import operator
from collections.abc import Callable, Sequence
from typing import Any

from .._backend.language.annotations import FLAG, FLOAT64, INT64
from . import arrays, containers, dictionaries, label_values, operations
from .arithmetic import along, compare
from .arrays import Index
from .loops import for_each_index
from .recorder import Recorder
from .storage import current, load, store
from .symbolic import (
    AnyLabel,
    Array,
    Axis,
    Dictionary,
    Items,
    Iteration,
    describe,
    dtype_of,
    is_array,
    is_known,
    is_sequence,
)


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


def _sliced(r: Recorder, index: slice, length: Any) -> tuple[Any, Any, int]:
    """Return the first index that a slice takes from a sequence of this length, their number and the step."""
    step = 1 if index.step is None else r.known_integer(index.step, "a slice with a step")
    r.check(step != 0, ValueError, "slice step cannot be zero")
    least = -(step < 0)
    most = along(r, length, least)

    def clipped(end: Any, default: Any) -> Any:
        if end is None:
            return default
        end = r.known_if_possible(end)
        end = r.chosen(compare(r, ast.Lt, end, 0), along(r, end, length), end, INT64)
        end = r.chosen(compare(r, ast.Lt, end, least), least, end, INT64)
        return r.chosen(compare(r, ast.Gt, end, most), most, end, INT64)

    first, stop = map(clipped, (index.start, index.stop), (least, most) if step > 0 else (most, least))
    is_whole = index.start is None and index.stop is None and abs(step) == 1
    return first, length if is_whole else containers.range_of(r, first, stop, step).length, step


def _with_every_axis(r: Recorder, array: Array, index: Any) -> list[Any]:
    """Return the parts of an array's index, with a slice for each axis that they leave out."""
    parts = list(index.items) if isinstance(index, Items) else [index]
    missing = len(array.axes) - sum(x is not None and x is not ... for x in parts)
    r.check(missing >= 0 and parts.count(...) <= 1, IndexError, "too many indices for the array")
    at = parts.index(...) if ... in parts else len(parts)
    parts[at : at + 1] = [slice(None)] * missing
    return parts


def _view(r: Recorder, array: Array, parts: Sequence[Any]) -> Array:
    """Return the view for an index of integers, slices and None. It has no axes if it is one item."""
    start = array.start
    left = iter(array.axes)
    axes = []
    for part in parts:
        length, stride, bound = Axis(1, 0, 1) if part is None else next(left)
        if part is None or isinstance(part, slice):
            first, count, step = _sliced(r, part or slice(None), length)
            axes.append(Axis(count, along(r, 0, stride, step), count if is_known(count) else bound))
        elif dtype_of(r.number(part)) == FLAG and not array.is_list:
            r.refuse("a bool as the index of an array, which NumPy takes for a mask. Use int()")
        else:
            first = checked_index(r, part, length)
        start = along(r, start, first, stride)
    return dataclasses.replace(array, start=start, axes=tuple(axes))


def _is_array_of_indices(part: Any) -> bool:
    return is_sequence(part) or isinstance(part, Iteration)


def has_arrays(index: Any) -> bool:
    """Return whether an index of an array has a sequence in it, and so gives a copy."""
    return any(map(_is_array_of_indices, index.items if isinstance(index, Items) else [index]))


def _picks(
    r: Recorder, array: Array, parts: Sequence[Any]
) -> tuple[Array, Sequence[Axis], Callable[[Index], Index]]:
    """Prepare for an index that has arrays in it.

    Return a view of the array, the axes of the result, and a function from an index of the result to one of
    the view. As in NumPy, the axes of the indices go in front if a slice stands between two of them.
    """
    picked = [k for k, x in enumerate(parts) if not (x is None or isinstance(x, slice))]
    view = _view(r, array, [slice(None) if k in picked else x for k, x in enumerate(parts)])
    given = [arrays.unshared(r, parts[k], array) for k in picked]
    if any(arrays.dtype_in(x) == FLAG for x in given):
        r.refuse("a mask as an index, since its result has no fixed length. Use np.where")
    if any(arrays.dtype_in(x) == FLOAT64 and getattr(x, "bound", 1) for x in given):
        r.refuse("an array of floats as an index. Use astype(int)")
    common, indices = arrays.broadcast(r, *given)
    others = [k for k in range(len(parts)) if k not in picked]
    at = picked[0] if picked[-1] - picked[0] < len(picked) else 0
    kept = [view.axes[k] for k in others]

    def in_view(index: Index) -> Index:
        among = index[at : at + len(common)]
        found = dict(zip(others, index[:at] + index[at + len(common) :], strict=True))
        for k, each in zip(picked, indices, strict=True):
            found[k] = checked_index(r, arrays.item_of(r, each, among), view.axes[k].length)
        return tuple(found[k] for k in range(len(parts)))

    return view, [*kept[:at], *common, *kept[at:]], in_view


def subscript(r: Recorder, x: Any, index: Any) -> Any:
    """Translate ``x[index]``."""
    if isinstance(x, Dictionary):
        return dictionaries.value_of_key(r, x, index)
    if isinstance(x, AnyLabel) or (isinstance(x, str) and isinstance(index, slice)):
        return label_values.in_python(r, operator.getitem, x, index)
    if is_array(x):
        parts = _with_every_axis(r, x, index)
        if not has_arrays(index):
            view = _view(r, x, parts)
            return view if view.axes else load(r, view, ())
        view, axes, in_view = _picks(r, x, parts)
        return arrays.tabulate(r, axes, lambda at: load(r, view, in_view(at)), x.dtype)
    sequence = containers.indexable(r, current(r, x))
    if not isinstance(index, slice):
        return sequence.item(checked_index(r, index, sequence.length))
    first, count, step = _sliced(r, index, sequence.length)
    taken = dataclasses.replace(
        sequence, length=count, item=lambda k: sequence.item(along(r, first, k, step))
    )
    if isinstance(x, Iteration):
        return taken
    return (
        Items(tuple(containers.unpacked(r, taken))) if isinstance(x, Items) else containers.list_of(r, taken)
    )


def assign(r: Recorder, x: Any, index: Any, value: Any) -> None:
    """Translate ``x[index] = value``."""
    if isinstance(x, Dictionary):
        dictionaries.set_item(r, x, index, value)
        return
    if not isinstance(x := current(r, x), Array):
        r.refuse(f"an assignment to an item of {describe(x)}. Use a list, an array or a variable")
    if x.is_list:
        if isinstance(index, slice):
            r.refuse("an assignment to a slice of a list. Use an array")
        store(r, x, [checked_index(r, index, x.axes[0].length)], value)
        return
    value = arrays.unshared(r, value, x)
    if is_array(index) and index.dtype == FLAG and not isinstance(value, Array):
        _assign_under_a_mask(r, x, arrays.unshared(r, index, x), value)
        return
    parts = _with_every_axis(r, x, index)
    if not has_arrays(index):
        view = _view(r, x, parts)
        r.check(bool(view.axes) or not isinstance(value, Array), ValueError, "an item cannot hold a sequence")
        arrays.fill(r, view, value)
        return
    view, axes, in_view = _picks(r, x, parts)
    value = arrays.broadcast_to(r, value, axes)
    for_each_index(r, axes, lambda at, _: store(r, view, in_view(at), arrays.item_of(r, value, at)))


def _assign_under_a_mask(r: Recorder, x: Array, mask: Array, value: Any) -> None:
    fits = r.all_of(compare(r, ast.Eq, a, b) for a, b in zip(x.shape, mask.shape, strict=False))
    r.check(len(mask.axes) <= len(x.axes) and fits, IndexError, "the mask must have the array's shape")

    def set_item(index: Index, _: None) -> None:
        r.where(load(r, mask, index[: len(mask.axes)]), lambda: store(r, x, index, value))

    for_each_index(r, x.axes, set_item)
