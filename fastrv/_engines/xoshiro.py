"""The generator behind a stream of `fastrv.jit`: one xoshiro256++ for single draws, and a key for fills."""

from typing import Annotated

from .._backend.language.annotations import Word, Words
from .._backend.language.casts import uint64
from .._backend.language.marks import inline
from .._backend.language.pointers import stack
from .._backend.language.structs import Struct
from .philox import philox


class StreamState(Struct):
    """The state of a stream. Users' cached kernels allocate it, so its size must not change."""

    xoshiro: Annotated[Words, 4]
    key: Word
    """With `salt` and `position`, the place in the default engine's stream from which array fills read."""
    salt: Word
    position: Word


@inline
def seed(state: StreamState, seed: int, path: int) -> None:
    """Initialise a stream from Philox blocks, with `seed` as their key and `path` in their counter."""
    low = stack(uint64, 4)
    high = stack(uint64, 4)
    for k in range(4):  # Four blocks fill a vector, and so take less time than the three that are used.
        low[k], high[k] = philox(uint64(path), uint64(k), uint64(seed))
    for k in range(2):
        state.xoshiro[2 * k], state.xoshiro[2 * k + 1] = low[k], high[k]
    state.key = low[2]
    state.salt = high[2]
    state.position = 0


@inline
def _rotated(x: Word, by: int) -> Word:
    return (x << uint64(by)) | (x >> uint64(64 - by))


@inline
def next_word(s: Words) -> Word:
    """Take a step of xoshiro256++. `s` points to the first four words of a `StreamState`."""
    s0 = s[0]
    s1 = s[1]
    s2 = s[2]
    s3 = s[3]
    even = s0 ^ s2
    odd = s1 ^ s3
    s[0], s[1], s[2], s[3] = s0 ^ odd, s1 ^ even, even ^ (s1 << uint64(17)), _rotated(odd, 45)
    return s0 + _rotated(s0 + s3, 23)
