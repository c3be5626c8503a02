"""Records loops: those of the user's source, and those that an operation on arrays needs."""

import ast
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .._compiler.graph import Value
from .arithmetic import along, compare
from .recorder import PathEnds, Recorder
from .shapes import (
    common_shape,
    contents,
    filled,
    freeze_shared,
    generalised,
    is_same_shape,
    joined,
    named,
    numbers_for,
    places_of,
)
from .symbolic import UNBOUND, Array, Axis, Flag, InMemory, is_known, is_number, next_birth

MOST_IN_REGISTERS = 32
"""The most items of an array whose items are separate values, and the most rounds that are written out."""
_MOST_COPIES = 400
"""The most times that nested loops write out their innermost body. It keeps the time to compile short."""
_MOST_GROWTHS = 3
"""An array that gets longer in more recordings of a loop than this would do so without end."""

Round = Callable[[Value, dict[str, Any]], tuple[Flag, dict[str, Any]]]
"""Translates a round from its number and the variables, to whether another follows and the variables."""


class LoopRecorder:
    """Records a loop, once it has found the shapes of the variables that go from one round to the next.

    The body is recorded with a guess of those shapes. If it changes another variable, or makes an integer a
    float, the guess is widened and the body is recorded again.
    """

    def __init__(self, r: Recorder, scope: Any, variables: dict[str, Any], one_round: Round) -> None:
        self._r = r
        self._scope = scope
        self._one_round = one_round
        self._before: dict[Any, Any] = dict(variables)
        """The variables before the loop. An item in `Registers` has the key (storage, offset)."""
        self._began = next_birth()
        self.shapes: dict[Any, Any] = {}
        self._has_widened = False
        self._growths: Counter[Any] = Counter()

    def expect(self, assigned: Iterable[str], earlier_shapes: dict[Any, Any]) -> None:
        """Guess the shapes, from the names that the body assigns and from the loop's last recording."""
        for name in sorted({*assigned, *(x for x in earlier_shapes if isinstance(x, str))}):
            earlier = earlier_shapes.get(name)
            if is_number(value := self._before.get(name, UNBOUND)):
                self.widen(name, earlier if isinstance(earlier, np.dtype) else value)
            elif value is UNBOUND and isinstance(getattr(earlier, "value", None), np.dtype):
                self.widen(name, earlier)

    def final_variables(self, first: Flag) -> dict[str, Any]:
        """Record the loop for the outcomes that take a `first` round, and return the variables after it."""
        r = self._r
        active = r.active
        go_back = r.checkpoint()
        while True:
            self._has_widened = False
            final = r.builder.masked_loop(first, self._round, self._numbers(self._before))
            r.active = active
            if not self._has_widened:
                break
            go_back()
            for key, value in self._before.items():
                if isinstance(key, tuple):
                    key[0].items[key[1]] = value
        r.writes += [(*key, self._before[key]) for key in self.shapes if isinstance(key, tuple)]
        return self._variables_from(self._filled(final))

    def widen(self, key: Any, value: Any) -> bool:
        """Make the shape of a variable fit this value too. Return whether the shape has changed."""
        before = self._before.get(key, UNBOUND)
        owner = self._scope, key
        known = self.shapes.get(key, before)
        shape = generalised(common_shape(known, value, owner), self._began)
        for each in before, value:  # An array that only this loop copies, as it carries it, is checked here.
            freeze_shared(shape, each, owner)
        shape = generalised(joined(joined(shape, before), value), self._began)
        if isinstance(shape, Array) and isinstance(known, Array) and shape.bound > known.bound:
            self._growths[key] += 1
            if self._growths[key] > _MOST_GROWTHS:
                self._r.reconsider(("grows", place) for place in places_of(shape) if shape.is_list)
                self._r.refuse("an array that grows in a loop. Use a list")
        is_new = key not in self.shapes or not is_same_shape(shape, known)
        self.shapes[key] = shape
        return is_new

    def _numbers(self, variables: dict[Any, Any]) -> list[Any]:
        """Return the numbers of the state, in their order."""
        pairs = (
            x for key, shape in self.shapes.items() for x in numbers_for(shape, variables.get(key, UNBOUND))
        )
        return [self._r.widened(False if number is None else number, dtype) for dtype, number in pairs]

    def _filled(self, state: Sequence[Value]) -> dict[Any, Any]:
        numbers = iter(state)
        return {key: filled(shape, numbers) for key, shape in self.shapes.items()}

    def _variables_from(self, carried: dict[Any, Any]) -> dict[str, Any]:
        """Put the items that the loop carries in their arrays, and return the variables."""
        values = self._before | carried
        for key in [key for key in values if isinstance(key, tuple)]:
            storage, offset = key
            storage.items[offset] = named(values.pop(key), None)
        return {name: named(value, (self._scope, name)) for name, value in values.items()}

    def _round(self, going: Value, number: Value, state: Sequence[Value]) -> tuple[Flag, Sequence[Any]]:
        r = self._r
        carried = self._filled(state)
        variables = self._variables_from(carried)
        earlier_writes = len(r.writes)
        outer_arrays = r.carried
        arrays = (x for x in contents(carried) if isinstance(x, Array) and isinstance(x.storage, InMemory))
        r.carried = [*outer_arrays, *arrays]
        r.active = going
        following, end = self._one_round(number, variables)
        r.carried = outer_arrays
        for storage, offset, old in r.writes[earlier_writes:]:
            if storage.birth < self._began:
                self._before.setdefault((storage, offset), old)
        del r.writes[earlier_writes:]
        items = {key: key[0].items[key[1]] for key in self._before if isinstance(key, tuple)}
        final: dict[Any, Any] = end | items
        changed = [
            key for key in final if key in self.shapes or final[key] is not variables.get(key, UNBOUND)
        ]
        self._has_widened = sum(self.widen(key, final[key]) for key in changed) > 0
        return following, state if self._has_widened else self._numbers(final)


