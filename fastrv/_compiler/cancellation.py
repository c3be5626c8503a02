"""Lets one thread of a large fill stop the others, which check a flag whenever the interpreter pauses."""

import threading


class _Current(threading.local):
    stop: threading.Event | None = None
    """The event that cancels the work which this thread is sharing, or None if it shares none."""


current = _Current()


class StoppedError(Exception):
    """This thread abandoned its piece of the work, because another thread failed or was interrupted."""

    pass


def raise_if_stopped() -> None:
    """Raise `StoppedError` if another thread that shares the work has failed or was interrupted."""
    if current.stop is not None and current.stop.is_set():
        raise StoppedError
