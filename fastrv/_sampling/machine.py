"""A small interpreter that runs a program of kernel calls, without the GIL.

It is compiled once and serves every sampler. A kernel works on thousands of elements, so the
interpreter's own cost is small. All its state is in an array of cells: it can stop, to have a kernel
compiled, to call a user's function or to let Python see Ctrl-C, and then go on.
"""

import ctypes
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import int64
from numpy.typing import NDArray

from .._engines.lanes import NEXT_ROW
from .._simd.compiler import c_function, inline
from .._simd.memory import address, address_in, aligned, call, shift, view
from .._simd.types import Ints
from .kernels import Kernel, address_of
from .threads import give_way

BLOCK = 64
"""Programs work on whole blocks of this many positions."""

# An instruction is an operation and four fields, a to d.
CALL = 0  # Run the kernel at address a, whose operands are b words into the code. It counts as c jumps.
LINEAR = 1  # cells[a] = cells[b] * c + cells[d]
JUMP_IF = 2  # Go to instruction b if (cells[a] != 0) == c.
CUT = 3  # Fill in the `Cut` at cells[a], from the position cells[b], with cells[c] left and a span of d.
HOST = 4  # Let Python act.
END = 5
WIDTH = 5

NEXT_INSTRUCTION, CODE, FIRST_INPUT = range(3)
JUMPS_BETWEEN_PAUSES = 1024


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
    code, at, jumps = view(cells[CODE], int64), cells[NEXT_INSTRUCTION], JUMPS_BETWEEN_PAUSES
    while jumps > 0:
        row = shift(code, at * WIDTH)
        operation, a, b = row[0], row[1], row[2]
        if operation == CALL and a != 0:
            call(a, None, (cells, shift(code, b)))
            jumps -= row[3]
        elif operation == LINEAR:
            cells[a] = cells[b] * row[3] + cells[row[4]]
        elif operation == JUMP_IF:
            if (cells[a] != 0) == (row[3] != 0):
                at, jumps = b - 1, jumps - 1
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


class StuckError(RuntimeError):
    """A loop reached its limit."""


Host = Callable[[memoryview], None]
"""What Python does with the cells at a HOST instruction."""


def column_at(where: int, count: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    return np.frombuffer(memoryview((ctypes.c_char * (count * dtype.itemsize)).from_address(where)), dtype)


class Program:
    """Code, with a pool of workspaces: one for each thread that is running it."""

    pace = 1e-9
    """Seconds an element, as last measured."""
    pure = True
    """Whether it calls no function of a user's, whose results might change from one call to the next."""

    def __init__(
        self,
        code: Sequence[int],
        actions: dict[int, Kernel | Host],
        cells: Sequence[int],
        buffers: dict[int, int],
        scratch: int,
        inputs: str,
        tables: Sequence[NDArray[Any]],
    ) -> None:
        """`actions` is keyed by instruction, and `inputs` is a `struct` format.

        `buffers` gives the offset, in `scratch` bytes of room, of each cell that holds an address there.
        `tables` are the arrays that other cells point to.
        """
        self.code, self.actions = np.array(code, np.int64), actions
        self.cells, self.buffers, self.scratch = np.array(cells, np.uint64), buffers, scratch
        self._code_address, self._tables = address(self.code), tables
        self._inputs = struct.Struct("=qQ" + inputs)
        self._pack = self._inputs.pack_into
        self._execute = c_function(execute)
        self._idle: list[tuple[memoryview, ctypes.c_void_p, Any]] = []

    def _workspace(self) -> tuple[memoryview, ctypes.c_void_p, Any]:
        cells, room = self.cells.copy(), aligned(self.scratch, np.uint8)
        for cell, offset in self.buffers.items():
            cells[cell] = address(room) + offset
        return cells.data, ctypes.c_void_p(address(cells)), room

    def image(self) -> NDArray[np.int64]:
        """All that compiled code needs for `run_image`. Every kernel is compiled now."""
        for at, action in self.actions.items():
            if self.code[at * WIDTH] == CALL:
                self.code[at * WIDTH + 1] = address_of(action)  # type: ignore[arg-type]
        self.cells[CODE] = self._code_address
        head = (self.scratch + 64) // 8 + self.cells.size, self.cells.size, len(self.buffers)
        return np.concatenate([head, np.ravel(list(self.buffers.items())), self.cells.view(np.int64)])

    def run(self, *inputs: Any, report: bool = False) -> Any:
        """Run with these values in the input cells. With `report`, return what they hold afterwards."""
        try:
            cells, where, _ = space = self._idle.pop()
        except IndexError:
            cells, where, _ = space = self._workspace()
        self._pack(cells, 0, 0, self._code_address, *inputs)
        while self._execute(where):
            self._attend(cells)
        final = self._inputs.unpack_from(cells)[FIRST_INPUT:] if report else None
        self._idle.append(space)
        return final

    def _attend(self, cells: memoryview) -> None:
        give_way()
        at = cells[NEXT_INSTRUCTION]
        operation, field = self.code[at * WIDTH : at * WIDTH + 2]
        action: Any = self.actions.get(at)
        if operation == HOST:
            action(cells)
            cells[NEXT_INSTRUCTION] = at + 1
        elif operation == CALL and not field:
            self.code[at * WIDTH + 1] = address_of(action)
