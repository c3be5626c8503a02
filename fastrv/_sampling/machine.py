"""A small interpreter that runs a program of kernel calls, without the GIL.

It is compiled once and serves every sampler. A kernel works on thousands of elements, so the
interpreter's own cost is small. All its state is in an array of cells: it can stop, to have a kernel
compiled, to call a user's function or to let Python see Ctrl-C, and then go on.
"""

import ctypes
import functools
import struct
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import int64
from numpy.typing import NDArray

from .._engines.lanes import NEXT_ROW
from .._simd.calls import c_function
from .._simd.compiler import inline
from .._simd.memory import address, address_in, aligned, call, shift, view
from .._simd.types import Ints
from .kernels import Kernel, address_of
from .threads import give_way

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


class StuckError(RuntimeError):
    """A loop reached its limit."""


Host = Callable[[memoryview], None]
"""What Python does with the cells at a HOST instruction."""


@functools.lru_cache(256)
def _bytes_at(where: int, size: int) -> memoryview:
    return memoryview((ctypes.c_char * size).from_address(where))


def column_at(where: int, count: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    return np.frombuffer(_bytes_at(where, count * dtype.itemsize), dtype)


class Workspace(NamedTuple):
    """The memory in which a program runs."""

    cells: memoryview
    where: int
    """The address of the cells."""
    room: NDArray[np.uint8]


class Memory(NamedTuple):
    """What a workspace starts with."""

    cells: Sequence[int]
    buffers: dict[int, int]
    """The offset, in `scratch` bytes of room, of each cell that holds an address there."""
    scratch: int
    addresses: set[int]
    """The cells that hold the address of a function, or of one of `tables`."""
    tables: Sequence[NDArray[Any]]


_used: "weakref.WeakSet[Program]" = weakref.WeakSet()


class Program:
    """Code, with a pool of workspaces: one for each thread that is running it."""

    pace = 1e-9
    """Seconds an element, as last measured."""

    def __init__(
        self, code: Sequence[int], length: int, actions: dict[int, Kernel | Host], inputs: str, memory: Memory
    ) -> None:
        """The operands follow `length` instructions, which key `actions`. `inputs` is a `struct` format."""
        self.code, self.length, self.actions = np.array(code, np.int64), length, actions
        self.cells, self.buffers, self.scratch = (
            np.array(memory.cells, np.uint64),
            memory.buffers,
            memory.scratch,
        )
        self.cells[CODE], self._tables = address(self.code), memory.tables
        self.addresses = {CODE, *memory.addresses, *memory.buffers}
        self.inputs = struct.Struct("=" + inputs)
        self._execute = c_function(execute)
        self._idle: list[Workspace] = []

    def workspace(self) -> Workspace:
        cells, room = self.cells.copy(), aligned(self.scratch, np.uint8)
        for cell, offset in self.buffers.items():
            cells[cell] = address(room) + offset
        return Workspace(cells.data, address(cells), room)

    def load(self) -> None:
        """Compile every kernel now, and not when it is first reached."""
        for at, action in self.actions.items():
            if self.code[at * WIDTH] == CALL and not self.code[at * WIDTH + 1]:
                self.code[at * WIDTH + 1] = address_of(action)  # type: ignore[arg-type]

    @staticmethod
    def load_all() -> None:
        """The same for each program that has run in this process."""
        for program in list(_used):
            program.load()

    def image(self) -> NDArray[np.int64]:
        """All that compiled code needs for `run_image`."""
        self.load()
        head = (self.scratch + 64) // 8 + self.cells.size, self.cells.size, len(self.buffers)
        return np.concatenate([head, np.ravel(list(self.buffers.items())), self.cells.view(np.int64)])

    def run(self, *inputs: Any, report: bool = False) -> Any:
        """Run with these values in the input cells. With `report`, return what they hold afterwards."""
        try:
            space = self._idle.pop()
        except IndexError:
            space = self.workspace()
            _used.add(self)
        self.inputs.pack_into(space.cells, 8 * FIRST_INPUT, *inputs)
        space.cells[NEXT_INSTRUCTION] = 0
        if self._execute(space.where):
            self.resume(space)
        final = self.inputs.unpack_from(space.cells, 8 * FIRST_INPUT) if report else None
        self._idle.append(space)
        return final

    def resume(self, space: Workspace) -> None:
        """Finish a run that has stopped for Python."""
        self._attend(space.cells)
        while self._execute(space.where):
            self._attend(space.cells)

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
