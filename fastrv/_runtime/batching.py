"""Runs recipes on a sequential engine, so that a batch equals the textbook loop and stops where it would.

Where each element takes the same number of uniforms, a batch is plain. Where the number varies, the
recipe runs from every place in a window at which an element might start; the true elements are then
the chain in which each starts where the last one stopped. No uniform is drawn before it is certain
to be used, so the engine never has to go back. What is left over, or cannot be batched because the
elements take different numbers of uniforms *and* have different parameters, runs in a compiled loop.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.annotations import FLOAT64, Ints
from .._backend.pointers import address
from .._backend.wrappers import c_function
from .._compiler.graph import Block, Draw, Form, Graph, Nested, Pairs, While, captures, draws, needed, walk
from .._compiler.interpreter import BLOCK
from .._compiler.lowering import Lowering
from .._compiler.program import Program, StuckError
from .._compiler.sequential_lowering import SerialLowering, WindowLowering, pair_methods
from .._engines.sequential import Sequential
from .job import Argument, cells

_SMALLEST_BATCH = 256
_WINDOW = 1 << 13
_LARGEST_WINDOW = 1 << 19
_PROBE = 16
_MOST_WASTE = 16
"""Running from every place pays while there are at most this many places to an element."""
_NOTHING = np.empty(0)

Arrays = Sequence[NDArray[Any]]


def _follow(stops: Ints, places: int, stride: int, size: int, wanted: int, chain: Ints) -> int:
    """List the places from the first, each where the last one stopped, while they stop within `size`."""
    place, found, reciprocal = 0, 0, (1 << 32) // stride + 1
    while found < wanted and place < places and stops[place] <= size:
        chain[found] = place
        place, found = (stops[place] * reciprocal) >> 32, found + 1
    return found


class _Run:
    """Outputs that are being filled in order, and the uniforms drawn for them but not yet used."""

    def __init__(self, engine: Sequential, arguments: Sequence[Argument], outputs: Arrays) -> None:
        self.engine, self._arguments, self._outputs = engine, arguments, outputs
        self.window, self.done, self._total = _NOTHING, 0, outputs[0].size

    @property
    def left(self) -> int:
        return self._total - self.done

    def arguments(self) -> list[Any]:
        return cells(self._arguments, self.done)

    def outputs(self) -> list[NDArray[Any]]:
        return [output[self.done :] for output in self._outputs]

    def window_inputs(self) -> tuple[int, int, float, float]:
        return address(self.window), self.window.size, self.engine._resolution, self.engine._resolution / 2

    def extend(self, size: int, kind: np.dtype[Any]) -> None:
        kept, self.window = self.window, np.empty(max(size, self.window.size))
        self.window[: kept.size] = kept
        if kind == FLOAT64:
            self.engine._uniforms(self.window[kept.size :])
        else:
            self.engine._bits(self.window[kept.size :], 8 * kind.itemsize)

    def move_on(self, elements: int, uniforms: int) -> None:
        self.done += elements
        self.window = self.window[uniforms:]


class _Drawing:
    """Fills a graph's outputs in order, in batches where its shape allows."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._methods = graph, pair_methods(graph)
        nodes = list(walk(graph.block.nodes))
        self._fixed_count = not any(isinstance(node, While) and draws(node) for node in nodes)
        alike = not any(value.varying for value in captures(graph.block))
        self._kind, *other_kinds = {node.outputs[0].dtype for node in nodes if isinstance(node, Draw)}
        blocks = [graph.block, *(node.body for node in nodes if isinstance(node, Nested))]
        counts = [sum(isinstance(node, Draw) for node in block.nodes) for block in blocks]
        self._fewest, self._stride = counts[0], math.gcd(*counts)
        self.batches = not (other_kinds or self._methods) and (self._fixed_count or (alike and counts[0] > 0))

    @functools.cached_property
    def _serial(self) -> Program:
        return SerialLowering(self._graph).program()

    @functools.cached_property
    def _windowed(self) -> Program:
        return WindowLowering(self._graph).program()

    def fill(self, engine: Sequential, arguments: Sequence[Argument], outputs: Arrays) -> None:
        run = _Run(engine, arguments, outputs)
        if self.batches and run.left >= _SMALLEST_BATCH:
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
        """Returns the number of uniforms that `count` elements took."""
        engine, interface = run.engine, run.engine._interface
        functions = interface.state, interface.next_double, interface.next_uint64, interface.next_uint32
        before = *run.window_inputs(), 0, *functions
        spares = [engine._spares.pop(method, math.nan) for method in self._methods]
        final = self._serial.run(
            *before, *spares, count, *run.arguments(), *map(address, run.outputs()), report=True
        )
        engine._check()
        for method, spare in zip(self._methods, final[len(before) :], strict=False):
            if not math.isnan(spare):
                engine._spares[method] = spare
        run.move_on(count, used := final[len(run.window_inputs())])
        return used

    def _side_by_side(self, run: _Run, each: int) -> None:
        count = min(run.left, max(_WINDOW // each & -BLOCK, BLOCK))
        run.extend(count * each, self._kind)
        self._at(run, np.arange(0, count * each, each, dtype=np.int64), run.outputs())
        run.move_on(count, count * each)

    def _from_every_place(self, run: _Run) -> bool:
        """Returns whether it got anywhere."""
        run.extend(min(run.left * self._fewest, _WINDOW), self._kind)
        places = np.arange(0, run.window.size, self._stride, dtype=np.int64)
        candidates = [np.empty(places.size, dtype) for dtype in self._graph.dtypes]
        try:
            self._at(run, places, candidates)
        except StuckError:  # Perhaps only from a place where no element starts.
            return False
        chain = np.empty(places.size, np.int64)
        found = c_function(_follow)(
            address(places), places.size, self._stride, run.window.size, run.left, address(chain)
        )
        for candidate, output in zip(candidates, run.outputs(), strict=True):
            candidate.take(chain[:found], out=output[:found], mode="clip")
        run.move_on(found, places[chain[found - 1]] if found else 0)
        return found > 0

    def _at(self, run: _Run, places: NDArray[np.int64], outputs: Arrays) -> None:
        inputs = *run.window_inputs(), address(places), places.size, *run.arguments()
        self._windowed.run(*inputs, *map(address, outputs))


class Batcher:
    """A recipe cut in two: the nodes that draw, and the arithmetic after them, which always vectorises."""

    def __init__(self, graph: Graph) -> None:
        self._whole = _Drawing(graph)
        drawing = needed(graph.block.nodes, ())
        # What is the same for every element is cheaper to compute again than to hand over.
        rest = [
            node for node in graph.block.nodes if node not in drawing.nodes or not node.outputs[0].varying
        ]
        after = needed(rest, graph.block.results)
        made = {value for node in drawing.nodes for value in node.outputs}
        self._handed = [value for value in captures(after) if value in made]
        self._after = Graph([*graph.parameters, *self._handed], after, graph.dtypes)

        only = graph.block.nodes[0] if len(graph.block.nodes) == 1 else None
        self.bare = isinstance(only, Draw) and only.form is Form.PLAIN and graph.dtypes[0] == FLOAT64
        pairs = [node for node in drawing.nodes if draws(node)]
        if len(pairs) == 1 and isinstance(pairs[0], Pairs):
            self._method: str | None = pairs[0].method
            self._drawing = _Drawing(Graph((), pairs[0].body, [FLOAT64] * 2))
        else:
            self._method = None
            dtypes = [value.dtype for value in self._handed]
            self._drawing = _Drawing(Graph(graph.parameters, Block(drawing.nodes, self._handed), dtypes))

    @functools.cached_property
    def _finish(self) -> Program:
        return Lowering(self._after).program()

    def fill(self, engine: Sequential, arguments: Sequence[Argument], out: NDArray[Any]) -> None:
        """Fill the flat array `out`. The caller holds the engine's lock."""
        if self.bare:
            engine._uniforms(out)
        elif out.size < _SMALLEST_BATCH or not self._handed:
            run = _Run(engine, arguments, [out])
            self._whole._one_by_one(run, out.size)
        else:
            drawn = [np.empty(out.size, value.dtype) for value in self._handed]
            if self._method is None:
                self._drawing.fill(engine, arguments, drawn)
            else:
                self._fill_pairs(engine, self._method, *drawn)
            self._finish.run(out.size, *cells(arguments), *map(address, drawn), address(out))

    def _fill_pairs(self, engine: Sequential, method: str, out: NDArray[np.float64]) -> None:
        if method in engine._spares:
            out[0], out = engine._spares.pop(method), out[1:]
        evens, odds = np.empty((2, (out.size + 1) // 2))
        self._drawing.fill(engine, (), [evens, odds])
        out[::2], out[1::2] = evens, odds[: out.size // 2]
        if out.size % 2:
            engine._spares[method] = float(odds[-1])
