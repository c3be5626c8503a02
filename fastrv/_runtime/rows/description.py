"""The `Description` of a family of vectors or matrices, from which every way to call that family is built.

A *row* is one vector or matrix of the result. Its *length* is that of the vector, or the side of the matrix.
The family's two compiled functions are

    layout(length, given, needs)
    finish(out, count, length, first, second, given, scratch)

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

    A family's subclass adds a field for each parameter: a pointer to its items, after any `Preparation`.
    """

    step: int
    """The words from one row's `Given` to the next row's, which `of_row` finds.

    It is 0 if no parameter is batched, since all rows then share one `Given`.
    """


class Needs(Struct):
    """What one row needs, which `layout` fills in. Every field starts as 0."""

    first: int
    """The number of values that a row takes from the first draw."""
    second: int
    """The number of values that a row takes from the second draw."""
    scratch: int
    """The words of scratch memory that `finish` needs, however many rows it makes."""
    scratch_per_row: int
    """The further words of scratch memory that `finish` needs for each row."""


class Preparation(NamedTuple):
    """Compiled functions that check a parameter's value beyond its range, and convert it for `finish`."""

    words: Function
    """``(size) -> int``: the number of words that `prepare` writes for a last axis of this size."""
    prepare: Function
    """``(items, size, length, out, given) -> bool``: fills `out`, and returns whether the value is valid."""
    rule: str = ""
    """For the error message: what a valid value must be. It may name the row's {length}."""


def one_word(size: int) -> int:
    return 1


def a_word_each(size: int) -> int:
    return size


class Parameter(NamedTuple):
    name: str
    axes: int = 0
    """0 for a number, 1 for a vector and 2 for a square matrix. Any earlier axes are batch dimensions."""
    allowed: Range = finite
    preparation: Preparation | None = None
    dtype: np.dtype[Any] = FLOAT64
    """A number may also be complex or int64. A vector of integers reaches `finish` as float64."""
    along: str | None = None
    """The name of the parameter that gives the length of this one's axes, or None for the row's length."""
    may_be_batched: bool = True
    """Whether the parameter may have batch dimensions."""
    by_row: bool = False
    """Whether `finish` looks the parameter up for each row, with `of_row`.

    Otherwise each call of `finish` gets only rows that have the same value of the parameter.
    """


def no_quantiles(*_: Any) -> list[Any]:
    return []


class RowDraw(NamedTuple):
    """A recipe whose independent values go into the rows, such as the normals of a multivariate normal."""

    recipe: Recipe
    parameter: str | None = None
    """The name of the parameter that the recipe depends on, if any.

    If the parameter is a number, the recipe takes that number, the index of the value among the row's values
    from this draw, and the row's length. If it is a vector, the recipe takes the vector's item at that index.
    """
    dtype: np.dtype[Any] = FLOAT64
    quantiles: Callable[..., list[Any]] = no_quantiles
    """``(count, *arguments) -> list``: what to invert in order to make this draw from Sobol points.

    It takes the number of values in a row, and the recipe's arguments. The list has one entry for all those
    values, or an entry for each. An entry is a distribution, or a job whose first argument is a word. If the
    list is empty, the values are pseudo-random.
    """
    kinds: tuple[Any, ...] = ()
    """The kinds of the recipe's arguments, if `finish` makes the draw itself (`Drawing.IN_FINISH`)."""


class Drawing(enum.IntEnum):
    """How the draws reach `finish`. A row takes a position for each of its real numbers in every case."""

    SEPARATE = 0
    """Each draw fills a separate buffer, from a separate stream: see `key_for_draw`."""
    IN_PLACE = 1
    """One draw fills `out` with a value for each position, and `finish` transforms the values in place."""
    IN_FINISH = 2
    """`finish` makes the draws itself, holding the GIL, because each depends on earlier ones.

    Its argument `first` is then a `DrawContext`.
    """


class Description(NamedTuple):
    """A family of vectors or matrices: its parameters, its draws, and the functions that make its rows."""

    name: str
    parameters: Sequence[Parameter]
    length: str | None
    """The parameter that gives the length of a row. Without one, the length is 1."""
    draws: Sequence[RowDraw]
    """One or two draws. Neither gives a row more values than the row has real numbers."""
    layout: Function
    finish: Function
    axes: int = 1
    dtype: np.dtype[Any] = FLOAT64
    drawing: Drawing = Drawing.SEPARATE
    methods: tuple[str, ...] = ("auto",)
    checked: Callable[..., Sequence[NDArray[Any]]] | None = None
    """A function that replaces the usual checks in Python, for a family with special errors such as NumPy's.

    It takes the parameters and the method, and returns arrays that are already prepared. The parameters'
    ranges and preparations then serve only compiled callers.
    """

    def place_of(self, name: str | None) -> int:
        """Return the index of the parameter with this name, or -1 for None."""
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
    """Return `finish` with extra copies for the lengths 2 and 3, whose loops the compiler can unroll.

    At those lengths, the loops would cost more than the work in them.
    """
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
