"""The generator behind a stream of `fastrv.jit`: one xoshiro256++ for single draws, and a key for fills."""

from .._backend.annotations import Word, Words
from .._backend.casts import uint64
from .._backend.marks import inline
from .._backend.pointers import stack
from .philox import philox

KEY, SALT, POSITION, CELLS = range(4, 8)
"""They follow xoshiro's four words. Fills read the default engine's stream for this key and salt."""


@inline
def seed(cells: Words, seed: int, path: int) -> None:
    words = stack(cells, 8)
    for k in range(4):  # Four blocks fill a vector, and so take less time than the three that are used.
        words[k], words[4 + k] = philox(uint64(path), uint64(k), uint64(seed))
    for k in range(3):
        cells[2 * k], cells[2 * k + 1] = words[k], words[4 + k]
    cells[POSITION] = 0


@inline
def _rotated(x: Word, by: int) -> Word:
    return (x << uint64(by)) | (x >> uint64(64 - by))


@inline
def next_word(cells: Words) -> Word:
    s0, s1, s2, s3 = cells[0], cells[1], cells[2], cells[3]
    even, odd = s0 ^ s2, s1 ^ s3
    cells[0], cells[1], cells[2], cells[3] = s0 ^ odd, s1 ^ even, even ^ (s1 << uint64(17)), _rotated(odd, 45)
    return s0 + _rotated(s0 + s3, 23)
