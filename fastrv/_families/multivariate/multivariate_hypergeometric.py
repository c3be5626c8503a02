"""The multivariate hypergeometric distribution, by hypergeometric splits: see `splitting.py`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._backend.language.annotations import FLOAT64, INT64, Doubles
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods import splitting
from ..._runtime.checks import require, within, zero_or_more
from ..._runtime.masks import unmasked
from ..._runtime.rows.description import Description, Drawing, Parameter, Preparation, a_word_each
from ..._runtime.rows.row_sampler import RowSampler
from ..discrete import hypergeometric
from ..examples import Examples
from ..vector_family import VectorFamily

METHODS = {"auto": hypergeometric.LIMIT, "marginals": hypergeometric.LIMIT, "count": 2**53}
"""The bound on the number of items for each method. NumPy's methods are all one algorithm here."""
_LIMIT = min(METHODS.values())


def hypergeometric_part(p: Builder, count: Value, left: Value, right: Value) -> Value:
    """Draw how many of `count` picks come from the left, where the sides have `left` and `right` items."""
    return hypergeometric.any_size(p, left, right, count)


def _checked(nsample: Any, colors: Any, method: str) -> list[NDArray[Any]]:
    if not isinstance(nsample, int | np.integer):
        raise ValueError(f"nsample must be an integer, got {nsample!r}")
    items = np.asarray(unmasked("colors", colors))
    if items.ndim != 1 or (items.size and items.dtype.kind not in "iu"):
        raise ValueError(f"colors must be a one-dimensional sequence of integers, got {colors!r}")
    require(items >= 0, "colors", ">= 0", items)
    total = sum(items.tolist())
    limit = METHODS[method]
    within(method, total < limit, "sum(colors)", f"below {limit}", total)
    require(0 <= nsample <= total, "nsample", f"between 0 and sum(colors) = {total}", nsample)
    return [np.array(nsample, INT64), np.array(items, FLOAT64)]


def _has_enough_items(colors: Doubles, size: int, _: int, out: Doubles, given: splitting.Shares) -> bool:
    """Copy `colors` to `out`, and return whether their sum is at least `nsample` and below _LIMIT."""
    total = 0.0
    for k in range(size):
        total = total + colors[k]
        out[k] = colors[k]
    return given.total[0] <= total < _LIMIT


multivariate_hypergeometric = RowSampler(
    Description(
        "multivariate_hypergeometric",
        [
            Parameter("nsample", 0, zero_or_more, dtype=INT64, may_be_batched=False),
            Parameter(
                "colors",
                1,
                zero_or_more,
                Preparation(a_word_each, _has_enough_items),
                INT64,
                may_be_batched=False,
            ),
        ],
        "colors",
        [splitting.splits_by(hypergeometric_part)],
        splitting.layout,
        splitting.split,
        dtype=INT64,
        drawing=Drawing.IN_FINISH,
        methods=tuple(METHODS),
        checked=_checked,
    )
)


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

    _sampler = "multivariate_hypergeometric"
    _draw = multivariate_hypergeometric

    def __init__(self, colors: ArrayLike, nsample: int, *, method: str = "auto") -> None:
        super().__init__(colors=colors, nsample=nsample, method=method)

    @staticmethod
    def _moments(nsample: Any, colors: Any) -> tuple[Any, Any]:
        total = int(colors.sum())
        share = colors / max(total, 1)
        others = (total - colors) / max(total, 1)
        return nsample * share, nsample * share * others * (total - nsample) / max(total - 1, 1)
