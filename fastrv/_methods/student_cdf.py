"""The cdf of Student's t or of a normal, for kernels, with the same relative accuracy far into both tails.

The range of 1 + |x| is cut at the powers of two, and each such octave into 16 equal parts. On each part, a
polynomial approximates the logarithm of the tail beyond |x|.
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
"""Shifting a float64's encoding by this leaves its exponent and the 4 bits that number an octave's parts."""
_ONE = 0x3FF << 52
"""The encoding of 1.0."""
_LEAST_LOG = -65 * math.log(2)
"""The table ends once the tail is below 2**-65, which is 0 as a 64-bit fraction."""


def _log_tail(x: NDArray[np.float64], df: float) -> NDArray[np.float64]:
    """Return ln P(X > x). A huge df gives the normal tail, and a huge x the tail's leading power of x."""
    from scipy import special

    if df > 1e25:
        return special.log_ndtr(-x)
    power = (df / 2 - 1) * math.log(df) - special.betaln(df / 2, 0.5) - df * np.log(x)
    return np.where(x > 1e50, power, np.log(special.stdtr(df, -x)))


@functools.lru_cache(16)
@np.errstate(all="ignore")
def table_for(df: float) -> tuple[Table, float]:
    """Return the arguments of `as_fraction`: the polynomials, and the greatest x that they cover."""
    octaves = 1 + int(np.argmax(_log_tail(np.exp2(np.arange(1.0, 1000)) - 1, df) < _LEAST_LOG))
    edges = (_ONE + (np.arange(16 * octaves + 1) << _SHIFT)).view(np.float64) - 1
    # Interpolate at the Chebyshev nodes of [0, 1].
    t = (1 - np.cos(np.pi * (np.arange(ROW) + 0.5) / ROW)) / 2
    logs = np.maximum(_log_tail(edges[:-1] + np.diff(edges) * t[:, None], df), 16 * _LEAST_LOG)
    rows = aligned(logs.size, np.float64).reshape(-1, ROW)
    rows[:] = np.linalg.solve(np.vander(t), logs - logs[0]).T
    rows[:, -1] += logs[0]
    return Table(rows), float(edges[-2])


@inline
def _locate(x: float, most: float) -> tuple[int, float]:
    """Return the row of the table for |x|, and where |x| lies in that row's part, from 0 to 1."""
    bits = as_word(1 + at_most(abs(x), most)) - uint64(_ONE)
    return int64(bits >> uint64(_SHIFT)), as_double(
        bits << uint64(64 - _SHIFT) >> uint64(12) | uint64(_ONE)
    ) - 1


@inline
def _fraction(
    x: float, t: float, c7: float, c6: float, c5: float, c4: float, c3: float, c2: float, c1: float, c0: float
) -> Word:
    """Evaluate a row's polynomial at t, and return the cdf at x as a 64-bit fraction."""
    # The largest float64 that fits in an int64 is 2**63 - 1024.
    tail = uint64(int64(at_most(exp(horner(t, (c7, c6, c5, c4, c3, c2, c1, c0))) * 2.0**64, 2.0**63 - 1024)))
    return ~tail if x > 0 else tail


def as_fraction(p: Builder, x: Value, rows: Value, most: Value) -> Value:
    """Return the cdf at x times 2**64, as an integer. `x` must not be NaN."""
    index, t = p(_locate, x, most)
    return p(_fraction, x, t, *p(read_row, rows, index))
