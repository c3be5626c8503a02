"""Turns the nodes of a recorded recipe into instructions. Subclasses say where the uniforms come from."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._backend.language.annotations import FLAG, INT64, UINT16, Function
from .._backend.language.marks import inline
from . import selection, table_lookup
from .assembler import Assembler, Extent, Label, Register
from .graph import (
    Block,
    Call,
    Draw,
    Graph,
    Node,
    Pairs,
    Python,
    Refusal,
    Repeat,
    Rounds,
    Value,
    While,
    captures,
    draws,
    reads,
)
from .interpreter import BAD_VALUE, BLOCK, LOOP_LIMIT, OVERFLOW
from .program import Host, StuckError, column_at
from .stages import Apply, Small, TableRows, is_looping

_SPAN = 8192
"""The elements in a pass. Their columns stay in cache, and they share the fixed cost of the retries."""
_PYTHON_SPAN = 32768
"""The elements in a pass of a recipe that calls Python, where each round of retries costs more."""


@dataclass(frozen=True)
class Frame:
    """The elements that a stretch of code works on: a run of positions, or a selection from one."""

    extent: Extent
    registers: dict[Value, Register]
    source: Any
    """Whatever the subclass needs to draw for these elements."""
    path: str = ""
    """Names the place in the recipe. Every draw has its own."""


class BlockLowering:
    columns = True
    """Whether a varying value is a column. If not, the program handles one element at a time."""
    in_memory: tuple[type, ...] = (Rounds,)
    """The nodes whose outputs never stay within a kernel."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.code = Assembler(_PYTHON_SPAN if graph.calls_python else _SPAN)

    def draw(self, node: Draw, frame: Frame, target: Register) -> None:
        raise NotImplementedError

    def pairs(self, node: Pairs, frame: Frame, target: Register) -> None:
        raise NotImplementedError

    def begin_rounds(self, source: Any) -> Any:
        """The source inside a loop."""
        return source

    def end_round(self, source: Any) -> None:
        """Make the next round draw afresh."""

    def narrow(self, frame: Frame, index: Any, extent: Extent) -> Any:
        """The source for a selection of the frame's elements. Without columns, there is no index."""
        return frame.source

    def widen(self, inner: Any, index: Register, count: Register, outer: Any) -> None:
        """Move the frame's source past what a selection from it has drawn."""

    def limit(self, limit: Value, frame: Frame) -> Register:
        return self.find(limit, frame)

    def fail(self, action: Host, reason: int) -> None:
        """End the call by an action that raises."""
        self.code.host(action, reason=reason)

    def failures_in_result(self, failures: Register) -> Register:
        """Return a cell with the bit of each check that has failed for an element of the result."""
        return failures

    def raise_failed_checks(self, frame: Frame) -> None:
        """Emit the end of a recipe that has checks, which raises the error of the first that has failed."""
        code = self.code
        graph = self.graph
        if not graph.refusals:
            return
        failures = self.failures_in_result(self.find(graph.block.results[-1], frame))
        code.jump(all_passed := Label(), failures, False, likely=True)
        for k, refusal in enumerate(graph.refusals):
            code.call(_has_bit, [failures, code.constant(k)], [has_failed := code.cell(FLAG)])
            code.jump(passed := Label(), has_failed, False)
            self.fail(
                functools.partial(_refuse, refusal), OVERFLOW if refusal.error is OverflowError else BAD_VALUE
            )
            code.mark(passed)
        code.mark(all_passed)

    def new(self, dtype: np.dtype[Any], varying: bool = True) -> Register:
        return self.code.column(dtype) if varying and self.columns else self.code.cell(dtype)

    def find(self, value: Value, frame: Frame) -> Register:
        if value in frame.registers:
            return frame.registers[value]
        if value.scratch:
            return self.code.scratch(value.dtype, value.scratch)
        if value.table:
            return self.code.pointer(value.literal)
        return self.code.constant(value.literal, value.dtype)

    def apply(
        self,
        step: Function | None,
        inputs: Sequence[Register],
        outputs: Sequence[Register],
        extent: Extent,
        real: Any = None,
    ) -> None:
        """Call a step for each element, or once if its results are scalars. With no step, copy."""
        one_table = bool(inputs) and not inputs[0].column
        if self.columns and step is table_lookup.read_row and one_table:
            self.code.stage(extent.blocks, TableRows(extent.width, tuple(inputs), tuple(outputs)))
        elif extent.width == BLOCK and one_table and (bits := table_lookup.SMALL_READS.get(step)):
            self.code.stage(extent.blocks, Small(extent.width, tuple(inputs), tuple(outputs), bits))
        elif self.columns and outputs[0].column:
            self.code.stage(extent.blocks, Apply(extent.width, tuple(inputs), tuple(outputs), step, real))
        else:
            self.code.call(step or selection.copy, inputs, outputs, real)

    def move(self, source: Register, target: Register, frame: Frame) -> None:
        if source is target:
            return
        if not (source.column or target.column) and source.dtype == target.dtype:
            self.code.linear(target, source, 1)
        else:
            self.apply(None, [source], [target], frame.extent)

    def block(self, block: Block, frame: Frame, targets: Sequence[Register]) -> None:
        """Emit the nodes, and leave the first results in `targets`."""
        homes = self._homes(block, frame, targets)
        drawn = 0
        for node in block.nodes:
            for value in node.outputs:
                frame.registers[value] = homes.get(value) or self.new(value.dtype, value.varying)
            self.node(node, dataclasses.replace(frame, path=f"{frame.path}/{drawn}"))
            drawn += draws(node)
        sources = [self.find(result, frame) for result in block.results]
        for k, (source, target) in enumerate(zip(sources, targets, strict=False)):
            if source is not target and source in targets:  # Two states swap: save one before it is lost.
                sources[k] = self.new(source.dtype)
                self.move(source, sources[k], frame)
        for source, target in zip(sources, targets, strict=False):
            self.move(source, target, frame)

    def _homes(self, block: Block, frame: Frame, targets: Sequence[Register]) -> dict[Value, Register]:
        """Registers in which the state of a loop can live, so that it need not be copied there afterwards."""
        loops = [node for node in block.nodes if isinstance(node, Rounds)]
        states = {value for node in block.nodes if isinstance(node, self.in_memory) for value in node.outputs}
        homes: dict[Value, Register] = {}
        # A loop's body may read the loop's own state, but that is over before the next loop starts.
        uses = Counter([*block.results])
        for node in block.nodes:
            uses.update(value for value in reads(Block([node], ())) if value not in node.outputs)

        def offer(value: Value, register: Register) -> None:
            if value in states and (value.dtype, self.columns) == (register.dtype, register.column):
                homes.setdefault(value, register)

        still_read = {frame.registers.get(value) for value in captures(block)}
        for result, target in zip(block.results, targets, strict=False):
            if target not in still_read:
                offer(result, target)
        for node in reversed(loops):
            for initial, state in zip(node.inputs[1:], node.outputs, strict=False):
                if state not in homes:
                    homes[state] = self.new(state.dtype, state.varying)
                if uses[initial] == 1:
                    offer(initial, homes[state])
        return homes

    def node(self, node: Node, frame: Frame) -> None:
        inputs = [self.find(value, frame) for value in node.inputs]
        outputs = [frame.registers[value] for value in node.outputs]
        if isinstance(node, Call):
            self.apply(node.step, inputs, outputs, frame.extent, node.real)
        elif isinstance(node, Python):
            self._python(node, frame, inputs, outputs)
        elif isinstance(node, Draw):
            self.draw(node, frame, *outputs)
        elif isinstance(node, Pairs):
            self.pairs(node, frame, *outputs)
        else:
            control, *initial = inputs
            for source, target in zip(initial, outputs, strict=False):
                self.move(source, target, frame)
            if draws(node):
                frame = dataclasses.replace(frame, source=self.begin_rounds(frame.source))
            done = Label()
            if isinstance(node, Repeat):
                self._repeat(node, frame, control, outputs, done)
            elif isinstance(node, While):
                (self._select_while if self.columns else self._plain_while)(
                    node, frame, control, outputs, done
                )
            self.code.mark(done)

    def _python(self, node: Python, frame: Frame, inputs: list[Register], outputs: list[Register]) -> None:
        blocks, width = frame.extent

        def act(cells: Any) -> None:
            def array(register: Register) -> Any:
                if register.column:
                    return column_at(cells[register.cell], cells[blocks.cell] * width, register.dtype)
                return np.frombuffer(cells, register.dtype, 1, 8 * register.cell)

            node.function(*map(array, inputs + outputs))

        self.code.host(act, *inputs, *outputs)

    def _repeat(
        self, node: Repeat, frame: Frame, count: Register, state: list[Register], done: Label
    ) -> None:
        code = self.code
        left = self.code.cell(INT64)
        code.linear(left, count, 1)
        code.jump(done, left, False)
        top = code.mark()
        self.block(node.body, frame, state)
        if draws(node):
            self.end_round(frame.source)
        code.linear(left, left, 1, -1)
        code.jump(top, left)

    def _plain_while(
        self, node: While, frame: Frame, first: Register, state: list[Register], done: Label
    ) -> None:
        flag = self.new(FLAG)
        self.code.jump(done, first, not node.on, likely=node.limit is not None)  # A retry is rare.
        top, left = self._begin_attempts(node, frame)
        source = self.narrow(frame, None, frame.extent)
        self.block(node.body, Frame(frame.extent, frame.registers, source, frame.path + "?"), [*state, flag])
        if node.limit is not None:
            self.code.jump(done, flag, not node.on, likely=True)
            if draws(node):
                self.end_round(frame.source)
            self._try_again(node, top, left)

    def _select_while(
        self, node: While, frame: Frame, first: Register, state: list[Register], done: Label
    ) -> None:
        """Each round gathers the elements that go on, runs the body on them, and scatters the result."""
        code = self.code
        index = code.column(UINT16)
        on = code.constant(node.on, FLAG)
        count = code.cell(INT64)
        extent = Extent(code.cell(INT64), selection.NARROW)
        flags = first if first.column else self.new(FLAG)
        self.move(first, flags, frame)
        code.linear(count, *frame.extent)
        code.call(selection.select, [flags, on, count, index], [count, extent.blocks])
        code.jump(done, count, False)
        top, left = self._begin_attempts(node, frame)
        registers = {}
        for value in captures(node.body):
            outer = self.find(value, frame)
            registers[value] = self.gathered(outer, index, extent) if outer.column else outer
        source = self.narrow(frame, index, extent) if draws(node) else frame.source
        results = [self.new(register.dtype) for register in state] + [self.new(FLAG)]
        # A step that runs an element at a time is slow, and gains nothing from whole blocks.
        one_at_a_time = all(map(is_looping, node.body.nodes))
        inner = Frame(Extent(count, 1) if one_at_a_time else extent, registers, source, frame.path + "?")
        self.block(node.body, inner, results)
        for result, target in zip(results, state, strict=False):
            self.scatter(result, index, count, target)
        if draws(node):
            self.widen(source, index, count, frame.source)
        if node.limit is not None:
            code.call(selection.reselect, [results[-1], on, count, index], [count, extent.blocks])
            code.jump(done, count, False)
            if draws(node):
                self.end_round(frame.source)
            self._try_again(node, top, left)

    def _begin_attempts(self, node: While, frame: Frame) -> tuple[Label, Register]:
        left = self.code.cell(INT64)
        if node.limit is not None:
            self.code.linear(left, self.limit(node.limit, frame), 1)
        return self.code.mark(), left

    def _try_again(self, node: While, top: Label, left: Register) -> None:
        self.code.linear(left, left, 1, -1)
        self.code.jump(top, left)
        self.fail(_give_up, LOOP_LIMIT)

    def gathered(self, source: Register, index: Register, extent: Extent) -> Register:
        target = self.new(source.dtype)
        self.code.move_bits(selection.gather, source, index, extent.blocks, target)
        return target

    def scatter(self, source: Register, index: Register, count: Register, target: Register) -> None:
        self.code.move_bits(selection.scatter, source, index, count, target)


@inline
def _has_bit(bits: int, k: int) -> bool:
    return bits >> k & 1 != 0


def _give_up(_: Any) -> None:
    raise StuckError("a loop reached its limit of attempts")


def _refuse(refusal: Refusal, _: Any) -> None:
    raise refusal.error(refusal.message)
