"""Carries an exception from Python, where it was raised, through the user's compiled code.

Compiled code can only raise a class that it knew when it was compiled. It raises `_Pending`, whose
constructor returns the real exception.

Numba drops an exception that is raised on one of the threads of a `prange`. So a parallel loop that uses
fastrv notes the count of failures at its start, and looks for a new one at its end.
"""

import ctypes
import functools
import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir

from .._backend import numba_api
from .._backend.numba_api import cgutils
from .._backend.pointers import address

FAILED = 1
WORD = ir.IntType(64)
_IN_A_POOL = 0
"""Stands for any thread that Python did not start."""


class _Failure(NamedTuple):
    error: BaseException
    number: int


_count = np.zeros(1, np.int64)
_failures: dict[int, _Failure] = {}
"""The last one on each thread."""
_callbacks: list[Any] = []
llvm.add_symbol("fastrv_failures", address(_count))


class _Pending(Exception):
    __module__ = "fastrv.jit"

    def __new__(cls, *_: Any) -> Any:
        failure = _failures.get(threading.get_ident())
        cause = (
            "a loop reached its limit of attempts, or a Compound drew a count that is negative or too large"
        )
        return RuntimeError(cause) if failure is None else failure.error


def raise_pending() -> None:
    raise _Pending


def callback(count: int, failed: int, symbol: str = "") -> Callable[[Callable[..., int]], int]:
    """Turns a function of `count` integers into the address of a C function, which `symbol` names."""

    def export(function: Callable[..., int]) -> int:
        def guarded(*arguments: int) -> int:
            try:
                return function(*arguments)
            except BaseException as error:
                _note(error, sys._getframe().f_back is None)
                return failed

        _callbacks.append(pointer := ctypes.CFUNCTYPE(*[ctypes.c_int64] * (count + 1))(guarded))
        where = ctypes.cast(pointer, ctypes.c_void_p).value or 0
        if symbol:
            llvm.add_symbol(symbol, where)
        return where

    return export


def _note(error: BaseException, in_a_pool: bool) -> None:
    if isinstance(error, SystemError) and error.__cause__:  # An earlier one was still set on this thread.
        error = error.__cause__
    _count[0] += 1
    _failures[threading.get_ident()] = failure = _Failure(error.with_traceback(None), int(_count[0]))
    if in_a_pool:
        _failures[_IN_A_POOL] = failure


@callback(1, FAILED, "fastrv_failed_since")
def _failed_since(number: int) -> int:
    for thread in threading.get_ident(), _IN_A_POOL:
        if thread in _failures and _failures[thread].number > number:
            _failures[threading.get_ident()] = _failures[thread]
            return FAILED
    return 0


def emit_call(builder: Any, symbol: str, argument: Any) -> Any:
    return builder.call(
        cgutils.get_or_insert_function(builder.module, ir.FunctionType(WORD, [WORD]), symbol), [argument]
    )


def emit_raise_if(context: Any, builder: Any, failed: Any) -> None:
    with cgutils.if_unlikely(builder, failed):
        numba_api.emit_raise(context, builder, _Pending)


def _emit_watched(context: Any, builder: Any, emit_loop: Callable[[], None]) -> None:
    count = builder.module.globals.get("fastrv_failures") or ir.GlobalVariable(
        builder.module, WORD, "fastrv_failures"
    )
    before = builder.load(count)
    emit_loop()
    with cgutils.if_unlikely(builder, builder.icmp_unsigned("!=", builder.load(count), before)):
        numba_api.emit_clear_error(context, builder)
        emit_raise_if(
            context, builder, cgutils.is_not_null(builder, emit_call(builder, "fastrv_failed_since", before))
        )


watch_parallel_loops = functools.partial(numba_api.wrap_parallel_loops, emit=_emit_watched)
