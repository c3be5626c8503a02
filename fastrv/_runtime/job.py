"""A job: a recipe, its checked arguments and the dtype of its result."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend.language.annotations import FLOAT64, INT64
from .._backend.language.pointers import address
from .._compiler.graph import Value
from .._compiler.recipe import Recipe


class Table:
    """An array that every element may read, as opposed to a parameter with an item for each."""

    __slots__ = "_owners", "array"

    def __init__(self, array: NDArray[Any], owners: Any = None) -> None:
        """If the items are addresses, `owners` keeps alive what they point to."""
        self.array = np.ascontiguousarray(array)
        self._owners = owners


Argument = float | int | NDArray[Any] | Table
"""An array is float64 or int64, with at least one dimension."""

BoundRecipe = tuple[Recipe, tuple[Argument, ...]]
"""A recipe with its arguments."""


class Job(NamedTuple):
    recipe: Recipe
    arguments: tuple[Argument, ...]
    dtype: np.dtype[Any]
    """The dtype of the result."""


def kind_of(argument: Argument) -> Any:
    """All that a compiled program depends on."""
    if isinstance(argument, np.ndarray):
        return argument.dtype
    return (argument.array.dtype,) if isinstance(argument, Table) else type(argument)


def parameter_for(kind: Any) -> Value:
    if isinstance(kind, np.dtype):
        return Value(kind, True)
    if isinstance(kind, tuple):
        return Value(kind[0], False, table=True)
    return Value({float: FLOAT64, int: INT64}[kind], False)


def cells(arguments: Sequence[Argument], start: int = 0) -> list[Any]:
    """Arguments as a program takes them. Arrays are flat and contiguous, and read from `start` on."""
    return [
        address(each) + start * each.itemsize
        if isinstance(each, np.ndarray)
        else address(each.array)
        if isinstance(each, Table)
        else each
        for each in arguments
    ]
