"""What a call asks for: a recipe with its arguments, and the array that the values go in."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._simd.memory import address
from .._simd.types import FLOAT32, FLOAT64, INT64
from .graph import Value
from .recipe import Recipe

_LARGEST = 2**63 - 1


class Table:
    """An array that every element may read, as opposed to a parameter with an item for each."""

    __slots__ = "_owners", "array"

    def __init__(self, array: NDArray[Any], owners: Any = None) -> None:
        """If the items are addresses, `owners` keeps alive what they point to."""
        self.array, self._owners = np.ascontiguousarray(array), owners


Argument = float | int | NDArray[Any] | Table
"""An array is float64 or int64, with at least one dimension."""
Prepared = tuple[Recipe, tuple[Argument, ...]]
Job = tuple[Recipe, tuple[Argument, ...], np.dtype[Any]]
"""A recipe, its checked arguments and the dtype of the result."""
Shape = tuple[int, ...]
Size = SupportsIndex | Sequence[SupportsIndex] | None
Out = NDArray[Any] | None


def float_dtype(dtype: DTypeLike) -> np.dtype[Any]:
    if dtype is np.float64:
        return FLOAT64
    if dtype is np.float32:
        return FLOAT32
    settled = np.dtype(dtype)
    if settled not in (FLOAT64, FLOAT32):
        raise TypeError(f"dtype must be float64 or float32, got {settled}")
    return FLOAT64 if settled == FLOAT64 else FLOAT32


def count_dtype(dtype: DTypeLike, largest: Callable[[], Any]) -> np.dtype[Any]:
    """An integer dtype that holds `largest()`, beyond which the sampler has less than 2**-64 of its mass."""
    if dtype is np.int64 or (settled := np.dtype(dtype)) == INT64:
        return INT64
    if settled.kind not in "iu" or not settled.isnative:
        raise TypeError(f"dtype must be a native integer type, got {settled}")
    if (most := np.iinfo(settled.name).max) < _LARGEST:
        with np.errstate(all="ignore"):
            needed = largest()
        if not np.all((needed > most) ^ True):
            raise ValueError(
                f"dtype must hold values up to {int(min(np.nanmax(needed), _LARGEST))}, got {settled}"
            )
    return settled


def kind_of(argument: Argument) -> Any:
    """All that a compiled program depends on."""
    if isinstance(argument, np.ndarray):
        return argument.dtype
    return (argument.array.dtype,) if isinstance(argument, Table) else type(argument)


def parameter_for(kind: Any) -> Value:
    if isinstance(kind, np.dtype):
        return Value(kind, True)
    if isinstance(kind, tuple):
        return Value(kind[0], False, table=True)
    return Value({float: FLOAT64, int: INT64}[kind], False)


def cells(arguments: Sequence[Argument], start: int = 0) -> list[Any]:
    """Arguments as a program takes them. Arrays are flat and contiguous, and read from `start` on."""
    return [
        address(each) + start * each.itemsize
        if isinstance(each, np.ndarray)
        else address(each.array)
        if isinstance(each, Table)
        else each
        for each in arguments
    ]


def shape_of(size: Any) -> Shape:
    if type(size) is int and size >= 0:
        return (size,)
    try:
        if isinstance(size, bool):
            raise TypeError
        shape = tuple(map(operator.index, size if np.iterable(size) else [size]))
    except TypeError:
        raise TypeError(f"size must be an integer or a sequence of integers, got {size!r}") from None
    if any(length < 0 for length in shape):
        raise ValueError(f"size must not be negative, got {size!r}")
    return shape


def broadcast_shape(*arguments: Any) -> Shape:
    return common_shape(*(each.shape for each in arguments if isinstance(each, np.ndarray)))


def common_shape(*shapes: Shape) -> Shape:
    if len(set(shapes)) <= 1:
        return shapes[0] if shapes else ()
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(map(str, shapes))
        raise ValueError(
            f"shape mismatch: parameters of shapes {listed} cannot be broadcast together"
        ) from None


def settled_shape(wanted: Shape, size: Any, name: str = "size") -> Shape:
    """The shape of the result, for parameters of the shape `wanted`."""
    shape = wanted if size is None else shape_of(size)
    if wanted not in ((), shape):
        fits = len(wanted) <= len(shape) and all(
            ours in (1, theirs) for ours, theirs in zip(reversed(wanted), reversed(shape), strict=False)
        )
        if not fits:
            raise ValueError(f"shape mismatch: {name} {shape} cannot hold parameters of shape {wanted}")
    return shape


def output(wanted: Shape, size: Any, dtype: np.dtype[Any], out: Any) -> NDArray[Any]:
    """The array to fill for parameters of this shape: `out` once it is checked, or a new one."""
    if out is None:
        return np.empty(settled_shape(wanted, size), dtype)
    check_out(out, dtype, None if size is None else shape_of(size))
    settled_shape(wanted, out.shape, "out's shape")
    return np.asarray(out)


def check_out(out: Any, dtype: np.dtype[Any], shape: Shape | None) -> None:
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, got {type(out).__name__}")
    if out.dtype != dtype:
        raise TypeError(f"out must have dtype {dtype}, got {out.dtype}")
    if not out.flags.writeable:
        raise ValueError("out must be writable, got a read-only array")
    if shape is not None and shape != out.shape:
        raise ValueError(f"size must match out.shape when both are given, got {shape} and {out.shape}")


def slabs(shape: Shape, limit: int) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Cut an array into runs of at most `limit` elements in C order. Yields each one's start and index."""
    axis = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= limit)
    length, inner = shape[axis], math.prod(shape[axis + 1 :])
    step = limit // inner
    for row, leading in enumerate(np.ndindex(shape[:axis])):
        for first in range(0, length, step):
            yield (row * length + first) * inner, (*leading, slice(first, first + step))
