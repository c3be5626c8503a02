"""The source of a user's function, which is kept as text so that a worker needs no file."""

import ast
import functools
import linecache
import types
from collections.abc import Iterator
from typing import NamedTuple

from .._introspection.syntax import definition_of, syntax_text

Definition = ast.FunctionDef | ast.Lambda


class ModelError(TypeError):
    """A model has something that cannot be compiled. The message names the line, and a way round.

    Parameters
    ----------
    message : str
        What cannot be compiled, and where it stands.

    Examples
    --------
    >>> issubclass(fastrv.ModelError, TypeError)
    True
    """

    __module__ = "fastrv"

    def __init__(self, message: str) -> None:
        super().__init__(message)


class FunctionText(NamedTuple):
    """A function's definition as it stands in its file, from the line `first_line` on."""

    text: str
    filename: str
    first_line: int

    def place_of(self, node: ast.AST) -> str:
        """Return the file, the line and that line's text, for a message about a node of `parsed`."""
        line = getattr(node, "lineno", self.first_line)
        return (
            f'File "{self.filename}", line {line}: {self.text.split(chr(10))[line - self.first_line].strip()}'
        )


def text_of(function: types.FunctionType) -> FunctionText | None:
    """Return the text that a function was compiled from, or None if it is missing or has been edited."""
    return _text_of_code(function.__code__, function.__code__.co_filename)


@functools.lru_cache(4096)
def _text_of_code(code: types.CodeType, filename: str) -> FunctionText | None:
    if (definition := definition_of(code)) is None:
        return None
    text = ast.get_source_segment("".join(linecache.getlines(filename)), definition)
    return FunctionText(text, filename, definition.lineno) if text else None


@functools.lru_cache(4096)
def parsed(source: FunctionText) -> Definition:
    """Return a function's syntax tree, with the line numbers of its file."""
    if source.text.startswith("lambda"):
        node = ast.parse(f"({source.text})", mode="eval").body
    else:  # The text starts at `def`, so its body is indented further than that in any case.
        node = ast.parse(source.text).body[0]  # type: ignore[assignment]
    return ast.increment_lineno(node, source.first_line - 1)  # type: ignore[return-value]


def meaning_of(source: FunctionText) -> str:
    """Return the function without its place, comments and layout."""
    return syntax_text(parsed(source))


def body_of(definition: Definition) -> list[ast.stmt]:
    if isinstance(definition, ast.Lambda):
        return [ast.copy_location(ast.Return(definition.body), definition.body)]
    return definition.body


def nodes_in(*nodes: ast.AST) -> Iterator[ast.AST]:
    """Yield the nodes and those inside them, in the order of the source, but not a nested function's body."""
    for node in nodes:
        yield node
        yield from nodes_in(*([node.args] if isinstance(node, Definition) else ast.iter_child_nodes(node)))


def names_assigned(*nodes: ast.AST) -> set[str]:
    return {
        node.name if isinstance(node, ast.FunctionDef) else node.id
        for node in nodes_in(*nodes)
        if isinstance(node, ast.FunctionDef)
        or (isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store))
    }
