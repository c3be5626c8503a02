"""The Dirichlet distribution: gammas over their sum. For one `alpha` of all ones, they are exponentials.

The gammas of tiny shapes all underflow, so a very small one comes as its logarithm, which is negative.
Even that overflows for a subnormal shape, so it is scaled by 2**-60.
"""

import math
from typing import Any, ClassVar

from numpy.typing import ArrayLike, DTypeLike

from ..._backend.annotations import FLOAT64, Doubles, Ints, Object
from ..._backend.casts import float64
from ..._backend.cpython import data_of, dimensions_of, ndim_of
from ..._backend.marks import inline
from ..._backend.native_code import c_address
from ..._backend.pointers import call, shift, stack, view
from ..._backend.wrappers import c_function
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder, Feed
from ..._methods.examples import Examples
from ..._methods.steps import less, minus_log
from ..._methods.vector_family import VectorFamily, rows_of
from ..._runtime.checks import Range, all_between, pick
from ..._runtime.fast_path import unboxing
from ..._runtime.fast_path.dispatch import DECLINED, DONE, FastPath, draw_next, returned
from ..._runtime.fast_path.runner import ARGUMENTS, runner_for
from ..._runtime.job import Job
from ..._runtime.row_output import deliver, row_output, workspace
from ..._runtime.sampler import Sampler
from ..._runtime.size_and_dtype import Out, Size, float_dtype
from ..._simd.elementary import exp, log, plain_log
from ..._simd.intrinsics import at_least, at_most
from ..continuous import gamma

LOG_SCALE, _LEAST_PLAIN = 2.0**60, 2.0**-500
_BETWEEN_PAUSES = 1 << 20
_GAMMAS, _EXPONENTIALS, _NORMALISE = range(3)


@inline
def _lower(g: float, s: float, shape: float) -> float:
    depth = minus_log(s)
    plain = gamma.lower(g, depth, shape)
    return plain if plain >= _LEAST_PLAIN else plain_log(g) / LOG_SCALE - depth / (abs(shape) * LOG_SCALE)


def gammas(p: Builder, shape: Value) -> Value:
    return p.when(
        p(less, shape, 1.0), lambda g: p(_lower, g, p.open_uniform(), shape), gamma.at_least_one(p, shape)
    )


@inline
def _level(row: Doubles, length: int) -> float:
    """Divide by the largest, through logarithms. Returns the sum."""
    top, total = -1e308, 0.0
    for k in range(length):
        row[k] = log(row[k]) / LOG_SCALE if row[k] >= 0 else row[k]
        top = at_least(top, row[k])
    for k in range(length):
        row[k] = exp((row[k] - top) * LOG_SCALE)
        total += row[k]
    return at_least(total, 1.0)  # It is 0 only where every alpha is.


@inline
def normalise(values: Doubles, rows: int, length: int) -> None:
    for r in range(rows):
        row, total, least = shift(values, r * length), 0.0, 1.0
        for k in range(length):
            total, least = total + row[k], at_most(row[k], least)
        factor = 1 / (total if least > 0 and total < 1e300 else _level(row, length))
        for k in range(length):
            row[k] *= factor


METHODS = {"auto": gammas}
_alpha = Range(">= 0", low=0, nan=True)


def _generally(sampler: Sampler, size: Size, dtype: DTypeLike, out: Out, alpha: Any, method: str) -> Any:
    recipe, shapes = pick("dirichlet", METHODS, method), rows_of("alpha", alpha, _alpha, TypeError)
    target = row_output(shapes.shape[:-1], length := shapes.shape[-1], size, float_dtype(dtype), out)
    rows, step = workspace(target, FLOAT64), _BETWEEN_PAUSES // (length or 1) or 1
    is_flat = shapes.ndim == 1 and bool((shapes == 1).all())
    job = Job(gamma.positive_exponential, (), FLOAT64) if is_flat else Job(recipe, (shapes,), FLOAT64)
    sampler.draw_generally(job, None, rows.reshape(target.shape))
    for first in range(0, len(rows) if length else 0, step):
        part = rows[first : first + step]
        c_function(normalise)(part, len(part), length)
    deliver(rows, target)
    return target if out is None else out


def _at_once(own: Ints, stream: Ints, arguments: Ints, _: int, temporaries: Ints) -> Object:
    size, dtype, out, method = arguments[1], arguments[2], arguments[3], arguments[5]
    usual = unboxing.is_usual(dtype, unboxing.DOUBLES(), out) and unboxing.is_option(method, unboxing.AUTO())
    alpha = unboxing.read_rows(arguments[4], temporaries) if usual else 0
    result = unboxing.new_rows(unboxing.DOUBLES(), size, alpha, 0, temporaries) if alpha != 0 else 0
    if result == 0:
        return DECLINED
    shape, ndim, inputs = dimensions_of(result), ndim_of(result), stack(temporaries, 8)
    shapes, count = (
        unboxing.items_of(alpha, unboxing.REALS, shape, ndim, temporaries),
        unboxing.count_of(shape, ndim),
    )
    if shapes == 0 or not all_between(view(shapes, float64), count, 0.0, math.inf):
        return DECLINED
    is_flat = ndim_of(alpha) == 1 and all_between(view(shapes, float64), shape[ndim - 1], 1.0, 1.0)
    inputs[ARGUMENTS], inputs[ARGUMENTS + 1] = data_of(result) if is_flat else shapes, data_of(result)
    state = draw_next(stream, own[_EXPONENTIALS if is_flat else _GAMMAS], inputs, count)
    if state != DONE:
        return state
    call(own[_NORMALISE], None, (data_of(result), count // shape[ndim - 1], shape[ndim - 1]))
    return returned(result)


def _parts() -> tuple[Any, ...]:
    flat = runner_for(Feed.LANES, gamma.positive_exponential, FLOAT64)
    return runner_for(Feed.LANES, gammas, FLOAT64, FLOAT64), flat, c_address(normalise)


dirichlet = FastPath(_at_once, _generally, _parts)


EXAMPLES: Examples = {
    "dirichlet": [lambda rng, size: [rng.dirichlet(alpha, size) for alpha in ([2, 3], [1, 1])]]
}


class Dirichlet(VectorFamily):
    """The Dirichlet distribution, of vectors of proportions that sum to 1.

    Its density is in proportion to ``prod(x**(alpha - 1))``, and its mean is ``alpha / sum(alpha)``.

    Parameters
    ----------
    alpha : array_like
        The shapes, >= 0. It may be a stack of vectors along the last axis.

    Examples
    --------
    >>> x = fastrv.default_rng(1).dirichlet([1, 2, 7], size=10**6)
    >>> print(x.mean(axis=0).round(1), fastrv.Dirichlet([1, 2, 7]).mean())
    [0.1 0.2 0.7] [0.1 0.2 0.7]
    """

    _sampler = "dirichlet"
    _stackable: ClassVar = {"alpha": 1}

    def __init__(self, alpha: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(dirichlet, alpha=alpha, method=method)

    @staticmethod
    def _moments(alpha: Any, method: str) -> tuple[Any, Any]:
        total = alpha.sum(axis=-1, keepdims=True)
        return alpha / total, alpha / total * (1 - alpha / total) / (total + 1)
