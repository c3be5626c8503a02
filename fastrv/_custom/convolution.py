"""Sums of independent draws, and a draw plus a constant."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._distributions.base import Distribution, frozen_copy
from .._distributions.checks import LARGEST_COUNT, MOST_ROUNDS, count, finite
from .._distributions.common import saturated_sum
from .._engines.base import integer
from .._sampling.graph import Value
from .._sampling.recipe import Builder, Recipe
from .._sampling.request import broadcast_shape
from .._simd.compiler import inline
from .._simd.types import FLOAT64, INT64
from .groups import Form, draws_of, grouped
from .parts import Built, as_part, as_parts, common_dtype, nesting_over

_MOST_RUNS = 64
"""With more runs of like parts than this, a sum no longer draws them in their order."""


@inline
def _add_reals(a: float, b: float) -> float:
    return a + b


@functools.lru_cache(256)
def _sum(forms: tuple[Form, ...], several: tuple[bool, ...], whole: bool) -> Recipe:
    """The recipe takes the number of repeats, a zero, each group's size, and then the groups' arguments."""
    add = saturated_sum if whole else _add_reals

    def recipe(p: Builder, times: Value, zero: Value, *parameters: Value) -> Value:
        def add_each(total: Value) -> Value:
            draws = draws_of(p, forms, parameters[len(forms) :])
            for draw, size, loops in zip(draws, parameters, several, strict=False):

                def add_member(member: Any, total: Value, draw: Any = draw) -> Value:
                    return p(add, total, p.unrounded(functools.partial(draw, member)))

                total = p.for_each(size, add_member, total) if loops else add_member(0, total)
            return total

        return p.repeat(times, add_each, zero)

    return recipe


@functools.lru_cache(256)
def shifted_recipe(inner: Recipe, whole: bool) -> Recipe:
    add = saturated_sum if whole else _add_reals
    return lambda p, offset, *parameters: p(add, p.unrounded(lambda: inner(p, *parameters)), offset)


class Convolution(Built):
    """The sum of `n` independent draws from `dist`, or of one draw from each in a sequence."""

    def __init__(self, dist: Distribution | Sequence[Distribution], n: int | None = None) -> None:
        several = np.iterable(dist)
        self._parts = as_parts("dist", dist) if several else [as_part("dist", dist)]
        if n is None and not several:
            raise TypeError("n must be given with a single distribution")
        self._arguments = {"dist": self._parts if several else self._parts[0], "n": n}
        self._times = 1 if n is None else integer("n", n, 1, MOST_ROUNDS)
        groups = grouped([part._job(part._dtype)[:2] for part in self._parts], _MOST_RUNS)
        draws = self._times * sum(part._nesting.draws for part in self._parts)
        self._nesting = nesting_over(self._parts, [self._parts[group.members[0]] for group in groups], draws)
        self._dtype, sizes = common_dtype(self._parts), [len(group.members) for group in groups]
        self._is_discrete, whole = all(part._discrete for part in self._parts), self._dtype == INT64
        self._recipe = _sum(tuple(group.form for group in groups), tuple(size > 1 for size in sizes), whole)
        arguments = (argument for group in groups for argument in group.arguments)
        self._inputs = self._times, 0 if whole else 0.0, *sizes, *arguments

    @property
    def _discrete(self) -> bool:
        return self._is_discrete

    def _make_law(self) -> Any:
        from .sums import law_of_sum

        return law_of_sum([part._law() for part in self._parts], self._times, self._dtype == INT64)


class Shifted(Built):
    """A draw from `dist`, plus `offset`. Integers stay integers if the offset is one."""

    def __init__(self, dist: Distribution, offset: ArrayLike) -> None:
        self._part = as_part("dist", dist)
        self._nesting = nesting_over([self._part])
        self._arguments = {"dist": self._part, "offset": (offset := frozen_copy(offset))}
        whole = common_dtype([self._part]) == INT64 and np.asarray(offset).dtype.kind in "biu"
        self._offset = count("offset", offset, -LARGEST_COUNT) if whole else finite("offset", offset)
        inner, arguments, _ = self._part._job(self._part._dtype)
        self._recipe, self._inputs = shifted_recipe(inner, whole), (self._offset, *arguments)
        self._dtype = INT64 if whole else FLOAT64
        broadcast_shape(*self._inputs)

    @property
    def _discrete(self) -> bool:
        return self._part._discrete

    def _make_law(self) -> Any:
        from .laws import Moved

        return Moved(self._part._law(), self._offset, self._discrete)
