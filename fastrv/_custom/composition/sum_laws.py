"""The law of a sum of independent draws: always its moments, and its cdf where that has a known form."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from ..._families.laws import Finite, Law
from ..inversion.tabulate import lattice

_GAMMAS = "gamma", "expon", "chi2"
_MOST_WORK = 10**9


class _Moments(Law):
    name = "this sum"

    def __init__(self, laws: Sequence[Any], times: int) -> None:
        self._laws, self._times = laws, times

    def support(self) -> tuple[Any, Any]:
        lows, highs = zip(*(law.support() for law in self._laws), strict=True)
        return float(self._times) * sum(lows), float(self._times) * sum(highs)

    def mean(self) -> Any:
        return self._times * sum(law.mean() for law in self._laws)

    def var(self) -> Any:
        return self._times * sum(law.var() for law in self._laws)


class RandomSum(Law):
    name = "a Compound"

    def __init__(self, count: Any, part: Any) -> None:
        self._count, self._part = count, part

    def support(self) -> tuple[Any, Any]:
        ends = [_times(n, x) for n in self._count.support() for x in self._part.support()]
        return functools.reduce(np.minimum, ends), functools.reduce(np.maximum, ends)

    def mean(self) -> Any:
        return _times(self._count.mean(), self._part.mean())

    def var(self) -> Any:
        return _times(self._count.mean(), self._part.var()) + _times(
            self._count.var(), self._part.mean() ** 2
        )


@np.errstate(invalid="ignore")
def _times(a: Any, b: Any) -> Any:
    """A sum of no draws is 0, however large a draw might be."""
    return np.where((a == 0) | (b == 0), 0.0, np.multiply(a, b, dtype=float))[()]


def law_of_sum(laws: Sequence[Any], times: int, whole: bool) -> Any:
    """The law of `times` draws from each of `laws`."""
    total, families = (
        _Moments(laws, times),
        {getattr(getattr(law, "dist", None), "name", None) for law in laws},
    )
    if len(laws) == times == 1:
        return laws[0]
    if families == {"norm"}:
        return stats.norm(total.mean(), np.sqrt(total.var()))
    if families <= {*_GAMMAS, "poisson"} and all(np.all(law.support()[0] == 0) for law in laws):
        scale = total.var() / total.mean()
        if families == {"poisson"}:
            return stats.poisson(total.mean())
        if "poisson" not in families and all(
            np.allclose(law.var() / law.mean(), scale, 1e-14, 0) for law in laws
        ):
            return stats.gamma(total.mean() / scale, scale=scale)
    if families == {"uniform"} and len(laws) == 1:
        low, high = laws[0].support()
        return stats.irwinhall(times, times * low, high - low)
    try:
        return _convolved(laws, times) if whole and not np.ndim(total.mean()) else total
    except (ValueError, NotImplementedError):
        return total


def _convolved(laws: Sequence[Any], times: int) -> Finite:
    """Term by term: an FFT would drown the tails in its rounding."""

    def product(a: tuple[int, Any], b: tuple[int, Any]) -> tuple[int, Any]:
        if a[1].size * b[1].size > _MOST_WORK:
            raise NotImplementedError
        masses = np.convolve(a[1], b[1])
        first, last = np.flatnonzero(masses > 1e-300)[[0, -1]]
        return a[0] + b[0] + int(first), masses[first : last + 1]

    result = power = 0, np.ones(1)
    for law in laws:
        table = law if isinstance(law, Finite) else lattice(law, *map(float, law.support()))
        if not isinstance(table, Finite) or np.ptp(table.values) ** 2.0 > _MOST_WORK:
            raise NotImplementedError
        power = product(
            power, (int(table.values[0]), np.bincount(table.values - table.values[0], table.masses))
        )
    while times:
        result = product(result, power) if times & 1 else result
        power = product(power, power) if (times := times >> 1) else power
    return Finite(result[0] + np.arange(result[1].size), result[1])
