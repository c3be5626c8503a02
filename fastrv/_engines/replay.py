"""An engine that plays back given uniforms."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._backend.annotations import Word, Words
from .._backend.casts import float64, int64, uint64
from .._backend.marks import inline
from .._backend.native_code import c_address
from .._backend.pointers import address, view
from .base import NEXT, addresses, integer, top_half, two_halves
from .lanes import plain
from .philox import GOLDEN, scramble
from .sequential import Sequential

_CURSOR, _SIZE, _DATA = range(NEXT + 2, NEXT + 5)


@inline
def filler(index: int) -> Word:
    """A stand-in for a word that is not there. It lets loops end; their results are thrown away."""
    return scramble(uint64(index) * GOLDEN)


@inline
def _next_double(cells: Words) -> float:
    cursor = int64(cells[_CURSOR])
    cells[_CURSOR] = cursor + 1
    return view(cells[_DATA], float64)[cursor] if cursor < int64(cells[_SIZE]) else plain(filler(cursor), 0.0)


def _next_word(cells: Words) -> Word:
    return uint64(_next_double(cells) * 2.0**64)


class _Guard:
    """The engine's lock. NumPy's samplers hold it while they draw, so leaving it is where they can fail."""

    def __init__(self, cells: NDArray[np.uint64]) -> None:
        self._cells, self._lock, self._start = cells, threading.RLock(), 0
        self.acquire, self.release = self._lock.acquire, self._lock.release
        self._at_fork_reinit = getattr(self._lock, "_at_fork_reinit", None)

    def __enter__(self) -> None:
        self._lock.acquire()
        self._start = min(int(self._cells[_CURSOR]), int(self._cells[_SIZE]))

    def __exit__(self, *_: object) -> None:
        try:
            self.check()
        finally:
            self._lock.release()

    def check(self, wanted: int = 0) -> None:
        size = int(self._cells[_SIZE])
        if int(self._cells[_CURSOR]) + wanted > size:
            self._cells[_CURSOR] = self._start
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
        cells = np.zeros(_DATA + 1, np.uint64)
        cells[NEXT], cells[NEXT + 1] = c_address(_next_word), c_address(top_half)
        self._guard = _Guard(cells)
        self._connect(cells, addresses(two_halves, top_half, _next_double, _next_word))

    def _adopt(self, values: NDArray[np.float64], position: int) -> None:
        self._cells[_CURSOR:] = position, values.size, address(values)
        self._values, self._supply = values, address(self._cells) + 8 * _CURSOR
        self._publish()

    @property
    def lock(self) -> Any:  # type: ignore[override]
        """The lock that a sampler holds while it draws."""
        return self._guard

    @property
    def position(self) -> int:
        return int(self._cells[_CURSOR])

    def _export_stream(self) -> dict[str, Any]:
        return {"state": {"uniforms": self._values.tolist(), "position": self.position}}

    def _import_stream(self, state: Mapping[str, Any]) -> None:
        values = checked_uniforms(state["state"]["uniforms"])
        self._adopt(values, integer("position", state["state"]["position"], 0, values.size))

    def _check(self) -> None:
        self._guard.check()

    def _require(self, count: int) -> None:
        self._guard.check(count)

    def _take(self, count: int) -> NDArray[np.float64]:
        self._require(count)
        start = self.position
        self._cells[_CURSOR] = start + count
        return self._values[start : start + count]

    def _skip(self, count: int) -> None:
        self._take(count)

    def _raw(self, out: NDArray[np.uint64]) -> None:
        out[:] = self._take(out.size) * 2.0**64

    def __repr__(self) -> str:
        return f"<Replay of {self._values.size} uniforms>"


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
