"""Shares batches among threads, an executor or a cluster, and hands their results back in order."""

import collections
import contextlib
import functools
import math
import pickle
import time
from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np

from .._backend.pointers import check_memory
from .._runtime.threads import default_count
from .summaries import Outcomes, Result, Simulation

Results = Generator[Result, None, None]

_MOST_IN_A_TASK = 1024
_BETWEEN_LOOKS = 0.25
"""The seconds after which the number of workers is read again."""


@functools.cache
def _keep_freed_memory() -> None:
    """glibc would hand each batch's arrays back to the system, at several times the cost of a cheap model.

    It keeps up to twice the size of the largest array that has been freed. This one is never touched.
    """
    np.empty(1 << 24, np.uint8)


def _run(simulation: Simulation, numbers: range) -> tuple[float, list[Result]]:
    """A task. It also returns the seconds that each batch took."""
    _keep_freed_memory()
    began = time.perf_counter()
    results = [simulation.run(simulation.settings.batch(number)) for number in numbers]
    return (time.perf_counter() - began) / len(numbers), results


class Workers:
    """Takes tasks of a few batches each. How many follows from their pace, and changes no result."""

    _task_seconds = 0.05
    """Handing a task to another process takes up to a millisecond."""

    def __init__(self, submit: Callable[[Callable[[], Any]], Any], count: Callable[[], int]) -> None:
        self._submit, self._count, self._pace = submit, count, math.inf

    def call(self, task: Callable[[], Any]) -> Any:
        return self._submit(task).result()

    def results(self, simulation: Simulation, numbers: range) -> Results:
        pending: collections.deque[Any] = collections.deque()
        try:
            while numbers or pending:
                ahead = 4 * self._count()
                each = max(
                    int(min(self._task_seconds / self._pace, len(numbers) / ahead, _MOST_IN_A_TASK)), 1
                )
                while numbers and len(pending) < ahead:
                    pending.append(self._submit(functools.partial(_run, simulation, numbers[:each])))
                    numbers = numbers[each:]
                try:
                    pending[0].exception(_BETWEEN_LOOKS)
                except TimeoutError:
                    if not pending[0].done():
                        continue
                pace, results = pending.popleft().result()
                self._pace = max(pace, 1e-6)
                yield from results
        finally:
            for task in pending:
                task.cancel()

    def close(self) -> None:
        pass


class Threads(Workers):
    """Threads can be slower than the caller alone, if a model keeps taking the GIL. So both are tried."""

    _task_seconds = 0.008
    _TRIAL_SECONDS, _LEAST_SECONDS = 0.1, 0.005
    """How long a trial of the threads lasts at most, and the least work for which they are started."""

    def __init__(self, count: int) -> None:
        super().__init__(lambda task: self._pool.submit(task), lambda: count)
        self._plan: Iterator[tuple[bool, int]] = self._trials()
        self._shared, self._due, self._left, self._seconds = False, 0, 0, 0.0
        """The present way, the batches due in it, those left in the run, and the seconds spent in it."""

    @functools.cached_property
    def _pool(self) -> Any:
        from concurrent.futures import ThreadPoolExecutor

        return ThreadPoolExecutor(self._count(), "fastrv", check_memory)

    def call(self, task: Callable[[], Any]) -> Any:
        _keep_freed_memory()
        began, result = time.perf_counter(), task()
        self._pace = max(time.perf_counter() - began, 1e-6)
        return result

    def _trials(self) -> Iterator[tuple[bool, int]]:
        """Yields whether to use the threads, and for how many batches. Trials get ever rarer."""
        threads, rarity = self._count(), 2
        while threads > 1 and self._pace * self._left > self._LEAST_SECONDS:
            if self._left <= 16 * threads:  # A trial would cost more than it could save.
                yield True, self._left
            size = max(int(min(self._TRIAL_SECONDS / self._pace, self._left / 8)), 4 * threads)
            yield False, (few := max(size // (4 * threads), 1))
            self._pace = alone = max(self._seconds / few, 1e-6)
            if alone * self._left <= self._LEAST_SECONDS:
                break
            yield True, few + threads  # At first, threads and their memory are cold.
            yield True, size
            rarity *= 2
            yield self._seconds / size < 1.05 * alone, rarity * size
        yield False, self._left

    def results(self, simulation: Simulation, numbers: range) -> Results:
        while numbers:
            if not self._due:
                self._left = simulation.settings.batches - numbers[0]
                (self._shared, self._due), self._seconds = next(self._plan), 0.0
            part, began = numbers[: self._due], time.perf_counter()
            if self._shared:
                yield from super().results(simulation, part)
            else:
                yield from map(simulation.run, map(simulation.settings.batch, part))
            self._seconds += time.perf_counter() - began
            numbers, self._due = numbers[len(part) :], self._due - len(part)

    def close(self) -> None:
        if "_pool" in vars(self):
            self._pool.shutdown()


class Portable:
    """A function that any executor can send, even a lambda. A worker unpickles it once."""

    def __init__(self, function: Outcomes) -> None:
        self._function = function

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    @functools.cached_property
    def _data(self) -> tuple[bytes, float]:
        """The pickled function, and the time.

        That tells runs apart, since a worker may have changed its copy.
        """
        import cloudpickle

        return cloudpickle.dumps(self._function), time.time()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, self._data


@functools.lru_cache(1)
def _unpickled(data: bytes, _: float) -> Any:
    return pickle.loads(data)


def on_an_executor(executor: Any, count: int | None) -> Workers:
    """The standard pools and loky's tell their size under one name, and mpi4py's under another."""
    if not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a concurrent.futures.Executor, got {executor!r}")
    if hasattr(executor, "nthreads"):
        return on_a_cluster(executor)
    size = (
        count
        or getattr(executor, "num_workers", 0)
        or getattr(executor, "_max_workers", 0)
        or default_count()
    )
    return Workers(executor.submit, lambda: size)


def on_a_cluster(client: Any) -> Workers:
    @functools.lru_cache(1)
    def threads_at(_period: int) -> int:
        return max(sum(client.nthreads().values()), 1)

    return Workers(
        lambda task: client.submit(_call, task, pure=False),
        lambda: threads_at(int(time.monotonic() / _BETWEEN_LOOKS)),
    )


def _call(task: Callable[[], Any]) -> Any:
    """Run a task. With its arguments inside a function, Dask does not take their tuples apart."""
    return task()


@contextlib.contextmanager
def explaining_deaths(checkpoint: Any) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        from concurrent.futures import BrokenExecutor

        if not isinstance(error, BrokenExecutor):
            raise
        advice = (
            "with checkpoint=, such a run could go on"
            if checkpoint is None
            else f"start again with a new executor to go on from the checkpoint {checkpoint}"
        )
        raise type(error)(f"a worker has died, perhaps for lack of memory: {advice}") from error
