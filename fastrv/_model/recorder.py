"""The state that all parts of the translation share: the builder, the current path and the current line.

A model's branches are not jumps. Both sides are recorded one after the other and run for all outcomes, and
`active` says for which outcomes the present side counts. Where the sides meet, each variable is selected from
one or the other.
"""

import ast
import functools
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import numpy as np

from .._backend.language.annotations import FLAG, FLOAT64, INT64, Function
from .._compiler.graph import Refusal, Value
from .._compiler.keyed import KeyedBuilder
from .._compiler.recipe import as_sequence
from . import operations
from .function_text import FunctionText, ModelError
from .symbolic import (
    Flag,
    Number,
    Storage,
    Unusable,
    arrays_in,
    describe,
    dtype_of,
    filled,
    freeze_shared,
    is_number,
    joined,
    numbers_for,
)

MOST_STEPS = 5000
"""The most operations in a model, with each call of a helper written out. It bounds the time to compile."""
_MOST_RECORDED = 40 * MOST_STEPS
"""The most operations that are recorded, where a loop's body may be recorded several times."""


class PathEnds(Exception):
    """Every outcome that gets to the present point fails there, so nothing after it is recorded."""


class NeedsConstants(Exception):
    """A length depends on the inputs whose indices are the argument, so those must become constants."""


