"""Writes a program for the interpreter: cells, instructions, fused loops and the sharing of buffers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend.language.annotations import FLOAT64, INT64, UINT64, Function
from .._backend.language.pointers import address
from . import interpreter
from .interpreter import Cut
from .kernels import Kernel, Once, Operand
from .program import Host, Memory, Program
from .stages import Stage, is_looping
from .vector_loop import Loop

_FORMATS = {FLOAT64: "d", INT64: "q"}
_COLUMN_MARGIN = 320
"""Room for a selection's padding. It also keeps the columns out of each other's cache sets."""


@dataclass(eq=False)
class Register:
    dtype: np.dtype[Any]
    column: bool
    cell: int


class Extent(NamedTuple):
    """The length of a column: a number of blocks, known at run time, of `width` elements."""

    blocks: Register
    width: int


@dataclass(eq=False)
class Label:
    at: int = -1


@dataclass(eq=False)
class _Row:
    fields: list[Any]
    registers: list[Register] = field(default_factory=list)
    action: Any = None
    stages: list[Stage] = field(default_factory=list)


class Assembler:
    def __init__(self, span: int) -> None:
        """`span`, a power of two, is the most elements that a column holds."""
        self._span = span
        self._column_bytes = 8 * span + _COLUMN_MARGIN
        self._cells = [0] * interpreter.FIRST_INPUT
        self._inputs = ""
        self._rows: list[_Row] = []
        self._open: _Row | None = None  # The loop that the next stage may join.
        self._shared: set[Register] = set()
        self._buffers: dict[int, int] = {}
        self._buffer_bytes = 0
        self._tables: list[Any] = []
        self._addresses: set[int] = set()

    def input(self, dtype: np.dtype[Any], column: bool = False, pointer: bool = False) -> Register:
        """The next argument of `Program.run`. Inputs come before all other registers."""
        assert len(self._cells) == interpreter.FIRST_INPUT + len(self._inputs)
        self._inputs += "Q" if column or pointer else _FORMATS.get(dtype, "Q")
        return self.cell(dtype, column)

    def cell(self, dtype: np.dtype[Any], column: bool = False) -> Register:
        """A register with no buffer behind it."""
        self._cells.append(0)
        return Register(dtype, column, len(self._cells) - 1)

    def column(self, dtype: np.dtype[Any]) -> Register:
        """A column whose buffer others may use before and after it."""
        self._shared.add(register := self.cell(dtype, True))
        return register

    def scratch(self, dtype: np.dtype[Any], items: int | None = None) -> Register:
        """The address of a buffer of its own, zeroed at first. By default it has a column's size."""
        register = self.cell(dtype)
        self._buffers[register.cell] = self._buffer_bytes
        self._buffer_bytes += self._column_bytes if items is None else items * dtype.itemsize
        return register

    def constant(self, value: Any, dtype: np.dtype[Any] = INT64) -> Register:
        register = self.cell(dtype)
        self._cells[-1] = int.from_bytes(np.array(value, dtype).tobytes(), "little")
        return register

    def pointer(self, array: NDArray[Any]) -> Register:
        """The address of an array, which the program keeps alive."""
        self._tables.append(array)
        return self.address(address(array), array.dtype)

    def object(self, thing: object) -> Register:
        """The address of a Python object, which the program keeps alive."""
        self._tables.append(thing)
        return self.address(id(thing))

    def address(self, where: int, dtype: np.dtype[Any] = UINT64) -> Register:
        """A constant that differs from one process to the next."""
        register = self.cell(dtype)
        self._cells[-1] = where
        self._addresses.add(register.cell)
        return register

    def call(
        self,
        step: Function,
        inputs: Sequence[Register],
        outputs: Sequence[Register] = (),
        real: np.dtype[Any] = FLOAT64,
    ) -> None:
        """Call a function once."""
        results = tuple(Operand(each.dtype, each.column) for each in outputs)
        self.run(Once(step, real, tuple(each.dtype for each in inputs), results), *inputs, *outputs)

    def run(self, kernel: Kernel, *operands: Register) -> None:
        self._emit(_Row([interpreter.CALL, 0], list(operands), kernel))

    def move_bits(self, routine: Function, *registers: Register) -> None:
        """Call a routine that only copies items, so that one kernel serves all types of a size."""
        blind = tuple(np.dtype(f"u{each.dtype.itemsize}") for each in registers)
        self.run(Once(routine, FLOAT64, blind, ()), *registers)

    def stage(self, blocks: Register, stage: Stage) -> None:
        """Add a stage, whose operands are registers, to the loop over these blocks."""
        if self._open is None or self._open.registers[0] is not blocks:
            self._emit(row := _Row([interpreter.CALL, 0], [blocks]))
            self._open = row
        self._open.stages.append(stage)
        self._open.registers = list(dict.fromkeys([*self._open.registers, *stage.inputs, *stage.outputs]))

    def host(self, action: Host, *registers: Register, reason: int = interpreter.LOOP_LIMIT) -> None:
        """Add an instruction that returns to Python for an action, which may use these registers.

        A caller that cannot run the action fails for this `reason`.
        """
        self._emit(_Row([interpreter.HOST, reason], list(registers), action))

    def linear(self, target: Register, x: Register, factor: int, plus: Register | int = 0) -> None:
        """target = x * factor + plus, on whole cells and modulo 2**64."""
        plus = self.constant(plus) if isinstance(plus, int) else plus
        self._emit(_Row([interpreter.LINEAR, target.cell, x.cell, factor, plus.cell]))

    def cut(self, position: Register, left: Register) -> Cut:
        found = Cut(*(self.cell(INT64) for _ in Cut._fields))
        self._emit(_Row([interpreter.CUT, found[0].cell, position.cell, left.cell, self._span]))
        return found

    def end(self) -> None:
        self._emit(_Row([interpreter.END]))

    def jump(self, label: Label, test: Register, when: bool = True, likely: bool = False) -> None:
        self._emit(_Row([interpreter.JUMP_IF, test.cell, label, int(when), int(likely)]))

    def mark(self, label: Label | None = None) -> Label:
        label = label or Label()
        label.at = len(self._rows)
        self._open = None
        return label

    def _emit(self, row: _Row) -> None:
        self._rows.append(row)
        self._open = None

    def finish(self) -> Program:
        self.end()
        mentions = Counter(register for row in self._rows for register in set(row.registers))
        code: list[int] = []
        operands: list[int] = []
        for row in self._rows:
            if row.stages:
                self._close(row, mentions)
            if row.fields[0] == interpreter.CALL:
                row.fields.append(len(self._rows) * interpreter.WIDTH + len(operands))
                # A step with a loop of its own may take long, so Python gets to see Ctrl-C sooner.
                row.fields.append(sum(stage.width for stage in row.stages if is_looping(stage)))
                operands += (register.cell for register in row.registers)
            code += [each.at if isinstance(each, Label) else each for each in row.fields]
            code += [0] * (interpreter.WIDTH - len(row.fields))
        self._share_buffers()
        actions = {at: row.action for at, row in enumerate(self._rows) if row.action}
        memory = Memory(self._cells, self._buffers, self._buffer_bytes, self._addresses, self._tables)
        return Program(code + operands, len(self._rows), actions, self._inputs, memory)

    def _close(self, row: _Row, mentions: Counter[Register]) -> None:
        """Make a loop's kernel. A column that nothing outside the loop sees gets no buffer."""
        number = {register: k for k, register in enumerate(row.registers)}
        written: set[Register] = set()
        seen = {
            register for register in row.registers if mentions[register] > 1 or register not in self._shared
        }
        for stage in row.stages:
            seen.update(set(stage.inputs) - written)
            written.update(stage.outputs)
        self._shared -= written - seen
        stages = tuple(
            stage._replace(
                inputs=tuple(map(number.get, stage.inputs)), outputs=tuple(map(number.get, stage.outputs))
            )
            for stage in row.stages
        )
        operands = tuple(Operand(register.dtype, register.column) for register in row.registers)
        row.action = Loop(stages, operands, tuple(sorted(number[register] for register in written & seen)))

    def _lifetimes(self) -> dict[Register, tuple[int, int]]:
        """The first and last instruction at which each shared column matters."""
        spans: dict[Register, tuple[int, int]] = {}
        for at, row in enumerate(self._rows):
            for register in row.registers:
                if register in self._shared:
                    spans[register] = spans.get(register, (at,))[0], at
            if row.fields[0] == interpreter.JUMP_IF and (top := row.fields[2].at) <= at:
                # What a loop takes from outside must last through all of its rounds.
                inside = {register for each in self._rows[top:at] for register in each.registers}
                spans.update({r: (spans[r][0], at) for r in inside if r in spans and spans[r][0] < top})
        return spans

    def _share_buffers(self) -> None:
        """Give each column the buffer that fell free last, which is the likeliest to be in cache."""
        busy_until: dict[int, int] = {}
        for register, (first, last) in self._lifetimes().items():
            free = [offset for offset, end in busy_until.items() if end < first]
            offset = max(free, key=busy_until.__getitem__, default=self._buffer_bytes)
            if not free:
                self._buffer_bytes += self._column_bytes
            self._buffers[register.cell] = offset
            busy_until[offset] = last
