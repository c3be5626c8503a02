"""Calls compiled functions from Python, as built-in functions: ctypes takes ten times as long."""

import functools
import sys
from typing import Any, cast

import numpy as np
from llvmlite import ir

from ..language.annotations import FLOAT64, UINT64, Function, Object, Type, signature
from ..language.deferred import cgutils, types
from ..language.marks import F
from ..loading.native_code import CFunction, c_address, c_type, load
from ..process.subnormals import emit_resume_flushing, emit_stop_flushing
from . import cpython

_WORD = ir.IntType(64)
_SMALLEST_NORMAL = sys.float_info.min


@functools.cache
def c_function(function: Function, gil: bool = False, keep_subnormals: bool = True) -> Function:
    """Compile `function`, and return a built-in function through which Python calls it.

    For a pointer argument, the built-in takes an array, a struct or an address. `function` runs without the
    GIL, unless `gil` is set. With the GIL it may take Python objects. If it leaves an exception set, the
    built-in raises that exception. With `keep_subnormals`, the CPU does not flush subnormal numbers to zero
    while it runs.
    """
    arguments, results = signature(function)
    define = functools.partial(_wrap, arguments, results, gil, keep_subnormals)
    wrapper = load(f"wrapper {arguments} {results} {gil} {keep_subnormals}", define)
    return cpython.builtin(wrapper, c_address(function))


def _call_action(action: Object) -> None:
    cpython.release(cpython.call_object(action, 0, 0, 0))


def call_with_subnormals(function: Function, /, *arguments: Any, **keywords: Any) -> Any:
    """Call a Python function while the CPU does not flush subnormal numbers to zero.

    The call goes through compiled code, which switches flushing off and restores it afterwards.
    """
    results = []
    c_function(_call_action, True)(lambda: results.append(function(*arguments, **keywords)))
    return results[0]


def keeping_subnormals(function: F) -> F:
    """Decorate a Python function, so that the CPU does not flush subnormal numbers to zero while it runs."""

    @functools.wraps(function)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        if _SMALLEST_NORMAL / 2 > 0:  # This is false if results are flushed, and also if operands are.
            return function(*arguments, **keywords)
        return call_with_subnormals(function, *arguments, **keywords)

    return cast(F, wrapper)


def _wrap(
    arguments: tuple[Type, ...], results: tuple[Type, ...], gil: bool, keep_subnormals: bool, entry: CFunction
) -> None:
    """Emit the C wrapper that unboxes the arguments, calls a compiled function and boxes the result.

    All functions of one signature share a wrapper. Its `self` object is the address of the function to call,
    as a Python int.
    """
    builder, (self_object, given, _) = entry.begin(_WORD, [_WORD, _WORD.as_pointer(), _WORD])
    context = entry.context
    lowered = entry.context.get_value_type

    def api(external: Any, *values: Any) -> Any:
        function = external._numba_type_
        result = (
            ir.VoidType() if function.sig.return_type == types.void else lowered(function.sig.return_type)
        )
        prototype = ir.FunctionType(result, list(map(lowered, function.sig.args)))
        return builder.call(
            cgutils.get_or_insert_function(builder.module, prototype, function.symbol), values
        )

    def word_at(thing: Any, offset: int) -> Any:
        return builder.load(builder.inttoptr(builder.add(thing, _WORD(offset)), _WORD.as_pointer()))

    def unboxed(thing: Any, kind: Type) -> Any:
        if kind.boxed:
            return thing
        if not kind.pointer:
            real = np.dtype(kind.dtype).kind == "f"
            number = api(cpython.float_value if real else cpython.low_word, thing)
            return context.cast(builder, number, types.float64 if real else types.int64, c_type(kind))
        head = object.__basicsize__
        where = cgutils.alloca_once(builder, _WORD)
        object_type = word_at(thing, head - 8)
        if kind.struct:
            has_data = builder.icmp_unsigned("!=", object_type, cpython.INT.emit(builder))
        else:
            has_data = cgutils.is_not_null(
                builder, api(cpython.is_subtype, object_type, cpython.NDARRAY.emit(builder))
            )
        with builder.if_else(has_data) as (array, number):
            with array:
                builder.store(word_at(thing, head), where)
            with number:
                builder.store(api(cpython.low_word, thing), where)
        return builder.inttoptr(builder.load(where), lowered(c_type(kind)))

    def return_on_error() -> None:
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, api(cpython.pending_error))):
            builder.ret(_WORD(0))

    values = [unboxed(builder.load(builder.gep(given, [_WORD(k)])), kind) for k, kind in enumerate(arguments)]
    return_on_error()
    returned = lowered(c_type(results[0])) if results else ir.VoidType()
    prototype = ir.FunctionType(returned, [value.type for value in values])
    function = builder.inttoptr(api(cpython.low_word, self_object), prototype.as_pointer())
    thread = None if gil else api(cpython.drop_gil)
    flush_bits = emit_stop_flushing(builder) if keep_subnormals else _WORD(0)
    result = builder.call(function, values)
    emit_resume_flushing(builder, flush_bits)
    if thread:
        api(cpython.take_gil, thread)
    return_on_error()
    if not results:
        api(cpython.retain, none := cpython.NONE.emit(builder))
        builder.ret(none)
    elif results[0].dtype == FLOAT64:
        builder.ret(api(cpython.new_float, result))
    else:
        word = context.cast(builder, result, c_type(results[0]), types.int64)
        builder.ret(api(cpython.new_unsigned if results[0].dtype == UINT64 else cpython.new_int, word))
