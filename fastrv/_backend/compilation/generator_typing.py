"""Lets an engine refuse to be passed into a Numba function inside a `Generator`.

Numba reads the engine's `ctypes` when it unboxes a generator, but ignores an exception from that and goes on
with null pointers. So `ctypes` is also read earlier, when Numba looks for the argument's type. A generator
that comes out of an `objmode` block has no such step, so the unboxing is made to notice the exception too.
"""

import functools
import sys
from typing import Any

import numpy as np


def _register() -> None:
    """Replace Numba's typing and unboxing of a `Generator` with versions that let `ctypes` raise."""
    import numba
    from numba.extending import NativeValue, typeof_impl

    from .numba_api import replace_unboxer

    numbas_typeof = typeof_impl.dispatch(np.random.Generator)

    @typeof_impl.register(np.random.Generator)
    def _(generator: np.random.Generator, context: Any) -> Any:
        _ = generator.bit_generator.ctypes
        return numbas_typeof(generator, context)

    def unbox(numbas_unboxer: Any, kind: Any, thing: Any, c: Any) -> Any:
        native = numbas_unboxer(kind, thing, c)
        return NativeValue(native.value, is_error=c.builder.or_(native.is_error, c.pyapi.c_api_error()))

    replace_unboxer(numba.types.NumPyRandomGeneratorType, unbox)


class _NumbaFinder:
    """An import hook that calls `_register` after Numba is imported.

    Importing Numba in advance, just to register, would take too long.
    """

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != "numba":
            return None
        others = (finder for finder in sys.meta_path if finder is not self)
        spec: Any = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is not None:
            execute = spec.loader.exec_module

            def execute_and_register(module: Any) -> None:
                execute(module)
                if module.__name__ == name:  # A loader may serve other modules too.
                    _register()

            spec.loader.exec_module = execute_and_register
        return spec


@functools.cache
def read_ctypes_when_typing() -> None:
    """Make Numba read an engine's `ctypes` when it types a `Generator`.

    This takes effect at once if Numba has been imported, and otherwise when it is.
    """
    if sys.modules.get("numba"):
        _register()
    else:
        sys.meta_path.insert(0, _NumbaFinder())
