"""The textbook methods for the binomial distribution, which simulate each of its n trials."""

from .._backend.language.annotations import Word
from .._backend.language.casts import int64, uint64
from .._backend.language.marks import inline
from .._compiler.graph import RESOLUTION, Value
from .._compiler.recipe import Builder
from .._simd.elementary import exp, plain_log
from .._simd.intrinsics import as_word, at_least, at_most, count_ones
from .steps import below, less

_ALL = uint64(2**64 - 1)


@inline
def _count(k: int, u: float, chance: float) -> int:
    return k + below(u, chance)


def bernoulli(p: Builder, n: Value, chance: Value) -> Value:
    """Count the successes with one uniform for each trial."""
    return p.repeat(n, lambda k: p(_count, k, p.signed_uniform(), chance), 0)


@inline
def _budget(resolution: float) -> float:
    """Return the factor by which `reuse` may stretch a uniform before it draws a new one.

    The factor is ``resolution**(-3/8)``, which uses up 3/8 of the digits. Each trial still has 33 bits of 53.
    """
    return exp(-0.375 * plain_log(resolution))


@inline
def _stretches(chance: float) -> tuple[float, float]:
    """Return 1 / p and 1 / (1 - p), kept finite for a p of 0 or 1."""
    return 1 / at_least(chance, 1e-300), 1 / at_least(1 - chance, 1e-300)


@inline
def _reuse(
    k: int, u: float, left: float, chance: float, by_p: float, by_q: float
) -> tuple[int, float, float]:
    """Run one trial, and return the new count, the uniform for the next trial, and the remaining budget."""
    hit = u < chance
    u = at_most(u * by_p if hit else (u - chance) * by_q, 1 - 2.0**-53)
    return k + hit, u, left * (chance if hit else 1 - chance)


def reuse(p: Builder, n: Value, chance: Value) -> Value:
    """Count the successes with one uniform for several trials.

    After a trial, the interval that the uniform fell in, [0, p) or [p, 1), is stretched back to [0, 1).
    """
    budget = p(_budget, RESOLUTION)
    stretches = p(_stretches, chance)

    def trial(k: Value, u: Value, left: Value) -> tuple[Value, ...]:
        u, left = p.when(p(less, left, 1.0), lambda *_: (p.uniform(), budget), u, left)
        return p(_reuse, k, u, left, chance, *stretches)

    return p.repeat(n, trial, 0, p.uniform(), budget)[0]


@inline
def _digits(n: int, chance: float) -> tuple[int, int, Word, Word]:
    """Return the constants of `bits`.

    They are the number of 64-bit words that n trials fill, the number of binary places of p, those places as
    an integer, and the initial word of successes, which is all ones if p = 1 and otherwise 0.
    """
    encoding = as_word(abs(chance))
    exponent = int64(encoding >> uint64(52))
    fraction = encoding & uint64(2**52 - 1)
    digits = fraction | uint64(2**52) if exponent > 0 else fraction
    zeros = count_ones((digits - uint64(1)) & ~digits & uint64(2**52 - 1))
    length = 1075 - at_least(exponent, 1) - zeros if chance > 0 else 0
    return (n + 63) >> 6, length, digits >> uint64(zeros), _ALL if chance == 1 else uint64(0)


@inline
def _combine(hits: Word, digits: Word, word: Word) -> tuple[Word, Word]:
    """Apply the lowest remaining digit d of p: each bit's chance c of being set becomes (d + c) / 2."""
    return hits | word if digits & uint64(1) else hits & word, digits >> uint64(1)


@inline
def _tally(k: int, left: int, hits: Word) -> tuple[int, int]:
    """Add a word's successes to k, for at most `left` trials. Return k and the trials that are then left."""
    return k + count_ones(hits >> uint64(64 - at_most(left, 64))), left - 64


def bits(p: Builder, n: Value, chance: Value) -> Value:
    """Count the successes 64 trials at a time, with one random word for each binary place of p."""
    words, length, digits, start = p(_digits, n, chance)

    def sixty_four(k: Value, left: Value) -> tuple[Value, Value]:
        hits, _ = p.repeat(length, lambda *state: p(_combine, *state, p.word()), start, digits)
        return p(_tally, k, left, hits)

    return p.repeat(words, sixty_four, 0, n)[0]
