"""Translates a model's expressions."""

import ast
import enum
import functools
import inspect
import operator
from typing import Any

from .._backend.language.annotations import FLAG
from . import (
    arithmetic,
    array_functions,
    arrays,
    builtin_functions,
    comparisons,
    complex_numbers,
    containers,
    dictionaries,
    global_draws,
    hash_tables,
    indexing,
    label_values,
    library_calls,
    sampler_calls,
    vector_draws,
)
from .containers import truth
from .function_text import FunctionText, names_assigned
from .recorder import Recorder
from .scope import Scope
from .shapes import named
from .storage import new_list
from .symbolic import (
    GENERATOR,
    UNBOUND,
    Attributes,
    ClassFunction,
    Complex,
    Dictionary,
    GivenDistribution,
    GivenSet,
    HashTable,
    InnerModel,
    Items,
    Iteration,
    Library,
    MaybeBound,
    MaybeNone,
    Method,
    TupleClass,
    Unindexed,
    UserFunction,
    describe,
    dtype_of,
    is_array,
    is_label,
    is_list,
    is_number,
    is_scalar,
    is_sequence,
    options_of,
)

_ADVICE = {
    ast.Starred: "a * here. Name each item",
    ast.Yield: "yield. Keep the events in a heap, and take them in a loop",
}
_ON_STRINGS = {ast.Add: operator.add, ast.Mult: operator.mul}
_IGNORING_ORDER = {f"builtins.{name}" for name in ("all", "any", "len", "max", "min", "set", "sorted", "sum")}
"""The functions to which a comprehension over a set may be passed."""
_Comprehension = ast.ListComp | ast.GeneratorExp | ast.SetComp | ast.DictComp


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
        self.r.calls = self.scope.path
        return self.r

    def value_of(self, node: ast.AST) -> Any:
        if (translate := getattr(self, f"_{type(node).__name__.lower()}", None)) is None:
            self.at(node).refuse(_ADVICE.get(type(node), f"an expression of the kind {type(node).__name__}"))
        value = translate(node)
        return self.at(node).usable(value)

    def operand(self, node: ast.AST) -> Any:
        """Translate an expression for an operation that None does not have."""
        value = self.value_of(node)
        return self.r.present(value)

    def truth_of(self, node: ast.expr) -> Any:
        """Translate a condition. Its operands need not have one type, as they would for its value."""
        if isinstance(node, ast.BoolOp):
            return self._short_circuit(node, node.values, self.truth_of)
        value = self.value_of(node)
        return truth(self.at(node), value)

    def _constant(self, node: ast.Constant) -> Any:
        return Complex(0.0, node.value.imag) if isinstance(node.value, complex) else node.value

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
        """Return the value that a name or an item holds, unless it cannot be compiled."""
        if isinstance(value, Unindexed) or (isinstance(value, Iteration) and value.is_iterator):
            self.r.refuse(f"{name!r}, which is an iterator. Make it where it is used, or make a list of it")
        return self.r.usable(value, name)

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

    def _list(self, node: ast.List) -> Any:
        items = self._values_of(node.elts)
        return new_list(self.at(node), items)

    def _set(self, node: ast.Set | ast.SetComp) -> HashTable:
        members = (
            self._tuple(node) if isinstance(node, ast.Set) else self._generatorexp(node, in_any_order=True)
        )
        return hash_tables.new_set(self.at(node), members)

    _setcomp = _set

    def _dictcomp(self, node: ast.DictComp) -> Any:
        pairs = self._generatorexp(node)
        return builtin_functions.dict_of(self.at(node), pairs)

    def _joinedstr(self, node: ast.JoinedStr) -> Any:
        parts = self._values_of(node.values)
        return label_values.in_python(self.at(node), lambda *texts: "".join(texts), *parts)

    def _formattedvalue(self, node: ast.FormattedValue) -> Any:
        if node.conversion >= 0:
            self.at(node).refuse("a conversion such as !r in an f-string. Leave it out")
        parts = self._values_of([node.value, *filter(None, [node.format_spec])])
        return label_values.in_python(self.at(node), format, *parts)

    def _listcomp(self, node: ast.ListComp) -> Any:
        items = self._generatorexp(node)
        return containers.list_of(self.at(node), items)

    def _generatorexp(self, node: _Comprehension, in_any_order: bool = False) -> Unindexed:
        """Return the items of a comprehension. Its variables hide the function's only while it runs."""
        r = self.r
        outer = self.scope
        loops = node.generators

        def visit(source: Iteration, step: Any, state: Any, until: Any) -> Any:
            def over(depth: int, sequence: Any, state: Any) -> Any:
                return containers.fold(r, sequence, functools.partial(for_item, depth), state, until)

            def for_item(depth: int, state: Any, item: Any) -> Any:
                self.store(loops[depth].target, item)
                tests = loops[depth].ifs
                is_kept = not tests or self.truth_of(ast.copy_location(ast.BoolOp(ast.And(), tests), node))
                return r.conditional(is_kept, lambda: if_kept(depth + 1, state), lambda: state)

            def if_kept(depth: int, state: Any) -> Any:
                if depth < len(loops):
                    return over(depth, self.value_of(loops[depth].iter), state)
                value = (
                    Items(tuple(self._values_of([node.key, node.value])))
                    if isinstance(node, ast.DictComp)
                    else self.value_of(node.elt)
                )
                self.at(node)
                return step(state, value)

            caller = r.node
            self.scope = outer.for_comprehension(names_assigned(*(loop.target for loop in loops)))
            try:
                return over(0, source, state)
            finally:
                self.scope.is_running = False
                self.scope = outer
                self.at(caller or node)

        given = self.value_of(loops[0].iter)
        if in_any_order and (isinstance(given, GivenSet) or _class_of(given) == "set"):
            given = containers.list_of(
                self.at(loops[0].iter), hash_tables.in_any_order(r, given), (*r.place, "set")
            )
        source = containers.iteration(self.at(node), given)
        return Unindexed(source, visit, 1 if len(loops) == 1 else None, len(loops) == 1 and not loops[0].ifs)

    def store(self, target: ast.expr, value: Any) -> None:
        """Translate an assignment of a value."""
        r = self.at(target)
        if isinstance(target, ast.Name):
            self.scope.variables[target.id] = named(value, (self.scope, target.id))
        elif isinstance(target, ast.Subscript):
            self.set_item(target, self.operand(target.value), self.operand(target.slice), value)
        elif isinstance(target, ast.Tuple | ast.List) and ast.Starred not in map(type, target.elts):
            items = containers.unpacked(r, value)
            r.check(
                len(items) == len(target.elts), ValueError, f"expected {len(target.elts)} values to unpack"
            )
            for part, item in zip(target.elts, items, strict=True):
                self.store(part, item)
        else:
            r.refuse(f"an assignment to {ast.unparse(target)}. Assign to variables, or to items of arrays")

    def get_item(self, node: ast.AST, container: Any, index: Any) -> Any:
        translate: Any = hash_tables.value_of_key if isinstance(container, HashTable) else indexing.subscript
        return translate(self.at(node), container, index)

    def set_item(self, node: ast.AST, container: Any, index: Any, value: Any) -> None:
        is_hashed = isinstance(container, HashTable) and container.kind != "set"
        translate: Any = hash_tables.put if is_hashed else indexing.assign
        translate(self.at(node), container, index, value)

    def _dict(self, node: ast.Dict) -> Any:
        pairs: dict[Any, Any] = {}
        for key, value in zip(node.keys, node.values, strict=True):
            if key is None:
                pairs |= dictionaries.fixed_items(self.r, self.value_of(value), "after **")
            else:
                constant = dictionaries.constant_key(self.r, self.value_of(key))
                pairs[constant] = self.value_of(value)
        return hash_tables.new_dict(self.at(node), pairs)

    def _lambda(self, node: ast.Lambda | ast.FunctionDef) -> UserFunction:
        if self.scope.is_comprehension:
            self.at(node).refuse("a lambda inside a comprehension. Define a function before it")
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
        left, right = map(self.at(node).present, (left, right))
        if (is_label(left) or is_label(right)) and type(operator) in _ON_STRINGS:
            return label_values.in_python(self.at(node), _ON_STRINGS[type(operator)], left, right)
        translate = (
            library_calls.operate if is_sequence(left) or is_sequence(right) else complex_numbers.binary
        )
        return translate(self.at(node), type(operator), left, right)

    def _unaryop(self, node: ast.UnaryOp) -> Any:
        if isinstance(node.op, ast.Not):
            return self.r.negated(self.truth_of(node.operand))
        x = self.operand(node.operand)
        r = self.at(node)
        if is_array(x):
            return arrays.unary(r, type(node.op), x)
        if not isinstance(node.op, ast.Invert):
            return (
                complex_numbers.negative(r, x)
                if isinstance(node.op, ast.USub)
                else complex_numbers.positive(r, x)
            )
        if dtype_of(r.number(x)) == FLAG:
            r.refuse("~ on a bool, which means one thing in Python and another in NumPy. Use not")
        return arithmetic.binary(r, ast.BitXor, x, -1)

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
        container = self.operand(node.value)
        return self._usable(self.get_item(node, container, self.operand(node.slice)), ast.unparse(node))

    def _attribute(self, node: ast.Attribute) -> Any:
        owner = self.operand(node.value)
        name = node.attr
        r = self.at(node)
        if isinstance(owner, Items) and name in (owner.fields or ()):
            return self._usable(owner.items[owner.fields.index(name)], name)  # type: ignore[union-attr]
        if _has_method(owner, name):
            return Method(owner, name)
        if is_label(owner) or isinstance(owner, enum.Enum):
            return label_values.in_python(r, getattr, owner, name)
        if isinstance(owner, Library):
            return library_calls.in_library(f"{owner.name}.{name}")
        if isinstance(owner, Attributes) and name in owner.values:
            value = owner.values[name]
            if isinstance(value, ClassFunction):
                method = Method(owner, name)
                return (
                    self._apply(node, method, self.scope.site_of(node), [], {})
                    if value.is_property
                    else method
                )
            return self._usable(value, ast.unparse(node))
        if (is_array(owner) or is_scalar(owner)) and name in ("real", "imag"):
            return array_functions.FUNCTIONS[f"numpy.{name}"](r, owner)
        if is_array(owner) and name == "T":
            return array_functions.FUNCTIONS["numpy.transpose"](r, owner)
        if is_array(owner) and name in ("shape", "size", "ndim"):
            sizes = {"shape": Items(owner.shape), "size": arrays.size_of(r, owner), "ndim": len(owner.axes)}
            return sizes[name]
        r.refuse(
            f"the attribute {name} of {describe(owner)}. The manual's page on models lists those that work"
        )

    def _call(self, node: ast.Call) -> Any:
        callee = self.value_of(node.func)
        if isinstance(callee, Library):
            library_calls.refuse_if_unknown(self.at(node), callee.name)
        arguments = []
        given = node.args
        ignores_order = (
            isinstance(callee, Library)
            and callee.name in _IGNORING_ORDER
            and "key" not in (x.arg for x in node.keywords)
        )
        if ignores_order and given and isinstance(first := given[0], ast.ListComp | ast.GeneratorExp):
            items = self._generatorexp(first, in_any_order=True)
            arguments.append(
                containers.list_of(self.at(first), items) if isinstance(first, ast.ListComp) else items
            )
        arguments += self._values_of(given[len(arguments) :])
        keywords: dict[str, Any] = {}
        for keyword in node.keywords:
            value = self.value_of(keyword.value)
            keywords |= (
                {keyword.arg: value} if keyword.arg else dictionaries.fixed_items(self.r, value, "after **")
            )
        return self._apply(node, callee, self.scope.site_of(node), arguments, keywords)

    def _apply(self, node: ast.expr, callee: Any, site: str, arguments: Any, keywords: dict[str, Any]) -> Any:
        r = self.at(node)
        if isinstance(callee, Method) and isinstance(callee.owner, Attributes):
            arguments = [callee.owner, *arguments]
            callee = r.usable(callee.owner.values[callee.name].function)
        if isinstance(callee, UserFunction):
            result = self.call_function(callee, site, arguments, keywords)
            self.at(node)
            return result
        if isinstance(callee, InnerModel) and callee.arguments is None:
            return InnerModel(callee.function, (arguments, keywords))
        if isinstance(callee, TupleClass):
            return _named_tuple(r, callee, arguments, keywords)
        takes_none = callee == Library("builtins.bool") or _class_of(getattr(callee, "owner", None)) != ""
        arguments = arguments if takes_none else list(map(r.present, arguments))
        if (key := keywords.get("key")) is not None:
            keywords = keywords | {
                "key": lambda item: r.usable(self._apply(node, key, site + "k", [item], {}))
            }
        if isinstance(callee, Library):
            if global_draws.is_global_draw(callee.name):
                return global_draws.call(r, site, callee.name, arguments, keywords)
            return library_calls.call(r, callee.name, *arguments, **keywords)
        if not isinstance(callee, Method):
            is_enum = isinstance(callee, Attributes) and callee.members is not None
            r.refuse(
                "a call of an enum. Take a member from a list of them"
                if is_enum
                else f"a call of {describe(callee)}"
            )
        return self._call_method(callee.owner, callee.name, site, arguments, keywords)

    def _call_method(self, owner: Any, name: str, site: str, arguments: Any, keywords: dict[str, Any]) -> Any:
        r = self.r
        if owner is GENERATOR:
            return vector_draws.call_method(r, site, name, arguments, keywords)
        if is_label(owner) and not keywords:
            return label_values.in_python(
                r, lambda text, *given: getattr(text, name)(*given), owner, *arguments
            )
        if not isinstance(owner, GivenDistribution | InnerModel):
            key = (
                array_functions.METHODS[name]
                if _class_of(owner) == "ndarray"
                else f"{_class_of(owner)}.{name}"
            )
            return library_calls.call(r, key, owner, *arguments, **keywords)
        if isinstance(owner, GivenDistribution) and name != "sample":
            return library_calls.call_method(r, owner, name, arguments, keywords)
        size = keywords.pop("size", arguments.pop(0) if arguments else None)
        if arguments or keywords != {"rng": GENERATOR}:
            r.refuse("this call of sample. Pass it only a size and rng=, with the model's generator")

        def draw(_: Any) -> Any:
            if isinstance(owner, GivenDistribution):
                return sampler_calls.sample(r, site, r.usable(owner.draw))
            if owner.arguments is None:
                r.refuse("sample on a model without its parameters. Write model(...).sample(rng=rng)")
            return self.call_function(
                owner.function, site, [GENERATOR, *owner.arguments[0]], owner.arguments[1]
            )

        axes = () if size is None else array_functions.axes_for(r, size)
        return arrays.tabulate(r, axes, draw, cost=sampler_calls.DRAW_COST)


