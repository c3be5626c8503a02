"""Lets a model see the globals that a pool's initializer has set up on each worker.

A function of the main script travels with the caller's copies of its globals. For a global that the
initializer uses, a `WorkersGlobal` travels instead, which the worker unpickles as its own value.
"""

import functools
import multiprocessing
import numbers
import sys
import types
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._introspection.bytecode import names_in, nested
from ..._introspection.reach import functions_of

UNCHANGING = numbers.Number, str, bytes, tuple, type(None), types.FunctionType, types.ModuleType
"""The types whose objects an initializer does not change in place.

Modules are among them because a worker imports its own in any case.
"""


@dataclass(frozen=True)
class WorkersGlobal:
    """A placeholder for a global, which unpickles as the value that the global has on the worker."""

    module: str
    name: str

    def __reduce__(self) -> tuple[Any, ...]:
        return _value_here, (self.module, self.name)


def module_name(namespace: Mapping[str, Any]) -> str:
    """Return the name of the module with these globals. A spawned worker's `__mp_main__` is `__main__`."""
    name = namespace.get("__name__", "")
    return "__main__" if name == "__mp_main__" else name


class Initializer(NamedTuple):
    """The function that a pool calls at the start of each worker, with its arguments."""

    function: Any
    arguments: Sequence[Any]

    def functions(self) -> list[types.FunctionType]:
        """Return the user's functions that the initializer can call, also through its arguments."""
        return [x for each in (self.function, *self.arguments) if callable(each) for x in functions_of(each)]

    def names_as_text(self, function: types.FunctionType) -> set[str]:
        """Return the names that `function` may assign as strings, by ``globals().update`` or `setattr`."""
        names = names_in(function.__code__)
        if (
            names.globals_read.isdisjoint({"globals", "setattr", "vars"})
            and "__dict__" not in names.attributes
        ):
            return set()
        read = map(function.__globals__.get, names.globals_read)
        keys = (key for each in (*self.arguments, *read) if isinstance(each, dict) for key in each)
        return names.strings | {each for each in (*self.arguments, *keys) if isinstance(each, str)}


def globals_used_by(initializer: Initializer | None) -> dict[WorkersGlobal, Any]:
    """Return the globals that an initializer may assign or change, with the values that the caller has.

    It cannot change a number or a function that it only reads, as when it calls the model to warm it up.
    """
    used = {}
    for function in initializer.functions() if initializer else ():
        names = names_in(function.__code__)
        namespace = function.__globals__
        read = {x for x in names.globals_read & namespace.keys() if not isinstance(namespace[x], UNCHANGING)}
        as_text = initializer.names_as_text(function) if initializer else set()
        for name in names.globals_written | read | as_text:
            used[WorkersGlobal(module_name(namespace), name)] = namespace.get(name)
    return used


def names_used_by(initializer: Initializer | None) -> set[str]:
    """Return the names from `globals_used_by`, and each global or attribute in the initializer's code."""
    codes = (
        x for function in (initializer.functions() if initializer else ()) for x in nested(function.__code__)
    )
    return {each.name for each in globals_used_by(initializer)} | {name for x in codes for name in x.co_names}


@functools.cache
def _initializers_namespaces() -> dict[str, dict[str, Any]]:
    """Return the globals of this worker's initializer and of its helpers, by the name of their module.

    They need not be those of the module in `sys.modules`. A spawned worker has a copy of the script's globals
    there, and loky sends the initializer by value. So the initializer is looked for among the arguments with
    which the worker's process was started, as is the tuple of its own arguments.
    """
    given = getattr(multiprocessing.current_process(), "_args", ())
    found = Initializer(None, [x for each in given for x in (each if type(each) is tuple else [each])])
    return {module_name(each.__globals__): each.__globals__ for each in found.functions()}


def _value_here(module: str, name: str) -> Any:
    """Return the value that a global has on this worker."""
    namespace = _initializers_namespaces().get(module) or vars(sys.modules[module])
    if name not in namespace:
        raise NameError(f"the pool's initializer uses the global {name!r}, but has not set it on this worker")
    return namespace[name]
