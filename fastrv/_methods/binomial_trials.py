"""The textbook methods for the binomial distribution, which follow its trials."""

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
    return p.repeat(n, lambda k: p(_count, k, p.signed_uniform(), chance), 0)


@inline
def _budget(resolution: float) -> float:
    """How far a uniform may be stretched: by 3/8 of its digits. That leaves each trial 33 bits of 53."""
    return exp(-0.375 * plain_log(resolution))


@inline
def _stretches(chance: float) -> tuple[float, float]:
    return 1 / at_least(chance, 1e-300), 1 / at_least(1 - chance, 1e-300)


@inline
def _reuse(
    k: int, u: float, left: float, chance: float, by_p: float, by_q: float
) -> tuple[int, float, float]:
    hit = u < chance
    u = at_most(u * by_p if hit else (u - chance) * by_q, 1 - 2.0**-53)
    return k + hit, u, left * (chance if hit else 1 - chance)


def reuse(p: Builder, n: Value, chance: Value) -> Value:
    budget = p(_budget, RESOLUTION)
    stretches = p(_stretches, chance)

    def trial(k: Value, u: Value, left: Value) -> tuple[Value, ...]:
        u, left = p.when(p(less, left, 1.0), lambda *_: (p.uniform(), budget), u, left)
        return p(_reuse, k, u, left, chance, *stretches)

    return p.repeat(n, trial, 0, p.uniform(), budget)[0]


@inline
def _digits(n: int, chance: float) -> tuple[int, int, Word, Word]:
    """The words for n trials, the length of p in binary, its digits, and the bits to start with."""
    encoding = as_word(abs(chance))
    exponent = int64(encoding >> uint64(52))
    fraction = encoding & uint64(2**52 - 1)
    digits = fraction | uint64(2**52) if exponent > 0 else fraction
    zeros = count_ones((digits - uint64(1)) & ~digits & uint64(2**52 - 1))
    length = 1075 - at_least(exponent, 1) - zeros if chance > 0 else 0
    return (n + 63) >> 6, length, digits >> uint64(zeros), _ALL if chance == 1 else uint64(0)


@inline
def _combine(hits: Word, digits: Word, word: Word) -> tuple[Word, Word]:
    return hits | word if digits & uint64(1) else hits & word, digits >> uint64(1)


@inline
def _tally(k: int, left: int, hits: Word) -> tuple[int, int]:
    return k + count_ones(hits >> uint64(64 - at_most(left, 64))), left - 64


def bits(p: Builder, n: Value, chance: Value) -> Value:
    words, length, digits, start = p(_digits, n, chance)

    def sixty_four(k: Value, left: Value) -> tuple[Value, Value]:
        hits, _ = p.repeat(length, lambda *state: p(_combine, *state, p.word()), start, digits)
        return p(_tally, k, left, hits)

    return p.repeat(words, sixty_four, 0, n)[0]
