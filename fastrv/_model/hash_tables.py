"""Sets, and dicts whose keys are computed, as hash tables with chains.

Each key that one has ever had is an entry of a list: (bucket, next entry, whether present, key, value). A
table has the newest entry of each bucket. That table is never cleared, which would cost more than a short
outcome does. A stale index in it is harmless, because it cannot point to an entry of its own bucket: that
entry would have overwritten it.
"""

import ast
import functools
from typing import Any

from .._backend.language.annotations import FLOAT64, INT64
from . import containers, dictionaries, lists, operations
from .arithmetic import along, compare
from .comparisons import equals
from .loops import repeat
from .recorder import Recorder
from .shapes import item_shape, numbers_for
from .storage import current, load, new_growing_list, reserve, set_length, store
from .symbolic import (
    Dictionary,
    Flag,
    GivenSet,
    HashTable,
    Items,
    Library,
    Place,
    Unindexed,
    Unusable,
    axes_of,
    describe,
    is_known,
)

_MEMBERS_IN_A_BUCKET = 8
"""About how many members a bucket has in a set that is full."""


def new_table(r: Recorder, kind: str, place: Place | None = None) -> HashTable:
    place = place or r.place
    axes = axes_of([1 + (1 << (r.max_length // _MEMBERS_IN_A_BUCKET).bit_length())])
    table = reserve(r, axes, INT64, place, is_sparse=True).array(r, axes, INT64)
    _set_size(r, made := HashTable(new_growing_list(r, place), table, kind), 0)
    return made


def new_set(r: Recorder, members: Any = Items(()), /) -> HashTable:  # noqa: B008
    update(r, made := new_table(r, "set"), members)
    return made


def new_dict(r: Recorder, pairs: dict[Any, Any], place: Place | None = None) -> Dictionary | HashTable:
    """Return a dict that has these constant keys at first."""
    place = place or r.place
    if ("hashed", place) not in r.answers:
        return dictionaries.new_dict(r, pairs, place)
    made = new_table(r, "dict", place)
    for key, value in pairs.items():
        put(r, made, dictionaries.as_value(key), value)
    return made


def new_counter(r: Recorder, items: Any = Items(()), /) -> HashTable:  # noqa: B008
    if isinstance(items, Dictionary | HashTable):
        r.refuse("a Counter that starts from a dict or a set. Assign its counts in a loop")
    made = new_table(r, "Counter")
    containers.fold(r, items, lambda _, key: put(r, made, key, along(r, get(r, made, key, 0), 1)), None)
    return made


def new_defaultdict(r: Recorder, factory: Any, /) -> HashTable:
    if factory not in (Library("builtins.int"), Library("builtins.float")):
        r.refuse("a defaultdict of anything but int or float. Use a list of lists")
    return new_table(r, "defaultdict")


def _set_size(r: Recorder, x: HashTable, size: Any) -> None:
    store(r, x.table, [x.table.bound - 1], size)


def _find(r: Recorder, x: HashTable, member: Any) -> tuple[Any, Any, Any, Flag]:
    """Return a member's bucket, that bucket's newest entry, its own entry, and whether it has one."""
    shape = item_shape(member)
    if isinstance(shape, Unusable) or any(dtype == FLOAT64 for dtype, _ in numbers_for(shape, member)):
        r.refuse(f"{describe(member)} in a set or as a computed key. Use integers, labels or tuples of those")
    words = (r.integer(word) for _, word in numbers_for(shape, member))
    hashed = functools.reduce(functools.partial(r, operations.mixed_in), words, 0)
    bucket = r(operations.leading_bits, hashed, (x.table.bound - 2).bit_length())
    entries = current(r, x.entries)
    if is_known(length := entries.shape[0]):  # Nothing is ever added to it.
        return bucket, -1, -1, False
    newest = load(r, x.table, [bucket])
    is_entry = r.both(compare(r, ast.GtE, newest, 0), compare(r, ast.Lt, newest, length))
    newest = r.chosen(is_entry, newest, 0, INT64)
    is_fresh = r.both(is_entry, compare(r, ast.Eq, load(r, entries, [newest]).items[0], bucket))
    newest = r.chosen(is_fresh, newest, -1, INT64)

    def step(_: Any, state: Items) -> Items:
        index = state.items[0]
        _, following, _, other, _ = load(r, entries, [index]).items
        is_found = equals(r, member, other)
        return Items((r.chosen(is_found, index, following, INT64), is_found))

    def is_done(state: Items) -> Flag:
        return r.either(state.items[1], compare(r, ast.Lt, state.items[0], 0))

    index, is_found = repeat(r, length, step, Items((newest, False)), is_done, is_unrolled=False).items
    return bucket, newest, index, is_found


def has(r: Recorder, x: HashTable, member: Any) -> Flag:
    _, _, index, is_found = _find(r, x, member)
    return r.conditional(is_found, lambda: load(r, x.entries.array, [index]).items[2], lambda: False)


def get(r: Recorder, x: HashTable, key: Any, default: Any = None, /) -> Any:
    _, _, index, is_found = _find(r, x, key)
    return r.conditional(is_found, lambda: load(r, x.entries.array, [index]).items[4], lambda: default)


def value_of_key(r: Recorder, x: HashTable, key: Any) -> Any:
    if x.kind == "set":
        r.refuse("an index into a set. Use sorted()")
    if x.kind == "dict":
        _, _, index, is_found = _find(r, x, key)
        r.check(is_found, KeyError, "a key is not in the dict")
        return load(r, x.entries.array, [index]).items[4]
    value = get(r, x, key, 0)
    if x.kind == "defaultdict":
        put(r, x, key, value)
    return value


def _mark(r: Recorder, x: HashTable, index: Any, is_present: bool, value: Any = False) -> Flag:
    """Make an entry present or absent, and return whether it was present."""
    bucket, following, was_present, key, _ = load(r, x.entries.array, [index]).items
    store(r, x.entries.array, [index], Items((bucket, following, is_present, key, value)))
    return was_present


def put(r: Recorder, x: HashTable, key: Any, value: Any = False, /) -> None:
    bucket, newest, index, is_found = _find(r, x, key)

    def add_entry() -> Flag:
        place = lists.lengthen(r, x.entries)
        store(r, x.entries.array, [place], Items((bucket, newest, True, key, value)))
        store(r, x.table, [bucket], place)
        return False

    was_present = r.conditional(is_found, lambda: _mark(r, x, index, True, value), add_entry)
    _set_size(r, x, along(r, containers.length_of(r, x), r.integer(r.negated(was_present))))


def discard(r: Recorder, x: HashTable, member: Any, /, *, must_have: bool = False) -> None:
    _, _, index, is_found = _find(r, x, member)
    was_present = r.conditional(is_found, lambda: _mark(r, x, index, False), lambda: False)
    r.check(not must_have or was_present, KeyError, "the item is not in the set")
    _set_size(r, x, along(r, containers.length_of(r, x), r.integer(was_present), -1))


def update(r: Recorder, x: HashTable, members: Any, /) -> None:
    containers.fold(r, in_any_order(r, members), lambda _, member: put(r, x, member), None)


def clear(r: Recorder, x: HashTable, /) -> None:
    set_length(r, x.entries, 0)
    _set_size(r, x, 0)


def in_any_order(r: Recorder, x: Any) -> Any:
    """Return a set's members, for a function that ignores their order. Return anything else as it is."""
    if not (isinstance(x, HashTable) and x.kind == "set"):
        return Items(x.members) if isinstance(x, GivenSet) else x

    def visit(entries: Any, step: Any, state: Any, until: Any) -> Any:
        def if_present(state: Any, entry: Items) -> Any:
            return r.conditional(entry.items[2], lambda: step(state, entry.items[3]), lambda: state)

        return containers.fold(r, entries, if_present, state, until)

    return Unindexed(containers.iteration(r, current(r, x.entries)), visit, keeps_all=False)


SET_METHODS = {
    "add": lambda r, x, member, /: put(r, x, member),
    "clear": clear,
    "copy": new_set,
    "discard": discard,
    "remove": functools.partial(discard, must_have=True),
    "update": update,
}
DICT_METHODS = {
    "get": get,
    **{
        part: functools.partial(containers.view_of_entries, part=part) for part in ("items", "keys", "values")
    },
}
