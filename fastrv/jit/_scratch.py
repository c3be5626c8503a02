"""Scratch memory for a routine, which may run without the GIL: on the stack if it fits there."""

from .._backend.extension import cpython
from .._backend.language.annotations import Ints
from .._backend.language.casts import int64
from .._backend.language.marks import inline
from .._backend.language.pointers import address_in, view

ON_THE_STACK = 1024
"""The words of stack memory (8 KiB) that a routine sets aside, so that a small call needs no allocation."""
_TOO_MANY_WORDS = 2**58
"""A request of this size fails at once. Below it, the size in bytes cannot overflow."""


@inline
def allocate(words: int, small: Ints) -> Ints:
    """Return scratch memory of `words` words, or a null pointer if there is not enough.

    `small` is the caller's stack memory of ON_THE_STACK words. It is returned if it is large enough, and
    otherwise the memory comes from the heap.
    """
    return (
        small
        if words <= ON_THE_STACK
        else view(cpython.allocate(8 * words) if words < _TOO_MANY_WORDS else 0, int64)
    )


@inline
def release(scratch: Ints, small: Ints) -> None:
    """Free the memory that `allocate` returned, unless that is the stack memory `small`."""
    if address_in(scratch) != address_in(small):
        cpython.free(address_in(scratch))
