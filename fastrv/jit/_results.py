"""What a stream's methods do around the call of a link: allocate the result, convert and broadcast.

These functions run both as plain Python and compiled. A function whose code depends on the type of an
argument is followed by an overload for Numba. Some take the stream's `state` only to raise an error through a
"refuse" link, which a `prange` does not lose. The state then also stands in for the output.
"""

import functools
import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from .._runtime.size_and_dtype import broadcast_shape, result_shape
from ._linking import name_for, run, run_one

_CHOICE = name_for("choice")
_WEIGHTED = name_for("weighted choice")
_SHUFFLE = name_for("shuffle")
_CATEGORIES = name_for("weighted choice", True)
_BAD_SIZE = name_for("refuse", "size must not be negative", "q")
_BAD_SHAPE = name_for("refuse", "shape mismatch: size must hold the parameters, and their lengths", "qq")
_TOO_LARGE = name_for("refuse", "an integer parameter must be below 2**63", "d")
_BAD_AXIS = name_for("refuse", "axis must be 0 here", "q")
_BAD_LENGTH = name_for("refuse", "out's last axis must have the length of a value, and they are", "qq")
_BAD_COUNT = name_for("refuse", "n must be below 2**63", "d")
_INT64 = np.dtype(np.int64)
_compiled_form = functools.partial(overload, strict=False)  # Strict also compares annotations.


def _shape_for(size: Any) -> Any:
    return () if size is None else tuple(size) if np.iterable(size) else (size,)


@_compiled_form(_shape_for)
def _(size: Any) -> Any:
    if isinstance(size, types.BaseTuple):
        return lambda size: size
    return (lambda size: ()) if size == types.none else (lambda size: (size,))


def doubles(x: Any) -> Any:
    return np.ascontiguousarray(x, np.float64)


@_compiled_form(doubles)
def _(x: Any) -> Any:
    if isinstance(x, types.Array) and (x.dtype, x.layout) == (types.float64, "C"):
        return lambda x: x
    return lambda x: np.ascontiguousarray(np.asarray(x).astype(np.float64))


def _broadcast_all(state: Any, parameters: Any, shape: Any) -> Any:
    """Return the parameters with each array broadcast to `shape`, as a contiguous float64 or int64 copy."""
    result_shape(broadcast_shape(*parameters), shape)
    return tuple(
        np.array(np.broadcast_to(x, shape), np.float64 if x.dtype.kind == "f" else np.int64, order="C")
        if isinstance(x, np.ndarray)
        else x
        for x in parameters
    )


@_compiled_form(_broadcast_all)
def _(state: Any, parameters: Any, shape: Any) -> Any:
    if not any(isinstance(kind, types.Array) for kind in parameters):
        return lambda state, parameters, shape: parameters
    if not isinstance(parameters[0], types.Array):
        return lambda state, parameters, shape: parameters[:1] + _broadcast_all(state, parameters[1:], shape)
    dtype = np.float64 if isinstance(parameters[0].dtype, types.Float) else np.int64

    def broadcast_each(state: Any, parameters: Any, shape: Any) -> Any:
        given = parameters[0]
        full = np.empty(shape, dtype)
        for k in range(1, given.ndim + 1):
            if given.shape[-k] != 1 and given.shape[-k] != shape[-k]:
                run(_BAD_SHAPE, state, state, (shape[-k], given.shape[-k]))
        items = full.reshape(-1)
        for k, item in enumerate(np.broadcast_to(given, shape).flat):
            items[k] = item
        # Numba cannot unpack into a tuple here.
        return (full,) + _broadcast_all(state, parameters[1:], shape)  # noqa: RUF005

    return broadcast_each


def _common_shape(parameters: Any) -> Any:
    return np.broadcast_shapes(*map(np.shape, parameters))


@_compiled_form(_common_shape)
def _(parameters: Any) -> Any:
    if not any(isinstance(kind, types.Array) for kind in parameters):
        return lambda parameters: (1,)
    if not isinstance(parameters[0], types.Array):
        return lambda parameters: _common_shape(parameters[1:])
    return lambda parameters: np.broadcast_shapes(parameters[0].shape, _common_shape(parameters[1:]))


@register_jitable
def _new(state: Any, shape: Any, dtype: Any) -> Any:
    """Return an empty array, or raise ValueError if a length in `shape` is negative."""
    negative_length = 0
    for length in (0,) + shape:  # noqa: RUF005
        negative_length = min(negative_length, length)
    if negative_length:
        run(_BAD_SIZE, state, state, (negative_length,))
    return np.empty(shape, dtype)


