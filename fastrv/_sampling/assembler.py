"""Writes a program for the machine: cells, instructions, labels, and the sharing of column buffers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._simd.types import FLOAT64, INT64, UINT64, Function, signature
from . import machine
from .kernels import Kernel, Operand
from .machine import Program

_FORMATS = {FLOAT64: "d", INT64: "q", UINT64: "Q"}


@dataclass(eq=False)
class Register:
    dtype: np.dtype[Any]
    column: bool
    cell: int


@dataclass(eq=False)
class Label:
    at: int = -1


class Assembler:
    def __init__(self) -> None:
        self._cells = [0] * machine.FIRST_INPUT
        self._inputs = ""
        self._rows: list[list[Any]] = []
        self._calls: dict[int, tuple[Kernel, list[Register]]] = {}
        self._scratch: set[Register] = set()

    def input(self, dtype: np.dtype[Any], column: bool = False, pointer: bool = False) -> Register:
        """The next argument of `Program.run`. Inputs come before all other registers."""
        assert len(self._cells) == machine.FIRST_INPUT + len(self._inputs)
        self._inputs += "Q" if column or pointer else _FORMATS[dtype]
        return self._register(dtype, column)

    def register(self, dtype: np.dtype[Any], column: bool = False) -> Register:
        register = self._register(dtype, column)
        if column:
            self._scratch.add(register)
        return register

    def constant(self, value: Any, dtype: np.dtype[Any] = INT64) -> Register:
        register = self._register(dtype, False)
        self._cells[-1] = int.from_bytes(np.array(value, dtype).tobytes(), "little")
        return register

    def _register(self, dtype: np.dtype[Any], column: bool) -> Register:
        self._cells.append(0)
        return Register(dtype, column, len(self._cells) - 1)

    def call(
        self,
        step: Function,
        inputs: Sequence[Register],
        outputs: Sequence[Register] = (),
        count: Register | None = None,
        real: np.dtype[Any] = FLOAT64,
    ) -> None:
        """Call a step: for each of `count` elements if its outputs are columns, else once."""
        kinds = [tuple(Operand(each.dtype, each.column) for each in part) for part in (inputs, outputs)]
        self._calls[len(self._rows)] = Kernel(step, real, *kinds), [count or inputs[0], *inputs, *outputs]
        self._emit(machine.CALL)

    def move_bits(self, routine: Function, *registers: Register) -> None:
        """Call a routine that only copies items, so that one kernel serves all types of a size."""
        self.call(routine, registers)
        at = len(self._rows) - 1
        kernel, operands = self._calls[at]
        blind = tuple(Operand(np.dtype(f"u{each.dtype.itemsize}"), each.column) for each in kernel.inputs)
        self._calls[at] = kernel._replace(inputs=blind), operands

    def linear(self, target: Register, x: Register, factor: int, plus: Register | int = 0) -> None:
        """target = x * factor + plus, on whole cells and modulo 2**64."""
        plus = self.constant(plus) if isinstance(plus, int) else plus
        self._emit(machine.LINEAR, target.cell, x.cell, factor, plus.cell)

    def next_tile(self, position: Register, left: Register) -> list[Register]:
        """The number of the tile that holds `position`, the offset in it, and how much of `left` fits."""
        found = [self.register(INT64) for _ in range(3)]
        self._emit(machine.CLIP, found[0].cell, position.cell, left.cell)
        return found

    def jump(self, label: Label, test: Register, when: bool = True) -> None:
        self._emit(machine.JUMP_IF, test.cell, label, int(when))

    def fail(self, attempts: int) -> None:
        self._emit(machine.FAIL, attempts)

    def mark(self, label: Label | None = None) -> Label:
        label = label or Label()
        label.at = len(self._rows)
        return label

    def _emit(self, *fields: Any) -> None:
        self._rows.append([*fields, *[0] * (machine.WIDTH - len(fields))])

    def finish(self) -> Program:
        self._emit(machine.END)
        operands: list[int] = []
        for at, (_, registers) in self._calls.items():
            self._rows[at][2] = len(self._rows) * machine.WIDTH + len(operands)
            operands += (register.cell for register in registers)
        code = [field.at if isinstance(field, Label) else field for row in self._rows for field in row]
        kernels = {at: kernel for at, (kernel, _) in self._calls.items()}
        return Program(code + operands, kernels, self._cells, self._share_buffers(), self._inputs)

    def _lifetimes(self) -> dict[Register, tuple[int, int]]:
        """The first and last instruction at which each scratch column matters."""
        spans: dict[Register, tuple[int, int]] = {}
        for at, row in enumerate(self._rows):
            for register in self._calls[at][1] if at in self._calls else ():
                if register in self._scratch:
                    spans[register] = spans.get(register, (at,))[0], at
            if row[0] == machine.JUMP_IF and (top := row[2].at) <= at:
                # What a loop takes from outside must last through all of its rounds.
                spans.update({r: (first, at) for r, (first, last) in spans.items() if first < top <= last})
        return spans

    def _share_buffers(self) -> dict[int, int]:
        """A buffer number for each scratch column's cell. Reusing buffers keeps a tile in the L1 cache."""
        spans = self._lifetimes()
        owners: list[Register] = []
        buffers = {}
        for register, (first, _) in spans.items():
            free = [
                k
                for k, owner in enumerate(owners)
                if self._may_follow(owner, spans[owner][1], register, first)
            ]
            number = max(free, key=lambda k: spans[owners[k]][1], default=len(owners))
            owners[number : number + 1] = [register]
            buffers[register.cell] = number
        return buffers

    def _may_follow(self, old: Register, last: int, new: Register, first: int) -> bool:
        if last != first:
            return last < first
        # A loop over elements may write over a column that it reads for the last time.
        kernel, registers = self._calls[first]
        inputs = registers[1 : 1 + len(kernel.inputs)]
        by_element = not any(kind.pointer for kind in signature(kernel.step)[0])
        only_read = old in inputs and old not in registers[1 + len(inputs) :]
        return by_element and only_read and new not in inputs and old.dtype.itemsize == new.dtype.itemsize
