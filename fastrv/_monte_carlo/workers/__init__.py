"""Where the batches run: on the caller's thread, on several threads, on an executor or on a Dask cluster."""

import contextlib
from collections.abc import Iterator
from typing import Any

from ..._runtime.cores import thread_count
from ..calling import Function
from .local import Caller, Threads
from .scheduling import Workers

__all__ = ["Workers", "workers_for"]


@contextlib.contextmanager
def workers_for(
    function: Function, threads: int | None, executor: Any, client: Any, checkpoint: Any
) -> Iterator[Workers]:
    """Start the workers that the options of `monte_carlo` ask for, and close them at the end.

    `checkpoint` is used only in the message about a worker that has died.
    """
    count = None if threads is None else thread_count(threads)
    workers: Workers
    if executor is not None or client is not None:
        from .remote import remote_workers

        workers = remote_workers(function, executor, client, count, checkpoint)
    else:
        workers = Threads(function, count) if count and count > 1 else Caller(function)
    with contextlib.closing(workers):
        yield workers
