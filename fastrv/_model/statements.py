"""Translates a model's statements, and the calls of its helpers, which are written out at each call."""

import ast
import contextlib
import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._compiler.graph import Value
from . import arrays, containers, operations
from .arithmetic import compare
from .expressions import Expressions, Scope
from .function_text import body_of, names_assigned
from .recorder import PathEnds, Recorder, common_shape, named
from .symbolic import (
    UNBOUND,
    Flag,
    Items,
    LocalArray,
    MaybeBound,
    TableView,
    UserFunction,
    filled,
    freeze_shared,
    generalised,
    is_number,
    is_same_shape,
    joined,
    next_birth,
    numbers_for,
)

MOST_NESTED_CALLS = 20
_RESULT, _BROKE = "the result", "has left by break"
"""Two variables that are no valid names. They carry a `return` and a `break` out of a loop."""
_ADVICE = {
    ast.Try: "try. Test for the cause with an if",
    ast.With: "with",
    ast.Global: "global. A model cannot change anything outside itself: return the value",
    ast.Nonlocal: "nonlocal. Return the value",
    ast.Import: "an import inside a model. Move it to the top of the file",
    ast.ImportFrom: "an import inside a model. Move it to the top of the file",
    ast.Match: "match. Use if and elif",
}


class Flow(NamedTuple):
    """The outcomes that have come to some point, and their variables there."""

    active: Flag
    variables: dict[str, Any]


@dataclass
class _Exits:
    """The paths that have left the statements of a function, or of one round of a loop, early."""

    returned: list[Flow] = field(default_factory=list)
    broke: list[Flow] = field(default_factory=list)
    continued: list[Flow] = field(default_factory=list)


