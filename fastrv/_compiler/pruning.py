"""Removes the variables that nothing needs from the state of loops, and masks those that outlive a loop.

A model's loop first carries every variable that its body assigns, although most are only temporaries.
"""

from collections.abc import Sequence

from .._backend.language.annotations import FLOAT64, Same
from .._backend.language.marks import inline
from .._simd.intrinsics import select
from .graph import Block, Call, MaskedWhile, Node, Rounds, Value, While, captures, draws, reads


@inline
def _masked(is_going: bool, new: Same, old: Same) -> Same:
    """With an `if`, LLVM would load the old value under a mask, which AVX2 does slowly."""
    return select(is_going, new, old)


def pruned(nodes: Sequence[Node], results: Sequence[Value]) -> Block:
    """Do what `graph.needed` does, also inside loops. The loops are changed in place."""
    kept: list[Node] = []
    wanted = set(results)
    for node in reversed(nodes):
        if draws(node) or wanted.intersection(node.outputs):
            if isinstance(node, Rounds) and len(node.inputs) == 1 + len(node.outputs):
                _prune_state(node, wanted)
            kept.append(node)
            wanted.update(reads(Block([node], ())))
    return Block(kept[::-1], results)


def _prune_state(loop: Rounds, wanted: set[Value]) -> None:
    """Keep the variables that are `wanted` after the loop, and those that lead to them or to a draw."""
    state = list(loop.outputs)
    next_values = dict(zip(state, loop.body.results, strict=False))
    flag = list(loop.body.results[len(state) :]) if isinstance(loop, While) else []
    live = wanted.intersection(state) | {state[0]}  # The first keeps the node among the varying ones.
    while (
        more := _read_for(loop.body.nodes, [*(next_values[x] for x in live), *flag]).intersection(state)
        - live
    ):
        live |= more
    loop.inputs = [
        loop.inputs[0],
        *(x for x, each in zip(loop.inputs[1:], state, strict=True) if each in live),
    ]
    loop.outputs = [each for each in state if each in live]
    nodes = list(loop.body.nodes)
    if isinstance(loop, MaskedWhile):
        loop.results_wanted = frozenset(wanted.intersection(state))
        for each in loop.outputs:
            if each in wanted and each not in loop.unmasked:
                masked = Value(each.dtype, True)
                nodes.append(Call([state[0], next_values[each], each], [masked], _masked, FLOAT64))
                next_values[each] = masked
    loop.body = pruned(nodes, [*(next_values[each] for each in loop.outputs), *flag])


def _read_for(nodes: Sequence[Node], results: Sequence[Value]) -> set[Value]:
    """Return the values that are read on the way to `results` or to a draw."""
    wanted = set(results)
    for node in reversed(nodes):
        if draws(node) or wanted.intersection(node.outputs):
            wanted.update(captures(Block([node], ())))
    return wanted
