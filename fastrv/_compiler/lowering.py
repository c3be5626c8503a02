"""Turns a recorded recipe into a program: its set-up, and then a loop over the elements of a call."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._backend.language.annotations import FLAG, INT64
from . import selection
from .assembler import Extent, Label, Register
from .block_lowering import BlockLowering, Frame
from .graph import WANTED, Block, Value, reads
from .interpreter import BLOCK, Cut
from .program import Program
from .stages import Prefetch


class Lowering(BlockLowering):
    """Lowers a graph to a program that computes the non-varying values, and then loops over the elements.

    The program's inputs are those that the subclass declares, then the number of elements, the parameters and
    the outputs. Without a subclass, this lowers a graph that draws nothing.
    """

    left: Register
    """The number of elements that are not yet done."""
    cut: Cut
    """The elements of the current pass. A program that works an element at a time has none."""

    def declare(self) -> Any:
        """Declare the subclass's inputs, and return the outermost frame's source."""

    def begin(self, frame: Frame) -> None:
        """Emit what comes before the recipe's set-up, which is the nodes that do not vary."""

    def end_set_up(self, frame: Frame) -> None:
        """Emit what comes between the recipe's set-up and the loop over the elements."""

    def position(self) -> Register:
        """Return the register with the position of the next element, which the loop advances.

        Here it starts at 0. A subclass may start it anywhere, even within a block.
        """
        position = self.code.register(INT64)
        self.code.linear(position, position, 0)
        return position

    def extra_columns(self) -> Sequence[Register]:
        """Return the subclass's inputs that have an item for each element. The program may write to them."""
        return ()

    def begin_pass(self, source: Any, first_block: Register, extras: Sequence[Register]) -> Any:
        """Emit the start of a pass, and return the source for its elements.

        `source` comes from `declare`, and `extras` has this pass's part of each of the `extra_columns`.
        Without columns, a pass is one element: `first_block` is its position, and `extras` has its items.
        """
        return source

    def first_failure(self, failures: Register) -> tuple[Register, Register | None]:
        if not self.columns:
            return failures, None
        code = self.code
        if not failures.column:  # Every element has the same.
            return failures, self.left
        found = code.register(INT64)
        index = code.register(INT64)
        code.call(selection.first_failure, [failures, self.cut.count, self.cut.head], [found, index])
        code.linear(index, index, -1, self.left)
        return found, index

    def program(self) -> Program:
        """Lower the graph, and return the program."""
        code = self.code
        graph = self.graph
        source = self.declare()
        left = code.input(INT64)
        registers = {value: code.input(value.dtype, value.varying, value.table) for value in graph.parameters}
        stored = graph.dtypes if graph.row_dtype is None else [graph.row_dtype]
        outputs = [code.input(dtype, column=True) for dtype in stored]
        arrays = {value: registers[value] for value in graph.parameters if value.varying}
        frame = Frame(Extent(left, 1), registers, source)
        self.left = left
        self.begin(frame)
        self.block(Block([node for node in graph.block.nodes if not node.outputs[0].varying], ()), frame, ())
        self.end_set_up(frame)
        body = Block([node for node in graph.block.nodes if node.outputs[0].varying], graph.block.results)

        position = self.position()
        top = code.mark()
        if self.columns:
            count = self._pass(body, frame, arrays, outputs, position, left)
        else:
            count = code.constant(1)
            registers.update({value: self._item_of(column) for value, column in arrays.items()})
            source = self.begin_pass(source, position, list(map(self._item_of, self.extra_columns())))
            self.block(body, dataclasses.replace(frame, source=source), outputs)
            self.raise_failed_checks(frame)
        for register in *arrays.values(), *self.extra_columns(), *outputs:
            code.linear(register, count, register.dtype.itemsize, register)
        code.linear(position, count, 1, position)
        code.linear(left, count, -1, left)
        code.jump(top, left)
        program = code.finish()
        program.calls_python = graph.calls_python
        return program

    def _item_of(self, column: Register) -> Register:
        """Emit a load of a column's first item, and return the scalar register that gets it."""
        self.code.call(selection.first, [column], [item := self.code.register(column.dtype)])
        return item

    def _pass(
        self,
        body: Block,
        frame: Frame,
        arrays: dict[Value, Register],
        outputs: Sequence[Register],
        position: Register,
        left: Register,
    ) -> Register:
        """Emit one pass over the next run of elements, and return the register with the run's length."""
        code = self.code
        self.cut = cut = code.cut(position, left)
        extras = self.extra_columns()
        rows = None
        if self.graph.row_dtype is not None:
            (rows,) = outputs
            outputs = []
        # The pass works in the caller's arrays, unless it needs padding. Then it works in padded copies.
        used = {given: code.register(given.dtype, True) for given in (*arrays.values(), *extras, *outputs)}
        for given, column in used.items():
            code.linear(column, given, 1)
        code.jump(columns_chosen := Label(), cut.padding, False)
        for given, column in used.items():
            code.linear(column, code.scratch(given.dtype), 1)
            if given not in outputs:
                code.move_bits(selection.pad_out, given, cut.count, cut.head, cut.padding, column)
        code.mark(columns_chosen)

        frame.registers.update({value: used[given] for value, given in arrays.items()})
        source = self.begin_pass(frame.source, cut.first_block, [used[given] for given in extras])
        if WANTED in reads(body):
            frame.registers[WANTED] = code.column(FLAG)
            code.call(selection.mark_run, [cut.count, cut.head, cut.padding, frame.registers[WANTED]])
        if rows:
            results = list(map(code.column, self.graph.dtypes))
        else:
            results = [used[given] for given in outputs]
            code.stage(cut.blocks, Prefetch(BLOCK, (results[0],)))
        self.block(body, Frame(Extent(cut.blocks, BLOCK), frame.registers, source), results)
        self.raise_failed_checks(frame)
        if rows:
            self._write_rows(results, rows)

        code.jump(done := Label(), cut.padding, False)
        for given in *extras, *outputs:
            code.move_bits(selection.trim, used[given], cut.count, cut.head, given)
        code.mark(done)
        return cut.count

    def _write_rows(self, columns: Sequence[Register], rows: Register) -> None:
        """Emit the copy of each column of the pass to its field of a structured array."""
        code = self.code
        fields: Any = rows.dtype.fields
        as_bytes = Register(np.dtype(np.uint8), False, rows.number)
        size = code.constant(rows.dtype.itemsize)
        for column, (_, offset) in zip(columns, fields.values(), strict=True):
            run = self.cut.count, self.cut.head
            code.move_bits(selection.write_field, column, *run, as_bytes, code.constant(offset), size)
