"""Holds back Ctrl-C while LLVM works.

An exception at an arbitrary line of llvmlite can leave an object half handed over, or be lost in a
finaliser or a callback.
"""

import contextlib
import signal
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def held_back() -> Iterator[None]:
    """Python's handlers of SIGINT and SIGTERM run after the body."""
    in_main = threading.current_thread() is threading.main_thread()  # No other thread runs handlers.
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    handlers = {number: handler for number in numbers if callable(handler := signal.getsignal(number))}
    waiting: list[signal.Signals] = []
    try:
        for number in handlers:
            signal.signal(number, lambda *_, number=number: waiting.append(number))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in waiting:
            handlers[number](number, None)
