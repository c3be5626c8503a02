"""Shares batches among workers, and hands their results to the caller in order."""

import collections
import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..calling import Function
from ..settings import Batch
from ..simulation import Result, Simulation
from .tasks import Report

Consumer = Callable[[Result], bool]
"""Takes the result of the next batch, and returns whether the run is to stop."""

BETWEEN_LOOKS = 0.25
"""The seconds after which a wait ends, so that Ctrl-C and a change in the number of workers are noticed."""
_MOST_IN_A_TASK = 1024
_TASKS_PER_WORKER = 4


class Workers:
    """Whatever runs the batches. The results, warnings and errors are the same on all kinds."""

    def __init__(self, function: Function) -> None:
        self.function = function

    @property
    def call_the_original(self) -> bool:
        """Whether the batches call the user's own function, and not a copy of it in another process."""
        return True

    def run_one(self, simulation: Simulation, batch: Batch) -> Result:
        raise NotImplementedError

    def run(self, simulation: Simulation, numbers: range, consume: Consumer) -> None:
        """Pass the results of these batches to `consume` in order, until it returns True."""
        raise NotImplementedError

    def close(self) -> None:
        pass


@dataclass
class Task:
    simulation: Simulation
    batches: Sequence[Batch]
    future: Any = None
    report: Report | None = None


class Pool(Workers):
    """Workers that take tasks of a few batches. How many follows from their pace, and changes no result."""

    _task_seconds: float
    _pace = math.inf

    def _size(self) -> int:
        """Return the number of tasks that can run at once."""
        raise NotImplementedError

    def _submit(self, task: Task) -> None:
        """Start a task, and set its future."""
        raise NotImplementedError

    def _collect(self, task: Task) -> None:
        """Set the report of a task whose future is done, or else submit it again."""
        task.report = task.future.result()

    def run_one(self, simulation: Simulation, batch: Batch) -> Result:
        self._submit(task := Task(simulation, [batch]))
        while not (report := self._wait_for_first([task])):
            pass
        _hand_over(report, lambda _: True)
        return report.results[0]

    def run(self, simulation: Simulation, numbers: range, consume: Consumer) -> None:
        pending: collections.deque[Task] = collections.deque()
        try:
            while numbers or pending:
                ahead = _TASKS_PER_WORKER * self._size()
                each = max(
                    int(min(self._task_seconds / self._pace, len(numbers) / ahead, _MOST_IN_A_TASK)), 1
                )
                while numbers and len(pending) < ahead:
                    self._submit(
                        task := Task(simulation, list(map(simulation.settings.batch, numbers[:each])))
                    )
                    pending.append(task)
                    numbers = numbers[each:]
                if report := self._wait_for_first(pending):
                    pending.popleft()
                    if _hand_over(report, consume):
                        return
        finally:
            for task in pending:
                task.future.cancel()

    def _wait_for_first(self, pending: Sequence[Task]) -> Report | None:
        """Wait a while for the first task, and return its report if it has one by then."""
        if pending[0].report is None:
            with contextlib.suppress(TimeoutError):
                pending[0].future.exception(BETWEEN_LOOKS)
            for task in pending:
                # A failure of the pool itself is raised only in its turn, after the results before it.
                if (
                    task.report is None
                    and task.future.done()
                    and (task is pending[0] or not task.future.exception())
                ):
                    self._collect(task)
        if report := pending[0].report:
            self._pace = max(report.pace, 1e-6)
        return report


def _hand_over(report: Report, consume: Consumer) -> bool:
    """Warn, raise or pass on a result, as if each batch ran here and now. Returns whether to stop."""
    for place in range(len(report.results) + 1):
        for incident in report.incidents.get(place, ()):
            if isinstance(incident, BaseException):
                raise incident
            incident.give()
        if place < len(report.results) and consume(report.results[place]):
            return True
    return False
