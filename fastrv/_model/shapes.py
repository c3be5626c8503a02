"""How the values of a variable merge, where two paths meet or a loop goes round.

A *shape* is a value in which each number that can differ between the paths is replaced by its dtype. To merge
two values, find a shape that fits both, take the numbers of each, select among them, and fill the shape.
"""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._backend.language.annotations import FLAG, FLOAT64, INT64
from .._compiler.graph import Value
from .symbolic import (
    ANYTHING,
    COMPLEX,
    NOTHING,
    UNBOUND,
    AnyLabel,
    Array,
    Attributes,
    Axis,
    ClassFunction,
    Complex,
    Constants,
    Dictionary,
    GrowingList,
    HashTable,
    Hint,
    InMemory,
    Items,
    MaybeBound,
    MaybeNone,
    Number,
    Place,
    Rank,
    Registers,
    Unusable,
    axes_of,
    code_of,
    describe,
    describe_array,
    dtype_of,
    is_label,
    is_number,
    is_scalar,
    laid_out,
    options_of,
    widest,
)


@dataclass(frozen=True, eq=False)
class Copied:
    """The shape of a variable that holds different arrays in `Registers` on different paths."""

    items: list[Any]
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    is_list: bool
    is_given: bool
    is_frozen: bool
    places: frozenset[Place]


def _as_copied(x: Any) -> Copied | None:
    if isinstance(x, Copied):
        return x
    if (items := x.plain_items) is None:
        return None
    return Copied(items, x.dtype, x.shape, x.is_list, x.is_given, x.storage.is_frozen, x.storage.places)


def joined(a: Any, b: Any) -> Any:
    """Return a shape that fits both `a` and `b`, each of which is a value or a shape."""
    if a is b:
        return a
    if a is UNBOUND or b is UNBOUND:
        other = b if a is UNBOUND else a
        return MaybeBound(other.value if isinstance(other, MaybeBound) else other, FLAG)
    if isinstance(a, MaybeBound) or isinstance(b, MaybeBound):
        return MaybeBound(joined(*(x.value if isinstance(x, MaybeBound) else x for x in (a, b))), FLAG)
    if isinstance(a, Unusable) or isinstance(b, Unusable):
        return a if isinstance(a, Unusable) else b
    if all(is_scalar(x) or isinstance(x, np.dtype) for x in (a, b)):
        dtype = widest(*(x if isinstance(x, np.dtype) else dtype_of(x) for x in (a, b)))
        return Complex(FLOAT64, FLOAT64) if dtype == COMPLEX else dtype
    if isinstance(a, Items) and isinstance(b, Items) and len(a.items) == len(b.items):
        return Items(tuple(map(joined, a.items, b.items)), a.fields if a.fields == b.fields else None)
    if all(x is None or is_label(x) for x in (a, b)):
        options = options_of(a) | options_of(b)
        return a if len(options) == 1 and not isinstance(b, AnyLabel) else AnyLabel(INT64, options)
    if any(x is None or isinstance(x, MaybeNone) for x in (a, b)):
        values = [x.value if isinstance(x, MaybeNone) else x for x in (a, b) if x is not None]
        shape = functools.reduce(joined, values)
        return shape if isinstance(shape, Unusable) else MaybeNone(shape, FLAG)
    if (
        isinstance(a, ClassFunction)
        and isinstance(b, ClassFunction)
        and getattr(a.function, "source", 0) == getattr(b.function, "source", 1)
    ):
        return a
    if isinstance(a, Attributes) and isinstance(b, Attributes) and a.values.keys() == b.values.keys():
        return Attributes(a.name, {name: joined(value, b.values[name]) for name, value in a.values.items()})
    if isinstance(a, Rank) and isinstance(b, Rank):
        return Rank(_either(a.value, b.value))
    if isinstance(a, GrowingList | Dictionary | HashTable) or isinstance(b, GrowingList):
        return _joined_containers(a, b)
    if isinstance(a, Array | Copied) and isinstance(b, Array | Copied):
        if a.is_list == b.is_list and len(a.shape) == len(b.shape):
            return _joined_views(a, b) or _joined_copies(a, b) or _mismatch(a, b, _remedies(a, b))
    elif type(a) is type(b) and a == b:
        return a
    return _mismatch(a, b, frozenset())