@register_jitable
def below_two_to_63(state: Any, x: Any) -> Any:
    """Return `x` as an int64, or raise if it is too large. It may be a uint64, or in Python any large int."""
    if x >> 63:
        run(_TOO_LARGE, state, state, (float(x),))
    return np.int64(x)


@register_jitable
def into_contiguous(link: Any, state: Any, out: Any, parameters: Any) -> Any:
    """Fill a contiguous array by a link, and return the array."""
    run(link, state, out, _broadcast_all(state, parameters, out.shape))
    return out


@register_jitable
def into_any(link: Any, state: Any, out: Any, parameters: Any) -> Any:
    """Fill an array of any layout by way of a contiguous one, and return the array."""
    copy_into(out, into_contiguous(link, state, np.empty(out.shape, out.dtype), parameters))
    return out


@register_jitable
def sized(link: Any, state: Any, size: Any, dtype: Any, parameters: Any) -> Any:
    """Draw a new array whose shape is `size`."""
    return into_contiguous(link, state, _new(state, _shape_for(size), dtype), parameters)


@register_jitable
def broadcast(link: Any, state: Any, dtype: Any, parameters: Any) -> Any:
    """Draw a new array that has the parameters' broadcast shape."""
    return into_contiguous(link, state, np.empty(_common_shape(parameters), dtype), parameters)


@register_jitable
def rows(link: Any, state: Any, size: Any, shape: Any, dtype: Any, parameters: Any) -> Any:
    """Draw vectors or matrices that each have this `shape`.

    If a length in it is negative, the link is called with an empty output, so that its error names the
    parameter at fault.
    """
    for length in (0,) + shape:  # noqa: RUF005
        if length < 0:
            run(link, state, state[:0], parameters)
    out = _new(state, _shape_for(size) + shape, dtype)
    run(link, state, out, parameters)
    return out


@register_jitable
def real_part(x: Any) -> float:
    return complex(x).real


@register_jitable
def imaginary_part(x: Any) -> float:
    return complex(x).imag


@register_jitable
def as_int64(x: Any) -> Any:
    return np.int64(x)


@register_jitable
def truncated(state: Any, n: Any) -> Any:
    """Return the count `n` as an int64, rounded toward 0, or raise if it does not fit."""
    if not abs(float(n)) < 2.0**63:
        run(_BAD_COUNT, state, state, (float(n),))
    return np.int64(n)


@register_jitable
def int64s(x: Any) -> Any:
    return np.ascontiguousarray(np.asarray(x).astype(np.int64))


@register_jitable
def complexes(x: Any) -> Any:
    return np.ascontiguousarray(np.asarray(x).astype(np.complex128))


@register_jitable
def last_length(x: Any) -> int:
    return x.shape[-1]


BATCH_SHAPE_OF = [
    register_jitable(f) for f in (lambda x: x.shape, lambda x: x.shape[:-1], lambda x: x.shape[:-2])
]
"""The functions that return the batch shape of an array of numbers, of vectors and of matrices."""


@register_jitable
def common_batch_shape(one: Any, other: Any) -> Any:
    return np.broadcast_shapes(one, other)


@register_jitable
def batched_rows(link: Any, state: Any, size: Any, shape: Any, dtype: Any, parameters: Any) -> Any:
    """Draw as `rows` does, for parameters with batch dimensions.

    The result is also passed as a last parameter, because the link needs its shape to broadcast.
    """
    out = _new(state, _shape_for(size) + shape, dtype)
    run(link, state, out, parameters + (out,))  # noqa: RUF005
    return out


@register_jitable
def link_of(prepared: Any) -> int:
    return prepared._one


@register_jitable
def item(array: Any) -> Any:
    return array.item()


@register_jitable
def ignore(result: Any) -> None:
    """Discard a result, so that a method such as a ``fill_`` form returns None."""


@register_jitable
def copy_into(out: Any, values: Any) -> None:
    for index in np.ndindex(out.shape):
        out[index] = values[index]


@register_jitable
def sized_prepared(state: Any, prepared: Any, size: Any, dtype: Any) -> Any:
    return sized(prepared._many, state, size, dtype, ())


@register_jitable
def length_of(prepared: Any) -> int:
    return prepared._length


