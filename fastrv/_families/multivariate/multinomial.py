"""The multinomial distribution, by binomial splits: see `splitting.py`.

If all rows share their parameters and have no more trials than categories, each trial is drawn instead.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._backend.extension.wrappers import c_function
from ..._backend.language.annotations import INT64, UINT64, Doubles, Ints
from ..._backend.language.casts import uint64
from ..._backend.language.marks import inline
from ..._backend.language.pointers import address_in, put, shift, stack, view
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods import alias, splitting
from ..._methods.precision import FLOAT32_ROUNDING, are_float32
from ..._methods.splitting import Shares
from ..._methods.steps import TINY
from ..._runtime.checks import count as checked_count
from ..._runtime.checks import probability, require, rows_of, zero_or_more
from ..._runtime.fast_path.runner import Inputs, run
from ..._runtime.masks import as_masked
from ..._runtime.rows.description import (
    Description,
    Drawing,
    Given,
    Parameter,
    Preparation,
    RowDraw,
    a_word_each,
)
from ..._runtime.rows.plan import DrawContext
from ..._runtime.rows.row_sampler import RowSampler
from ..._simd.intrinsics import at_least, at_most
from ..discrete import binomial
from ..examples import Examples
from ..vector_family import VectorFamily, sum_of_others

_NUMPY_ROUNDING = 1e-12
"""How far NumPy lets the sum of pvals[:-1] exceed 1."""


@inline
def _rarer_side(left: float, right: float) -> float:
    return at_most(left, right) / at_least(left + right, TINY)


@inline
def _to_left(k: int, n: int, left: float, right: float) -> int:
    return k if left <= right else n - k


def binomial_part(p: Builder, n: Value, left: Value, right: Value) -> Value:
    """Draw how many of n trials go to the left, where the two sides have the weights `left` and `right`."""
    # The rarer side is drawn: its share has all its digits, which 1 minus the larger share would lose.
    return p(_to_left, binomial.any_size(p, n, p(_rarer_side, left, right)), n, left, right)


@inline
def _complete_row(pvals: Doubles, length: int, _: int, weights: Doubles, given: Given) -> bool:
    """Copy one row of `pvals` to `weights`, fill in its last category, and return whether the row is valid.

    As in NumPy, the last category gets 1 minus the sum of the others. It keeps its own value if the two
    differ only by rounding. If the others sum to more than 1, that sum is written in the last place, for the
    error message.
    """
    for k in range(length):
        weights[k] = pvals[k]
    others = alias.total_of(weights, length - 1)
    slack = FLOAT32_ROUNDING if are_float32(weights, length) else _NUMPY_ROUNDING
    if abs(others + weights[length - 1] - 1) > slack:
        weights[length - 1] = others if others > 1 + slack else at_least(1 - others, 0.0)
    return others <= 1 + slack


def _complete(pvals: Doubles, rows: int, length: int, weights: Doubles) -> bool:
    valid = True
    for r in range(rows):
        valid &= _complete_row(
            shift(pvals, r * length), length, length, shift(weights, r * length), view(0, Given)
        )
    return valid


def without_mask(pvals: Any) -> Any:
    """Return `pvals` with its masked probabilities as 0.

    A masked last category must not get what the others leave, so the others must then sum to 1.
    """
    if (masked := as_masked(pvals)) is None:
        return pvals
    filled = masked.filled(0)
    if filled.ndim and filled.size:
        totals = filled.sum(axis=-1, dtype=np.float64)
        is_masked = np.ma.getmaskarray(masked)[..., -1]
        holds = ~is_masked | (abs(totals - 1) <= FLOAT32_ROUNDING)
        require(holds, "the sum of pvals", "1 where the last category is masked", totals)
        if (is_short := is_masked & (1 - totals > _NUMPY_ROUNDING)).any():
            return filled / np.where(is_short, totals, 1)[..., None]
    return filled


def _checked(n: Any, pvals: Any, _: str) -> list[NDArray[Any]]:
    if not (shape := np.shape(pvals := without_mask(pvals))) or not shape[-1]:
        raise ValueError(f"pvals must have at least one dimension and one category, got shape {shape}")
    given = rows_of("pvals", pvals, probability)
    weights = np.empty(shape)
    if not c_function(_complete)(given, given.size // shape[-1], shape[-1], weights):
        require(weights[..., -1] <= 1, "sum(pvals[:-1])", "<= 1", weights[..., -1])
    return [np.asarray(checked_count("n", n, truncate=True), INT64), weights]


@inline
def _tally(counts: Ints, rows: int, length: int, context: DrawContext, given: Shares, scratch: Ints) -> None:
    """Draw each trial's category from an alias table, and count the trials in each category.

    Trial j of a row uses the position of that row's element j.
    """
    bits = alias.bits_for(length)
    trials = given.total[0]
    inputs = stack(Inputs, 1)
    entries = view(scratch, uint64)
    masses = view(shift(scratch, 1 << bits), uint64)
    places = shift(scratch, 2 << bits)
    drawn = shift(places, rows * trials)
    for k in range(1 << bits):
        masses[k] = 0
    alias.fill_exact(given.weights, length, bits, masses, entries, places)
    for r in range(rows):
        for j in range(trials):
            places[r * trials + j] = context.position + r * length + j
    inputs.key = context.key
    inputs.salt = context.salt
    inputs.position = address_in(places)
    inputs.count = rows * trials
    put(inputs.arguments, (entries, bits, drawn))
    if trials != 0 and not run(context.runners[1], inputs):
        return
    for k in range(rows * length):
        counts[k] = 0
    for r in range(rows):
        for j in range(trials):
            counts[r * length + drawn[r * trials + j]] += 1


def _finish(
    counts: Ints, rows: int, length: int, context: DrawContext, _: Ints, given: Shares, scratch: Ints
) -> None:
    if given.step == 0 and given.total[0] <= length:
        _tally(counts, rows, length, context, given, scratch)
    else:
        splitting.split(counts, rows, length, context, _, given, scratch)


multinomial = RowSampler(
    Description(
        "multinomial",
        [
            Parameter("n", 0, zero_or_more, dtype=INT64, by_row=True),
            Parameter("pvals", 1, probability, Preparation(a_word_each, _complete_row), by_row=True),
        ],
        "pvals",
        [splitting.splits_by(binomial_part), RowDraw(alias.by_exact, dtype=INT64, kinds=((UINT64,), int))],
        splitting.layout,
        _finish,
        dtype=INT64,
        drawing=Drawing.IN_FINISH,
        checked=_checked,
    )
)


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
        leave. It may be a batch of vectors along the last axis.

    Examples
    --------
    >>> x = fastrv.default_rng(1).multinomial(8, [0.25, 0.75], size=10**6)
    >>> print(x.mean(axis=0).round(1), fastrv.Multinomial(8, [0.25, 0.75]).mean())
    [2. 6.] [2. 6.]
    """

    _sampler = "multinomial"
    _draw = multinomial

    def __init__(self, n: ArrayLike, pvals: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(n=n, pvals=pvals, method=method)

    @staticmethod
    def _moments(n: Any, weights: Any) -> tuple[Any, Any]:
        mean = n[..., None] * weights
        return mean, mean * sum_of_others(weights)
