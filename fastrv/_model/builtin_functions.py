"""The functions and methods for Python's own containers. `FUNCTIONS` has every other function too."""

import ast
import dataclasses
import functools
import statistics
from collections.abc import Callable
from typing import Any

from . import (
    array_functions,
    arrays,
    complex_numbers,
    containers,
    dictionaries,
    hash_tables,
    heaps,
    label_values,
    library,
    lists,
    merge_exchange,
)
from .arithmetic import along, compare
from .comparisons import in_order
from .containers import fold, iteration, list_of, unpacked
from .hash_tables import in_any_order
from .library import Translation
from .recorder import Recorder
from .storage import MOST_UNPACKED, current, store
from .symbolic import (
    UNBOUND,
    Axis,
    Dictionary,
    Items,
    Iteration,
    MaybeBound,
    Unindexed,
    is_array,
    is_number,
    is_sequence,
)

Key = Callable[[Any], Any] | None
"""The argument `key`, as a function that translates a call of the user's."""


def _sum(r: Recorder, values: Any, /, start: Any = 0) -> Any:
    def add(total: Any, item: Any) -> Any:
        translate = arrays.operate if is_sequence(total) or is_sequence(item) else complex_numbers.binary
        return translate(r, ast.Add, total, item)

    # In a loop that is not written out, the total must be an array from the start if the items are.
    if is_array(values) and len(values.axes) > 1:
        return add(start, array_functions.FUNCTIONS["numpy.sum"](r, values, 0))
    return fold(r, in_any_order(r, values), add, start)


def _extreme(
    kind: type, r: Recorder, first: Any, /, *others: Any, key: Key = None, default: Any = UNBOUND
) -> Any:
    """Translate `min` or `max`. A later item wins only if it compares so."""
    if others and key is None and all(map(is_number, (first, *others))):
        return library.extreme(r, kind, [first, *others])

    def step(state: Any, item: Any) -> Items:
        new = Items((item, key(item)) if key else (item,))
        best = state if isinstance(state, MaybeBound) else MaybeBound(state, True)
        wins = r.conditional(
            best.is_bound, lambda: in_order(r, kind, new.items[-1], best.value.items[-1]), lambda: True
        )
        return r.merged(wins, new, best.value)

    # Among items with equal keys the first wins, so with a key the order matters.
    items = Items((first, *others)) if others else first if key else in_any_order(r, first)
    state = fold(r, items, step, UNBOUND)
    best = state if isinstance(state, MaybeBound) else MaybeBound(state, True)
    if default is UNBOUND:
        r.check(best.is_bound, ValueError, "the sequence is empty")
        return best.value.items[0]
    return r.conditional(best.is_bound, lambda: best.value.items[0], lambda: default)


def _sort(r: Recorder, x: Any, /, *, key: Key = None, reverse: Any = False) -> None:
    """Sort a list. As in Python, items with equal keys keep their order."""
    if not isinstance(reverse, bool):
        r.refuse("a reverse= that is not a constant. Sort, and then reverse the list under an if")
    line = current(r, x)
    if reverse:
        length, stride, bound = line.axes[0]
        backwards = Axis(length, along(r, 0, stride, -1), bound)
        line = dataclasses.replace(
            line, start=along(r, line.start, along(r, length, -1), stride), axes=(backwards,)
        )
    if key is None:
        merge_exchange.sort(r, line)
        return
    items = iteration(r, line)

    def with_key(k: Any) -> Items:
        return Items((key(item := items.item(k)), k, item))

    place = *r.place, "keys"
    keyed = list_of(r, dataclasses.replace(items, item=with_key), place)
    merge_exchange.sort(r, keyed, lambda each: Items(each.items[:2]))

    def put_back(k: Any, each: Items) -> Any:
        store(r, line, [k], each.items[2])
        return along(r, k, 1)

    fold(r, keyed, put_back, 0)


def _sorted(r: Recorder, x: Any, /, *, key: Key = None, reverse: Any = False) -> Any:
    made = list_of(r, x if key else in_any_order(r, x))
    _sort(r, made, key=key, reverse=reverse)
    return made


