"""NumPy's arithmetic on a model's arrays. Each operation is a loop, which is written out if it is short."""

import ast
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._backend.language.annotations import FLAG, FLOAT64, INT64
from . import arithmetic, complex_numbers, containers
from .arithmetic import compare
from .library import numpy_power
from .loops import for_each_index, unrolls
from .recorder import Recorder
from .storage import (
    Reserved,
    allocate,
    bounded_axis,
    converted,
    current,
    fits_registers,
    load,
    may_overlap,
    reserve,
    store,
)
from .symbolic import (
    ANYTHING,
    COMPLEX,
    Array,
    Axis,
    Flag,
    Iteration,
    Place,
    Unindexed,
    axes_of,
    describe,
    describe_array,
    dtype_of,
    is_array,
    is_known,
    is_number,
    is_scalar,
    is_sequence,
    widest,
)

Index = tuple[Any, ...]

_ALWAYS_A_LOOP = 10**9
"""A cost at which no loop is written out."""


def tabulate(
    r: Recorder,
    axes: Sequence[Axis],
    item_at: Callable[[Index], Any],
    dtype: np.dtype[Any] | None = None,
    cost: int = 1,
    place: Place | None = None,
) -> Any:
    """Return a new array with ``item_at(index)`` at each index, or the number itself if there are no axes.

    By default it has the dtype of the items. `cost` is as for `loops.unrolls`.
    """
    place = place or r.place
    if not axes:
        return item_at(()) if dtype is None else converted(r, item_at(()), dtype)
    if fits_registers(r, axes, place) and unrolls(r, [axis.length for axis in axes], cost):
        found: list[tuple[Index, Any]] = []
        for_each_index(r, axes, lambda index, _: found.append((index, item_at(index))), cost=cost)
        made = allocate(r, axes, _dtype_for(r, [item for _, item in found], dtype), place)
        for index, item in found:
            store(r, made, index, item)
        return made
    # The dtype, and with it the size, is known only once the loop's body has been recorded.
    latest: list[tuple[Reserved, np.dtype[Any]]] = []

    def set_item(index: Index, _: None) -> None:
        item = item_at(index)
        kind = _dtype_for(r, [item], dtype)
        latest.append((reserve(r, axes, kind, place), kind))
        store(r, latest[-1][0].array(r, axes, kind), index, item)

    for_each_index(r, axes, set_item, cost=_ALWAYS_A_LOOP)
    if not latest:
        return allocate(r, axes, _dtype_for(r, [], dtype), place)
    reserved, kind = latest[-1]
    return reserved.array(r, axes, kind)


def _dtype_for(r: Recorder, items: Sequence[Any], wanted: np.dtype[Any] | None) -> np.dtype[Any]:
    dtypes = [dtype_of(x if is_scalar(x) else r.number(x)) for x in items]
    return wanted if wanted is not None else widest(*dtypes) if dtypes else FLOAT64


def as_array(r: Recorder, x: Any) -> Any:
    """Return a number or an array as it is, and anything else that NumPy takes for an array as one."""
    x = current(r, x)
    if isinstance(x, Array) and isinstance(x.dtype, np.dtype) and x.dtype != ANYTHING:
        return dataclasses.replace(x, is_list=False) if x.is_list else x
    if not (is_sequence(x) or (isinstance(x, Iteration) and not x.is_iterator)):
        return x if is_scalar(x) else r.number(x)
    sequence = containers.iteration(r, x)
    length = r.known_if_possible(sequence.length)
    if not (sequence.is_in_registers and is_known(length)):
        axis = bounded_axis(r, length, sequence.bound)
        return tabulate(r, [axis], lambda index: sequence.item(*index), None if is_sequence(x) else INT64)
    rows = [as_array(r, sequence.item(k)) for k in range(length)]
    shapes = {
        tuple(r.known_integer(n, "a row of a length") for n in getattr(row, "shape", ())) for row in rows
    }
    r.check(len(shapes) <= 1, ValueError, "the rows of an array must have one length")
    dtype = widest(*map(dtype_in, rows)) if rows else FLOAT64
    made = allocate(r, axes_of([length, *next(iter(shapes), ())]), dtype)
    for k, row in enumerate(rows):
        fill(r, made, row, (k,))
    return made


def dtype_in(x: Any) -> np.dtype[Any]:
    """Return the dtype of an array or a number."""
    return x.dtype if isinstance(x, Array) else dtype_of(x)


