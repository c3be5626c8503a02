"""Shuffles, by Fisher and Yates: item i swaps with one of the items from i on.

The random bits come in batches. A vector loop turns them into places, so that the swaps are few
instructions each and can prefetch the items that they will soon need.
"""

import array as arrays
import collections
import copy
import functools
from typing import Any

import numba
import numpy as np
from numba import int64, uint32, uint64
from numpy.lib.array_utils import normalize_axis_index
from numpy.typing import NDArray

from .._sampling.graph import Value
from .._sampling.masks import as_masked, unmasked
from .._sampling.pieces import is_plain
from .._sampling.recipe import Builder
from .._sampling.request import Out, check_out
from .._sampling.sampler import Sampler
from .._sampling.stretch import LARGEST_PIECE
from .._simd.bits import LOW_HALF, at_most, high_product
from .._simd.calls import c_function
from .._simd.compiler import inline, variant
from .._simd.memory import prefetch, shift, stack, view
from .._simd.types import UINT32, UINT64, Function, Halves, Word, Words
from . import integers

_BATCH = 1 << 15
_RUN, _AHEAD = 512, 32
_RUN_AND_AHEAD = _RUN + _AHEAD
_LONGEST_BY_HALVES = 2**26
"""Beyond this length, a half word is rejected too often."""
_LEAST_NARROWED = 1 << 18
_LARGEST_COPY = 1 << 28
_PLAIN_CONTAINERS = list, collections.deque, collections.UserList, arrays.array, bytearray
_ITEMS = {1: numba.uint8, 2: numba.uint16, 4: numba.uint32, 8: numba.uint64}


def _words(p: Builder) -> Value:
    return p.word()


