"""Replaces a file in one step, so that no reader and no crash ever finds it half written."""

import contextlib
import errno
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_FOLDER_CANNOT_SYNC = errno.EINVAL, errno.ENOTSUP, errno.EACCES, errno.EBADF
"""What Windows and some network file systems answer when a folder is opened or synced."""


@contextlib.contextmanager
def replacing(path: Path, is_cache: bool = False) -> Iterator[BinaryIO]:
    """Yield a new file, which takes the place of `path` once the body has succeeded.

    A user's file keeps its permissions and its owner, and is on the disk when this returns. A file of the
    cache can be made again, so it is not synced. It holds machine code, so only its owner may write to it.
    """
    draft = path.with_name(f".{os.urandom(16).hex()}.part")
    mode = 0o644 if is_cache else 0o666
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if not is_cache:
                _copy_permissions(path, draft)
            yield file
            if not is_cache:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    if not is_cache:
        _sync_folder(path.parent)


def _copy_permissions(source: Path, target: Path) -> None:
    with contextlib.suppress(OSError):  # There may be no file yet, or no modes on this disk.
        status = source.stat()
        target.chmod(stat.S_IMODE(status.st_mode))
        if hasattr(os, "chown"):
            os.chown(target, status.st_uid if os.geteuid() == 0 else -1, status.st_gid)


def _sync_folder(folder: Path) -> None:
    """Write a folder's list of names to the disk. Until then, a power cut could undo a renaming."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _FOLDER_CANNOT_SYNC:
            raise
