"""Makes Numba compile a kernel again if it was cached with the first release of fastrv.

Such a kernel calls routines that no longer exist. While Numba loads it, it imports the modules that they
came from, and it takes an OSError for a cache that has no entry.
"""

import sys
from typing import Any

_GONE = "fastrv.jit._link", "fastrv.jit._fills"


class _Finder:
    @staticmethod
    def find_spec(name: str, *_: Any, **__: Any) -> None:
        if name in _GONE:
            raise FileNotFoundError("this kernel was compiled with an older fastrv")


sys.meta_path.append(_Finder)
