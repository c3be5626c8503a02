"""The multinomial distribution, by binomial splits or by its trials: see `splitting.py`."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ..._backend.annotations import INT64, Doubles, Ints, Object
from ..._backend.casts import float64, int64
from ..._backend.cpython import data_of, dimensions_of, ndim_of
from ..._backend.marks import inline
from ..._backend.native_code import c_address
from ..._backend.pointers import address_in, shift, view
from ..._backend.wrappers import c_function
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder, Feed
from ..._methods import alias, splitting
from ..._methods.examples import Examples
from ..._methods.steps import TINY
from ..._methods.vector_family import FLOAT32_ROUNDING, VectorFamily, are_float32, rows_of
from ..._runtime.checks import count as whole
from ..._runtime.checks import pick, probability, require
from ..._runtime.fast_path import unboxing
from ..._runtime.fast_path.dispatch import DECLINED, FastPath
from ..._runtime.fast_path.runner import runner_for
from ..._runtime.fast_path.unboxing import AUTO, REALS, WHOLE, WHOLES
from ..._runtime.masks import masked_as_zero
from ..._runtime.row_output import row_output
from ..._runtime.sampler import Sampler
from ..._runtime.size_and_dtype import Out, Size, common_shape, count_dtype
from ..._simd.intrinsics import at_least, at_most
from ..discrete import binomial

_NUMPY_ROUNDING = 1e-12
_SPLIT, _TALLY = 0, 2
"""In the fast path's cells, where a routine and then its runner are."""


@inline
def _rarer_side(left: float, right: float) -> float:
    return at_most(left, right) / at_least(left + right, TINY)


@inline
def _to_left(k: int, n: int, left: float, right: float) -> int:
    return k if left <= right else n - k


def binomial_part(p: Builder, n: Value, left: Value, right: Value) -> Value:
    # The rarer side's share has all its digits, where 1 less the other's would not.
    return p(_to_left, binomial.any_size(p, n, p(_rarer_side, left, right)), n, left, right)


@inline
def complete_row(pvals: Doubles, length: int, weights: Doubles) -> bool:
    """As in NumPy, the last category gets what the others leave, unless that is only their rounding.

    Returns whether the row is valid. If the others are too much, their sum is left in the last place.
    """
    valid = True
    for k in range(length):
        weights[k] = x = pvals[k]
        valid &= (x >= 0) & (x <= 1)
    others = alias.total_of(weights, length - 1)
    slack = FLOAT32_ROUNDING if are_float32(weights, length) else _NUMPY_ROUNDING
    if abs(others + weights[length - 1] - 1) > slack:
        weights[length - 1] = others if others > 1 + slack else at_least(1 - others, 0.0)
    return valid & (others <= 1 + slack)


@inline
def _complete(pvals: Doubles, rows: int, length: int, weights: Doubles) -> bool:
    valid = True
    for r in range(rows):
        valid &= complete_row(shift(pvals, r * length), length, shift(weights, r * length))
    return valid


