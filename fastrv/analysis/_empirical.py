"""Chi-square tests of an engine's uniforms: alone, in pairs and in triples."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._engines.base import integer
from .._generator import default_rng

_LEAST_EXPECTED = 5
"""The least expected count in a cell: the usual rule of thumb for the chi-square approximation."""
_CHUNK = 1 << 20
_LEVEL = 1e-4


@dataclass(frozen=True)
class ChiSquareTest:
    """The result of a chi-square test of the counts in equally likely cells.

    Examples
    --------
    >>> fastrv.analysis.frequency_test(1, bins=10).df
    9
    """

    statistic: float
    df: int
    p_value: float
    """The chance of a larger statistic from a perfect engine."""
    passed: bool
    """Whether the p-value is further than 0.0001 from both 0 and 1: counts can also be too even."""


def frequency_test(engine: Any, n: int = 10**6, bins: int = 100) -> ChiSquareTest:
    """Test whether an engine's uniforms fall evenly into equal intervals.

    Parameters
    ----------
    engine : engine, generator or seed
        Anything that `default_rng` takes. Its state is not changed.
    n : int, optional
        The number of uniforms to draw.
    bins : int, optional
        The number of intervals.

    Returns
    -------
    ChiSquareTest

    Raises
    ------
    ValueError
        If `n` is too small for the number of cells.

    Examples
    --------
    >>> fastrv.analysis.frequency_test(fastrv.LCG.named("randu")).passed
    True
    """
    return _tuples_test(engine, n, bins, 1, 1)


def pair_test(engine: Any, n: int = 10**6, bins: int = 32, lag: int = 1) -> ChiSquareTest:
    """Test whether pairs of an engine's uniforms fill a square evenly.

    Parameters
    ----------
    engine : engine, generator or seed
        Anything that `default_rng` takes. Its state is not changed.
    n : int, optional
        The number of pairs to draw.
    bins : int, optional
        The number of cells along each side.
    lag : int, optional
        How far apart the two uniforms of a pair are in the stream, >= 1.

    Returns
    -------
    ChiSquareTest

    Raises
    ------
    ValueError
        If `n` is too small for the number of cells.

    Examples
    --------
    >>> fastrv.analysis.pair_test(fastrv.LCG.named("randu")).passed
    True
    """
    return _tuples_test(engine, n, bins, 2, integer("lag", lag, 1))


def triple_test(engine: Any, n: int = 10**6, bins: int = 20) -> ChiSquareTest:
    """Test whether triples of an engine's successive uniforms fill a cube evenly.

    Parameters
    ----------
    engine : engine, generator or seed
        Anything that `default_rng` takes. Its state is not changed.
    n : int, optional
        The number of triples to draw.
    bins : int, optional
        The number of cells along each edge.

    Returns
    -------
    ChiSquareTest

    Raises
    ------
    ValueError
        If `n` is too small for the number of cells.

    Examples
    --------
    >>> fastrv.analysis.triple_test(fastrv.LCG.named("randu")).passed
    False
    """
    return _tuples_test(engine, n, bins, 3, 1)


def _tuples_test(engine: Any, n: int, bins: int, size: int, lag: int) -> ChiSquareTest:
    """Test whether n tuples of `size` uniforms, `lag` apart in the stream, fill a grid of cells evenly.

    No uniform is in two tuples, so the counts are multinomial.
    """
    cells = integer("bins", bins, 2) ** size
    if integer("n", n) < _LEAST_EXPECTED * cells:
        raise ValueError(f"n must be at least {_LEAST_EXPECTED * cells} for {cells} cells, got {n}")
    rng = default_rng(copy.deepcopy(engine))
    counts = np.zeros(cells, np.int64)
    step = max(_CHUNK // lag, 1) * lag
    for done in range(0, n, step):
        wanted = min(step, n - done)
        digits = (rng.random((-(-wanted // lag), size, lag)) * bins).astype(np.int64).swapaxes(0, 1)
        index = np.ravel_multi_index(tuple(digits), (bins,) * size, mode="clip")
        counts += np.bincount(index.ravel()[:wanted], minlength=cells)
    statistic, p_value = map(float, stats.chisquare(counts))
    return ChiSquareTest(statistic, cells - 1, p_value, _LEVEL < p_value < 1 - _LEVEL)