def axes_in(x: Any) -> tuple[Axis, ...]:
    return x.axes if isinstance(x, Array) else ()


def item_of(r: Recorder, x: Any, index: Index) -> Any:
    """Return an array's item, or a number itself."""
    return load(r, x, index) if isinstance(x, Array) else x


def copy_of(r: Recorder, x: Any, dtype: np.dtype[Any] | None = None) -> Any:
    """Translate `np.array(x, dtype)`."""
    array = as_array(r, x := current(r, x))
    dtype = dtype_in(array) if dtype is None else dtype
    is_new = isinstance(array, Array) and array.storage is not getattr(x, "storage", None)
    if is_new and array.dtype == dtype:
        return array
    return tabulate(r, axes_in(array), functools.partial(item_of, r, array), dtype)


def flat(r: Recorder, x: Any) -> Unindexed:
    """Return all the numbers of an array, in row-major order."""
    array = as_array(r, x)

    def visit(_: Iteration, step: Any, state: Any, until: Any) -> Any:
        return for_each_index(r, axes_in(array), lambda at, x: step(x, item_of(r, array, at)), state, until)

    return Unindexed(Iteration(1, lambda _: array), visit, getattr(array, "bound", 1), keeps_all=False)


def size_of(r: Recorder, array: Any) -> Any:
    lengths = (axis.length for axis in axes_in(array))
    return functools.reduce(functools.partial(arithmetic.along, r, 0), lengths, 1)


def _common_axis(r: Recorder, a: Axis, b: Axis) -> tuple[Axis, Flag]:
    """Return the axis to which two others broadcast, and whether they do."""
    if a.length is b.length:
        return a, True
    is_first_one, is_second_one = (compare(r, ast.Eq, x.length, 1) for x in (a, b))
    fits = r.either(compare(r, ast.Eq, a.length, b.length), r.either(is_first_one, is_second_one))
    for one, other in (a, b), (b, a):
        if is_known(one.length):
            return other if one.length == 1 else one, fits
    return Axis(r.chosen(is_first_one, b.length, a.length, INT64), 0, max(a.bound, b.bound)), fits


def _stretched(r: Recorder, x: Any, axes: Sequence[Axis]) -> Any:
    """Return the view of an array with these lengths, to which it is known to broadcast."""
    if not isinstance(x, Array):
        return x
    padded = (*axes_of([1] * len(axes)), *x.axes)
    stretched = []
    for own, wanted in zip(padded[len(x.axes) :], axes, strict=True):
        is_repeated = own.length is not wanted.length and compare(r, ast.Eq, own.length, 1)
        stretched.append(wanted._replace(stride=r.chosen(is_repeated, 0, own.stride, INT64)))
    return dataclasses.replace(x, axes=tuple(stretched))


def _in_words(*arrays: Any) -> str:
    return " and ".join(describe_array(x.dtype, x.shape, False) for x in arrays if isinstance(x, Array))


def broadcast(r: Recorder, *operands: Any) -> tuple[Sequence[Axis], list[Any]]:
    """Return the common axes of arrays and numbers, and each of them with those axes."""
    arrays = [as_array(r, x) for x in operands]
    axes = list(axes_of([1] * max(len(axes_in(x)) for x in arrays)))
    for array in arrays:
        for k, axis in enumerate(axes_in(array), len(axes) - len(axes_in(array))):
            axes[k], fits = _common_axis(r, axes[k], axis)
            r.check(fits, ValueError, f"{_in_words(*arrays)} cannot be broadcast together")
    return axes, [_stretched(r, x, axes) for x in arrays]


def broadcast_to(r: Recorder, x: Any, axes: Sequence[Axis]) -> Any:
    array = as_array(r, x)
    wanted = (*axes_of([1] * len(axes_in(array))), *axes)
    for own, other in zip(reversed(axes_in(array)), reversed(wanted), strict=False):
        if own.length is not other.length:
            fits = r.either(compare(r, ast.Eq, own.length, other.length), compare(r, ast.Eq, own.length, 1))
            r.check(fits, ValueError, f"{_in_words(array)} cannot be broadcast to the shape that is needed")
    return _stretched(r, array, axes)


def elementwise(r: Recorder, function: Callable[..., Any], *operands: Any) -> Any:
    axes, arrays = broadcast(r, *operands)
    return tabulate(r, axes, lambda index: function(*(item_of(r, x, index) for x in arrays)))


