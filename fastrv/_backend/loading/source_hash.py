"""The hash of the package's source, which is part of the name of all machine code.

The build runs this file on its own, outside the package.
"""

import hashlib
import os

PACKAGE = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
FOLDER = os.path.join(PACKAGE, "_machine_code")
"""The folder in which an installed package carries its machine code."""
STAMP = "source.txt"
"""The file in `FOLDER` that holds an installed package's hash.

A checkout has no such file and hashes its source, so that an edit takes effect.
"""


def hash_of_source() -> str | None:
    """The hash from the stamp, or else from the source files. None if neither can be read."""
    try:
        with open(os.path.join(FOLDER, STAMP), encoding="ascii") as stamp:
            if found := stamp.read().strip():
                return found
    except (OSError, ValueError):
        pass
    paths = [os.path.join(folder, name) for folder, _, names in os.walk(PACKAGE) for name in names]
    digest = hashlib.sha256()
    sources = sorted(path for path in paths if path.endswith(".py"))
    try:
        for path in sources:
            with open(path, "rb") as file:
                digest.update(file.read() + b"\0")
    except OSError:
        return None
    return digest.hexdigest()[:24] if sources else None