def _joined_containers(a: Any, b: Any) -> Any:
    """Join lists that grow, dicts or sets, by the arrays that they keep."""
    if type(a) is not type(b) or getattr(a, "kind", None) != getattr(b, "kind", None):
        if dicts := [x for x in (a, b) if isinstance(x, Dictionary) and HashTable in (type(a), type(b))]:
            return _mismatch(a, b, frozenset(("hashed", place) for place in places_of(dicts[0].array)))
        lists = [x for x in (a, b) if isinstance(x, Array | Copied) and x.is_list and not x.is_given]
        return _mismatch(a, b, frozenset(("grows", place) for x in lists for place in places_of(x)))
    if isinstance(a, Dictionary) and a.keys != b.keys:
        missing = ((one, key) for one, other in ((a, b), (b, a)) for key in other.keys if key not in one.keys)
        return _mismatch(
            a, b, frozenset(("key", x, key) for one, key in missing for x in places_of(one.array))
        )
    parts = list(map(joined, _parts(a), _parts(b)))
    return next((part for part in parts if isinstance(part, Unusable)), None) or _with_parts(a, parts)


def places_of(x: Any) -> frozenset[Place]:
    """Return the places at which an array, or the shape of one, may have been made."""
    holder = x.storage if isinstance(x, Array) else x
    if isinstance(holder, InMemory):
        return frozenset(each.place for each in holder.allocations)
    return getattr(holder, "places", frozenset())


def item_shape(x: Any) -> Any:
    """Return the shape in which a list in memory holds a value, which is `Unusable` if it cannot."""
    if is_scalar(x):
        return Complex(FLOAT64, FLOAT64) if isinstance(x, Complex) else dtype_of(x)
    if x is None or is_label(x):
        return AnyLabel(INT64, options_of(x))
    if isinstance(x, Items) and x.items:
        parts = tuple(map(item_shape, x.items))
        return next((part for part in parts if isinstance(part, Unusable)), Items(parts, x.fields))
    return Unusable(f"{describe(x)} in a list that is long or grows. Use numbers, labels or tuples of those")


def shape_of_items(shapes: Iterable[Any]) -> Any:
    """Return the shape that fits all these results of `item_shape`."""
    given = [shape for shape in shapes if shape is not NOTHING]
    if unusable := [shape for shape in given if isinstance(shape, Unusable)]:
        return unusable[0]
    shape = functools.reduce(joined, given) if given else NOTHING
    if any(isinstance(part, Unusable | MaybeNone) for part in contents(shape)):
        return Unusable(
            "a list that mixes numbers, strings or tuples of different forms. Use a list for each"
        )
    return shape


def _either(x: Any, y: Any) -> Any:
    """Return the shape of two integers, which stays a constant if they are equal."""
    return x if type(x) is type(y) and x == y else INT64


def _mismatch(a: Any, b: Any, remedies: frozenset[Hint]) -> Unusable:
    def words(x: Any) -> str:
        if isinstance(x, Copied):
            return describe_array(x.dtype, x.shape, x.is_list)
        return "a number" if isinstance(x, np.dtype) else describe(x)

    are_arrays = isinstance(a, Array | Copied) and isinstance(b, Array | Copied)
    advice = (
        "Give both the same type and dtype"
        if are_arrays
        else "Only numbers and labels may depend on the path"
    )
    return Unusable(f"a value that is {words(a)} on one path and {words(b)} on another. {advice}", remedies)


def _joined_views(a: Any, b: Any) -> Array | None:
    """Return the shape of two views of one kind of storage, in which only their places can differ."""
    if not (isinstance(a, Array) and isinstance(b, Array) and a.dtype == b.dtype):
        return None
    storage = a.storage
    if isinstance(storage, InMemory) and isinstance(b.storage, InMemory):
        storage = InMemory(storage.allocations | b.storage.allocations)
    elif isinstance(storage, Constants) and isinstance(b.storage, Constants):
        storage = dataclasses.replace(storage, inputs=storage.inputs | b.storage.inputs)
    elif storage is not b.storage:
        return None

    axes = tuple(
        Axis(_either(x.length, y.length), _either(x.stride, y.stride), max(x.bound, y.bound))
        for x, y in zip(a.axes, b.axes, strict=True)
    )
    return Array(storage, a.dtype, _either(a.start, b.start), axes, a.is_list, a.is_given or b.is_given)