def unshared(r: Recorder, value: Any, target: Array) -> Any:
    """Return a value as an array that writing to `target` cannot change."""
    value = as_array(r, value)
    return copy_of(r, value) if isinstance(value, Array) and may_overlap(value, target) else value


def fill(r: Recorder, target: Array, value: Any, row: Index = ()) -> None:
    """Translate ``target[row] = value``, where `row` has been checked and `value` is apart from `target`."""
    axes = target.axes[len(row) :]
    value = broadcast_to(r, value, axes)
    for_each_index(r, axes, lambda index, _: store(r, target, (*row, *index), item_of(r, value, index)))


def as_in_numpy(r: Recorder, kind: type, a: Any, b: Any) -> Any:
    """Apply an operator to two items of arrays. A division by zero is then no error."""
    dtype = widest(dtype_of(a), dtype_of(b))
    if kind is ast.Div:
        return complex_numbers.quotient(r, a, b)
    if dtype == COMPLEX:
        return complex_numbers.binary(r, kind, a, b)
    if kind is ast.Pow:
        return numpy_power(r, a, b)
    if kind in (ast.FloorDiv, ast.Mod):
        if dtype == FLOAT64:
            return arithmetic.floored(r, kind, r.real(a), r.real(b))
        return r.conditional(arithmetic.is_nonzero(r, b), lambda: arithmetic.binary(r, kind, a, b), lambda: 0)
    if dtype == FLAG and kind is ast.Sub:
        r.refuse("the operator - on two arrays of bools, which NumPy refuses too. Use ^")
    if dtype == FLAG and kind in (ast.Add, ast.Mult):
        return r.either(a, b) if kind is ast.Add else r.both(a, b)
    return arithmetic.binary(r, kind, a, b)


def compared(r: Recorder, kind: type, a: Any, b: Any) -> Flag:
    if kind not in (ast.Eq, ast.NotEq):
        return compare(r, kind, a, b)
    are_equal = complex_numbers.are_equal(r, a, b)
    return are_equal if kind is ast.Eq else r.negated(are_equal)


def operate(r: Recorder, kind: type, a: Any, b: Any) -> Any:
    """Translate a binary operator, of whose operands at least one is a sequence."""
    if is_array(a) or is_array(b):
        if kind is ast.MatMult:
            return product(r, a, b)
        return elementwise(r, functools.partial(as_in_numpy, r, kind), a, b)
    sequence, other = (a, b) if is_sequence(a) else (b, a)
    if kind is ast.Add and is_sequence(other):
        return containers.joined_sequences(r, a, b)
    if kind is not ast.Mult or not is_number(other):
        r.refuse(f"this operator on {describe(a)} and {describe(b)}. For arithmetic, use np.array")
    return containers.repeated_sequence(r, sequence, other)


def unary(r: Recorder, kind: type, array: Array) -> Any:
    if array.dtype == FLAG and kind is not ast.Invert:
        r.refuse("a sign before an array of bools, which NumPy refuses too. Use ~")

    def apply(x: Any) -> Any:
        if kind is ast.Invert:
            return r.negated(x) if array.dtype == FLAG else arithmetic.binary(r, ast.BitXor, x, -1)
        return complex_numbers.negative(r, x) if kind is ast.USub else x

    return elementwise(r, apply, array)


def product(r: Recorder, a: Any, b: Any, /) -> Any:
    """Translate ``a @ b`` for vectors and matrices."""
    left = as_array(r, a)
    right = as_array(r, b)
    if not {len(axes_in(left)), len(axes_in(right))} <= {1, 2}:
        r.refuse("a product of anything but vectors and matrices")
    inner = left.axes[-1]
    fits = compare(r, ast.Eq, inner.length, right.axes[0].length)
    r.check(fits, ValueError, f"{_in_words(left, right)} do not match in a product")
    zero = converted(r, False, widest(left.dtype, right.dtype))

    def item_at(index: Index) -> Any:
        row = index[: len(left.axes) - 1]
        column = index[len(row) :]

        def add_term(at: Index, total: Any) -> Any:
            term = as_in_numpy(r, ast.Mult, load(r, left, (*row, *at)), load(r, right, (*at, *column)))
            return term if total is zero and at == (0,) else as_in_numpy(r, ast.Add, total, term)

        return for_each_index(r, [inner], add_term, zero)

    return tabulate(r, (*left.axes[:-1], *right.axes[1:]), item_at, dtype_of(zero), inner.bound)
