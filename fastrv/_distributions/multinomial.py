"""The multinomial and multivariate hypergeometric distributions.

Both split a count between two halves of the categories, and then each half again. A level of that
tree is one batch, whether there are many rows or many categories. The split just before category j
uses the position of element j of its row.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, Out, Size, common_shape, count_dtype
from .._sampling.rows import as_rows, members, row_output
from .._sampling.sampler import Sampler
from .._simd.bits import at_least, at_most
from .._simd.compiler import inline
from .._simd.types import INT64
from . import alias, binomial, hypergeometric
from .checks import count as whole
from .checks import pick, probability, require, within
from .common import TINY
from .vector import VectorFamily, rounding_of, rows_of

_CHUNK = 1 << 15
_NUMPY_ROUNDING = 1e-12

Split = Callable[[NDArray[Any], NDArray[Any], NDArray[Any]], Job]


def _share_out(
    sampler: Sampler, split: Split, totals: Any, weights: NDArray[Any], target: NDArray[Any]
) -> None:
    """`split(count, left, right)` is the job for the part of a count that falls to the left weight."""
    length, shape = target.shape[-1], target.shape[:-1]
    totals = np.array(np.broadcast_to(totals, shape)).reshape(-1)
    which, stack = members(weights.shape[:-1], shape), weights.reshape(-1, length).copy()
    step = max(_CHUNK // length, 1)
    with as_rows(target, INT64) as rows, sampler.take(rows.size) as stretch:
        for first in range(0, len(rows), step):
            part = slice(first, first + step)
            starts = np.arange(first, first + len(rows[part])) * length
            counts = np.empty((length, starts.size), np.int64)  # Categories first: NumPy wants long rows.
            counts[0] = totals[part]
            for half, left, right in _levels((stack if which.size == 1 else stack[which[part]]).T):
                lower, upper = counts[: length - half : 2 * half], counts[half :: 2 * half]
                kept = np.empty(lower.shape, np.int64)
                stretch.fill_at(
                    split(lower, left, right), kept, np.arange(half, length, 2 * half)[:, None] + starts
                )
                np.subtract(lower, kept, out=upper)
                lower[...] = kept
            rows[part] = counts.T


def _levels(weights: NDArray[Any]) -> list[tuple[int, NDArray[Any], NDArray[Any]]]:
    """From the root down: the categories in a half, and the weights of the left and the right halves."""
    levels, half = [], 1
    while len(weights) > 1:
        left, right = weights[:-1:2], weights[1::2]
        levels.append((half, left, right))
        weights, half = np.concatenate([left + right, weights[2 * len(left) :]]), 2 * half
    return levels[::-1]


@inline
def _rarer_side(left: float, right: float) -> float:
    return at_most(left, right) / at_least(left + right, TINY)


@inline
def _to_left(k: int, n: int, left: float, right: float) -> int:
    return k if left <= right else n - k


def _binomial_part(p: Builder, n: Value, left: Value, right: Value) -> Value:
    # The rarer side's share has all its digits, where 1 less the other's would not.
    return p(_to_left, binomial.any_size(p, n, p(_rarer_side, left, right)), n, left, right)


def _tally(sampler: Sampler, n: int, weights: NDArray[np.float64], target: NDArray[Any]) -> None:
    """With no more trials than categories, draw the trials. Trial j uses the position of element j."""
    job, length = (alias.by_exact, alias.exact_table(weights), INT64), weights.size
    step = max(_CHUNK // length, 1)
    with as_rows(target, INT64) as rows, sampler.take(rows.size) as stretch:
        for first in range(0, len(rows), step):
            part = rows[first : first + step]
            starts = np.arange(0, part.size, length).repeat(n)
            offsets = starts + np.tile(np.arange(n) + first * length, len(part))
            stretch.fill_at(job, drawn := np.empty(starts.size, np.int64), offsets)
            part.reshape(-1)[:] = np.bincount(drawn + starts, minlength=part.size)


def _completed(pvals: Any) -> NDArray[np.float64]:
    """As in NumPy, the last category gets what the others leave, unless that is only their rounding."""
    if np.ndim(pvals) == 0 or np.shape(pvals)[-1] == 0:
        raise ValueError(
            f"pvals must have at least one dimension and one category, got shape {np.shape(pvals)}"
        )
    weights = rows_of("pvals", pvals, probability).copy()
    others, slack = weights[..., :-1].sum(axis=-1), rounding_of(weights, _NUMPY_ROUNDING)
    require(others <= 1 + slack, "sum(pvals[:-1])", "<= 1", others)
    last = weights[..., -1]
    last[...] = np.where(abs(others + last - 1) <= slack, last, np.maximum(1 - others, 0))
    return weights


def multinomial(
    sampler: Sampler, n: Any, pvals: Any, size: Size, dtype: DTypeLike, out: Out, method: str
) -> Any:
    recipe, weights = pick("multinomial", {"auto": _binomial_part}, method), _completed(pvals)
    n = whole("n", n, truncate=True)
    batch = common_shape(np.shape(n), weights.shape[:-1])
    target = row_output(batch, weights.shape[-1], size, count_dtype(dtype, lambda: n), out)
    if not batch and n <= weights.size:
        _tally(sampler, int(n), weights, target)
    else:
        _share_out(sampler, lambda *arguments: (recipe, arguments, INT64), n, weights, target)
    return target if out is None else out


HYPERGEOMETRIC_METHODS = {"auto": hypergeometric.LIMIT, "marginals": hypergeometric.LIMIT, "count": 2**53}
"""NumPy's methods are one algorithm here. Each has its own bound on the number of items."""


