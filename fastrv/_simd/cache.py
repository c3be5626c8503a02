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
import llvmlite.binding as llvm
import numba
import platformdirs
from numba.core import config

_PACKAGE = Path(__file__).parents[1]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _fingerprint() -> str | None:
    """A hash of the package's source, Python, the compiler and the target; None without readable source."""
    target = (
        (numba.__version__, llvmlite.__version__, llvm.get_process_triple(), llvm.get_host_cpu_name()),
        (host_features(), config.CPU_NAME, config.CPU_FEATURES, config.ENABLE_AVX),
        (sys.version, int(config.OPT), config.LOOP_VECTORIZE, config.SLP_VECTORIZE),
    )
    try:
        sources = [path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py"))]
    except OSError:
        return None
    return hashlib.sha256(b"\0".join([repr(target).encode(), *sources])).hexdigest()[:24] if sources else None


def host_features() -> str:
    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform.
        return ""


# Taken at import, so that it describes the loaded code even if the package is upgraded under a running job.
_FINGERPRINT = _fingerprint()


@functools.cache
def _folder() -> Path | None:
    if _FINGERPRINT is None:
        return None
    root = Path(config.CACHE_DIR, "fastrv") if config.CACHE_DIR else platformdirs.user_cache_path("fastrv")
    return root / _FINGERPRINT


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def read(name: str) -> bytes | None:
    """The code stored under `name`, if it is there and whole."""
    if (folder := _folder()) is None:
        return None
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
        folder.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_checksum(name, code) + code)
        os.replace(draft, folder / name)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
