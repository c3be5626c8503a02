"""Rearranges a graph for a sequential engine, so that as little as possible has to run in order."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .._backend.language.annotations import FLAG, FLOAT64
from . import selection
from .graph import (
    Block,
    Call,
    Draw,
    Nested,
    Node,
    Pairs,
    Repeat,
    Rounds,
    Value,
    While,
    captures,
    draws,
    needed,
    reads,
)


@dataclass(eq=False, repr=False)
class InOrder(Nested):
    """The body runs for one element after another. The inputs are what it takes from outside."""


def _thirds(nodes: Sequence[Node]) -> tuple[list[Node], list[Node], list[Node]]:
    """The nodes that no draw leads to; those that draw or lie between draws; and the rest."""
    random: set[Value] = set()
    for node in nodes:
        if draws(node) or random.intersection(reads(Block([node], ()))):
            random.update(node.outputs)
    leading = set(needed(nodes, ()).nodes)
    before = [node for node in nodes if node.outputs[0] not in random]
    later = [node for node in nodes if node.outputs[0] in random]
    return (
        before,
        [node for node in later if node in leading],
        [node for node in later if node not in leading],
    )


def _handed(nodes: Sequence[Node], rest: Block) -> list[Value]:
    made = [value for node in nodes for value in node.outputs]
    return [value for value in captures(rest) if value in made] or made[:1]


def _runs_once_at_most(node: Node) -> bool:
    return (
        node.limit is None
        if isinstance(node, While)
        else isinstance(node, Repeat) and node.inputs[0].dtype == FLAG
    )


def _split_conditions(nodes: Sequence[Node]) -> Iterator[Node]:
    """A condition whose body draws becomes up to three, one for each of the body's thirds."""
    for node in nodes:
        if not (isinstance(node, Rounds) and _runs_once_at_most(node) and draws(node)):
            yield node
            continue
        before, inner, after = _thirds(list(_split_conditions(node.body.nodes)))
        if len(before) < 2:  # One step seldom repays selecting the elements again.
            before, inner = [], before + inner
        thirds = [part for part in (before, inner, after) if part]
        if {*node.outputs} & {*reads(Block([each for part in thirds[:-1] for each in part], ()))}:
            yield node  # Only the last of them would have the state.
            continue
        copies: list[Node] = []
        for k, part in enumerate(thirds[:-1], 1):
            handed = _handed(part, Block([each for later in thirds[k:] for each in later], node.body.results))
            outside = [Value(value.dtype, True) for value in handed]
            body = needed([*copies, *part], handed)
            yield dataclasses.replace(node, inputs=node.inputs[:1], outputs=outside, body=body)
            copies += (
                Call([x], [value], selection.copy, FLOAT64) for x, value in zip(outside, handed, strict=True)
            )
        yield dataclasses.replace(node, body=needed([*copies, *thirds[-1]], node.body.results))


def regrouped(block: Block) -> Block:
    """What draws is then a single node: one draw, one `InOrder`, or pairs whose body is regrouped."""
    drawing = [node for node in block.nodes if draws(node)]
    if len(drawing) == 1 and isinstance(only := drawing[0], Pairs):
        pairs = dataclasses.replace(only, body=regrouped(only.body))
        return Block([pairs if node is only else node for node in block.nodes], block.results)
    if not drawing or (len(drawing) == 1 and isinstance(drawing[0], Draw)):
        return block
    before, inner, after = _thirds(list(_split_conditions(block.nodes)))
    body = Block(inner, _handed(inner, Block(after, block.results)))
    given = [value for value in captures(body) if value.literal is None]
    return Block([*before, InOrder(given, body.results, body), *after], block.results)
