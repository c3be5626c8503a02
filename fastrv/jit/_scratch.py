"""Scratch memory for a routine, which may run without the GIL: on the stack if it fits there."""

from .._backend.extension import cpython
from .._backend.language.annotations import Ints
from .._backend.language.casts import int64
from .._backend.language.marks import inline
from .._backend.language.pointers import address_in, view

ON_THE_STACK = 1024


@inline
def allocate(words: int, small: Ints) -> Ints:
    """Memory for so many words: `small`, which has ON_THE_STACK words, or else from the heap.

    Null if there is none.
    """
    return (
        small if words <= ON_THE_STACK else view(cpython.allocate(8 * words) if words < 2**58 else 0, int64)
    )


@inline
def release(scratch: Ints, small: Ints) -> None:
    if address_in(scratch) != address_in(small):
        cpython.free(address_in(scratch))
