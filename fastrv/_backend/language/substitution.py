"""Copies of compiled functions that call other helpers than the originals do."""

import dis
import functools
import types
from collections.abc import Mapping
from typing import Any

from .annotations import Function
from .marks import INLINE, inline


class Substitution:
    """Copies compiled functions, with some helpers replaced by others at any depth of calls.

    Only a helper that is called by a bare name is replaced, not one that is an attribute of a module.
    """

    def __init__(self, name: str, replacements: Mapping[Function, Function]) -> None:
        """`name` is appended to each copy's name, so that the cache tells it from the original."""
        self._name = name
        self._known = dict(replacements)

    def __call__(self, function: Function) -> Function:
        """Return the copy of `function`, or `function` itself if it reaches no replaced helper."""
        if function not in self._known:
            self._known.setdefault(function, self._copy(function))
        return self._known[function]

    def _copy(self, function: Any) -> Any:
        code = function.__code__
        outer = function.__globals__
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        read = [each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"]
        named = {name: outer.get(name) for name in read}
        named |= {name: cell.cell_contents for name, cell in cells.items()}
        changed = {
            name: self(x)
            for name, x in named.items()
            if callable(x) and (x in INLINE or x in self._known) and self(x) is not x
        }
        if not changed:
            return function
        closure = tuple(
            types.CellType(changed[name]) if name in changed else cell for name, cell in cells.items()
        )
        copy = types.FunctionType(code, outer | changed, None, function.__defaults__, closure)
        functools.update_wrapper(copy, function)
        copy.__qualname__ += f"_{self._name}"
        return inline(copy)
