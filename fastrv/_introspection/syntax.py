"""Finds a function's syntax tree, which unlike its bytecode is the same under every version of Python."""

import ast
import contextlib
import functools
import linecache
import warnings
from types import CodeType
from typing import Any

from .bytecode import nested

Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda

_IGNORED_FIELDS = {"annotation", "returns", "type_comment", "type_params", "ctx", "kind"}
"""The fields of syntax nodes that `syntax_text` leaves out, since they do not change what code computes."""


@functools.lru_cache(32)
def _parsed(source: str, filename: str) -> tuple[list[Definition], set[CodeType]]:
    """Return the functions that a file defines, and the code objects that it compiles to."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source)
            # A notebook compiles each statement of a cell alone, which can give slightly different code.
            units = [tree, *(ast.Module([statement], []) for statement in tree.body)]
            codes = [compile(unit, filename, "exec", dont_inherit=True) for unit in units]
    except (SyntaxError, ValueError, RecursionError):
        return [], set()
    return [node for node in ast.walk(tree) if isinstance(node, Definition)], {
        x for code in codes for x in nested(code)
    }


def definition_of(code: CodeType) -> Definition | None:
    """Return a function's definition, or None if its source is missing or was edited after the import."""
    linecache.checkcache(code.co_filename)
    definitions, compiled = _parsed("".join(linecache.getlines(code.co_filename)), code.co_filename)
    if code not in compiled:
        return None
    found = [
        node for node in definitions if _first_line(node) == code.co_firstlineno and _defines(node, code)
    ]
    # `ast.walk` gives a lambda inside another after it. Without columns, neighbours cannot be told apart.
    return found[-1] if len(found) == 1 or (found and _spans(code)) else None


def _first_line(node: Definition) -> int:
    return min(each.lineno for each in [node, *getattr(node, "decorator_list", ())])


def _spans(code: CodeType) -> list[tuple[Any, Any]]:
    """Return where the text of each instruction starts and ends, each as a line and a column."""
    positions = code.co_positions()
    return [((line, column), (last, end)) for line, last, column, end in positions if end]


def _defines(node: Definition, code: CodeType) -> bool:
    """Return whether a node can be the definition of `code`: by its name, or for a lambda by its columns."""
    if not isinstance(node, ast.Lambda):
        return node.name == code.co_name
    start = (node.body.lineno, node.body.col_offset)
    end = (node.body.end_lineno, node.body.end_col_offset)
    return code.co_name == "<lambda>" and all(start <= first and last <= end for first, last in _spans(code))


def syntax_text(definition: Definition) -> str:
    """Return a function's parameters and body, without comments, layout, docstrings and annotations.

    Its name, decorators and defaults are left out too. They are not part of its code object.
    """
    given = definition.args
    parameters = [*given.posonlyargs, *given.args, given.vararg, *given.kwonlyargs, given.kwarg]
    return _text_of([parameters, definition.body])


def _text_of(node: Any) -> str:
    """Write a tree as `ast.dump` does, but skip empty fields, since each version of Python adds new ones."""
    if isinstance(node, list):
        return "[" + ",".join(_text_of(item) for item in node if not _is_bare_constant(item)) + "]"
    if isinstance(node, ast.AnnAssign):
        node = ast.Assign([node.target], node.value) if node.value else ast.Pass()
    if isinstance(node, ast.JoinedStr):
        node = ast.JoinedStr([x for x in node.values if getattr(x, "value", None) != ""])
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = [
        (name, x) for name, x in ast.iter_fields(node) if name not in _IGNORED_FIELDS and x not in (None, [])
    ]
    return f"{type(node).__name__}({','.join(f'{name}={_text_of(x)}' for name, x in sorted(fields))})"


def _is_bare_constant(node: Any) -> bool:
    """Return whether a statement is a docstring, or any other constant on a line of its own."""
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def literals_in(filename: str) -> dict[str, Any]:
    """Return the globals that a file's top level sets to a literal, such as 0.5 or a dict of numbers."""
    literals: dict[str, Any] = {}
    with contextlib.suppress(SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
        for node in ast.parse("".join(linecache.getlines(filename))).body:
            targets = node.targets if isinstance(node, ast.Assign) else [getattr(node, "target", None)]
            for target in filter(None, targets):
                names = [x.id for x in getattr(target, "elts", [target]) if isinstance(x, ast.Name)]
                for name in names:
                    literals.pop(name, None)
                with contextlib.suppress(ValueError, TypeError, AttributeError):
                    value = ast.literal_eval(node.value)  # type: ignore[attr-defined]
                    literals |= zip(names, [value] if isinstance(target, ast.Name) else value, strict=True)
    return literals
