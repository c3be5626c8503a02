"""Makes Numba compile a user's cached kernel again after any change to fastrv.

Numba's cache only watches the user's own file, but a kernel also holds a part of fastrv's code. So each
kernel that draws carries a stamp, which Numba pickles with it. Unpickling the stamp of another fastrv raises
OSError, and Numba takes that for a missing cache file.
"""

import ctypes
from typing import Any, NoReturn

from .._backend.compilation import numba_api
from .._backend.extension import cpython
from .._backend.language.status import FAILED
from .._backend.loading import loader, shipped
from .._backend.process import target
from . import _errors

CURRENT = f"{shipped.SOURCE}-{target.NAME}"
"""What the code that fastrv puts in a kernel depends on: the hash of its source, and the level of CPU."""


def check(stamp: str) -> None:
    """Raise OSError unless the stamp is this fastrv's. Cached kernels name this function, so it must stay."""
    if stamp != CURRENT or shipped.SOURCE is None:
        raise OSError("this kernel was compiled with another fastrv")


class _Stamp:
    def __reduce__(self) -> tuple[Any, ...]:
        return check, (CURRENT,)


_STAMP = _Stamp()


def emit_stamp(context: Any, builder: Any) -> None:
    """Stamp the function that is being compiled, and so every function that calls it."""
    numba_api.emit_cached_object(context, builder, "fastrv_stamp", _STAMP)


_refusals = ctypes.c_int64()


def refuse_unstamped(*_: int) -> NoReturn:
    """Raise the error for a kernel that Numba has loaded although another fastrv compiled it."""
    _refusals.value += 1
    raise RuntimeError(
        "this kernel was cached with another release of fastrv: delete Numba's cache, which is the "
        "*.nbi and *.nbc files in __pycache__ or in NUMBA_CACHE_DIR"
    )


# An unstamped `prange` may watch this counter, and call this function if it has changed. Without the two
# symbols, such a kernel would crash the process.
cpython.forever(_refusals)
loader.add_symbol("fastrv_failures", ctypes.addressof(_refusals))
_errors.callback(1, FAILED, "fastrv_failed_since")(refuse_unstamped)
