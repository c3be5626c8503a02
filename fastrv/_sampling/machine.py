"""A small interpreter that runs a program of kernel calls, without the GIL.

It is compiled once and serves every sampler. A kernel works on a whole tile, so the interpreter's
own cost is small. All its state is in an array of cells: it can stop, to have a kernel compiled or
to let Python see Ctrl-C, and then go on.
"""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import int64

from .._engines.lanes import TILE
from .._simd.compiler import c_function
from .._simd.memory import address, aligned, call, shift, view
from .._simd.types import Ints
from .kernels import Kernel

# An instruction is an operation and four fields, a to d.
CALL = 0  # Run the kernel at address a, with the operands that start b words into the code.
LINEAR = 1  # cells[a] = cells[b] * c + cells[d]
JUMP_IF = 2  # Go to instruction b if (cells[a] != 0) == c.
CLIP = 3  # Find the next tile: cells[a], cells[a + 1], cells[a + 2] = its number, offset and count.
FAIL = 4
END = 5
WIDTH = 5

NEXT_INSTRUCTION, CODE, FIRST_INPUT = range(3)
COLUMN_BYTES = 8 * TILE + 320
"""Room for padding. Not being a multiple of the page size keeps columns out of each other's cache sets."""
_JUMPS_BETWEEN_PAUSES = 8192


def _execute(cells: Ints) -> int:
    """Run until the end, which returns 0, or until Python is needed."""
    code, at, jumps = view(cells[CODE], int64), cells[NEXT_INSTRUCTION], _JUMPS_BETWEEN_PAUSES
    while jumps > 0:
        row = shift(code, at * WIDTH)
        operation, a, b = row[0], row[1], row[2]
        if operation == CALL and a != 0:
            call(a, None, (cells, shift(code, b)))
        elif operation == LINEAR:
            cells[a] = cells[b] * row[3] + cells[row[4]]
        elif operation == JUMP_IF:
            if (cells[a] != 0) == (row[3] != 0):
                at, jumps = b - 1, jumps - 1
        elif operation == CLIP:  # From the position in cells[b], with cells[c] elements left.
            offset, left = cells[b] % TILE, cells[row[3]]
            cells[a], cells[a + 1] = cells[b] // TILE, offset
            cells[a + 2] = left if left < TILE - offset else TILE - offset
        elif operation == END:
            return 0
        else:
            break
        at += 1
    cells[NEXT_INSTRUCTION] = at
    return 1


class StuckError(RuntimeError):
    """A loop reached its limit."""


class _Workspace(NamedTuple):
    cells: Any
    address: int
    columns: Any


class Program:
    """Code, with a pool of workspaces: one for each thread that is running it."""

    def __init__(
        self,
        code: Sequence[int],
        kernels: dict[int, Kernel],
        cells: Sequence[int],
        buffers: dict[int, int],
        inputs: str,
    ) -> None:
        """`kernels` is keyed by instruction, `buffers` by cell; `inputs` is a `struct` format."""
        self.kernels, self._cells, self._buffers = kernels, cells, buffers
        self._code = np.array(code, np.int64)
        self._code_address = address(self._code)
        self._inputs = struct.Struct("=qQ" + inputs)
        self._execute = c_function(_execute)
        self._idle: list[_Workspace] = []

    def _workspace(self) -> _Workspace:
        cells = np.array(self._cells, np.uint64)
        columns = aligned(COLUMN_BYTES * len(set(self._buffers.values())), np.uint8)
        for cell, number in self._buffers.items():
            cells[cell] = address(columns) + COLUMN_BYTES * number
        return _Workspace(cells.data, address(cells), columns)

    def run(self, *inputs: Any, report: bool = False) -> Any:
        """Run with these values in the input cells. With `report`, return what they hold afterwards."""
        try:
            space = self._idle.pop()
        except IndexError:
            space = self._workspace()
        self._inputs.pack_into(space.cells, 0, 0, self._code_address, *inputs)
        while self._execute(space.address):
            self._attend(space.cells[NEXT_INSTRUCTION])
        final = self._inputs.unpack_from(space.cells)[FIRST_INPUT:] if report else None
        self._idle.append(space)
        return final

    def _attend(self, at: int) -> None:
        operation, field = self._code[at * WIDTH : at * WIDTH + 2]
        if operation == FAIL:
            raise StuckError(f"a rejection loop accepted nothing in {field:,} attempts")
        if operation == CALL and not field:
            self._code[at * WIDTH + 1] = self.kernels[at].address()