@functools.cache
def _swapper(itemsize: int, wide: bool) -> Function:
    item, bits = _ITEMS[itemsize], uint64 if wide else uint32

    @variant(itemsize, wide)
    def swap(data: Words, length: int, done: int, random: Words, count: int) -> int:
        """Go on after `done` swaps, of which each row has length - 1. Returns the new number."""
        source, offsets = view(random, bits), stack(view(random, uint32), _RUN_AND_AHEAD)
        row, i, t = shift(view(data, item), done // (length - 1) * length), done % (length - 1), 0
        while t < count:
            run = min(count - t, length - 1 - i) - _AHEAD
            if run > 0 and not wide:
                run = _sure_offsets(shift(source, t), length - i, min(run, _RUN), offsets)
                here = shift(row, i)
                for k in range(run):
                    prefetch(shift(here, offsets[k + _AHEAD]))
                    here[k], here[offsets[k]] = here[offsets[k]], here[k]
                i, t, done = i + run, t + run, done + run
            left = uint64(length - i)
            if wide and run > 0:
                soon = high_product(source[t + _AHEAD], left - uint64(_AHEAD))
                prefetch(shift(row, i + _AHEAD + int64(soon)))
            offset, rest = _scaled(source[t], left, wide)
            t += 1
            if rest < left and rest < ((uint64(0) if wide else uint64(2**32)) - left) % left:
                continue
            j = i + int64(offset)
            row[i], row[j] = row[j], row[i]
            i, done = i + 1, done + 1
            if i == length - 1:
                row, i = shift(row, length), 0
        return done

    return c_function(swap)


@inline
def _scaled(bits: Word, count: Word, wide: bool) -> tuple[Word, Word]:
    """The upper and the lower part of bits * count."""
    product = uint64(bits) * count
    return (
        (high_product(uint64(bits), count), product) if wide else (product >> uint64(32), product & LOW_HALF)
    )


@inline
def _sure_offsets(source: Halves, left: int, count: int, offsets: Halves) -> int:
    """Where the next `count` swaps and some more reach. Returns how many come before one that is in doubt."""
    sure = uint32(count)
    for k in range(count + _AHEAD):
        offset, rest = _scaled(source[k], uint64(uint32(left - k)), False)
        offsets[k] = k + int64(offset)
        sure = at_most(sure, uint32(k if uint32(rest) < uint32(left) else count))
    return int64(sure)


def shuffle_rows(sampler: Sampler, array: NDArray[Any], first: int | None = None) -> None:
    """Shuffle a contiguous array of plain items along its last axis, or only settle its `first` items."""
    length = array.shape[-1]
    if length < 2:
        return
    wide, done = length > _LONGEST_BY_HALVES, 0
    swaps = array.size // length * (length - 1) if first is None else min(first, length - 1)
    swap, job = (
        _swapper(array.itemsize, wide),
        (_words, (), UINT64) if wide else (integers.halves, (), UINT32),
    )
    while done < swaps:  # Bits that would bias a swap are skipped, and then a few more are needed.
        if (count := swaps - done) <= _BATCH:
            done = swap(array, length, done, sampler.draw(job, count), count)
            continue
        with sampler.take(count) as stretch:
            batch = np.empty(_BATCH, job[2])
            for first in range(0, count, _BATCH):
                stretch.fill(job, random := batch[: count - first], first)
                done = swap(array, length, done, random, random.size)


def _count_into(numbers: NDArray[Any]) -> NDArray[Any]:
    """0, 1, 2, ... in parts, so that Ctrl-C gets through."""
    first = np.arange(_BATCH, dtype=numbers.dtype)
    for start in range(0, numbers.size, _BATCH):
        np.add(first[: numbers.size - start], start, out=numbers[start : start + _BATCH])
    return numbers


def counting(length: int) -> NDArray[np.int64]:
    if length <= LARGEST_PIECE:
        return np.arange(length, dtype=np.int64)
    return _count_into(np.empty(length, np.int64))


def order(sampler: Sampler, length: int) -> NDArray[np.int64]:
    if not _LEAST_NARROWED <= length <= 2**32:
        shuffle_rows(sampler, indices := counting(length))
        return indices
    # At half the size, more of them are in cache. They wait in the second half of the result.
    indices = np.empty(length, np.int64)
    shuffle_rows(sampler, narrow := _count_into(indices.view(np.uint32)[length:]))
    for start in range(0, length, _BATCH):  # Only the last parts overlap their places.
        part = narrow[start : start + _BATCH]
        indices[start : start + _BATCH] = part.copy() if start + 2 * _BATCH > length else part
    return indices


def _is_swappable(array: NDArray[Any]) -> bool:
    return array.itemsize in _ITEMS and not array.dtype.hasobject and is_plain(array)


def shuffle(sampler: Sampler, x: Any, axis: int) -> None:
    length = len(x)
    if isinstance(x, np.ndarray):
        if not x.flags.writeable:
            raise ValueError("x must be writable, got a read-only array")
        axis = normalize_axis_index(axis, x.ndim)
        if type(x) is np.ndarray and x.ndim == 1 and _is_swappable(x):
            shuffle_rows(sampler, x)
        elif x.size:
            indices, masked = order(sampler, x.shape[axis]), isinstance(x, np.ma.MaskedArray)
            for array in (np.ma.getdata(x), np.ma.getmask(x)) if masked else (x,):
                if isinstance(array, np.ndarray):  # A masked array may have no mask.
                    _reorder(array.swapaxes(0, axis), indices)
        return
    if axis != 0:
        raise NotImplementedError(f"axis must be 0 unless x is a NumPy array, got {axis}")
    if length > 1:
        x[0] = x[0]  # A sequence that cannot change fails here, before the stream moves.
    items = [x[k] for k in range(length)]
    if length > 1 and type(x) not in _PLAIN_CONTAINERS and _gives_views(x):
        items = copy.deepcopy(items)  # All at once, so that memory which they share is copied once.
    shuffled = [items[k] for k in order(sampler, length).tolist()]
    if type(x) is list:
        x[:] = shuffled
    else:
        for k, item in enumerate(shuffled):
            x[k] = item


def _gives_views(x: Any) -> bool:
    """Whether an item that was taken out may change when another is put in its place."""
    first, second = x[0], x[1]
    if first is not x[0]:
        return True
    if not hasattr(first, "shape"):
        return False
    saved = copy.deepcopy(first)  # The container may keep its views, and copy into them.
    x[0] = second
    copies = x[0] is not second
    x[0] = saved if copies else first
    return copies


def _reorder(x: NDArray[Any], indices: NDArray[np.int64]) -> None:
    """x[:] = x[indices], a few columns at a time if it is large, so that it is never held twice."""
    columns = x.shape[1] if x.ndim > 1 else 1
    step = max(1, columns * _LARGEST_COPY // max(x.nbytes, 1))
    for part in [x] if step >= columns else (x[:, k : k + step] for k in range(0, columns, step)):
        part[...] = part.take(indices, axis=0) if part.flags.c_contiguous else part[indices]


def permutation(sampler: Sampler, x: Any, axis: int) -> NDArray[Any]:
    if isinstance(x, int | np.integer):
        return order(sampler, int(x))
    array = np.asarray(x) if (masked := as_masked(x)) is None else masked
    axis = normalize_axis_index(axis, array.ndim)
    if array.ndim > 1:
        return array.take(order(sampler, array.shape[axis]), axis)
    shuffle(sampler, array := array.copy(), 0)
    return array


def permuted(sampler: Sampler, x: Any, axis: int | None, out: Out) -> NDArray[Any]:
    array = np.asarray(x) if (masked := as_masked(x)) is None else masked
    if out is not None:
        check_out(out, getattr(out, "dtype", array.dtype), None)
        if out.shape != array.shape:
            raise ValueError(f"out must have the shape of x, {array.shape}, got {out.shape}")
        if not np.can_cast(array.dtype, out.dtype):
            raise TypeError(f"out must have a dtype that holds {array.dtype}, got {out.dtype}")
    if axis is None and not array.ndim:
        raise TypeError("x must have at least one dimension")
    if masked is not None:
        return _permuted_with_mask(sampler, masked, axis, out)
    result = np.empty_like(array) if out is None else out
    source, target = (
        (array, result) if axis is None else (np.moveaxis(each, axis, -1) for each in (array, result))
    )
    direct = type(target) is np.ndarray and is_plain(target) and target.dtype == source.dtype
    work = target if direct else np.empty(source.shape, source.dtype)
    work[...] = source
    rows = work.reshape(-1) if axis is None else work
    if _is_swappable(rows):
        shuffle_rows(sampler, rows)
    else:
        shuffle_rows(sampler, indices := np.arange(rows.size).reshape(rows.shape))
        rows[...] = rows.take(indices)
    if not direct:
        target[...] = work
    return result


def _permuted_with_mask(sampler: Sampler, x: Any, axis: int | None, out: Any) -> Any:
    if not (out is None or isinstance(out, np.ma.MaskedArray)):
        return permuted(sampler, unmasked("x, unless out is a masked array,", x), axis, out)
    result = x.take(permuted(sampler, np.arange(x.size).reshape(x.shape), axis, None))
    if out is None:
        return result
    out.data[...], out.mask = result.data, False
    np.ma.getmaskarray(out)[...] = np.ma.getmask(result)
    return out
