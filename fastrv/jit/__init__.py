"""Draws inside your own `@njit` functions and `prange` loops.

A stream is addressed by a seed and a path number, so results do not depend on the threads::

    @njit(parallel=True)
    def ends(seed, paths):
        out = np.empty(paths)
        for path in prange(paths):
            rng = fastrv.jit.stream(seed, path)
            out[path] = rng.normal(0.0, 2.0) + rng.poisson(3.0)
        return out

The same calls work in plain Python, slowly, and give the same values.
"""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from .._engines.xoshiro import CELLS
from .._simd import backend
from . import _picks as _picks  # It registers its links.
from . import _stale as _stale
from ._errors import _Pending as _Pending  # Cached kernels name it here.
from ._forms import evaluated
from ._linking import name_for, run
from ._methods import METHODS, Method
from ._prepared import Prepared, prepare
from ._prepared import PreparedType as PreparedType  # Cached kernels name it here.
from ._typing import offer

__all__ = ["Prepared", "Stream", "prepare", "stream"]

_SEED, _BAD_SEED = name_for("seed"), name_for("refuse", "seed and path must be integers in [0, 2**63)", "dd")


class _Cells(NamedTuple):
    cells: NDArray[np.uint64]


class Stream(_Cells):
    """What `stream` returns. Use each on one thread.

    It has the samplers of `fastrv.Generator`, and for each element-wise one a `fill_` form that takes an
    array first. Single draws and fills are independent of each other. Filling an array in parts gives the
    same values as all at once.
    """

    __slots__ = ()

    if TYPE_CHECKING:  # The methods are added below.

        def __getattr__(self, sampler: str) -> Callable[..., Any]: ...


@register_jitable
def stream(seed: int, path: int = 0) -> Stream:
    """The stream for a seed and a path number, which are integers in [0, 2**63). Streams are independent."""
    cells = np.empty(CELLS, np.uint64)
    if not (0 <= seed <= 2**63 - 1 and 0 <= path <= 2**63 - 1 and seed == int(seed) and path == int(path)):
        run(_BAD_SEED, cells, cells, (float(seed), float(path)))
    run(_SEED, cells, cells, (int(seed), int(path)))
    return Stream(cells)


def _in_python(name: str, method: Method) -> Callable[..., Any]:
    signature = inspect.signature(method)

    def sampler(*args: Any, **kwargs: Any) -> Any:
        (given := signature.bind(*args, **kwargs)).apply_defaults()
        return evaluated(method(given.arguments.pop("self").cells, **given.arguments))

    vars(sampler)["__signature__"] = signature.replace(return_annotation=Any)
    sampler.__name__, sampler.__qualname__, sampler.__doc__ = name, f"Stream.{name}", method.__doc__
    return sampler


for _name, _method in METHODS.items():
    setattr(Stream, _name, _in_python(_name, _method))
offer(Stream, METHODS)
backend.refresh()  # A kernel that is being compiled may have caused this import.
