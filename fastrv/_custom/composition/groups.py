"""Parts that differ only in their numbers share one recipe, and have those numbers in tables.

A part's own table, such as that of a `Discrete`, counts as a number: its address.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._backend.language.annotations import UINT64, Buffer, Same
from ..._backend.language.marks import inline
from ..._backend.language.pointers import address
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder, Recipe
from ..._runtime.job import Argument, Job, Table, kind_of
from ..._runtime.size_and_dtype import broadcast_shape

_FORK = 4
"""Elements are sorted among the groups by a tree, with this many branches at each node."""


class GroupForm(NamedTuple):
    """All that a group's code depends on."""

    recipe: Recipe
    tabled: tuple[bool, ...]
    """For each parameter, whether it is a table with an item for each member."""


class Group(NamedTuple):
    form: GroupForm
    arguments: tuple[Argument, ...]
    members: list[int]
    """The places of the group's parts among all the parts."""


@inline
def item(values: Buffer, index: int) -> Same:
    return values[index]


def grouped(jobs: Sequence[Job], most_runs: int = 0) -> list[Group]:
    """Where like parts come in at most `most_runs` runs, each run is a group, and the order is kept."""
    keys = [
        (recipe, *(id(each) if isinstance(each, np.ndarray) else kind_of(each) for each in arguments))
        for recipe, arguments, _ in jobs
    ]
    places = [list(run) for _, run in itertools.groupby(range(len(jobs)), keys.__getitem__)]
    if len(places) > most_runs:
        alike: dict[Any, list[int]] = {}
        for run in places:
            alike.setdefault(keys[run[0]], []).extend(run)
        places = list(alike.values())
    groups = [_group([jobs[k] for k in members], members) for members in places]
    broadcast_shape(*(argument for group in groups for argument in group.arguments))
    return groups


def _group(jobs: Sequence[Job], members: list[int]) -> Group:
    recipe, first, _ = jobs[0]
    tables = [_table_of(column) for column in zip(*(job.arguments for job in jobs), strict=True)]
    arguments = tuple(table or shared for table, shared in zip(tables, first, strict=True))
    return Group(GroupForm(recipe, tuple(table is not None for table in tables)), arguments, members)


def _table_of(column: Sequence[Any]) -> Table | None:
    """A table of one argument, with an item for each member. None if every member has the same."""
    if len(column) == 1 or isinstance(column[0], np.ndarray):
        return None
    if isinstance(column[0], Table):
        # A step that takes any type of table learns the type from that of the address.
        dtype = column[0].array.dtype
        items = np.array([address(each.array) for each in column], UINT64)
        table = Table(items.view(dtype) if dtype.itemsize == 8 else items, column)
    else:
        table = Table(np.array(column))
    return table if np.ptp(table.array.view(UINT64)) else None


def draws_of(
    p: Builder, forms: Sequence[GroupForm], parameters: Sequence[Value], shared: Sequence[Value] = ()
) -> list[Callable[[Value], Value]]:
    """For each group, the function that records a draw from the member with a given number.

    Each recipe first takes the `shared` values.
    """

    def draw_from(form: GroupForm, end: int) -> Callable[[Value], Value]:
        own = list(zip(parameters[end - len(form.tabled) : end], form.tabled, strict=True))
        return lambda member: form.recipe(
            p, *shared, *[p(item, x, member) if tabled else x for x, tabled in own]
        )

    return list(map(draw_from, forms, itertools.accumulate(len(form.tabled) for form in forms)))


def arguments_to_choose(groups: Sequence[Group]) -> tuple[Argument, ...]:
    """What `one_of` takes after the part: each part's group and its number there, then the groups' own."""
    places = np.empty((2, sum(len(group.members) for group in groups)), np.int64)
    for number, group in enumerate(groups):
        places[0, group.members], places[1, group.members] = number, range(len(group.members))
    return *map(Table, places), *(argument for group in groups for argument in group.arguments)


@inline
def _is_within(number: int, first: int, end: int) -> bool:
    return (first <= number) & (number < end)


def one_of(
    p: Builder,
    forms: Sequence[GroupForm],
    whole: bool,
    part: Value,
    *arguments: Value,
    shared: Sequence[Value] = (),
) -> Value:
    """A draw from the part with this number."""
    groups, members, *rest = arguments
    draws = draws_of(p, forms, rest, shared)
    if len(forms) == 1:
        return draws[0](part)
    group = p(item, groups, part)

    def among(low: int, high: int, *_: Value) -> Value:
        if high - low == 1:
            return draws[low](p(item, members, part))
        value: Any = 0 if whole else 0.0
        for start in range(low, high, step := -((low - high) // _FORK)):
            end = min(start + step, high)
            value = p.when(p(_is_within, group, start, end), functools.partial(among, start, end), value)
        return value

    return among(0, len(forms))
