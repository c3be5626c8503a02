"""A copy of the state of a NumPy engine, for fastrv's bulk kernels to work on."""

import functools
import importlib
from typing import Any

import numpy as np

from .._backend.language.pointers import address
from .._backend.loading.native_code import c_address
from . import source

HAVE_KERNELS: dict[Any, str] = {np.random.PCG64: "pcg64", np.random.MT19937: "twister"}
"""Maps each NumPy bit generator that has bulk kernels to the name of the module that holds them."""


@functools.cache
def _kernels(kind: type) -> tuple[Any, source.Source]:
    """Return the kernels' module for a bit generator class, and a source with its functions but no state."""
    module = importlib.import_module(f".{HAVE_KERNELS[kind]}", __package__)
    blank = source.blank().copy()
    for listed, functions in (blank.next, module.NEXT), (blank.fill, module.FILL):
        listed[: len(functions)] = list(map(c_address, functions))
    return module, blank


class BulkCopy:
    """A copy of a NumPy engine's state, with a `source` that draws from it by fastrv's kernels.

    It is made from the engine's public `state`, and its own `state` is assigned back to the engine
    afterwards. Hold the engine's lock in between.
    """

    def __init__(self, kind: type, state: dict[str, Any]) -> None:
        self._module, blank = _kernels(kind)
        self._before = state
        self._state = self._module.from_numpy(state)
        self.source = blank.copy()
        self.source.state = address(self._state)

    @property
    def state(self) -> dict[str, Any]:
        return {**self._before, **self._module.to_numpy(self._state)}

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        """Overwrite the copy in place, since a kernel that has paused may hold its address."""
        memoryview(self._state).cast("B")[:] = memoryview(self._module.from_numpy(state)).cast("B")
