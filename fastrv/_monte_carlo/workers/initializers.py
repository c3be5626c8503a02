"""Lets a model see the globals that a pool's initializer has set up on each worker.

A function of the main script travels with the caller's copies of its globals. For a global that the
initializer uses, a `WorkersGlobal` travels instead, which the worker unpickles as its own value.
"""

import functools
import multiprocessing
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..._introspection.bytecode import names_in
from ..._introspection.reach import functions_of


@dataclass(frozen=True)
class WorkersGlobal:
    module: str
    name: str

    def __reduce__(self) -> tuple[Any, ...]:
        return _value_here, (self.module, self.name)


def module_name(namespace: Mapping[str, Any]) -> str:
    """Return the name of the module with these globals. A spawned worker runs the script under another."""
    name = namespace.get("__name__", "")
    return "__main__" if name == "__mp_main__" else name


def globals_used_by(initializer: Any) -> dict[WorkersGlobal, Any]:
    """Return the globals that an initializer and its helpers read or write, with the caller's values."""
    used = {}
    for function in functions_of(initializer) if initializer else ():
        names, namespace = names_in(function.__code__), function.__globals__
        by_string = names.strings if "globals" in names.globals_read else set()
        for name in names.globals_written | ((names.globals_read | by_string) & namespace.keys()):
            used[WorkersGlobal(module_name(namespace), name)] = namespace.get(name)
    return used


@functools.cache
def _initializers_namespaces() -> dict[str, dict[str, Any]]:
    """Return the globals of this worker's initializer and of its helpers, by the name of their module.

    They need not be those of the module in `sys.modules`. A spawned worker has a copy of the script's globals
    there, and loky sends the initializer by value. It is among the arguments of the worker's process.
    """
    arguments = filter(callable, getattr(multiprocessing.current_process(), "_args", ()))
    return {module_name(x.__globals__): x.__globals__ for each in arguments for x in functions_of(each)}


def _value_here(module: str, name: str) -> Any:
    namespace = _initializers_namespaces().get(module) or vars(sys.modules[module])
    if name not in namespace:
        raise NameError(f"the pool's initializer uses the global {name!r}, but has not set it on this worker")
    return namespace[name]
