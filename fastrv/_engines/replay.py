"""An engine that plays back given uniforms."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._backend.compilation.generator_typing import read_ctypes_when_typing
from .._backend.extension.wrappers import keeping_subnormals
from .._backend.language.annotations import Doubles, Word
from .._backend.language.casts import uint64
from .._backend.language.marks import inline
from .._backend.language.pointers import address
from .._backend.loading.native_code import c_address
from .base import EngineState, addresses, integer, top_half, two_halves
from .lanes import plain
from .philox import GOLDEN, scramble
from .sequential import Sequential
from .source import Supply


class ReplayState(EngineState):
    supply: Supply
    uniforms: Doubles


@inline
def filler(index: int) -> Word:
    """Return a pseudo-random word to use in place of a draw that does not exist.

    Such words let rejection loops end. The results that come from them are discarded.
    """
    return scramble(uint64(index) * GOLDEN)


@inline
def _next_double(state: ReplayState) -> float:
    taken = state.supply.taken
    state.supply.taken = taken + 1
    return state.uniforms[taken] if taken < state.supply.size else plain(filler(taken), 0.0)


def _next_word(state: ReplayState) -> Word:
    return uint64(_next_double(state) * 2.0**64)


class _CheckingLock:
    """The lock of a `Replay`. Leaving it raises, and rewinds the engine, if the uniforms ran out.

    NumPy's samplers hold the lock while they draw, so this is the one place where they can be made to fail.
    """

    def __init__(self, supply: Supply) -> None:
        self._supply = supply
        self._lock = threading.RLock()
        self._start = 0
        self.acquire = self._lock.acquire
        self.release = self._lock.release
        self._at_fork_reinit = getattr(self._lock, "_at_fork_reinit", None)

    def __enter__(self) -> None:
        self._lock.acquire()
        self._start = min(self._supply.taken, self._supply.size)

    def __exit__(self, *_: object) -> None:
        try:
            self.check()
        except RuntimeError:
            self._supply.taken = self._start
            raise
        finally:
            self._lock.release()

    def check(self, wanted: int = 0) -> None:
        size = self._supply.size
        if self._supply.taken + wanted > size:
            raise RuntimeError(
                f"Replay is exhausted: the call needs more than the {size - self._start} uniforms left"
            )


class Replay(Sequential):
    """The given uniforms in order, then an error: for worked examples and quasi-random points.

    Parameters
    ----------
    uniforms : array_like
        Numbers in [0, 1), read in C order. They are copied.

    Raises
    ------
    ValueError
        If a number is outside [0, 1).
    RuntimeError
        When more are drawn than were given.
    TypeError
        When it is passed to an ``@njit`` function, where that error could not be raised.

    Examples
    --------
    >>> print(fastrv.Generator(fastrv.Replay([0.25, 0.5])).uniform(0, 8, 2))
    [2. 4.]
    """

    __module__ = "fastrv"

    def __init__(self, uniforms: ArrayLike) -> None:
        values = checked_uniforms(uniforms)
        self._allocate()
        self._adopt(values, 0)

    def _allocate(self) -> None:
        state = ReplayState(next_output=c_address(_next_word), next_half=c_address(top_half))
        self._connect(state, addresses(two_halves, top_half, _next_double, _next_word))
        self._lock = _CheckingLock(state.supply)
        read_ctypes_when_typing()

    def _adopt(self, values: NDArray[np.float64], position: int) -> None:
        start = address(values)
        self._state.supply = Supply(taken=position, size=values.size)
        self._state.uniforms = start
        self._values = values
        self._supply = self._state.supply.address
        self._update_source()

    @property
    def position(self) -> int:
        return self._state.supply.taken

    def _export_stream(self) -> dict[str, Any]:
        return {"state": {"uniforms": self._values.tolist(), "position": self.position}}

    def _import_stream(self, state: Mapping[str, Any]) -> None:
        values = checked_uniforms(state["state"]["uniforms"])
        self._adopt(values, integer("position", state["state"]["position"], 0, values.size))

    def _check(self) -> None:
        self._lock.check()

    def _require(self, count: int) -> None:
        self._lock.check(count)

    def _take(self, count: int) -> NDArray[np.float64]:
        self._require(count)
        start = self.position
        self._state.supply.taken = start + count
        return self._values[start : start + count]

    def _skip(self, count: int) -> None:
        self._take(count)

    def _raw(self, out: NDArray[np.uint64]) -> None:
        out[:] = self._take(out.size) * 2.0**64

    def __repr__(self) -> str:
        return f"<Replay of {self._values.size} uniforms>"


@keeping_subnormals
def checked_uniforms(uniforms: ArrayLike) -> NDArray[np.float64]:
    if np.ma.is_masked(uniforms):
        raise ValueError("uniforms must have no masked items")
    given = np.asarray(uniforms)
    if given.dtype.kind not in "biufO":
        raise TypeError(f"uniforms must be real numbers, got dtype {given.dtype}")
    values = given.astype(np.float64).ravel() + 0.0  # Adding 0 turns -0.0 into 0.0.
    outside = np.flatnonzero(~((values >= 0) & (values < 1)))
    if outside.size:
        raise ValueError(f"uniforms must be in [0, 1), got {values[outside[0]]} at index {outside[0]}")
    return values
