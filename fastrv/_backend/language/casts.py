"""The machine types, as compiled code names them: ``uint64(x)`` converts, and ``view(p, uint64)`` points.

They are NumPy's, which Numba takes for its own. To mypy they are Any, as a step's `int` may be any of them.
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
