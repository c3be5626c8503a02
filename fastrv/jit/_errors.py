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
"""The last exception that a callback raised, by the identifier of its thread.

This is no `threading.local`, because Python discards the local data of a thread that it did not start between
two calls from that thread.
"""


class _Pending(Exception):
    """Raising this class raises the exception that was last noted on the current thread."""

    __module__ = "fastrv.jit"

    def __new__(cls, *_: Any) -> Any:
        return noted[threading.get_ident()]


def raise_pending() -> None:
    raise _Pending


def callback(count: int, failed: int, symbol: str = "") -> Callable[[Callable[..., int]], int]:
    """Return a decorator that replaces a function of `count` integers by the address of a C function.

    If the Python function raises, the exception is noted, and the C function returns `failed`. With a
    `symbol`, compiled code can also call the C function by that name.
    """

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
    """Raise the error for a program that cannot go on. A routine calls this with the program's `reason`."""
    if reason == OVERFLOW:
        raise OverflowError(overflow_message(INT64))
    raise RuntimeError(
        "a loop reached its limit of attempts, or a Compound drew a count that is negative or too large"
    )


@callback(1, FAILED, "fastrv_take_over")
def _take_over(error: int) -> int:
    """Note on this thread an exception that another thread raised.

    `error` is the address of the exception. It comes with a reference, which this function releases.
    """
    thing: Any = ctypes.cast(error, ctypes.py_object).value
    ctypes.pythonapi.Py_DecRef(ctypes.py_object(thing))
    raise thing


def emit_call(builder: Any, symbol: str, argument: Any) -> Any:
    """Emit a call of the C function ``int64 symbol(int64)``."""
    return builder.call(
        cgutils.get_or_insert_function(builder.module, ir.FunctionType(WORD, [WORD]), symbol), [argument]
    )


def emit_raise_if(context: Any, builder: Any, failed: Any) -> None:
    with cgutils.if_unlikely(builder, failed):
        numba_api.emit_raise(context, builder, _Pending)


def _emit_hand_over(_: Any, builder: Any, first_error: Any) -> None:
    """Emit code that clears the thread's current Python exception and stores it in `first_error`.

    `first_error` points to a word that the loop's threads share. If it already holds an exception, the new
    exception is dropped.
    """

    def api(name: str, *arguments: Any) -> None:
        prototype = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
        function = cgutils.get_or_insert_function(builder.module, prototype, name)
        builder.call(builder.bitcast(function, prototype.as_pointer()), arguments)

    kind, error, traceback = (cgutils.alloca_once_value(builder, WORD(0)) for _ in range(3))
    api("PyErr_Fetch", kind, error, traceback)
    api("PyErr_NormalizeException", kind, error, traceback)
    with builder.if_then(cgutils.is_null(builder, builder.load(first_error))):
        builder.store(builder.load(error), first_error)
        builder.store(WORD(0), error)
    for each in kind, error, traceback:
        api("Py_DecRef", builder.inttoptr(builder.load(each), ir.IntType(8).as_pointer()))


def _emit_check(context: Any, builder: Any, first_error: Any) -> None:
    """Emit the code that follows a parallel loop: raise the exception in `first_error`, if there is one."""
    with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, error := builder.load(first_error))):
        emit_call(builder, "fastrv_take_over", error)
        numba_api.emit_raise(context, builder, _Pending)


watch_parallel_loops = functools.partial(
    numba_api.wrap_parallel_loops, emit_hand_over=_emit_hand_over, emit_check=_emit_check
)
