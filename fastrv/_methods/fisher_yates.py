"""Shuffles, by Fisher and Yates: item i swaps with one of the items from i on.

The random bits come in batches. A vector loop turns them into places, so that the swaps are few
instructions each and can prefetch the items that they will soon need.

Durstenfeld (1964), "Algorithm 235: Random permutation", Commun. ACM 7, 420.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.extension.wrappers import c_function
from .._backend.language.annotations import UINT32, UINT64, Function, Halves, Word, Words
from .._backend.language.casts import int64, uint8, uint16, uint32, uint64
from .._backend.language.marks import inline, variant
from .._backend.language.pointers import prefetch, shift, stack, view
from .._compiler.graph import Value
from .._compiler.recipe import Builder
from .._runtime.job import Job
from .._runtime.reservations import LARGEST_CHUNK
from .._runtime.sampler import Sampler
from .._simd.intrinsics import LOW_HALF, at_most, high_product
from .steps import halves

_BATCH = 1 << 15

_RUN = 512
_AHEAD = 32

_RUN_AND_AHEAD = _RUN + _AHEAD

_LONGEST_BY_HALVES = 2**26
"""Beyond this length, a half word is rejected too often."""

_LEAST_NARROWED = 1 << 18

ITEM_TYPES = {1: uint8, 2: uint16, 4: uint32, 8: uint64}


def _words(p: Builder) -> Value:
    return p.word()


@functools.cache
def _swapper(itemsize: int, wide: bool) -> Function:
    item = ITEM_TYPES[itemsize]
    bits = uint64 if wide else uint32

    @variant(itemsize, wide)
    def swap(data: Words, length: int, done: int, random: Words, count: int) -> int:
        """Go on after `done` swaps, of which each row has length - 1. Returns the new number."""
        source = view(random, bits)
        offsets = stack(uint32, _RUN_AND_AHEAD)
        row = shift(view(data, item), done // (length - 1) * length)
        i = done % (length - 1)
        t = 0
        while t < count:
            run = min(count - t, length - 1 - i) - _AHEAD
            if run > 0 and not wide:
                run = _sure_offsets(shift(source, t), length - i, min(run, _RUN), offsets)
                here = shift(row, i)
                for k in range(run):
                    prefetch(shift(here, offsets[k + _AHEAD]))
                    here[k], here[offsets[k]] = here[offsets[k]], here[k]
                i = i + run
                t = t + run
                done = done + run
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
            i = i + 1
            done = done + 1
            if i == length - 1:
                row = shift(row, length)
                i = 0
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
    """Write the offsets of the next `count` swaps and a few more. Returns how many are surely unbiased."""
    sure = uint32(count)
    for k in range(count + _AHEAD):
        offset, rest = _scaled(source[k], uint64(uint32(left - k)), False)
        offsets[k] = k + int64(offset)
        sure = at_most(sure, uint32(k if uint32(rest) < uint32(left) else count))
    return int64(sure)


def shuffle_rows(sampler: Sampler, array: NDArray[Any], first: int | None = None, wide: bool = False) -> None:
    """Shuffle a contiguous array of plain items along its last axis, or only settle its `first` items.

    With `wide`, each swap takes a whole word, as it does anyway in a very long row.
    """
    length = array.shape[-1]
    if length < 2:
        return
    wide = wide or length > _LONGEST_BY_HALVES
    done = 0
    swaps = array.size // length * (length - 1) if first is None else min(first, length - 1)
    swap = _swapper(array.itemsize, wide)
    job = Job(_words, (), UINT64) if wide else Job(halves, (), UINT32)
    while done < swaps:  # Bits that would bias a swap are skipped, and then a few more are needed.
        if (count := swaps - done) <= _BATCH:
            done = swap(array, length, done, sampler.draw(job, count), count)
            continue
        with sampler.take(count) as reservation:
            batch = np.empty(_BATCH, job.dtype)
            for first in range(0, count, _BATCH):
                reservation.fill(job, random := batch[: count - first], first)
                done = swap(array, length, done, random, random.size)


def _count_into(numbers: NDArray[Any]) -> NDArray[Any]:
    """0, 1, 2, ... in parts, so that Ctrl-C gets through."""
    first = np.arange(_BATCH, dtype=numbers.dtype)
    for start in range(0, numbers.size, _BATCH):
        np.add(first[: numbers.size - start], start, out=numbers[start : start + _BATCH])
    return numbers


def counting(length: int) -> NDArray[np.int64]:
    if length <= LARGEST_CHUNK:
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