class Recorder:
    def __init__(self, builder: KeyedBuilder) -> None:
        self.builder = builder
        self.active: Flag = True
        """Whether an outcome's path passes through the present point."""
        self.source: FunctionText | None = None
        self.node: ast.AST | None = None
        """The piece of `source` that is being translated."""
        self.writes: list[tuple[Storage, int, Any]] = []
        """Each item of a local array that has been written, with the value that it had."""
        self.inputs_behind: dict[Value, frozenset[int]] = {}
        """For each value that depends on numbers among the model's inputs alone, the indices of those."""
        self.steps = 0
        self._recorded = 0

    @property
    def _place(self) -> str:
        return f"\n  {self.source.place_of(self.node)}" if self.source and self.node else ""

    def refuse(self, what: str) -> NoReturn:
        """Refuse to compile the model. `what` names the construct, and may add a way round."""
        raise ModelError(f"fastrv cannot compile {what}.{self._place}")

    def __call__(self, step: Function, *operands: Any) -> Any:
        self.steps += 1
        self._recorded += 1
        if self.steps > MOST_STEPS or self._recorded > _MOST_RECORDED:
            self.refuse(f"a model of more than {MOST_STEPS:,} operations. Use loops for what it repeats")
        results = self.builder(step, *operands)
        values = [x for x in operands if isinstance(x, Value)]
        if values and all(x in self.inputs_behind for x in values):
            behind = frozenset().union(*(self.inputs_behind[x] for x in values))
            self.inputs_behind |= dict.fromkeys(as_sequence(results), behind)
        return results

    def check(self, holds: Flag, error: type[Exception], message: str) -> None:
        """Make an outcome raise `error` if it gets here and `holds` is false for it."""
        if holds is False:
            self.fail(error, message)
        if holds is not True:
            holds = holds if self.active is True else self(operations.implies, self.active, holds)
            self.builder.check(holds, Refusal(error, message + self._place))

    def fail(self, error: type[Exception], message: str) -> NoReturn:
        """Make every outcome that gets here raise `error`."""
        self.builder.check(self.negated(self.active), Refusal(error, message + self._place))
        raise PathEnds

    def where(self, flag: Flag, translate: Callable[[], Any]) -> tuple[bool, Any]:
        """Translate an expression that counts only where `flag` is set.

        Return whether any outcome can get its value, and that value.
        """
        outer = self.active
        self.active = self.both(outer, flag)
        try:
            return (False, None) if self.active is False else (True, translate())
        except PathEnds:
            return False, None
        finally:
            self.active = outer

    def conditional(self, flag: Flag, yes: Callable[[], Any], no: Callable[[], Any]) -> Any:
        """Translate ``yes() if flag else no()``."""
        has_first, first = self.where(flag, yes)
        has_second, second = self.where(self.negated(flag), no)
        if has_first and has_second:
            return self.merged(flag, first, second)
        if has_first or has_second:
            return first if has_first else second
        raise PathEnds

    def both(self, a: Flag, b: Flag) -> Flag:
        if isinstance(a, bool) or isinstance(b, bool):
            return (b if a else False) if isinstance(a, bool) else (a if b else False)
        return self(operations.both, a, b)

    def either(self, a: Flag, b: Flag) -> Flag:
        if isinstance(a, bool) or isinstance(b, bool):
            return (True if a else b) if isinstance(a, bool) else (True if b else a)
        return self(operations.either, a, b)

    def negated(self, a: Flag) -> Flag:
        return not a if isinstance(a, bool) else self(operations.negated, a)

    def all_of(self, flags: Iterable[Flag]) -> Flag:
        start: Flag = True
        return functools.reduce(self.both, flags, start)

    def any_of(self, flags: Iterable[Flag]) -> Flag:
        start: Flag = False
        return functools.reduce(self.either, flags, start)

    def number(self, x: Any) -> Number:
        """Return `x`, which must be a number."""
        if not is_number(x):
            self.refuse(x.what if isinstance(x, Unusable) else f"{describe(x)} in the place of a number")
        return x

    def widened(self, x: Any, dtype: np.dtype[Any]) -> Any:
        """Convert a number to a dtype that is at least as wide as its own."""
        if not isinstance(self.number(x), Value):
            if abs(x) >= (2**1024 - 2**970 if dtype == FLOAT64 else 2**63 + (x < 0)) and isinstance(x, int):
                self.fail(OverflowError, "an integer is too large")
            return dtype.type(x).item()
        if x.dtype == dtype:
            return x
        if x.dtype == FLAG:
            return self(operations.chosen, x, dtype.type(1).item(), dtype.type(0).item())
        return self(operations.as_float, x)

    def real(self, x: Any) -> Any:
        return self.widened(x, FLOAT64)

    def integer(self, x: Any) -> Any:
        if dtype_of(self.number(x)) == FLOAT64:
            self.refuse(
                "a float in the place of an integer. It is a float if it is one on any path: use int()"
            )
        return self.widened(x, INT64)

    def chosen(self, flag: Flag, yes: Number | None, no: Number | None, dtype: np.dtype[Any]) -> Number:
        """Return ``yes if flag else no`` in this dtype. None stands for any number."""
        if yes is None or no is None or yes is no or isinstance(flag, bool):
            only = no if yes is None or (flag is False and no is not None) else yes
            return self.widened(False if only is None else only, dtype)
        if yes is True and no is False and dtype == FLAG:
            return flag
        return self(operations.chosen, flag, self.widened(yes, dtype), self.widened(no, dtype))

    def merged(self, flag: Flag, yes: Any, no: Any, owner: Any = ()) -> Any:
        """Return ``yes if flag else no`` for any two values. `owner` is the variable that holds both."""
        if isinstance(flag, bool) or yes is no:
            return yes if flag else no
        shape = common_shape(yes, no, owner)
        pairs = zip(numbers_for(shape, yes), numbers_for(shape, no), strict=True)
        result = filled(shape, (self.chosen(flag, a, b, dtype) for (dtype, a), (_, b) in pairs))
        return named(result, owner) if owner else result

    def write(self, storage: Storage, place: int, value: Any, where: Flag = True) -> None:
        """Set an item of a local array, for the outcomes that get here and for which `where` is set.

        Unlike a variable, an item is selected at once and not where paths meet. So every name sees it.
        """
        has_named_copy = any(x is None or x[0].is_running for row in storage.copies for x in row.names)
        if storage.is_frozen or has_named_copy:
            self.refuse(
                "a write to an array that may be the same as another, depending on the path. Give each "
                "variable its own array, with .copy()"
            )
        old = storage.items[place]
        self.writes.append((storage, place, old))
        is_reached = self.active is self.builder.going or self.active
        storage.items[place] = named(self.merged(self.both(is_reached, where), value, old), None)

    def known_integer(self, x: Any, what: str) -> int:
        """Return an integer that must be known now. If it comes from inputs, ask for them as constants."""
        x = self.integer(x)
        if not isinstance(x, Value):
            return int(x)
        if not self.inputs_behind.get(x):
            self.refuse(f"{what} that depends on a draw or on the round of a loop")
        raise NeedsConstants(self.inputs_behind[x])


def named(value: Any, name: Any) -> Any:
    """Note that the variable `name` holds the value, or for None that a container does, and return it."""
    for array in arrays_in(value):
        array.storage.names.add(name if array is getattr(value, "value", value) else None)
    return value


def common_shape(a: Any, b: Any, owner: Any) -> Any:
    """Return `joined(a, b)`, after freezing the arrays for which a copy would not do."""
    shape = joined(a, b)
    for value in a, b:
        freeze_shared(shape, value, owner)
    return joined(a, b)
