"""What a recipe is recorded as: values, and the nodes that make them."""

import enum
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._backend.language.annotations import FLOAT64, Function


@dataclass(eq=False, repr=False)
class Value:
    """A number for each element if `varying`, else one for the whole call."""

    dtype: np.dtype[Any]
    varying: bool
    literal: Any = None
    table: bool = False
    """Whether it is an array that every element may read, which a step takes as a pointer."""
    scratch: int = 0
    """If it is a table for a step to write, its number of items."""


RESOLUTION = Value(FLOAT64, False, 2.0**-53)
"""The gap between the engine's uniforms."""


class Form(enum.Enum):
    PLAIN = enum.auto()
    SIGNED = enum.auto()
    OPEN = enum.auto()


@dataclass(eq=False, repr=False)
class Block:
    nodes: list["Node"]
    results: Sequence[Value]


@dataclass(eq=False, repr=False)
class Node:
    inputs: Sequence[Value]
    outputs: Sequence[Value]


@dataclass(eq=False, repr=False)
class Call(Node):
    step: Function
    real: np.dtype[Any]


@dataclass(eq=False, repr=False)
class Python(Node):
    """The function gets each input and then each output as a flat array, of one item if it does not vary."""

    function: Function
    is_thread_safe: bool
    """False if the function runs Python code of the user's, which may keep state such as a buffer."""


@dataclass(eq=False, repr=False)
class Draw(Node):
    form: Form


@dataclass(eq=False, repr=False)
class Nested(Node):
    body: Block


@dataclass(eq=False, repr=False)
class Pairs(Nested):
    """The body has two results, which go to neighbouring elements."""

    method: str


@dataclass(eq=False, repr=False)
class Rounds(Nested):
    """A loop. The outputs are its state, which each round replaces with the body's results.

    The inputs are the control value and then, unless the body sets it, the first state.
    """

    fork: object = field(default=None, kw_only=True)
    """Marks the two sides of one branch: both have the same."""


@dataclass(eq=False, repr=False)
class Repeat(Rounds):
    """Every element takes the same number of rounds: the control value."""


@dataclass(eq=False, repr=False)
class While(Rounds):
    """An element takes rounds while its flag equals `on`. The control value is the first flag.

    The body's last result is the next flag, unless `limit` is None: then there is one round at most.
    """

    on: bool
    limit: Value | None


def walk(nodes: Iterable[Node]) -> Iterator[Node]:
    """The nodes and all that they contain."""
    unfinished = [iter(nodes)]
    while unfinished:
        if (node := next(unfinished[-1], None)) is None:
            unfinished.pop()
            continue
        yield node
        if isinstance(node, Nested):
            unfinished.append(iter(node.body.nodes))


def reads(block: Block) -> list[Value]:
    """Every use of a value, at any depth."""
    uses = list(block.results)
    for node in walk(block.nodes):
        uses += node.inputs
        if isinstance(node, Nested):
            uses += node.body.results
        if isinstance(node, While) and node.limit:
            uses.append(node.limit)
    return uses


def captures(block: Block) -> list[Value]:
    """The values that a block uses and does not make."""
    made = {value for node in walk(block.nodes) for value in node.outputs}
    return [value for value in dict.fromkeys(reads(block)) if value not in made]


def draws(node: Node) -> bool:
    return any(isinstance(inner, Draw) for inner in walk([node]))


def needed(nodes: Sequence[Node], results: Sequence[Value]) -> Block:
    """The nodes that draw or that lead to `results`."""
    kept: list[Node] = []
    wanted = set(results)
    for node in reversed(nodes):
        if draws(node) or wanted.intersection(node.outputs):
            kept.append(node)
            wanted.update(reads(Block([node], ())))
    return Block(kept[::-1], results)


class Refusal(NamedTuple):
    """The exception that a failed check raises."""

    error: type[ValueError | OverflowError]
    message: str


@dataclass(eq=False, repr=False)
class Graph:
    parameters: Sequence[Value]
    block: Block
    dtypes: Sequence[np.dtype[Any]]
    """What each result is stored as."""
    refusals: Sequence[Refusal] = ()
    """If there are any, the block has one more result, whose bit k is set where check k has failed."""

    @property
    def calls_python(self) -> bool:
        return any(isinstance(node, Python) for node in walk(self.block.nodes))

    @property
    def is_thread_safe(self) -> bool:
        return all(node.is_thread_safe for node in walk(self.block.nodes) if isinstance(node, Python))
