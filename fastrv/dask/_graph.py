"""Builds the Dask arrays, from a function for a block and its operands."""

import contextlib
import copy
import functools
import itertools
import math
import threading
from collections.abc import Callable, Iterable
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from .._runtime.distribution import Distribution
from .._runtime.masks import as_masked
from .._runtime.size_and_dtype import Shape, Size, result_shape


def require_known_chunks(arrays: Iterable[Any]) -> None:
    if any(math.isnan(array.size) for array in arrays):
        raise ValueError("a parameter has unknown chunk sizes; call its compute_chunk_sizes() first")


def exact(value: Any) -> NDArray[Any]:
    """Convert a value to an array without dropping a mask or rounding an integer to a float.

    NumPy may make floats of a list that has an integer of 2**63 or more, so such a list becomes an array of
    objects.
    """
    if (masked := as_masked(value)) is not None:
        return masked
    array = np.asarray(value)
    rounded = array.dtype.kind == "f" and isinstance(value, list | tuple) and np.any(abs(array) >= 2.0**63)
    return np.array(value, object) if rounded else array


def snapshot(value: Any) -> Any:
    """Copy an argument, so that changes to it before the blocks are computed have no effect."""
    if dask.is_dask_collection(value):
        return value
    if isinstance(value, np.ndarray):
        return value.copy()
    if type(value) in (list, tuple) and all(map(np.isscalar, value)):
        return value[:]
    return copy.deepcopy(value)


def _box(value: Any, *_: Any) -> NDArray[Any]:
    box = np.empty(1, object)
    box[0] = value.compute() if dask.is_dask_collection(value) else value
    return box


def boxed(value: Any) -> tuple[Any, list[int]]:
    """Return any value as an operand for `mapped`. Every block receives the entire value.

    The operand is a *box*: an array of one object, along an axis that the result lacks.
    """
    try:
        return da.from_delayed(dask.delayed(_box)(value), (1,), object), [-1]
    except NotImplementedError:
        # Dask's query planning lacks this. One task then computes a delayed value by itself.
        make = functools.partial(_box, value)
        return da.blockwise(make, [0], da.arange(1, chunks=1), [0], meta=np.empty(0, object), token="box"), [
            -1
        ]


def template_for(wanted: Shape, size: Size, chunks: Any, dtype: Any) -> Any:
    """Return an empty Dask array with the result's shape and chunks. `wanted` is the parameters' shape."""
    return da.empty(result_shape(wanted, size), chunks=chunks, dtype=dtype)


def aligned(array: Any, template: Any, core: int, operand: int = 0) -> tuple[Any, list[int]]:
    """Return a parameter as an operand for `mapped`: the rechunked array, and the labels of its axes.

    It gets the chunks of the result, except along axes where it broadcasts. Its last `core` axes, at most
    two, are not split. Parameters with such axes each need a different number `operand`, to keep their labels
    apart.
    """
    axes = range(template.ndim + core - array.ndim, template.ndim)
    chunks = [1 if array.shape[k] == 1 else template.chunks[axis] for k, axis in enumerate(axes)]
    return array.rechunk((*chunks, *[-1] * core)), [
        *axes,
        *(template.ndim + 2 * operand + k for k in range(core)),
    ]


def mapped(
    function: Callable[..., Any],
    template: Any,
    operands: list[tuple[Any, Any]],
    dtype: Any,
    masked: bool = False,
    value_shape: Shape = (),
) -> Any:
    """Return the Dask array whose blocks are ``function(block_index, *blocks_of_the_operands)``.

    The array has the template's axes, followed by the axes of one value, whose shape is `value_shape`.
    """
    axes = list(range(template.ndim))
    value_axes = {-2 - k: length for k, length in enumerate(value_shape)}
    numbers = [(da.arange(count, chunks=1), [axis]) for axis, count in enumerate(template.numblocks)]
    return da.blockwise(
        functools.partial(_numbered, function, len(axes)),
        [*axes, *value_axes],
        *itertools.chain.from_iterable([*numbers, *operands]),
        adjust_chunks=dict(enumerate(template.chunks)),
        new_axes=value_axes,
        align_arrays=False,
        concatenate=True,
        meta=(np.ma if masked else np).empty([0] * (len(axes) + len(value_axes)), dtype),
        token="fastrv",
    )


def _numbered(function: Callable[..., Any], count: int, *blocks: Any) -> Any:
    """Call `function` with a block index in place of the first `count` blocks, which hold its numbers."""
    return function(tuple(int(number[0]) for number in blocks[:count]), *blocks[count:])


_USERS_CODE = threading.RLock()


def turn_to_sample(dist: Distribution) -> contextlib.AbstractContextManager[Any]:
    """Return the lock to hold while sampling, so that Dask's threads call a user's function one at a time."""
    return contextlib.nullcontext() if dist._is_thread_safe else _USERS_CODE
