"""Machine code on disk. Whatever goes wrong here, the caller just compiles again.

Numba's own cache does not notice an edited helper in another file, needs a writable folder and
trusts damaged files. Here the folder is named for everything that the code depends on, and each
file carries a checksum and appears atomically.
"""

import contextlib
import functools
import hashlib
import os
import sys
import uuid
from pathlib import Path

import llvmlite
import numba
import platformdirs

from . import eviction, target
from .numba_api import setting

_PACKAGE = Path(__file__).parents[1]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _fingerprint() -> str | None:
    """A hash of the package's source, Python, the compiler and the target; None without readable source."""
    traits = (
        (
            sys.version_info[:2],
            numba.__version__,
            llvmlite.__version__,
            target.TRIPLE,
            target.NAME,
            target.FEATURES,
        ),
        [int(setting(name, 0)) for name in ("ENABLE_AVX", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE")],
        (object.__basicsize__, tuple.__basicsize__),
    )
    try:
        sources = [path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py"))]
    except OSError:
        return None
    return hashlib.sha256(b"\0".join([repr(traits).encode(), *sources])).hexdigest()[:24] if sources else None


# Taken at import, so that it describes the loaded code even if the package is upgraded under a running job.
FINGERPRINT = _fingerprint()


@functools.cache
def _folder() -> Path | None:
    if FINGERPRINT is None:
        return None
    chosen = setting("CACHE_DIR")
    return (Path(chosen, "fastrv") if chosen else platformdirs.user_cache_path("fastrv")) / FINGERPRINT


@functools.cache
def _tidy_once(folder: Path) -> None:
    eviction.remove_unused(folder.parent)


def writable_folder() -> Path:
    """The folder, made if need be. Raises OSError if nothing can be stored there."""
    if (folder := _folder()) is None:
        raise OSError("fastrv cannot read its own source, so it keeps no cache")
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"the cache folder {folder} is not writable; NUMBA_CACHE_DIR names another")
    eviction.claim(folder)
    _tidy_once(folder)
    return folder


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def read(name: str) -> bytes | None:
    """The code stored under `name`, if it is there and whole."""
    if (folder := _folder()) is None:
        return None
    eviction.claim(folder)
    try:
        stored = (folder / name).read_bytes()
    except OSError:
        return None
    code = stored[_CHECKSUM_BYTES:]
    return code if stored[:_CHECKSUM_BYTES] == _checksum(name, code) else None


def write(name: str, code: bytes) -> None:
    if (folder := _folder()) is None:
        return
    draft = folder / f"{name}.{uuid.uuid4().hex}"
    try:
        writable_folder()
        draft.write_bytes(_checksum(name, code) + code)
        os.replace(draft, folder / name)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
