"""Chi-square tests of an engine's uniforms: alone, in pairs and in triples."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._engines.base import integer
from .._generator import default_rng

_LEAST_EXPECTED = 5
_CHUNK = 1 << 20
_LEVEL = 1e-4


@dataclass(frozen=True)
class ChiSquareTest:
    """The counts in equal cells, against their expectation."""

    statistic: float
    df: int
    p_value: float
    """The chance of a larger statistic from a perfect engine."""
    passed: bool
    """Whether the p-value is further than 0.0001 from both 0 and 1: counts can also be too even."""


def frequency_test(engine: Any, n: int = 10**6, bins: int = 100) -> ChiSquareTest:
    """Whether `n` uniforms fall evenly into `bins` intervals. `engine` is anything `default_rng` takes."""
    return _tuples_test(engine, n, bins, 1, 1)


def pair_test(engine: Any, n: int = 10**6, bins: int = 32, lag: int = 1) -> ChiSquareTest:
    """Whether `n` pairs of uniforms, `lag` apart, fill a square of bins x bins cells evenly."""
    return _tuples_test(engine, n, bins, 2, integer("lag", lag, 1))


def triple_test(engine: Any, n: int = 10**6, bins: int = 20) -> ChiSquareTest:
    """Whether `n` triples of successive uniforms fill a cube of bins x bins x bins cells evenly."""
    return _tuples_test(engine, n, bins, 3, 1)


def _tuples_test(engine: Any, n: int, bins: int, size: int, lag: int) -> ChiSquareTest:
    """No uniform is in two tuples, so the counts are multinomial."""
    cells = integer("bins", bins, 2) ** size
    if integer("n", n) < _LEAST_EXPECTED * cells:
        raise ValueError(f"n must be at least {_LEAST_EXPECTED * cells} for {cells} cells, got {n}")
    rng, counts, step = (
        default_rng(copy.deepcopy(engine)),
        np.zeros(cells, np.int64),
        max(_CHUNK // lag, 1) * lag,
    )
    for done in range(0, n, step):
        wanted = min(step, n - done)
        digits = (rng.random((-(-wanted // lag), size, lag)) * bins).astype(np.int64).swapaxes(0, 1)
        index = np.ravel_multi_index(tuple(digits), (bins,) * size, mode="clip")
        counts += np.bincount(index.ravel()[:wanted], minlength=cells)
    statistic, p_value = map(float, stats.chisquare(counts))
    return ChiSquareTest(statistic, cells - 1, p_value, _LEVEL < p_value < 1 - _LEVEL)
