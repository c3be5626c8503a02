"""The stages of which a fused loop (`vector_loop.Loop`) is made.

In each stage, `width` is the number of elements in a block. The inputs and outputs are registers while the
program is assembled. In the finished loop they are indices into the kernel's operands.
"""

from typing import Any, NamedTuple

from .._backend.language.annotations import Function
from .._backend.language.marks import LOOPING


class Apply(NamedTuple):
    """Applies a step to each element. Without a step, it copies its input and converts the dtype."""

    width: int
    inputs: tuple[Any, ...]
    outputs: tuple[Any, ...]
    step: Function | None = None
    real: Any = None


class Lanes(NamedTuple):
    """Fills columns with random bits from the default engine's lanes.

    The inputs are the address of `lanes.seek`, the lanes' state, the key, the salt, the slot and the number
    of the first block.
    """

    width: int
    inputs: tuple[Any, ...]
    outputs: tuple[Any, ...]


class Interleave(NamedTuple):
    """Merges two columns of half the width into one: a[0], b[0], a[1], b[1], and so on."""

    width: int
    inputs: tuple[Any, ...]
    outputs: tuple[Any, ...]


class TableRows(NamedTuple):
    """The vector form of `table_lookup.read_row`. The inputs are a table and a column of indices."""

    width: int
    inputs: tuple[Any, ...]
    outputs: tuple[Any, ...]


class SmallTable(NamedTuple):
    """The vector form of `table_lookup.read_small(bits)`. The inputs are a table and a column of indices."""

    width: int
    inputs: tuple[Any, ...]
    outputs: tuple[Any, ...]
    bits: int


class Prefetch(NamedTuple):
    """Prefetches an output column, so that a later kernel with little arithmetic need not wait for memory."""

    width: int
    inputs: tuple[Any, ...]
    outputs: tuple[Any, ...] = ()


Stage = Apply | Lanes | Interleave | TableRows | SmallTable | Prefetch


def is_looping(stage: object) -> bool:
    """Return whether a stage, or a node of a graph, has a `@looping` step, which is not vectorised."""
    return getattr(stage, "step", None) in LOOPING
