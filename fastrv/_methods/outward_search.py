"""Counts with one set of parameters, by a search outward from the mode.

The counts are put in the order mode, mode + 1, mode - 1, mode + 2, ... and each gets a whole number of
2**-63 as its mass. The *rank* of a variate is the first whose running sum passes U. The sums start from the
probability of the mode and grow only as far as they are needed, so one value with new parameters is cheap.
For many values, a table over the leading bits of U settles nearly every rank. It changes no value.
"""

import functools
from typing import Annotated, NamedTuple

from .._backend.language.annotations import Doubles, Function, Short, Word, Words
from .._backend.language.casts import float64, int16, int32, int64, uint8, uint16, uint32, uint64
from .._backend.language.marks import inline, looping, variant
from .._backend.language.pointers import address_in, shift, stack, view
from .._backend.language.structs import Struct
from .._compiler.graph import Value
from .._compiler.recipe import Builder, Recipe
from .._compiler.table_lookup import read_small
from .recurrence import LARGEST_AUTO_VARIANCE, Ratio, step
from .steps import joined

MOST_RANKS = 2560
"""More than any law with a variance up to LARGEST_AUTO_VARIANCE and a p that its family allows."""
_MOST_CELLS = 1024
_STRIDE = 8
"""The sums that a search compares at a time. As many that nothing reaches follow the last one."""
_BATCH = 16
"""The sums grow by so many."""
_FOUR_TIMES = uint64(0x0001000100010001)
_NEVER = uint64(2**64 - 1)
_ONE = uint64(2**63)
_TOP = uint64(2**63 - 2**47)
"""From here on, U counts down from the last sum, which rounding has moved off 1 by more than a tail holds."""


class Start(NamedTuple):
    """What a family says of its counts. The variate is first + sign * count."""

    first: int
    sign: int
    mode: float
    """The likeliest count, or one next to it."""
    peak: float
    """The probability of that count."""
    ratio: Ratio


