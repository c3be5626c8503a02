"""Runs a recipe's draws in order where they cannot be one kernel, chiefly because it calls Python.

A user's function must get arrays, so many elements must run together. They read from a *window*: an array of
draws that were made beforehand. A *place* is an index into the window.

- If every element takes n draws, element k simply starts at place k * n.
- If the number of draws varies, the recipe runs speculatively from every place at which an element might
  start. The true elements are then the chain in which each starts where the previous one stopped.
- The last few elements run one by one. So do elements that differ both in their number of draws and in their
  parameters.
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
"""The limit of rounds for a `While` in a run from every place of a window.

It bounds the time that is lost at a place where no element starts. A loop that truly needs more rounds makes
`_from_every_place` give up.
"""
_FEWEST_VECTORISED = 8
"""The fewest elements for which a vectorised run is tried. Fewer run one by one."""
_WINDOW = 1 << 13
"""The usual number of draws in a window. More draws need fewer calls of Python, but more memory."""
_LARGEST_WINDOW = 1 << 19
"""The most draws in a window. If one block of elements would need more, the elements run one by one."""
_PROBE_ELEMENTS = 4
"""The number of elements that first run one by one, to measure how many draws an element takes."""
_MOST_PLACES_PER_ELEMENT = 64
"""The most starting places per true element at which the recipe is still run from every place.

