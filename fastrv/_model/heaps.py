"""The functions of `heapq`. They move the items as Python's do, so a heap has the same layout as there."""

import ast
from typing import Any

from .._backend.language.annotations import INT64
from . import lists
from .arithmetic import along, binary, compare
from .comparisons import less
from .loops import repeat
from .recorder import Recorder
from .storage import current, load, store
from .symbolic import Array, Items, describe, is_list

_DEEPEST = 64
"""No heap has this many levels."""


def _view(r: Recorder, heap: Any) -> Array:
    if not is_list(heap):
        r.refuse(f"{describe(heap)} as a heap. Use a list")
    return current(r, heap)


def _rise(r: Recorder, heap: Array, item: Any, place: Any, top: Any = 0) -> None:
    """Put an item in the hole at `place`, after moving down each parent that is greater, as far as `top`."""

    def step(_: Any, state: Items) -> Items:
        place, _ = state.items
        above = binary(r, ast.RShift, along(r, place, -1), 1)
        parent = load(r, heap, [above])
        rises = less(r, item, parent)
        store(r, heap, [place], parent, rises)
        is_settled = r.either(r.negated(rises), compare(r, ast.LtE, above, top))
        return Items((r.chosen(rises, above, place, INT64), is_settled))

    start = Items((place, compare(r, ast.LtE, place, top)))
    place, _ = repeat(r, _DEEPEST, step, start, lambda state: state.items[1], is_unrolled=False).items
    store(r, heap, [place], item)


def _sink(r: Recorder, heap: Array, item: Any, top: Any = 0) -> None:
    """Move the hole at `top` down to a leaf along the lesser children, and let the item rise from there."""
    (length,) = heap.shape

    def step(_: Any, place: Any) -> Any:
        left = along(r, 1, place, 2)
        right = along(r, left, 1)
        first, second = (load(r, heap, [at]) for at in (left, right))
        takes_left = r.conditional(
            compare(r, ast.Lt, right, length), lambda: less(r, first, second), lambda: True
        )
        store(r, heap, [place], r.merged(takes_left, first, second))
        return r.chosen(takes_left, left, right, INT64)

    def is_a_leaf(place: Any) -> Any:
        return compare(r, ast.GtE, along(r, 1, place, 2), length)

    _rise(r, heap, item, repeat(r, _DEEPEST, step, top, is_a_leaf, is_unrolled=False), top)


def _push(r: Recorder, heap: Any, item: Any, /) -> None:
    _view(r, heap)
    lists.append(r, heap, item)
    view = current(r, heap)
    _rise(r, view, item, along(r, view.shape[0], -1))


def _replace(r: Recorder, heap: Any, item: Any, /) -> Any:
    view = _view(r, heap)
    r.check(compare(r, ast.Gt, view.shape[0], 0), IndexError, "the heap is empty")
    least = load(r, view, [0])
    _sink(r, view, item)
    return least


def _pop(r: Recorder, heap: Any, /) -> Any:
    _view(r, heap)
    last = lists.pop(r, heap)
    has_others = compare(r, ast.Gt, current(r, heap).shape[0], 0)
    return r.conditional(has_others, lambda: _replace(r, heap, last), lambda: last)


def _push_and_pop(r: Recorder, heap: Any, item: Any, /) -> Any:
    view = _view(r, heap)
    has_less = r.conditional(
        compare(r, ast.Gt, view.shape[0], 0), lambda: less(r, load(r, view, [0]), item), lambda: False
    )
    return r.conditional(has_less, lambda: _replace(r, heap, item), lambda: item)


def _heapify(r: Recorder, heap: Any, /) -> None:
    view = _view(r, heap)
    parents = binary(r, ast.RShift, view.shape[0], 1)

    def step(k: Any, _: None) -> None:
        top = along(r, along(r, parents, -1), k, -1)
        _sink(r, view, load(r, view, [top]), top)

    repeat(r, parents, step, is_unrolled=False)


FUNCTIONS = {
    "heapq.heapify": _heapify,
    "heapq.heappop": _pop,
    "heapq.heappush": _push,
    "heapq.heappushpop": _push_and_pop,
    "heapq.heapreplace": _replace,
}
