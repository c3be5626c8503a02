"""Wraps a step in a vector loop over columns, compiled for the exact types that it meets.

Every kernel is ``void kernel(int64 *cells, int64 *operands)``. Each operand is the index of a cell:
first the element count, then the inputs and outputs. A cell holds a scalar, or a column's address.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir

from .._simd.compiler import Entry, load, name_of, numba_type
from .._simd.types import FLAG, Function, Type, signature

_CELL = ir.IntType(64)
_WIDE_BYTES = 256
"""A loop's stride, in its widest type. Four AVX-512 registers give long polynomials independent work."""


class Operand(NamedTuple):
    dtype: np.dtype[Any]
    column: bool


class Kernel(NamedTuple):
    step: Function
    real: np.dtype[Any]
    inputs: tuple[Operand, ...]
    outputs: tuple[Operand, ...]

    def address(self) -> int:
        return load(f"{name_of(self.step)} {self._arguments()} {self.inputs} {self.outputs}", self.define)

    def _arguments(self) -> list[Type]:
        """The step's argument types, with the open ones settled."""
        return [
            Type(self.real if kind.real else given.dtype if kind.dtype is None else kind.dtype, kind.pointer)
            for kind, given in zip(signature(self.step)[0], self.inputs, strict=True)
        ]

    def define(self, entry: Entry) -> None:
        builder, (cells, operands) = entry.begin(ir.VoidType(), [_CELL.as_pointer()] * 2)
        context, arguments = entry.context, self._arguments()
        count, *homes = (
            builder.gep(cells, [builder.load(builder.gep(operands, [_CELL(k)]))])
            for k in range(1 + len(self.inputs) + len(self.outputs))
        )
        access = _Access(context, builder)
        # Everything in the cells is read before the loop, so that it stays in registers.
        sources = [access.source(*each) for each in zip(homes, self.inputs, arguments, strict=False)]
        sinks = [access.sink(*each) for each in zip(homes[len(sources) :], self.outputs, strict=True)]

        def element(index: Any) -> None:
            types = [numba_type(argument) for argument in arguments]
            results = entry.call(self.step, types, [source(index) for source in sources])
            for sink, result in zip(sinks, results, strict=True):
                sink(index, *result)

        if any(output.column for output in self.outputs):
            numbers = [kind.dtype for kind in arguments if not kind.pointer and kind.dtype is not None]
            widest = max(4, *(dtype.itemsize for dtype in (*numbers, self.outputs[0].dtype)))
            access.loop(builder.load(count), element, _WIDE_BYTES // widest)
        else:
            element(None)
        builder.ret_void()


class _Access:
    """Emits the loads and stores of one kernel, and the loop that they sit in."""

    def __init__(self, context: Any, builder: Any) -> None:
        self._context, self._builder = context, builder
        self._group = _distinct(builder.module)

    def _column(self, home: Any, number: Any) -> Any:
        return self._builder.inttoptr(
            self._builder.load(home), self._context.get_data_type(number).as_pointer()
        )

    def _scalar(self, home: Any, number: Any) -> Any:
        return self._builder.bitcast(home, self._context.get_data_type(number).as_pointer())

    def source(self, home: Any, operand: Operand, wanted: Type) -> Callable[[Any], Any]:
        builder, stored = self._builder, numba.from_dtype(operand.dtype)

        def read(pointer: Any) -> Any:
            raw = builder.load(pointer)
            raw.set_metadata("llvm.access.group", self._group)
            value = self._context.data_model_manager[stored].from_data(builder, raw)
            return self._context.cast(builder, value, stored, numba_type(wanted))

        if wanted.pointer:
            fixed = self._column(home, numba.from_dtype(wanted.dtype))
        elif operand.column:
            column = self._column(home, stored)
            return lambda index: read(builder.gep(column, [index], inbounds=True))
        else:
            fixed = read(self._scalar(home, stored))
        return lambda _: fixed

    def sink(self, home: Any, operand: Operand) -> Callable[[Any, Any, Any], None]:
        builder, stored = self._builder, numba.from_dtype(operand.dtype)
        target = self._column(home, stored) if operand.column else self._scalar(home, stored)

        def write(index: Any, value: Any, kind: Any) -> None:
            value = self._context.cast(builder, value, kind, stored)
            if operand.dtype == FLAG and not operand.column:
                builder.store(builder.zext(value, _CELL), home)  # A jump tests the whole cell.
                return
            pointer = builder.gep(target, [index], inbounds=True) if operand.column else target
            store = builder.store(self._context.get_value_as_data(builder, stored, value), pointer)
            store.set_metadata("llvm.access.group", self._group)

        return write

    def loop(self, count: Any, element: Callable[[Any], None], width: int) -> None:
        """Run `element` for each index below `count`, which is at least 1."""
        builder, module = self._builder, self._builder.module
        before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        index = builder.phi(_CELL)
        element(index)
        following = builder.add(index, _CELL(1), flags=["nuw", "nsw"])
        index.add_incoming(_CELL(0), before)
        index.add_incoming(following, builder.block)
        hints = [
            # Columns are either the same or apart, so no element depends on another.
            ["llvm.loop.parallel_accesses", self._group],
            ["llvm.loop.vectorize.width", ir.IntType(32)(width)],
            ["llvm.loop.interleave.count", ir.IntType(32)(1)],
            ["llvm.loop.unroll.disable"],
        ]
        identity = _distinct(module)
        identity.operands = (identity, *map(module.add_metadata, hints))
        back = builder.cbranch(builder.icmp_signed("<", following, count), body, after)
        back.set_metadata("llvm.loop", identity)
        builder.position_at_end(after)


class _Distinct(ir.MDValue):  # type: ignore[misc]
    """A metadata node with an identity of its own, which llvmlite does not offer."""

    __hash__, __eq__ = object.__hash__, object.__eq__

    def descr(self, buffer: list[str]) -> None:
        buffer.append("distinct ")
        super().descr(buffer)


def _distinct(module: Any) -> Any:
    return _Distinct(module, (), name=str(len(module.metadata)))
