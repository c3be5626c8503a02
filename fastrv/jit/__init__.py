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

from .._backend.compilation import numba_api
from .._backend.debugging.memory_checks import check_memory
from .._backend.loading import loader
from .._docstrings import completed, with_call
from .._engines.xoshiro import StreamState
from .._generator import Generator
from . import _pick_links as _pick_links  # It registers its links.
from ._errors import _Pending as _Pending  # A kernel raises its errors by this name.
from ._forms import evaluated
from ._linking import name_for, run
from ._prepared import Prepared, prepare
from ._prepared import PreparedType as PreparedType  # The index of Numba's cache names it here.
from ._stream_methods import METHODS, Method
from ._typing import register_methods

__all__ = ["Prepared", "Stream", "prepare", "stream"]

_STATE_WORDS = StreamState.words
_SEED = name_for("seed")
_BAD_SEED = name_for("refuse", "seed and path must be integers in [0, 2**63)", "dd")


class _StreamFields(NamedTuple):
    state: NDArray[np.uint64]


class Stream(_StreamFields):
    """A generator for compiled code. `stream` makes one. Use a stream on only one thread.

    It has the samplers of `fastrv.Generator`. Each element-wise sampler also has a ``fill_`` form, whose
    first argument is the array to fill. Single draws and fills are independent of each other. Filling an
    array in parts gives the same values as filling it at once.

    Parameters
    ----------
    state : ndarray
        The state words, as uint64. Each draw updates them in place.

    Examples
    --------
    >>> fastrv.jit.stream(1).fill_gamma(x := np.empty(3), 2.5)
    >>> bool(x.min() > 0)
    True
    """

    __slots__ = ()

    if TYPE_CHECKING:  # The methods are added below.

        def __getattr__(self, sampler: str) -> Callable[..., Any]: ...


@register_jitable
def stream(seed: int, path: int = 0) -> Stream:
    """Make the generator for one path of a simulation, inside or outside an ``@njit`` function.

    Parameters
    ----------
    seed, path : int
        Each is in [0, 2**63). Streams that differ in either are independent.

    Returns
    -------
    Stream

    Raises
    ------
    ValueError
        If either is outside that range.

    Examples
    --------
    >>> from numba import njit
    >>> @njit
    ... def walk(seed, path):
    ...     rng = fastrv.jit.stream(seed, path)
    ...     return rng.normal() + rng.normal()
    >>> walk(1, 7) == walk(1, 7)
    True
    """
    state = np.empty(_STATE_WORDS, np.uint64)
    if not (0 <= seed <= 2**63 - 1 and 0 <= path <= 2**63 - 1 and seed == int(seed) and path == int(path)):
        run(_BAD_SEED, state, state, (float(seed), float(path)))
    run(_SEED, state, state, (int(seed), int(path)))
    return Stream(state)


def _doc_for(name: str, method: Method) -> str | None:
    """Return the public docstring of a stream's method.

    If `Generator` has the same sampler, its docstring is adapted, and the docstring of `method` becomes the
    Notes section, which says how the stream differs.
    """
    if not (model := getattr(Generator, name.removeprefix("fill_"), None)):
        return method.__doc__
    names = inspect.signature(method).parameters
    if not name.startswith("fill_"):
        return completed(
            with_call(model.__doc__, r"fastrv.jit.stream(1).\1(\2)"), names, Notes=method.__doc__
        )
    dtype = np.dtype(inspect.signature(model).parameters["dtype"].default)
    example = rf"np.empty(10**6, np.{dtype})\n>>> fastrv.jit.stream(1).fill_\1(x, \2)"
    doc = model.__doc__ and with_call(
        model.__doc__.replace(", size=10**6", "").replace("size=10**6", ""), example
    )
    return completed(
        doc, names, Returns="None", Parameters="out : ndarray\n    The array to fill, in any layout."
    )


def _in_python(name: str, method: Method) -> Callable[..., Any]:
    """Return the version of a stream's method that runs when it is called from plain Python."""
    signature = inspect.signature(method)

    def sampler(*args: Any, **kwargs: Any) -> Any:
        (given := signature.bind(*args, **kwargs)).apply_defaults()
        return evaluated(method(given.arguments.pop("self").state, **given.arguments))

    vars(sampler)["__signature__"] = signature.replace(return_annotation=Any)
    sampler.__name__ = name
    sampler.__qualname__ = f"Stream.{name}"
    sampler.__doc__ = _doc_for(name, method)
    return sampler


for _name, _method in METHODS.items():
    setattr(Stream, _name, _in_python(_name, _method))
register_methods(Stream, METHODS)
check_memory()
loader.announce_symbols()  # A kernel may come from Numba's cache, with nothing compiled.
numba_api.refresh()  # A kernel that is being compiled may have caused this import.
