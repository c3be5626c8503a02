"""Engines that are read in order, one uniform after another."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._backend.annotations import Doubles, Word, Words
from .._backend.casts import float64, uint32, uint64
from .._backend.pointers import address, call
from .._backend.wrappers import c_function
from .base import Engine, integer


def _doubles(next_double: Word, state: Word, out: Doubles, count: int) -> None:
    for i in range(count):
        out[i] = call(next_double, float64, (state,))


def fill_words(next_uint64: Word, state: Word, out: Words, count: int) -> None:
    for i in range(count):
        out[i] = call(next_uint64, uint64, (state,))


def _halves(next_uint32: Word, state: Word, out: Words, count: int) -> None:
    for i in range(count):
        out[i] = call(next_uint32, uint32, (state,))


class Sequential(Engine):
    """An engine on which every method takes its uniforms in textbook order."""

    _resolution = 2.0**-53
    """The gap between neighbouring uniforms. Under a logarithm, 0 counts as half of it."""
    _spares: dict[str, float]
    """The unused second normal of a pair, for each method that makes pairs."""

    def _export_stream(self) -> dict[str, Any]:
        raise NotImplementedError

    def _import_stream(self, state: Mapping[str, Any]) -> None:
        raise NotImplementedError

    def _skip(self, count: int) -> None:
        raise NotImplementedError

    def _export(self) -> dict[str, Any]:
        return {**self._export_stream(), "spares": dict(self._spares)}

    def _import(self, state: Mapping[str, Any]) -> None:
        spares = {str(method): float(value) for method, value in dict(state["spares"]).items()}
        if not all(map(math.isfinite, spares.values())):
            raise ValueError(f"spares must be finite, got {spares}")
        self._import_stream(state)
        self._spares = spares

    def _uniforms(self, out: NDArray[np.float64]) -> None:
        """Fill `out` with the next uniforms. The caller holds the lock."""
        c_function(_doubles)(self._interface.next_double, self._interface.state, address(out), out.size)

    def _bits(self, out: NDArray[Any], width: int) -> None:
        """Fill the 64-bit items of `out` with 32 or 64 random bits each. The caller holds the lock."""
        interface = self._interface
        routine, function = (
            (fill_words, interface.next_uint64) if width == 64 else (_halves, interface.next_uint32)
        )
        c_function(routine)(function, interface.state, address(out), out.size)
        self._check()

    def _check(self) -> None:
        """Raise if compiled code, which cannot, has asked for more than the engine has."""

    def _memory(self) -> list[NDArray[Any]]:
        """The arrays that drawing changes."""
        return [self._cells]

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        """Hold the lock, and put the stream back if the body fails."""
        with self.lock:
            saved, spares = [(array, array.copy()) for array in self._memory()], dict(self._spares)
            try:
                yield
            except BaseException:
                for array, before in saved:
                    array[...] = before
                self._spares = spares
                raise

    def advance(self, delta: int) -> Self:
        count = integer("delta", delta)
        with self._transaction():
            self._skip(count)
            self._spares = {}
        return self

    @property
    def seed_seq(self) -> Any:
        """None, since the engine was not seeded from a seed sequence."""
        return None

    @property
    def _seed_seq(self) -> Any:
        """SciPy and Dask call its `spawn` to make child engines."""
        return self

    def spawn(self, n_children: int) -> list[Self]:
        """Refuse to make new engines, since this one has a single stream.

        To share the stream out, give each copy its own part with `advance`.

        Parameters
        ----------
        n_children : int
            How many were wanted.

        Raises
        ------
        TypeError
            Always.

        Examples
        --------
        >>> fastrv.LCG.named("minstd").spawn(2)
        Traceback (most recent call last):
        TypeError: ... has one stream and cannot spawn...
        """
        raise TypeError(
            f"{self!r} has one stream and cannot spawn; give each copy its own part with advance()"
        )

    def jumped(self, jumps: int = 1) -> Any:
        """Refuse to jump to another stream, since this engine has only one.

        Parameters
        ----------
        jumps : int, optional
            How many jumps were wanted.

        Raises
        ------
        TypeError
            Always.

        Examples
        --------
        >>> fastrv.LCG.named("minstd").jumped()
        Traceback (most recent call last):
        TypeError: ... has one stream and cannot jump to another...
        """
        raise TypeError(
            f"{self!r} has one stream and cannot jump to another; give each copy its own part with advance()"
        )
