"""A draw from one of several distributions, which is itself drawn by weight."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._distributions import tables
from .._distributions.base import Distribution
from .._distributions.categorical import levelled
from .._distributions.checks import Range
from .._distributions.exponential import Exponential
from .._distributions.vector import rows_of
from .._sampling.graph import Value
from .._sampling.recipe import Builder, Recipe
from .._sampling.request import Table
from .._simd.compiler import inline
from .._simd.types import INT64
from .convolution import shifted_recipe
from .discrete import item, one_row
from .parts import Built, Layout, as_parts, common_dtype, draws_of, joined

_INDEX_ARGUMENTS = 4
_scale = Range("finite and >= 0", low=0, ends="[)")


@inline
def _is(index: int, number: int) -> bool:
    return index == number


@functools.lru_cache(256)
def _branching(layout: Layout, whole: bool) -> Recipe:
    def recipe(p: Builder, *parameters: Value) -> Value:
        index = tables.by_guide(p, *parameters[:_INDEX_ARGUMENTS])
        value: Any = 0 if whole else 0.0
        for number, draw in enumerate(draws_of(p, layout, parameters[_INDEX_ARGUMENTS:])):
            value = p.when(p(_is, index, number), lambda _, draw=draw: draw(), value)
        return value

    return recipe


@functools.lru_cache(256)
def _alike(inner: Recipe) -> Recipe:
    """Where the components differ only in some numbers, look those up and draw once."""

    def recipe(p: Builder, *parameters: Value) -> Value:
        index = tables.by_guide(p, *parameters[:_INDEX_ARGUMENTS])
        return inner(
            p, *(p(item, each, index) if each.table else each for each in parameters[_INDEX_ARGUMENTS:])
        )

    return recipe


class Mixture(Built):
    """A draw from one of `components`, with probabilities in proportion to `weights`."""

    def __init__(self, components: Sequence[Distribution], weights: ArrayLike) -> None:
        parts, given = as_parts("components", components, labelled=True), one_row(weights)
        if given.size != len(parts):
            raise ValueError(
                f"weights must have one item for each of the {len(parts)} components, got {given.size}"
            )
        self._arguments = {"components": parts, "weights": given}
        self._dtype, self._parts = (
            common_dtype(parts),
            [part for part, w in zip(parts, given, strict=True) if w],
        )
        self._weights = levelled(given[given > 0])
        (layout, arguments), index = joined(self._parts), tables.guide_table(self._weights)
        if any(part._labels is not None for part in parts):
            layout, arguments = self._join_labels()
        if len(set(layout)) == 1 and all(type(each) in (float, int) for each in arguments):
            inner, count = layout[0]
            columns = [arguments[k::count] for k in range(count)]
            numbers = (Table(np.array(column)) if len(set(column)) > 1 else column[0] for column in columns)
            self._recipe, self._inputs = _alike(inner), (*index, *numbers)
        else:
            self._recipe, self._inputs = _branching(layout, self._dtype == INT64), (*index, *arguments)

    def _join_labels(self) -> tuple[Layout, tuple[Any, ...]]:
        """Components that draw indices into their own values now draw indices into all of them."""
        labels = [part._labels for part in self._parts if part._labels is not None]
        if len(labels) < len(self._parts) or len({each.shape[1:] for each in labels}) > 1:
            raise TypeError("components must all draw real numbers, or all draw other values of one shape")
        arguments: list[Any] = []
        layout, start = [], 0
        for part, own in zip(self._parts, labels, strict=True):
            recipe, inputs, _ = part._job(INT64)
            layout.append((shifted_recipe(recipe, True), 1 + len(inputs)))
            arguments += start, *inputs
            start += len(own)
        self._labels = np.concatenate(labels)
        return tuple(layout), tuple(arguments)

    @property
    def _discrete(self) -> bool:
        return all(part._discrete for part in self._parts)

    def _make_law(self) -> Any:
        from .laws import Mixed

        return Mixed(
            [part._law() for part in self._parts], self._weights, [part._discrete for part in self._parts]
        )


class HyperExponential(Mixture):
    """A mixture of exponentials with the means `scales`."""

    def __init__(self, weights: ArrayLike, scales: ArrayLike) -> None:
        given, means = one_row(weights), rows_of("scales", scales, _scale).copy()
        if means.shape != given.shape:
            raise ValueError(
                f"scales must have one item for each of the {given.size} weights, got shape {means.shape}"
            )
        super().__init__([Exponential(mean) for mean in means], given)
        self._arguments = {"weights": given, "scales": means}
