"""The law of a sum of independent draws: always its moments, and its cdf where that has a known form."""

import functools
import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._laws.closed_forms import ExponentialLaw, NormalLaw, UniformLaw
from ..._laws.counts import PoissonLaw
from ..._laws.finite import Finite
from ..._laws.gamma_beta import GammaLaw
from ..._laws.law import Law
from ..._laws.uniform_sum import UniformSumLaw
from ..inversion.tabulate import down_to_underflow, lattice
from .composite_laws import Scaled

_MOST_UNIFORMS_FOR_SCIPY = 1000
"""SciPy's cdf of a sum of uniforms takes a time that is quadratic in their number."""
_MOST_WORK = 10**9
"""The most multiplications in one convolution. A sum that needs more has its moments, but no cdf."""


class _Moments(Law):
    """The law of a sum of which only the support, the mean and the variance are known."""

    name = "this sum"

    def __init__(self, laws: Sequence[Any], times: int) -> None:
        self._laws = laws
        self._times = times

    def support(self) -> tuple[Any, Any]:
        lows, highs = zip(*(law.support() for law in self._laws), strict=True)
        return float(self._times) * sum(lows), float(self._times) * sum(highs)

    def mean(self) -> Any:
        return self._times * sum(law.mean() for law in self._laws)

    def var(self) -> Any:
        return self._times * sum(law.var() for law in self._laws)


class RandomSum(Law):
    """The law of a sum of N draws of X: its mean is E[N] E[X], its variance E[N] Var[X] + Var[N] E[X]**2."""

    name = "a Compound"

    def __init__(self, count: Any, part: Any) -> None:
        self._count = count
        self._part = part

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
    """Return a * b, with 0 * inf = 0: a sum of no draws is 0, however large a draw might be."""
    return np.where((a == 0) | (b == 0), 0.0, np.multiply(a, b, dtype=float))[()]


def law_of_sum(laws: Sequence[Any], times: int, is_integer: bool) -> Any:
    """Return the law of the sum of `times` independent draws from each of `laws`."""
    if len(laws) == times == 1:
        return laws[0]
    total = _Moments(laws, times)
    if found := _closed_form([_plain(law) for law in laws], times, total):
        return found
    try:
        return _convolved(laws, times) if is_integer and not np.ndim(total.mean()) else total
    except (ValueError, NotImplementedError):
        return total


def _plain(law: Any) -> Any:
    """Return the family's own law for one that came from SciPy, where its location and scale allow that."""
    if not isinstance(law, Scaled):
        return law
    inner = law.standard
    if isinstance(inner, NormalLaw):
        return NormalLaw(law.mean(), law.scale)
    if np.any(law.loc != 0):
        return law
    if isinstance(inner, GammaLaw | ExponentialLaw):
        return GammaLaw(getattr(inner, "shape", 1.0), inner.scale * law.scale)
    return inner if np.all(law.scale == 1) else law


def _closed_form(laws: Sequence[Any], times: int, total: _Moments) -> Law | None:
    """Return the law of a sum of normals, of Poisson counts, of gammas with one scale, or of one uniform."""

    def are_all(kinds: Any) -> bool:
        return all(isinstance(law, kinds) for law in laws)

    def with_scipys(law: Any, name: str, *arguments: Any) -> Law:
        """Give `law` the named SciPy distribution as its `unchecked` law, which is made on first use."""
        law.make_unchecked = functools.cache(
            lambda: getattr(importlib.import_module("scipy.stats"), name)(*arguments)
        )
        return law

    if are_all(NormalLaw):
        parameters = total.mean(), np.sqrt(total.var())
        return with_scipys(NormalLaw(*parameters), "norm", *parameters)
    if are_all(PoissonLaw):
        return with_scipys(PoissonLaw(total.mean()), "poisson", total.mean())
    if are_all(GammaLaw | ExponentialLaw):
        scale = total.var() / total.mean()
        if all(np.allclose(law.scale, scale, 1e-14, 0) for law in laws):
            shape = total.mean() / scale
            return with_scipys(GammaLaw(shape, scale), "gamma", shape, 0, scale)
    if are_all(UniformLaw) and len(laws) == 1:
        low, high = laws[0].support()
        law = UniformSumLaw(times, low, high)
        if times > _MOST_UNIFORMS_FOR_SCIPY:
            return law
        return with_scipys(law, "irwinhall", times, times * low, (low + (high - low)) - low)
    return None


def _convolved(laws: Sequence[Any], times: int) -> Finite:
    """Return the law of a sum of integers, by convolving the probabilities and then squaring repeatedly.

    The convolution is direct, because the rounding error of an FFT would drown the tails.
    """

    def product(a: tuple[int, Any], b: tuple[int, Any]) -> tuple[int, Any]:
        """Convolve two laws, each given as its least value and the probabilities from there on."""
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
        if table is not law and (longer := down_to_underflow(law, table, *map(float, law.support()))):
            table = longer if np.ptp(longer.values) ** 2.0 <= _MOST_WORK / 100 else table
        power = product(
            power, (int(table.values[0]), np.bincount(table.values - table.values[0], table.masses))
        )
    while times:
        result = product(result, power) if times & 1 else result
        power = product(power, power) if (times := times >> 1) else power
    return Finite(result[0] + np.arange(result[1].size), result[1])
