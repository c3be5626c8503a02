"""Carries an exception from Python, where it was raised, through the user's compiled code.

Compiled code can only raise a class that it knew when it was compiled. It raises `_Pending`, whose
constructor returns the real exception: the last that was noted on this thread.

Numba drops an exception that is raised on one of the threads of a `prange`. So in a parallel loop that uses
fastrv, the first thread that fails hands its exception to the thread that started the loop.
"""

import ctypes
import functools
import threading
from collections.abc import Callable
from typing import Any

from llvmlite import ir

from .._backend.compilation import numba_api
from .._backend.compilation.numba_api import cgutils
from .._backend.extension import cpython
from .._backend.language.annotations import INT64
from .._backend.language.status import FAILED
from .._backend.loading import loader
from .._compiler.interpreter import OVERFLOW
from .._custom.composition.integer_sums import overflow_message

WORD = ir.IntType(64)

noted: dict[int, BaseException] = {}
"""By thread. Python forgets a thread's local data between two calls from a thread that it did not start."""


class _Pending(Exception):
    __module__ = "fastrv.jit"

    def __new__(cls, *_: Any) -> Any:
        return noted[threading.get_ident()]


def raise_pending() -> None:
    raise _Pending


def callback(count: int, failed: int, symbol: str = "") -> Callable[[Callable[..., int]], int]:
    """Turns a function of `count` integers into the address of a C function, which `symbol` names."""

    def export(function: Callable[..., int]) -> int:
        def guarded(*arguments: int) -> int:
            try:
                return function(*arguments)
            except BaseException as error:
                noted[threading.get_ident()] = error.with_traceback(None)
                return failed

        cpython.forever(pointer := ctypes.CFUNCTYPE(*[ctypes.c_int64] * (count + 1))(guarded))
        where = ctypes.cast(pointer, ctypes.c_void_p).value or 0
        if symbol:
            loader.add_symbol(symbol, where)
        return where

    return export


@callback(1, FAILED)
def give_up(reason: int) -> int:
    """What a routine calls when its program cannot go on."""
    if reason == OVERFLOW:
        raise OverflowError(overflow_message(INT64))
    raise RuntimeError(
        "a loop reached its limit of attempts, or a Compound drew a count that is negative or too large"
    )


@callback(1, FAILED, "fastrv_take_over")
def _take_over(error: int) -> int:
    """Note an exception from another thread. It comes with a reference."""
    thing: Any = ctypes.cast(error, ctypes.py_object).value
    ctypes.pythonapi.Py_DecRef(ctypes.py_object(thing))
    raise thing


def emit_call(builder: Any, symbol: str, argument: Any) -> Any:
    return builder.call(
        cgutils.get_or_insert_function(builder.module, ir.FunctionType(WORD, [WORD]), symbol), [argument]
    )


def emit_raise_if(context: Any, builder: Any, failed: Any) -> None:
    with cgutils.if_unlikely(builder, failed):
        numba_api.emit_raise(context, builder, _Pending)


def _emit_hand_over(_: Any, builder: Any, first: Any) -> None:
    """Move the exception that is set to the word `first`, unless that has one."""

    def api(name: str, *arguments: Any) -> None:
        prototype = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
        function = cgutils.get_or_insert_function(builder.module, prototype, name)
        builder.call(builder.bitcast(function, prototype.as_pointer()), arguments)

    kind, error, traceback = (cgutils.alloca_once_value(builder, WORD(0)) for _ in range(3))
    api("PyErr_Fetch", kind, error, traceback)
    api("PyErr_NormalizeException", kind, error, traceback)
    with builder.if_then(cgutils.is_null(builder, builder.load(first))):
        builder.store(builder.load(error), first)
        builder.store(WORD(0), error)
    for each in kind, error, traceback:
        api("Py_DecRef", builder.inttoptr(builder.load(each), ir.IntType(8).as_pointer()))


def _emit_check(context: Any, builder: Any, first: Any) -> None:
    with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, error := builder.load(first))):
        emit_call(builder, "fastrv_take_over", error)
        numba_api.emit_raise(context, builder, _Pending)


watch_parallel_loops = functools.partial(
    numba_api.wrap_parallel_loops, emit_hand_over=_emit_hand_over, emit_check=_emit_check
)
