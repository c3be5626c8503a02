"""Engines that are read in order, one uniform after another."""

import contextlib
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._backend.extension.cpython import IS_KNOWN
from .._backend.extension.wrappers import c_function
from .._backend.language.annotations import Function
from .._backend.language.pointers import address
from .._backend.loading.native_code import c_address
from .._backend.process.interrupts import Action, HeldSignals
from . import source
from .base import Engine, integer


class Cycle(NamedTuple):
    """The period of an engine, and the number of steps that it takes to enter its cycle."""

    period: int
    tail: int = 0
    """The number of states, from the present one on, that come before the cycle."""


Snapshot = list[tuple[NDArray[Any], NDArray[Any]]]
"""Each array that drawing changes, with a copy of it."""


def _has_moved(snapshot: Snapshot) -> bool:
    return any(array.tobytes() != before.tobytes() for array, before in snapshot)


class Sequential(Engine):
    """An engine on which every method takes its uniforms in textbook order."""

    _resolution = 2.0**-53
    _supply = 0
    """The address of the engine's `source.Supply`, or 0 if the engine never runs out."""

    @functools.cached_property
    def _source(self) -> source.Source:
        """The struct through which compiled code reads the engine. Generators hold it: never replace it."""
        return source.blank().copy()

    @property
    def _for_fast_paths(self) -> source.Source | None:
        return self._source if IS_KNOWN else None

    def _update_source(self, fills: Sequence[Function] = ()) -> None:
        """Bring the source up to date with a new state. `fills` are the engine's own bulk kernels."""
        shared = self._source
        memory = self._memory()
        copies = list(map(np.empty_like, memory))
        regions = (source.Region * (len(memory) + 1))()
        for k, (x, copy) in enumerate(zip(memory, copies, strict=True)):
            regions[k] = source.Region(start=address(x), length=x.size, saved=address(copy))
        c_function(source.connect, True)(shared, self.capsule, self.lock)
        shared.fill[: len(fills)] = list(map(c_address, fills))
        shared.resolution = self._resolution
        shared.supply = self._supply
        shared.regions = regions[0].address
        shared.keeping(regions, copies)

    def _refuse_if_finite(self) -> None:
        if self._supply:
            raise TypeError(
                f"{self!r} cannot be used in an @njit function, or through ctypes or cffi, because Replay "
                "could not raise an error there when it runs out: pass its uniforms as an array"
            )

    @property
    def ctypes(self) -> Any:
        """NumPy's ctypes interface, through which Numba reads an engine. `Replay` has none."""
        self._refuse_if_finite()
        return super().ctypes

    @property
    def cffi(self) -> Any:
        """NumPy's cffi interface. `Replay` has none."""
        self._refuse_if_finite()
        return super().cffi

    @property
    def _spares(self) -> NDArray[np.float64]:
        return source.spares_of(self._source)

    @contextlib.contextmanager
    def _reading(self, count: int, signals: HeldSignals) -> Iterator[source.Source]:
        """Yield the quickest source for drawing `count` values.

        Use it inside a `_transaction`, and pass the `signals` which that yielded.
        """
        yield self._source

    def _export_stream(self) -> dict[str, Any]:
        raise NotImplementedError

    def _import_stream(self, state: Mapping[str, Any]) -> None:
        raise NotImplementedError

    def _skip(self, count: int) -> None:
        raise NotImplementedError

    def _cycle(self) -> Cycle | None:
        """Return the engine's cycle, or None if its period is not known."""
        return None

    def _export(self) -> dict[str, Any]:
        spares = zip(source.PAIRED, self._spares.tolist(), strict=True)
        return {**self._export_stream(), "spares": {name: x for name, x in spares if not math.isnan(x)}}

    def _import(self, state: Mapping[str, Any]) -> None:
        spares = {str(method): float(value) for method, value in dict(state["spares"]).items()}
        if not all(map(math.isfinite, spares.values())) or spares.keys() - source.PAIRED:
            raise ValueError(f"spares must be finite, and for {' or '.join(source.PAIRED)}, got {spares}")
        self._import_stream(state)
        self._spares[:] = [spares.get(method, math.nan) for method in source.PAIRED]

    def _check(self) -> None:
        """Raise if compiled code, which cannot raise, has drawn more outputs than the engine has."""

    def _memory(self) -> list[NDArray[Any]]:
        """The arrays that drawing changes."""
        return [self._state.as_array()]

    def _snapshot(self) -> Snapshot:
        return [(array, array.copy()) for array in (*self._memory(), self._spares)]

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[HeldSignals]:
        """Hold the lock, and put the stream back if the body fails.

        A signal handler may draw meanwhile. The stream then goes back only to where the handler left it, so
        that its values do not come again.
        """

        def unlocked(run_handlers: Action) -> None:
            at_signal = self._snapshot()
            self.lock.release()
            try:
                run_handlers()
            finally:
                self.lock.acquire()
                if _has_moved(at_signal):
                    saved[:] = self._snapshot()

        with HeldSignals() as signals, self.lock:
            saved = self._snapshot()
            try:
                signals.allow(unlocked)
                yield signals
                if self._source.is_held and _has_moved(saved):
                    self._source.is_committed = 1
            except BaseException:
                signals.wrapper = None
                for array, before in saved:
                    array[...] = before
                raise
            finally:
                signals.wrapper = None

    def advance(self, delta: int) -> Self:
        count = integer("delta", delta)
        with self._transaction():
            self._skip(count)
            self._spares[:] = math.nan
        return self

    @property
    def seed_seq(self) -> Any:
        """None, since the engine was not seeded from a seed sequence."""
        return None

    @property
    def _seed_seq(self) -> Any:
        """The engine itself, so that SciPy and Dask, which call ``_seed_seq.spawn``, get its refusal."""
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
