"""A small interpreter that runs a program of kernel calls, without the GIL.

It is compiled once and serves every sampler. A kernel works on thousands of elements, so the
interpreter's own cost is small. All its state is in an array of cells: it can stop, to have a kernel
compiled, to call a user's function or to let Python see Ctrl-C, and then go on.
"""

from typing import Any, NamedTuple

from .._backend.annotations import Ints
from .._backend.casts import int64
from .._backend.marks import inline
from .._backend.pointers import address_in, call, shift, view
from .._engines.lanes import NEXT_ROW

BLOCK = 64
"""Programs work on whole blocks of this many positions."""

# An instruction is an operation and four fields, a to d.
CALL = 0  # Run the kernel at address a, whose operands are b words into the code. A block is c units of work.
LINEAR = 1  # cells[a] = cells[b] * c + cells[d]
JUMP_IF = 2  # Go to instruction b if (cells[a] != 0) == c. With d, it nearly always does.
CUT = 3  # Fill in the `Cut` at cells[a], from the position cells[b], with cells[c] left and a span of d.
HOST = 4  # Let Python act.
END = 5
WIDTH = 5

NEXT_INSTRUCTION, CODE, FIRST_INPUT = range(3)
_BETWEEN_PAUSES, _JUMP = 8192, 8
"""Python gets to see Ctrl-C after so much work. A jump counts as several elements of a slow kernel."""


class Cut(NamedTuple):
    """The next run of elements, and the whole blocks that cover it."""

    count: Any
    first_block: Any
    blocks: Any
    head: Any
    """The elements of the first block that lie before the run."""
    spare: Any
    """All the elements of the blocks that lie outside the run."""


@inline
def execute(cells: Ints) -> int:
    """Run until the end, which returns 0, or until Python is needed."""
    code, at, budget = view(cells[CODE], int64), cells[NEXT_INSTRUCTION], _BETWEEN_PAUSES
    while budget > 0:
        row = shift(code, at * WIDTH)
        operation, a, b = row[0], row[1], row[2]
        if operation == CALL and a != 0:
            call(a, None, (cells, shift(code, b)))
            budget -= row[3] * cells[code[b]]
        elif operation == LINEAR:
            cells[a] = cells[b] * row[3] + cells[row[4]]
        elif operation == JUMP_IF:
            if (cells[a] != 0) == (row[3] != 0):
                at, budget = b - 1, budget - _JUMP
        elif operation == CUT:
            head, left, room = cells[b] % BLOCK, cells[row[3]], row[4] - (cells[b] & (row[4] - 1))
            count = left if left < room else room
            blocks = (head + count + BLOCK - 1) // BLOCK
            cells[a], cells[a + 1], cells[a + 2] = count, cells[b] // BLOCK, blocks
            cells[a + 3], cells[a + 4] = head, blocks * BLOCK - count
        elif operation == END:
            return 0
        else:
            break
        at += 1
    cells[NEXT_INSTRUCTION] = at
    return 1


@inline
def run_image(image: Ints, room: Ints, inputs: Ints, count: int) -> bool:
    """`Program.run` without Python, in `image[0]` words of room. Returns whether it reached the end."""
    size, buffers = image[1], image[2]
    for k in range(size):
        room[k] = image[3 + 2 * buffers + k]
    scratch = (address_in(shift(room, size)) + 63) & -64
    for k in range(buffers):
        room[image[3 + 2 * k]] = start = scratch + image[4 + 2 * k]
        view(start, int64)[NEXT_ROW] = 0  # If this buffer holds lanes, they are not yet seeded.
    for k in range(count):
        room[FIRST_INPUT + k] = inputs[k]
    while execute(room):
        if view(room[CODE], int64)[room[NEXT_INSTRUCTION] * WIDTH] == HOST:
            return False
    return True
