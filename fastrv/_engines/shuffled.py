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

_DEFAULT_MODULUS = 2**53
"""The modulus of the outputs if the inner engine's is unknown or too large: a uniform has 53 bits."""
_RECOVERABLE_MODULUS = 2**50
"""Below this modulus m, rounding u * m recovers an output from its uniform u, with bits to spare."""
_LARGEST_TABLE = 2**24


class ShuffledState(ClassicState):
    table: Doubles
    size: int
    last: float
    """The last uniform that the engine returned, which picks the next entry of the table."""
    inner_next: int
    """The address of the inner engine's function for the next uniform."""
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
    """Return the integer output that belongs to the next uniform u.

    That is the inner engine's own output, round(u * m), or with the default modulus the leading 53 bits of u.
    """
    m = state.m
    return uint64(_next_double(state) * m + (0.0 if m == _DEFAULT_MODULUS else 0.5))


class _UndoingLock:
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
        self._connect_functions(ShuffledState(), _next_output, _next_double)
        self._table = np.empty(0)
        if getattr(self._inner, "_supply", 0):
            self._lock = _UndoingLock(self)

    def _adopt(self, table: NDArray[np.float64], last: float, position: int) -> None:
        inner = source.blank().copy()
        m = getattr(self._inner, "_modulus", _DEFAULT_MODULUS)
        c_function(source.connect, True)(inner, self._inner.capsule, None)
        previous = vars(self).copy()
        self._supply = getattr(self._inner, "_supply", 0)
        self._table = table
        self._restart(
            m if m < _RECOVERABLE_MODULUS else _DEFAULT_MODULUS,
            position,
            getattr(self._inner, "_resolution", 1 / _DEFAULT_MODULUS),
            table=address(table),
            size=table.size,
            last=last,
            inner_next=inner.next[source.UNIFORMS],
            inner_state=inner.state,
        )
        del previous  # The state pointed into the old table until now, so it had to stay alive.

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
        fields = {"table": self._table.tolist(), "last": self._state.last, "position": self.position}
        return {"state": {**fields, "source": self._inner.state}}

    def _import_stream(self, state: Mapping[str, Any]) -> None:
        saved = state["state"]
        uniforms = checked_uniforms([*saved["table"], saved["last"]])
        position = integer("position", saved["position"])
        integer("the table's size", uniforms.size - 1, 1, _LARGEST_TABLE)
        inner = copy.deepcopy(self._inner)
        inner.state = saved["source"]
        previous = self._inner
        self._inner = inner
        self._adopt(uniforms[:-1].copy(), uniforms[-1], position)
        del previous  # The state pointed into the old inner engine until now, so it had to stay alive.

    def __reduce__(self) -> tuple[Any, ...]:
        return copyreg.__newobj__, (type(self),), (self._inner, self.state)  # type: ignore[attr-defined]

    def __setstate__(self, state: Any) -> None:
        self._inner = state[0]
        super().__setstate__(state[1])

    def __repr__(self) -> str:
        return f"Shuffled({self._inner!r}, {self._table.size})"
