"""Draws counts that share one set of parameters, by inversion with a search outward from the mode.

The counts are put in the order mode, mode + 1, mode - 1, mode + 2, ..., and a count's *rank* is its index in
that order. Its *mass* is its probability as an integer multiple of 2**-63. The variate is the first count at
which the running sum of the masses exceeds the uniform U.

The sums start from the probability of the mode and are computed only as far as they are needed, so one value
with new parameters is cheap. For many values, a table over the leading 16 bits of U gives nearly every rank
without a search. The table changes no value.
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
"""The most running sums that a search can hold.

No distribution needs as many, if its variance is at most `LARGEST_AUTO_VARIANCE` and its family sends its p
to this method.
"""
_MOST_BUCKETS = 1024
_STRIDE = 8
"""The number of sums that a search compares at a time. As many sentinels follow the last sum."""
_BATCH = 16
"""The number of sums that `_grow` adds at a time."""
_FOUR_COPIES = uint64(0x0001000100010001)
"""Multiplying a 16-bit number by this fills a word with four copies of it."""
_NEVER = uint64(2**64 - 1)
"""The sentinel: a sum that no U reaches."""
_ONE = uint64(2**63)
_TOP = uint64(2**63 - 2**47)
"""1 - 2**-16, as a mass. A U from here on is measured down from the last sum, not up from 0.

Rounding moves the last sum away from 1 by more than the mass of the far tail, which would distort that tail.
"""


class Start(NamedTuple):
    """A family's description of its distribution, to start a search. The variate is first + sign * count."""

    first: int
    sign: int
    mode: float
    """The likeliest count, or one next to it."""
    peak: float
    """The probability of that count."""
    ratio: Ratio


