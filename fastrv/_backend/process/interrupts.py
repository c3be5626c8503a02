"""Controls when Python's signal handlers run.

A handler runs on the main thread between any two lines of Python. It may raise, and it may call fastrv again.
Neither is safe while llvmlite is handing over an object, or while a call has an engine's lock or a copy of
its state.
"""

import _signal  # type: ignore[import-not-found]
import contextlib
import ctypes
import functools
import os
import signal
import threading
from collections.abc import Callable
from typing import Any, Self

Action = Callable[[], None]
Wrapper = Callable[[Action], None]
"""A function that makes it safe to run handlers, calls the action that runs them, and then undoes that."""

_sigaction = ctypes.CDLL(None).sigaction if os.name == "posix" else None
_SigAction = ctypes.c_uint64 * 64
"""Enough memory for a ``struct sigaction`` of any system."""
_NUMBERS = tuple(map(int, signal.valid_signals()))
_handler_of: Any = _signal.getsignal  # `signal.getsignal` only adds a slow conversion to an enum.


def _replace(number: int, handler: Any) -> None:
    """Replace a signal's Python handler, but keep its C handler.

    `signal.signal` alone would also remove a handler that was installed in C, such as `faulthandler`'s.
    """
    if _sigaction:
        _sigaction(number, None, action := _SigAction())
        _signal.signal(number, handler)
        _sigaction(number, action, None)
    else:
        api = ctypes.PyDLL("", handle=ctypes.pythonapi._handle)
        api.PyOS_getsig.restype = ctypes.c_void_p
        in_c = ctypes.c_void_p(api.PyOS_getsig(number))
        _signal.signal(number, handler)
        api.PyOS_setsig(number, in_c)


class HeldSignals:
    """A context that defers signal handlers until it ends, or until `allow` says how to run them."""

    wrapper: Wrapper | None = None
    """The `Wrapper` through which handlers are run. While it is None, they are deferred."""
    _is_holding = False

    def __init__(self, always: bool = False) -> None:
        """Unless `always` is set, nothing is deferred if the only handler is Python's default for Ctrl-C."""
        self._always = always
        self._handlers: dict[int, Any] = {}
        self._waiting: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():  # No other thread runs handlers.
            self._intercept()
        return self

    def __exit__(self, *_: object) -> None:
        self.wrapper = None
        if self._handlers:
            self._restore_and_run()

    def allow(self, wrapper: Wrapper | None) -> None:
        """Run the deferred handlers now, and later ones at once, inside `wrapper`. None defers them again."""
        self.wrapper = None
        try:
            if wrapper and self._waiting:
                wrapper(self._run_and_resume)
        finally:
            self.wrapper = wrapper

    def _intercept(self) -> None:
        """Replace each Python signal handler with `_receive`."""
        present = list(filter(callable, map(_handler_of, _NUMBERS)))
        if not self._always and present in ([], [signal.default_int_handler]):
            return
        self._handlers = {number: each for number in _NUMBERS if callable(each := _handler_of(number))}
        self._is_holding = True
        try:
            for number, handler in self._handlers.items():
                _replace(number, functools.partial(self._receive, handler))
        except BaseException:  # A handler that had not yet been replaced has raised.
            self._restore_and_run()
            raise

    def _receive(self, handler: Any, number: int, frame: Any) -> None:
        if self._is_holding:
            self._waiting[number] = frame
            self.allow(self.wrapper)
        else:  # Another handler has raised before this one was restored.
            self._restore(number, handler)
            handler(number, frame)

    def _restore(self, number: int, handler: Any) -> None:
        if getattr(_handler_of(number), "func", None) == self._receive:
            _replace(number, handler)

    def _restore_and_run(self) -> None:
        """Restore the original handlers, and then run the deferred ones.

        Restoring comes first so that the handlers can inspect and replace each other.
        """
        handlers = self._handlers
        self._handlers = {}
        try:
            for number, handler in handlers.items():
                self._restore(number, handler)
        finally:
            self._is_holding = False
            waiting = self._waiting
            self._waiting = {}
            with contextlib.ExitStack() as calls:  # Each one runs, even if an earlier one raises.
                for number, frame in reversed(waiting.items()):
                    calls.callback(handlers[number], number, frame)

    def _run_and_resume(self) -> None:
        try:
            self._restore_and_run()
        finally:
            self._intercept()
