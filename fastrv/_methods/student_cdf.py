"""The cdf of Student's t or of a normal in a kernel, with the same relative accuracy far into both tails.

The logarithm of the tail beyond |x| is a polynomial on each of 16 equal parts of every octave of 1 + |x|.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from .._backend.language.annotations import Word
from .._backend.language.casts import int64, uint64
from .._backend.language.marks import inline
from .._backend.language.pointers import aligned
from .._compiler.graph import Value
from .._compiler.recipe import Builder
from .._compiler.table_lookup import ROW, read_row
from .._runtime.job import Table
from .._simd.elementary import exp
from .._simd.intrinsics import as_double, as_word, at_most, horner

LEAST_DF = 0.1
"""With fewer degrees of freedom, values that matter would overflow."""
_SHIFT = 52 - 4
_ONE = 0x3FF << 52
_LEAST_LOG = -65 * math.log(2)


def _log_tail(x: NDArray[np.float64], df: float) -> NDArray[np.float64]:
    from scipy import special

    if df > 1e25:
        return special.log_ndtr(-x)
    power = (df / 2 - 1) * math.log(df) - special.betaln(df / 2, 0.5) - df * np.log(x)
    return np.where(x > 1e50, power, np.log(special.stdtr(df, -x)))


@functools.lru_cache(16)
@np.errstate(all="ignore")
def table_for(df: float) -> tuple[Table, float]:
    """The arguments of `as_fraction`: the polynomials, and the greatest x that they cover."""
    octaves = 1 + int(np.argmax(_log_tail(np.exp2(np.arange(1.0, 1000)) - 1, df) < _LEAST_LOG))
    edges = (_ONE + (np.arange(16 * octaves + 1) << _SHIFT)).view(np.float64) - 1
    t = (1 - np.cos(np.pi * (np.arange(ROW) + 0.5) / ROW)) / 2
    logs = np.maximum(_log_tail(edges[:-1] + np.diff(edges) * t[:, None], df), 16 * _LEAST_LOG)
    rows = aligned(logs.size, np.float64).reshape(-1, ROW)
    rows[:] = np.linalg.solve(np.vander(t), logs - logs[0]).T
    rows[:, -1] += logs[0]
    return Table(rows), float(edges[-2])


@inline
def _locate(x: float, most: float) -> tuple[int, float]:
    bits = as_word(1 + at_most(abs(x), most)) - uint64(_ONE)
    return int64(bits >> uint64(_SHIFT)), as_double(
        bits << uint64(64 - _SHIFT) >> uint64(12) | uint64(_ONE)
    ) - 1


@inline
def _fraction(
    x: float, t: float, c7: float, c6: float, c5: float, c4: float, c3: float, c2: float, c1: float, c0: float
) -> Word:
    tail = uint64(int64(at_most(exp(horner(t, (c7, c6, c5, c4, c3, c2, c1, c0))) * 2.0**64, 2.0**63 - 1024)))
    return ~tail if x > 0 else tail


def as_fraction(p: Builder, x: Value, rows: Value, most: Value) -> Value:
    """The cdf times 2**64. `x` must not be NaN."""
    index, t = p(_locate, x, most)
    return p(_fraction, x, t, *p(read_row, rows, index))
