"""The side of a worker in another process: it keeps the models that it was sent, and runs their tasks."""

import contextlib
import contextvars
import io
import os
import pickle
import sys
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..calling import Function
from ..settings import Batch
from ..simulation import Simulation
from . import module_state
from .incidents import packed
from .tasks import Report, run_task

_RANDOM_TOKEN = os.urandom(8).hex()
"""Tells apart processes with the same id on different machines. A forked child has only a new id."""


def this_process() -> str:
    """Return a name that no other process has, on this machine or another."""
    return f"{_RANDOM_TOKEN} {os.getpid()}"


class RunName(NamedTuple):
    """Identifies one run among those of all the processes that use a worker."""

    sender: str
    run: str


class Delivery(NamedTuple):
    """A model on its way to a worker."""

    name: RunName
    data: bytes
    """The pickled model."""
    open_runs: frozenset[RunName]
    """The sender's runs that have not ended. A worker drops the models of its other runs."""


class Reference(NamedTuple):
    """The name of a task's model, and the model itself if the task carries it."""

    name: RunName
    delivery: Delivery | None


class Missing(NamedTuple):
    """The answer of a worker that lacks the model."""

    worker: str
    task: int
    """The number of the task, in the order of submission."""


class _Copy(NamedTuple):
    """One thread's unpickled copy of a model."""

    function: Function
    filters: list[Any] | None
    """The caller's warning filters, unless this is the caller's own process."""
    classes: list[type]
    """The classes that came by value, in the order in which the sender has listed them."""


class _Received:
    """A model on a worker. Each of the worker's threads gets a copy, since the model may keep a buffer."""

    def __init__(self, delivery: Delivery) -> None:
        self._data = delivery.data
        self._is_local = delivery.name.sender == this_process()
        self._copies: dict[int, _Copy] = {}
        self._lock = threading.Lock()
        self._shares_state: bool | None = None
        """Whether a call of one copy changes what another copy reads, or None if that is not known yet.

        It does for a buffer in a module that the worker imports, which pickle does not copy. The threads take
        turns unless this is False.
        """

    def run(self, simulation: Simulation, batches: Sequence[Batch]) -> Report:
        """Run the batches on this thread's copy of the model, and return a report that can be pickled.

        The first task on a second copy also sets `_shares_state`, by comparing the first copy's fingerprint
        before and after.
        """
        thread = threading.get_ident()
        with (
            contextlib.nullcontext() if self._shares_state is False and thread in self._copies else self._lock
        ):
            try:
                copy = self._copies.get(thread) or self._copies.setdefault(thread, self._loaded())
            except Exception as error:
                return Report([], {0: [packed(_explained(error), [])]}, 0.0)
            other = (
                next(iter(self._copies.values())).function if self._shares_state is None else copy.function
            )
            before = None if other is copy.function else other.fingerprint()
            report = run_task(copy.function, simulation, batches, copy.filters)
            if before:
                self._shares_state = other.fingerprint() != before
        incidents = {
            place: [packed(x, copy.classes) for x in each] for place, each in report.incidents.items()
        }
        return report._replace(incidents=incidents)

    def _loaded(self) -> _Copy:
        """Unpickle a new copy of the model, with the caller's module settings and `np.errstate`."""
        unpickler = pickle.Unpickler(io.BytesIO(self._data))
        f, settings, filters, errors, handler = unpickler.load()
        context = contextvars.copy_context()
        module_state.apply(settings, context, to_globals=not (self._copies or self._is_local))
        context.run(np.seterr, **errors)
        context.run(np.seterrcall, handler)
        return _Copy(Function(f, context), None if self._is_local else filters, unpickler.load())


def context_variable(name: str, *value: Any) -> contextvars.ContextVar[Any]:
    """Make the copy of a context variable that a model holds. Its default is the caller's value, if any."""
    return contextvars.ContextVar(name, default=value[0]) if value else contextvars.ContextVar(name)


def _explained(error: Exception) -> Exception:
    """Return the error to report when a worker cannot unpickle the model."""
    kind = type(error) if type(error) in (ModuleNotFoundError, MemoryError) else ImportError
    explained = kind(
        f"a worker cannot load f: {type(error).__name__}: {error}. Each worker must be able to import the "
        "modules that define f and what it uses, in the same version"
    )
    explained.__cause__ = error
    return explained


_models: dict[RunName, _Received] = {}


def receive(delivery: Delivery) -> None:
    """Keep a delivered model on this worker, and drop the models of the sender's runs that have ended."""
    for name in list(_models):
        if name.sender == delivery.name.sender and name not in delivery.open_runs:
            forget(name)
    _models.setdefault(delivery.name, _Received(delivery))


def forget(name: RunName) -> None:
    _models.pop(name, None)


def run_remotely(model: Any, simulation: Simulation, batches: Sequence[Batch], task: int) -> Report | Missing:
    """Run a task on an executor. `model` is a `Reference`, unless the executor has pickled nothing."""
    if not isinstance(model, Reference):
        return run_task(model.function, simulation, batches)
    if model.delivery:
        receive(model.delivery)
    if received := _models.get(model.name):
        return received.run(simulation, batches)
    with contextlib.suppress(KeyError, ValueError):  # Dask can deliver to a worker's address.
        return Missing(sys.modules["distributed"].get_worker().address, task)
    return Missing(this_process(), task)
