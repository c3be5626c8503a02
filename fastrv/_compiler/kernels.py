"""Kernels: the compiled functions that the interpreter calls.

Every kernel is ``void kernel(int64 *cells, int64 *operands)``. Each operand is the index of a cell,
which holds a scalar or the address of a column. This module has the kernel that calls one function
once; `vector_loop.py` has the one that runs over columns.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from llvmlite import ir

from .._backend.language.annotations import FLAG, Function, Type, signature
from .._backend.language.deferred import numba, numba_api
from .._backend.language.marks import name_of
from .._backend.loading.native_code import CFunction, load, numba_type

CELL = ir.IntType(64)


class Operand(NamedTuple):
    dtype: np.dtype[Any]
    column: bool

    def __repr__(self) -> str:
        """Part of a kernel's name. It avoids the dtype's own repr, which is slow."""
        return self.dtype.str + "[]" * self.column


class Kernel(Protocol):
    def name(self) -> str:
        """Tells it from every other kernel."""

    def define(self, entry: CFunction) -> None: ...


def address_of(kernel: Kernel) -> int:
    return load(kernel.name(), kernel.define)


def argument_types(step: Function, real: np.dtype[Any], given: Sequence[np.dtype[Any]]) -> list[Type]:
    """A step's argument types, with the open ones settled."""
    return [
        Type(real if kind.real else dtype if kind.dtype is None else kind.dtype, kind.pointer)
        for kind, dtype in zip(signature(step)[0], given, strict=True)
    ]


def begin_kernel(entry: CFunction, count: int) -> "Cells":
    """Emits the entry of a kernel with this many operands."""
    builder, (cells, operands) = entry.begin(ir.VoidType(), [CELL.as_pointer()] * 2)
    numbers = (builder.load(builder.gep(operands, [CELL(k)])) for k in range(count))
    return Cells(entry, [builder.gep(cells, [number]) for number in numbers])


class Cells:
    """Emits loads and stores of typed numbers. `homes` has the pointer to each operand's cell."""

    def __init__(self, entry: CFunction, homes: Sequence[Any]) -> None:
        self.context = entry.context
        self.builder = entry.builder
        self.homes = homes

    def item(self, dtype: Any) -> Any:
        """The LLVM type in which a dtype is stored."""
        return self.context.get_data_type(numba.from_dtype(dtype))

    def column(self, k: int, dtype: Any) -> Any:
        return self.builder.inttoptr(self.builder.load(self.homes[k]), self.item(dtype).as_pointer())

    def scalar(self, k: int, dtype: Any) -> Any:
        return self.builder.bitcast(self.homes[k], self.item(dtype).as_pointer())

    def read(self, pointer: Any, dtype: Any, wanted: Any) -> Any:
        stored = numba.from_dtype(dtype)
        value = numba_api.emit_load(self.context, self.builder, pointer, stored)
        return self.context.cast(self.builder, value, stored, numba.from_dtype(wanted))

    def argument(self, k: int, dtype: Any, wanted: Type) -> Any:
        """What a step gets for a scalar or a pointer."""
        if wanted.pointer:
            return self.column(k, wanted.dtype)
        return self.read(self.scalar(k, dtype), dtype, wanted.dtype)

    def write(self, pointer: Any, dtype: Any, value: Any, kind: Any) -> None:
        stored = numba.from_dtype(dtype)
        value = self.context.cast(self.builder, value, kind, stored)
        numba_api.emit_store(self.context, self.builder, pointer, stored, value)


class Once(NamedTuple):
    """Calls a function of scalars and pointers. An output that is a column gets its first item."""

    step: Function
    real: np.dtype[Any]
    inputs: tuple[np.dtype[Any], ...]
    outputs: tuple[Operand, ...]

    def name(self) -> str:
        dtypes = [getattr(each, "str", None) for each in (self.real, *self.inputs)]
        is_real = any(kind.real for kind in signature(self.step)[0])
        return f"{name_of(self.step)} {dtypes[not is_real :]} {self.outputs}"

    def define(self, entry: CFunction) -> None:
        self.emit(entry, begin_kernel(entry, len(self.inputs) + len(self.outputs)))
        entry.builder.ret_void()

    def emit(self, entry: CFunction, cells: Cells) -> None:
        arguments = argument_types(self.step, self.real, self.inputs)
        values = [cells.argument(k, *each) for k, each in enumerate(zip(self.inputs, arguments, strict=True))]
        results = entry.call(self.step, list(map(numba_type, arguments)), values)
        for k, ((dtype, column), result) in enumerate(zip(self.outputs, results, strict=True), len(values)):
            if dtype == FLAG and not column:
                cells.builder.store(CELL(0), cells.homes[k])  # A jump tests the whole cell.
            cells.write((cells.column if column else cells.scalar)(k, dtype), dtype, *result)
