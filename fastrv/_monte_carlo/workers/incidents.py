"""Brings an *incident*, which is an error or a warning, back from another process.

The incident arrives as an object of the class that the caller knows. Plain pickling fails for a class that
went to the worker by value, such as one of the main script, and for an exception whose constructor takes
other arguments than its `args`.
"""

import contextlib
import dataclasses
import io
import pickle
import traceback
import types
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..held_warnings import HeldWarning


class WorkerTraceback(Exception):
    """The traceback of an error in another process, which is shown as that error's cause."""


class Packed(NamedTuple):
    """An incident in a form that can always be sent to the caller."""

    attempts: list[bytes]
    """Pickles to try in order: the full exception, its class and message, and a built-in stand-in."""
    traceback: str
    warning: HeldWarning | None = None
    """For a warning, its place and its count. Its message is in `attempts`."""


def _rebuilt(kind: type[BaseException], arguments: tuple[Any, ...]) -> BaseException:
    """Make an exception with these `args`, without calling its constructor."""
    error = kind.__new__(kind)
    error.args = arguments
    return error


class _OnlyMessage(NamedTuple):
    """Unpickles as an exception with the class and the message of `error`, but none of its attributes."""

    error: BaseException

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (type(self.error), (str(self.error),))


def packed(incident: BaseException | HeldWarning, classes: Sequence[type]) -> Packed:
    """Pickle an incident on a worker. A class that is in `classes` is written as its index in that list."""
    places = {id(kind): place for place, kind in enumerate(classes)}

    class Pickler(pickle.Pickler):
        def persistent_id(self, thing: Any) -> int | None:
            return places.get(id(thing))

        def reducer_override(self, thing: Any) -> Any:
            kind: Any = type(thing)
            if kind.__reduce__ is BaseException.__reduce__ and isinstance(kind.__init__, types.FunctionType):
                return _rebuilt, (kind, thing.args), vars(thing)
            return NotImplemented

    error = incident.message if isinstance(incident, HeldWarning) else incident
    built_in = UserWarning if isinstance(incident, HeldWarning) else RuntimeError
    attempts = []
    for attempt in error, _OnlyMessage(error), built_in(f"{type(error).__name__}: {error}"):
        with contextlib.suppress(Exception):
            Pickler(file := io.BytesIO()).dump(attempt)
            attempts.append(file.getvalue())
    if isinstance(incident, HeldWarning):
        return Packed(attempts, "", dataclasses.replace(incident, message=Warning()))
    return Packed(attempts, "".join(traceback.format_exception(error)))


def unpacked(incident: Any, classes: Sequence[type]) -> BaseException | HeldWarning:
    """Undo `packed` in the caller's process. An incident from one of its own threads is returned as it is."""
    if not isinstance(incident, Packed):
        return incident

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> type:
            return classes[place]

    for attempt in incident.attempts:
        with contextlib.suppress(Exception):  # The last one cannot fail.
            error = Unpickler(io.BytesIO(attempt)).load()
            break
    if incident.warning:
        return dataclasses.replace(incident.warning, message=error)
    error.__cause__ = WorkerTraceback("\n" + incident.traceback)
    return error
