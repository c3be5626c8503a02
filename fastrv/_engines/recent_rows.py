"""The words of the default engine, one position at a time.

To reach a position, a tile's lanes must be seeded and stepped. A table keeps the lanes of the tiles that
were read last, with their latest rows, so the next position is nearly always at hand. An entry is found
by its key, slot and tile: one table of a fixed size serves every generator, and never changes a value.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from .._backend.annotations import Word, Words
from .._backend.casts import int64, uint64
from .._backend.marks import inline
from .._backend.pointers import aligned, call, shift
from .lanes import KEY, LANE_CELLS, LANES, NEXT_ROW, ROWS, SLOT, seek, step_lanes
from .philox import GOLDEN

LARGEST_GROUP = 8
"""The most draws that take their rows in turn from one slot."""
_ENTRY, _INDEX_BITS = LANE_CELLS + LARGEST_GROUP * LANES, 10
_ROW_BITS = 64 * LANES


@functools.cache
def shared_table() -> NDArray[np.uint64]:
    """The table for code that holds the GIL."""
    return aligned(_ENTRY << _INDEX_BITS, np.uint64)


def refill(entry: Words, key: Word, slot: Word, row: int, count: int) -> None:
    seek(entry, key, slot, row)
    step_lanes(entry, count, shift(entry, LANE_CELLS))
    entry[NEXT_ROW] = row + count


@inline
def bits_at(
    table: Words,
    refill: Word,
    key: Word,
    salt: Word,
    slot: Word,
    position: Word,
    width: Word,
    group: Word,
    k: Word,
) -> Word:
    """A word whose low `width` bits are those of draw `k` of a group. `refill` is that function's address."""
    slot, per_row = salt + slot, uint64(_ROW_BITS) // width
    row, bit = position // per_row * group, position % per_row * width
    entry = shift(
        table, int64(((key ^ slot) + row // uint64(ROWS)) * GOLDEN >> uint64(64 - _INDEX_BITS)) * _ENTRY
    )
    if (entry[NEXT_ROW] != row + group) | (entry[SLOT] != slot) | (entry[KEY] != key):
        call(refill, None, (entry, key, slot, row, group))
    return entry[uint64(LANE_CELLS) + k * uint64(LANES) + bit // uint64(64)] >> bit % uint64(64)
