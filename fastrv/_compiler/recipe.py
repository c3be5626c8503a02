"""How a method is written.

A *step* is a branch-free function of numbers, marked `@inline`, with annotated types. A *recipe*
says which uniforms go to which steps, in textbook order::

    def exponential(p: Builder, scale: Value) -> Value:
        return p(scaled, p(minus_log1m, p.signed_uniform()), scale)

It runs once, to be recorded. The same record serves every engine, scalar and array parameters,
and both dtypes.
"""

import enum
import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.language.annotations import (
    FLAG,
    FLOAT32,
    FLOAT64,
    INT64,
    UINT16,
    UINT32,
    UINT64,
    Function,
    Same,
    Word,
    signature,
)
from .._backend.language.casts import uint64
from .._backend.language.marks import inline
from .graph import (
    Block,
    Call,
    Draw,
    Form,
    Graph,
    Node,
    Pairs,
    Python,
    Refusal,
    Repeat,
    Rounds,
    Value,
    While,
    needed,
)

Recipe = Callable[..., Value]
Operand = Value | float | NDArray[Any]
"""An array is a table."""

MOST_ATTEMPTS = 10**6
"""A rejection loop gives up here. That is safe for any acceptance rate above 1e-4."""
NO_LIMIT = 2**62


@inline
def _has_rounds(count: int) -> bool:
    return count > 0


@inline
def _count_down(count: int) -> tuple[int, bool]:
    return count - 1, count > 1


@inline
def _next(number: int) -> int:
    return number + 1


@inline
def _negated(flag: bool) -> bool:
    return not flag


@inline
def _either(a: bool, b: bool) -> bool:
    return a | b


@inline
def _if_set(flag: bool, new: Same, old: Same) -> Same:
    return new if flag else old


@inline
def _note_failure(failures: int, holds: bool, bit: int) -> int:
    return failures | (0 if holds else bit)


@inline
def _fixed_point(u: float) -> Word:
    return uint64(u * 2.0**64)


@dataclass(frozen=True)
class WorksInFloat32:
    """Wraps a recipe that can work in float32. Any other works in float64, and its result is rounded once."""

    recipe: Recipe

    def __call__(self, p: "Builder", *parameters: Any, **options: Any) -> Any:
        return self.recipe(p, *parameters, **options)


Then = Callable[[Value], Any]
"""Records what becomes of a value. It draws nothing, and returns one result or several."""


def as_is(value: Value) -> Value:
    return value


@functools.cache
def _takes_then(recipe: Recipe) -> bool:
    """Such a recipe applies a `Then` in its own kernel."""
    return (
        "then"
        in inspect.signature(recipe.recipe if isinstance(recipe, WorksInFloat32) else recipe).parameters
    )


class DrawMode(enum.IntEnum):
    """Where a draw's bits come from."""

    LANES = enum.auto()
    """The default engine, for a whole run of positions. A few bits cost little, and so does a rare case."""
    COUNTERS = enum.auto()
    """The default engine, for some of the positions. Each draw costs a word, and each selection a lot."""
    SEQUENCE = enum.auto()
    STREAM = enum.auto()
    """A stream of `fastrv.jit`, for one value. Bits cost little everywhere, and so does a branch."""


@dataclass
class _Checks:
    """The checks that a recipe has recorded so far."""

    failures: Value
    """For each element, a bit for each of `refusals`. It is set if that check has failed."""
    refusals: list[Refusal] = field(default_factory=list)
    before_overflow: dict[Value, Value] = field(default_factory=dict)
    """For each value that was checked for overflow, what `failures` was before that check."""


