"""A temporary line on a terminal or in a notebook, which tells a waiting user that fastrv is compiling."""

import contextlib
import sys
import time
from collections.abc import Iterator

_TEXT = "fastrv is compiling; later runs will not have to ..."
_DELAY_SECONDS = 1.0
"""The seconds of compiling after which the notice appears."""
_PAUSE = 0.5
"""Compilations that are less than this many seconds apart count as one wait."""

_began = _ended = -_PAUSE
_is_shown = False
open_progress_bars = 0
"""The number of open progress bars. While there is one, the notice is not shown."""


def _write(text: str) -> None:
    with contextlib.suppress(AttributeError, OSError, ValueError):  # The stream may be None, or closed.
        if sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"):
            sys.stderr.write(text)
            sys.stderr.flush()


def show_if_due() -> None:
    global _is_shown
    if not (_is_shown or open_progress_bars) and time.monotonic() - _began > _DELAY_SECONDS:
        _is_shown = True
        _write(f"{_TEXT}\r")


@contextlib.contextmanager
def waiting() -> Iterator[None]:
    """A context for compiling, in which the notice appears once the wait has been long enough.

    The notice is erased when the body ends, so that the user's output starts on a clean line.
    """
    global _began, _ended, _is_shown
    if time.monotonic() - _ended > _PAUSE:
        _began = time.monotonic()
    show_if_due()
    try:
        yield
    finally:
        _ended = time.monotonic()
        if _is_shown:
            _is_shown = False
            _write(" " * len(_TEXT) + "\r")