def _has_method(owner: Any, name: str) -> bool:
    if isinstance(owner, GivenDistribution | InnerModel):
        return name == "sample" or (
            isinstance(owner, GivenDistribution) and name in library_calls.PURE_METHODS
        )
    if is_label(owner):  # Of an enum, only the methods of strings can be called.
        return hasattr(str, name) and all(isinstance(x, str) for x in options_of(owner))
    if is_scalar(owner):
        return name in ("conj", "conjugate")
    return owner is GENERATOR or f"{_class_of(owner)}.{name}" in builtin_functions.FUNCTIONS


def _class_of(x: Any) -> str:
    """Return the name under which `builtin_functions.FUNCTIONS` has the methods of a value."""
    if is_array(x) or is_scalar(x) or is_list(x):
        return "list" if is_list(x) else "ndarray"
    if isinstance(x, HashTable):
        return "set" if x.kind == "set" else "table"
    return {Dictionary: "dict", Items: "tuple"}.get(type(x), "")


def _named_tuple(r: Recorder, kind: TupleClass, arguments: list[Any], keywords: dict[str, Any]) -> Items:
    parameter = inspect.Parameter
    fields = [
        parameter(name, parameter.POSITIONAL_OR_KEYWORD, default=kind.defaults.get(name, parameter.empty))
        for name in kind.fields
    ]
    try:
        bound = inspect.Signature(fields).bind(*arguments, **keywords)
    except TypeError as error:
        r.refuse(f"this call: {error}")
    bound.apply_defaults()
    return named(Items(bound.args, kind.fields), None)


