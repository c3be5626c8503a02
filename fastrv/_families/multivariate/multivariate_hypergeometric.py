"""The multivariate hypergeometric distribution, by hypergeometric splits: see `splitting.py`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._backend import cpython
from ..._backend.annotations import INT64, Ints, Object
from ..._backend.casts import int64
from ..._backend.cpython import data_of, dimensions_of, dtype_of, letter_of, ndim_of
from ..._backend.native_code import c_address
from ..._backend.pointers import address_in, view
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder, Feed
from ..._methods import splitting
from ..._methods.examples import Examples
from ..._methods.vector_family import VectorFamily
from ..._runtime.checks import pick, require, within
from ..._runtime.fast_path import unboxing
from ..._runtime.fast_path.dispatch import DECLINED, FastPath
from ..._runtime.fast_path.runner import runner_for
from ..._runtime.fast_path.unboxing import is_option
from ..._runtime.masks import unmasked
from ..._runtime.row_output import row_output
from ..._runtime.sampler import Sampler
from ..._runtime.size_and_dtype import Out, Size, count_dtype
from ..discrete import hypergeometric

METHODS = {"auto": hypergeometric.LIMIT, "marginals": hypergeometric.LIMIT, "count": 2**53}
"""NumPy's methods are one algorithm here. Each has its own bound on the number of items."""
_LIMIT = min(METHODS.values())
_MARGINALS, _COUNT = (cpython.fixed(name, name) for name in ("marginals", "count"))


def hypergeometric_part(p: Builder, count: Value, left: Value, right: Value) -> Value:
    return hypergeometric.any_size(p, left, right, count)


def _generally(
    sampler: Sampler, size: Size, dtype: DTypeLike, out: Out, colors: Any, nsample: Any, method: str
) -> Any:
    limit = pick("multivariate_hypergeometric", METHODS, method)
    if not isinstance(nsample, int | np.integer):
        raise ValueError(f"nsample must be an integer, got {nsample!r}")
    items = np.asarray(unmasked("colors", colors))
    if items.ndim != 1 or (items.size and items.dtype.kind not in "iu"):
        raise ValueError(f"colors must be a one-dimensional sequence of integers, got {colors!r}")
    require(items >= 0, "colors", ">= 0", items)
    total = sum(items.tolist())
    within(method, total < limit, "sum(colors)", f"below {limit}", total)
    require(0 <= nsample <= total, "nsample", f"between 0 and sum(colors) = {total}", nsample)
    target = row_output((), items.size, size, count_dtype(dtype, lambda: nsample), out)

    if items.size:
        splitting.share_out(
            sampler, splitting.split, hypergeometric_part, nsample, items.astype(np.float64), target
        )
    return target if out is None else out


def _at_once(own: Ints, stream: Ints, arguments: Ints, _: int, temporaries: Ints) -> Object:
    size, dtype, out, method = arguments[1], arguments[2], arguments[3], arguments[6]
    known = (
        is_option(method, _MARGINALS()) or is_option(method, _COUNT()) or is_option(method, unboxing.AUTO())
    )
    kind, nsample = unboxing.read_integer(arguments[5], temporaries)
    usual = known and kind == unboxing.WHOLE and unboxing.is_usual(dtype, unboxing.INTS(), out)
    items = unboxing.read_rows(arguments[4], temporaries) if usual else 0
    if items == 0 or ndim_of(items) != 1 or unboxing.kind_of_array(items) != unboxing.WHOLES:
        return DECLINED
    colors, length, total = unboxing.own_items(items, temporaries), dimensions_of(items)[0], 0.0
    if address_in(colors) == 0 or letter_of(dtype_of(items)) == unboxing.BOOLEAN:
        return DECLINED
    for k in range(length):
        total += colors[k] if colors[k] >= 0 else _LIMIT
    result = (
        unboxing.new_rows(unboxing.INTS(), size, items, 0, temporaries)
        if 0 <= nsample <= total < _LIMIT
        else 0
    )
    if result == 0:
        return DECLINED
    for r in range(unboxing.count_of(dimensions_of(result), ndim_of(result) - 1)):
        view(data_of(result), int64)[r * length] = nsample
    return splitting.share_now(own, stream, result, colors, False, temporaries)


def _parts() -> tuple[Any, ...]:
    return c_address(splitting.split), runner_for(
        Feed.COUNTERS, hypergeometric_part, INT64, *splitting.SPLIT_KINDS
    )


multivariate_hypergeometric = FastPath(_at_once, _generally, _parts)


EXAMPLES: Examples = {
    "multivariate_hypergeometric": [lambda rng, size: rng.multivariate_hypergeometric([5, 9], 7, size)]
}


class MultivariateHypergeometric(VectorFamily):
    """The items of each color in a sample that is drawn without replacement.

    Parameters
    ----------
    colors : sequence of ints
        The items of each color, >= 0, and below 10**9 in all.
    nsample : int
        The items drawn, from 0 to ``sum(colors)``.
    method : {"auto", "marginals", "count"}, optional
        They are one algorithm, but "count" takes up to 2**53 items.

    Examples
    --------
    >>> x = fastrv.default_rng(1).multivariate_hypergeometric([4, 12], 8, size=10**6)
    >>> print(x.mean(axis=0).round(1), fastrv.MultivariateHypergeometric([4, 12], 8).mean())
    [2. 6.] [2. 6.]
    """

    _sampler, _methods, _dtype = "multivariate_hypergeometric", METHODS, INT64

    def __init__(self, colors: ArrayLike, nsample: int, *, method: str = "auto") -> None:
        super().__init__(multivariate_hypergeometric, colors=colors, nsample=nsample, method=method)

    @staticmethod
    def _moments(colors: Any, nsample: int, method: str) -> tuple[Any, Any]:
        total = int(colors.sum())
        share = colors / max(total, 1)
        return nsample * share, nsample * share * (1 - share) * (total - nsample) / max(total - 1, 1)
