"""Shares batches among threads or a cluster, and hands their summaries back in order."""

import collections
import concurrent.futures
import functools
import time
from collections.abc import Callable, Generator
from typing import Any

from .summaries import Simulation, Summary

_BATCHES_IN_A_TASK = 32
"""A cluster takes about a millisecond to hand out a task."""
_BETWEEN_LOOKS = 0.25
"""The seconds after which a cluster's size is read again."""


def _in_order(
    submit: Callable[[range], Any],
    numbers: range,
    room: Callable[[int], tuple[int, int]],
    wait: Callable[[Any], Any],
) -> Generator[Summary, None, None]:
    """`room` takes the batches that are left. It gives the most tasks under way, and the batches in each."""
    pending: collections.deque[Any] = collections.deque()
    try:
        while numbers or pending:
            ahead, each = room(len(numbers))
            while numbers and len(pending) < ahead:
                pending.append(submit(numbers[:each]))
                numbers = numbers[each:]
            try:
                wait(pending[0])
            except TimeoutError:
                if not pending[0].done():
                    continue
            yield from pending[0].result()
            pending.popleft()
    finally:
        for task in pending:
            task.cancel()


def on_threads(simulation: Simulation, numbers: range, threads: int) -> Generator[Summary, None, None]:
    if threads == 1:
        for k in range(len(numbers)):
            yield from simulation.batches(numbers[k : k + 1])
        return
    with concurrent.futures.ThreadPoolExecutor(threads, "fastrv") as pool:

        def submit(part: range) -> Any:
            return pool.submit(simulation.batches, part)

        yield from _in_order(submit, numbers, lambda _: (2 * threads, 1), lambda task: task.exception())


def on_a_cluster(simulation: Simulation, numbers: range, client: Any) -> Generator[Summary, None, None]:
    @functools.lru_cache(1)
    def threads_at(_period: int) -> int:
        return max(sum(client.nthreads().values()), 1)

    def room(left: int) -> tuple[int, int]:
        ahead = 4 * threads_at(int(time.monotonic() / _BETWEEN_LOOKS))
        return ahead, max(1, min(_BATCHES_IN_A_TASK, left // (4 * ahead)))

    def submit(part: range) -> Any:
        return client.submit(_run, functools.partial(simulation.batches, part), pure=False)

    yield from _in_order(submit, numbers, room, lambda task: task.exception(_BETWEEN_LOOKS))


def first_on_a_cluster(simulation: Simulation, client: Any) -> Any:
    return client.submit(_run, simulation.first_batch, pure=False).result()


def _run(task: Callable[[], Any]) -> Any:
    """As a function, a task's arguments are safe from Dask, which takes tuples apart."""
    return task()
