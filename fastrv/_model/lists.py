"""The methods of lists. A list whose length changes is a `GrowingList`, which keeps its length in memory."""

import ast
from collections.abc import Callable
from typing import Any

from .._backend.language.annotations import INT64
from . import containers
from .arithmetic import along, binary, compare
from .comparisons import equals
from .indexing import checked_index
from .loops import repeat, unrolls
from .recorder import Recorder
from .shapes import places_of
from .storage import current, load, require_writable, set_length, store, too_long
from .symbolic import Array, GrowingList, Items, is_known, is_list


def growing(r: Recorder, x: Any) -> GrowingList:
    """Return a list whose length is about to change."""
    if isinstance(x, Array):
        require_writable(r, x)
        r.reconsider(("grows", place) for place in places_of(x))
        r.refuse("a change of length in a list that holds more than numbers, labels or tuples of those")
    return x


def _name_in_the_source(r: Recorder) -> str:
    """Return the text for the list that the present call or statement changes."""
    node: Any = r.node
    if isinstance(node, ast.Call):
        is_heap = ast.unparse(node.func).rpartition(".")[2].startswith("heap")
        node = node.args[0] if is_heap else getattr(node.func, "value", node)
    node = getattr(node, "target", node)
    return ast.unparse(node.value if isinstance(node, ast.Subscript) else node)


def lengthen(r: Recorder, x: GrowingList) -> Any:
    """Add a place to a list, and return its index."""
    (length,) = current(r, x).shape
    most = x.array.bound
    r.check(compare(r, ast.Lt, length, most), OverflowError, too_long(_name_in_the_source(r), most))
    set_length(r, x, along(r, length, 1))
    return length


def append(r: Recorder, x: Any, item: Any, /) -> None:
    x = growing(r, x)
    store(r, x.array, [lengthen(r, x)], item)


def extend(r: Recorder, x: Any, items: Any, /) -> None:
    x = growing(r, x)
    node = r.node

    def add(_: None, item: Any) -> None:
        r.node = node
        append(r, x, item)

    containers.fold(r, current(r, items), add, None)


def _move(r: Recorder, x: GrowingList, count: Any, source: Callable[[Any], Any], by: int) -> None:
    """Move `count` items by one place each. `source` gives the index of each in turn."""

    def move_one(k: Any, _: None) -> None:
        store(r, x.array, [along(r, at := source(k), by)], load(r, x.array, [at]))

    repeat(r, count, move_one, is_unrolled=False)


def insert(r: Recorder, x: Any, index: Any, item: Any, /) -> None:
    x = growing(r, x)
    length = lengthen(r, x)
    index = r.integer(index)
    index = r.chosen(compare(r, ast.Lt, index, 0), along(r, index, length), index, INT64)
    index = r.chosen(compare(r, ast.Lt, index, 0), 0, index, INT64)
    index = r.chosen(compare(r, ast.Gt, index, length), length, index, INT64)
    _move(r, x, along(r, length, index, -1), lambda k: along(r, along(r, length, -1), k, -1), 1)
    store(r, x.array, [index], item)


def pop(r: Recorder, x: Any, index: Any = -1, /) -> Any:
    x = growing(r, x)
    (length,) = current(r, x).shape
    r.check(compare(r, ast.Gt, length, 0), IndexError, "pop from empty list")
    last = along(r, length, -1)
    at = last if is_known(index) and index == -1 else checked_index(r, index, length)
    item = load(r, x.array, [at])
    if at is not last:
        _move(r, x, along(r, last, at, -1), lambda k: along(r, along(r, at, 1), k), -1)
    set_length(r, x, last)
    return item


def index_of(r: Recorder, x: Any, item: Any, /) -> Any:
    def look_at(state: Items, each: Any) -> Items:
        return Items((along(r, state.items[0], 1), equals(r, item, each)))

    index, is_found = containers.fold(r, x, look_at, Items((-1, False)), lambda state: state.items[1]).items
    r.check(is_found, ValueError, "the item is not in the sequence")
    return index


def count(r: Recorder, x: Any, item: Any, /) -> Any:
    return containers.fold(r, x, lambda total, each: along(r, total, r.integer(equals(r, item, each))), 0)


def reverse(r: Recorder, x: Any, /) -> None:
    view = current(r, x)
    last = along(r, view.shape[0], -1)

    def swap(k: Any, _: None) -> None:
        other = along(r, last, k, -1)
        here, there = (load(r, view, [at]) for at in (k, other))
        store(r, view, [k], there)
        store(r, view, [other], here)

    repeat(r, binary(r, ast.FloorDiv, view.shape[0], 2), swap, is_unrolled=unrolls(r, view.shape[:1]))


def delete(r: Recorder, x: Any, index: Any) -> None:
    if not is_list(x) or isinstance(index, slice):
        r.refuse("del for anything but one item of a list. Make a new list or dict without the items")
    pop(r, x, index)


METHODS = {
    "append": append,
    "clear": lambda r, x, /: set_length(r, growing(r, x), 0),
    "copy": containers.list_of,
    "count": count,
    "extend": extend,
    "index": index_of,
    "insert": insert,
    "pop": pop,
    "remove": lambda r, x, item, /: delete(r, x, index_of(r, x, item)),
    "reverse": reverse,
}
