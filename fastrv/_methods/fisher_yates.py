"""The Fisher-Yates shuffle: item i swaps with one of the items from i on.

The random bits come in batches. A vector loop turns them into offsets, by Lemire's multiplication and
rejection. So a swap takes few instructions, and can prefetch an item that a later swap will need.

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
"""The most random numbers that are held at a time."""

_RUN = 512
"""The most swaps whose offsets one vector loop computes."""
_AHEAD = 32
"""An item is prefetched this many swaps before it is needed."""

_RUN_AND_AHEAD = _RUN + _AHEAD

_LONGEST_BY_HALVES = 2**26
"""The longest row whose swaps take 32 random bits each. Longer rows take 64.

A draw of 32 bits is rejected with a probability of up to length / 2**32, which is 1/64 here.
"""

_LEAST_NARROWED = 1 << 18
"""From this length on, `order` shuffles 32-bit indices and then widens them.

That trades one more pass over the array for fewer cache misses.
"""

ITEM_TYPES = {1: uint8, 2: uint16, 4: uint32, 8: uint64}


def _words(p: Builder) -> Value:
    return p.word()


@functools.cache
def _swapper(itemsize: int, wide: bool) -> Function:
    """Return the compiled loop for items of this size. A swap takes 64 random bits if `wide`, else 32."""
    item = ITEM_TYPES[itemsize]
    bits = uint64 if wide else uint32

    @variant(itemsize, wide)
    def swap(data: Words, length: int, done: int, random: Words, count: int) -> int:
        """Continue the shuffle with `count` random numbers, and return the number of swaps done by then.

        `done` counts the earlier swaps through all the rows. Each row has ``length - 1`` swaps.
        """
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
            # Lemire's rejection. The first test nearly always spares the division in the second.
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
    """Return the high and the low half of ``bits * count``. A half has 64 bits if `wide`, else 32."""
    product = uint64(bits) * count
    return (
        (high_product(uint64(bits), count), product) if wide else (product >> uint64(32), product & LOW_HALF)
    )


@inline
def _sure_offsets(source: Halves, left: int, count: int, offsets: Halves) -> int:
    """Write the offsets of the next `count` swaps, and of `_AHEAD` more for prefetching.

    Return the number of swaps, at most `count`, before the first that Lemire's test might reject.
    """
    sure = uint32(count)
    for k in range(count + _AHEAD):
        offset, rest = _scaled(source[k], uint64(uint32(left - k)), False)
        offsets[k] = k + int64(offset)
        sure = at_most(sure, uint32(k if uint32(rest) < uint32(left) else count))
    return int64(sure)


def shuffle_rows(sampler: Sampler, array: NDArray[Any], first: int | None = None, wide: bool = False) -> None:
    """Shuffle a contiguous array along its last axis. Its items are moved as raw bytes.

    With `first`, only that many swaps are made, which fixes the first items of a single row. With `wide`,
    each swap takes 64 random bits, as it does anyway in a very long row.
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
    """Fill the array with 0, 1, 2, ... and return it. It works in parts, so that Ctrl-C can interrupt it."""
    first = np.arange(_BATCH, dtype=numbers.dtype)
    for start in range(0, numbers.size, _BATCH):
        np.add(first[: numbers.size - start], start, out=numbers[start : start + _BATCH])
    return numbers


def counting(length: int) -> NDArray[np.int64]:
    """Return ``np.arange(length)`` as int64, in a way that Ctrl-C can interrupt."""
    if length <= LARGEST_CHUNK:
        return np.arange(length, dtype=np.int64)
    return _count_into(np.empty(length, np.int64))


def order(sampler: Sampler, length: int) -> NDArray[np.int64]:
    """Return a random permutation of 0 to ``length - 1``."""
    if not _LEAST_NARROWED <= length <= 2**32:
        shuffle_rows(sampler, indices := counting(length))
        return indices
    # Twice as many 32-bit indices fit in cache. They are shuffled in the second half of the result's memory.
    indices = np.empty(length, np.int64)
    shuffle_rows(sampler, narrow := _count_into(indices.view(np.uint32)[length:]))
    for start in range(0, length, _BATCH):  # Only the last parts overlap their destinations.
        part = narrow[start : start + _BATCH]
        indices[start : start + _BATCH] = part.copy() if start + 2 * _BATCH > length else part
    return indices
