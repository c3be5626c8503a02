"""Computes one entry of an alias table without building the table.

A bucket is *light* if its mass is less than a full bucket's, and otherwise *heavy*. The table is defined by a
sweep from the last bucket to the first. Each light bucket in turn is filled up from the current heavy bucket,
which becomes its alias. When the heavy bucket has turned light itself, the next heavy bucket fills it and
takes over. So each alias can be found by binary search in two running sums: the mass that the light buckets
lack, and the surplus of the heavy buckets.
"""

from .._backend.language.annotations import Word, Words
from .._backend.language.casts import uint64
from .._backend.language.marks import inline
from .._backend.language.pointers import shift


@inline
def accumulate(masses: Words, bits: int, sums: Words) -> None:
    """Write the running sums of the lacking mass, and then those of the surplus mass.

    Item k sums the buckets from k to the last, and each of the two arrays ends with a 0. `sums` may start at
    the same address as `masses`.
    """
    size = 1 << bits
    full = uint64(1) << uint64(63 - bits)
    lack = over = sums[size] = sums[2 * size + 1] = uint64(0)
    for k in range(size - 1, -1, -1):
        mass = masses[k]
        lack = lack + (full - min(mass, full))
        over = over + (mass - min(mass, full))
        sums[k] = lack
        sums[size + 1 + k] = over


@inline
def _last_reaching(sums: Words, bits: int, level: Word) -> int:
    """Return the last bucket whose running sum is at least `level`, or 0 if there is none."""
    k = 0
    while bits > 0:
        bits -= 1
        k += int(sums[k + (1 << bits)] >= level) << bits
    return k


@inline
def entry_of(sums: Words, bits: int, bucket: int) -> Word:
    """Return a bucket's entry, in the format of `alias._pair_up`, from the sums that `accumulate` wrote."""
    lack = sums
    over = shift(sums, (1 << bits) + 1)
    full = uint64(1) << uint64(63 - bits)
    missing = lack[bucket] - lack[bucket + 1]
    if missing != 0:
        giver = _last_reaching(over, bits, lack[bucket + 1])
    elif lack[0] > over[bucket]:
        missing = lack[_last_reaching(lack, bits, over[bucket] + uint64(1))] - over[bucket]
        giver = bucket - 1
    else:
        return uint64(bucket)
    while lack[giver] != lack[giver + 1]:  # Skip the light buckets.
        giver -= 1
    return (full - missing) << uint64(bits + 1) | uint64(giver)
