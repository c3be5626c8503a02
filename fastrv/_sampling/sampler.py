"""From a job to its values, with NumPy's rules for `size` and `out`."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._engines.base import integer
from .._engines.borrowed import _Borrowed
from .._engines.sequential import Sequential
from .._engines.tiled import END, POSITION, Tiled
from .._simd.memory import address
from .._simd.types import FLOAT64
from .machine import BLOCK, StuckError
from .pieces import BUFFERED
from .recipe import R, Recipe
from .request import Argument, Job, Table, broadcast_shape, cells, kind_of, output
from .stretch import InOrder, Positions, Stretch, tile_program
from .threads import default_count

_MOST_KNOWN_JOBS, _MOST_KEPT_VALUES = 32, 1024
_LARGEST_KEPT_TABLE = 1 << 18
_empty = np.empty


def rescales(standard: Recipe, count: int, function: Callable[..., float]) -> Callable[[R], R]:
    """Mark a recipe as `function` of the value of `standard` and of its own first `count` parameters.

    Scalar calls then share kept values, though those parameters change. Python must give the same bits.
    """

    def mark(recipe: R) -> R:
        recipe.rescales = standard, count, function  # type: ignore[attr-defined]
        return recipe

    return mark


class Sampler:
    """An engine, with the number of threads that may work on it."""

    def __init__(self, engine: np.random.BitGenerator, threads: int | None) -> None:
        self.threads = None if threads is None else integer("threads", threads, 1)
        self.engine = engine if isinstance(engine, Tiled | Sequential) else _Borrowed(engine)
        if threads is None:
            default_count()  # A bad FASTRV_NUM_THREADS shows here, not hours into a job.

    @contextlib.contextmanager
    def take(self, count: int) -> Iterator[Stretch]:
        """The stream for `count` elements. If the body fails, the stream goes back."""
        engine = self.engine
        try:
            if isinstance(engine, Tiled):
                key, start = engine._reserve(count)
                try:
                    yield Positions(key, start, self.threads)
                except BaseException:
                    engine._release(start, count)
                    raise
            else:
                with engine._transaction():
                    yield InOrder(engine)
        except StuckError as error:
            cause = error.args[1:] or ["this engine cannot drive this method"]
            raise RuntimeError(f"{error.args[0]} on {engine!r}: {cause[0]}") from None

    def draw(self, job: Job, size: Any, out: Any = None) -> Any:
        """The job's values. A refused call leaves the stream and `out` alone."""
        recipe, arguments, dtype = job
        target = output(broadcast_shape(*arguments), size, dtype, out)
        if out is not None:
            job = recipe, tuple(_apart_from(target, argument) for argument in arguments), dtype
        with self.take(target.size) as stretch:
            stretch.fill(job, target)
        if out is not None:
            return out
        return target.item() if size is None and not target.ndim else target


def _apart_from(target: NDArray[Any], argument: Argument) -> Argument:
    overlaps = isinstance(argument, np.ndarray) and np.may_share_memory(argument, target)
    return np.array(argument) if overlaps else argument


class _Repeated:
    """What a job that has come before has ready: its program, and values that were drawn ahead."""

    __slots__ = "count", "inputs", "key", "run", "start", "values"

    def __init__(self, job: Job) -> None:
        recipe, arguments, dtype = job
        self.run, self.inputs = tile_program(recipe, dtype, *map(kind_of, arguments)).run, cells(arguments)
        self.key: Any = None
        self.start, self.count, self.values = 0, 0, [0]


class TiledSampler(Sampler):
    """Adds short cuts for small calls with scalar parameters. They give the same values."""

    engine: Tiled

    def __init__(self, engine: Tiled, threads: int | None) -> None:
        super().__init__(engine, threads)
        self._view, self._lock = engine._view, engine.lock
        self._known: dict[Job, _Repeated] = {}

    def draw(self, job: Job, size: Any, out: Any = None) -> Any:
        # This is written out in one function, since each call would add a tenth to the time.
        if out is not None or (size is not None and not (type(size) is int and 0 < size < BUFFERED)):
            return Sampler.draw(self, job, size, out)
        try:
            known = self._known.get(job)
        except TypeError:  # An array has no hash.
            return Sampler.draw(self, job, size)
        if known is None:
            if size is None and job[2] is FLOAT64 and hasattr(job[0], "rescales"):
                standard, count, function = job[0].rescales
                return function(self.draw((standard, job[1][count:], FLOAT64), None), *job[1][:count])
            if len(self._known) >= _MOST_KNOWN_JOBS:
                self._known = {}
            known = _Repeated(job)
            if all(each.array.nbytes <= _LARGEST_KEPT_TABLE for each in job[1] if type(each) is Table):
                self._known[job] = known
        view = self._view
        if size is None:
            with self._lock:
                position = view[POSITION]
                index = position - known.start
                if 0 <= index < known.count and known.key is self.engine._key:
                    view[POSITION] = position + 1
                    return known.values[index]
                return self._draw_ahead(job, known, position)
        target = _empty(size, job[2])
        with self._lock:
            position, (key, salt) = view[POSITION], self.engine._key
            if position + size <= END:
                try:
                    known.run(key, salt, position, size, *known.inputs, address(target))
                except StuckError:
                    pass
                else:
                    view[POSITION] = position + size
                    return target
        return Sampler.draw(self, job, size)  # It fails again, and says why.

    def _draw_ahead(self, job: Job, known: _Repeated, position: int) -> Any:
        """One value. The longer a job is asked for again and again, the more are kept for next time."""
        in_a_row = known.count and 0 <= position - known.start < 2 * known.count + BLOCK
        count = min(max(4 * known.count, BLOCK), _MOST_KEPT_VALUES, END - position) if in_a_row else 1
        values = self.draw(job, max(count, 1)).tolist()
        self._view[POSITION] = position + 1
        known.key, known.start, known.count, known.values = self.engine._key, position, count, values
        return values[0]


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
