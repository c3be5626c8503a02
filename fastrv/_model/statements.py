"""Translates a model's statements, and the calls of its helpers, which are written out at each call."""

import ast
import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from . import containers, dictionaries, indexing, lists
from .arithmetic import along
from .expressions import Expressions
from .function_text import body_of, names_assigned
from .loops import LoopRecorder, unrolls
from .recorder import PathEnds, Recorder, takes_a_message
from .scope import Scope
from .shapes import contents, named
from .symbolic import (
    UNBOUND,
    AnyLabel,
    Array,
    Dictionary,
    Flag,
    Items,
    Iteration,
    MaybeBound,
    Unusable,
    UserFunction,
    describe,
    is_known,
    is_list,
    widest,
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
    ast.ClassDef: "a class. Keep its state in variables, lists and dicts",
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
        if r.active is not False and self._exits.returned and not self.scope.path:
            self.at(self.scope.function.definition).refuse(
                "a model that may end without a return. Add one at its end"
            )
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
        if isinstance(target, ast.Subscript):  # Its index must be evaluated only once.
            container = self.operand(target.value)
            index = self.operand(target.slice)
            current = self.get_item(node, container, index)
        else:
            current = self.operand(target)
        operand = self.value_of(node.value)
        if is_list(current) and isinstance(node.op, ast.Add):
            lists.extend(self.at(node), current, operand)
            return
        result = self.operate(node, node.op, current, operand)
        r = self.at(node)
        if is_list(current):
            r.refuse("this change to a list. Use extend")
        if isinstance(current, Array):
            if widest(current.dtype, result.dtype) != current.dtype:
                r.refuse(
                    f"this change to {describe(current)}, which cannot hold the result. NumPy refuses it too"
                )
            indexing.assign(r, current, ..., result)
        if not isinstance(target, ast.Subscript):
            self.store(target, current if isinstance(current, Array) else result)
        elif isinstance(container, Dictionary) and not isinstance(current, Array):
            dictionaries.replace_item(r, container, index, result)
        elif not isinstance(current, Array) or indexing.has_arrays(
            index
        ):  # An array of indices gives a copy.
            self.set_item(node, container, index, current if isinstance(current, Array) else result)

    def _delete(self, node: ast.Delete) -> None:
        for target in node.targets:
            if not isinstance(target, ast.Subscript):
                self.at(node).refuse("del for a variable. Leave it out")
            container = self.value_of(target.value)
            index = self.value_of(target.slice)
            lists.delete(self.at(node), container, index)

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
        if not takes_a_message(error):
            self.at(node).refuse(f"{error.__name__}, which takes more than a message. Raise a ValueError")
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
        r = self.at(node)
        sequence = containers.iteration(r, given)
        named(Items(sequence.arrays), None)
        unrolled = "unrolled", r.place
        if unrolled in r.answers and is_known(sequence.length):
            self._written_out(node, sequence)
            return

        def begin_round(number: Any) -> None:
            item = sequence.item(number)
            # Items may be too unlike to be selected. Labels can be, but as constants they are quicker keys.
            kinds = (
                Unusable | AnyLabel
                if is_known(sequence.length) and unrolls(r, [sequence.length])
                else Unusable
            )
            if is_known(sequence.length) and any(isinstance(x, kinds) for x in contents(item)):
                r.reconsider([unrolled])
            self.store(node.target, item)

        self._loop(node, functools.partial(containers.has_index, r, sequence), begin_round)

    def _written_out(self, node: ast.For, sequence: Iteration) -> None:
        outer = self._exits
        broke: list[Flow] = []
        for k in range(sequence.length):
            if self.r.active is False:
                break
            self._exits = exits = _Exits(outer.returned, broke)
            with self.r.builder.in_round(k), self._until_it_fails():
                self.store(node.target, sequence.item(k))
                self._run(node.body)
            self._follow(self._merged([*exits.continued, self._path]))
            with self._until_it_fails():
                containers.has_index(self.at(node), sequence, k + 1)  # A dict checks that it has not grown.
        self._exits = outer
        self._run(node.orelse)
        self._follow(self._merged([*broke, self._path]))

    def _loop(self, node: ast.While | ast.For, has_round: Callable[[Any], Flag], begin_round: Any) -> None:
        """Translate a loop. Both functions take the number of a round."""
        r = self.r
        first = has_round(0)
        before = self._path
        if r.both(before.active, first) is False:
            self._run(node.orelse)
            return
        passes: Flag = True

        def one_round(number: Any, variables: dict[str, Any]) -> tuple[Flag, dict[str, Any]]:
            nonlocal passes
            for name in _RESULT, _BROKE:  # An outcome that takes this round has done neither.
                variables.pop(name, None)
            passes, following, end = self._one_round(
                Flow(r.active, variables),
                node.body,
                lambda: begin_round(number),
                lambda: has_round(along(r, number, 1)),
            )
            return following, end.variables

        loop = LoopRecorder(r, self.scope, before.variables, one_round)
        loop.expect(names_assigned(node), self._known_states.get(node, {}))
        variables = loop.final_variables(r.both(before.active, first))
        self._known_states[node] = loop.shapes
        result = variables.pop(_RESULT, UNBOUND)
        broke = variables.pop(_BROKE, UNBOUND).is_bound
        active = before.active
        if result is not UNBOUND:
            self._exits.returned.append(Flow(r.both(active, result.is_bound), {_RESULT: result.value}))
            active = r.both(active, r.negated(result.is_bound))
        can_run_out = first is not True or passes is not True
        if not node.orelse:
            # If nothing leaves the loop, what follows it is never reached.
            self._follow(Flow(r.both(active, can_run_out or broke is not False), variables))
            return
        self._follow(Flow(r.both(r.both(active, can_run_out), r.negated(broke)), variables))
        self._run(node.orelse)
        self._follow(self._merged([Flow(r.both(active, broke), variables), self._path]))

    def _one_round(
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
    variables = {
        name: Items(x) if type(x) is tuple else dictionaries.new_dict(r, x) if type(x) is dict else x
        for name, x in bound.arguments.items()
    }
    return Translator(r, Scope(function, variables, site)).result()
