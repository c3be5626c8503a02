"""The Dirichlet distribution: gammas over their sum.

The gammas of tiny shapes all underflow, so they are drawn as logarithms. Even those overflow for a
subnormal shape, so they are scaled by 2**-60.
"""

import math
from typing import Any

from numba import float64
from numpy.typing import ArrayLike, DTypeLike

from .._sampling import unboxing
from .._sampling.front import DECLINED, DONE, Front, draw_next, returned
from .._sampling.graph import Value
from .._sampling.recipe import Builder, Feed
from .._sampling.request import Out, Size, float_dtype
from .._sampling.rows import deliver, row_output, workspace
from .._sampling.runner import ARGUMENTS, runner_for
from .._sampling.sampler import Sampler
from .._simd.bits import at_least
from .._simd.calls import c_function
from .._simd.compiler import c_address, inline
from .._simd.cpython import data_of, dimensions_of, ndim_of
from .._simd.elementary import exp, plain_log
from .._simd.memory import call, shift, stack, view
from .._simd.types import FLOAT64, Doubles, Ints, Object
from . import gamma
from .checks import Range, all_between, pick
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


METHODS = {"auto": log_gamma}
_alpha = Range(">= 0", low=0, nan=True)


def _generally(sampler: Sampler, size: Size, dtype: DTypeLike, out: Out, alpha: Any, method: str) -> Any:
    recipe, shapes = pick("dirichlet", METHODS, method), rows_of("alpha", alpha, _alpha, TypeError)
    target = row_output(shapes.shape[:-1], length := shapes.shape[-1], size, float_dtype(dtype), out)
    rows, step = workspace(target, FLOAT64), _BETWEEN_PAUSES // (length or 1) or 1
    sampler.draw_generally((recipe, (shapes,), FLOAT64), None, rows.reshape(target.shape))
    for first in range(0, len(rows) if length else 0, step):
        part = rows[first : first + step]
        c_function(_normalise)(part, len(part), length)
    deliver(rows, target)
    return target if out is None else out


def _at_once(own: Ints, stream: Ints, arguments: Ints, _: int, held: Ints) -> Object:
    size, dtype, out, method = arguments[1], arguments[2], arguments[3], arguments[5]
    usual = unboxing.is_usual(dtype, unboxing.DOUBLES(), out) and unboxing.is_option(method, unboxing.AUTO())
    alpha = unboxing.read_rows(arguments[4], held) if usual else 0
    result = unboxing.new_rows(unboxing.DOUBLES(), size, alpha, 0, held) if alpha != 0 else 0
    if result == 0:
        return DECLINED
    shape, ndim, inputs = dimensions_of(result), ndim_of(result), stack(held, 8)
    shapes, count = (
        unboxing.items_of(alpha, unboxing.REALS, shape, ndim, held),
        unboxing.count_of(shape, ndim),
    )
    if shapes == 0 or not all_between(view(shapes, float64), count, 0.0, math.inf):
        return DECLINED
    inputs[ARGUMENTS], inputs[ARGUMENTS + 1] = shapes, data_of(result)
    state = draw_next(stream, own[0], inputs, count)
    if state != DONE:
        return state
    call(own[1], None, (data_of(result), count // shape[ndim - 1], shape[ndim - 1]))
    return returned(result)


dirichlet = Front(
    _at_once, _generally, lambda: (runner_for(Feed.LANES, log_gamma, FLOAT64, FLOAT64), c_address(_normalise))
)


class Dirichlet(VectorFamily):
    """Random proportions, with means in proportion to `alpha`."""

    _sampler = "dirichlet"

    def __init__(self, alpha: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(dirichlet, alpha=alpha, method=method)

    @staticmethod
    def _moments(alpha: Any, method: str) -> tuple[Any, Any]:
        total = alpha.sum(axis=-1, keepdims=True)
        return alpha / total, alpha / total * (1 - alpha / total) / (total + 1)