The work at all the other places is wasted, and must be weighed against a call of Python for each element.
"""


@looping
def _take(window: Buffer, size: int, at: int) -> tuple[Same, int]:
    """Return the draw at place `at`, and the next place. Beyond the window, return a stand-in for a draw."""
    item = window[at if at < size else 0]
    return item if at < size else plain(filler(at), item), at + 1


def _has_fixed_count(graph: Graph) -> bool:
    """Return whether every element takes the same number of draws."""
    return not any(isinstance(node, While) and draws(node) for node in walk(graph.block.nodes))


class _WindowLowering(SourceLowering):
    """Lowers a graph to a vectorised program in which each element reads the window from a different place.

    The first input is the window's size, and the third is the array of the elements' starting places. The
    program overwrites that array with the place at which each element stopped.
    """

    def declare(self) -> None:
        self._size = self.code.input(INT64)
        self.source = self.code.input(UINT64)
        self._places = self.code.input(INT64, column=True)

    def extra_columns(self) -> Sequence[Register]:
        return [self._places]

    def begin_pass(self, source: None, first_block: Register, extras: Sequence[Register]) -> Register:
        return extras[0]

    def end_set_up(self, frame: Frame) -> None:
        self._window = Register(kind_drawn(self.graph.block), False, frame.registers[WINDOW].number)

    def draw(self, node: Draw, frame: Frame, target: Register) -> None:
        drawn = self.new_register(FLOAT64) if self.needs_form(node) else target
        self.apply(_take, [self._window, self._size, frame.source], [drawn, frame.source], frame.extent)
        if drawn is not target:
            self.apply_form(node, drawn, target, frame)

    def begin_selection(self, frame: Frame, index: Register, extent: Extent) -> Register:
        return self.gathered(frame.source, index, extent)

    def end_selection(self, inner: Register, index: Register, count: Register, outer: Register) -> None:
        self.scatter(inner, index, count, outer)

    def limit(self, limit: Value, frame: Frame) -> Register:
        if _has_fixed_count(self.graph):  # Then every place is an element's true start.
            return super().limit(limit, frame)
        return self.code.constant(_MOST_SPECULATIVE_ROUNDS)


def _follow_chain(stops: Ints, places: int, stride: int, size: int, wanted: int, chain: Ints) -> int:
    """Write to `chain` the indices of the true elements among the candidates, and return how many there are.

    Candidate k of `places` started at place k * stride, and stopped at stops[k]. The chain begins with
    candidate 0, and goes on with the candidate that started where the previous one stopped. It ends after
    `wanted` elements, or before a candidate that read beyond the window's `size`.
    """
    place = 0
    found = 0
    # Division by a fixed-point reciprocal, which is exact for the multiples of `stride` below 2**32.
    reciprocal = (1 << 32) // stride + 1
    while found < wanted and place < places and stops[place] <= size:
        chain[found] = place
        place = (stops[place] * reciprocal) >> 32
        found += 1
    return found


class _Progress:
    """The state of one `Windows` action: the elements left, and the window of draws that are not yet used."""

    def __init__(
        self, registers: memoryview, source_register: Register, operands: Sequence[Register], kind: Any
    ) -> None:
        count, _, *self._operands = operands
        self._registers = registers
        self.source = registers[source_register.number]
        self.left = registers[count.number]
        self._done = 0
        self.window = np.empty(0, kind)

    def operands(self) -> list[Any]:
        """Return the window, the other parameters and the outputs, with columns from the next element on."""
        return [address(self.window), *map(self._read, self._operands)]

    def _read(self, register: Register) -> Any:
        return self._registers[register.number] + self._done * register.dtype.itemsize * register.column

    def extend(self, size: int) -> None:
        """Draw from the engine until the window has at least `size` draws."""
        kept = self.window
        self.window = np.empty(max(size, self.window.size), self.window.dtype)
        self.window[: kept.size] = kept
        new = self.window[kept.size :]
        c_function(source.fill)(self.source, source.KINDS.index(new.dtype), new, new.size)

    def move_on(self, elements: int, drawn: int) -> None:
        """Count `elements` more as done, and drop the `drawn` draws that they used from the window."""
        self._done += elements
        self.left -= elements
        self.window = self.window[drawn:]


class Windows:
    """The action of a HOST instruction that fills a graph's outputs, drawing in the textbook's order."""

    def __init__(self, graph: Graph, source_register: Register, operands: Sequence[Register]) -> None:
        """Analyse the graph, to see whether it can be vectorised.

        `source_register` holds the address of the engine's source. `operands` are the registers of the number
        of elements, of the graph's parameters and of its outputs.
        """
        self._graph = graph
        self._source_register = source_register
        self._operands = operands
        nodes = list(walk(graph.block.nodes))
        self._kind = kind_drawn(graph.block)
        self._fixed_count = _has_fixed_count(graph)
        same_parameters = not any(value.varying for value in graph.parameters)
        blocks = [graph.block, *(node.body for node in nodes if isinstance(node, Nested))]
        counts = [sum(isinstance(node, Draw) for node in block.nodes) for block in blocks]
        self._fewest = counts[0]
        """The draws that every element makes outside all loops."""
        self._stride = math.gcd(*counts)
        """A divisor of every element's number of draws, so that elements start only at its multiples."""
        is_plain = self._kind is not None and not any(isinstance(node, Pairs) for node in nodes)
        self._can_vectorise = is_plain and (self._fixed_count or (same_parameters and counts[0] > 0))

    @functools.cached_property
    def _serial(self) -> Program:
        return SerialLowering(self._graph).program().taking_bits()

    @functools.cached_property
    def _windowed(self) -> Program:
        return _WindowLowering(self._graph).program().taking_bits()

    def __call__(self, registers: memoryview) -> None:
        progress = _Progress(registers, self._source_register, self._operands, self._kind)
        if self._can_vectorise and progress.left >= _FEWEST_VECTORISED:
            draws_per_element = self._one_by_one(progress, _PROBE_ELEMENTS) / _PROBE_ELEMENTS
            if self._fixed_count and 0 < draws_per_element <= _LARGEST_WINDOW / BLOCK:
                while progress.left:
                    self._side_by_side(progress, int(draws_per_element))
            elif not self._fixed_count and draws_per_element <= _MOST_PLACES_PER_ELEMENT * self._stride:
                while progress.left >= _FEWEST_VECTORISED and self._from_every_place(progress):
                    pass
        if progress.left:
            self._one_by_one(progress, progress.left)

    def _one_by_one(self, progress: _Progress, count: int) -> int:
        """Do the next `count` elements in order. Returns the number of draws that they took."""
        _, _, used, *_ = self._serial.run(
            progress.window.size, progress.source, 0, count, *progress.operands(), report=True
        )
        progress.move_on(count, used)
        return used

    def _side_by_side(self, progress: _Progress, draws_per_element: int) -> None:
        """Do a window's worth of elements together, given that each takes the same number of draws."""
        # As many whole blocks as `_WINDOW` has draws for, and at least one.
        count = min(progress.left, max(_WINDOW // draws_per_element & -BLOCK, BLOCK))
        progress.extend(count * draws_per_element)
        self._run_from(
            progress,
            np.arange(0, count * draws_per_element, draws_per_element, dtype=np.int64),
            progress.operands(),
        )
        progress.move_on(count, count * draws_per_element)

    def _from_every_place(self, progress: _Progress) -> bool:
        """Run the recipe from every place in the window, and keep the true chain.

        Returns whether any element was done.
        """
        progress.extend(min(progress.left * self._fewest, _WINDOW))
        places = np.arange(0, progress.window.size, self._stride, dtype=np.int64)
        operands = progress.operands()
        candidates = [np.empty(places.size, dtype) for dtype in self._graph.dtypes]
        try:
            self._run_from(progress, places, [*operands[: -len(candidates)], *map(address, candidates)])
        except StuckError:  # The loop may have stuck only at a place where no element starts.
            return False
        chain = np.empty(places.size, np.int64)
        found = c_function(_follow_chain)(
            places, places.size, self._stride, progress.window.size, progress.left, chain
        )
        for candidate, output in zip(candidates, operands[-len(candidates) :], strict=True):
            candidate.take(chain[:found], out=column_at(output, found, candidate.dtype), mode="clip")
        progress.move_on(found, places[chain[found - 1]] if found else 0)
        return found > 0

    def _run_from(self, progress: _Progress, places: NDArray[np.int64], operands: Sequence[int]) -> None:
        """Run an element from each of `places`, and overwrite each place with where its element stopped."""
        self._windowed.run(progress.window.size, progress.source, address(places), places.size, *operands)
