"""Indexing and arithmetic for the lists and arrays that a model makes.

Each item is a separate value of the graph. While an operation is translated, the items stand in a NumPy array
of objects, so that NumPy itself does the broadcasting and the slicing. An index that is not known becomes a
comparison with every place, so its cost grows with the array's length.
"""

import ast
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.language.annotations import FLAG, FLOAT64
from .._methods import functions
from . import arithmetic, containers, operations
from .arithmetic import compare, is_known
from .containers import MOST_UNROLLED, checked_index, known_slice, unpacked
from .library import numpy_power
from .recorder import PathEnds, Recorder, named
from .symbolic import Flag, Items, Iteration, LocalArray, TableView, describe, dtype_of, is_number, widest

Objects = NDArray[Any]


def is_array(x: Any) -> bool:
    return isinstance(x, TableView) or (isinstance(x, LocalArray) and x.storage.dtype is not None)


def is_sequence(x: Any) -> bool:
    return isinstance(x, Items | TableView | LocalArray)


def shape_of(array: Any) -> tuple[int, ...]:
    return array.shape if isinstance(array, TableView) else array.places.shape


def require_small(r: Recorder, count: int) -> None:
    if count > MOST_UNROLLED:
        r.refuse(
            f"a list or an array of {count:,} items. One that a model makes may have at most {MOST_UNROLLED}"
        )


def new_list(r: Recorder, items: Sequence[Any]) -> LocalArray:
    require_small(r, len(items))
    return LocalArray.of([named(item, None) for item in items], None)


def objects(r: Recorder, x: Any) -> Objects:
    """Return the numbers of anything that NumPy takes for an array."""
    if not (is_sequence(x) or isinstance(x, Iteration)):
        return np.array(r.number(x), object)
    if is_array(x):
        require_small(r, math.prod(shape_of(x)))
    rows = [objects(r, each) for each in unpacked(r, x)]
    r.check(len({row.shape for row in rows}) <= 1, ValueError, "the rows of an array must have one length")
    return np.stack(rows) if rows else np.empty(0, object)


def converted(r: Recorder, x: Any, dtype: np.dtype[Any]) -> Any:
    """Convert a number as storing it in an array of this dtype does."""
    if widest(dtype_of(r.number(x)), dtype) == dtype:
        return r.widened(x, dtype)
    return arithmetic.is_nonzero(r, x) if dtype == FLAG else arithmetic.to_integer(r, x)


def typed(r: Recorder, x: Any, dtype: np.dtype[Any] | None = None) -> tuple[Objects, np.dtype[Any]]:
    """Return the numbers of an array in one dtype, by default their widest, and that dtype."""
    items = x if isinstance(x, np.ndarray) else objects(r, x)
    if dtype is None:
        dtype = widest(*map(dtype_of, items.flat)) if items.size else FLOAT64
    return np.array([converted(r, each, dtype) for each in items.flat], object).reshape(items.shape), dtype


def new_array(r: Recorder, x: Any, dtype: np.dtype[Any] | None = None) -> Any:
    """Return a new array with these numbers, or the number itself if there are no axes."""
    items, dtype = typed(r, x, dtype)
    require_small(r, items.size)
    return LocalArray.of(list(items.flat), dtype, items.shape) if items.ndim else items.item()


def broadcast(r: Recorder, *operands: Any) -> Sequence[Objects]:
    parts = [x if isinstance(x, np.ndarray) else typed(r, x)[0] for x in operands]
    try:
        require_small(r, math.prod(np.broadcast_shapes(*(part.shape for part in parts))))
    except ValueError:
        r.fail(
            ValueError, f"the shapes {' and '.join(str(part.shape) for part in parts)} cannot be broadcast"
        )
    return np.broadcast_arrays(*parts)


def elementwise(r: Recorder, function: Callable[..., Any], *operands: Any) -> Any:
    parts = broadcast(r, *operands)
    results = [function(*each) for each in zip(*(part.flat for part in parts), strict=True)]
    return new_array(r, np.array(results, object).reshape(parts[0].shape))


