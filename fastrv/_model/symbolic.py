"""What a model's variables hold while it is being recorded, and how they merge where two paths meet.

A number is a Python bool, int or float if it is known, and else a `Value` of the graph. None, strings and
dicts are themselves. The classes here stand for everything else.
"""

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.language.annotations import FLAG, FLOAT64, INT64
from .._compiler.graph import Value
from .function_text import Definition, FunctionText

Number = Value | float
Flag = Value | bool

_WIDENING = FLAG, INT64, FLOAT64


@dataclass(frozen=True, eq=False)
class Items:
    """A tuple, a named tuple, or a list that the model was given. None of them can be changed."""

    items: tuple[Any, ...]
    fields: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False)
class TableView:
    """An array that the model only reads, or a row or a slice of one. `strides` count items, not bytes."""

    table: Value
    start: Value | int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    size: int
    """The number of items in the table, which is at least 1."""


next_birth = itertools.count().__next__


@dataclass(eq=False)
class Storage:
    """The items of a list or an array that the model has made. Each is a separate value of the graph.

    Where two paths meet with different arrays in one variable, the result is a new array of selected items.
    That is a copy, whereas Python would have one of the originals. It makes no difference unless an original
    has another name. In that case all three are frozen, so that writing to them is refused.
    """

    items: list[Any]
    dtype: np.dtype[Any] | None
    """None for a list."""
    birth: int = field(default_factory=next_birth)
    """A number that grows with time, by which a loop tells the arrays that existed before it."""
    names: set[Any] = field(default_factory=set)
    """The (scope, name) of each variable that has held it, and None if it has been put in a container."""
    is_frozen: bool = False
    copies: list["Storage"] = field(default_factory=list)
    """The rows that have been read at a computed index. They are copies, which a write would outdate."""


@dataclass(frozen=True, eq=False)
class LocalArray:
    """A list or an array that the model has made, or a view of such an array."""

    storage: Storage
    places: NDArray[np.intp]
    """It has the array's shape, and holds the index of each item in the storage."""

    @classmethod
    def of(
        cls, items: list[Any], dtype: np.dtype[Any] | None, shape: tuple[int, ...] = (-1,)
    ) -> "LocalArray":
        return cls(
            Storage(items, dtype), np.arange(len(items)).reshape(shape if items or shape != (-1,) else 0)
        )

    @property
    def items(self) -> list[Any]:
        return [self.storage.items[k] for k in self.places.flat]


@dataclass(frozen=True, eq=False)
class ArrayShape:
    """The shape of a variable that holds different local arrays on different paths."""

    items: list[Any]
    dtype: np.dtype[Any] | None
    shape: tuple[int, ...]
    is_frozen: bool = False

    @classmethod
    def of(cls, x: Any) -> "ArrayShape":
        if isinstance(x, ArrayShape):
            return x
        return cls(x.items, x.storage.dtype, x.places.shape, x.storage.is_frozen)


@dataclass(frozen=True, eq=False)
class Attributes:
    """An object of the user's that only holds named values, such as a dataclass or a module."""

    name: str
    values: dict[str, Any]


@dataclass(frozen=True)
class Library:
    """A library's module, function or class, by its dotted name."""

    name: str


@dataclass(frozen=True, eq=False)
class UserFunction:
    definition: Definition
    source: FunctionText
    outer: Any
    """The dict of the names that it reads, or the `Scope` of the function inside which it was defined."""
    defaults: tuple[Any, ...]
    keyword_defaults: dict[str, Any]


@dataclass(frozen=True, eq=False)
class InnerModel:
    """A model that another one calls. After that call it has its arguments."""

    function: UserFunction
    arguments: tuple[list[Any], dict[str, Any]] | None = None


@dataclass(frozen=True, eq=False)
class Sampleable:
    """A distribution, as a recipe with its arguments."""

    recipe: Any
    arguments: list[Value]
    dtype: np.dtype[Any]


@dataclass(frozen=True, eq=False)
class Method:
    owner: Any
    name: str


@dataclass(frozen=True, eq=False)
class Iteration:
    """What a `for` can run over, such as a range: its length, and a function from an index to an item."""

    length: Value | int
    item: Any


