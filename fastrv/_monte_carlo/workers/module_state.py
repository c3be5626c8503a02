"""Carries the settings in the user's modules to the workers, which import those modules for themselves.

After ``config.RATE = 0.03`` in the main script, a worker would still have the rate that the module starts
with. So the numbers, strings and context variables that a model reads there go with it. Other objects stay
behind: they may be large, or be set up on each worker.
"""

import contextvars
import importlib
import numbers
import sys
import types
from typing import Any, NamedTuple

from ..._introspection.bytecode import names_in
from ..._introspection.ownership import home_package, is_users_module
from ..._introspection.reach import functions_of


class ModuleSetting(NamedTuple):
    module: str
    name: str
    value: Any
    """The value of the global, or for a context variable the value that it has in the caller's context."""

    def apply(self, context: contextvars.Context) -> None:
        """Set it on a worker. A module that the worker lacks has been pickled by value, or is not needed."""
        try:
            module = importlib.import_module(self.module)
        except ImportError:
            return
        if isinstance(variable := vars(module).get(self.name), contextvars.ContextVar):
            context.run(variable.set, self.value)
        else:
            setattr(module, self.name, self.value)


def module_settings(f: Any, initializer: Any) -> list[ModuleSetting]:
    """Return the settings that `f` reads, except those that a worker may have set for itself.

    Those are the ones that the initializer mentions, and those that a function of their module assigns.
    """
    read: set[str] = set()
    modules: dict[str, dict[str, Any]] = {}
    for function in functions_of(f):
        names = names_in(function.__code__)
        read |= names.globals_read | names.attributes
        own = [
            sys.modules.get(function.__globals__.get("__name__", "")),
            *map(function.__globals__.get, names.globals_read),
        ]
        own += [sys.modules.get(name) for name, _ in names.imports]
        modules |= {x.__name__: vars(x) for x in own if type(x) is types.ModuleType}
    for function in functions_of(initializer) if initializer else ():
        read -= names_in(function.__code__).strings | set(function.__code__.co_names)
    settings, context = [], contextvars.copy_context()
    for module, namespace in modules.items():
        if module not in ("__main__", "__mp_main__") and is_users_module(namespace, home_package(f)):
            functions = (x for x in namespace.values() if type(x) is types.FunctionType)
            assigned = {name for each in functions for name in names_in(each.__code__).globals_written}
            for name in sorted(read & namespace.keys() - assigned):
                value = namespace[name]
                if type(value) is contextvars.ContextVar and value in context:
                    settings.append(ModuleSetting(module, name, context[value]))
                elif issubclass(type(value), numbers.Number | str) and not name.startswith("__"):
                    settings.append(ModuleSetting(module, name, value))
    return settings
