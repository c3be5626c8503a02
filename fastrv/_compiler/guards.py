"""Compiles a trace into a guard, which returns whether a call meets the trace's assumptions.

The guard is ``bool guard(int64 *values, int64 count)``. `values` has each parameter's bits, or the address of
its `count` items. The entries after the parameters are for the derived arguments: the guard writes a number
there, or fills the array whose address is there. It computes with 128-bit integers, so that sums and
differences of 64-bit parameters are exact.
"""

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from .._backend.language.deferred import cgutils
from .._backend.loading.native_code import CFunction, load
from .tracing import Term

_BIT = ir.IntType(1)
_BYTE = ir.IntType(8)
_WORD = ir.IntType(64)
_EXACT = ir.IntType(128)
_DOUBLE = ir.DoubleType()
_TYPES = {float: _DOUBLE, int: _EXACT, bool: _BIT}
_COMPARISONS = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}
_INSTRUCTIONS = {
    (float, "add"): "fadd",
    (float, "subtract"): "fsub",
    (float, "multiply"): "fmul",
    (float, "divide"): "fdiv",
    (float, "fmod"): "frem",
    (float, "where"): "select",
    (int, "add"): "add",
    (int, "subtract"): "sub",
    (bool, "bitwise_and"): "and_",
    (bool, "bitwise_or"): "or_",
    (bool, "bitwise_xor"): "xor",
    (bool, "invert"): "not_",
}
_INTRINSICS = {"absolute": "fabs", "floor": "floor", "sqrt": "sqrt", "copysign": "copysign"}


def guard_address(terms: Sequence[Term]) -> int:
    """Return the address of the guard for these terms, which is compiled if necessary."""
    return load(f"guard {terms}", lambda entry: _define(entry, terms))


def _define(entry: CFunction, terms: Sequence[Term]) -> None:
    builder, (values, count) = entry.begin(_BYTE, [_WORD.as_pointer(), _WORD])
    builder.ret(builder.zext(emit_guard(builder, values, count, terms), _BYTE))


def emit_guard(builder: Any, values: Any, count: Any, terms: Sequence[Term]) -> Any:
    """Emit a guard's body, and return the LLVM value that says whether all assumptions are met.

    If `count` is None, no term may vary.
    """
    found: dict[int, Any] = {}
    met = cgutils.alloca_once_value(builder, _BIT(1))
    pointers = {
        line: builder.gep(values, [_WORD(term.operands[0])])
        for line, term in enumerate(terms)
        if term.operation in ("parameter", "large", "argument")
    }
    arrays = {
        line: builder.inttoptr(builder.load(pointer), pointer.type)
        for line, pointer in pointers.items()
        if terms[line].varying
    }

    def emit(line: int, term: Term, index: Any) -> None:
        location = builder.gep(arrays[line], [index]) if line in arrays else pointers.get(line)
        if term.operation == "assume":
            builder.store(builder.and_(builder.load(met), found[term.operands[0]]), met)
        elif term.operation == "argument":
            value = found[term.operands[1]]
            builder.store((builder.bitcast if term.type is float else builder.trunc)(value, _WORD), location)
        elif term.operation == "parameter":
            found[line] = (builder.bitcast if term.type is float else builder.sext)(
                builder.load(location), _TYPES[term.type]
            )
        elif term.operation == "large":  # An integer in [1, 2**64], where 2**64 is passed as 0.
            found[line] = builder.add(
                builder.zext(builder.sub(builder.load(location), _WORD(1)), _EXACT), _EXACT(1)
            )
        elif term.operation == "constant":
            found[line] = _TYPES[term.type](term.operands[0])
        else:
            found[line] = _operate(builder, term, *(found[k] for k in term.operands))

    for line, term in enumerate(terms):
        if not term.varying:
            emit(line, term, None)
    if count is not None:
        with cgutils.for_range(builder, count) as loop:
            for line, term in enumerate(terms):
                if term.varying:
                    emit(line, term, loop.index)
    return builder.load(met)


def _operate(b: Any, term: Term, x: Any, *others: Any) -> Any:
    """Emit a term's operation on the given operands, and return the result.

    The code must be defined for any operands, because it runs even after an assumption has failed.
    """
    name = term.operation
    real = x.type == _DOUBLE

    def intrinsic(short: str, *operands: Any) -> Any:
        prototype = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(operands))
        return b.call(cgutils.get_or_insert_function(b.module, prototype, f"llvm.{short}.f64"), operands)

    if (term.type, name) in _INSTRUCTIONS:
        return getattr(b, _INSTRUCTIONS[term.type, name])(x, *others)
    if name in _COMPARISONS:
        compare = b.icmp_signed if not real else b.fcmp_unordered if name == "not_equal" else b.fcmp_ordered
        return compare(_COMPARISONS[name], x, *others)
    if real and name in _INTRINSICS:
        return intrinsic(_INTRINSICS[name], x, *others)
    match name:
        case "absolute":
            return b.select(b.icmp_signed("<", x, _EXACT(0)), b.neg(x), x)
        case "maximum" | "minimum":  # As in NumPy, the result is NaN if either operand is.
            first = b.or_(
                b.fcmp_ordered(">" if name == "maximum" else "<", x, *others), b.fcmp_unordered("!=", x, x)
            )
            return b.select(first, x, *others)
        case "signbit":
            return b.icmp_signed("<", b.bitcast(x, _WORD), _WORD(0))
        case "isfinite":
            return b.fcmp_ordered("<", intrinsic("fabs", x), _DOUBLE(math.inf))
        case "remainder":
            divisor = b.trunc(others[0], _WORD)
            return b.zext(
                b.urem(b.trunc(x, _WORD), b.select(cgutils.is_null(b, divisor), _WORD(1), divisor)), _EXACT
            )
        case "real":
            return b.sitofp(b.trunc(x, _WORD), _DOUBLE)
        case "integer":
            fits = b.fcmp_ordered("<", intrinsic("fabs", x), _DOUBLE(2.0**63))
            return b.sext(b.fptosi(b.select(fits, x, _DOUBLE(0)), _WORD), _EXACT)
    raise NotImplementedError(f"no code for {term}")