def _is_same(r: Recorder, left: Any, right: Any) -> Any:
    """Translate `is`, which is only defined here for None, enums and constants."""
    if any(x is None or isinstance(x, enum.Enum | Library) for x in (left, right)):
        other = right if left is None or isinstance(left, enum.Enum | Library) else left
        can_be = (
            other is None or is_label(other) or is_number(other) or isinstance(other, Library | MaybeNone)
        )
        return can_be and comparisons.equals(r, left, right)
    if all(is_label(x) and not any(isinstance(each, str) for each in options_of(x)) for x in (left, right)):
        return comparisons.equals(r, left, right)
    if not any(isinstance(x, bool) for x in (left, right)):
        r.refuse("`is` for anything but None, a bool or an enum's member. Use ==")
    return all(is_number(x) and dtype_of(x) == FLAG for x in (left, right)) and comparisons.equals(
        r, left, right
    )


def _related(r: Recorder, operator: ast.cmpop, left: Any, right: Any) -> Any:
    """Translate one link of a comparison."""
    if isinstance(operator, ast.In | ast.NotIn):
        has: Any = hash_tables.has if isinstance(right, HashTable) else containers.contains
        holds = has(r, arrays.flat(r, right) if is_array(right) else right, left)
    elif isinstance(operator, ast.Is | ast.IsNot):
        holds = _is_same(r, left, right)
    elif is_array(left) or is_array(right):
        return arrays.elementwise(r, functools.partial(arrays.compared, r, type(operator)), left, right)
    elif isinstance(operator, ast.Eq | ast.NotEq):
        holds = comparisons.equals(r, left, right)
    else:
        return comparisons.in_order(r, type(operator), r.present(left), r.present(right))
    return r.negated(holds) if isinstance(operator, ast.NotIn | ast.IsNot | ast.NotEq) else holds
