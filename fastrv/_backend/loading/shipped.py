"""The machine code that an installed package carries, in its folder `_machine_code`. A checkout has none.

That folder has the hash of the source, and a *pack* for each level of CPU. A pack is the length of its
index, the index, and then the object files.
"""

import functools
import hashlib
import importlib.machinery
import marshal
import os
from collections.abc import Mapping

from ..process import target
from .source_hash import FOLDER, hash_of_source

ABI = f"{target.ARCHITECTURE}{os.path.splitext(importlib.machinery.EXTENSION_SUFFIXES[0])[0]}"
"""The architecture, the interpreter and the operating system, as an extension module's name has them."""


# Taken at import, so that it describes the loaded code even if the package is upgraded under a running job.
SOURCE = hash_of_source()


def file_name(level: target.Level) -> str:
    return f"{level.name}.{ABI}.pack"


def packed(objects: Mapping[str, bytes]) -> bytes:
    """Return the bytes of a pack. Its index gives the offset, length and checksum of each symbol's code."""
    index = {}
    start = 0
    for symbol, code in objects.items():
        index[symbol] = (start, len(code), hashlib.sha256(code).digest()[:8])
        start += len(code)
    head = marshal.dumps(index)
    return b"".join([len(head).to_bytes(4, "little"), head, *objects.values()])


class Pack:
    """Reads object files from a pack on disk."""

    def __init__(self, path: str) -> None:
        self._path = path
        with open(path, "rb") as file:
            self.index = dict(marshal.loads(file.read(int.from_bytes(file.read(4), "little"))))
            self._start = file.tell()

    def read(self, symbol: str) -> bytes | None:
        """Return the object file for `symbol`, or None if it is missing or its checksum is wrong.

        An upgrade may have replaced the pack since its index was read.
        """
        try:
            start, length, checksum = self.index[symbol]
            with open(self._path, "rb", buffering=0) as file:
                file.seek(self._start + start)
                code = file.read(length)
        except (KeyError, OSError):
            return None
        return code if hashlib.sha256(code).digest()[:8] == checksum else None


@functools.cache
def pack() -> Pack | None:
    """The pack of the best level whose code may run on this CPU, if there is one."""
    for level in target.USABLE_LEVELS:
        try:
            return Pack(os.path.join(FOLDER, file_name(level)))
        except (OSError, EOFError, TypeError, ValueError):
            continue
    return None
