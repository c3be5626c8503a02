"""Runs the batches in this process."""

import functools
import time
from typing import Any

from ..._backend.debugging.memory_checks import check_memory
from ..calling import Function
from ..settings import Batch
from ..simulation import Result, Simulation
from .scheduling import LEAST_BATCH_SECONDS, Consumer, Pool, Task, Workers
from .tasks import keep_freed_memory, run_task


class Caller(Workers):
    """The caller's own thread runs every batch."""

    def run_one(self, simulation: Simulation, batch: Batch) -> Result:
        keep_freed_memory()
        return simulation.run(self.function, batch)

    def run(self, simulation: Simulation, numbers: range, consume: Consumer) -> None:
        function = self.function
        batch = simulation.settings.batch
        for number in numbers:
            if consume(simulation.run(function, batch(number))):
                return


class Threads(Pool):
    """Several threads call the function at once, as the user has asked."""

    _task_seconds = 0.008

    def __init__(self, function: Function, count: int) -> None:
        super().__init__(function)
        self._count = count

    @functools.cached_property
    def _executor(self) -> Any:
        from concurrent.futures import ThreadPoolExecutor

        return ThreadPoolExecutor(self._count, "fastrv", check_memory)

    def _size(self) -> int:
        return self._count

    def run_one(self, simulation: Simulation, batch: Batch) -> Result:
        began = time.perf_counter()
        result = Caller(self.function).run_one(simulation, batch)
        self._batch_seconds = max(time.perf_counter() - began, LEAST_BATCH_SECONDS)
        return result

    def _submit(self, task: Task) -> None:
        work = functools.partial(run_task, self.function, task.simulation, task.batches)
        try:
            task.future = self._executor.submit(work)
        except RuntimeError:  # Once the main thread has ended, no pool takes work. The caller then does it.
            from concurrent.futures import Future

            task.future = Future()
            task.future.set_result(work())

    def close(self) -> None:
        if "_executor" in vars(self):
            self._executor.shutdown()
