"""Lazy stand-ins for Numba's modules and intrinsics.

Importing Numba takes longer than a short script runs, so it is imported only when something is compiled.
"""

import functools
import importlib
from collections.abc import Callable
from typing import Any


class _Module:
    """Imports a module when one of its names is first used."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # Tools such as doctest look for these on every global.
            raise AttributeError(name)
        return getattr(importlib.import_module(self._name, __package__), name)


numba: Any = _Module("numba")
types: Any = _Module("numba.types")
cgutils: Any = _Module("numba.core.cgutils")
numba_api: Any = _Module("..compilation.numba_api")
compiling: Any = _Module("..compilation.compiling")
struct_typing: Any = _Module("..compilation.struct_typing")
# These two are also unnecessary as long as the package ships the machine code that is asked for.
llvm: Any = _Module("llvmlite.binding")
cache: Any = _Module("..loading.cache")


class Primitive:
    """A function that only compiled code can call. Numba learns its type when it first meets it."""

    def __init__(self, make_type: Callable[[], Any]) -> None:
        self._make_type = make_type

    @functools.cached_property
    def _numba_type_(self) -> Any:
        return self._make_type()

    def __call__(self, *_: Any) -> Any:
        raise NotImplementedError("only compiled code can call this")


def intrinsic(define: Callable[..., Any], prefer_literal: bool = False) -> Any:
    """Define an intrinsic like `numba.extending.intrinsic`, without importing Numba yet.

    `define` takes the argument types, and returns a signature and a function that emits the LLVM IR.
    """
    return Primitive(lambda: numba_api.type_of_intrinsic(define, prefer_literal))


literal_intrinsic = functools.partial(intrinsic, prefer_literal=True)
"""`intrinsic`, for a function that needs the value of a constant argument."""
