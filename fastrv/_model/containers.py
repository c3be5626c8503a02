"""What Python does with any sequence: running over it, searching it, and making a list of it."""

import ast
import dataclasses
import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

from .._backend.language.annotations import INT64
from .._compiler.graph import Value
from . import complex_numbers, dictionaries, label_values, operations
from .arithmetic import along, binary, compare, is_nonzero, negative
from .comparisons import equals
from .loops import MOST_IN_REGISTERS, repeat, unrolls
from .recorder import Recorder
from .shapes import item_shape
from .storage import (
    MOST_UNPACKED,
    bounded_axis,
    current,
    list_in_memory,
    load,
    new_growing_list,
    new_list,
    selected,
    set_length,
    store,
    too_long,
)
from .symbolic import (
    AnyLabel,
    Array,
    Attributes,
    Axis,
    Dictionary,
    Flag,
    GivenSet,
    GrowingList,
    HashTable,
    Items,
    Iteration,
    MaybeNone,
    Place,
    Registers,
    Unindexed,
    Unusable,
    describe,
    is_array,
    is_known,
    is_scalar,
    is_sequence,
)

_UNKNOWN = Value(INT64, True)
"""Stands for the length of a list until it has been filled."""


def truth(r: Recorder, x: Any) -> Flag:
    """Translate `bool(x)`."""
    if isinstance(x, MaybeNone):
        return r.both(x.is_set, truth(r, x.value))
    if is_scalar(r.usable(x)):
        return complex_numbers.is_nonzero(r, x)
    if isinstance(x, Attributes | Unindexed) or is_array(x) or (isinstance(x, Iteration) and x.is_iterator):
        r.refuse(f"the truth of {describe(x)}. Test a number, or use any or all")
    if is_sequence(x) or isinstance(x, Iteration | Dictionary | HashTable | GivenSet):
        return is_nonzero(r, length_of(r, x))
    return label_values.over_options(r, x, bool)


def length_of(r: Recorder, x: Any, /) -> Any:
    if isinstance(x, HashTable | GivenSet):
        return load(r, x.table, [x.table.bound - 1]) if isinstance(x, HashTable) else len(x.members)
    return label_values.in_python(r, len, x) if isinstance(x, AnyLabel) else iteration(r, x).length


def iteration(r: Recorder, x: Any) -> Iteration:
    """Return the length and the items of a sequence."""
    if isinstance(x := r.present(x), Dictionary):
        return dictionaries.view(r, x)
    if isinstance(x, HashTable) and x.kind != "set":
        return view_of_entries(r, x)
    if isinstance(x, str) or (isinstance(x, Attributes) and x.members is not None):
        x = Items(tuple(x if isinstance(x, str) else x.members or ()))
    if isinstance(x, Items):
        return Iteration(len(x.items), functools.partial(selected, r, x.items), len(x.items), True)
    if isinstance(x, GrowingList):
        at_present = iteration(r, current(r, x))
        return dataclasses.replace(
            at_present, has_index=lambda k: compare(r, ast.Lt, k, current(r, x).shape[0])
        )
    if isinstance(x, Array):
        length, _, bound = x.axes[0]
        return Iteration(length, lambda k: load(r, x, [k]), bound, isinstance(x.storage, Registers), (x,))
    if isinstance(x, HashTable | GivenSet):
        r.refuse("the order of a set, which Python leaves open. Use sorted()")
    if not isinstance(r.usable(x), Iteration):
        r.refuse(f"{describe(x)} in the place of a sequence. Use a list, a tuple, an array or a range")
    return x


def view_of_entries(r: Recorder, x: HashTable, /, part: str = "keys") -> Iteration:
    """Return the "keys", the "values" or the "items" of a dict whose keys are computed."""
    entries = iteration(r, current(r, x.entries))

    def item(k: Any) -> Any:
        *_, key, value = entries.item(k).items
        return {"keys": key, "values": value, "items": Items((key, value))}[part]

    unchanged = dictionaries.of_one_length(r, entries.length, lambda: length_of(r, x))
    return Iteration(entries.length, item, entries.bound, is_iterator=True, has_index=unchanged)


