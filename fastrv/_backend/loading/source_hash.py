"""The hash of the package's source, for which all machine code is named. The build runs this file alone."""

import hashlib
import os

PACKAGE = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
FOLDER, STAMP = os.path.join(PACKAGE, "_machine_code"), "source.txt"
"""An installed package has the hash in this file. A checkout reads its source, so that an edit counts."""


def hash_of_source() -> str | None:
    """The hash from the stamp, or else from the source files. None if neither can be read."""
    try:
        with open(os.path.join(FOLDER, STAMP), encoding="ascii") as stamp:
            if found := stamp.read().strip():
                return found
    except (OSError, ValueError):
        pass
    paths = [os.path.join(home, name) for home, _, names in os.walk(PACKAGE) for name in names]
    digest = hashlib.sha256()
    sources = sorted(path for path in paths if path.endswith(".py"))
    try:
        for path in sources:
            with open(path, "rb") as file:
                digest.update(file.read() + b"\0")
    except OSError:
        return None
    return digest.hexdigest()[:24] if sources else None
