"""Kernels: the compiled functions that the interpreter calls.

Every kernel is ``void kernel(int64 *registers, int64 *operands)``. Each operand is the number of a register,
which holds a scalar or the address of a column. This module has the kernel that calls one function once;
`vector_loop.py` has the kernel that runs over columns.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from llvmlite import ir

from .._backend.language.annotations import FLAG, Function, Type, signature
from .._backend.language.deferred import numba, numba_api
from .._backend.language.marks import name_of
from .._backend.loading.native_code import CFunction, load, numba_type

REGISTER = ir.IntType(64)
"""The LLVM type of a program's register."""


class Operand(NamedTuple):
    """The type of a kernel's operand: a scalar or a column of `dtype`."""

    dtype: np.dtype[Any]
    column: bool

    def __repr__(self) -> str:
        """Return the operand's part of a kernel's name. It avoids the dtype's own repr, which is slow."""
        return self.dtype.str + "[]" * self.column


class Kernel(Protocol):
    """The description of a kernel: `name` identifies its machine code, and `define` emits its LLVM IR."""

    def name(self) -> str:
        """Return a name that no kernel with different code has."""

    def define(self, entry: CFunction) -> None: ...


def address_of(kernel: Kernel) -> int:
    """Return the address of a kernel's machine code, which is loaded or compiled if necessary."""
    return load(kernel.name(), kernel.define)


def argument_types(step: Function, real: np.dtype[Any], given: Sequence[np.dtype[Any]]) -> list[Type]:
    """Return a step's argument types, with a dtype for each that the annotations leave open.

    An argument in the working precision gets `real`. Any other open argument gets its dtype from `given`.
    """
    return [
        Type(real if kind.real else dtype if kind.dtype is None else kind.dtype, kind.pointer)
        for kind, dtype in zip(signature(step)[0], given, strict=True)
    ]


def begin_kernel(entry: CFunction, count: int) -> "RegisterAccess":
    """Emit the entry of a kernel with `count` operands, and return the access to their registers."""
    builder, (registers, operands) = entry.begin(ir.VoidType(), [REGISTER.as_pointer()] * 2)
    numbers = (builder.load(builder.gep(operands, [REGISTER(k)])) for k in range(count))
    return RegisterAccess(entry, [builder.gep(registers, [number]) for number in numbers])


class RegisterAccess:
    """Emits typed loads and stores of a kernel's operands.

    `pointers[k]` points to the register of operand k.
    """

    def __init__(self, entry: CFunction, pointers: Sequence[Any]) -> None:
        self.context = entry.context
        self.builder = entry.builder
        self.pointers = pointers

    def item(self, dtype: Any) -> Any:
        """Return the LLVM type in which a dtype is stored."""
        return self.context.get_data_type(numba.from_dtype(dtype))

    def column(self, k: int, dtype: Any) -> Any:
        """Return the address that operand k holds, as a pointer to `dtype`."""
        return self.builder.inttoptr(self.builder.load(self.pointers[k]), self.item(dtype).as_pointer())

    def scalar(self, k: int, dtype: Any) -> Any:
        """Return the address of operand k's register itself, as a pointer to `dtype`."""
        return self.builder.bitcast(self.pointers[k], self.item(dtype).as_pointer())

    def read(self, pointer: Any, dtype: Any, wanted: Any) -> Any:
        """Load an item of `dtype`, and return it converted to the dtype `wanted`."""
        stored = numba.from_dtype(dtype)
        value = numba_api.emit_load(self.context, self.builder, pointer, stored)
        return self.context.cast(self.builder, value, stored, numba.from_dtype(wanted))

    def argument(self, k: int, dtype: Any, wanted: Type) -> Any:
        """Return operand k as a step's argument of the type `wanted`, which is a scalar or a pointer."""
        if wanted.pointer:
            return self.column(k, wanted.dtype)
        return self.read(self.scalar(k, dtype), dtype, wanted.dtype)

    def write(self, pointer: Any, dtype: Any, value: Any, kind: Any) -> None:
        """Convert a value of the Numba type `kind` to `dtype`, and store it."""
        stored = numba.from_dtype(dtype)
        value = self.context.cast(self.builder, value, kind, stored)
        numba_api.emit_store(self.context, self.builder, pointer, stored, value)


class Once(NamedTuple):
    """A kernel that calls a function of scalars and pointers once.

    If an output is a column, the result goes to the column's first item.
    """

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

    def emit(self, entry: CFunction, registers: RegisterAccess) -> None:
        """Emit the call alone, so that `scalar_function.py` can place it within a larger function."""
        arguments = argument_types(self.step, self.real, self.inputs)
        values = [
            registers.argument(k, *each) for k, each in enumerate(zip(self.inputs, arguments, strict=True))
        ]
        results = entry.call(self.step, list(map(numba_type, arguments)), values)
        for k, ((dtype, column), result) in enumerate(zip(self.outputs, results, strict=True), len(values)):
            if dtype == FLAG and not column:
                registers.builder.store(REGISTER(0), registers.pointers[k])  # A jump tests all 64 bits.
            registers.write((registers.column if column else registers.scalar)(k, dtype), dtype, *result)
