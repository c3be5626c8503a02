"""Lets one thread of a large fill stop the others, which look at a flag between kernels."""

import threading


class _Current(threading.local):
    stop: threading.Event | None = None


current = _Current()


class StoppedError(Exception):
    pass


def give_way() -> None:
    """Abandon this thread's piece if another has failed or was interrupted."""
    if current.stop is not None and current.stop.is_set():
        raise StoppedError
