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
from .recipe import R, Recipe
from .request import Argument, Job, Table, broadcast_shape, kind_of, output
from .stretch import EACH_THREAD, InOrder, Positions, Stretch, tile_program
from .threads import default_count

_MOST_KEPT_JOBS, _MOST_KEPT_VALUES = 32, 1024
_NOTHING_KEPT: tuple[Any, int, list[Any]] = None, 0, []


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


class TiledSampler(Sampler):
    """Adds short cuts for small calls with scalar parameters. They give the same values."""

    engine: Tiled

    def __init__(self, engine: Tiled, threads: int | None) -> None:
        super().__init__(engine, threads)
        self._view = engine._view
        self._kept: dict[Job, tuple[Any, int, list[Any]]] = {}
        """For a job, the key and the first position of some values that were drawn ahead."""

    def draw(self, job: Job, size: Any, out: Any = None) -> Any:
        if out is None:
            if size is None:
                try:
                    key, start, values = self._kept.get(job, _NOTHING_KEPT)
                except TypeError:  # An array has no hash.
                    return Sampler.draw(self, job, None)
                engine, view = self.engine, self._view
                with engine.lock:
                    position = view[POSITION]
                    if 0 <= position - start < len(values) and key is engine._key:
                        view[POSITION] = position + 1
                        return values[position - start]
                return self._draw_ahead(job, start, len(values))
            if type(size) is int and 0 < size < EACH_THREAD and (found := self._small(job, size, 0)):
                return found[0]
        return Sampler.draw(self, job, size, out)

    def _small(self, job: Job, size: int, extra: int) -> tuple[NDArray[Any], Any, int] | None:
        """`size` values and the `extra` after them, with their key and position; None for arrays."""
        recipe, arguments, dtype = job
        kinds: Any = tuple(map(type, arguments))
        if np.ndarray in kinds:
            return None
        if Table in kinds:
            kinds = map(kind_of, arguments)
            arguments = tuple([each.address if type(each) is Table else each for each in arguments])
        program, target = tile_program(recipe, dtype, *kinds), np.empty(size + extra, dtype)
        key, start = self.engine._reserve(size)
        try:
            program.run(*key, start, size + extra, *arguments, address(target))
        except BaseException as error:
            self.engine._release(start, size)
            if isinstance(error, StuckError):
                return None  # The general path says why.
            raise
        return target, key, start

    def _draw_ahead(self, job: Job, last_start: int, last_count: int) -> Any:
        recipe, arguments, dtype = job
        if hasattr(recipe, "rescales") and dtype is FLOAT64:
            standard, count, function = recipe.rescales
            return function(self.draw((standard, arguments[count:], dtype), None), *arguments[:count])
        position = self._view[POSITION]
        in_a_row = 0 <= position - last_start < 2 * last_count + BLOCK
        count = min(max(4 * last_count, BLOCK), _MOST_KEPT_VALUES) if in_a_row and last_count else 1
        found = None if position + count > END else self._small(job, 1, count - 1)
        if found is None:
            return Sampler.draw(self, job, None)
        values, key, start = found[0].tolist(), *found[1:]
        if len(self._kept) >= _MOST_KEPT_JOBS:
            self._kept = {}
        self._kept[job] = key, start, values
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
