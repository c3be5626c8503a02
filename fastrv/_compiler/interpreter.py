"""A small register machine that runs a program of kernel calls, without the GIL.

It is compiled once and serves every sampler. A kernel works on thousands of elements, so the interpreter's
own cost is small. All its state is in an array of 64-bit words, its *registers*. It can therefore stop and
later resume: to have a kernel compiled, to call a user's function or to let Python see Ctrl-C.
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

# The operations of an `Instruction`, whose fields are a, b, c and d.
CALL = 0
"""Call the kernel at address a, which is 0 until the kernel is loaded.

The numbers of the kernel's operands start at word b of the code. Each block counts as c units of work.
"""
LINEAR = 1
"""Set registers[a] = registers[b] * c + registers[d]."""
JUMP_IF = 2
"""Go to instruction b if (registers[a] != 0) == c. A nonzero d hints that the jump is nearly always taken."""
CUT = 3
"""Write the `Cut` of the next pass to the registers from a on.

The pass starts at the position in registers[b], has at most registers[c] elements, and does not cross a
multiple of the span d.
"""
HOST = 4
"""Stop, so that Python can run an action. A caller that cannot run the action fails with the reason a."""
END = 5
"""End the run."""

# The reasons why a program fails, for compiled callers that cannot let Python raise the exception.
LOOP_LIMIT = 1
"""A loop reached its limit of rounds."""
BAD_VALUE = 2
"""A check that raises ValueError has failed."""
OVERFLOW = 3
"""A check that raises OverflowError has failed."""

NEXT_INSTRUCTION = 0
"""The register that holds the index of the instruction at which a run starts or resumes."""
CODE = 1
"""The register that holds the address of the code."""
FIRST_INPUT = 2
"""The register of the first input. The other inputs follow it, and then the program's remaining registers."""

_WORK_BETWEEN_PAUSES = 8192
"""The units of work after which the interpreter pauses, so that Python can see Ctrl-C.

A unit is one element of a `@looping` step. A lower value reacts sooner, but returns to Python more often.
"""
_WORK_PER_JUMP = 8
"""The units of work that a taken jump counts as, so that a loop of fast kernels pauses too."""


class Instruction(Struct):
    """An operation and four fields, whose meaning is given with each operation above."""

    operation: int
    a: int
    b: int
    c: int
    d: int


WIDTH = Instruction.words
"""The number of words in an instruction."""


class Placement(Struct):
    """The place of a buffer: `register` gets the address that is `offset` bytes into the buffers' memory."""

    register: int
    offset: int


class Image(Struct):
    """A description of a program from which compiled code can run it, without Python."""

    scratch: int
    """The number of words of scratch memory that `run_image` needs, for the registers and the buffers."""
    initial_registers: Ints
    register_count: int
    buffer_count: int
    buffers: Annotated[Any, Placement, 0]


class Cut(NamedTuple):
    """The elements of one pass: a run of `count` elements, and the whole blocks that cover it.

    The fields are registers while a program is assembled, and numbers while it runs.
    """

    count: Any
    first_block: Any
    blocks: Any
    head: Any
    """The number of elements in the first block that lie before the run."""
    padding: Any
    """The number of elements in the blocks that lie outside the run, before it or after it."""


@inline
def execute(registers: Ints) -> int:
    """Run a program from its NEXT_INSTRUCTION. Return 0 at the end, or 1 if Python is needed first.

    Python is needed for a HOST instruction, for a kernel that is not loaded, and for a pause to see Ctrl-C.
    """
    code = view(registers[CODE], int64)
    at = registers[NEXT_INSTRUCTION]
    budget = _WORK_BETWEEN_PAUSES
    while budget > 0:
        instruction = view(code, Instruction)[at]
        operation = instruction.operation
        a = instruction.a
        b = instruction.b
        if operation == CALL and a != 0:
            call(a, None, (registers, shift(code, b)))
            budget -= instruction.c * registers[code[b]]
        elif operation == LINEAR:
            registers[a] = registers[b] * instruction.c + registers[instruction.d]
        elif operation == JUMP_IF:
            if (registers[a] != 0) == (instruction.c != 0):
                at = b - 1
                budget -= _WORK_PER_JUMP
        elif operation == CUT:
            head = registers[b] % BLOCK
            left = registers[instruction.c]
            to_boundary = instruction.d - (registers[b] & (instruction.d - 1))
            count = left if left < to_boundary else to_boundary
            blocks = (head + count + BLOCK - 1) // BLOCK
            for k, field in enumerate(
                Cut(count, registers[b] // BLOCK, blocks, head, blocks * BLOCK - count)
            ):
                registers[a + k] = field
        elif operation == END:
            return 0
        else:
            break
        at += 1
    registers[NEXT_INSTRUCTION] = at
    return 1


@inline
def run_image(image: Image, scratch: Ints, inputs: Ints, count: int) -> int:
    """Run a program on `count` inputs without Python. Return 0 at the end, or else the reason for failing.

    This is the compiled counterpart of `Program.run`. `scratch` must have `image.scratch` words.
    """
    initial = image.initial_registers
    size = image.register_count
    for k in range(size):
        scratch[k] = initial[k]
    first_buffer = (address_in(shift(scratch, size)) + 63) & -64  # Round up to a cache line.
    for k in range(image.buffer_count):
        scratch[image.buffers[k].register] = start = first_buffer + image.buffers[k].offset
        view(start, LaneState).next_row = 0  # If this buffer holds lanes, they are not yet seeded.
    for k in range(count):
        scratch[FIRST_INPUT + k] = inputs[k]
    while execute(scratch):
        instruction = view(scratch[CODE], Instruction)[scratch[NEXT_INSTRUCTION]]
        if instruction.operation == HOST:
            return instruction.a
    return 0
