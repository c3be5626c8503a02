"""What a fused loop is made of.

In each stage, `width` is the number of elements in a block, and the operands are numbered.
"""

from typing import Any, NamedTuple

from .._backend.language.annotations import Function
from .._backend.language.marks import LOOPING


class Apply(NamedTuple):
    """A step, for each element. Without a step, a copy that may convert."""

    width: int
    inputs: tuple[Any, ...]
    outputs: tuple[Any, ...]
    step: Function | None = None
    real: Any = None


class Lanes(NamedTuple):
    """Columns of random bits. The inputs: `lanes.seek`, the lanes, key, salt, slot and first block."""

    width: int
    inputs: tuple[Any, ...]
    outputs: tuple[Any, ...]


class Weave(NamedTuple):
    """The items of two columns in turn."""

    width: int
    inputs: tuple[Any, ...]
    outputs: tuple[Any, ...]


class TableRows(NamedTuple):
    """`table_lookup.read_row`, from a table and a column of indices."""

    width: int
    inputs: tuple[Any, ...]
    outputs: tuple[Any, ...]


class Small(NamedTuple):
    """`table_lookup.read_small`, from a table and a column of indices."""

    width: int
    inputs: tuple[Any, ...]
    outputs: tuple[Any, ...]
    bits: int


class Prefetch(NamedTuple):
    """Starts to fetch a column that a later, lighter kernel writes."""

    width: int
    inputs: tuple[Any, ...]
    outputs: tuple[Any, ...] = ()


Stage = Apply | Lanes | Weave | TableRows | Small | Prefetch


def is_looping(stage: object) -> bool:
    """Whether a stage, or a node of a graph, has a step that runs an element at a time."""
    return getattr(stage, "step", None) in LOOPING
