"""The Dirichlet distribution: gammas over their sum.

The gammas of tiny shapes all underflow, so they are drawn as logarithms. Even those overflow for a
subnormal shape, so they are scaled by 2**-60.
"""

import math
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Out, Size, float_dtype
from .._sampling.rows import as_rows, row_output
from .._sampling.sampler import Sampler
from .._simd.bits import at_least
from .._simd.compiler import c_function, inline
from .._simd.elementary import exp, plain_log
from .._simd.memory import address, shift
from .._simd.types import FLOAT64, Doubles
from . import gamma
from .checks import Range, pick
from .common import less, minus_log
from .vector import VectorFamily, rows_of

_SCALE = 2.0**60
_CHUNK, _BETWEEN_PAUSES = 2048, 1 << 20


@inline
def _scaled_log(g: float) -> float:
    return plain_log(g) / _SCALE if g < math.inf else g


@inline
def _lower(scaled_log: float, s: float, shape: float) -> float:
    return scaled_log - minus_log(s) / (abs(shape) * _SCALE)


def log_gamma(p: Builder, shape: Value) -> Value:
    main = p(_scaled_log, gamma.main_part(p, shape))
    return p.when(p(less, shape, 1.0), lambda x: p(_lower, x, p.open(), shape), main)


def _normalise(logs: Doubles, rows: int, length: int) -> None:
    step = max(_CHUNK // length, 1)
    for first in range(0, rows, step):
        chunk, count = shift(logs, first * length), min(step, rows - first)
        for r in range(count):
            row, top = shift(chunk, r * length), -1e308
            for k in range(length):
                top = at_least(top, row[k])
            for k in range(length):
                row[k] -= top
        for k in range(count * length):
            chunk[k] = exp(chunk[k] * _SCALE)
        for r in range(count):
            row, total = shift(chunk, r * length), 0.0
            for k in range(length):
                total += row[k]
            factor = 1 / at_least(total, 1.0)  # It is 0 only where every alpha is.
            for k in range(length):
                row[k] *= factor


_alpha = Range(">= 0", low=0, nan=True)


def dirichlet(sampler: Sampler, alpha: Any, size: Size, dtype: DTypeLike, out: Out, method: str) -> Any:
    recipe, shapes = (
        pick("dirichlet", {"auto": log_gamma}, method),
        rows_of("alpha", alpha, _alpha, TypeError),
    )
    target = row_output(shapes.shape[:-1], shapes.shape[-1], size, float_dtype(dtype), out)
    with as_rows(target, FLOAT64) as rows:
        sampler.draw((recipe, (shapes,), FLOAT64), None, rows.reshape(target.shape))
        step = max(_BETWEEN_PAUSES // max(rows.shape[1], 1), 1)
        for first in range(0, len(rows) if rows.size else 0, step):
            part = rows[first : first + step]
            c_function(_normalise)(address(part), *part.shape)
    return target if out is None else out


class Dirichlet(VectorFamily):
    """Random proportions, with means in proportion to `alpha`."""

    _sampler = "dirichlet"

    def __init__(self, alpha: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(dirichlet, alpha=alpha, method=method)

    @staticmethod
    def _moments(alpha: Any, method: str) -> tuple[Any, Any]:
        total = alpha.sum(axis=-1, keepdims=True)
        return alpha / total, alpha / total * (1 - alpha / total) / (total + 1)