@dataclass(frozen=True)
class Unusable:
    """Something that cannot be compiled. It is refused only when it is used."""

    what: str


@dataclass(frozen=True, eq=False)
class MaybeBound:
    """A variable that has been assigned on some paths only."""

    value: Any
    is_bound: Flag


GENERATOR = Attributes("generator", {})
UNBOUND = MaybeBound(None, False)
"""A variable that has not been assigned. As a part of a shape, it fits any other."""


def is_number(x: Any) -> bool:
    return isinstance(x, bool | int | float) or (isinstance(x, Value) and not x.table)


def dtype_of(x: Number) -> np.dtype[Any]:
    if isinstance(x, Value):
        return x.dtype
    return FLAG if isinstance(x, bool) else INT64 if isinstance(x, int) else FLOAT64


def widest(*dtypes: np.dtype[Any]) -> np.dtype[Any]:
    return max(dtypes, key=_WIDENING.index)


def describe(x: Any) -> str:
    """Return a few words for a value, for a message."""
    if is_number(x):
        return {FLAG: "a bool", INT64: "an integer", FLOAT64: "a float"}[dtype_of(x)]
    if isinstance(x, Items):
        return f"a sequence of {len(x.items)}"
    if isinstance(x, LocalArray | ArrayShape):
        x = ArrayShape.of(x)
        return (
            f"a list of {len(x.items)}" if x.dtype is None else f"an array of {x.dtype} and shape {x.shape}"
        )
    if isinstance(x, dict):
        return f"a dict with the keys {list(x)}"
    if isinstance(x, Unusable):
        return x.what
    if isinstance(x, Library | Attributes):
        return x.name if isinstance(x, Library) else f"the {x.name}"
    known = {TableView: "an array", UserFunction: "a function", InnerModel: "a model", Method: "a method"}
    return (known | {Sampleable: "a distribution", Iteration: "an iterator"}).get(type(x), repr(x))


# A *shape* is a value in which each number that can differ between two paths is replaced by its dtype.


def joined(a: Any, b: Any) -> Any:
    """Return a shape that fits both `a` and `b`, each of which is a value or a shape."""
    if a is b:
        return a
    if a is UNBOUND or b is UNBOUND:
        other = b if a is UNBOUND else a
        return MaybeBound(other.value if isinstance(other, MaybeBound) else other, FLAG)  # type: ignore[arg-type]
    if isinstance(a, MaybeBound) or isinstance(b, MaybeBound):
        values = (x.value if isinstance(x, MaybeBound) else x for x in (a, b))
        return MaybeBound(joined(*values), FLAG)  # type: ignore[arg-type]
    if all(is_number(x) or isinstance(x, np.dtype) for x in (a, b)):
        return widest(*(x if isinstance(x, np.dtype) else dtype_of(x) for x in (a, b)))
    if isinstance(a, Items) and isinstance(b, Items) and len(a.items) == len(b.items):
        return Items(tuple(map(joined, a.items, b.items)), a.fields if a.fields == b.fields else None)
    if isinstance(a, dict) and isinstance(b, dict) and a.keys() == b.keys():
        return {key: joined(a[key], b[key]) for key in a}
    if isinstance(a, LocalArray | ArrayShape) and isinstance(b, LocalArray | ArrayShape):
        one, other = ArrayShape.of(a), ArrayShape.of(b)
        if one.shape == other.shape and (one.dtype is None) == (other.dtype is None):
            dtype = None if one.dtype is None or other.dtype is None else widest(one.dtype, other.dtype)
            items = list(map(joined, one.items, other.items))
            return ArrayShape(items, dtype, one.shape, one.is_frozen or other.is_frozen)
    elif isinstance(a, TableView) and isinstance(b, TableView):
        if (a.table, a.shape, a.strides) == (b.table, b.shape, b.strides):
            return dataclasses.replace(a, start=INT64)  # type: ignore[arg-type]
    elif isinstance(a, Unusable) or isinstance(b, Unusable):
        return a if isinstance(a, Unusable) else b
    elif type(a) is type(b) and a == b:
        return a
    first, second = ("a number" if isinstance(x, np.dtype) else describe(x) for x in (a, b))
    return Unusable(
        f"a value that is {first} on one path and {second} on another. Only numbers may depend on the path"
    )


