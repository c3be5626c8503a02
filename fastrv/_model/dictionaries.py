"""Dicts. Their possible keys are constants, but a key may be present on some paths only.

A dict has a slot for the value of each possible key, and one for the key's rank in the order of insertion.
"""

import ast
import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .._compiler.graph import Value
from .arithmetic import along, compare
from .comparisons import equals
from .recorder import Recorder
from .shapes import contents, named
from .storage import require_writable, selected, store
from .symbolic import (
    ANYTHING,
    UNBOUND,
    AnyLabel,
    Array,
    Dictionary,
    Flag,
    Items,
    Iteration,
    MaybeBound,
    Place,
    Rank,
    Registers,
    axes_of,
    describe,
    is_known,
    is_label,
    is_number,
    laid_out,
)


class Entry(NamedTuple):
    key: Any
    value: Any
    is_present: Flag
    rank: Any
    slot: int


def new_dict(r: Recorder, pairs: Mapping[Any, Any], place: Place | None = None) -> Dictionary:
    place = place or r.place
    keys = tuple(sorted({*pairs, *r.hinted("key", place)}, key=repr))
    ranks = {key: rank for rank, key in enumerate(pairs)}
    slots = [named(pairs.get(key, UNBOUND), None) for key in keys] + [
        Rank(ranks.get(key, -1)) for key in keys
    ]
    storage = Registers(slots, frozenset([place]), r.active)
    return Dictionary(Array(storage, ANYTHING, 0, laid_out(axes_of([len(slots)]), ANYTHING)[0], True), keys)


def as_value(key: Any) -> Any:
    return Items(tuple(map(as_value, key))) if isinstance(key, tuple) else key


def constant_key(r: Recorder, key: Any) -> Any:
    """Return a new dict's key as Python holds it."""
    if isinstance(key, Items):
        return tuple(constant_key(r, part) for part in key.items)
    if isinstance(key, AnyLabel) or not (key is None or is_label(key) or is_number(key)):
        r.refuse(f"{describe(key)} as a key here. Make the dict empty, and then assign to it")
    return key if is_known(key) else r.known_integer(key, "a key")


def entries(x: Dictionary) -> list[Entry]:
    """Return the entries that may be present, in their order if that is known."""
    slots: Any = x.array.plain_items
    found = []
    for slot, (key, value, rank) in enumerate(zip(x.keys, slots, slots[len(x.keys) :], strict=False)):
        held = value if isinstance(value, MaybeBound) else MaybeBound(value, True)
        found += [Entry(key, held.value, held.is_bound, rank.value, slot)] * (value is not UNBOUND)
    return sorted(found, key=lambda entry: entry.rank) if is_known(*(each.rank for each in found)) else found


def fixed_items(r: Recorder, x: Any, purpose: str) -> dict[Any, Any]:
    """Return the keys and the values of a dict that has the same keys on every path."""
    if not isinstance(x, Dictionary) or any(entry.is_present is not True for entry in entries(x)):
        r.refuse(f"{describe(x)} {purpose}. Use a dict that has the same keys on every path")
    return {entry.key: entry.value for entry in entries(x)}


def _length(r: Recorder, x: Dictionary) -> Any:
    return functools.reduce(functools.partial(along, r), (r.integer(e.is_present) for e in entries(x)), 0)


def of_one_length(r: Recorder, length: Any, length_now: Callable[[], Any]) -> Callable[[Any], Flag]:
    """Return the `has_index` of a loop over a dict, which must not get new keys meanwhile."""

    def has_index(k: Any) -> Flag:
        is_unchanged = compare(r, ast.Eq, length_now(), length)
        r.check(is_unchanged, RuntimeError, "dictionary changed size during iteration")
        return compare(r, ast.Lt, k, length)

    return has_index


def view(r: Recorder, x: Dictionary, part: str = "keys") -> Iteration:
    """Return the "keys", the "values" or the "items" of a dict."""

    def taken(entry: Entry) -> Any:
        key = as_value(entry.key)
        return {"keys": key, "values": entry.value, "items": Items((key, entry.value))}[part]

    found = entries(x)
    is_fixed = all(entry.is_present is True and is_known(entry.rank) for entry in found)

    def item(index: Any) -> Any:
        if is_fixed:
            return selected(r, list(map(taken, entries(x))), index)
        return r.first_of([(compare(r, ast.Eq, entry.rank, index), taken(entry)) for entry in entries(x)])

    # Python's view would show the keys that are added later, so this one must be used at once if any can be.
    may_grow = len(found) < len(x.keys) or not is_fixed
    length = _length(r, x)
    has_index = of_one_length(r, length, lambda: _length(r, x)) if may_grow else None
    return Iteration(length, item, len(found), is_fixed, (x.array,), may_grow, has_index)


def _matches(r: Recorder, x: Dictionary, key: Any) -> list[tuple[Flag, Any]]:
    """Return each value that a key may have, with the flag that says where it does."""
    pairs = ((r.both(equals(r, key, as_value(e.key)), e.is_present), e.value) for e in entries(x))
    return [pair for pair in pairs if pair[0] is not False]


def has_key(r: Recorder, x: Dictionary, key: Any) -> Flag:
    return r.any_of(flag for flag, _ in _matches(r, x, key))


def value_of_key(r: Recorder, x: Dictionary, key: Any) -> Any:
    found = _matches(r, x, key)
    message = (
        "a key is not in the dict" if isinstance(key, AnyLabel | Items) or not is_known(key) else repr(key)
    )
    r.check(r.any_of(flag for flag, _ in found), KeyError, message)
    return r.first_of(found)


def get(r: Recorder, x: Dictionary, key: Any, default: Any = None, /) -> Any:
    found = _matches(r, x, key)
    has_every_option = isinstance(key, AnyLabel) and key.options <= {
        e.key for e in entries(x) if e.is_present is True
    }
    return r.first_of(found if has_every_option else [*found, (True, default)])


def replace_item(r: Recorder, x: Dictionary, key: Any, value: Any) -> None:
    """Assign to a key whose presence has been checked."""
    for entry in entries(x):
        if (flag := equals(r, key, as_value(entry.key))) is not False:
            store(r, x.array, [entry.slot], value, r.both(flag, entry.is_present))


def set_item(r: Recorder, x: Dictionary, key: Any, value: Any) -> None:
    require_writable(r, x.array)
    places = x.array.storage.places  # type: ignore[union-attr]
    if not isinstance(key, AnyLabel) and any(isinstance(part, AnyLabel | Value) for part in contents(key)):
        r.reconsider(("hashed", place) for place in places)
    options = key.options if isinstance(key, AnyLabel) else [constant_key(r, key)]
    r.reconsider(("key", place, new) for new in options if new not in x.keys for place in places)
    flags = [equals(r, key, as_value(each)) for each in x.keys]
    is_present = {entry.slot: entry.is_present for entry in entries(x)}
    rank = Rank(_length(r, x))
    for slot, flag in enumerate(flags):
        if (is_new := r.both(flag, r.negated(is_present.get(slot, False)))) is not False:
            store(r, x.array, [len(x.keys) + slot], rank, is_new)
        if flag is not False:
            store(r, x.array, [slot], value, flag)


def given(x: Dictionary) -> Dictionary:
    return dataclasses.replace(x, array=dataclasses.replace(x.array, is_given=True))