def _completed(pvals: Any) -> NDArray[np.float64]:
    if not (shape := np.shape(pvals := masked_as_zero(pvals))) or not shape[-1]:
        raise ValueError(f"pvals must have at least one dimension and one category, got shape {shape}")
    given, weights = rows_of("pvals", pvals, probability), np.empty(shape)
    if not c_function(_complete)(given, given.size // shape[-1], shape[-1], weights):
        require(weights[..., -1] <= 1, "sum(pvals[:-1])", "<= 1", weights[..., -1])
    return weights


def _generally(
    sampler: Sampler, size: Size, dtype: DTypeLike, out: Out, n: Any, pvals: Any, method: str
) -> Any:
    recipe, weights = pick("multinomial", {"auto": binomial_part}, method), _completed(pvals)
    n = whole("n", n, truncate=True)
    batch = common_shape(getattr(n, "shape", ()), weights.shape[:-1])
    target = row_output(batch, weights.shape[-1], size, count_dtype(dtype, lambda: n), out)
    if not batch and n <= weights.size:
        splitting.share_out(sampler, splitting.tally, alias.by_exact, n, weights, target)
    else:
        splitting.share_out(sampler, splitting.split, recipe, n, weights, target)
    return target if out is None else out


def _at_once(own: Ints, stream: Ints, arguments: Ints, _: int, temporaries: Ints) -> Object:
    size, dtype, out, method = arguments[1], arguments[2], arguments[3], arguments[6]
    if not (unboxing.is_usual(dtype, unboxing.INTS(), out) and unboxing.is_option(method, AUTO())):
        return DECLINED
    kind, n = unboxing.read_parameter(arguments[4], temporaries)
    pvals = unboxing.read_rows(arguments[5], temporaries) if (kind == WHOLE) | (kind == WHOLES) else 0
    result = (
        unboxing.new_rows(unboxing.INTS(), size, pvals, n if kind == WHOLES else 0, temporaries)
        if pvals != 0
        else 0
    )
    if result == 0:
        return DECLINED
    shape, ndim, stacked = dimensions_of(result), ndim_of(result), ndim_of(pvals) > 1
    rows, length = unboxing.count_of(shape, ndim - 1), shape[ndim - 1]
    each = view(unboxing.items_of(n, WHOLES, shape, ndim - 1, temporaries) if kind == WHOLES else 0, int64)
    if kind == WHOLES and address_in(each) == 0:
        return DECLINED
    given = unboxing.items_of(
        pvals, REALS, shape if stacked else dimensions_of(pvals), ndim if stacked else 1, temporaries
    )
    weights = view(
        unboxing.room_for(rows * length if stacked else length, temporaries) if given != 0 else 0, float64
    )
    if address_in(weights) == 0 or not _complete(
        view(given, float64), rows if stacked else 1, length, weights
    ):
        return DECLINED
    for r in range(rows):
        view(data_of(result), int64)[r * length] = total = each[r] if kind == WHOLES else n
        if total < 0:
            return DECLINED
    way = shift(own, _TALLY if kind == WHOLE and not stacked and n <= length else _SPLIT)
    return splitting.share_now(way, stream, result, weights, stacked, temporaries)


def _parts() -> tuple[Any, ...]:
    splits = runner_for(Feed.COUNTERS, binomial_part, INT64, *splitting.SPLIT_KINDS)
    trials = runner_for(Feed.COUNTERS, alias.by_exact, INT64, *splitting.TRIAL_KINDS)
    return c_address(splitting.split), splits, c_address(splitting.tally), trials


multinomial = FastPath(_at_once, _generally, _parts)


EXAMPLES: Examples = {
    "multinomial": [lambda rng, size: [rng.multinomial(n, [0.5, 0.5], size) for n in (1, 99)]]
}


class Multinomial(VectorFamily):
    """The multinomial distribution: how often each category comes up in `n` trials.

    Parameters
    ----------
    n : int or array_like
        The trials, >= 0.
    pvals : array_like
        The probabilities of the categories, in [0, 1]. As in NumPy, the last one gets what the others
        leave. It may be a stack of vectors along the last axis.

    Examples
    --------
    >>> x = fastrv.default_rng(1).multinomial(8, [0.25, 0.75], size=10**6)
    >>> print(x.mean(axis=0).round(1), fastrv.Multinomial(8, [0.25, 0.75]).mean())
    [2. 6.] [2. 6.]
    """

    _sampler, _dtype = "multinomial", INT64
    _stackable: ClassVar = {"n": 0, "pvals": 1}

    def __init__(self, n: ArrayLike, pvals: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(multinomial, n=n, pvals=pvals, method=method)

    @staticmethod
    def _moments(n: Any, pvals: Any, method: str) -> tuple[Any, Any]:
        weights = _completed(pvals)
        mean = np.trunc(n)[..., None] * weights
        return mean, mean * (1 - weights)