@register_jitable
def fill_prepared(state: Any, prepared: Any, out: Any, axes: int, contiguous: bool) -> Any:
    for k in range(1, axes + 1):
        if out.shape[-k] != prepared._length:
            run(_BAD_LENGTH, state, state, (out.shape[-k], prepared._length))
    return (
        into_contiguous(prepared._many, state, out, ())
        if contiguous
        else into_any(prepared._many, state, out, ())
    )


def _population(a: Any) -> int:
    """Return the number of items that `choice` picks from. `a` is the items, or their number."""
    return len(a) if hasattr(a, "__len__") else a


@_compiled_form(_population)
def _(a: Any) -> Any:
    return (lambda a: a) if isinstance(a, types.Integer) else (lambda a: len(a))


def _taken(a: Any, indices: Any) -> Any:
    """Return the items of `a` at `indices`, or the indices themselves if `a` is an integer."""
    return (
        indices if not hasattr(a, "__len__") else np.asarray(a)[indices] if np.ndim(indices) else a[indices]
    )


@_compiled_form(_taken)
def _(a: Any, indices: Any) -> Any:
    if isinstance(a, types.Integer):
        return lambda a, indices: indices
    if isinstance(indices, types.Integer):
        return lambda a, indices: a[indices]

    def taken(a: Any, indices: Any) -> Any:
        items = np.asarray(a)
        out = np.empty(indices.shape + items.shape[1:], items.dtype)
        rows = out.reshape(-1)
        width = items.size // max(len(items), 1)
        for k, index in enumerate(indices.ravel()):
            for j in range(width):
                rows[k * width + j] = items.flat[index * width + j]
        return out

    return taken


@register_jitable
def one_pick(state: Any, a: Any, replace: bool, p: Any, axis: int, epsilon: float) -> Any:
    if axis != 0:
        run(_BAD_AXIS, state, state, (axis,))
    if p is None:
        return _taken(a, run_one(_CHOICE, state, _INT64, (_population(a), bool(replace))))
    return _taken(a, run_one(_WEIGHTED, state, _INT64, (_population(a), bool(replace), doubles(p), epsilon)))


@register_jitable
def picks(size: Any, state: Any, a: Any, replace: bool, p: Any, axis: int, epsilon: float) -> Any:
    if axis != 0:
        run(_BAD_AXIS, state, state, (axis,))
    indices = _new(state, _shape_for(size), _INT64)
    if p is None:
        run(_CHOICE, state, indices, (_population(a), bool(replace)))
    else:
        run(_WEIGHTED, state, indices, (_population(a), bool(replace), doubles(p), epsilon))
    return _taken(a, indices)


@register_jitable
def fill_categorical(state: Any, out: Any, weights: Any) -> None:
    indices = np.empty(out.shape, np.int64)
    run(_CATEGORIES, state, indices, (len(weights), True, doubles(weights), math.nan))
    copy_into(out, indices)


@register_jitable
def shuffle_array(state: Any, x: Any, axis: int) -> None:
    run(_SHUFFLE, state, state, (x, axis, x.ndim))


def field(x: Any, name: str) -> Any:
    return x[name]


@_compiled_form(field, prefer_literal=True)
def _(x: Any, name: Any) -> Any:
    known = name.literal_value
    return lambda x, name: x[known]


@register_jitable
def shuffle_field(state: Any, items: Any, x: Any, axis: int) -> None:
    """Shuffle `items`, which is one field of the structured array `x`, along an axis of `x`.

    A field that holds subarrays has more axes than `x`, so a negative axis is counted from the end of `x`.
    """
    run(_SHUFFLE, state, state, (items, axis + x.ndim if -x.ndim <= axis < 0 else axis, items.ndim))


@register_jitable
def order(state: Any, length: int) -> Any:
    """Return a random permutation of ``range(length)``."""
    indices = np.arange(max(int(length), 0))
    shuffle_array(state, indices, 0)
    return indices


@register_jitable
def shuffle_list(state: Any, x: Any, axis: int) -> None:
    if axis != 0:
        run(_BAD_AXIS, state, state, (axis,))
    items = [x[k] for k in order(state, len(x))]
    for k, item in enumerate(items):
        x[k] = item


@register_jitable
def permutation(state: Any, x: Any, axis: int) -> Any:
    copy = np.asarray(x).copy()
    shuffle_array(state, copy, axis)
    return copy