def _joined_copies(a: Any, b: Any) -> Copied | None:
    one = _as_copied(a)
    other = _as_copied(b)
    if one is None or other is None or one.shape != other.shape:
        return None
    return Copied(
        list(map(joined, one.items, other.items)),
        ANYTHING if one.is_list else widest(one.dtype, other.dtype),
        one.shape,
        one.is_list,
        one.is_given or other.is_given,
        one.is_frozen or other.is_frozen or one.dtype != other.dtype,
        one.places | other.places,
    )


def _remedies(*arrays: Any) -> frozenset[Hint]:
    """Return the hints that bring arrays nearer to one kind of storage, and lists to one dtype."""
    storages = [x.storage for x in arrays if isinstance(x, Array)]
    if inputs := [k for each in storages if isinstance(each, Constants) for k in each.inputs]:
        return frozenset(("copied", k) for k in inputs)
    if all(isinstance(x, Array) and isinstance(x.storage, InMemory) and x.is_list for x in arrays):
        dtype = shape_of_items(x.dtype for x in arrays)
        places = () if isinstance(dtype, Unusable) else (place for x in arrays for place in places_of(x))
        return frozenset(("holds", place, dtype) for place in places)
    holders = [x for x in (*arrays, *storages) if isinstance(x, Copied | Registers)]
    return frozenset(("memory", place) for each in holders for place in each.places)


def generalised(x: Any, since: int) -> Any:
    """Return the shape of a value or a shape in which every number can change, as in a loop's state.

    That includes the items of the arrays in `Registers` that were born `since` the loop began.
    """
    if isinstance(x, Array) and isinstance(x.storage, Registers) and x.storage.birth > since:
        x = _as_copied(x) or Unusable(f"{describe(x)} that a loop passes on", x.storage.to_memory)
    if isinstance(x, Rank):
        return Rank(INT64) if isinstance(x.value, Value) else x
    if isinstance(x, Array):
        start, *others = (INT64 if isinstance(part, Value) else part for part in _parts(x))
        return _with_parts(x, [INT64 if isinstance(x.storage, InMemory) else start, *others])
    return dtype_of(x) if is_number(x) else _with_parts(x, [generalised(part, since) for part in _parts(x)])


def is_same_shape(a: Any, b: Any) -> bool:
    if type(a) is not type(b) or _traits(a) != _traits(b):
        return False
    if a is not b and (_parts(a) or isinstance(a, Copied | Attributes)):
        return len(_parts(a)) == len(_parts(b)) and all(map(is_same_shape, _parts(a), _parts(b)))
    return a is b or isinstance(a, Unusable) or a == b


def _traits(x: Any) -> Any:
    """Return what can change in a shape, apart from its type and its parts."""
    if isinstance(x, Array):
        return x.storage, x.is_given, x.bound, x.dtype
    if isinstance(x, Copied):
        return x.is_frozen, x.is_given, x.places
    if isinstance(x, HashTable):
        return x.kind
    if isinstance(x, AnyLabel | Dictionary):
        return x.options if isinstance(x, AnyLabel) else x.keys
    return x.fields if isinstance(x, Items) else None


def contents(x: Any) -> Iterator[Any]:
    """Yield a value and all that it holds."""
    yield x
    is_general_list = isinstance(x, Array) and x.dtype == ANYTHING
    for part in x.storage.items if is_general_list else _parts(x):
        yield from contents(part)


def named(value: Any, name: Any) -> Any:
    """Note that the variable `name` holds the value, or for None that a container does, and return it."""
    whole = value.value if isinstance(value, MaybeBound) else value
    whole = whole.value if isinstance(whole, MaybeNone) else whole
    whole = whole.array if isinstance(whole, Dictionary) else whole
    for each in contents(value):
        if isinstance(each, Array) and isinstance(each.storage, Registers):
            each.storage.names.add(name if each is whole else None)
    return value


def common_shape(a: Any, b: Any, owner: Any) -> Any:
    """Return `joined(a, b)`, after freezing the arrays for which a copy would not do."""
    shape = joined(a, b)
    for value in a, b:
        freeze_shared(shape, value, owner)
    return joined(a, b)