def multivariate_hypergeometric(
    sampler: Sampler, colors: Any, nsample: Any, size: Size, dtype: DTypeLike, out: Out, method: str
) -> Any:
    limit = pick("multivariate_hypergeometric", HYPERGEOMETRIC_METHODS, method)
    if not isinstance(nsample, int | np.integer):
        raise ValueError(f"nsample must be an integer, got {nsample!r}")
    items = np.asarray(colors)
    if items.ndim != 1 or (items.size and items.dtype.kind not in "iu"):
        raise ValueError(f"colors must be a one-dimensional sequence of integers, got {colors!r}")
    require(items >= 0, "colors", ">= 0", items)
    total = sum(items.tolist())
    within(method, total < limit, "sum(colors)", f"below {limit}", total)
    require(0 <= nsample <= total, "nsample", f"between 0 and sum(colors) = {total}", nsample)
    target = row_output((), items.size, size, count_dtype(dtype, lambda: nsample), out)

    def split(count: NDArray[Any], left: NDArray[Any], right: NDArray[Any]) -> Job:
        return hypergeometric.any_size, (left, right, count), INT64

    if items.size:
        _share_out(sampler, split, int(nsample), items.astype(np.int64), target)
    return target if out is None else out


class Multinomial(VectorFamily):
    """How often each category comes up in `n` trials."""

    _sampler, _dtype = "multinomial", INT64

    def __init__(self, n: ArrayLike, pvals: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(multinomial, n=n, pvals=pvals, method=method)

    @staticmethod
    def _moments(n: Any, pvals: Any, method: str) -> tuple[Any, Any]:
        weights = _completed(pvals)
        mean = np.trunc(n)[..., None] * weights
        return mean, mean * (1 - weights)


class MultivariateHypergeometric(VectorFamily):
    """The items of each color among `nsample` that are drawn without replacement."""

    _sampler, _methods, _dtype = "multivariate_hypergeometric", HYPERGEOMETRIC_METHODS, INT64

    def __init__(self, colors: ArrayLike, nsample: int, *, method: str = "auto") -> None:
        super().__init__(multivariate_hypergeometric, colors=colors, nsample=nsample, method=method)

    @staticmethod
    def _moments(colors: Any, nsample: int, method: str) -> tuple[Any, Any]:
        total = int(colors.sum())
        share = colors / max(total, 1)
        return nsample * share, nsample * share * (1 - share) * (total - nsample) / max(total - 1, 1)