def indexable(r: Recorder, x: Any) -> Iteration:
    """Return the length and the items of a sequence that Python could index too."""
    if isinstance(x, Dictionary | Attributes) or (sequence := iteration(r, x)).is_iterator:
        r.refuse(f"an index into {describe(x)}. Make a list of it")
    return sequence


def has_index(r: Recorder, sequence: Iteration, k: Any) -> Flag:
    """Return whether a loop over a sequence takes the round k, given that it has taken the earlier ones."""
    return sequence.has_index(k) if sequence.has_index else compare(r, ast.Lt, k, sequence.length)


def fold(
    r: Recorder,
    x: Any,
    step: Callable[[Any, Any], Any],
    state: Any,
    until: Callable[[Any], Flag] | None = None,
) -> Any:
    """Translate ``for item in x: state = step(state, item)``, which ends early if `until(state)`."""
    if isinstance(x, Unindexed):
        return x.visit(x.source, step, state, until)
    sequence = iteration(r, x)
    is_unrolled = is_known(sequence.length) and (sequence.is_in_registers or unrolls(r, [sequence.length]))
    count = sequence.length if is_unrolled else functools.partial(has_index, r, sequence)
    return repeat(r, count, lambda k, x: step(x, sequence.item(k)), state, until, is_unrolled=is_unrolled)


def list_of(r: Recorder, x: Any, place: Place | None = None, /) -> Any:
    """Translate `list(x)`."""
    place = place or r.place
    stream = x if isinstance(x, Unindexed) else Unindexed(iteration(r, x), functools.partial(fold, r))
    length = r.known_if_possible(stream.source.length)
    source = dataclasses.replace(stream.source, length=length, has_index=None)
    is_fixed = stream.keeps_all and is_known(length)
    is_short = (source.is_in_registers or unrolls(r, [length])) and ("memory", place) not in r.answers
    if is_fixed and (is_short or ("unrolled", place) in r.answers):
        items: list[Any] = []
        source = dataclasses.replace(source, is_in_registers=True)
        stream.visit(source, lambda _, item: items.append(item), None, None)
        return new_list(r, items, place)
    axis = bounded_axis(r, length, source.bound)
    bound = r.max_length if stream.most_for_each is None else axis.bound * stream.most_for_each
    growing = new_growing_list(r, place, is_fixed * bound) if ("grows", place) in r.answers else None
    made = (
        growing.array
        if growing
        else list_in_memory(r, Axis(length if is_fixed else _UNKNOWN, 0, bound), place)
    )

    def add(count: Any, item: Any) -> Any:
        if isinstance(item_shape(r.usable(item)), Unusable):
            r.reconsider([("unrolled", place)] * (is_fixed and length <= MOST_UNPACKED))
        if stream.most_for_each is None or made.bound < bound:
            r.check(compare(r, ast.Lt, count, made.bound), OverflowError, too_long("a list", made.bound))
        store(r, made, [count], item)
        return along(r, count, 1)

    count = stream.visit(dataclasses.replace(source, length=axis.length), add, 0, None)
    count = axis.length if stream.keeps_all else count
    if growing:
        set_length(r, growing, count)
        return growing
    return dataclasses.replace(
        made, axes=(Axis(count, made.axes[0].stride, count if is_known(count) else bound),)
    )


def unpacked(r: Recorder, x: Any) -> Sequence[Any]:
    """Return all the items of a short sequence."""
    if isinstance(x := r.present(x), Items):
        return x.items
    sequence = iteration(r, list_of(r, x) if isinstance(x, Unindexed) else x)
    length = r.known_if_possible(sequence.length)
    if not is_known(length) or length > MOST_UNPACKED:
        r.refuse(
            f"a tuple, a * or an unpacking of a sequence whose length varies or is above {MOST_UNPACKED}. "
            "Use a list, and a loop or an index"
        )
    return [sequence.item(k) for k in range(length)]


