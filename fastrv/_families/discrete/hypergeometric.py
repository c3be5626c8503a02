"""The hypergeometric distribution.

The variate is one cell of a 2 x 2 contingency table with fixed margins: the rows are good and bad, and the
columns drawn and not drawn. The recipes draw the count k in the smaller row and the smaller column, which
starts at 0 and has the least mean. For scalar parameters with a moderate variance, `auto` searches outward
from the mode. Otherwise it uses inversion if the mean is below 10, and else Stadlober's ratio of uniforms,
whose hat is centred on mean + 1/2.

Stadlober (1990), "The ratio of uniforms approach for generating discrete random variates", J. Comput. Appl.
    Math. 31, 181-189.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.casts import int64
from ..._backend.language.marks import inline, looping
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods import outward_search, recurrence
from ..._methods.log_pmf import deviance, factorial_excess, log_poisson
from ..._methods.steps import minus_log, unsigned
from ..._runtime.checks import count as checked_count
from ..._runtime.checks import is_single, pick, require, together
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import count_dtype
from ..._simd.elementary import exp
from ..._simd.intrinsics import at_least, at_most, floor, fma, sqrt
from ..examples import Examples
from ..family import CountFamily

LIMIT = 10**9
"""NumPy's bound on ngood and nbad."""
_WIDTH_PER_DEVIATION = 1.7155277699214135
"""sqrt(8 / e): the factor of sqrt(variance + 1/2) in the width of Stadlober's hat."""
_LEAST_WIDTH = 0.8989161620588988
"""3 - sqrt(12 / e): the constant term in that width."""


@inline
def _margins(good: int, bad: int, sample: int) -> tuple[float, float, float]:
    """Return the sums of the smaller row, the smaller column and the table (at least 1), as floats."""
    total = good + bad
    return float(at_most(good, bad)), float(at_most(sample, total - sample)), float(at_least(total, 1))


@inline
def _ratio(row: float, column: float, total: float) -> recurrence.Ratio:
    """Return the recurrence for P(k + 1) / P(k).

    It is (row - k) (column - k) / ((k + 1) (total - row - column + k + 1)).
    """
    y = (total - row - column + 1) / total
    return recurrence.Ratio(scale=1 / total, u=row, v=-1.0, w=column, x=-1.0, y=y, z=1 / total)


@inline
def _mode(row: float, column: float, total: float) -> float:
    return floor((row + 1) * (column + 1) / (total + 2))


@inline
def _variance(row: float, column: float, total: float) -> float:
    return row * column / total * ((total - row) / total) * ((total - column) / at_least(total - 1, 1.0))


@inline
def _log_weight(k: float, row: float, column: float, total: float) -> float:
    """The log of P(k), less a term that depends only on the margins."""
    mean = at_least(row * column / total, 1e-300)
    gap = k - mean
    rest = total - row - column
    same = log_poisson(k, mean, gap) + log_poisson(rest + k, rest + mean, gap)
    return same + log_poisson(row - k, row - mean, -gap) + log_poisson(column - k, column - mean, -gap)


@inline
def _log_falling_ratio(part: float, total: float) -> float:
    """Return ln((total - part)! / total!) + part ln(total)."""
    return deviance(total - part, total, -part) + factorial_excess(total - part) - factorial_excess(total)


@inline
def _none_drawn(row: float, column: float, total: float) -> float:
    """Return P(0), which is (total - row)! (total - column)! / (total! (total - row - column)!)."""
    return exp(
        _log_falling_ratio(row, total)
        + _log_falling_ratio(column, total)
        - _log_falling_ratio(row + column, total)
    )


@inline
def _quick_search(s: float, first: float, row: float, column: float, total: float) -> tuple[float, bool]:
    return recurrence.quick_search(s, first, _ratio(row, column, total))


@looping
def _search(s: float, row: float, column: float, total: float) -> float:
    return recurrence.search(s, _mode(row, column, total), _ratio(row, column, total))


def _inverted(p: Builder, margins: Sequence[Value]) -> Value:
    s = p.signed_uniform()
    k, unsure = p(_quick_search, s, p(_none_drawn, *margins), *margins)
    return p.when(unsure, lambda _: p(_search, s, *margins), k)


@inline
def hat(row: float, column: float, total: float) -> tuple[float, float, float]:
    """Return the centre and the width of Stadlober's hat, and the mode."""
    width = fma(sqrt(_variance(row, column, total) + 0.5), _WIDTH_PER_DEVIATION, _LEAST_WIDTH)
    return row * column / total + 0.5, width, _mode(row, column, total)


@inline
def _propose(s: float, v: float, centre: float, width: float) -> float:
    return floor(centre + width * (v - 0.5) / unsigned(s))


@inline
def _accepts(k: float, s: float, log_weight: float, log_peak: float, row: float, column: float) -> bool:
    """Return whether k is possible and passes the ratio-of-uniforms test, U**2 <= P(k) / P(mode)."""
    return (k >= 0) & (k <= at_most(row, column)) & (-2 * minus_log(s) <= log_weight - log_peak)


def _large(p: Builder, margins: Sequence[Value]) -> Value:
    """Draw k by the ratio of uniforms, for a mean of at least 10."""
    centre, width, mode = p(hat, *margins)
    log_peak = p(_log_weight, mode, *margins)

    def attempt() -> tuple[Value, Value]:
        s = p.open_uniform()
        k = p(_propose, s, p.uniform(), centre, width)
        return k, p(_accepts, k, s, p(_log_weight, k, *margins), log_peak, *margins[:2])

    return p.rejection(attempt)


