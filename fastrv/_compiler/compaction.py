"""The routines by which a `MaskedWhile` drops its finished elements.

The loop works on copies of its columns, in whole blocks. An element that has finished stays in them for a
while, and wastes its share of each round. *Compacting* moves the unfinished elements together, which costs
about as much as a few rounds. So it is done whenever the waste has grown to that cost, which is the usual
answer to the ski-rental problem.
"""

from .._backend.language.annotations import Flags, Indices
from .._backend.language.casts import uint8, uint16
from .._backend.language.marks import inline
from .interpreter import BLOCK

_ROUNDS_FOR_A_COMPACTION = 2
"""What compacting costs, in rounds of a typical body. It is a tuning choice, and changes no value."""


def begin(flags: Flags, count: int, origins: Indices) -> int:
    """Number `count` elements, pad them to whole blocks with finished ones, and return the blocks."""
    for k in range(count):
        origins[k] = uint16(k)
    return _finish_padding(flags, count)


@inline
def _finish_padding(flags: Flags, count: int) -> int:
    """Clear the flags from `count` to the end of its block, and return the number of blocks."""
    for k in range(BLOCK):
        flags[count + k] = uint8(0)
    return (count + BLOCK - 1) // BLOCK


def should_go_on(flags: Flags, blocks: int, waste: int) -> tuple[bool, int]:
    """Return whether to run another round before compacting, and the waste that there will then have been.

    `waste` counts the rounds that have been run for finished elements since the last compaction.
    """
    unfinished = uint16(0)  # A pass has fewer than 2**16 elements, and narrow sums are quicker.
    for k in range(blocks * BLOCK):
        unfinished = uint16(unfinished + flags[k])
    waste += (blocks * BLOCK - unfinished) & -BLOCK  # Compacting can only save whole blocks.
    goes_on = (unfinished > 0) & (waste <= _ROUNDS_FOR_A_COMPACTION * unfinished)
    return goes_on, waste if goes_on else 0


def flag_all(flags: Flags, count: int) -> int:
    """Set the flags of the `count` elements that a compaction has kept, and return the number of blocks."""
    for k in range(count):
        flags[k] = uint8(1)
    return _finish_padding(flags, count)