class Search(Struct):
    table: Annotated[Words, _MOST_CELLS * 3 // 4]
    starts: Annotated[Words, _MOST_CELLS // 4]
    """For each cell of the table, the rank at which it starts, in 16 bits."""
    count: int
    """The sums so far."""
    mode: int
    above: float
    """The last mass on that side of the mode."""
    below: float
    ratio: Annotated[Doubles, len(Ratio._fields)]
    padding: Annotated[Words, 5]
    """So that the sums start on a cache line."""
    sums: Annotated[Words, MOST_RANKS + _STRIDE]


class _Layout(NamedTuple):
    """A table of 2**bits cells over the leading 16 bits of U. A smaller one is quicker to read.

    A cell covers 2**wide of their values, but from the knee on, where the masses get small, only 2**narrow.
    An entry plus the leading bits is a rank times 2**(wide + 1), and a rest that carries where U passes the
    rank's sum. A rest of all ones is a tie, and the largest rank means that the cell has several sums.
    """

    bits: int
    wide: int
    narrow: int
    knee: int

    @property
    def skipped(self) -> int:
        return (self.knee >> self.narrow) - (self.knee >> self.wide)


_LAYOUTS = {
    50.0: _Layout(8, 9, 5, 15 << 12),
    256.0: _Layout(9, 8, 4, 15 << 12),
    LARGEST_AUTO_VARIANCE: _Layout(10, 7, 4, 7 << 13),
}
"""By the largest variance that each suits."""


@inline
def _fence(sums: Words) -> None:
    for k in range(_STRIDE):
        sums[k] = _NEVER


@inline
def _begin(
    scratch: Words,
    mode: float,
    peak: float,
    scale: float,
    u: float,
    v: float,
    w: float,
    x: float,
    y: float,
    z: float,
) -> Word:
    """Start a `Search` in the room. Returns its address, so that whatever uses it comes after."""
    search = view(scratch, Search)
    search.above = search.below = peak * 2.0**63
    search.count, search.mode, search.sums[0] = 1, int64(mode), uint64(peak * 2.0**63 + 0.5)
    _fence(shift(search.sums, 1))
    for k, number in enumerate((scale, u, v, w, x, y, z)):
        search.ratio[k] = number
    return uint64(address_in(scratch))


@inline
def _grow(search: Search, goal: Word) -> None:
    """Add sums until one passes the goal, or no mass is left."""
    sums = search.sums
    rank = search.count
    mode = search.mode
    above = search.above
    below = search.below
    kept = search.ratio
    total = sums[rank - 1]
    factors = stack(float64, _BATCH)
    ratio = Ratio(kept[0], kept[1], kept[2], kept[3], kept[4], kept[5], kept[6])
    while (
        total <= goal and rank < MOST_RANKS - _BATCH and (above >= 0.5 or (below >= 0.5 and rank <= 2 * mode))
    ):
        for k in range(_BATCH):
            upward = ((rank + k) & 1 == 1) | (rank + k > 2 * mode)
            distance = (rank + k) >> 1
            start = (
                rank + k - 1 if rank + k > 2 * mode else mode + distance if upward else mode + 1 - distance
            )
            factors[k] = step(float(int32(start)), upward, ratio)
        for k in range(0, _BATCH, 2):  # The rank is odd.
            above *= factors[k]
            sums[rank + k] = total = total + uint64(int64(above + 0.5))
            if rank + k < 2 * mode:
                mass = below = below * factors[k + 1]
            else:
                mass = above = above * factors[k + 1]
            sums[rank + k + 1] = total = total + uint64(int64(mass + 0.5))
        rank += _BATCH
    search.count = rank
    search.above = above
    search.below = below
    _fence(shift(sums, rank))


@inline
def _count_at(rank: Short, mode: Short, first: int, sign: int) -> int:
    """Once the counts below the mode are used up, the rest follow in order."""
    around = uint16(mode - (uint16(rank >> 1) ^ uint16(-(rank & 1))))
    return first + int64(int16(uint16(rank if rank > uint16(2 * mode) else around) * uint16(sign)))


@inline
def _cell_of(leading: Short, wide: int, narrow: int, skipped: int) -> Short:
    by_wide = int16(leading >> wide)
    by_narrow = int16((leading >> narrow) - skipped)
    return uint16(by_narrow if by_narrow > by_wide else by_wide)


@looping
def _search(word: Word, where: Word, cell: int, first: int, sign: int) -> int:
    """The variate for a word.

    `cell` is the table's cell that the search starts from, or -1 without a table.
    """
    search = view(where, Search)
    u = word >> uint64(1)
    sums = search.sums
    rank = 0
    if u >= _TOP or u >= sums[search.count - 1]:
        _grow(search, u if u < _TOP else _NEVER)
        u = u if u < _TOP else u + sums[search.count - 1] - _ONE
    if cell >= 0:
        rank = int64(view(search.starts, uint16)[cell])
    while sums[rank + _STRIDE - 1] <= u:
        rank += _STRIDE
    nearby = shift(sums, rank)
    for k in range(_STRIDE - 1):
        rank += nearby[k] <= u
    return _count_at(uint16(rank), uint16(search.mode), first, sign)


def _tabulate(where: Word, bits: int, wide: int, narrow: int, skipped: int) -> Word:
    """Write the `small_table` for a layout. Returns its address."""
    search = view(where, Search)
    size = 1 << bits
    unit = 2 << wide
    _grow(search, _TOP)
    entries = view(search.table, uint32)
    starts = view(search.starts, uint16)
    sums = search.sums
    for k in range(size):
        entries[k] = 0
    rank = 0
    filled = 0
    leading = 0
    crowded = 2**16 - unit
    while leading < 2**16 - 1:  # First each entry gets the rest at the start of its cell.
        leading = min(int64(sums[rank] >> uint64(47)), 2**16 - 1)
        cell = int64(_cell_of(uint16(leading), wide, narrow, skipped))
        k = filled
        while k <= cell:  # Four at a time, so that the loop has one round as a rule.
            view(shift(starts, k), uint64)[0], k = uint64(rank) * _FOUR_TIMES, k + 4
        start = min(cell << wide, (cell + skipped) << narrow)
        entries[cell] = crowded if cell < filled or leading == 2**16 - 1 else unit - 1 - (leading - start)
        rank = rank + 1
        filled = cell + 1
    planes = view(shift(entries, size), uint8)
    for k in range(size):
        start = min(uint32(k << wide), uint32((k + skipped) << narrow))
        entries[k] = entry = uint16(min(uint32(starts[k] * unit + entries[k]), uint32(crowded)) - start)
        planes[k] = entry
        planes[size + k] = entry >> 8
    return where


@functools.cache
def _steps(layout: _Layout) -> tuple[Function, Function]:
    """The steps before and after the look-up. With their shifts as constants, they work on 16 bits."""
    wide = layout.wide
    narrow = layout.narrow
    skipped = layout.skipped
    unit = 2 << layout.wide

    @variant(layout.bits)
    def cell(leading: Short) -> Short:
        return _cell_of(leading, wide, narrow, skipped)

    @variant(layout.bits)
    def read(leading: Short, entry: Short, mode: Short, first: int, sign: int) -> tuple[int, bool]:
        total = uint16(entry + leading)
        unsure = (uint16(total & unit - 1) == unit - 1) | (total >= 2**16 - unit)
        return _count_at(uint16(total // unit), mode, first, sign), unsure

    return inline(cell), inline(read)


@inline
def _unsure(leading: Short) -> tuple[int, bool]:
    return 0, True


@inline
def _leading(word: Word) -> Short:
    return uint16(word >> uint64(48))


@functools.cache
def _recipe(start: Function, otherwise: Recipe, layout: _Layout) -> Recipe:
    def from_the_mode(p: Builder, *parameters: Value) -> Value:
        if any(each.varying for each in parameters):
            return otherwise(p, *parameters)
        first, sign, mode, *rest = p(start, *parameters)
        sums = p(_begin, p.scratch(Search.words), mode, *rest)
        word = None if p.in_bulk else p.fraction()
        leading = p.short() if word is None else p(_leading, word)
        (cell, read) = _steps(layout)

        def search(_: Value) -> Value:
            whole = p(joined, leading, p.word()) if word is None else word
            return p(_search, whole, sums, -1 if p.one_at_a_time else p(cell, leading), first, sign)

        if p.one_at_a_time:
            value, unsure = p(_unsure, leading)
        else:
            table = p(_tabulate, sums, *layout[:3], layout.skipped)
            entry = p(read_small(layout.bits), table, p(cell, leading))
            value, unsure = p(read, leading, entry, mode, first, sign)
        return p.when(unsure, search, value)

    return from_the_mode


def recipe(start: Function, otherwise: Recipe, variance: float) -> Recipe:
    """`start` is the step from the parameters to a `Start`. The variance only picks a size of table.

    `otherwise` serves where the variance is too large, and where a mixture makes the parameters vary.
    """
    if not variance <= LARGEST_AUTO_VARIANCE:
        return otherwise
    return _recipe(start, otherwise, next(layout for most, layout in _LAYOUTS.items() if variance <= most))