def joined_sequences(r: Recorder, a: Any, b: Any) -> Any:
    """Translate ``a + b`` for two tuples or two lists."""
    if isinstance(a, Items) and isinstance(b, Items):
        return Items(a.items + b.items)
    first = iteration(r, a)
    second = iteration(r, b)

    def item(k: Any) -> Any:
        is_first = compare(r, ast.Lt, k, first.length)
        return r.conditional(
            is_first, lambda: first.item(k), lambda: second.item(along(r, k, first.length, -1))
        )

    are_in_registers = first.is_in_registers and second.is_in_registers
    bound = first.bound + second.bound  # type: ignore[operator]
    return list_of(r, Iteration(along(r, first.length, second.length), item, bound, are_in_registers))


def repeated_sequence(r: Recorder, x: Any, count: Any) -> Any:
    """Translate ``x * count`` for a tuple or a list."""
    part = iteration(r, x)
    count = r.known_if_possible(count)
    length = binary(r, ast.Mult, part.length, r.chosen(compare(r, ast.Gt, count, 0), count, 0, INT64))
    is_single = is_known(part.length) and part.length <= 1
    whole = Iteration(length, lambda k: part.item(0 if is_single else binary(r, ast.Mod, k, part.length)))
    return Items(tuple(unpacked(r, whole))) if isinstance(x, Items) else list_of(r, whole)


def contains(r: Recorder, sequence: Any, x: Any) -> Flag:
    if isinstance(sequence, Dictionary):
        return dictionaries.has_key(r, sequence, x)
    if isinstance(sequence, str | AnyLabel):
        return label_values.in_python(r, operator.contains, sequence, x)
    if isinstance(sequence, Items | GivenSet):
        return r.any_of(
            equals(r, x, each)
            for each in (sequence.items if isinstance(sequence, Items) else sequence.members)
        )
    return fold(
        r, current(r, sequence), lambda _, each: equals(r, x, each), False, until=lambda is_found: is_found
    )


def range_of(r: Recorder, *ends: Any) -> Iteration:
    start, stop, step = map(r.integer, (0, *ends, 1) if len(ends) == 1 else (*ends, 1)[:3])
    r.check(is_nonzero(r, step), ValueError, "range() arg 3 must not be zero")
    if is_known(start, stop, step):
        length: Any = min(max(-((start - stop) // step), 0), 2**63 - 1)
    else:
        is_rising = compare(r, ast.Gt, step, 0)
        length = r(
            operations.distance,
            r.chosen(is_rising, start, stop, INT64),
            r.chosen(is_rising, stop, start, INT64),
        )
        if not (is_known(step) and abs(step) == 1):
            stride = r.conditional(is_rising, lambda: step, lambda: negative(r, step))
            length = negative(r, binary(r, ast.FloorDiv, negative(r, length), stride))
    return Iteration(length, lambda index: along(r, start, index, step), length if is_known(length) else None)


def count_below(r: Recorder, edges: Any, x: Any, kind: type) -> Any:
    """Return how many of the sorted `edges` are less than x, or for `ast.LtE` at most x."""
    sequence = iteration(r, edges)
    left = r.known_if_possible(sequence.length)

    def is_below(index: Any) -> Flag:
        # As in NumPy, NaN comes after all numbers.
        return r.negated(compare(r, ast.GtE if kind is ast.Lt else ast.Gt, sequence.item(index), x))

    if not is_known(left):
        return repeat(r, left, lambda k, count: along(r, count, r.integer(is_below(k))), 0, is_unrolled=False)
    base: Any = 0
    while left > (MOST_IN_REGISTERS if sequence.is_in_registers else 1):  # Bisect, and then count.
        middle = along(r, base, left // 2)
        base = r.chosen(is_below(middle), middle, base, INT64)
        left -= left // 2
    return functools.reduce(
        functools.partial(along, r), [r.integer(is_below(along(r, base, k))) for k in range(left)], base
    )
