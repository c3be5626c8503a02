"""Keeps subnormal numbers during fastrv's work, on a thread whose CPU is set to flush them to zero.

Loading a library that was built with fast-math can set that mode, and new threads may inherit it. Then
5e-324 equals 0 in every comparison, and small results become 0. So compiled code that is called from Python
clears the mode, and sets it again before it returns. Python functions get the same from
`wrappers.keeping_subnormals`.
"""

from typing import Any

from llvmlite import ir

from ..language.deferred import cgutils, intrinsic, types
from .target import ARCHITECTURE

_WORD = ir.IntType(64)
_HALF = ir.IntType(32)
_IS_X86 = ARCHITECTURE == "x86_64"
_FLUSH_BITS = {"x86_64": 1 << 15 | 1 << 6, "aarch64": 1 << 24}.get(ARCHITECTURE, 0)
"""The FTZ and DAZ bits of x86's MXCSR register, or the FZ bit of Arm's FPCR."""


def _emit_call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    prototype = ir.FunctionType(result, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), arguments)


def _emit_read(builder: Any) -> Any:
    if not _IS_X86:
        return _emit_call(builder, "llvm.aarch64.get.fpcr", _WORD)
    memory = cgutils.alloca_once(builder, _HALF)
    _emit_call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), builder.bitcast(memory, cgutils.voidptr_t))
    return builder.zext(builder.load(memory), _WORD)


def _emit_write(builder: Any, register: Any) -> None:
    if not _IS_X86:
        _emit_call(builder, "llvm.aarch64.set.fpcr", ir.VoidType(), register)
        return
    memory = cgutils.alloca_once_value(builder, builder.trunc(register, _HALF))
    _emit_call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), builder.bitcast(memory, cgutils.voidptr_t))


def emit_stop_flushing(builder: Any) -> Any:
    """Clear the flush bits of this thread. Returns those that were set.

    LLVM may move arithmetic across this, but not a call through a pointer. So do the work in such a call.
    """
    if not _FLUSH_BITS:
        return _WORD(0)
    register = _emit_read(builder)
    bits = builder.and_(register, _WORD(_FLUSH_BITS))
    with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, bits)):
        _emit_write(builder, builder.xor(register, bits))
    return bits


def emit_resume_flushing(builder: Any, bits: Any) -> None:
    """Set the bits that `emit_stop_flushing` has cleared."""
    if _FLUSH_BITS:
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, bits)):
            _emit_write(builder, builder.or_(_emit_read(builder), bits))


@intrinsic
def stop_flushing(_: Any) -> Any:
    return types.int64(), lambda _c, builder, _s, _a: emit_stop_flushing(builder)


@intrinsic
def resume_flushing(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        emit_resume_flushing(builder, args[0])
        return context.get_dummy_value()

    return types.none(types.int64), generate
