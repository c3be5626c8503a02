"""A copy of the state of a NumPy engine, for fastrv's bulk kernels to work on."""

import functools
import importlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.native_code import c_address
from .._backend.pointers import address
from . import source

HAVE_KERNELS: dict[Any, str] = {np.random.PCG64: "pcg64", np.random.MT19937: "twister"}
"""The modules that have them."""


@functools.cache
def _kernels(kind: type) -> tuple[Any, NDArray[np.int64]]:
    module, blank = importlib.import_module(f".{HAVE_KERNELS[kind]}", __package__), source.blank().copy()
    for first, functions in (source.NEXT, module.NEXT), (source.FILL, module.FILL):
        blank[first : first + len(functions)] = list(map(c_address, functions))
    return module, blank


class BulkCopy:
    """It is made from the engine's public `state`, and gives one back. Hold the engine's lock meanwhile."""

    def __init__(self, kind: type, state: dict[str, Any]) -> None:
        (self._module, blank), self._before = _kernels(kind), state
        self._cells, self.source = self._module.cells_for(state), blank.copy()
        self.source[source.STATE] = address(self._cells)

    @property
    def state(self) -> dict[str, Any]:
        return {**self._before, **self._module.state_of(self._cells)}
