"""The file of a checkpoint: one run at a time holds it, and it is always whole, even after a power cut."""

import contextlib
import errno
import os
import stat
from collections.abc import Iterator
from pathlib import Path

_FOLDER_CANNOT_SYNC = errno.EINVAL, errno.ENOTSUP, errno.EACCES, errno.EBADF
"""What Windows and some network file systems answer when a folder is opened or synced."""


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
            with contextlib.suppress(OSError):  # On Windows only the release can remove it, which it does.
                lock_path.unlink()
            lock.release()


def replace(path: Path, text: str) -> None:
    """Write the file in one step, with the permissions and the owner that it had."""
    draft = path.with_name(f".{path.name}.{os.urandom(16).hex()}")
    try:
        with draft.open("w") as file:
            with contextlib.suppress(OSError):  # There may be no file yet, or no modes on this disk.
                before = path.stat()
                draft.chmod(stat.S_IMODE(before.st_mode))
                if hasattr(os, "chown"):
                    os.chown(draft, before.st_uid if os.geteuid() == 0 else -1, before.st_gid)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    _sync_folder(path.parent)


def _sync_folder(folder: Path) -> None:
    """A new name is on the disk only once its folder is."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _FOLDER_CANNOT_SYNC:
            raise
