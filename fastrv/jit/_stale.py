"""Serves the kernels that Numba has cached with earlier releases of fastrv.

One from the first release calls routines that no longer exist. While Numba loads it, it imports the modules
that they came from, and it takes an OSError for a cache that has no entry. So it is compiled again.

A `prange` from the second reads a count of failures before and after its loop, and asks for the latest.
"""

import ctypes
import sys
import threading
from typing import Any

from .._backend.extension import cpython
from .._backend.language.status import FAILED
from .._backend.loading import loader
from . import _errors

_GONE = "fastrv.jit._link", "fastrv.jit._fills"


class _Finder:
    @staticmethod
    def find_spec(name: str, *_: Any, **__: Any) -> None:
        if name in _GONE:
            raise FileNotFoundError("this kernel was compiled with an older fastrv")


sys.meta_path.append(_Finder)

_failures = ctypes.c_int64()
_latest: list[BaseException] = []
cpython.forever(_failures)
loader.add_symbol("fastrv_failures", ctypes.addressof(_failures))


def _count(error: BaseException) -> None:
    _latest[:] = [error.__cause__ or error if isinstance(error, SystemError) else error]
    _failures.value += 1


_errors.listeners.append(_count)


@_errors.callback(1, FAILED, "fastrv_failed_since")
def _failed_since(_: int) -> int:
    _errors.noted[threading.get_ident()] = _latest[0]
    return FAILED
