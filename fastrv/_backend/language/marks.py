"""The marks on the Python functions that compiled code may call."""

from collections.abc import Callable
from typing import TypeVar

from .annotations import Function

F = TypeVar("F", bound=Function)

INLINE: set[Function] = set()
LOOPING: set[Function] = set()
UNROLLED: set[Function] = set()
UNREGISTERED: list[Function] = []
"""The marked functions that have not yet been registered with Numba."""


def inline(function: F) -> F:
    """Let kernels call `function`. It is compiled on first use, and must not raise or allocate."""
    INLINE.add(function)
    UNREGISTERED.append(function)
    return function


def looping(function: F) -> F:
    """Like `inline`, for a function with a loop of its own. It runs an element at a time."""
    LOOPING.add(function)
    return inline(function)


def unrolled(function: F) -> F:
    """Like `inline`, for a function with a short loop of a fixed length, inside a vector loop."""
    UNROLLED.add(function)
    return inline(function)


def variant(*traits: object) -> Callable[[F], F]:
    """Name a closure for what it closes over. Compiled code is found by name."""

    def rename(function: F) -> F:
        function.__qualname__ += "".join(f"_{getattr(trait, '__name__', trait)}" for trait in traits)
        return function

    return rename


def name_of(function: Function) -> str:
    return f"{function.__module__}.{function.__qualname__}"
