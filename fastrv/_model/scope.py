"""The variables of one call of a user's function, and the numbers by which its draws are known."""

import ast
import copy
import dataclasses
from typing import Any

from .builtin_functions import FUNCTIONS
from .function_text import body_of, names_assigned, nodes_in
from .global_draws import is_global_draw
from .library_calls import PURE_METHODS
from .shapes import named
from .symbolic import Library, TupleClass, UserFunction

_CONTAINERS = "dict", "list", "ndarray", "set"
_METHODS_WITHOUT_DRAWS = PURE_METHODS | {x.partition(".")[2] for x in FUNCTIONS if x.startswith(_CONTAINERS)}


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
        self.is_comprehension = False
        nodes = [node for node in nodes_in(*body) if isinstance(node, ast.Call | ast.Attribute)]
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        # The rest are numbered from -1 down, since a property or a helper with a method's name may draw too.
        self._ordinals = {node: -k for k, node in enumerate(nodes, 1)}
        self._ordinals |= {node: k for k, node in enumerate(filter(self._may_draw, calls))}

    def owner_of(self, name: str) -> Any:
        """Return the scope whose variable this is, or else the dict of the globals and the closure."""
        if name in self._locals:
            return self
        outer = self.function.outer
        return outer.owner_of(name) if isinstance(outer, Scope) else outer

    def for_comprehension(self, names: set[str]) -> "Scope":
        """Return the scope of a comprehension, which assigns these names."""
        inner = copy.copy(self)
        inner.function = dataclasses.replace(self.function, outer=self)
        inner.variables = {}
        inner.is_comprehension = True
        inner._locals = names
        return inner

    def _may_draw(self, call: ast.Call) -> bool:
        """Return whether a call looks like a draw or like the call of a helper."""
        root: Any = call.func
        attributes: list[str] = []
        while isinstance(root, ast.Attribute):
            attributes.insert(0, root.attr)
            root = root.value
        owner = self.owner_of(root.id) if isinstance(root, ast.Name) else None
        value = owner.get(root.id) if isinstance(owner, dict) else None
        if isinstance(value, Library):
            return is_global_draw(".".join([value.name, *attributes]))
        return not (
            isinstance(value, TupleClass | type) or _METHODS_WITHOUT_DRAWS.intersection(attributes[-1:])
        )

    def site_of(self, call: ast.Call | ast.Attribute) -> str:
        return f"{self.path}/{self._ordinals[call]}"
