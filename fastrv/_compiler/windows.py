"""Runs the draws of a recipe in order where they cannot be one kernel, chiefly because they call Python.

A user's function must get whole arrays. Where each element takes the same number of draws, that is plain.
Where the number varies, the recipe runs from every place in a window at which an element might start. The
true elements are then the chain in which each starts where the last one stopped. What is left over, and
elements that differ both in their number of draws and in their parameters, go one by one.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.extension.wrappers import c_function
from .._backend.language.annotations import FLOAT64, INT64, UINT64, Buffer, Ints, Same
from .._backend.language.marks import looping
from .._backend.language.pointers import address
from .._engines import source
from .._engines.lanes import plain
from .._engines.replay import filler
from .assembler import Extent, Register
from .block_lowering import Frame
from .graph import Draw, Graph, Nested, Pairs, Value, While, draws, walk
from .interpreter import BLOCK
from .program import Program, StuckError, column_at
from .serial_lowering import WINDOW, SerialLowering, SourceLowering, kind_drawn

_MOST_SPECULATIVE_ROUNDS = 256
_SMALLEST_BATCH = 8
_WINDOW = 1 << 13
_LARGEST_WINDOW = 1 << 19
_PROBE = 4
_MOST_WASTE = 64
"""Running from every place pays while there are at most this many places to an element."""


@looping
def _take(window: Buffer, size: int, at: int) -> tuple[Same, int]:
    item = window[at if at < size else 0]
    return item if at < size else plain(filler(at), item), at + 1


class _WindowLowering(SourceLowering):
    """Vectorised: each element reads on from its own place in the window.

    The first input is the window's size, and the third the array of those places. Afterwards it says where
    each element stopped.
    """

    def declare(self) -> None:
        self._size, self.source = self.code.input(INT64), self.code.input(UINT64)
        self._places = self.code.input(INT64, column=True)

    def extra_columns(self) -> Sequence[Register]:
        return [self._places]

    def begin_pass(self, source: None, first_block: Register, extras: Sequence[Register]) -> Register:
        return extras[0]

    def end_set_up(self, frame: Frame) -> None:
        self._window = Register(kind_drawn(self.graph.block), False, frame.registers[WINDOW].cell)

    def draw(self, node: Draw, frame: Frame, target: Register) -> None:
        drawn = self.new(FLOAT64) if self.is_shaped(node) else target
        self.apply(_take, [self._window, self._size, frame.source], [drawn, frame.source], frame.extent)
        if drawn is not target:
            self.shape(node, drawn, target, frame)

    def narrow(self, frame: Frame, index: Register, extent: Extent) -> Register:
        return self.gathered(frame.source, index, extent)

    def widen(self, inner: Register, index: Register, count: Register, outer: Register) -> None:
        self.scatter(inner, index, count, outer)

    def limit(self, limit: Value, frame: Frame) -> Register:
        return self.code.constant(_MOST_SPECULATIVE_ROUNDS)


def _follow(stops: Ints, places: int, stride: int, size: int, wanted: int, chain: Ints) -> int:
    """List the places from the first, each where the last one stopped, while they stop within `size`."""
    place = 0
    found = 0
    reciprocal = (1 << 32) // stride + 1
    while found < wanted and place < places and stops[place] <= size:
        chain[found] = place
        place = (stops[place] * reciprocal) >> 32
        found = found + 1
    return found


class _Run:
    """Outputs that are being filled in order, and what has been drawn for them but not yet used."""

    def __init__(self, cells: memoryview, origin: Register, operands: Sequence[Register], kind: Any) -> None:
        count, _, *self._operands = operands
        self._cells = cells
        self.source = cells[origin.cell]
        self.left = cells[count.cell]
        self._done = 0
        self.window = np.empty(0, kind)

    def operands(self) -> list[Any]:
        """The window, the other parameters and the outputs, from the next element on."""
        return [address(self.window), *map(self._read, self._operands)]

    def _read(self, register: Register) -> Any:
        return self._cells[register.cell] + self._done * register.dtype.itemsize * register.column

    def extend(self, size: int) -> None:
        kept = self.window
        self.window = np.empty(max(size, self.window.size), self.window.dtype)
        self.window[: kept.size], new = kept, self.window[kept.size :]
        c_function(source.fill)(self.source, source.KINDS.index(new.dtype), new, new.size)

    def move_on(self, elements: int, drawn: int) -> None:
        self._done = self._done + elements
        self.left = self.left - elements
        self.window = self.window[drawn:]


class Windows:
    """The action that fills a graph's outputs. The operands are the count, the parameters and the outputs."""

    def __init__(self, graph: Graph, origin: Register, operands: Sequence[Register]) -> None:
        """`origin` is the register that holds the address of the engine's source."""
        self._graph = graph
        self._origin = origin
        self._operands = operands
        nodes = list(walk(graph.block.nodes))
        self._kind = kind_drawn(graph.block)
        self._fixed_count = not any(isinstance(node, While) and draws(node) for node in nodes)
        alike = not any(value.varying for value in graph.parameters)
        blocks = [graph.block, *(node.body for node in nodes if isinstance(node, Nested))]
        counts = [sum(isinstance(node, Draw) for node in block.nodes) for block in blocks]
        self._fewest = counts[0]
        self._stride = math.gcd(*counts)
        is_plain = self._kind is not None and not any(isinstance(node, Pairs) for node in nodes)
        self._batches = is_plain and (self._fixed_count or (alike and counts[0] > 0))

    @functools.cached_property
    def _serial(self) -> Program:
        return SerialLowering(self._graph).program().taking_bits()

    @functools.cached_property
    def _windowed(self) -> Program:
        return _WindowLowering(self._graph).program().taking_bits()

    def __call__(self, cells: memoryview) -> None:
        run = _Run(cells, self._origin, self._operands, self._kind)
        if self._batches and run.left >= _SMALLEST_BATCH:
            each = self._one_by_one(run, _PROBE) / _PROBE
            if self._fixed_count and 0 < each <= _LARGEST_WINDOW / BLOCK:
                while run.left:
                    self._side_by_side(run, int(each))
            elif not self._fixed_count and each <= _MOST_WASTE * self._stride:
                while run.left >= _SMALLEST_BATCH and self._from_every_place(run):
                    pass
        if run.left:
            self._one_by_one(run, run.left)

    def _one_by_one(self, run: _Run, count: int) -> int:
        """Do the next `count` elements in order. Returns the number of draws that they took."""
        _, _, used, *_ = self._serial.run(run.window.size, run.source, 0, count, *run.operands(), report=True)
        run.move_on(count, used)
        return used

    def _side_by_side(self, run: _Run, each: int) -> None:
        count = min(run.left, max(_WINDOW // each & -BLOCK, BLOCK))
        run.extend(count * each)
        self._at(run, np.arange(0, count * each, each, dtype=np.int64), run.operands())
        run.move_on(count, count * each)

    def _from_every_place(self, run: _Run) -> bool:
        """Run the recipe from every place in the window, and keep the true chain.

        Returns whether any element was done.
        """
        run.extend(min(run.left * self._fewest, _WINDOW))
        places = np.arange(0, run.window.size, self._stride, dtype=np.int64)
        operands = run.operands()
        candidates = [np.empty(places.size, dtype) for dtype in self._graph.dtypes]
        try:
            self._at(run, places, [*operands[: -len(candidates)], *map(address, candidates)])
        except StuckError:  # Perhaps only from a place where no element starts.
            return False
        chain = np.empty(places.size, np.int64)
        found = c_function(_follow)(places, places.size, self._stride, run.window.size, run.left, chain)
        for candidate, output in zip(candidates, operands[-len(candidates) :], strict=True):
            candidate.take(chain[:found], out=column_at(output, found, candidate.dtype), mode="clip")
        run.move_on(found, places[chain[found - 1]] if found else 0)
        return found > 0

    def _at(self, run: _Run, places: NDArray[np.int64], operands: Sequence[int]) -> None:
        self._windowed.run(run.window.size, run.source, address(places), places.size, *operands)
