"""The lock by which only one run at a time uses a checkpoint."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path


class InUseError(Exception):
    """Another run holds the file."""


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a lock on a file beside `path`. The system releases it when the process ends, in whatever way."""
    import filelock

    os.stat(path.parent)  # filelock would make a missing folder.
    lock_path = path.with_name(f".{path.name}.lock")
    lock = filelock.FileLock(lock_path, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InUseError from None
    except OSError:
        if os.access(path.parent, os.W_OK):
            raise
        # A finished run can be read from a read-only folder, where no run can overwrite another.
    try:
        yield
    finally:
        if lock.is_locked:
            with contextlib.suppress(OSError):  # This fails on Windows, where `release` removes the file.
                lock_path.unlink()
            lock.release()
