"""A small interpreter that runs a program of kernel calls, without the GIL.

It is compiled once and serves every sampler. A kernel works on thousands of elements, so the
interpreter's own cost is small. All its state is in an array of words, its *cells*. So it can stop, to have
a kernel compiled, to call a user's function or to let Python see Ctrl-C, and then go on.
"""

from typing import Annotated, Any, NamedTuple

from .._backend.language.annotations import Ints
from .._backend.language.casts import int64
from .._backend.language.marks import inline
from .._backend.language.pointers import address_in, call, shift, view
from .._backend.language.structs import Struct
from .._engines.lanes import LaneState

BLOCK = 64
"""Programs work on whole blocks of this many positions."""

# The operations of an `Instruction`.
CALL = 0  # Run the kernel at address a, whose operands are b words into the code. A block is c units of work.
LINEAR = 1  # cells[a] = cells[b] * c + cells[d]
JUMP_IF = 2  # Go to instruction b if (cells[a] != 0) == c. With d, it nearly always does.
CUT = 3  # Fill in the `Cut` at cells[a], from the position cells[b], with cells[c] left and a span of d.
HOST = 4  # Let Python act. If it would only raise an exception, a is the reason.
END = 5

LOOP_LIMIT, BAD_VALUE, OVERFLOW = 1, 2, 3
"""The reasons why a program fails, for compiled callers that cannot let Python act."""

NEXT_INSTRUCTION, CODE, FIRST_INPUT = 0, 1, 2
"""The numbers of the cells that every program has. A program's others follow its inputs."""
_BETWEEN_PAUSES, _JUMP = 8192, 8
"""Python gets to see Ctrl-C after so much work. A jump counts as several elements of a slow kernel."""


class Instruction(Struct):
    operation: int
    a: int
    b: int
    c: int
    d: int


WIDTH = Instruction.words


class Placement(Struct):
    """A cell that is to hold the address of a buffer, so many bytes into the scratch memory."""

    cell: int
    offset: int


class Image(Struct):
    """A program that compiled code can start without Python."""

    scratch: int
    """The words that a run needs, for its cells and its buffers."""
    cells: Ints
    cell_count: int
    buffer_count: int
    buffers: Annotated[Any, Placement, 0]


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
    code = view(cells[CODE], int64)
    at = cells[NEXT_INSTRUCTION]
    budget = _BETWEEN_PAUSES
    while budget > 0:
        now = view(code, Instruction)[at]
        operation = now.operation
        a = now.a
        b = now.b
        if operation == CALL and a != 0:
            call(a, None, (cells, shift(code, b)))
            budget -= now.c * cells[code[b]]
        elif operation == LINEAR:
            cells[a] = cells[b] * now.c + cells[now.d]
        elif operation == JUMP_IF:
            if (cells[a] != 0) == (now.c != 0):
                at = b - 1
                budget = budget - _JUMP
        elif operation == CUT:
            head = cells[b] % BLOCK
            left = cells[now.c]
            to_boundary = now.d - (cells[b] & (now.d - 1))
            count = left if left < to_boundary else to_boundary
            blocks = (head + count + BLOCK - 1) // BLOCK
            for k, field in enumerate(Cut(count, cells[b] // BLOCK, blocks, head, blocks * BLOCK - count)):
                cells[a + k] = field
        elif operation == END:
            return 0
        else:
            break
        at += 1
    cells[NEXT_INSTRUCTION] = at
    return 1


@inline
def run_image(image: Image, scratch: Ints, inputs: Ints, count: int) -> int:
    """`Program.run` without Python. Returns 0 if it reached the end, and else the reason why it failed."""
    cells = image.cells
    size = image.cell_count
    for k in range(size):
        scratch[k] = cells[k]
    first_buffer = (address_in(shift(scratch, size)) + 63) & -64
    for k in range(image.buffer_count):
        scratch[image.buffers[k].cell] = start = first_buffer + image.buffers[k].offset
        view(start, LaneState).next_row = 0  # If this buffer holds lanes, they are not yet seeded.
    for k in range(count):
        scratch[FIRST_INPUT + k] = inputs[k]
    while execute(scratch):
        now = view(scratch[CODE], Instruction)[scratch[NEXT_INSTRUCTION]]
        if now.operation == HOST:
            return now.a
    return 0
