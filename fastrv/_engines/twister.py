"""Kernels that give the outputs of NumPy's MT19937, the Mersenne Twister of Matsumoto and Nishimura.

The *key* is NumPy's name for the 624 state words. Each new word depends on three that lie at least 624 - 397
= 227 places back, so a vector loop can regenerate the key.

Matsumoto and Nishimura (1998), "Mersenne Twister: A 623-dimensionally equidistributed uniform pseudo-random
    number generator", ACM Trans. Model. Comput. Simul. 8, 3-30.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.language.annotations import Doubles, Half, Halves, Word
from .._backend.language.casts import int64, uint32, uint64
from .._backend.language.marks import inline
from .._backend.language.pointers import shift, view
from .._simd.intrinsics import LOW_HALF
from . import source
from .lanes import plain

_LENGTH = 624
_MIDDLE = 397
_POSITION = _LENGTH
"""The index, just after the key, at which the state holds the number of words that have been used."""
_AT_ONCE = 1024
"""The number of uniforms that `_fill_doubles` draws and then converts at a time."""


@inline
def _twisted(key: Halves, k: int, following: int, middle: int) -> Half:
    """Return the new word k by MT19937's recurrence, from the words at k, `following` and `middle`."""
    joined = uint32(key[k] & uint32(2**31) | key[following] & uint32(2**31 - 1))
    return uint32(key[middle] ^ joined >> uint32(1) ^ uint32(0x9908B0DF if joined & uint32(1) else 0))


@inline
def _regenerate(key: Halves) -> None:
    for k in range(_LENGTH - _MIDDLE):
        key[k] = _twisted(key, k, k + 1, k + _MIDDLE)
    for k in range(_LENGTH - _MIDDLE, _LENGTH - 1):
        key[k] = _twisted(key, k, k + 1, k + _MIDDLE - _LENGTH)
    key[_LENGTH - 1] = _twisted(key, _LENGTH - 1, 0, _MIDDLE - 1)
    key[_POSITION] = 0


@inline
def _tempered(x: Half) -> Half:
    x = uint32(x ^ x >> uint32(11))
    x = uint32(x ^ x << uint32(7) & uint32(0x9D2C5680))
    x = uint32(x ^ x << uint32(15) & uint32(0xEFC60000))
    return uint32(x ^ x >> uint32(18))


@inline
def _next_half(key: Halves) -> Half:
    if key[_POSITION] >= _LENGTH:
        _regenerate(key)
    key[_POSITION] += uint32(1)
    return _tempered(key[key[_POSITION] - 1])


@inline
def _next_pair(key: Halves) -> Word:
    """Return the next two outputs in one word, as they would lie in memory: the first is the low half."""
    pair = uint64(0)
    for _ in range(2):
        pair = pair >> uint64(32) | uint64(_next_half(key)) << uint64(32)
    return pair


@inline
def as_uniform(pair: Word) -> float:
    """Make NumPy's uniform from two outputs: the leading 27 bits of the first, then 26 of the second."""
    return plain((pair & LOW_HALF) >> uint64(5) << uint64(37) | pair >> uint64(38) << uint64(11), 0.0)


def _next_word(key: Halves) -> Word:
    return source.swapped(_next_pair(key))


def _next_double(key: Halves) -> float:
    return as_uniform(_next_pair(key))


def _fill_halves(given: source.Source, out: Halves, count: int) -> None:
    key = view(given.state, uint32)
    done = 0
    while done < count:
        if key[_POSITION] >= _LENGTH:
            _regenerate(key)
        start = int64(key[_POSITION])
        unused = shift(key, start)
        part = shift(out, done)
        size = min(count - done, _LENGTH - start)
        for k in range(size):
            part[k] = _tempered(unused[k])
        key[_POSITION] = start + size
        done = done + size


def _fill_doubles(given: source.Source, out: Doubles, count: int) -> None:
    for first in range(0, count, _AT_ONCE):
        part = shift(out, first)
        size = min(count - first, _AT_ONCE)
        source.fill(given, source.HALVES, part, 2 * size)
        for k in range(size):
            part[k] = as_uniform(view(part, uint64)[k])


NEXT = (_next_word, _next_half, _next_double)
FILL = (source.fill_by_halves, _fill_halves, _fill_doubles)


def from_numpy(state: dict[str, Any]) -> NDArray[np.uint32]:
    return np.append(state["state"]["key"], np.uint32(state["state"]["pos"]))


def to_numpy(state: NDArray[np.uint32]) -> dict[str, Any]:
    *key, position = state.tolist()  # NumPy reads a list twenty times as fast as an array.
    return {"state": {"key": key, "pos": position}}