def as_in_numpy(r: Recorder, kind: type, a: Any, b: Any) -> Any:
    """Apply an operator to two items of arrays. A division of floats by zero is then no error."""
    if kind is ast.Div:
        return r(operations.divide, r.real(a), r.real(b))
    if kind is ast.Pow:
        return numpy_power(r, a, b)
    dtype = widest(dtype_of(a), dtype_of(b))
    if kind in (ast.FloorDiv, ast.Mod) and dtype == FLOAT64:
        return functions.floored_division(r.builder, r.real(a), r.real(b))[kind is ast.Mod]
    if kind in (ast.Add, ast.Mult) and dtype == FLAG:
        return r.either(a, b) if kind is ast.Add else r.both(a, b)
    return arithmetic.binary(r, kind, a, b)


def operate(r: Recorder, kind: type, a: Any, b: Any) -> Any:
    """Translate a binary operator, of whose operands at least one is a sequence."""
    if is_array(a) or is_array(b):
        if kind is ast.MatMult:
            return product(r, a, b)
        return elementwise(r, functools.partial(as_in_numpy, r, kind), a, b)
    sequence, other = (a, b) if is_sequence(a) else (b, a)
    if kind is ast.Add and is_sequence(other):
        items = [*a.items, *b.items]
    elif kind is ast.Mult and is_number(other):
        count = r.known_integer(other, "a length")
        require_small(r, count * len(sequence.items))
        items = list(sequence.items) * count
    else:
        r.refuse(f"this operator on {describe(a)} and {describe(b)}. For arithmetic, use np.array")
    return (
        Items(tuple(items)) if isinstance(a, Items) and not isinstance(b, LocalArray) else new_list(r, items)
    )


def require_in_place(r: Recorder, target: Any, result: Any) -> None:
    """Refuse an operator such as += unless its result can be written into the array on its left."""
    if not (isinstance(target, LocalArray) and (dtype := target.storage.dtype) is not None):
        r.refuse("this change to a list, or to an array that the model was given. Write x = x + y")
    if widest(dtype, result.storage.dtype) != dtype:
        r.refuse(f"this change to {describe(target)}, which cannot hold the result. NumPy refuses it too")


def unary(r: Recorder, kind: type, array: Any) -> Any:
    def apply(x: Any) -> Any:
        if kind is ast.Invert:
            return r.negated(x) if dtype_of(x) == FLAG else arithmetic.binary(r, ast.BitXor, x, -1)
        return arithmetic.negative(r, x) if kind is ast.USub else x

    return elementwise(r, apply, array)


def total(r: Recorder, numbers: Sequence[Any]) -> Any:
    first, *others = numbers if len(numbers) else [0.0]
    return functools.reduce(
        functools.partial(arithmetic.binary, r, ast.Add), others, arithmetic.common(r, first)[0]
    )


def product(r: Recorder, a: Any, b: Any, /) -> Any:
    """Translate ``a @ b`` for vectors and matrices."""
    left, right = (typed(r, x)[0] for x in (a, b))
    if not {left.ndim, right.ndim} <= {1, 2}:
        r.refuse("a product of anything but vectors and matrices")
    r.check(
        left.shape[-1] == len(right), ValueError, f"the shapes {left.shape} and {right.shape} do not match"
    )
    sums = [
        total(r, [arithmetic.binary(r, ast.Mult, x, y) for x, y in zip(row, column, strict=True)])
        for row in np.atleast_2d(left)
        for column in np.atleast_2d(right.T)
    ]
    return new_array(r, np.array(sums, object).reshape(left.shape[:-1] + right.shape[1:]))


def _is_single(index: Any) -> bool:
    return all(map(is_number, index.items)) if isinstance(index, Items) else is_number(index)


def _joined_indices(indices: Sequence[Any]) -> tuple[list[Any], Sequence[Any]]:
    """Turn the first of a[i][j][k] into a[i, j, k], as far as that means the same. Return the rest too."""
    count = 1
    while count < len(indices) and _is_single(indices[count - 1]):
        count += 1
    joined = [x for index in indices[:count] for x in (index.items if isinstance(index, Items) else [index])]
    return joined, indices[count:]


