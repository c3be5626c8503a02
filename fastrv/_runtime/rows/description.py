"""What a family says about its rows. Every way to call it is made from that.

A row has a *length*: that of a vector, or the side of a matrix. The family's two compiled functions are

    layout(length, given, counts)
    finish(out, count, length, first, second, given, room)

`layout` writes three counts: the values that a row takes from each of the two draws, and the words of `room`.
`finish` makes `count` rows from those values. `given` has the address of each parameter's items.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._backend.annotations import FLOAT64, INT64, Doubles, Function, Ints, Word
from ..._backend.casts import float64, int64, uint8, uint64
from ..._backend.marks import inline, name_of, variant
from ..._backend.native_code import c_address
from ..._backend.pointers import address_in, call, shift, view
from ..._compiler.recipe import Recipe
from ..._engines.philox import philox
from ..checks import Range, finite

COMPLEX: np.dtype[Any] = np.dtype(np.complex128)

PARAMETER_COUNT, RESULT_AXES, RESULT_DTYPE, LAYOUT, FINISH, LENGTH_FROM, DRAWS = range(7)
"""The cells of a description. Each of the two draws has a runner or 0, and then its parameter or -1."""
PARAMETERS = DRAWS + 4
KIND, AXES, ALONG, LEAST, GREATEST, WORDS, PREPARE, EACH = range(8)
"""Those of each parameter."""
REAL, WHOLE, PAIR = range(3)
MOST_PARAMETERS = 4

LENGTH, COUNTS, ROOM, GIVEN = 0, 1, 3, 4
"""The cells of a call that is *ready*: its length, what `layout` wrote, and `given`."""
SIZES = GIVEN + MOST_PARAMETERS
"""Until then, the length of each parameter's last axis follows, or the value of a whole number."""
READY_CELLS = SIZES + MOST_PARAMETERS


class Preparation(NamedTuple):
    """Checks one value of a parameter further, and turns it into what `finish` reads."""

    words: Function
    """``(size) -> int``: the room that it needs, for a last axis of this size."""
    prepare: Function
    """``(items, size, length, out) -> bool``: whether the value is valid."""
    rule: str
    """What it must be. It may name the row's {length}."""


def unrolled_when_short(finish: Function) -> Function:
    """Compile `finish` also for the shortest lengths, where its loops would cost more than their work."""
    body = inline(finish)

    @variant(name_of(finish))
    def by_length(
        out: Doubles, count: int, length: int, a: Doubles, b: Doubles, given: Ints, room: Doubles
    ) -> None:
        if length == 2:
            body(out, count, 2, a, b, given, room)
        elif length == 3:
            body(out, count, 3, a, b, given, room)
        else:
            body(out, count, length, a, b, given, room)

    return by_length


def one_word(size: int) -> int:
    return 1


class Parameter(NamedTuple):
    name: str
    axes: int = 0
    """0 for a number, 1 for a vector and 2 for a square matrix. Any axes before those make a stack."""
    allowed: Range = finite
    preparation: Preparation | None = None
    dtype: np.dtype[Any] = FLOAT64
    """A number may also be complex, or one int64."""
    along: str | None = None
    """The parameter that gives the length of its axes, unless that is the row's."""


class RowDraw(NamedTuple):
    recipe: Recipe
    parameter: str | None = None
    """With one, the recipe takes its value, the number of the draw in its row, and the row's length."""
    dtype: np.dtype[Any] = FLOAT64


class Description(NamedTuple):
    name: str
    parameters: Sequence[Parameter]
    length: str | None
    """The parameter that gives it. Without one it is 1."""
    draws: Sequence[RowDraw]
    """One or two. Neither takes more values than a row has real numbers."""
    layout: Function
    finish: Function
    axes: int = 1
    dtype: np.dtype[Any] = FLOAT64

    def place_of(self, name: str | None) -> int:
        return -1 if name is None else [each.name for each in self.parameters].index(name)

    def kinds_of(self, draw: RowDraw, index: Any) -> tuple[Any, ...]:
        """Those of its recipe's arguments, for a parameter that is not stacked."""
        if draw.parameter is None:
            return ()
        return int if self.parameters[self.place_of(draw.parameter)].dtype == INT64 else float, index, int

    def cells(self, runner_for: Callable[[RowDraw], Any]) -> list[Any]:
        """Each is an int, or a runner with an `address`."""
        functions = c_address(self.layout), c_address(self.finish)
        cells = [len(self.parameters), self.axes, id(self.dtype), *functions, self.place_of(self.length)]
        for draw in (*self.draws, None)[:2]:
            cells += (runner_for(draw), self.place_of(draw.parameter)) if draw else (0, -1)
        for _, axes, allowed, preparation, dtype, along in self.parameters:
            cells += (FLOAT64, INT64, COMPLEX).index(dtype), axes, self.place_of(along or self.length)
            cells += np.array(allowed.closed, FLOAT64).view(INT64).tolist()
            cells += map(c_address, preparation[:2]) if preparation else (0, 0)
        return cells


@inline
def parameter_at(description: Ints, k: int) -> Ints:
    return shift(description, PARAMETERS + EACH * k)


@inline
def words_to_prepare(description: Ints, ready: Ints) -> int:
    """From `given` and the sizes: the room that `make_ready` needs, or -1 if a value is out of range."""
    words, valid = 0, True
    ready[LENGTH] = ready[SIZES + description[LENGTH_FROM]] if description[LENGTH_FROM] >= 0 else 1
    for k in range(description[PARAMETER_COUNT]):
        own, size, items = parameter_at(description, k), ready[SIZES + k], view(ready[GIVEN + k], float64)
        axes, least, greatest = own[AXES], view(own, float64)[LEAST], view(own, float64)[GREATEST]
        valid &= (axes == 0) | ((size > 0) & (size == ready[SIZES + max(own[ALONG], 0)]))
        if own[KIND] == WHOLE:
            valid &= least <= float(size) <= greatest
        else:
            for j in range(
                size * size if axes == 2 else size if axes == 1 else 2 if own[KIND] == PAIR else 1
            ):
                valid &= (least <= items[j]) & (items[j] <= greatest)
        words += call(own[WORDS], int64, (size,)) if own[WORDS] != 0 else 0
    return words if valid else -1


@inline
def make_ready(description: Ints, ready: Ints, room: Ints) -> bool:
    """Prepare the parameters in `room`, and get the layout. Returns whether they are valid."""
    for k in range(description[PARAMETER_COUNT]):
        own, size = parameter_at(description, k), ready[SIZES + k]
        if own[PREPARE] != 0:
            if call(own[PREPARE], uint8, (ready[GIVEN + k], size, ready[LENGTH], room)) == 0:
                return False
            ready[GIVEN + k], room = address_in(room), shift(room, call(own[WORDS], int64, (size,)))
    call(description[LAYOUT], None, (ready[LENGTH], shift(ready, GIVEN), shift(ready, COUNTS)))
    return True


@inline
def width_of(description: Ints, length: int) -> int:
    """The real numbers in a row, which is also the positions that it takes."""
    return (
        length * length if description[RESULT_AXES] == 2 else length if description[RESULT_AXES] == 1 else 2
    )


@inline
def side_key(key: Word, width: int, count: int, draw: int) -> Word:
    """A draw has a stream of its own, where the row at position i starts at ``i // width * count``.

    So its values lie side by side, though it takes only some of a row's positions.
    """
    return philox(uint64(width), uint64(2 * count + draw), key)[0]
