"""Arithmetic that keeps its digits, and ways to evaluate a formula on part of an array."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(32)
GAUSS_NODES = (_POINTS + 1) / 2
"""The nodes of the 32-point Gauss-Legendre rule on [0, 1].

That is enough for a normal or an exponential density whose logarithm falls by `DEPTH` over the interval.
"""
GAUSS_WEIGHTS = _WEIGHTS / 2
"""The weights of that rule, which add up to 1."""
DEPTH = 45.0
"""An integral or a sum may stop where the logarithm of its terms has fallen by this much.

exp(-45) is 3e-20, well below the rounding error of a float64.
"""
_MOST_TERMS_AT_ONCE = 1 << 18


def part_of(array: Any, index: Any) -> Any:
    """Return ``array[index]``. A scalar stands for every element, and is returned as it is."""
    return array[index] if np.ndim(array) else array


def replaced(values: Any, where: Any, formula: Callable[..., Any], *arrays: Any, at_once: int = 1024) -> Any:
    """Return `values`, with ``formula(*arrays)`` in place of the elements where the condition holds.

    All the arguments broadcast. The formula sees only the chosen elements, at most `at_once` at a time, so it
    may take much time or memory for each. Its first argument is a 1-D array. Each of the others is a 1-D
    array of the same length, or a scalar.
    """
    shape = np.broadcast(values, where, *arrays).shape
    result = np.full(shape, values, np.float64)
    if not np.any(where):
        return result
    places = np.flatnonzero(np.broadcast_to(where, shape))
    flat = [np.broadcast_to(x, shape).ravel() if np.ndim(x) or k == 0 else x for k, x in enumerate(arrays)]
    for first in range(0, places.size, at_once):
        index = (
            slice(first, first + at_once) if places.size == result.size else places[first : first + at_once]
        )
        result.reshape(-1)[index] = formula(*(part_of(x, index) for x in flat))
    return result


def column(x: Any) -> Any:
    """Add a last axis, along which the nodes of a sum or an integral will lie."""
    return np.asarray(x)[..., None]


def log1p_minus(t: Any) -> Any:
    """Return ``log(1 + t) - t``, which is about ``-t**2 / 2`` for a small t."""
    # With v = t / (2 + t), log(1 + t) is 2 (v + v**3 / 3 + ...), and 2 v - t is -t v.
    v = t / (2 + t)
    w = v * v
    series = 2 * w * (1 / 3 + w * (1 / 5 + w * (1 / 7 + w * (1 / 9 + w * (1 / 11 + w / 13)))))
    return np.where(abs(t) < 0.1, v * (series - t), np.log1p(t) - t)


def product_minus(a: Any, b: Any, c: Any) -> Any:
    """Return ``a * b - c`` without the rounding error of the product, by Dekker's exact multiplication."""

    def halves(x: Any) -> tuple[Any, Any]:
        """Split x into two parts of at most 26 bits each, by Veltkamp's method."""
        scaled = x * (2.0**27 + 1)
        high = scaled - (scaled - x)
        return high, x - high

    a_high, a_low = halves(a)
    b_high, b_low = halves(b)
    product = a * b
    error = (a_high * b_high - product) + a_high * b_low + a_low * b_high + a_low * b_low
    return (product - c) + np.where(np.isfinite(error), error, 0)


def reach(slope: Any, curvature: Any) -> Any:
    """Return the t > 0 at which ``slope * t + curvature * t**2 / 2`` is `DEPTH`."""
    return 2 * DEPTH / (slope + np.hypot(slope, np.sqrt(2 * DEPTH * curvature)))


def sum_of_falling_terms(
    log_terms: Callable[[Any, Any], Any], count: int, most_terms: float = math.inf
) -> Any:
    """Sum `count` series whose terms fall, each until the rest is negligible.

    ``log_terms(rows, steps)`` gives the logarithms of the terms with the consecutive numbers `steps`, from 0
    on, in a row for each series that `rows` names. A series that needs more than `most_terms` gives NaN.
    """
    totals = np.zeros(count)
    rows = np.arange(count)
    done = 0
    width = 16
    while rows.size and done < most_terms:
        width = min(2 * width, max(_MOST_TERMS_AT_ONCE // rows.size, 32))
        terms = np.exp(log_terms(rows, np.arange(done, done + width)))
        totals[rows] += terms.sum(axis=1)
        rows = rows[terms[:, -1] > math.exp(-DEPTH) * totals[rows]]
        done += width
    totals[rows] = math.nan
    return totals