class Builder:
    """Records a recipe. A body is a function from the loop's state to its next state."""

    def __init__(
        self, dtype: np.dtype[Any], real: np.dtype[Any], draw_mode: DrawMode, one_at_a_time: bool
    ) -> None:
        self.dtype = dtype
        """What the result is stored as."""
        self.real = real
        """The working precision."""
        self.sequential = draw_mode is DrawMode.SEQUENCE
        self.streamed = draw_mode is DrawMode.STREAM
        self.in_bulk = draw_mode is DrawMode.LANES or self.streamed
        """Whether a few bits and a rare case cost little, for the draws that are being recorded."""
        self.one_at_a_time = one_at_a_time
        """Whether the record is for a few values, which do not repay a table. Its values must be the same."""
        self._nodes: list[Node] = []
        self._set_up: list[list[Node]] = [[]]
        """What is the same for every element runs first: outside all loops, or at the top of a `for_each`."""
        self._levels: dict[Value, int] = {}
        """For each value of the set-up, the index of the list in `_set_up` that has its node."""
        self._checks = _Checks(self._value(0))

    def unrounded(self, draw: Callable[[], Value]) -> Value:
        """Record a draw that is not the final result, and so must not be fitted to a float32."""
        dtype = self.dtype
        self.dtype = FLOAT64
        value = draw()
        self.dtype = dtype
        return value

    def __call__(self, step: Function, *operands: Operand) -> Any:
        """Apply a step. It runs once for the whole call if no operand varies."""
        inputs = [self._value(operand) for operand in operands]
        arguments, results = signature(step)
        open_types = [v.dtype for v, kind in zip(inputs, arguments, strict=True) if kind.dtype is None]
        varying = any(value.varying for value in inputs)
        outputs = [
            Value(self.real if kind.real else open_types[0] if kind.dtype is None else kind.dtype, varying)
            for kind in results
        ]
        return self._add(Call(inputs, outputs, step, self.real))

    def after(self, recipe: Recipe, parameters: Sequence[Value], then: Then) -> Any:
        """Record `recipe`, and apply `then` to its value.

        A recipe that takes `then` does so in its own kernel.
        """
        if _takes_then(recipe):
            return recipe(self, *parameters, then=then)
        return then(recipe(self, *parameters))

    def uniform(self) -> Value:
        """U in [0, 1)."""
        return self._draw(self.real, Form.PLAIN)

    def signed_uniform(self) -> Value:
        """U where U < 1/2, else U - 1. Unlike U, it is as fine near 1 as near 0: use it for tails."""
        return self._draw(self.real, Form.SIGNED)

    def open_uniform(self) -> Value:
        """A signed uniform to take the logarithm of: U = 0 counts as half the engine's resolution."""
        return self._draw(self.real, Form.OPEN)

    def word(self) -> Value:
        """64 random bits."""
        return self._draw(UINT64, Form.PLAIN)

    def half(self) -> Value:
        """32 random bits."""
        return self._draw(UINT32, Form.PLAIN)

    def short(self) -> Value:
        """16 random bits. Only `in_bulk`."""
        return self._draw(UINT16, Form.PLAIN)

    def bits(self) -> Value:
        """As many random bits as a number has in the working precision."""
        return self.half() if self.real == FLOAT32 else self.word()

    def fraction(self) -> Value:
        """U * 2**64 as an integer: one uniform, with every bit that the engine has."""
        return self(_fixed_point, self.uniform()) if self.sequential else self.word()

    def scratch(self, words: int) -> Value:
        """Memory for one step to write. It lasts through the call, and no other thread has it."""
        return Value(UINT64, False, table=True, scratch=words)

    def python(self, function: Function, dtype: np.dtype[Any], *inputs: Value, is_thread_safe: bool) -> Value:
        """Call `function` with arrays: the inputs, and then the result for it to fill."""
        return self._add(Python(inputs, [Value(dtype, True)], function, is_thread_safe))

    def pairs(self, method: str, body: Callable[[], Sequence[Value]]) -> Value:
        """One value an element from a body that makes two independent ones and takes no parameter."""
        block = self._record(body, whole=False)
        return self._add(Pairs((), [Value(block.results[0].dtype, True)], block, method))

    def rejection(self, attempt: Callable[[], Sequence[Value]], limit: Operand = MOST_ATTEMPTS) -> Any:
        """Call `attempt`, which returns its values and whether it accepts them, until it does."""
        *values, accepted = self._excuse_rejected(attempt())
        return self._while(accepted, False, lambda *_: self._excuse_rejected(attempt()), values, limit)

    def rejection_in_one_copy(
        self, attempt: Callable[[], Sequence[Value]], like: float, limit: Operand
    ) -> Value:
        """`rejection` for one value, of the type of `like`.

        It is slower, but records the attempt only once.
        """
        return self._while(
            self._value(False), False, lambda _: self._excuse_rejected(attempt()), [like], limit
        )

    def _excuse_rejected(self, results: Sequence[Value]) -> Sequence[Value]:
        """Return an attempt's results. A proposal that overflowed is no error if it is rejected."""
        checks = self._checks
        if before := checks.before_overflow.get(results[0]):
            checks.failures = self(_if_set, results[-1], checks.failures, before)
        return results

    def squeezed(self, propose: Callable[[], Sequence[Value]], test: Callable[..., Value]) -> Value:
        """Rejection whose costly test runs only where a cheap one has not accepted already.

        `propose` returns a value, the cheap verdict, and what `test` needs after the value.
        """

        def decide(value: Value) -> Value:
            return self.retried(value, test(value, *evidence), propose, test)

        value, surely, *evidence = propose()
        return self._while(surely, False, decide, [value], None)

    def retried(
        self,
        value: Value,
        accepted: Value,
        propose: Callable[[], Sequence[Value]],
        test: Callable[..., Value],
    ) -> Value:
        """The second half of `squeezed`: try again where the first proposal was rejected."""

        def attempt(_: Value) -> Sequence[Value]:
            value, surely, *evidence = propose()
            return value, self(_either, surely, test(value, *evidence))

        return self._while(accepted, False, attempt, [value], MOST_ATTEMPTS)

    def loop(
        self,
        flag: Value,
        body: Function,
        *state: Operand,
        limit: Operand = MOST_ATTEMPTS,
        typical_rounds: Value | None = None,
    ) -> Any:
        """Run `body` while the flag is set. It returns the next state and then the next flag.

        `typical_rounds` is about the number of rounds that most elements take. If it is the same for all, the
        default engine runs that many on every element, which costs less than selecting them.
        """

        def masked(*current: Value) -> Sequence[Value]:
            *_, going = current
            before = self._checks.failures
            results = body(*current[:-1])
            if self._checks.failures is not before:
                self._checks.failures = self(_if_set, going, self._checks.failures, before)
            return [self(_if_set, going, *each) for each in zip(results, current, strict=True)]

        if typical_rounds is not None and not (typical_rounds.varying or self.sequential):
            *carried, flag = self.repeat(typical_rounds, masked, *state, flag)
            state = tuple(carried)
        return self._while(flag, True, body, state, limit)

    def when(self, flag: Value, body: Function, *state: Operand) -> Any:
        """Run `body` once where the flag is set, and keep the state elsewhere."""
        if flag.varying:
            return self._while(flag, True, body, state, None)
        return self.repeat(flag, body, *state)

    def checked(
        self, value: Value, holds: Value, message: str, error: type[ValueError | OverflowError] = ValueError
    ) -> Value:
        """Return `value`, and make the call raise `error` if `holds` is false for an element of its result.

        Programs also compute elements that they discard, such as the padding of a block. So a failure is only
        noted here, and raised at the end. The rest of the recipe still runs, and must end on such a `value`.
        A value that overflows must saturate, so that a rejection loop can compare it with its bounds.
        """
        checks = self._checks
        refusal = Refusal(error, message)
        if refusal not in checks.refusals:
            checks.refusals.append(refusal)
        if error is OverflowError:
            checks.before_overflow[value] = checks.failures
        checks.failures = self(_note_failure, checks.failures, holds, 1 << checks.refusals.index(refusal))
        return value

    def _only(self, flag: Value, body: Callable[[], Value]) -> Value:
        """The value of `body` where the flag is set. Elsewhere it is rubbish, for `when` to replace."""
        block = self._record(body, whole=not flag.varying)
        assert len(block.results) == 1, "a body with a check needs `when`, not `branch`"
        result = [Value(block.results[0].dtype, True)]
        return self._add(
            While([flag], result, block, True, None) if flag.varying else Repeat([flag], result, block)
        )

    def branch(self, flag: Value, yes: Callable[[], Value], no: Callable[[], Value]) -> Value:
        """The value of `yes` where the flag is set, else that of `no`."""
        value = self.when(flag, lambda _: yes(), self._only(self(_negated, flag), no))
        sides: Any = self._nodes[-2:]
        sides[0].fork = sides[1].fork = value
        return value

    def choose(self, flag: Value, yes: Callable[[], Value], no: Callable[[], Value]) -> Value:
        """Like `branch`, for a flag that is seldom set.

        If it varies, the default engine runs `no` everywhere, so that must end whatever its parameters.
        """
        if flag.varying and not (self.sequential or self.streamed):
            return self.when(flag, lambda _: yes(), no())
        return self.branch(flag, yes, no)

    def repeat(self, count: Value | int, body: Function, *state: Operand) -> Any:
        """Run `body` `count` times, which is not negative."""
        count = self._value(count)
        if not count.varying:
            initial, current = self._state(state)
            before = self._begin_loop()
            return self._end_loop(Repeat([count, *initial], current, self._record(body, *current)), *before)

        def counted(left: Value, *current: Value) -> Sequence[Value]:
            results = as_sequence(body(*current))
            left, more = self(_count_down, left)
            return left, *results, more

        _, *final = self.loop(self(_has_rounds, count), counted, count, *state, limit=NO_LIMIT)
        return final if len(final) > 1 else final[0]

    def for_each(self, count: Value, body: Function, *state: Operand) -> Any:
        """`repeat`, with a body that first takes the number of the round."""

        def numbered(*current: Value) -> Sequence[Value]:
            *carried, number = current
            return *as_sequence(body(number, *carried)), self(_next, number)

        if count.varying:
            *final, _ = self.repeat(count, numbered, *state, 0)
        else:
            initial, current = self._state([*state, 0])
            current[-1] = Value(INT64, False)  # The number of the round is the same for every element.
            self._levels[current[-1]] = len(self._set_up)
            self._set_up.append([])
            before = self._begin_loop()
            block = self._record(numbered, *current)
            block = needed(self._set_up.pop() + block.nodes, block.results)
            *final, _ = self._end_loop(Repeat([count, *initial], current, block), *before)
        return final if len(final) > 1 else final[0]

    def _while(
        self, flag: Value, on: bool, body: Function, state: Sequence[Operand], limit: Operand | None
    ) -> Any:
        initial, current = self._state(state)
        most = None if limit is None else self._value(limit)
        if most is not None and most.varying:  # Elements go through the rounds together.
            most = self._value(MOST_ATTEMPTS)
        before = self._begin_loop()
        block = self._record(body, *current, whole=False)
        return self._end_loop(While([flag, *initial], current, block, on, most), *before)

    def _begin_loop(self) -> tuple[Value, Value]:
        """Give a loop's body its own value for the failed checks. Returns the outer value and that one."""
        outer = self._checks.failures
        self._checks.failures = Value(INT64, True)
        return outer, self._checks.failures

    def _end_loop(self, loop: Rounds, outer: Value, carried: Value) -> Any:
        """Add a loop, and return its state. If its body has a check, the loop carries the failures too."""
        state = loop.outputs
        if self._checks.failures is carried:
            self._checks.failures = outer
        else:
            *results, failures = loop.body.results
            results.insert(len(state), failures)
            loop.inputs = [*loop.inputs, outer]
            loop.outputs = [*state, carried]
            loop.body.results = results
            self._checks.failures = carried
        self._add(loop)
        return state if len(state) > 1 else state[0]

    def _state(self, state: Sequence[Operand]) -> tuple[list[Value], list[Value]]:
        initial = [self._value(operand) for operand in state]
        dtypes = [self.real if type(x) is float else v.dtype for x, v in zip(state, initial, strict=True)]
        return initial, [Value(dtype, True) for dtype in dtypes]

    def _value(self, operand: Operand) -> Value:
        if isinstance(operand, Value):
            return operand
        if isinstance(operand, np.ndarray):
            return Value(operand.dtype, False, operand, table=True)
        dtype = FLAG if isinstance(operand, bool) else INT64 if isinstance(operand, int) else FLOAT64
        return Value(dtype, False, operand)

    def _draw(self, dtype: np.dtype[Any], form: Form) -> Value:
        return self._add(Draw((), [Value(dtype, True)], form))

    def _add(self, node: Node) -> Any:
        if node.outputs[0].varying:
            self._nodes.append(node)
        else:
            level = max((self._levels.get(value, 0) for value in node.inputs), default=0)
            self._levels.update(dict.fromkeys(node.outputs, level))
            self._set_up[level].append(node)
        return node.outputs if len(node.outputs) > 1 else node.outputs[0]

    def _record(self, body: Function, *arguments: Any, whole: bool = True) -> Block:
        """Record a body as a block.

        `whole` says that it runs on all the elements at hand, and not a selection. If the body has a check,
        the block's last result is the failures.
        """
        outer = self._nodes
        in_bulk = self.in_bulk
        failures = self._checks.failures
        self._nodes = []
        self.in_bulk = in_bulk and (whole or self.streamed)
        results = [self._value(result) for result in as_sequence(body(*arguments))]
        if self._checks.failures is not failures:
            results.append(self._checks.failures)
        nodes = self._nodes
        self._nodes = outer
        self.in_bulk = in_bulk
        return needed(nodes, results)


def as_sequence(results: Any) -> Sequence[Any]:
    return results if isinstance(results, list | tuple) else [results]


def record(
    recipe: Recipe,
    parameters: Sequence[Value],
    dtype: np.dtype[Any],
    draw_mode: DrawMode,
    one_at_a_time: bool = False,
) -> Graph:
    # In float32 a near tie could take another branch than a sequential engine's textbook loop.
    single = dtype == FLOAT32 and isinstance(recipe, WorksInFloat32) and draw_mode is not DrawMode.SEQUENCE
    builder = Builder(dtype, FLOAT32 if single else FLOAT64, draw_mode, one_at_a_time)
    block = builder._record(recipe, builder, *parameters)
    block = needed(builder._set_up[0] + block.nodes, block.results)
    return Graph(parameters, block, [dtype], builder._checks.refusals)