class Translator(Expressions):
    """Translates one call of one function."""

    def __init__(self, recorder: Recorder, scope: Scope) -> None:
        super().__init__(recorder, scope)
        self._exits = _Exits()
        self._known_states: dict[ast.AST, dict[str, Any]] = {}
        """The shapes of each loop's state, from which it starts if an outer loop is recorded again."""

    def call_function(
        self, function: UserFunction, site: str, arguments: list[Any], keywords: dict[str, Any]
    ) -> Any:
        return call(self.r, function, site, arguments, keywords)

    def result(self) -> Any:
        """Translate the function's body, and return its value."""
        r = self.r
        outer = r.active
        self._run(body_of(self.scope.function.definition))
        self.scope.is_running = False
        merged = self._merged([*self._exits.returned, Flow(r.active, {_RESULT: None})])
        r.active = outer
        if merged.active is False:
            raise PathEnds
        return merged.variables[_RESULT]

    def _run(self, statements: Sequence[ast.stmt]) -> None:
        for node in statements:
            if self.r.active is False:
                return
            if (translate := getattr(self, f"_{type(node).__name__.lower()}", None)) is None:
                self.at(node).refuse(
                    _ADVICE.get(type(node), f"a statement of the kind {type(node).__name__}")
                )
            with self._until_it_fails():
                translate(node)

    @contextlib.contextmanager
    def _until_it_fails(self) -> Iterator[None]:
        try:
            yield
        except PathEnds:
            self.r.active = False

    @property
    def _path(self) -> Flow:
        return Flow(self.r.active, dict(self.scope.variables))

    def _follow(self, path: Flow) -> None:
        self.r.active = path.active
        self.scope.variables = dict(path.variables)

    def _merged(self, paths: Sequence[Flow]) -> Flow:
        """Join paths, of which each outcome takes at most one."""
        r = self.r
        *others, (active, variables) = [path for path in paths if path.active is not False] or [
            Flow(False, {})
        ]
        for path in reversed(others):
            variables = self._selected(path.active, path.variables, variables)
            active = r.either(path.active, active)
        return Flow(active, variables)

    def _selected(self, flag: Flag, yes: dict[str, Any], no: dict[str, Any]) -> dict[str, Any]:
        return {
            name: self.r.merged(flag, yes.get(name, UNBOUND), no.get(name, UNBOUND), (self.scope, name))
            for name in yes | no
        }

    def _leave(self, paths: list[Flow], variables: dict[str, Any]) -> None:
        paths.append(Flow(self.r.active, variables))
        self.r.active = False

    # Simple statements

    def _pass(self, _: ast.Pass) -> None:
        pass

    def _expr(self, node: ast.Expr) -> None:
        self.value_of(node.value)

    def _functiondef(self, node: ast.FunctionDef) -> None:
        if node.decorator_list:
            self.at(node).refuse("a decorator inside a model")
        self.scope.variables[node.name] = self._lambda(node)

    def _assign(self, node: ast.Assign) -> None:
        value = self.value_of(node.value)
        for target in node.targets:
            self.store(target, value)

    def _annassign(self, node: ast.AnnAssign) -> None:
        if node.value:
            self.store(node.target, self.value_of(node.value))

    def _augassign(self, node: ast.AugAssign) -> None:
        target = node.target
        if isinstance(target, ast.Subscript):  # Its indices must be evaluated only once.
            container, indices = self.item_named_by(target)
            current = arrays.read(self.at(node), container, indices)
        else:
            current = self.value_of(target)
        result = self.operate(node, node.op, current, self.value_of(node.value))
        if isinstance(current, TableView | LocalArray):
            arrays.require_in_place(self.r, current, result)
        if isinstance(target, ast.Subscript):
            arrays.assign(self.at(node), container, indices, result)
        elif isinstance(current, LocalArray):
            arrays.assign(self.at(node), current, [slice(None)], result)
        else:
            self.store(target, result)

    def _return(self, node: ast.Return) -> None:
        value = node.value and self.value_of(node.value)
        if isinstance(value, UserFunction) and value.outer is self.scope:
            self.at(node).refuse(
                "a function that returns a function of its own. Make that one outside the model"
            )
        self._leave(self._exits.returned, {_RESULT: value})

    def _break(self, _: ast.Break) -> None:
        self._leave(self._exits.broke, self._path.variables)

    def _continue(self, _: ast.Continue) -> None:
        self._leave(self._exits.continued, self._path.variables)

    def _assert(self, node: ast.Assert) -> None:
        holds = self.truth_of(node.test)
        self.at(node).check(holds, AssertionError, _message([node.msg] if node.msg else []))

    def _raise(self, node: ast.Raise) -> None:
        made = node.exc if isinstance(node.exc, ast.Call) else None
        error = node.exc and self.value_of(made.func if made else node.exc)
        if not isinstance(error, type):
            self.at(node).refuse("this raise. Name a class of exceptions, as in raise ValueError('why')")
        self.at(node).fail(error, _message(made.args if made else []))

    # Branches and loops

    def _if(self, node: ast.If) -> None:
        r = self.r
        flag = self.truth_of(node.test)
        before = self._path
        ends = []
        has_exits = False
        for condition, body in (flag, node.body), (r.negated(flag), node.orelse):
            self._follow(Flow(entered := r.both(before.active, condition), before.variables))
            self._run(body)
            ends.append(self._path)
            has_exits |= r.active is not entered
        first, second = ends
        if first.active is False or second.active is False:
            self._follow(second if first.active is False else first)
        else:  # Selecting by the condition alone lets a variable stay the same for all outcomes, if both do.
            active = r.either(first.active, second.active) if has_exits else before.active
            self._follow(Flow(active, self._selected(flag, first.variables, second.variables)))

    def _while(self, node: ast.While) -> None:
        self._loop(node, lambda _: self.truth_of(node.test), lambda _: None)

    def _for(self, node: ast.For) -> None:
        given = self.value_of(node.iter)
        sequence = containers.iteration(self.at(node), given)
        self._loop(
            node,
            lambda number: compare(self.r, ast.Lt, number, sequence.length),
            lambda number: self.store(node.target, sequence.item(number)),
        )

    def _loop(self, node: ast.While | ast.For, has_round: Callable[[Any], Flag], begin_round: Any) -> None:
        """Translate a loop. Both functions take the number of a round."""
        r = self.r
        first = has_round(0)
        before = self._path
        if r.both(before.active, first) is False:
            self._run(node.orelse)
            return
        loop = _Loop(self, node, has_round, begin_round)
        variables = loop.final_variables(
            r.both(before.active, first), self._known_states.setdefault(node, {})
        )
        result = variables.pop(_RESULT, UNBOUND)
        broke = variables.pop(_BROKE, UNBOUND).is_bound
        active = before.active
        if result is not UNBOUND:
            self._exits.returned.append(Flow(r.both(active, result.is_bound), {_RESULT: result.value}))
            active = r.both(active, r.negated(result.is_bound))
        can_run_out = first is not True or loop.can_run_out
        if not node.orelse:
            # If nothing leaves the loop, what follows it is never reached.
            self._follow(Flow(r.both(active, can_run_out or broke is not False), variables))
            return
        self._follow(Flow(r.both(r.both(active, can_run_out), r.negated(broke)), variables))
        self._run(node.orelse)
        self._follow(self._merged([Flow(r.both(active, broke), variables), self._path]))

    def one_round(
        self, start: Flow, body: Sequence[ast.stmt], begin: Any, goes_on: Any
    ) -> tuple[Flag, Flag, Flow]:
        """Translate a round. Return whether the loop's test passes, whether a round follows, and the end."""
        r = self.r
        outer = self._exits
        self._exits = exits = _Exits()
        self._follow(start)
        with self._until_it_fails():
            begin()
        self._run(body)
        self._exits = outer
        self._follow(self._merged([*exits.continued, self._path]))
        passes: Flag = True
        if r.active is not False:
            with self._until_it_fails():
                passes = goes_on()
        following = r.both(r.active, passes)
        broke = [Flow(path.active, path.variables | {_BROKE: None}) for path in exits.broke]
        end = self._merged([*broke, self._path])
        # An outcome that has returned needs no other variable, so those are taken from the other paths.
        if (returned := self._merged(exits.returned)).active is not False:
            result = MaybeBound(returned.variables[_RESULT], returned.active)
            end = Flow(True, (start if end.active is False else end).variables | {_RESULT: result})
        return passes, following, start if end.active is False else end


