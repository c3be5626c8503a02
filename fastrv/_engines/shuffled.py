"""The shuffle of Bays and Durham, over another engine.

Bays and Durham (1976), "Improving a poor random number generator", ACM Trans. Math. Softw. 2, 59-64.
"""

import copy
import copyreg
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.extension.wrappers import c_function
from .._backend.language.annotations import Doubles, Word
from .._backend.language.casts import float64, int64, uint64
from .._backend.language.marks import inline
from .._backend.language.pointers import address, call
from . import source
from .base import integer
from .classic import Classic, ClassicState
from .replay import checked_uniforms
from .sequential import Snapshot

_FINE = 2**53
_LARGEST_TABLE = 2**24


class ShuffledState(ClassicState):
    table: Doubles
    size: int
    last: float
    """The last uniform that it gave."""
    inner_next: int
    """The inner engine's function for a uniform."""
    inner_state: int


@inline
def _next_double(state: ShuffledState) -> float:
    table = state.table
    place = min(int64(state.last * state.size), state.size - 1)
    u = table[place]
    table[place] = call(state.inner_next, float64, (state.inner_state,))
    state.last = u
    state.drawn += uint64(1)
    return u


def _next_output(state: ShuffledState) -> Word:
    """The inner engine's own output, which rounding recovers from the uniform, or else the first 53 bits."""
    m = state.m
    return uint64(_next_double(state) * m + (0.0 if m == _FINE else 0.5))


class _ShuffledGuard:
    """The lock of a shuffled `Replay`. Leaving it raises if the uniforms ran out, and undoes the draws."""

    def __init__(self, engine: "Shuffled") -> None:
        self._engine = engine
        self._lock = threading.RLock()
        self._entries: list[tuple[Any, Snapshot]] = []
        self.acquire = self._lock.acquire
        self.release = self._lock.release
        self._at_fork_reinit = getattr(self._lock, "_at_fork_reinit", None)

    def __enter__(self) -> None:
        self._lock.acquire()
        inner_lock = self._engine._inner.lock
        inner_lock.__enter__()
        self._entries.append((inner_lock, self._engine._snapshot()))

    def __exit__(self, *_: object) -> None:
        inner_lock, saved = self._entries.pop()
        try:
            inner_lock.__exit__(None, None, None)
        except RuntimeError:
            for array, before in saved:  # Otherwise the table would keep filler values.
                array[...] = before
            raise
        finally:
            self._lock.release()


class Shuffled(Classic):
    """Another engine's uniforms in another order, which hides a pattern between neighbours.

    The first uniforms fill a table, and the next one is y. For each output, y becomes the entry at
    floor(y * table_size), and the engine's next uniform takes its place.

    Parameters
    ----------
    engine : BitGenerator
        It is copied, so the original does not move.
    table_size : int
        The entries in the table.

    Raises
    ------
    TypeError, ValueError
        If `engine` is no engine, or `table_size` is outside its range.

    Examples
    --------
    >>> engine = fastrv.Shuffled(fastrv.LCG.named("randu"), 97)
    >>> fastrv.analysis.triple_test(engine).passed
    True
    """

    __module__ = "fastrv"

    def __init__(self, engine: np.random.BitGenerator, table_size: int) -> None:
        if not isinstance(engine, np.random.BitGenerator):
            raise TypeError(f"engine must be a BitGenerator, got {engine!r}")
        size = integer("table_size", table_size, 1, _LARGEST_TABLE)
        self._inner: Any = copy.deepcopy(engine)
        *table, last = np.random.Generator(self._inner).random(size + 1)
        self._allocate()
        self._adopt(np.array(table), last, 0)

    def _allocate(self) -> None:
        self._wire(ShuffledState(), _next_output, _next_double)
        self._table = np.empty(0)
        if getattr(self._inner, "_supply", 0):
            self._lock = _ShuffledGuard(self)

    def _adopt(self, table: NDArray[np.float64], last: float, position: int) -> None:
        inner = source.blank().copy()
        m = getattr(self._inner, "_modulus", _FINE)
        c_function(source.connect, True)(inner, self._inner.capsule, None)
        previous = vars(self).copy()
        self._table, self._supply = table, getattr(self._inner, "_supply", 0)
        self._restart(
            m if m < 2**50 else _FINE,
            position,
            getattr(self._inner, "_resolution", 1 / _FINE),
            table=address(table),
            size=table.size,
            last=last,
            inner_next=inner.next[source.UNIFORMS],
            inner_state=inner.state,
        )
        del previous  # It had to live as long as the state pointed into it.

    def _memory(self) -> list[NDArray[Any]]:
        return [
            *super()._memory(),
            self._table,
            *(self._inner._memory() if hasattr(self._inner, "_memory") else ()),
        ]

    def _check(self) -> None:
        if hasattr(self._inner, "_check"):
            self._inner._check()

    def _export_stream(self) -> dict[str, Any]:
        own = {"table": self._table.tolist(), "last": self._state.last, "position": self.position}
        return {"state": {**own, "source": self._inner.state}}

    def _import_stream(self, state: Mapping[str, Any]) -> None:
        saved = state["state"]
        uniforms = checked_uniforms([*saved["table"], saved["last"]])
        position = integer("position", saved["position"])
        integer("the table's size", uniforms.size - 1, 1, _LARGEST_TABLE)
        inner = copy.deepcopy(self._inner)
        inner.state = saved["source"]
        self._inner, previous = inner, self._inner
        self._adopt(uniforms[:-1].copy(), uniforms[-1], position)
        del previous  # It had to live as long as the state pointed into it.

    def __reduce__(self) -> tuple[Any, ...]:
        return copyreg.__newobj__, (type(self),), (self._inner, self.state)  # type: ignore[attr-defined]

    def __setstate__(self, state: Any) -> None:
        self._inner = state[0]
        super().__setstate__(state[1])

    def __repr__(self) -> str:
        return f"Shuffled({self._inner!r}, {self._table.size})"