def generalised(x: Any, since: int) -> Any:
    """Return the shape of a value or a shape in which every number can change, as in a loop's state.

    That includes the items of the arrays that were born `since` the loop began.
    """
    if isinstance(x, LocalArray) and x.storage.birth > since:
        x = ArrayShape.of(x)
    return dtype_of(x) if is_number(x) else _with_parts(x, [generalised(part, since) for part in _parts(x)])


def is_same_shape(a: Any, b: Any) -> bool:
    if type(a) is not type(b) or (isinstance(a, ArrayShape) and a.is_frozen != b.is_frozen):
        return False
    if isinstance(a, Items | dict | TableView | MaybeBound | ArrayShape) and a is not b:
        return len(_parts(a)) == len(_parts(b)) and all(map(is_same_shape, _parts(a), _parts(b)))
    return a is b or isinstance(a, Unusable) or a == b


def arrays_in(x: Any) -> Iterator[LocalArray]:
    """Yield the local arrays that a value is or holds."""
    if isinstance(x, LocalArray):
        yield x
    for part in x.items if isinstance(x, LocalArray) and x.storage.dtype is None else _parts(x):
        yield from arrays_in(part)


def freeze_shared(shape: Any, value: Any, owner: Any) -> None:
    """Freeze each array of a value that merging into this shape would copy, if it has a name but `owner`."""
    if isinstance(shape, MaybeBound):
        freeze_shared(shape.value, value.value if isinstance(value, MaybeBound) else value, owner)
    elif isinstance(shape, ArrayShape | Items | dict) and isinstance(value, LocalArray | Items | dict):
        if isinstance(value, LocalArray):
            others = value.storage.names - {owner}
            value.storage.is_frozen |= any(name is None or name[0].is_running for name in others)
        for key, part in shape.items() if isinstance(shape, dict) else enumerate(shape.items):
            freeze_shared(part, value[key] if isinstance(value, dict) else value.items[key], owner)


def numbers_for(shape: Any, value: Any) -> Iterator[tuple[np.dtype[Any], Number | None]]:
    """Yield each dtype of a shape with the value's number in that place, or with None if it has none."""
    if isinstance(shape, MaybeBound):
        bound = value if isinstance(value, MaybeBound) else MaybeBound(value, True)
        yield from numbers_for(shape.value, UNBOUND if value is UNBOUND else bound.value)
        yield from numbers_for(shape.is_bound, bound.is_bound)
    elif isinstance(shape, np.dtype):
        yield shape, None if value is UNBOUND else value
    elif isinstance(shape, dict):
        for key, part in shape.items():
            yield from numbers_for(part, value if value is UNBOUND else value[key])
    elif parts := _parts(shape):
        given = [UNBOUND] * len(parts) if value is UNBOUND else _parts(value) or value.items
        for part, each in zip(parts, given, strict=True):
            yield from numbers_for(part, each)


def filled(shape: Any, numbers: Iterator[Number]) -> Any:
    """Return the value of this shape that has the next of `numbers` for each dtype."""
    if isinstance(shape, np.dtype):
        return next(numbers)
    parts = [filled(part, numbers) for part in _parts(shape)]
    if not isinstance(shape, ArrayShape):
        return _with_parts(shape, parts)
    array = LocalArray.of(parts, shape.dtype, shape.shape)
    array.storage.is_frozen = shape.is_frozen
    return array


def _parts(x: Any) -> list[Any]:
    if isinstance(x, Items | ArrayShape | dict):
        return list(x.values() if isinstance(x, dict) else x.items)
    if isinstance(x, MaybeBound) and x is not UNBOUND:
        return [x.value, x.is_bound]
    return [x.start] if isinstance(x, TableView) else []


def _with_parts(x: Any, parts: list[Any]) -> Any:
    if not parts:
        return x
    if isinstance(x, ArrayShape):
        return dataclasses.replace(x, items=parts)
    if isinstance(x, Items | dict):
        return Items(tuple(parts), x.fields) if isinstance(x, Items) else dict(zip(x, parts, strict=True))
    return MaybeBound(*parts) if isinstance(x, MaybeBound) else dataclasses.replace(x, start=parts[0])
