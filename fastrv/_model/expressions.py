"""Translates a model's expressions."""

import ast
import copy
import dataclasses
import functools
import math
import pkgutil
from typing import Any

from . import arithmetic, array_functions, arrays, containers, sampler_calls, vector_draws
from .containers import truth
from .function_text import FunctionText, ModelError, body_of, names_assigned, nodes_in
from .recorder import Recorder, named
from .symbolic import (
    GENERATOR,
    UNBOUND,
    Attributes,
    InnerModel,
    Items,
    Library,
    LocalArray,
    MaybeBound,
    Method,
    Sampleable,
    Unusable,
    UserFunction,
    describe,
    is_number,
)

_ADVICE = {
    ast.SetComp: "a set comprehension. Write a loop",
    ast.DictComp: "a dict comprehension. Write a loop",
    ast.JoinedStr: "an f-string, except as the message of an error",
    ast.Starred: "a * here. Name each item",
}
_TAKE_ALL_ITEMS = "sum", "min", "max", "list", "tuple", "sorted"
_GLOBAL_DRAWS = "random.", "numpy.random", "fastrv.random", "_random."


class Scope:
    """One call of one of the user's functions, with its local variables."""

    def __init__(self, function: UserFunction, variables: dict[str, Any], path: str) -> None:
        self.function = function
        self.variables = variables
        """The local variables that may have been assigned on the present path."""
        for name, value in variables.items():
            named(value, (self, name))
        self.is_running = True
        self.path = path
        """The ordinals of the calls that have led here, which are a part of each draw's identity."""
        body = body_of(function.definition)
        self._locals = names_assigned(*body) | set(variables)
        calls = (node for node in nodes_in(*body) if isinstance(node, ast.Call))
        self._ordinals = {node: k for k, node in enumerate(x for x in calls if not self._calls_a_library(x))}

    def owner_of(self, name: str) -> Any:
        """Return the scope whose variable this is, or else the dict of the globals and the closure."""
        if name in self._locals:
            return self
        outer = self.function.outer
        return outer.owner_of(name) if isinstance(outer, Scope) else outer

    def for_round(self, number: int, names: set[str]) -> "Scope":
        """Return the scope of one round of a comprehension, which assigns these names."""
        inner = copy.copy(self)
        inner.function = dataclasses.replace(self.function, outer=self)
        inner.variables = {}
        inner.path = f"{self.path}[{number}]"
        inner._locals = names
        return inner

    def _calls_a_library(self, call: ast.Call) -> bool:
        root: Any = call.func
        while isinstance(root, ast.Attribute):
            root = root.value
        owner = self.owner_of(root.id) if isinstance(root, ast.Name) else None
        return isinstance(owner, dict) and isinstance(owner.get(root.id), Library | type)

    def site_of(self, call: ast.Call) -> str:
        return f"{self.path}/{self._ordinals.get(call)}"