def dict_of(r: Recorder, pairs: Any = Items(()), /, **named: Any) -> Any:  # noqa: B008
    """Translate `dict(pairs)`, and a dict comprehension."""
    place = r.place
    if isinstance(pairs, Dictionary):
        pairs = dictionaries.view(r, pairs, "items")
    stream = (
        pairs if isinstance(pairs, Unindexed) else Unindexed(iteration(r, pairs), functools.partial(fold, r))
    )
    length = r.known_integer(stream.source.length, "a dict of a length")
    active = r.active
    found = {}

    def add(_: None, pair: Any) -> None:
        if r.active is not active or length > MOST_UNPACKED:
            r.refuse(f"a dict whose keys depend on a draw, or are more than {MOST_UNPACKED}. Use a list")
        key, value = unpacked(r, pair)
        found[dictionaries.constant_key(r, key)] = value

    stream.visit(dataclasses.replace(stream.source, length=length, is_in_registers=True), add, None, None)
    return hash_tables.new_dict(r, found | named, place)


def _dict_from_keys(r: Recorder, keys: Any, value: Any = None, /) -> Any:
    sequence = iteration(r, keys)
    return dict_of(r, Iteration(sequence.length, lambda k: Items((sequence.item(k), value))))


def _statistic(name: str, fewest: int, **options: Any) -> Translation:
    def translate(r: Recorder, data: Any, /) -> Any:
        numbers = arrays.as_array(r, list_of(r, data) if isinstance(data, Unindexed) else data)
        has_enough = compare(r, ast.GtE, arrays.size_of(r, numbers), fewest)
        r.check(has_enough, statistics.StatisticsError, f"the data must have at least {fewest} of its items")
        return array_functions.FUNCTIONS[f"numpy.{name}"](r, numbers, **options)

    return translate


def _in_any_order(name: str) -> Translation:
    return lambda r, x, /: library.FUNCTIONS[name](r, in_any_order(r, x))


FUNCTIONS: dict[str, Any] = array_functions.FUNCTIONS | heaps.FUNCTIONS
FUNCTIONS |= {
    "builtins.all": _in_any_order("builtins.all"),
    "builtins.any": _in_any_order("builtins.any"),
    "builtins.dict": dict_of,
    "builtins.dict.fromkeys": _dict_from_keys,
    "builtins.len": containers.length_of,
    "builtins.list": lambda r, x=Items(()), /: list_of(r, x),  # noqa: B008
    "builtins.max": functools.partial(_extreme, ast.Gt),
    "builtins.min": functools.partial(_extreme, ast.Lt),
    "builtins.set": hash_tables.new_set,
    "builtins.sorted": _sorted,
    "builtins.str": lambda r, x, /: label_values.in_python(r, str, x),
    "builtins.sum": _sum,
    "builtins.tuple": lambda r, x, /: Items(tuple(unpacked(r, x))),
    "collections.Counter": hash_tables.new_counter,
    "collections.defaultdict": hash_tables.new_defaultdict,
    "statistics.fmean": _statistic("mean", 1),
    "statistics.mean": _statistic("mean", 1),
    "statistics.median": _statistic("median", 1),
    "statistics.pstdev": _statistic("std", 1),
    "statistics.pvariance": _statistic("var", 1),
    "statistics.stdev": _statistic("std", 2, ddof=1),
    "statistics.variance": _statistic("var", 2, ddof=1),
}
FUNCTIONS |= {f"list.{name}": function for name, function in (lists.METHODS | {"sort": _sort}).items()}
FUNCTIONS |= {f"tuple.{name}": lists.METHODS[name] for name in ("count", "index")}
FUNCTIONS |= {f"set.{name}": function for name, function in hash_tables.SET_METHODS.items()}
FUNCTIONS |= {f"table.{name}": function for name, function in hash_tables.DICT_METHODS.items()}
FUNCTIONS |= {
    f"dict.{name}": functools.partial(dictionaries.view, part=name) for name in ("items", "keys", "values")
}
FUNCTIONS |= {"dict.copy": dict_of, "dict.get": dictionaries.get}
FUNCTIONS |= {f"ndarray.{name}": FUNCTIONS[key] for name, key in array_functions.METHODS.items()}
