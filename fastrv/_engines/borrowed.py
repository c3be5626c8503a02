"""A NumPy bit generator as a sequential engine."""

import ctypes
import functools
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from .base import STATE_FORMAT, integer, interface_of
from .classic import MOST_STEPPED, STEP_CHUNK
from .sequential import Sequential

_PHILOX_BLOCK = 4


class _Borrowed(Sequential):
    """Shares the stream of `source`, and adds what NumPy's state has no room for: a spare normal.

    Its state is that of `source` with two more keys, so each loads the other's.
    """

    __module__ = "fastrv"

    _kind: Any = np.random.PCG64

    def __new__(cls, source: Any = None) -> Any:
        """SciPy and Dask make child engines with ``type(engine)(seed)``, so each kind has a subclass."""
        is_engine = isinstance(source, np.random.BitGenerator)
        return super().__new__(_wrapper_of(type(source)) if is_engine else cls)  # type: ignore[arg-type]

    def __init__(self, source: Any = None) -> None:
        if not isinstance(source, np.random.BitGenerator):
            source = self._kind(source)
        self._source = source
        self._connect(np.zeros(1, np.uint64), (0, 0, 0, 0))
        ctypes.pointer(self._interface)[0] = interface_of(source)
        self._spares = {}

    @property
    def lock(self) -> Any:  # type: ignore[override]
        return self._source.lock

    @property
    def _name(self) -> str:
        return type(self._source).__name__

    def _format_of(self, state: Mapping[str, Any]) -> Any:
        return state.get("format", STATE_FORMAT)

    def _export_stream(self) -> dict[str, Any]:
        return dict(self._source.state)

    def _import(self, state: Mapping[str, Any]) -> None:
        super()._import({"spares": {}, **state})

    def _import_stream(self, state: Mapping[str, Any]) -> None:
        before = self._source.state
        try:
            self._source.state = dict(state)
        except Exception:
            self._source.state = before  # NumPy assigns field by field.
            raise

    def random_raw(self, size: Any = None, output: bool = True) -> Any:
        return self._source.random_raw(size, output)

    @property
    def position(self) -> int:
        raise TypeError(f"NumPy's {self._name} does not count its outputs, so it has no position")

    def advance(self, delta: int) -> Self:
        """Skip `delta` raw outputs and drop any spare normal. Returns the engine."""
        count, source = integer("delta", delta), self._source
        if isinstance(source, np.random.PCG64 | np.random.PCG64DXSM):
            with self.lock:
                source.advance(count)
        elif isinstance(source, np.random.Philox) and count > _PHILOX_BLOCK:
            # Its own advance counts blocks, and drops the rest of the current one.
            with self.lock:
                buffered = _PHILOX_BLOCK - source.state["buffer_pos"]
                blocks, rest = divmod(count - buffered, _PHILOX_BLOCK)
                source.advance(blocks)
            source.random_raw(rest)
        elif count > MOST_STEPPED:
            raise ValueError(f"delta must be at most 2**34 on {self._name}, which cannot jump, got {count}")
        else:
            for done in range(0, count, STEP_CHUNK):
                source.random_raw(min(STEP_CHUNK, count - done))
        self._spares = {}
        return self

    @property
    def seed_seq(self) -> Any:
        return self._source.seed_seq

    _seed_seq = seed_seq

    def spawn(self, n_children: int) -> list[Self]:
        return [type(self)(child) for child in self._source.spawn(n_children)]

    def jumped(self, jumps: int = 1) -> Any:
        with self.lock:
            return self._source.jumped(jumps)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Borrowed, (self._source,), self.state

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __repr__(self) -> str:
        return f"<NumPy's {self._name}>"


@functools.cache
def _wrapper_of(kind: type) -> type[_Borrowed]:
    return type("_Borrowed", (_Borrowed,), {"_kind": kind, "__module__": "fastrv"})