class Expressions:
    """The part of a translator that evaluates expressions. A subclass adds the statements."""

    def __init__(self, recorder: Recorder, scope: Scope) -> None:
        self.r = recorder
        self.scope = scope
        self.source: FunctionText = scope.function.source

    def call_function(
        self, function: UserFunction, site: str, arguments: list[Any], keywords: dict[str, Any]
    ) -> Any:
        raise NotImplementedError

    def at(self, node: ast.AST) -> Recorder:
        """Return the recorder, after telling it the line that its errors are to name."""
        self.r.source = self.source
        self.r.node = node
        return self.r

    def value_of(self, node: ast.AST) -> Any:
        if (translate := getattr(self, f"_{type(node).__name__.lower()}", None)) is None:
            self.at(node).refuse(_ADVICE.get(type(node), f"an expression of the kind {type(node).__name__}"))
        return translate(node)

    def truth_of(self, node: ast.expr) -> Any:
        """Translate a condition. Its operands need not have one type, as they would for its value."""
        if isinstance(node, ast.BoolOp):
            return self._short_circuit(node, node.values, self.truth_of)
        value = self.value_of(node)
        return truth(self.at(node), value)

    def _constant(self, node: ast.Constant) -> Any:
        if isinstance(node.value, complex):
            self.at(node).refuse("a complex number. Keep its two parts in two variables")
        return node.value

    def _name(self, node: ast.Name) -> Any:
        r = self.at(node)
        owner = self.scope.owner_of(node.id)
        if isinstance(owner, dict):
            r.check(node.id in owner, NameError, f"name {node.id!r} is not defined")
            return self._usable(owner[node.id], node.id)
        value = owner.variables.get(node.id, UNBOUND)
        if isinstance(value, MaybeBound):
            error = UnboundLocalError if owner is self.scope else NameError
            r.check(value.is_bound, error, f"the variable {node.id!r} has not been assigned")
            value = value.value
        return self._usable(value, node.id)

    def _usable(self, value: Any, name: str) -> Any:
        if isinstance(value, Unusable):
            self.r.refuse(f"{name!r}, which is {value.what}")
        return value

    def _namedexpr(self, node: ast.NamedExpr) -> Any:
        self.at(node).refuse("the operator :=. Assign the variable in a statement of its own")

    def _values_of(self, nodes: list[ast.expr]) -> list[Any]:
        values: list[Any] = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                sequence = self.value_of(node.value)
                values += containers.unpacked(self.at(node), sequence)
            else:
                values.append(self.value_of(node))
        return values

    def _tuple(self, node: ast.Tuple | ast.List | ast.Set) -> Items:
        return named(Items(tuple(self._values_of(node.elts))), None)

    def _list(self, node: ast.List) -> LocalArray:
        return arrays.new_list(self.r, self._values_of(node.elts))

    def _listcomp(self, node: ast.ListComp | ast.GeneratorExp) -> LocalArray:
        """Write a comprehension out. Its variables hide those of the function only while it runs."""
        scope = self.scope
        loop, *others = node.generators
        if others or loop.ifs:
            self.at(node).refuse("a comprehension with an if, or with a second for. Write a loop")
        sequence = self.value_of(loop.iter)
        items = []
        try:
            for k, item in enumerate(containers.unpacked(self.at(node), sequence)):
                self.scope = scope.for_round(k, names_assigned(loop.target))
                self.store(loop.target, item)
                items.append(self.value_of(node.elt))
                self.scope.is_running = False
        finally:
            self.scope = scope
        return arrays.new_list(self.at(node), items)

    def _generatorexp(self, node: ast.GeneratorExp) -> Any:
        self.at(node).refuse("a generator expression here. Write a list comprehension")

    def store(self, target: ast.expr, value: Any) -> None:
        """Translate an assignment of a value."""
        r = self.at(target)
        if isinstance(target, ast.Name):
            self.scope.variables[target.id] = named(value, (self.scope, target.id))
        elif isinstance(target, ast.Subscript):
            container, indices = self.item_named_by(target)
            arrays.assign(self.at(target), container, indices, value)
        elif isinstance(target, ast.Tuple | ast.List) and ast.Starred not in map(type, target.elts):
            items = containers.unpacked(r, value)
            r.check(
                len(items) == len(target.elts), ValueError, f"expected {len(target.elts)} values to unpack"
            )
            for part, item in zip(target.elts, items, strict=True):
                self.store(part, item)
        else:
            r.refuse(f"an assignment to {ast.unparse(target)}. Assign to variables, or to items of arrays")

    def item_named_by(self, node: ast.Subscript) -> tuple[Any, list[Any]]:
        """Return the container and the indices of ``container[i][j]``, without taking the row at i."""
        if isinstance(node.value, ast.Subscript):
            container, indices = self.item_named_by(node.value)
        else:
            container, indices = self.value_of(node.value), []
        return container, [*indices, self.value_of(node.slice)]

    def _dict(self, node: ast.Dict) -> dict[Any, Any]:
        mapping = {}
        for key, value in zip(node.keys, node.values, strict=True):
            if key is None or not isinstance(label := self.value_of(key), str | int):
                self.at(node).refuse("a dict whose keys are not constant strings or integers")
            mapping[label] = named(self.value_of(value), None)
        return mapping

    def _lambda(self, node: ast.Lambda | ast.FunctionDef) -> UserFunction:
        given = node.args
        keywords = {
            x.arg: self.value_of(y) for x, y in zip(given.kwonlyargs, given.kw_defaults, strict=True) if y
        }
        return UserFunction(
            node, self.source, self.scope, tuple(map(self.value_of, given.defaults)), keywords
        )

    def _binop(self, node: ast.BinOp) -> Any:
        left = self.value_of(node.left)
        return self.operate(node, node.op, left, self.value_of(node.right))

    def operate(self, node: ast.AST, operator: ast.operator, left: Any, right: Any) -> Any:
        if arrays.is_sequence(left) or arrays.is_sequence(right):
            return arrays.operate(self.at(node), type(operator), left, right)
        return arithmetic.binary(self.at(node), type(operator), left, right)

    def _unaryop(self, node: ast.UnaryOp) -> Any:
        if isinstance(node.op, ast.Not):
            return self.r.negated(self.truth_of(node.operand))
        x = self.value_of(node.operand)
        r = self.at(node)
        if arrays.is_array(x):
            return arrays.unary(r, type(node.op), x)
        if isinstance(node.op, ast.Invert):
            return arithmetic.binary(r, ast.BitXor, x, -1)
        return arithmetic.negative(r, x) if isinstance(node.op, ast.USub) else arithmetic.common(r, x)[0]

    def _boolop(self, node: ast.BoolOp) -> Any:
        return self._short_circuit(node, node.values, self.value_of)

    def _short_circuit(self, node: ast.BoolOp, operands: list[ast.expr], evaluate: Any) -> Any:
        first = evaluate(operands[0])
        if len(operands) == 1:
            return first
        flag = truth(self.at(node), first)
        goes_on = flag if isinstance(node.op, ast.And) else self.r.negated(flag)
        return self.r.conditional(
            goes_on, lambda: self._short_circuit(node, operands[1:], evaluate), lambda: first
        )

    def _ifexp(self, node: ast.IfExp) -> Any:
        flag = self.truth_of(node.test)
        return self.r.conditional(flag, lambda: self.value_of(node.body), lambda: self.value_of(node.orelse))

    def _compare(self, node: ast.Compare) -> Any:
        def from_link(k: int, left: Any) -> Any:
            operand = node.comparators[k]
            is_membership = isinstance(node.ops[k], ast.In | ast.NotIn) and isinstance(operand, ast.Set)
            right = self._tuple(operand) if is_membership else self.value_of(operand)  # type: ignore[arg-type]
            holds = _related(self.at(node), node.ops[k], left, right)
            if k + 1 == len(node.ops):
                return holds
            return self.r.conditional(truth(self.r, holds), lambda: from_link(k + 1, right), lambda: False)

        return from_link(0, self.value_of(node.left))

    def _slice(self, node: ast.Slice) -> slice:
        return slice(*(end and self.value_of(end) for end in (node.lower, node.upper, node.step)))

    def _subscript(self, node: ast.Subscript) -> Any:
        container, indices = self.item_named_by(node)
        return self._usable(arrays.read(self.at(node), container, indices), ast.unparse(node))

    def _attribute(self, node: ast.Attribute) -> Any:
        owner = self.value_of(node.value)
        name = node.attr
        r = self.at(node)
        if isinstance(owner, Library):
            return _in_library(f"{owner.name}.{name}")
        if owner is GENERATOR or (isinstance(owner, Sampleable | InnerModel) and name == "sample"):
            return Method(owner, name)
        if isinstance(owner, Attributes) and name in owner.values:
            return self._usable(owner.values[name], ast.unparse(node))
        if isinstance(owner, Items) and name in (owner.fields or ()):
            return self._usable(owner.items[owner.fields.index(name)], name)  # type: ignore[union-attr]
        if arrays.is_array(owner) and name in ("shape", "size", "ndim"):
            shape = arrays.shape_of(owner)
            return {"shape": Items(shape), "size": math.prod(shape), "ndim": len(shape)}[name]
        if arrays.is_array(owner) and name == "T":
            return array_functions.transposed(r, owner)
        if arrays.is_sequence(owner) and name in array_functions.METHODS:
            return Method(owner, name)
        if name == "append":
            r.refuse("a list that grows. Keep a running total, or a few variables")
        r.refuse(f"the attribute {name} of {describe(owner)}")

    def _call(self, node: ast.Call) -> Any:
        callee = self.value_of(node.func)
        if isinstance(callee, Library) and callee.name not in array_functions.FUNCTIONS:
            if callee.name.startswith(_GLOBAL_DRAWS):
                self.at(node).refuse(
                    f"{ast.unparse(node.func)}. Draw from the model's first parameter instead"
                )
            self.at(node).refuse(
                f"a call of {callee.name}. Compute its value outside, and pass it as a parameter"
            )
        # These take every item of a generator, and at once. `any` and `all` would stop early.
        takes_all = isinstance(callee, Library) and callee.name.removeprefix("builtins.") in _TAKE_ALL_ITEMS
        if takes_all and node.args and isinstance(node.args[0], ast.GeneratorExp):
            arguments = [self._listcomp(node.args[0]), *self._values_of(node.args[1:])]
        else:
            arguments = self._values_of(node.args)
        keywords: dict[str, Any] = {}
        for keyword in node.keywords:
            value = self.value_of(keyword.value)
            if keyword.arg is None and not isinstance(value, dict):
                self.at(node).refuse(f"** before {describe(value)}")
            keywords |= {keyword.arg: value} if keyword.arg else value
        r = self.at(node)
        site = self.scope.site_of(node)
        if isinstance(callee, UserFunction):
            return self.call_function(callee, site, arguments, keywords)
        if isinstance(callee, InnerModel) and callee.arguments is None:
            return InnerModel(callee.function, (arguments, keywords))
        if isinstance(callee, Library):
            return _call_library(r, callee.name, arguments, keywords)
        if not isinstance(callee, Method):
            r.refuse(f"a call of {describe(callee)}")
        if callee.owner is GENERATOR:
            return vector_draws.call_method(r, site, callee.name, arguments, keywords)
        if arrays.is_sequence(callee.owner):
            return _call_library(
                r, array_functions.METHODS[callee.name], [callee.owner, *arguments], keywords
            )
        if arguments or keywords != {"rng": GENERATOR}:
            r.refuse("this call of sample. Pass it only rng=, with the model's generator")
        if isinstance(callee.owner, Sampleable):
            return sampler_calls.sample(r, site, callee.owner)
        if callee.owner.arguments is None:
            r.refuse("sample on a model without its parameters. Write model(...).sample(rng=rng)")
        arguments, keywords = callee.owner.arguments
        return self.call_function(callee.owner.function, site, [GENERATOR, *arguments], keywords)


