"""The machine types for compiled code: ``uint64(x)`` converts a number, ``view(p, uint64)`` a pointer.

They are NumPy's scalar types, which Numba accepts in place of its own. To mypy they are Any, because a value
that a step annotates as `int` may have any of these types.
"""

from typing import Any

import numpy as np

float32: Any = np.float32
float64: Any = np.float64
int16: Any = np.int16
int32: Any = np.int32
int64: Any = np.int64
uint8: Any = np.uint8
uint16: Any = np.uint16
uint32: Any = np.uint32
uint64: Any = np.uint64
