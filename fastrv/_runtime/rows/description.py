"""What a family says about its rows. Every way to call it is made from that.

A row has a *length*: that of a vector, or the side of a matrix. The family's two compiled functions are

    layout(length, given, needs)
    finish(out, count, length, first, second, given, room)

`layout` fills in the `Needs` of a row. `finish` makes `count` rows from the values of the first and the
second draw. `given` is the family's subclass of `Given`, with a field for each parameter.
"""

import enum
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._backend.language.annotations import FLOAT64, INT64, Function
from ..._backend.language.marks import inline, name_of, variant
from ..._backend.language.structs import Struct
from ..._compiler.recipe import Recipe
from ..checks import Range, finite

COMPLEX: np.dtype[Any] = np.dtype(np.complex128)


class Given(Struct):
    """The parameters, as `layout` and `finish` read them.

    A family's subclass adds a field for each: a pointer to its items, as its preparation has left them.
    """

    step: int
    """The words from one row's `Given` to the next row's, which `of_row` finds. It is 0 without a stack."""


class Needs(Struct):
    """What one row needs, which `layout` fills in. Every field starts as 0."""

    first: int
    """The values that a row takes from the first draw."""
    second: int
    scratch: int
    """The words of scratch memory for `finish`, and those for each of its rows."""
    scratch_per_row: int


class Preparation(NamedTuple):
    """Checks one value of a parameter further, and turns it into what `finish` reads."""

    words: Function
    """``(size) -> int``: the words that it writes, for a last axis of this size."""
    prepare: Function
    """``(items, size, length, out, given) -> bool``: whether the value is valid."""
    rule: str = ""
    """For the error message: what a valid value must be. It may name the row's {length}."""


def one_word(size: int) -> int:
    return 1


def a_word_each(size: int) -> int:
    return size


class Parameter(NamedTuple):
    name: str
    axes: int = 0
    """0 for a number, 1 for a vector and 2 for a square matrix. Any axes before those make a *stack*."""
    allowed: Range = finite
    preparation: Preparation | None = None
    dtype: np.dtype[Any] = FLOAT64
    """A number may also be complex or int64. A vector of integers reaches `finish` as float64."""
    along: str | None = None
    """The parameter that gives the length of its axes, unless that is the row's."""
    may_be_batched: bool = True
    """Whether it may be a stack."""
    by_row: bool = False
    """Whether `finish` looks it up for each row. Otherwise all the rows of one `finish` have the same."""


def no_quantiles(*_: Any) -> list[Any]:
    return []


class RowDraw(NamedTuple):
    recipe: Recipe
    parameter: str | None = None
    """The parameter that the recipe depends on, if any.

    For a number, the recipe takes its value, the place of the draw in its row, and the row's length. For a
    vector, it takes the item in that place.
    """
    dtype: np.dtype[Any] = FLOAT64
    quantiles: Callable[..., list[Any]] = no_quantiles
    """For Sobol points. From the values in a row and the recipe's arguments, it gives what to invert for them
    all, or for each: a distribution, or a job that takes a word first. With none, they are pseudo-random."""
    kinds: tuple[Any, ...] = ()
    """The kinds of the recipe's arguments, if it is drawn on demand."""


class Drawing(enum.IntEnum):
    """How the draws reach `finish`. A row takes a position for each of its real numbers in every case."""

    BESIDE = 0
    """Each draw has its own stream and its own buffer."""
    IN_PLACE = 1
    """One draw has a value for each position, and `finish` finds them in `out`."""
    IN_FINISH = 2
    """Each draw depends on earlier ones, so `finish` makes them, with the GIL.

    Its `first` is then a `DrawContext`.
    """


class Description(NamedTuple):
    name: str
    parameters: Sequence[Parameter]
    length: str | None
    """The parameter that gives the length of a row. Without one, the length is 1."""
    draws: Sequence[RowDraw]
    """One or two. Neither takes more values than a row has real numbers."""
    layout: Function
    finish: Function
    axes: int = 1
    dtype: np.dtype[Any] = FLOAT64
    drawing: Drawing = Drawing.BESIDE
    methods: tuple[str, ...] = ("auto",)
    checked: Callable[..., Sequence[NDArray[Any]]] | None = None
    """For a family that has errors of its own, such as NumPy's. It takes the parameters and the method, and
    returns arrays that are prepared. Ranges and preparations then only serve compiled callers."""

    def place_of(self, name: str | None) -> int:
        return -1 if name is None else [each.name for each in self.parameters].index(name)

    def kinds_of(self, draw: RowDraw, is_batched: bool = False) -> tuple[Any, ...]:
        """The kinds of the arguments of a draw's recipe."""
        if draw.parameter is None:
            return draw.kinds
        parameter = self.parameters[self.place_of(draw.parameter)]
        if parameter.axes:
            return (FLOAT64,)
        return int if parameter.dtype == INT64 else FLOAT64 if is_batched else float, INT64, int


def unrolled_when_short(finish: Function) -> Function:
    """Compile `finish` also for the shortest lengths, where its loops would cost more than their work."""
    body = inline(finish)

    @variant(name_of(finish))
    def by_length(
        out: Any, count: int, length: int, first: Any, second: Any, given: Any, scratch: Any
    ) -> None:
        if length == 2:
            body(out, count, 2, first, second, given, scratch)
        elif length == 3:
            body(out, count, 3, first, second, given, scratch)
        else:
            body(out, count, length, first, second, given, scratch)

    by_length.__annotations__ = finish.__annotations__
    return by_length
