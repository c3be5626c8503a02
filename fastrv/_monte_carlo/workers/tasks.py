"""A task is a few batches that one worker runs. Its report holds their results, warnings and any error."""

import functools
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..calling import Function
from ..held_warnings import holding_warnings
from ..settings import Batch
from ..simulation import Result, Simulation


class Report(NamedTuple):
    """What a worker returns for one task."""

    results: list[Result]
    incidents: dict[int, list[Any]]
    """A batch's warnings and then its error, by the batch's index in the task. An error ends the task."""
    batch_seconds: float
    """The mean time that a batch took."""


@functools.cache
def keep_freed_memory() -> None:
    """Make glibc keep the memory that a batch frees, by allocating and freeing one array of 16 MiB.

    glibc would otherwise hand each batch's arrays back to the system, at several times the cost of a cheap
    model. It keeps up to twice the size of the largest array that has been freed. This array is never
    touched, so it takes no physical memory.
    """
    np.empty(1 << 24, np.uint8)


def run_task(
    function: Function, simulation: Simulation, batches: Sequence[Batch], filters: Sequence[Any] | None = None
) -> Report:
    """Run the batches, and return their report.

    Warnings and errors are only recorded, since the run may stop before it comes to their batch.
    """
    keep_freed_memory()
    began = time.perf_counter()
    results: list[Result] = []
    incidents: dict[int, list[Any]] = {}
    with np.errstate(all="ignore"), holding_warnings(filters) as held:
        for place, batch in enumerate(batches):
            try:
                results.append(simulation.run(function, batch))
            except BaseException as error:
                incidents[place] = [*held.values(), error]
                break
            if held:
                incidents[place] = list(held.values())
                held.clear()
    return Report(results, incidents, (time.perf_counter() - began) / len(batches))
