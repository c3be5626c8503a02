"""A *plan* is a call's parameters once they are prepared. Every caller turns its draws into rows by one."""

from typing import Annotated, Any

from ..._backend.language.annotations import Ints, Word
from ..._backend.language.casts import int64, uint64
from ..._backend.language.marks import inline
from ..._backend.language.pointers import call, moved, shift, view
from ..._backend.language.structs import Struct
from ..._engines.philox import philox
from ..fast_path.runner import Place
from .description import Given, Needs

MOST_PARAMETERS = 4
MOST_DRAWS_IN_FINISH = 1 << 15
"""The numbers in one `finish` that draws on demand. Values on a sequential engine depend on it."""


class AnyGiven(Given):
    addresses: Annotated[Ints, MOST_PARAMETERS]


GIVEN_WORDS = AnyGiven.words


class Members(Struct):
    """The stack of one parameter."""

    size: int
    """The length of a member's last axis, or the value of one integer."""
    stride: int
    """The bytes from one member to the next."""
    count: int
    ndim: int
    shape: Ints
    by_row: int


class RowPlan(Struct):
    finish: int
    length: int
    width: int
    """The real numbers in a row, which is also the positions that it takes."""
    needs: Needs
    given: AnyGiven
    """The first member of each stack."""
    parameter_count: int
    members: Annotated[Any, Members, MOST_PARAMETERS]


class DrawContext(Place):
    """What a `finish` needs to make its own draws: the first row's position, and each draw's runner."""

    runners: Annotated[Ints, 2]


@inline
def of_row(given: Any, r: int) -> Any:
    return moved(given, r * given.step)


@inline
def _member_for(members: Members, row: int, shape: Ints, ndim: int) -> int:
    """The member of a stack that a row gets by broadcasting. `row` counts through an array of this shape."""
    member = 0
    stride = 1
    k = 0
    while k < members.ndim:
        k += 1
        length = members.shape[members.ndim - k]
        index = row % shape[ndim - k]
        member = member + index * stride * (length > 1)
        stride = stride * length
        row = row // shape[ndim - k]
    return member


@inline
def list_given(plan: RowPlan, shape: Ints, ndim: int, first: int, count: int, table: AnyGiven) -> None:
    """Write the parameters of `count` rows from `first` on, in a result whose stack has this shape."""
    total = 1
    for k in range(ndim):
        total *= shape[k]
    for r in range(count):
        table[r].step = GIVEN_WORDS
    for k in range(plan.parameter_count):
        members = plan.members[k]
        start = plan.given.addresses[k]
        is_simple = (members.count == 1) | (members.count == total)
        stride = members.stride * (members.count > 1)
        for r in range(count):
            member = first + r if is_simple else _member_for(members, first + r, shape, ndim)
            table[r].addresses[k] = start + member * stride


@inline
def spread(given: AnyGiven, parameter: int, is_vector: bool, rows: int, count: int, out: Ints) -> None:
    """Write a parameter's value for each of a draw's `count` values in each row."""
    for r in range(rows):
        items = view(of_row(given, r).addresses[parameter], int64)
        row = shift(out, r * count)
        for j in range(count):
            row[j] = items[j] if is_vector else items[0]


@inline
def number_places(rows: int, count: int, out: Ints) -> None:
    j = 0
    for k in range(rows * count):
        out[k] = j
        j = j + 1 if j + 1 < count else 0


@inline
def finish_rows(
    plan: RowPlan, given: AnyGiven, count: int, out: int, first: int, second: int, scratch: int
) -> None:
    """Finish each run of rows that have the same parameters. The integers are addresses."""
    start = 0
    may_differ = False
    for k in range(plan.parameter_count if given.step else 0):
        may_differ |= (plan.members[k].count > 1) & (plan.members[k].by_row == 0)
    while start < count:
        end = start + 1 if may_differ else count
        same = True
        while end < count and same:
            for k in range(plan.parameter_count):
                same &= (given[end].addresses[k] == given[start].addresses[k]) | (plan.members[k].by_row != 0)
            end += same
        draws = first + 8 * start * plan.needs.first, second + 8 * start * plan.needs.second
        rows = out + 8 * start * plan.width, end - start, plan.length
        call(plan.finish, None, rows + draws + (of_row(given, start), scratch))
        start = end


@inline
def side_key(key: Word, width: int, count: int, draw: int) -> Word:
    """The key of a draw's own stream, where the row at position i starts at ``i // width * count``.

    So its values lie side by side, though it takes only some of a row's positions.
    """
    return philox(uint64(width), uint64(2 * count + draw), key)[0]
