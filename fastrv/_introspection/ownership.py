"""Tells the user's own modules from those of Python and of installed libraries."""

import functools
import os
import sys
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

_STANDARD_LIBRARY = PurePath(os.__file__).parent
_NEVER_THE_USERS = {"fastrv", "numba", "numpy", "pandas", "scipy", *sys.stdlib_module_names}


def package_of(module_name: Any) -> str:
    return str(module_name).partition(".")[0]


def model_package(f: Any) -> str:
    """Return the package that defines a model. It counts as the user's even if it has been installed."""
    while isinstance(f, functools.partial):
        f = f.func
    package = package_of(getattr(f, "__module__", ""))
    return "" if package in _NEVER_THE_USERS else package


def is_users_module(namespace: Mapping[str, Any], user_package: str) -> bool:
    """Return whether the module with these globals is the user's.

    That is so for the main script, for a module in `user_package`, which is the result of `model_package`,
    and for any module that is neither installed nor part of Python.
    """
    package = package_of(namespace.get("__name__"))
    if package in (user_package, "__main__", "__mp_main__"):
        return True
    path = namespace.get("__file__") or next(iter(namespace.get("__path__") or ()), None)
    if package == "fastrv" or not isinstance(path, str):
        return package not in _NEVER_THE_USERS
    return not _is_installed(path)


def is_users_class(kind: type, user_package: str) -> bool:
    module = sys.modules.get(kind.__module__)
    return is_users_module(vars(module) if module else {"__name__": kind.__module__}, user_package)


@functools.lru_cache(1024)
def _is_installed(path: str) -> bool:
    file = PurePath(path)
    return file.is_relative_to(_STANDARD_LIBRARY) or not {"site-packages", "dist-packages"}.isdisjoint(
        file.parts
    )
