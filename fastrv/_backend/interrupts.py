"""Holds back Ctrl-C while LLVM works.

An exception at an arbitrary line of llvmlite can leave an object half handed over, or be lost in a
finaliser or a callback.
"""

import contextlib
import ctypes
import os
import signal
import threading
from collections.abc import Iterator
from typing import Any

_sigaction = ctypes.CDLL(None).sigaction if os.name == "posix" else None
_Action = ctypes.c_uint64 * 64
"""Room for a ``struct sigaction`` of any system."""


def _replace(number: int, handler: Any) -> None:
    """Change Python's handler alone. `signal.signal` also removes one in C, such as `faulthandler`'s."""
    if _sigaction:
        _sigaction(number, None, action := _Action())
        signal.signal(number, handler)
        _sigaction(number, action, None)
    else:
        api = ctypes.PyDLL("", handle=ctypes.pythonapi._handle)
        api.PyOS_getsig.restype = ctypes.c_void_p
        in_c = ctypes.c_void_p(api.PyOS_getsig(number))
        signal.signal(number, handler)
        api.PyOS_setsig(number, in_c)


@contextlib.contextmanager
def held_back() -> Iterator[None]:
    """Python's handlers of SIGINT and SIGTERM run after the body."""
    in_main = threading.current_thread() is threading.main_thread()  # No other thread runs handlers.
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    handlers = {number: handler for number in numbers if callable(handler := signal.getsignal(number))}
    waiting: list[signal.Signals] = []
    try:
        for number in handlers:
            _replace(number, lambda *_, number=number: waiting.append(number))
        yield
    finally:
        for number, handler in handlers.items():
            _replace(number, handler)
        for number in waiting:
            handlers[number](number, None)