class _Loop:
    """Records a loop, once it has found the shapes of the variables that go from one round to the next.

    The body is recorded with a guess of those shapes. If it changes another variable, or makes an integer a
    float, the guess is widened and the body is recorded again.
    """

    def __init__(
        self, translator: Translator, node: ast.While | ast.For, has_round: Any, begin_round: Any
    ) -> None:
        self._translator = translator
        self._node = node
        self._has_round = has_round
        self._begin_round = begin_round
        self._before: dict[Any, Any] = dict(translator.scope.variables)
        """The variables before the loop. An item of a local array has the key (storage, place)."""
        self._began = next_birth()
        self._shapes: dict[Any, Any] = {}
        self._has_widened = False
        self.can_run_out = True
        """Whether the loop's test can fail."""

    def final_variables(self, first: Flag, shapes: dict[Any, Any]) -> dict[str, Any]:
        """Record the loop for the outcomes that take a `first` round, and return the variables after it.

        `shapes` has those of an earlier recording of this loop, to start from. It gets the new ones.
        """
        r = self._translator.r
        for name in sorted(names_assigned(self._node) | {x for x in shapes if isinstance(x, str)}):
            if is_number(value := self._before.get(name, UNBOUND)):
                self._widen(name, shapes[name] if isinstance(shapes.get(name), np.dtype) else value)
            elif value is UNBOUND and isinstance(getattr(shapes.get(name), "value", None), np.dtype):
                self._widen(name, shapes[name])
        steps = r.steps
        go_back = r.builder.checkpoint()
        while True:
            self._has_widened = False
            final = r.builder.masked_loop(first, self._round, self._numbers(self._before))
            if not self._has_widened:
                break
            go_back()
            for key, value in self._before.items():
                if isinstance(key, tuple):
                    key[0].items[key[1]] = value
            r.steps = steps
        shapes |= self._shapes
        r.writes += [(*key, self._before[key]) for key in self._shapes if isinstance(key, tuple)]
        return self._with_state(final)

    def _widen(self, key: Any, value: Any) -> bool:
        """Make the shape of a variable fit this value too. Return whether the shape has changed."""
        before = self._before.get(key, UNBOUND)
        owner = self._translator.scope, key
        known = self._shapes.get(key, before)
        shape = generalised(common_shape(known, value, owner), self._began)
        for each in before, value:  # An array that only this loop copies, as it carries it, is checked here.
            freeze_shared(shape, each, owner)
        shape = generalised(joined(joined(shape, before), value), self._began)
        is_new = key not in self._shapes or not is_same_shape(shape, known)
        self._shapes[key] = shape
        return is_new

    def _numbers(self, variables: dict[Any, Any]) -> list[Any]:
        """Return the numbers of the state, in their order."""
        r = self._translator.r
        pairs = (
            x for key, shape in self._shapes.items() for x in numbers_for(shape, variables.get(key, UNBOUND))
        )
        return [r.widened(False if number is None else number, dtype) for dtype, number in pairs]

    def _with_state(self, state: Sequence[Value]) -> dict[str, Any]:
        """Put the state's numbers in the items of the local arrays, and return the variables with theirs."""
        numbers = iter(state)
        values = self._before | {key: filled(shape, numbers) for key, shape in self._shapes.items()}
        for key in [key for key in values if isinstance(key, tuple)]:
            storage, place = key
            storage.items[place] = values.pop(key)
        return {name: named(value, (self._translator.scope, name)) for name, value in values.items()}

    def _round(self, going: Value, number: Value, state: Sequence[Value]) -> tuple[Flag, Sequence[Any]]:
        translator = self._translator
        r = translator.r
        variables = self._with_state(state)
        for name in _RESULT, _BROKE:  # An outcome that takes this round has done neither.
            variables.pop(name, None)
        earlier_writes = len(r.writes)
        passes, following, end = translator.one_round(
            Flow(going, variables),
            self._node.body,
            lambda: self._begin_round(number),
            lambda: self._has_round(r(operations.along, number, 1, 1)),
        )
        self.can_run_out = passes is not True
        for storage, place, old in r.writes[earlier_writes:]:
            if storage.birth < self._began:
                self._before.setdefault((storage, place), old)
        del r.writes[earlier_writes:]
        items = {key: key[0].items[key[1]] for key in self._before if isinstance(key, tuple)}
        final: dict[Any, Any] = end.variables | items
        changed = [
            key for key in final if key in self._shapes or final[key] is not variables.get(key, UNBOUND)
        ]
        self._has_widened = sum(self._widen(key, final[key]) for key in changed) > 0
        return following, state if self._has_widened else self._numbers(final)


