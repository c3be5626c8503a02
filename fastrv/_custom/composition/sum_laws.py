"""The law of a sum of independent draws: always its moments, and its cdf where that has a known form."""

import functools
import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._laws.closed_forms import ExponentialLaw, NormalLaw, UniformLaw
from ..._laws.counts import PoissonLaw
from ..._laws.gamma_beta import GammaLaw
from ..._laws.law import Law
from ..._laws.uniform_sum import UniformSumLaw
from .composite_laws import Scaled
from .sum_tails import law_of_integer_sum

_MOST_UNIFORMS_FOR_SCIPY = 1000
"""SciPy's cdf of a sum of uniforms takes a time that is quadratic in their number."""
_LEAST_VARIANCE = 1e-290
"""A smaller variance may have lost digits to underflow."""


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
        return law_of_integer_sum(laws, times) if is_integer and not np.ndim(total.mean()) else total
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


@np.errstate(all="ignore")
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
        scale = np.sqrt(times) * functools.reduce(np.hypot, (law.scale for law in laws), 0.0)
        parameters = total.mean(), np.where(_fits(total.var()), np.sqrt(total.var()), scale)[()]
        return with_scipys(NormalLaw(*parameters), "norm", *parameters)
    if are_all(PoissonLaw):
        return with_scipys(PoissonLaw(total.mean()), "poisson", total.mean())
    if are_all(GammaLaw | ExponentialLaw):
        scale = np.where(_fits(total.var()), total.var() / total.mean(), laws[0].scale)[()]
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


def _fits(variance: Any) -> Any:
    """Return whether a variance has neither underflowed nor overflowed."""
    return (variance > _LEAST_VARIANCE) & np.isfinite(variance)