def _choices(r: Recorder, array: LocalArray, indices: Sequence[Any]) -> list[tuple[Flag, Any]]:
    """Return each set of places that the indices can stand for, with the flag that says where they do."""
    shape = array.places.shape
    r.check(sum(x is not None for x in indices) <= len(shape), IndexError, "too many indices for the array")
    lengths = iter(shape)
    options: list[list[tuple[Flag, Any]]] = []
    for index in indices:
        length = 0 if index is None else next(lengths)
        if index is None or isinstance(index, slice):
            options.append([(True, index and known_slice(r, index))])
        elif is_known(index := checked_index(r, index, length)):
            options.append([(True, index)])
        else:
            options.append([(compare(r, ast.Eq, index, k), k) for k in range(length)])
    combinations = (list(zip(*each, strict=True)) for each in itertools.product(*options))
    return [(r.all_of(flags), array.places[key]) for flags, key in combinations]


def _picked(r: Recorder, array: Any, indices: Any) -> Any:
    """Translate indexing by an array of indices."""
    places, dtype = typed(r, indices)
    if dtype == FLAG:
        r.refuse("a mask as an index, since its result has no fixed length. Use np.where")
    items = [objects(r, read(r, array, [index])) for index in places.flat]
    return new_array(r, np.stack(items).reshape(places.shape + items[0].shape) if items else places)


def _read_nested(r: Recorder, outer: LocalArray, indices: Sequence[Any]) -> Any:
    """Read from a list of lists, by reading in each inner list. Selecting one first would copy it."""
    found = []
    for flag, place in _choices(r, outer, indices[:1]):
        has_value, value = r.where(flag, functools.partial(read, r, outer.storage.items[place], indices[1:]))
        if has_value:
            found.append((flag, value))
    if not found:
        raise PathEnds
    _, result = found.pop()
    for flag, value in found:
        result = r.merged(flag, value, result)
    return result


def read(r: Recorder, container: Any, indices: Sequence[Any]) -> Any:
    """Translate ``container[i][j]``, for any number of indices in a row."""
    if not indices:
        return container
    if is_array(container) and isinstance(indices[0], LocalArray | TableView):
        return read(r, _picked(r, container, indices[0]), indices[1:])
    if (
        isinstance(container, LocalArray)
        and not is_array(container)
        and len(indices) > 1
        and is_number(indices[0])
    ):
        return _read_nested(r, container, indices)
    if not (isinstance(container, LocalArray) and is_array(container)):
        return read(r, containers.subscript(r, container, indices[0]), indices[1:])
    first, rest = _joined_indices(indices)
    storage = container.storage
    (_, places), *others = _choices(r, container, first)
    if not others:
        return read(r, LocalArray(storage, places) if places.ndim else storage.items[places], rest)
    items = [storage.items[k] for k in places.flat]
    for flag, other in others:
        items = [r.merged(flag, storage.items[k], item) for k, item in zip(other.flat, items, strict=True)]
    if not places.ndim:
        return read(r, items[0], rest)
    row = LocalArray.of(items, storage.dtype, places.shape)  # It is a copy, where NumPy would give a view.
    row.storage.is_frozen = True
    storage.copies.append(row.storage)
    return read(r, row, rest)


def assign(r: Recorder, container: Any, indices: Sequence[Any], value: Any, where: Flag = True) -> None:
    """Translate ``container[i][j] = value``, for the outcomes for which `where` is set."""
    if not isinstance(container, LocalArray):
        if len(indices) > 1 and not is_array(container):
            assign(r, containers.subscript(r, container, indices[0]), indices[1:], value, where)
            return
        r.refuse(f"an assignment to an item of {describe(container)} that the model was given. Make a copy")
    storage = container.storage
    if storage.dtype is None:
        if isinstance(indices[0], slice):
            r.refuse("an assignment to a slice of a list. Use an array")
        for flag, place in _choices(r, container, indices[:1]):
            if len(indices) == 1:
                r.write(storage, place, value, r.both(where, flag))
            else:
                r.where(flag, functools.partial(assign, r, storage.items[place], indices[1:], value, where))
        return
    first, rest = _joined_indices(indices)
    if rest or any(map(is_sequence, first)):
        r.refuse("an assignment through an array of indices, or through a slice of a slice. Write a loop")
    items, _ = typed(r, value, storage.dtype)
    for flag, places in _choices(r, container, first):
        fitted, _ = broadcast(r, items, np.empty(places.shape, object))
        r.check(
            fitted.shape == places.shape, ValueError, f"cannot put the shape {items.shape} in {places.shape}"
        )
        for place, item in zip(places.flat, fitted.flat, strict=True):
            r.write(storage, place, item, r.both(where, flag))