def _in_library(name: str) -> Any:
    """Return a constant such as `math.pi` as its number, and anything else by its name."""
    if name.rpartition(".")[0] in ("math", "numpy", "scipy.constants"):
        try:
            value = pkgutil.resolve_name(name)
        except (AttributeError, ImportError):
            value = None
        if isinstance(value, float):
            return float(value)
    return Library(name)


def _call_library(r: Recorder, name: str, arguments: list[Any], keywords: dict[str, Any]) -> Any:
    try:
        return array_functions.FUNCTIONS[name](r, *arguments, **keywords)
    except ModelError:
        raise
    except TypeError:  # The translations have the parameters that a model may pass.
        r.refuse(
            f"{name.removeprefix('builtins.')} with these arguments. Pass it plain numbers, without options"
        )


def _related(r: Recorder, operator: ast.cmpop, left: Any, right: Any) -> Any:
    """Translate one link of a comparison."""
    if isinstance(operator, ast.In | ast.NotIn):
        holds = containers.contains(r, right, left)
    elif isinstance(operator, ast.Is | ast.IsNot):
        if is_number(left) and is_number(right):
            r.refuse("`is` between numbers. Use ==")
        holds = left is right or (isinstance(left, str | Library) and left == right)
    elif arrays.is_array(left) or arrays.is_array(right):
        return arrays.elementwise(r, functools.partial(arithmetic.compare, r, type(operator)), left, right)
    elif isinstance(operator, ast.Eq | ast.NotEq):
        holds = containers.equals(r, left, right)
    else:
        return arithmetic.compare(r, type(operator), left, right)
    return r.negated(holds) if isinstance(operator, ast.NotIn | ast.IsNot | ast.NotEq) else holds
