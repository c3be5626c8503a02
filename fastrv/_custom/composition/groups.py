"""Groups the parts of a composite distribution, so that many parts need little code.

Parts that differ only in the values of their arguments form a group, and are its *members*. They share one
recipe, which looks those values up in tables. If an argument is itself a table, as for a `Discrete`, its
address is the value that is looked up.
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

_BRANCHES = 4
"""`one_of` sends each element to its group through a tree, with this many branches at each node.

More branches mean more tests at each level, and fewer levels.
"""


class GroupForm(NamedTuple):
    """Everything that a group's code depends on. It serves as a key for caching recipes."""

    recipe: Recipe
    tabled: tuple[bool, ...]
    """For each parameter, whether it is a table with an item for each member."""


class Group(NamedTuple):
    form: GroupForm
    arguments: tuple[Argument, ...]
    members: list[int]
    """The indices of the group's parts among all the parts."""


@inline
def item(values: Buffer, index: int) -> Same:
    return values[index]


def grouped(jobs: Sequence[Job], most_runs: int = 0) -> list[Group]:
    """Group the jobs that have the same recipe and the same kinds of arguments.

    If the list consists of at most `most_runs` runs of such jobs, each run becomes a group, which keeps the
    jobs in order. Otherwise all the jobs that are alike form one group. Jobs with an array argument are alike
    only if it is the same array object.
    """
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
    """Return a table of one argument's value for each member, or None if the members all share one value."""
    if len(column) == 1 or isinstance(column[0], np.ndarray):
        return None
    if isinstance(column[0], Table):
        # A step that accepts tables of any dtype infers that dtype from the dtype of the address.
        dtype = column[0].array.dtype
        items = np.array([address(each.array) for each in column], UINT64)
        table = Table(items.view(dtype) if dtype.itemsize == 8 else items, column)
    else:
        table = Table(np.array(column))
    return table if np.ptp(table.array.view(UINT64)) else None


def draws_of(
    p: Builder, forms: Sequence[GroupForm], parameters: Sequence[Value], shared: Sequence[Value] = ()
) -> list[Callable[[Value], Value]]:
    """Return a function for each group, which takes a member's index and records a draw from that member.

    `parameters` are those of all the groups, in order. Each recipe gets the `shared` values before its own.
    """

    def draw_from(form: GroupForm, end: int) -> Callable[[Value], Value]:
        group_parameters = list(zip(parameters[end - len(form.tabled) : end], form.tabled, strict=True))
        return lambda member: form.recipe(
            p, *shared, *[p(item, x, member) if tabled else x for x, tabled in group_parameters]
        )

    return list(map(draw_from, forms, itertools.accumulate(len(form.tabled) for form in forms)))


def arguments_to_choose(groups: Sequence[Group]) -> tuple[Argument, ...]:
    """Return the `arguments` of `one_of`.

    They are a table of each part's group, a table of its index in that group, and then every group's
    arguments.
    """
    places = np.empty((2, sum(len(group.members) for group in groups)), np.int64)
    for number, group in enumerate(groups):
        places[0, group.members] = number
        places[1, group.members] = range(len(group.members))
    return *map(Table, places), *(argument for group in groups for argument in group.arguments)


@inline
def _is_within(number: int, first: int, end: int) -> bool:
    return (first <= number) & (number < end)


def one_of(
    p: Builder,
    forms: Sequence[GroupForm],
    is_integer: bool,
    part: Value,
    *arguments: Value,
    shared: Sequence[Value] = (),
) -> Value:
    """Record a draw from the part whose index is `part`. `arguments` come from `arguments_to_choose`."""
    groups, members, *rest = arguments
    draws = draws_of(p, forms, rest, shared)
    if len(forms) == 1:
        return draws[0](part)
    group = p(item, groups, part)

    def among(low: int, high: int, *_: Value) -> Value:
        if high - low == 1:
            return draws[low](p(item, members, part))
        value: Any = 0 if is_integer else 0.0
        step = -((low - high) // _BRANCHES)  # (high - low) / _BRANCHES, rounded up.
        for start in range(low, high, step):
            end = min(start + step, high)
            value = p.when(p(_is_within, group, start, end), functools.partial(among, start, end), value)
        return value

    return among(0, len(forms))