class _NoScope:
    """Stands for the function whose variable the state of `repeat` would be."""

    is_running = False


def unrolls(r: Recorder, shape: Sequence[Any], cost: int = 1) -> bool:
    """Return whether loops of these lengths are short enough to be written out.

    `cost` is the size of their body, in units of a small one.
    """
    if not is_known(*shape):
        return False
    return math.prod(shape) <= MOST_IN_REGISTERS and math.prod(shape) * cost * r.copies <= _MOST_COPIES


def repeat(
    r: Recorder,
    count: Any,
    body: Callable[[Any, Any], Any],
    state: Any = None,
    until: Callable[[Any], Flag] | None = None,
    *,
    is_unrolled: bool,
) -> Any:
    """Translate ``for k in range(count): state = body(k, state)``, which ends early if `until(state)`.

    Unless the loop is written out, `count` may be a function that says whether there is a round k.
    A draw in the body has the same value whether the loop is written out or not.
    """
    is_done = until or (lambda _: False)
    if is_unrolled:
        return _written_out(r, count, body, state, is_done)

    def goes_on(number: Any, state: Any) -> Flag:
        has_round = count(number) if callable(count) else compare(r, ast.Lt, number, count)
        return r.both(r.active, r.both(has_round, r.negated(is_done(state))))

    def one_round(number: Value, variables: dict[str, Any]) -> tuple[Flag, dict[str, Any]]:
        try:
            following = body(number, variables["state"])
        except PathEnds:
            return False, variables
        return goes_on(along(r, number, 1), following), {"state": following}

    if (first := goes_on(0, state)) is False:
        return state
    loop = LoopRecorder(r, _NoScope(), {"state": state}, one_round)
    loop.widen("state", state)
    return loop.final_variables(first)["state"]


def _written_out(r: Recorder, count: int, body: Any, state: Any, is_done: Callable[[Any], Flag]) -> Any:
    def after_round(k: int, state: Any) -> Any:
        with r.builder.in_round(k):
            return r.conditional(is_done(state), lambda: state, lambda: body(k, state))

    copies = r.copies
    r.copies *= count
    try:
        for k in range(count):
            state = after_round(k, state)
    finally:
        r.copies = copies
    return state


def for_each_index(
    r: Recorder,
    axes: Sequence[Axis],
    body: Callable[[tuple[Any, ...], Any], Any],
    state: Any = None,
    until: Callable[[Any], Flag] | None = None,
    cost: int = 1,
) -> Any:
    """Translate ``state = body(index, state)`` for each index of an array, in row-major order."""
    is_unrolled = unrolls(r, [axis.length for axis in axes], cost)

    def within(index: tuple[Any, ...], state: Any) -> Any:
        if len(index) == len(axes):
            return body(index, state)
        length = axes[len(index)].length
        return repeat(r, length, lambda k, x: within((*index, k), x), state, until, is_unrolled=is_unrolled)

    return within((), state)