def freeze_shared(shape: Any, value: Any, owner: Any) -> None:
    """Freeze each array of a value that merging into this shape would copy, if it has a name but `owner`."""
    if isinstance(shape, Array) or value is UNBOUND or not _parts(shape):
        return
    if isinstance(value, Array) and isinstance(value.storage, Registers):
        others = value.storage.names - {owner}
        value.storage.is_frozen |= any(name is None or name[0].is_running for name in others)
    for part, each in zip(_parts(shape), _parts_for(shape, value), strict=True):
        freeze_shared(part, each, owner)


def numbers_for(shape: Any, value: Any) -> Iterator[tuple[np.dtype[Any], Number | None]]:
    """Yield each dtype of a shape with the value's number in that place, or with None if it has none."""
    if isinstance(shape, np.dtype):
        yield shape, None if value is UNBOUND else value
    elif parts := _parts(shape):
        for part, each in zip(parts, _parts_for(shape, value), strict=True):
            yield from numbers_for(part, each)


def filled(shape: Any, numbers: Iterator[Number]) -> Any:
    """Return the value of this shape that has the next of `numbers` for each dtype."""
    if isinstance(shape, np.dtype):
        return next(numbers)
    parts = [filled(part, numbers) for part in _parts(shape)]
    if not isinstance(shape, Copied):
        return _with_parts(shape, parts)
    words = [word for x in parts for word in _parts(x)] if shape.dtype == COMPLEX else parts
    storage = Registers([named(x, None) for x in words], shape.places, is_frozen=shape.is_frozen)
    axes, _ = laid_out(axes_of(shape.shape), shape.dtype)
    return Array(storage, shape.dtype, 0, axes, shape.is_list, shape.is_given)


_PART_NAMES = {
    Complex: ["real", "imag"],
    Dictionary: ["array"],
    GrowingList: ["array"],
    HashTable: ["entries", "table"],
    AnyLabel: ["code"],
    MaybeBound: ["value", "is_bound"],
    MaybeNone: ["value", "is_set"],
    Rank: ["value"],
}


def _parts(x: Any) -> list[Any]:
    if isinstance(x, Items | Copied):
        return list(x.items)
    if isinstance(x, dict | Attributes):
        return list(x.values()) if isinstance(x, dict) else [x.values]
    if x is UNBOUND:
        return []
    if isinstance(x, Array):
        return [x.start, *(number for axis in x.axes for number in (axis.length, axis.stride))]
    return [getattr(x, name) for name in _PART_NAMES.get(type(x), ())]


def _parts_for(shape: Any, value: Any) -> Sequence[Any]:
    """Return what a value has in the place of each part of a shape that fits it."""
    if isinstance(shape, MaybeBound) and not isinstance(value, MaybeBound):
        return value, True
    if isinstance(shape, MaybeNone) and value is not UNBOUND and not isinstance(value, MaybeNone):
        return (UNBOUND, False) if value is None else (value, True)
    if value is UNBOUND:
        return (UNBOUND, False) if isinstance(shape, MaybeBound) else [UNBOUND] * len(_parts(shape))
    if isinstance(shape, dict):
        return [value[key] for key in shape]
    if isinstance(shape, AnyLabel) and not isinstance(value, AnyLabel):
        return [code_of(value)]
    if isinstance(shape, Copied) and isinstance(value, Array):
        return value.plain_items or []
    return (value, 0.0) if isinstance(shape, Complex) and not isinstance(value, Complex) else _parts(value)


def _with_parts(x: Any, parts: list[Any]) -> Any:
    if not parts:
        return x
    if isinstance(x, Items | Copied):
        return Items(tuple(parts), x.fields) if isinstance(x, Items) else dataclasses.replace(x, items=parts)
    if isinstance(x, dict | Attributes):
        return (
            dict(zip(x, parts, strict=True))
            if isinstance(x, dict)
            else dataclasses.replace(x, values=parts[0])
        )
    if isinstance(x, Array):
        axes = tuple(map(Axis, parts[1::2], parts[2::2], (axis.bound for axis in x.axes)))
        return dataclasses.replace(x, start=parts[0], axes=axes)
    return dataclasses.replace(x, **dict(zip(_PART_NAMES[type(x)], parts, strict=True)))
