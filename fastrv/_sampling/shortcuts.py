"""The default engine's sampler, with short cuts for calls whose parameters are scalars.

A value depends only on its position, so a job that comes again and again can be drawn ahead, and then
served from what was kept. Nothing here changes a value.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._engines.tiled import END, POSITION, Tiled
from .._simd.memory import address
from .._simd.types import FLOAT64
from .machine import BLOCK
from .pieces import BUFFERED, is_plain
from .recipe import Feed, R, Recipe
from .request import Job, Table, cells, kind_of, output
from .sampler import Sampler
from .stretch import LARGEST_PIECE, prepared, run_timed, threads_for

_MOST_KNOWN_JOBS, _MOST_KEPT_NUMBERS, _MOST_KEPT_ITEMS = 32, 1024, 8192
_LARGEST_KEPT_TABLE = 1 << 18
_UNKNOWABLE: Any = object()
_empty = np.empty


def rescales(standard: Recipe, count: int, function: Callable[..., float]) -> Callable[[R], R]:
    """Mark a recipe as `function` of the value of `standard` and of its own first `count` parameters.

    Scalar calls then share kept values, though those parameters change. Python must give the same bits.
    """

    def mark(recipe: R) -> R:
        recipe.rescales = standard, count, function  # type: ignore[attr-defined]
        return recipe

    return mark


class _Repeated:
    """What a job that has come before has ready: its program, and values that were drawn ahead."""

    __slots__ = "count", "end", "first", "inputs", "items", "key", "numbers", "program", "since", "start"

    def __init__(self, job: Job) -> None:
        recipe, arguments, dtype = job
        self.program = prepared(Feed.LANES, recipe, dtype, *map(kind_of, arguments))
        self.inputs = cells(arguments)
        self._forget(None)

    def follow(self, key: tuple[int, int]) -> None:
        """Drop what was kept if the engine has been given another state."""
        if key is not self.key:
            self._forget(key)

    def _forget(self, key: Any) -> None:
        self.key = key
        # For single values: `count` Python numbers, from the position `start` on.
        self.start, self.count, self.numbers = 0, 0, [0]
        # For arrays: the items from `first` to `end`. The job has had the stream to itself from `since` on.
        self.since = self.first = self.end = 0
        self.items: Any = None


class TiledSampler(Sampler):
    engine: Tiled

    def __init__(self, engine: Tiled, threads: int | None) -> None:
        super().__init__(engine, threads)
        self._view, self._lock = engine._view, engine.lock
        self._known: dict[Job, _Repeated] = {}

    def draw(self, job: Job, size: Any, out: Any = None) -> Any:
        try:
            known = self._known.get(job)
        except TypeError:  # An array has no hash.
            known = _UNKNOWABLE
        if known is None:
            if size is None and out is None and job[2] is FLOAT64 and hasattr(job[0], "rescales"):
                standard, count, function = job[0].rescales
                return function(self.draw((standard, job[1][count:], FLOAT64), None), *job[1][:count])
            known = self._meet(job)
        elif known is _UNKNOWABLE:
            return Sampler.draw(self, job, size, out)
        if size is not None or out is not None:
            return self._array(job, known, size, out)
        view, lock = self._view, self._lock
        try:  # A `with` would add a fifth to the time of the call.
            lock.acquire()
            position = view[POSITION]
            index = position - known.start
            if 0 <= index < known.count and known.key is self.engine._key:
                view[POSITION] = position + 1
                return known.numbers[index]
            return self._number(job, known, position)
        finally:
            try:  # noqa: SIM105
                lock.release()
            except RuntimeError:  # Ctrl-C came while it waited for the lock.
                pass

    def _meet(self, job: Job) -> _Repeated:
        if len(self._known) >= _MOST_KNOWN_JOBS:
            self._known = {}
        known = _Repeated(job)
        if all(each.array.nbytes <= _LARGEST_KEPT_TABLE for each in job[1] if type(each) is Table):
            self._known[job] = known
        return known

    def _run(
        self, known: _Repeated, key: tuple[int, int], position: int, target: NDArray[Any]
    ) -> NDArray[Any]:
        """Fill `target`. If that fails and its positions were taken, they go back."""
        try:
            if (count := target.size) < BUFFERED:
                known.program.run(*key, position, count, *known.inputs, address(target))
            else:
                run_timed(known.program, key, position, known.inputs, target)
        except BaseException as error:
            self.engine._release(position, target.size)
            self._explain(error)
            raise
        return target

    def _ahead(self, job: Job, known: _Repeated, count: int) -> NDArray[Any]:
        """The next `count` values, without a move of the stream. The caller holds the lock."""
        self.engine._require(count)
        return self._run(known, known.key, self._view[POSITION], _empty(count, job[2]))

    def _number(self, job: Job, known: _Repeated, position: int) -> Any:
        """One value. The longer a job is asked for again and again, the more are kept for next time."""
        known.follow(self.engine._key)
        again = known.count and 0 <= position - known.start < 2 * known.count + BLOCK
        count = min(max(4 * known.count, BLOCK), _MOST_KEPT_NUMBERS, END - position) if again else 1
        numbers = self._ahead(job, known, max(count, 1)).tolist()
        if known.program.pure:
            known.start, known.count, known.numbers = position, count, numbers
        self._view[POSITION] = position + 1
        return numbers[0]

    def _array(self, job: Job, known: _Repeated, size: Any, out: Any) -> Any:
        if out is None and type(size) is int and 0 < size < BUFFERED:
            target, count = None, size
        else:
            target = output((), size, job[2], out)
            count = target.size
            shared = count > BUFFERED and threads_for(known.program, count, self.threads) > 1
            if shared or not (0 < count <= LARGEST_PIECE and is_plain(target)):
                self._fill(job, target)
                return target if out is None else out
        view = self._view
        with self._lock:
            position, key = view[POSITION], self.engine._key
            end = position + count
            kept = known.first <= position and end <= known.end and known.key is key
            if kept or self._keep(job, known, position, count):
                values = known.items[position - known.first : end - known.first]
            else:
                values = None
            view[POSITION] = end
        if values is None:
            target = self._run(known, key, position, _empty(count, job[2]) if target is None else target)
        elif target is None:
            return values.copy()
        else:
            target[...] = values.reshape(target.shape)
        return target if out is None else out

    def _keep(self, job: Job, known: _Repeated, position: int, count: int) -> bool:
        """Draw ahead if this call goes on with a run of the job. At most a quarter of that run is wasted."""
        if position + count > END:
            self.engine._require(count)
        known.follow(self.engine._key)
        if not known.first <= position <= known.end:
            known.since = position
        ahead = (position - known.since) >> 2
        if ahead >= 2 * count and count <= _MOST_KEPT_ITEMS // 4 and known.program.pure:
            items = self._ahead(job, known, min(ahead, _MOST_KEPT_ITEMS, END - position))
            known.first, known.end, known.items = position, position + items.size, items
            return True
        known.first = known.end = position + count
        return False


def sampler_on(engine: np.random.BitGenerator, threads: int | None) -> Sampler:
    return TiledSampler(engine, threads) if isinstance(engine, Tiled) else Sampler(engine, threads)


def engine_for(seed: Any) -> np.random.BitGenerator:
    """The engine that anything `numpy.random.default_rng` takes stands for."""
    if isinstance(seed, np.random.Generator):
        return seed.bit_generator
    if isinstance(seed, np.random.RandomState):
        return seed._bit_generator
    return seed if isinstance(seed, np.random.BitGenerator) else Tiled(seed)


def sampler_for(rng: Any) -> Sampler:
    """A generator's own sampler, or a new one for anything else that `default_rng` takes."""
    return getattr(rng, "_sampler", None) or sampler_on(engine_for(rng), None)
