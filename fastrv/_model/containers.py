"""What Python does with any sequence: running over it, searching it, and making a list of it."""

import ast
import dataclasses
import enum
import functools
from collections.abc import Callable, Sequence
from typing import Any

from .._backend.language.annotations import INT64
from . import complex_numbers, operations
from .arithmetic import along, binary, compare, is_nonzero, negative
from .loops import MOST_IN_REGISTERS, repeat, unrolls
from .recorder import Recorder
from .shapes import Unordered
from .storage import MOST_IF_UNKNOWN, bounded_axis, list_in_memory, load, new_list, selected, store
from .symbolic import (
    Array,
    Attributes,
    Axis,
    Flag,
    GivenDistribution,
    Items,
    Iteration,
    Registers,
    Unindexed,
    describe,
    is_known,
    is_number,
    is_scalar,
)

MOST_UNPACKED = 256
"""The most items that are taken one by one: in a tuple, in a list of more than numbers, or in a result."""


def truth(r: Recorder, x: Any) -> Flag:
    """Translate `bool(x)`."""
    if is_scalar(r.usable(x)):
        return complex_numbers.is_nonzero(r, x)
    if isinstance(x, Attributes | Unindexed) or (isinstance(x, Array) and not x.is_list):
        r.refuse(f"the truth of {describe(x)}. Test a number, or use any or all")
    if isinstance(x, Iteration) and x.is_iterator:
        return True
    return is_nonzero(r, iteration(r, x).length) if isinstance(x, Items | Array | Iteration) else bool(x)


def iteration(r: Recorder, x: Any) -> Iteration:
    """Return the length and the items of a sequence."""
    if isinstance(x, Unordered):
        r.refuse("the order of a dict whose keys have another order on another path")
    if isinstance(x, dict):
        x = Items(tuple(x))
    if isinstance(x, Items):
        return Iteration(len(x.items), functools.partial(selected, r, x.items), len(x.items), True)
    if isinstance(x, Array):
        length, _, bound = x.axes[0]
        return Iteration(length, lambda k: load(r, x, [k]), bound, isinstance(x.storage, Registers), (x,))
    if not isinstance(r.usable(x), Iteration):
        r.refuse(f"{describe(x)} in the place of a sequence. Use a list, a tuple, an array or a range")
    return x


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
    return repeat(
        r, sequence.length, lambda k, x: step(x, sequence.item(k)), state, until, is_unrolled=is_unrolled
    )


def list_of(r: Recorder, x: Any, /) -> Array:
    """Translate `list(x)`."""
    place = r.place
    stream = x if isinstance(x, Unindexed) else Unindexed(iteration(r, x), functools.partial(fold, r))
    length = r.known_if_possible(stream.source.length)
    source = dataclasses.replace(stream.source, length=length)
    is_fixed = stream.keeps_all and is_known(length)
    is_short = (source.is_in_registers or unrolls(r, [length])) and ("memory", place) not in r.answers
    if is_fixed and (is_short or ("unrolled", place) in r.answers):
        items: list[Any] = []
        stream.visit(
            dataclasses.replace(source, is_in_registers=True), lambda _, x: items.append(x), None, None
        )
        return new_list(r, items, place)
    axis = bounded_axis(r, length, source.bound)
    bound = MOST_IF_UNKNOWN if stream.most_for_each is None else axis.bound * stream.most_for_each
    made = list_in_memory(r, Axis(bound, 0, bound), place)

    def add(count: Any, item: Any) -> Any:
        if not is_scalar(r.usable(item)):
            r.reconsider([("unrolled", place)] * (is_fixed and length <= MOST_UNPACKED))
            r.refuse(f"{describe(item)} in a list whose length is not fixed, or is above {MOST_UNPACKED}")
        if stream.most_for_each is None:
            r.check(
                compare(r, ast.Lt, count, bound), OverflowError, f"a list may have at most {bound:,} items"
            )
        store(r, made, [count], item)
        return along(r, count, 1)

    count = stream.visit(dataclasses.replace(source, length=axis.length), add, 0, None)
    count = axis.length if stream.keeps_all else count
    return dataclasses.replace(
        made, axes=(Axis(count, made.axes[0].stride, count if is_known(count) else bound),)
    )


def unpacked(r: Recorder, x: Any) -> Sequence[Any]:
    """Return all the items of a short sequence."""
    if isinstance(x, Items):
        return x.items
    sequence = iteration(r, list_of(r, x) if isinstance(x, Unindexed) else x)
    length = r.known_integer(sequence.length, "this for a sequence of a length")
    if length > MOST_UNPACKED:
        r.refuse(f"this for a sequence of more than {MOST_UNPACKED} items. Write a loop")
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


def value_for_key(r: Recorder, mapping: dict[Any, Any], key: Any) -> Any:
    if not (is_number(r.usable(key)) or isinstance(key, str | enum.Enum | None)):
        r.refuse(f"{describe(key)} as the key of a dict")
    if is_known(key):
        r.check(key in mapping, KeyError, repr(key))
        return mapping[key]
    r.check(contains(r, mapping, key), KeyError, "a key is not in the dict")
    first, *others = (each for each in mapping if is_number(each))
    value = mapping[first]
    for each in others:
        value = r.merged(compare(r, ast.Eq, key, each), mapping[each], value)
    return value


def equals(r: Recorder, a: Any, b: Any) -> Flag:
    if is_scalar(r.usable(a)) and is_scalar(r.usable(b)):
        return complex_numbers.are_equal(r, a, b)
    if isinstance(a, Items) and isinstance(b, Items):
        return len(a.items) == len(b.items) and r.all_of(map(functools.partial(equals, r), a.items, b.items))
    for x in a, b:
        if isinstance(
            r.usable(x), Items | Array | dict | Iteration | Unindexed | Attributes | GivenDistribution
        ):
            r.refuse(f"a comparison with {describe(x)}. Compare numbers")
    return bool(a == b)


def contains(r: Recorder, sequence: Any, x: Any) -> Flag:
    if isinstance(sequence, Items | dict):
        return r.any_of(
            equals(r, x, each) for each in (sequence.items if isinstance(sequence, Items) else sequence)
        )
    return fold(r, sequence, lambda _, each: equals(r, x, each), False, until=lambda is_found: is_found)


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
    left = r.known_integer(sequence.length, "a search in a sequence of a length")

    def is_below(index: Any) -> Flag:
        # As in NumPy, NaN comes after all numbers.
        return r.negated(compare(r, ast.GtE if kind is ast.Lt else ast.Gt, sequence.item(index), x))

    base: Any = 0
    while left > (MOST_IN_REGISTERS if sequence.is_in_registers else 1):  # Bisect, and then count.
        middle = along(r, base, left // 2)
        base = r.chosen(is_below(middle), middle, base, INT64)
        left -= left // 2
    return functools.reduce(
        functools.partial(along, r), [r.integer(is_below(along(r, base, k))) for k in range(left)], base
    )
