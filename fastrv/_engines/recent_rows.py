"""The words of the default engine, one position at a time.

To reach a position, a tile's lanes must be seeded and stepped. A hash table caches the lanes of the tiles
that were read last, with their latest rows, so the next position is nearly always at hand. An entry is found
by its key, slot and tile. So one table of a fixed size serves every generator, and its contents never affect
a value.
"""

import functools
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from .._backend.language.annotations import Word, Words
from .._backend.language.casts import int64, uint64
from .._backend.language.marks import inline
from .._backend.language.pointers import aligned, call, view
from .lanes import LANES, ROWS, LaneState, seek, step_lanes
from .philox import GOLDEN

LARGEST_GROUP = 8
"""The most draws in a *group*: draws that share one slot, and take its rows in turn."""
_INDEX_BITS = 10
"""The table has 2**_INDEX_BITS entries. More entries would collide less often, but take more memory."""
_ROW_BITS = 64 * LANES


class RecentRows(LaneState):
    """An entry of the table: a tile's lanes, and the rows that they yielded last."""

    rows: Annotated[Words, LARGEST_GROUP * LANES]


@functools.cache
def shared_table() -> NDArray[np.uint64]:
    """Return the process's table, which only code that holds the GIL may use."""
    return aligned(RecentRows.words << _INDEX_BITS, np.uint64)


def refill(entry: RecentRows, key: Word, slot: Word, row: int, count: int) -> None:
    """Make `entry` hold `count` rows of a slot, from `row` on."""
    seek(entry, key, slot, row)
    step_lanes(entry.state, count, entry.rows)
    entry.next_row = row + count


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
    """Return a word whose low `width` bits are the random bits of draw `k` of a group, at `position`.

    `group` is the number of draws in the group, and `refill` is the address of the function `refill`.
    """
    slot = salt + slot
    per_row = uint64(_ROW_BITS) // width
    row = position // per_row * group
    bit = position % per_row * width
    # Fibonacci hashing: the index is the leading bits of a product with 2**64 / the golden ratio.
    entry = view(table, RecentRows)[((key ^ slot) + row // uint64(ROWS)) * GOLDEN >> uint64(64 - _INDEX_BITS)]
    if (entry.next_row != int64(row + group)) | (entry.slot != slot) | (entry.key != key):
        call(refill, None, (entry, key, slot, row, group))
    return entry.rows[k * uint64(LANES) + bit // uint64(64)] >> bit % uint64(64)