def _message(arguments: Sequence[ast.expr]) -> str:
    """Return the text of an error. What an f-string would insert is shown as it is written."""
    if len(arguments) == 1 and isinstance(text := arguments[0], ast.Constant):
        return str(text.value)
    return ", ".join(map(ast.unparse, arguments))


def _signature(function: UserFunction) -> inspect.Signature:
    given = function.definition.args
    kinds = inspect.Parameter
    parameters = [kinds(x.arg, kinds.POSITIONAL_ONLY) for x in given.posonlyargs]
    parameters += [kinds(x.arg, kinds.POSITIONAL_OR_KEYWORD) for x in given.args]
    for k, default in enumerate(reversed(function.defaults), 1):
        parameters[-k] = parameters[-k].replace(default=default)
    parameters += [kinds(x.arg, kinds.VAR_POSITIONAL) for x in [given.vararg] if x]
    for x in given.kwonlyargs:
        parameters.append(
            kinds(x.arg, kinds.KEYWORD_ONLY, default=function.keyword_defaults.get(x.arg, kinds.empty))
        )
    return inspect.Signature(parameters + [kinds(x.arg, kinds.VAR_KEYWORD) for x in [given.kwarg] if x])


def call(
    r: Recorder, function: UserFunction, site: str, arguments: list[Any], keywords: dict[str, Any]
) -> Any:
    """Translate a call of one of the user's functions, and return its value."""
    if site.count("/") > MOST_NESTED_CALLS:
        r.refuse(f"calls that are nested more than {MOST_NESTED_CALLS} deep. Write a recursion as a loop")
    try:
        bound = _signature(function).bind(*arguments, **keywords)
    except TypeError as error:
        r.refuse(f"this call: {error}")
    bound.apply_defaults()
    variables = {name: Items(x) if type(x) is tuple else x for name, x in bound.arguments.items()}
    return Translator(r, Scope(function, variables, site)).result()
