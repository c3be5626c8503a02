"""A distribution given by a list of weights."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._backend.language.annotations import FLOAT64, INT64, UINT64, Ints
from .._backend.language.casts import int64
from .._backend.language.marks import inline
from .._compiler.graph import Value
from .._compiler.recipe import Builder, Recipe
from .._engines.base import integer
from .._families.discrete.categorical import checked_weights, rescaled_weights
from .._methods import alias, cdf_tables
from .._runtime.checks import pick
from .._runtime.distribution import frozen_copy
from .._runtime.job import BoundRecipe, Table
from .._runtime.labels import axes_of, in_order_of
from .._runtime.masks import as_masked, unmasked
from .._simd.intrinsics import at_most
from .composition.groups import item
from .composition.parts import Built

_LEAST_DEFAULT_SIZE = 10_000
"""The least default number of entries for the method "table". A probability errs by up to 1 / size."""


@inline
def _entry(u: float, entries: Ints, size: int) -> int:
    return entries[at_most(int64(u * size), size - 1)]


def _by_entry(p: Builder, entries: Value, size: Value) -> Value:
    return p(_entry, p.uniform(), entries, size)


@functools.cache
def _looked_up(index: Recipe) -> Recipe:
    """Return a recipe that draws an index by `index`, and returns that item of its first argument."""
    return lambda p, values, *parameters: p(item, values, index(p, *parameters))


METHODS: dict[str, Callable[[NDArray[np.float64]], BoundRecipe] | None] = {
    "auto": alias.prepare,
    "sequential": lambda weights: (cdf_tables.by_scan, cdf_tables.cdf_table(weights)),
    "search": lambda weights: (cdf_tables.by_bisection, cdf_tables.cdf_table(weights)),
    "guide": lambda weights: (cdf_tables.by_guide, cdf_tables.guide_table(weights)),
    "alias": alias.prepare,
    "table": None,
}


def one_row(weights: Any) -> NDArray[np.float64]:
    """Return a checked, read-only copy of the weights, which must have one dimension."""
    checked = checked_weights(weights)
    if checked.ndim != 1:
        raise ValueError(f"weights must have one dimension, got shape {checked.shape}")
    return frozen_copy(checked)


def _copy_of_values(values: Any, weights: NDArray[np.float64]) -> NDArray[Any]:
    """Return a read-only copy of the values. A value may be masked only if its weight is 0."""
    if (masked := as_masked(values)) is not None:
        unmasked(
            "the values whose weight is not 0",
            masked[weights > 0] if masked.shape[:1] == weights.shape else masked,
        )
        values = masked.filled(np.zeros((), masked.dtype))
    return frozen_copy(np.asarray(values))


class Discrete(Built):
    """One of a list of values, with probabilities in proportion to weights.

    Parameters
    ----------
    weights : array_like
        Finite, >= 0 and not all 0. They need not sum to 1.
    values : array_like, optional
        Any array with an item for each weight. The default is 0, 1, 2, ... It is required if `weights`
        is a pandas Series with another index. Two Series with the same labels are matched by label.
    method : {"auto", "alias", "sequential", "search", "guide", "table"}, optional
        "auto" is "alias", the fastest. "sequential", "search" and "guide" invert the cdf, and give
        equal values. "table" is approximate: see `table` and `max_error`.
    table_size : int, optional
        The entries for the method "table". The default is 10 for each weight, and at least 10,000.

    Raises
    ------
    ValueError
        If the weights are not valid, or the values do not match them.

    Examples
    --------
    >>> weather = fastrv.Discrete([1, 0], ["sun", "rain"])
    >>> print(weather.sample(2, rng=1))
    ['sun' 'sun']
    """

    def __init__(
        self, weights: ArrayLike, values: Any = None, method: str = "auto", table_size: int | None = None
    ) -> None:
        prepare = pick("Discrete", METHODS, method)
        given = one_row(weights)
        for labels in axes_of(weights):
            if values is None and list(labels) != list(range(given.size)):
                raise ValueError(
                    "weights has labels other than 0 to n - 1, so it is unclear what to draw. For its labels "
                    "write Discrete(weights, weights.index), and for places Discrete(weights.to_numpy())"
                )
            values = in_order_of(labels, values)
        if values is not None and (values := _copy_of_values(values, given)).shape[:1] != given.shape:
            raise ValueError(
                f"values must have one item for each of the {given.size} weights, got shape {values.shape}"
            )
        self._arguments = {"weights": given, "values": values, "method": method, "table_size": table_size}
        self._weights = rescaled_weights(given)
        self._values = values
        self._dtype = INT64
        if prepare is None:
            size = max(_LEAST_DEFAULT_SIZE, 10 * given.size) if table_size is None else table_size
            running = np.cumsum(self._weights)
            ends = np.floor(running / running[-1] * integer("table_size", size, 1) + 0.5).astype(np.int64)
            self._counts = np.diff(ends, prepend=0)
            self._entries = frozen_copy(np.repeat(np.arange(given.size, dtype=np.int64), self._counts))
            self._recipe = _by_entry
            self._inputs = (Table(self._entries), self._entries.size)
        elif table_size is not None:
            raise ValueError(
                f"table_size is only for method 'table', got {table_size!r} with method {method!r}"
            )
        else:
            self._recipe, self._inputs = prepare(self._weights)
        if values is None:
            return
        if values.ndim == 1 and values.dtype.isnative and values.dtype.char in "?bhilqBHILQfd":
            numbers = Table(
                values.astype({"f": FLOAT64, "u": UINT64}.get(values.dtype.kind, INT64), copy=False)
            )
            self._recipe = _looked_up(self._recipe)
            self._inputs = (numbers, *self._inputs)
            self._dtype = values.dtype
        else:
            self._labels = values

    @property
    def _discrete(self) -> bool:
        return True

    @property
    def table(self) -> NDArray[Any]:
        """The entries of the method "table", which are equally likely."""
        if self._arguments["method"] != "table":
            raise AttributeError(f"only the method 'table' has a table, not {self._arguments['method']!r}")
        return self._entries if self._values is None else self._values[self._entries]

    @property
    def max_error(self) -> float:
        """The largest error in the probability of one value. It is 0 except for the method "table"."""
        if self._arguments["method"] != "table":
            return 0.0
        return float(abs(self._counts / self._entries.size - self._weights / self._weights.sum()).max())

    def _make_law(self) -> Any:
        from .._laws.finite import Finite

        values = np.arange(self._weights.size) if self._values is None else self._values
        if values.ndim > 1 or values.dtype.kind not in "biuf":
            raise NotImplementedError(
                f"a cdf, ppf or moment needs real numbers, not values of dtype {values.dtype}"
            )
        return Finite(values.astype(np.int64) if values.dtype == bool else values, self._weights)
