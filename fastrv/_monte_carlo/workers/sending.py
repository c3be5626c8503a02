"""Pickles a model for workers in other processes, with the settings that decide its warnings and errors."""

import contextvars
import functools
import io
import marshal
import os
import pickle
import threading
import types
import warnings
from typing import Any

import cloudpickle
import numpy as np

from ..calling import Function
from .incidents import unpacked
from .initializers import UNCHANGING, Initializer, WorkersGlobal, globals_used_by, module_name, names_used_by
from .module_state import module_settings
from .receiving import Delivery, Reference, RunName, context_variable, this_process
from .tasks import Report

_SMALL = 1 << 16
"""A model of up to this many bytes goes with every task, which is quicker than asking who needs it."""

_open_runs: set[RunName] = set()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles lambdas, closures and the main script's functions by value, as cloudpickle does.

    It notes the classes that go by value, and leaves out the globals that the workers keep for themselves.
    """

    def __init__(self, file: io.BytesIO, kept: dict[WorkersGlobal, Any]) -> None:
        super().__init__(file)
        self.classes: list[type] = []
        self._kept = kept
        self._namespaces: dict[int, dict[str, Any]] = {}
        # The model may also hold such a global under another name, or as the object of a bound method.
        self._kept_ids = {
            id(value): name for name, value in kept.items() if not isinstance(value, UNCHANGING)
        }

    def reducer_override(self, thing: Any) -> Any:
        if (name := self._kept_ids.get(id(thing))) is not None:
            return name.__reduce__()
        if type(thing) is types.CodeType:  # cloudpickle drops the file's name, by which the source is found.
            return marshal.loads, (marshal.dumps(thing),)
        if type(thing) is contextvars.ContextVar:
            return context_variable, (thing.name, *_value_of(thing))
        reduced = super().reducer_override(thing)
        if reduced is not NotImplemented and isinstance(thing, type):
            self.classes.append(thing)
        elif reduced is not NotImplemented and self._kept:
            reduced = super().reducer_override(self._with_workers_globals(thing))
        return reduced

    def _with_workers_globals(self, function: types.FunctionType) -> types.FunctionType:
        """Return a copy of the function in which each global that the workers keep is a `WorkersGlobal`."""
        given = function.__globals__
        if id(given) not in self._namespaces:
            aliases = {name: self._kept_ids[id(x)] for name, x in given.items() if id(x) in self._kept_ids}
            by_name = {each.name: each for each in self._kept if each.module == module_name(given)}
            self._namespaces[id(given)] = given | aliases | by_name
        namespace = self._namespaces[id(given)]
        copy = types.FunctionType(
            function.__code__, namespace, None, function.__defaults__, function.__closure__
        )
        for name in "__name__", "__qualname__", "__module__", "__kwdefaults__", "__dict__":
            setattr(copy, name, getattr(function, name))
        return copy


def _value_of(variable: contextvars.ContextVar[Any]) -> list[Any]:
    try:
        return [variable.get()]
    except LookupError:
        return []


class Parcel:
    """A run's function, ready to be sent to workers.

    It is pickled at most once, and only when an executor pickles a task, which a pool of threads never does.
    """

    def __init__(self, function: Function, initializer: Initializer | None) -> None:
        self.name = RunName(this_process(), os.urandom(16).hex())
        self._function = function
        self._initializer = initializer
        self._classes: list[type] = []
        self._lock = threading.Lock()
        self._data: bytes | None = None
        # Filters that show or hide a warning are applied when the warning comes back. The workers need the
        # filters only if one turns warnings into errors, since the error must interrupt `f`.
        self._filters = list(warnings.filters) if any(each[0] == "error" for each in warnings.filters) else []
        _open_runs.add(self.name)

    @property
    def was_sent(self) -> bool:
        return self._data is not None

    def delivery(self) -> Delivery:
        with self._lock:
            if self._data is None:
                self._data = self._function.in_context(self._pickled)
        return Delivery(self.name, self._data, frozenset(_open_runs))

    def _pickled(self) -> bytes:
        f = self._function.f
        kept = globals_used_by(self._initializer)
        settings = module_settings(f, names_used_by(self._initializer))
        pickler = _Pickler(file := io.BytesIO(), kept)
        try:
            pickler.dump((f, settings, self._filters, np.geterr(), np.geterrcall()))
        except (pickle.PicklingError, TypeError) as error:
            raise TypeError(
                f"f cannot be sent to the workers, since it holds what cannot be pickled: {error}"
            ) from error
        self._classes = list(pickler.classes)
        pickler.dump(self._classes)
        return file.getvalue()

    def reference(self, with_model: bool) -> Any:
        """Return the object that stands for the model in a task: see `_LazyReference`.

        With `with_model`, the pickled model goes along however large it is.
        """
        return _LazyReference(self._function, functools.partial(self._as_reference, with_model))

    def _as_reference(self, with_model: bool) -> tuple[Any, ...]:
        delivery = self.delivery()
        return Reference, (self.name, delivery if with_model or len(delivery.data) <= _SMALL else None)

    def unpacked(self, report: Report) -> Report:
        """Return a worker's report with its warnings and errors as objects of this process."""
        incidents = {
            place: [unpacked(x, self._classes) for x in each] for place, each in report.incidents.items()
        }
        return report._replace(incidents=incidents)

    def close(self) -> None:
        _open_runs.discard(self.name)


class _LazyReference:
    """Holds the function for an executor that pickles nothing, and otherwise unpickles as a `Reference`."""

    def __init__(self, function: Function, reduce: Any) -> None:
        self.function = function
        self._reduce = reduce

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduce()