@inline
def _is_small(row: float, column: float, total: float) -> bool:
    return row * column < recurrence.SMALL_MEAN * total


@inline
def _orientation(good: int, bad: int, sample: int) -> tuple[int, int]:
    """Return (first, sign), such that first + sign * k is the number of good items drawn."""
    good_row = good <= bad
    drawn_column = sample <= good + bad - sample
    first = (0 if drawn_column else good) if good_row else (sample if drawn_column else sample - bad)
    return first, 1 if good_row == drawn_column else -1


@inline
def _good_drawn(k: float, first: int, sign: int) -> int:
    return first + sign * int64(k)


def any_size(p: Builder, good: Value, bad: Value, sample: Value) -> Value:
    margins = p(_margins, good, bad, sample)
    k = p.branch(p(_is_small, *margins), lambda: _inverted(p, margins), lambda: _large(p, margins))
    return p(_good_drawn, k, *p(_orientation, good, bad, sample))


@inline
def _start(good: int, bad: int, sample: int) -> outward_search.Start:
    row, column, total = _margins(good, bad, sample)
    mode = floor(row * column / total)
    log_scale = -factorial_excess(total)
    for margin in row, column, total - row, total - column:
        log_scale += factorial_excess(margin)
    peak = exp(_log_weight(mode, row, column, total) + log_scale)
    first, sign = _orientation(good, bad, sample)
    return outward_search.Start(first, sign, mode, peak, _ratio(row, column, total))


METHODS = {"auto": any_size}


@inline
def _whole_variance(good: int, bad: int, sample: int) -> float:
    total = np.maximum(good + bad, 2.0)
    return good / total * bad / total * sample * (total - sample) / (total - 1)


@inline
def _is_searched_outward(good: int, bad: int, sample: int) -> bool:
    return _whole_variance(good, bad, sample) <= recurrence.LARGEST_AUTO_VARIANCE


as_single_calls = outward_search.as_single_calls(_start, any_size, _is_searched_outward)


def _job(limit: int, ngood: Any, nbad: Any, nsample: Any, dtype: DTypeLike, method: str) -> Job:
    recipe = pick("hypergeometric", METHODS, method)
    good = checked_count("ngood", ngood, truncate=True)
    bad = checked_count("nbad", nbad, truncate=True)
    together(good, bad, sample := checked_count("nsample", nsample, truncate=True))
    require((good < limit) & (bad < limit), "ngood and nbad", f"below {limit}", good, bad)
    require(sample <= good + bad, "nsample", "<= ngood + nbad", sample, good + bad)
    resolved = count_dtype(dtype, lambda: np.minimum(good, sample))
    if is_single(good, bad, sample):
        recipe = outward_search.recipe(_start, recipe, _whole_variance(good, bad, sample))  # type: ignore[arg-type]
    return Job(recipe, (good, bad, sample), resolved)


hypergeometric = Elementwise(functools.partial(_job, LIMIT))
legacy = Elementwise(functools.partial(_job, 2**52))
"""The sampler for `RandomState`, on which NumPy does not impose LIMIT.

Its bound of 2**52 on ngood and nbad keeps their sum below 2**53, so float64 holds every count exactly.
"""


EXAMPLES: Examples = {
    "hypergeometric": [
        *((n, n, n) for n in (10, 1000, 10_000, 100_000)),
        lambda rng, size: [
            legacy.call(rng._sampler, size, None, n, n, n, np.int64, "auto")
            for n in (10, 1000, 10_000, 100_000, [10])
        ],
    ]
}


class Hypergeometric(CountFamily):
    """The hypergeometric distribution, of the good items in a sample that is drawn without replacement.

    Parameters
    ----------
    ngood, nbad : int or array_like
        The good and the bad items, each >= 0 and below 10**9.
    nsample : int or array_like
        The items drawn, from 0 to ``ngood + nbad``.

    Examples
    --------
    >>> x = fastrv.default_rng(1).hypergeometric(30, 70, 10, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.Hypergeometric(30, 70, 10).mean():.1f}")
    3.0 3.0
    """

    _sampler = "hypergeometric"
    _methods = METHODS

    def __init__(
        self, ngood: ArrayLike, nbad: ArrayLike, nsample: ArrayLike, *, method: str = "auto"
    ) -> None:
        super().__init__(hypergeometric, ngood=ngood, nbad=nbad, nsample=nsample, method=method)

    @staticmethod
    def _exact(laws: Any, ngood: Any, nbad: Any, nsample: Any) -> Any:
        return laws.counts.HypergeometricLaw(np.trunc(ngood), np.trunc(nbad), np.trunc(nsample))

    @staticmethod
    def _scipy(stats: Any, ngood: Any, nbad: Any, nsample: Any) -> Any:
        return stats.hypergeom(np.trunc(ngood) + np.trunc(nbad), np.trunc(ngood), np.trunc(nsample))

    @staticmethod
    def _is_beyond_scipy(ngood: Any, nbad: Any, nsample: Any) -> Any:
        return np.minimum(np.minimum(ngood, nbad), nsample) > 1e6
