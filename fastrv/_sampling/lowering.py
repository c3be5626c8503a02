"""Turns a recorded recipe into a program. Subclasses say where the uniforms come from."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._simd.types import FLAG, INT64, UINT16
from . import moves
from .assembler import Assembler, Label, Register
from .graph import Block, Call, Draw, Graph, Node, Pairs, Repeat, Rounds, Value, While, captures, draws, reads
from .machine import Program


@dataclass(frozen=True)
class Frame:
    """The elements that a stretch of code works on: a run of a tile, or a selection from one."""

    count: Register
    registers: dict[Value, Register]
    source: Any
    """Whatever the subclass needs to draw for these elements."""
    path: str = ""
    """Names the place in the recipe. Every draw has its own."""


class Lowering:
    """The program's inputs are the subclass's own, then the element count, parameters and outputs.

    Without a subclass it lowers a graph that draws nothing.
    """

    columns = True
    """Whether a varying value is a column. If not, the program handles one element at a time."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.code = graph, Assembler()
        self._uses = Counter(reads(graph.block))

    def declare(self) -> Any:
        """Declare the subclass's inputs, and return the outermost frame's source."""

    def position(self) -> Register:
        """The register that counts the elements done, from wherever in a tile the first one is."""
        position = self.code.register(INT64)
        self.code.linear(position, position, 0)
        return position

    def begin_tile(self, source: Any, tile: Register, offset: Register) -> Any:
        return source

    def draw(self, node: Draw, frame: Frame, target: Register) -> None:
        raise NotImplementedError

    def pairs(self, node: Pairs, frame: Frame, target: Register) -> None:
        raise NotImplementedError

    def begin_rounds(self, source: Any) -> Any:
        """The source inside a loop."""
        return source

    def end_round(self, source: Any) -> None:
        """Make the next round draw afresh."""

    def narrow(self, source: Any, index: Register, count: Register) -> Any:
        """The source for a selection of the elements."""
        return source

    def widen(self, inner: Any, index: Register, count: Register, outer: Any) -> None:
        """Report back what a selection has drawn."""

    def limit(self, node: While) -> int | None:
        return node.limit

    def program(self) -> Program:
        code, graph = self.code, self.graph
        source, left = self.declare(), code.input(INT64)
        registers = {
            value: code.input(value.dtype, value.varying, pointer=value.table) for value in graph.parameters
        }
        outputs = [code.input(dtype, column=True) for dtype in graph.dtypes]
        moving = [register for register in (*registers.values(), *outputs) if register.column]
        moving += self.extra_columns(source)

        fixed = [node for node in graph.block.nodes if not node.outputs[0].varying]
        self.block(Block(fixed, ()), Frame(left, registers, source), ())
        position, one = self.position(), code.constant(1)
        top = code.mark()
        if self.columns:
            tile, offset, count = code.next_tile(position, left)
            source = self.begin_tile(source, tile, offset)
        else:
            count = one
            for value in [value for value in graph.parameters if value.varying]:
                column, registers[value] = registers[value], code.register(value.dtype)
                code.call(moves.first, [column], [registers[value]])
        rest = [node for node in graph.block.nodes if node not in fixed]
        self.block(Block(rest, graph.block.results), Frame(count, registers, source), outputs)
        for register in moving:
            code.linear(register, count, register.dtype.itemsize, register)
        code.linear(position, count, 1, position)
        code.linear(left, count, -1, left)
        code.jump(top, left)
        return code.finish()

    def extra_columns(self, source: Any) -> list[Register]:
        """The subclass's inputs that have an item for each element."""
        return []

    def new(self, dtype: np.dtype[Any], varying: bool = True) -> Register:
        return self.code.register(dtype, varying and self.columns)

    def find(self, value: Value, frame: Frame) -> Register:
        if value not in frame.registers:
            return self.code.constant(value.literal, value.dtype)
        return frame.registers[value]

    def move(self, source: Register, target: Register, frame: Frame) -> None:
        if source is target:
            return
        if not (source.column or target.column) and source.dtype == target.dtype:
            self.code.linear(target, source, 1)
        else:
            self.code.call(moves.copy, [source], [target], frame.count)

    def block(self, block: Block, frame: Frame, targets: Sequence[Register]) -> None:
        """Emit the nodes, and leave the first results in `targets`."""
        homes = self._homes(block, frame, targets)
        drawn = 0
        for node in block.nodes:
            for value in node.outputs:
                frame.registers[value] = homes.get(value) or self.new(value.dtype, value.varying)
            self._node(node, dataclasses.replace(frame, path=f"{frame.path}/{drawn}"))
            drawn += draws(node)
        sources = [self.find(result, frame) for result in block.results]
        for k, (source, target) in enumerate(zip(sources, targets, strict=False)):
            if source is not target and source in targets:  # Two states swap: save one before it is lost.
                sources[k] = self.new(source.dtype)
                self.move(source, sources[k], frame)
        for source, target in zip(sources, targets, strict=False):
            self.move(source, target, frame)

    def _homes(self, block: Block, frame: Frame, targets: Sequence[Register]) -> dict[Value, Register]:
        """Registers for values that can be made right where they would otherwise be copied to."""
        makers = {value: node for node in block.nodes for value in node.outputs if value.varying}
        homes: dict[Value, Register] = {}

        def offer(value: Value, register: Register) -> None:
            converts = isinstance(makers.get(value), Call) and self._uses[value] == 1
            if (
                value in makers
                and register.column == self.columns
                and (converts or value.dtype == register.dtype)
            ):
                homes.setdefault(value, register)

        still_read = {frame.registers.get(value) for value in captures(block)}
        passed_on = {frame.registers.get(value) for value in block.results}
        for result, target in zip(block.results, targets, strict=False):
            last = makers.get(result) is (block.nodes or [None])[-1] and isinstance(makers.get(result), Call)
            if target not in still_read or (last and target not in passed_on):
                offer(result, target)
        for node in reversed(block.nodes):
            if isinstance(node, Rounds):
                for initial, state in zip(node.inputs[1:], node.outputs, strict=False):
                    if state not in homes:
                        homes[state] = self.new(state.dtype)
                    if self._uses[initial] == 1:
                        offer(initial, homes[state])
        return homes

    def _node(self, node: Node, frame: Frame) -> None:
        inputs = [self.find(value, frame) for value in node.inputs]
        outputs = [frame.registers[value] for value in node.outputs]
        if isinstance(node, Call):
            self.code.call(node.step, inputs, outputs, frame.count, node.real)
        elif isinstance(node, Draw):
            self.draw(node, frame, *outputs)
        elif isinstance(node, Pairs):
            self.pairs(node, frame, *outputs)
        else:
            control, *initial = inputs
            for source, target in zip(initial, outputs, strict=False):
                self.move(source, target, frame)
            frame = dataclasses.replace(frame, source=self.begin_rounds(frame.source))
            done = Label()
            if isinstance(node, Repeat):
                self._repeat(node, frame, control, outputs, done)
            elif isinstance(node, While):
                (self._select_while if self.columns else self._plain_while)(
                    node, frame, control, outputs, done
                )
            self.code.mark(done)

    def _repeat(
        self, node: Repeat, frame: Frame, count: Register, state: list[Register], done: Label
    ) -> None:
        code, left = self.code, self.code.register(INT64)
        code.linear(left, count, 1)
        code.jump(done, left, False)
        top = code.mark()
        self.block(node.body, frame, state)
        self.end_round(frame.source)
        code.linear(left, left, 1, -1)
        code.jump(top, left)

    def _plain_while(
        self, node: While, frame: Frame, first: Register, state: list[Register], done: Label
    ) -> None:
        flag = self.new(FLAG)
        self.code.jump(done, first, not node.on)
        top, left = self._begin_attempts(node)
        self.block(node.body, frame, [*state, flag])
        if node.limit is not None:
            self.code.jump(done, flag, not node.on)
            self._try_again(node, top, left)

    def _select_while(
        self, node: While, frame: Frame, first: Register, state: list[Register], done: Label
    ) -> None:
        """Each round gathers the elements that go on, runs the body on them alone, and scatters the result."""
        code = self.code
        index, on = code.register(UINT16, True), code.constant(node.on, FLAG)
        count, padded = code.register(INT64), code.register(INT64)
        flags = first if first.column else self.new(FLAG)
        self.move(first, flags, frame)
        code.call(moves.select, [flags, on, frame.count, index], [count, padded])
        code.jump(done, count, False)
        top, left = self._begin_attempts(node)
        registers = {}
        for value in captures(node.body):
            outer = self.find(value, frame)
            registers[value] = self.gathered(outer, index, padded) if outer.column else outer
        source = self.narrow(frame.source, index, padded) if draws(node) else frame.source
        results = [self.new(register.dtype) for register in state] + [self.new(FLAG)]
        self.block(node.body, Frame(padded, registers, source, frame.path + "?"), results)
        for result, target in zip(results, state, strict=False):
            self.scatter(result, index, count, target)
        if draws(node):
            self.widen(source, index, count, frame.source)
        if node.limit is not None:
            code.call(moves.reselect, [results[-1], on, count, index], [count, padded])
            code.jump(done, count, False)
            self.end_round(frame.source)
            self._try_again(node, top, left)

    def _begin_attempts(self, node: While) -> tuple[Label, Register]:
        left = self.code.register(INT64)
        if limit := self.limit(node):
            self.code.linear(left, left, 0, limit)
        return self.code.mark(), left

    def _try_again(self, node: While, top: Label, left: Register) -> None:
        self.code.linear(left, left, 1, -1)
        self.code.jump(top, left)
        self.code.fail(self.limit(node) or 0)

    def gathered(self, source: Register, index: Register, count: Register) -> Register:
        target = self.new(source.dtype)
        self.code.move_bits(moves.gather, source, index, count, target)
        return target

    def scatter(self, source: Register, index: Register, count: Register, target: Register) -> None:
        self.code.move_bits(moves.scatter, source, index, count, target)
