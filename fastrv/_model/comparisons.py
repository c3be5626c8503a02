"""Python's `==` and `<` for any values: numbers, labels, tuples and lists."""

import ast
import functools
from collections.abc import Sequence
from typing import Any

from . import complex_numbers, label_values
from .arithmetic import compare
from .loops import repeat, unrolls
from .recorder import Recorder
from .storage import current, load
from .symbolic import Flag, Items, Library, MaybeNone, describe, is_label, is_list, is_scalar, options_of


def equals(r: Recorder, a: Any, b: Any) -> Flag:
    for one, other in (a, b), (b, a):
        if isinstance(one, MaybeNone):
            if other is None:
                return r.negated(one.is_set)
            return r.merged(one.is_set, equals(r, one.value, other), equals(r, None, other))
    if is_scalar(r.usable(a)) and is_scalar(r.usable(b)):
        return complex_numbers.are_equal(r, a, b)
    if all(x is None or is_label(x) for x in (a, b)):
        return label_values.are_equal(r, a, b)
    if isinstance(a, Items) and isinstance(b, Items):
        return len(a.items) == len(b.items) and r.all_of(map(functools.partial(equals, r), a.items, b.items))
    if is_list(a) and is_list(b):
        return _lists_are_equal(r, current(r, a), current(r, b))
    for x in a, b:
        is_plain = x is None or is_scalar(x) or is_label(x) or isinstance(x, Items | Library)
        if not (is_plain or (is_list(x) and None in (a, b))):
            r.refuse(f"a comparison with {describe(r.usable(x))}. Compare numbers, labels or tuples")
    return isinstance(a, Library) and a == b


def _lists_are_equal(r: Recorder, a: Any, b: Any) -> Flag:
    def compare_items(k: Any, _: Any) -> Flag:
        return equals(r, load(r, a, [k]), load(r, b, [k]))

    have_one_length = compare(r, ast.Eq, a.shape[0], b.shape[0])
    return repeat(
        r, a.shape[0], compare_items, have_one_length, r.negated, is_unrolled=unrolls(r, a.shape[:1])
    )


def in_order(r: Recorder, kind: type, a: Any, b: Any) -> Flag:
    """Translate one of the operators <, <=, > and >=."""
    if isinstance(a, Items) and isinstance(b, Items):
        return _tuples_in_order(r, kind, a.items, b.items)
    if not (is_label(a) and is_label(b)):
        return compare(r, kind, a, b)
    options = options_of(a) | options_of(b)
    r.check(all(isinstance(x, str) for x in options), TypeError, "these labels have no order")
    place_of = sorted(options).index
    return compare(r, kind, *(label_values.over_options(r, x, place_of) for x in (a, b)))


def _tuples_in_order(r: Recorder, kind: type, a: Sequence[Any], b: Sequence[Any]) -> Flag:
    """The first items that differ decide. If there are none, the lengths do."""
    if not (a and b):
        return compare(r, kind, len(a), len(b))
    return r.conditional(
        equals(r, a[0], b[0]),
        lambda: _tuples_in_order(r, kind, a[1:], b[1:]),
        lambda: in_order(r, kind, a[0], b[0]),
    )


def less(r: Recorder, a: Any, b: Any) -> Flag:
    return in_order(r, ast.Lt, a, b)
