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
    """Marks an array argument that every element may read in full. A plain array has one item per element."""

    __slots__ = "_owners", "array"

    def __init__(self, array: NDArray[Any], owners: Any = None) -> None:
        """If the items are addresses, `owners` keeps alive what they point to."""
        self.array = np.ascontiguousarray(array)
        self._owners = owners


Argument = float | int | NDArray[Any] | Table
"""An argument of a recipe. An array is float64 or int64, with at least one dimension."""

BoundRecipe = tuple[Recipe, tuple[Argument, ...]]
"""A recipe with its arguments."""


class Job(NamedTuple):
    recipe: Recipe
    arguments: tuple[Argument, ...]
    dtype: np.dtype[Any]
    """The dtype of the result."""


def kind_of(argument: Argument) -> Any:
    """Return an argument's kind, which is all that a compiled program depends on.

    The kind of a scalar is its type, that of an array is its dtype, and that of a table is ``(dtype,)``.
    """
    if isinstance(argument, np.ndarray):
        return argument.dtype
    return (argument.array.dtype,) if isinstance(argument, Table) else type(argument)


def parameter_for(kind: Any) -> Value:
    """Return the `Value` that stands for an argument of this kind while a recipe is recorded."""
    if isinstance(kind, np.dtype):
        return Value(kind, True)
    if isinstance(kind, tuple):
        return Value(kind[0], False, table=True)
    return Value({float: FLOAT64, int: INT64}[kind], False)


def program_inputs(arguments: Sequence[Argument], start: int = 0) -> list[Any]:
    """Return arguments as a program takes them: numbers as they are, and arrays and tables as addresses.

    Arrays must be contiguous, and are read from item `start` on.
    """
    return [
        address(each) + start * each.itemsize
        if isinstance(each, np.ndarray)
        else address(each.array)
        if isinstance(each, Table)
        else each
        for each in arguments
    ]
