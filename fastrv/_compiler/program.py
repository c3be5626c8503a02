"""A program for the interpreter, with the memory in which it runs."""

import ctypes
import functools
import itertools
import struct
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._backend.extension.wrappers import c_function
from .._backend.language.pointers import FENCES, address, aligned
from .cancellation import give_way
from .interpreter import CALL, CODE, FIRST_INPUT, HOST, NEXT_INSTRUCTION, WIDTH, Image, Placement, execute
from .kernels import Kernel, address_of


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
    buffers: Any


class Memory(NamedTuple):
    """What a workspace starts with."""

    cells: Sequence[int]
    buffers: dict[int, int]
    """The offset, in `buffer_bytes` bytes of room, of each cell that holds an address there."""
    buffer_bytes: int
    addresses: set[int]
    """The cells that hold the address of a function, or of one of `tables`."""
    tables: Sequence[Any]


_used: "weakref.WeakSet[Program]" = weakref.WeakSet()


class Program:
    """Code, with a pool of workspaces: one for each thread that is running it."""

    calls_python = False

    def __init__(
        self, code: Sequence[int], length: int, actions: dict[int, Kernel | Host], inputs: str, memory: Memory
    ) -> None:
        """The operands follow `length` instructions, which key `actions`. `inputs` is a `struct` format."""
        self.code = np.array(code, np.int64)
        self.length = length
        self.actions = actions
        self.cells = np.array(memory.cells, np.uint64)
        self.buffers = memory.buffers
        self.buffer_bytes = memory.buffer_bytes
        self.cells[CODE], self._tables = address(self.code), memory.tables
        self.addresses = {CODE, *memory.addresses, *memory.buffers}
        self.inputs = struct.Struct("=" + inputs)
        self._execute = c_function(execute)
        self._idle: list[Workspace] = []

    def taking_bits(self) -> Self:
        """Make `run` take each input as the 64 bits of its cell, and not as a typed number."""
        self.inputs = struct.Struct(f"={self.inputs.size // 8}Q")
        return self

    def workspace(self) -> Workspace:
        """New memory to run in. Its buffers lie side by side, unless each is to have a fence."""
        starts = sorted({0, *self.buffers.values()}) if FENCES else [0]
        cells = self.cells.copy()
        parts = {
            start: aligned(end - start, np.uint8)
            for start, end in itertools.pairwise([*starts, self.buffer_bytes])
        }
        for cell, offset in self.buffers.items():
            cells[cell] = address(parts[offset]) if FENCES else address(parts[0]) + offset
        return Workspace(cells.data, address(cells), parts)

    def load(self) -> None:
        """Compile every kernel now, and not when it is first reached."""
        for at, action in self.actions.items():
            if self.code[at * WIDTH] == CALL and not self.code[at * WIDTH + 1]:
                self.code[at * WIDTH + 1] = address_of(action)  # type: ignore[arg-type]

    @staticmethod
    def load_all() -> None:
        """`load` each program that has run in this process."""
        for program in list(_used):
            program.load()

    def image(self) -> Image:
        """All that compiled code needs for `run_image`."""
        self.load()
        return Image.followed_by(
            [Placement(cell=cell, offset=offset) for cell, offset in self.buffers.items()],
            scratch=(self.buffer_bytes + 64) // 8 + self.cells.size,
            cells=address(self.cells),
            cell_count=self.cells.size,
            buffer_count=len(self.buffers),
        ).keeping(self)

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
