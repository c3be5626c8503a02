"""Philox4x32-10, a keyed bijection of 128-bit counters: random words at any address.

Salmon, Moraes, Dror and Shaw (2011), "Parallel random numbers: as easy as 1, 2, 3", SC11.
"""

from .._backend.language.annotations import Word
from .._backend.language.casts import uint64
from .._backend.language.marks import inline, unrolled

_LOW = uint64(0xFFFFFFFF)
_32 = uint64(32)
_MULTIPLIERS = uint64(0xD2511F53), uint64(0xCD9E8D57)
_KEY_STEPS = uint64(0x9E3779B9), uint64(0xBB67AE85)
GOLDEN = uint64(0x9E3779B97F4A7C15)
"""2**64 divided by the golden ratio: the increment of SplitMix64, and the multiplier of Fibonacci hashing."""


@inline
def _round(x0: Word, x1: Word, x2: Word, x3: Word, key: Word, number: int) -> tuple[Word, Word, Word, Word]:
    # Each 32-bit value sits in a 64-bit lane. The upper half holds garbage, which is masked off before use.
    first = (x0 & _LOW) * _MULTIPLIERS[0]
    second = (x2 & _LOW) * _MULTIPLIERS[1]
    k0 = key + uint64(number) * _KEY_STEPS[0]
    k1 = (key >> _32) + uint64(number) * _KEY_STEPS[1]
    return (second >> _32) ^ x1 ^ k0, second, (first >> _32) ^ x3 ^ k1, first


@unrolled
def philox(low: Word, high: Word, key: Word) -> tuple[Word, Word]:
    """Return the 128 random bits at the counter (low, high), as two words.

    Each word packs two of Philox's 32-bit outputs, with the earlier output in the low half.
    """
    x0 = low
    x1 = low >> _32
    x2 = high
    x3 = high >> _32
    for number in range(10):
        x0, x1, x2, x3 = _round(x0, x1, x2, x3, key, number)
    return (x1 << _32) | (x0 & _LOW), (x3 << _32) | (x2 & _LOW)


@inline
def scramble(word: Word) -> Word:
    """SplitMix64's output function: a cheap bijection that spreads neighbouring words far apart.

    Steele, Lea and Flood (2014), "Fast splittable pseudorandom number generators", OOPSLA.
    """
    word = (word ^ (word >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> uint64(27))) * uint64(0x94D049BB133111EB)
    return word ^ (word >> uint64(31))