class Search(Struct):
    """The state of a search, which lives in a program's scratch memory."""

    table: Annotated[Words, _MOST_BUCKETS * 3 // 4]
    """The `small_table` that `_tabulate` writes."""
    starts: Annotated[Words, _MOST_BUCKETS // 4]
    """For each bucket of the table, the rank at which it starts, in 16 bits."""
    count: int
    """The number of sums computed so far."""
    mode: int
    above: float
    """The mass of the highest count that has been summed."""
    below: float
    """The mass of the lowest count that has been summed."""
    ratio: Annotated[Doubles, len(Ratio._fields)]
    padding: Annotated[Words, 5]
    """Makes the sums start on a cache line."""
    sums: Annotated[Words, MOST_RANKS + _STRIDE]


class _Layout(NamedTuple):
    """The shape of a table of 2**bits buckets over the leading 16 bits of U. A smaller table is read faster.

    A bucket covers 2**wide values of the leading bits. From the value `knee` on, where the masses are small,
    it covers only 2**narrow.

    A bucket's entry plus the leading bits is ``rank * 2**(wide + 1) + remainder``. If a running sum lies in
    the bucket, the remainder carries into the rank where U passes that sum. Two cases need a search: a
    remainder of all ones, where U and the sum have the same leading bits, and the largest rank, which marks a
    bucket with several sums.
    """

    bits: int
    wide: int
    narrow: int
    knee: int

    @property
    def skipped(self) -> int:
        """The offset that makes the narrow buckets' numbers continue from those of the wide buckets."""
        return (self.knee >> self.narrow) - (self.knee >> self.wide)


_LAYOUTS = {
    50.0: _Layout(8, 9, 5, 15 << 12),
    256.0: _Layout(9, 8, 4, 15 << 12),
    LARGEST_AUTO_VARIANCE: _Layout(10, 7, 4, 7 << 13),
}
"""The layouts, each under the largest variance that it is used for."""


@inline
def _write_sentinels(sums: Words) -> None:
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
    """Initialise a `Search` in the scratch memory, and return its address.

    Later steps take that address as an argument, which makes them run after this step.
    """
    search = view(scratch, Search)
    search.above = search.below = peak * 2.0**63
    search.count = 1
    search.mode = int64(mode)
    search.sums[0] = uint64(peak * 2.0**63 + 0.5)
    _write_sentinels(shift(search.sums, 1))
    for k, number in enumerate((scale, u, v, w, x, y, z)):
        search.ratio[k] = number
    return uint64(address_in(scratch))


@inline
def _grow(search: Search, goal: Word) -> None:
    """Extend the running sums until the last one exceeds `goal`, or the remaining masses round to 0."""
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
    _write_sentinels(shift(sums, rank))


@inline
def _count_at(rank: Short, mode: Short, first: int, sign: int) -> int:
    """Return the variate, first + sign * count, for the count with this rank.

    The ranks alternate around the mode until the count 0 is reached. After that, the count equals the rank.
    """
    around = uint16(mode - (uint16(rank >> 1) ^ uint16(-(rank & 1))))
    return first + int64(int16(uint16(rank if rank > uint16(2 * mode) else around) * uint16(sign)))


@inline
def _bucket_of(leading: Short, wide: int, narrow: int, skipped: int) -> Short:
    """Return the table's bucket for the leading 16 bits of U."""
    by_wide = int16(leading >> wide)
    by_narrow = int16((leading >> narrow) - skipped)
    return uint16(by_narrow if by_narrow > by_wide else by_wide)


@looping
def _search(word: Word, where: Word, bucket: int, first: int, sign: int) -> int:
    """Return the variate for a 64-bit uniform, by a linear search of the sums in the `Search` at `where`.

    `bucket` is the table's bucket that the search starts from, or -1 without a table.
    """
    search = view(where, Search)
    u = word >> uint64(1)
    sums = search.sums
    rank = 0
    if u >= _TOP or u >= sums[search.count - 1]:
        _grow(search, u if u < _TOP else _NEVER)
        u = u if u < _TOP else u + sums[search.count - 1] - _ONE
    if bucket >= 0:
        rank = int64(view(search.starts, uint16)[bucket])
    while sums[rank + _STRIDE - 1] <= u:
        rank += _STRIDE
    nearby = shift(sums, rank)
    for k in range(_STRIDE - 1):
        rank += nearby[k] <= u
    return _count_at(uint16(rank), uint16(search.mode), first, sign)


def _tabulate(where: Word, bits: int, wide: int, narrow: int, skipped: int) -> Word:
    """Write the `small_table` for a layout into the `Search` at `where`, and return the table's address."""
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
    # The first pass gives each entry the remainder at the start of its bucket. The second adds the rank.
    while leading < 2**16 - 1:
        leading = min(int64(sums[rank] >> uint64(47)), 2**16 - 1)
        bucket = int64(_bucket_of(uint16(leading), wide, narrow, skipped))
        k = filled
        while k <= bucket:  # Write four starts at a time, so that one round is usually enough.
            view(shift(starts, k), uint64)[0] = uint64(rank) * _FOUR_COPIES
            k = k + 4
        start = min(bucket << wide, (bucket + skipped) << narrow)
        entries[bucket] = crowded if bucket < filled or leading == 2**16 - 1 else unit - 1 - (leading - start)
        rank = rank + 1
        filled = bucket + 1
    planes = view(shift(entries, size), uint8)
    for k in range(size):
        start = min(uint32(k << wide), uint32((k + skipped) << narrow))
        entries[k] = entry = uint16(min(uint32(starts[k] * unit + entries[k]), uint32(crowded)) - start)
        planes[k] = entry
        planes[size + k] = entry >> 8
    return where


@functools.cache
def _steps(layout: _Layout) -> tuple[Function, Function]:
    """Return the two steps around a look-up: the first finds the bucket, and the second decodes its entry.

    They are compiled for each layout, since constant shifts let them work on 16-bit numbers.
    """
    wide = layout.wide
    narrow = layout.narrow
    skipped = layout.skipped
    unit = 2 << layout.wide

    @variant(layout.bits)
    def bucket(leading: Short) -> Short:
        return _bucket_of(leading, wide, narrow, skipped)

    @variant(layout.bits)
    def read(leading: Short, entry: Short, mode: Short, first: int, sign: int) -> tuple[int, bool]:
        total = uint16(entry + leading)
        unsure = (uint16(total & unit - 1) == unit - 1) | (total >= 2**16 - unit)
        return _count_at(uint16(total // unit), mode, first, sign), unsure

    return inline(bucket), inline(read)


@inline
def _unsure(leading: Short) -> tuple[int, bool]:
    """Stand in for the look-up where there is no table, so that every value is searched for."""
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
        bucket, read = _steps(layout)

        def search(_: Value) -> Value:
            full_word = p(joined, leading, p.word()) if word is None else word
            return p(_search, full_word, sums, -1 if p.one_at_a_time else p(bucket, leading), first, sign)

        if p.one_at_a_time:
            value, unsure = p(_unsure, leading)
        else:
            table = p(_tabulate, sums, *layout[:3], layout.skipped)
            entry = p(read_small(layout.bits), table, p(bucket, leading))
            value, unsure = p(read, leading, entry, mode, first, sign)
        return p.when(unsure, search, value)

    return from_the_mode


def recipe(start: Function, otherwise: Recipe, variance: float) -> Recipe:
    """Return the recipe that searches outward from the mode, or `otherwise` if the variance is too large.

    `start` is the step that turns the parameters into a `Start`. Apart from that choice, the variance only
    picks the table's size. `otherwise` also serves where a mixture makes the parameters vary between
    elements.
    """
    if not variance <= LARGEST_AUTO_VARIANCE:
        return otherwise
    return _recipe(start, otherwise, next(layout for most, layout in _LAYOUTS.items() if variance <= most))


@looping
def _search_afresh(
    word: Word,
    scratch: Words,
    first: int,
    sign: int,
    mode: float,
    peak: float,
    scale: float,
    u: float,
    v: float,
    w: float,
    x: float,
    y: float,
    z: float,
) -> int:
    return _search(word, _begin(scratch, mode, peak, scale, u, v, w, x, y, z), -1, first, sign)


def as_single_calls(start: Function, otherwise: Recipe, is_searched: Function) -> Recipe:
    """Return a recipe that draws each element as a call with that element's scalar parameters would.

    `is_searched` is the step that says whether such a call searches outward. Otherwise it uses `otherwise`.
    """

    def searched(p: Builder, *parameters: Value) -> Value:
        return p(_search_afresh, p.fraction(), p.scratch(Search.words), *p(start, *parameters))

    return lambda p, *given: p.branch(
        p(is_searched, *given), lambda: searched(p, *given), lambda: otherwise(p, *given)
    )
