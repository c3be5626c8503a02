"""A specialization has what compiled code needs for one form of call: a guard, a runner and arguments.

The form is the options, such as `dtype` and `method`, the kind of each parameter, and the assumptions of
a trace.
"""

import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._backend.annotations import FLOAT64, INT64
from ..._backend.pointers import address
from ..._compiler.guards import guard_address
from ..._compiler.recipe import Feed, Recipe
from ..._compiler.tracing import Term, Trace, Traced, UntraceableError
from ..job import Job, Table, cells, kind_of
from .runner import runner_for
from .unboxing import LARGE, NOTHING, REAL, REALS, TABLE, WHOLE, WHOLES

MOST_PARAMETERS, MOST_OPTIONS = 64, 4
NEXT, GUARD, BUFFERS, RUNNER, DTYPE, CONVERT, ARGUMENT_COUNT, OPTIONS = range(8)
"""Its cells. Without a runner, its calls go the general way. CONVERT is the type of a scalar result."""
KINDS = OPTIONS + MOST_OPTIONS
ARGUMENTS = KINDS + MOST_PARAMETERS
"""Two cells for each: its place among the guard's values, or -1 and then its bits."""


class TracedCall:
    """A job, as a function of a call's parameters that holds under the assumptions of a trace."""

    job: Job
    kinds: list[Any]
    """Of the job's arguments, as `kind_of` gives them."""
    sources: list[tuple[int, int]]
    """For each of those, its place among the guard's values, or -1 and then its bits."""

    def __init__(self, job_for: Callable[..., Job], kinds: bytes, arguments: Sequence[Any]) -> None:
        """Trace a call that is valid. Its arguments are a parameter of each kind, and then the options."""
        trace, self.options, self.given = Trace(), arguments[len(kinds) :], len(kinds)
        parameters = [_traced(trace, k, kind, arguments[k]) for k, kind in enumerate(kinds)]
        try:
            self.job, self.is_refusal = job_for(*parameters, *self.options), False
        except UntraceableError:
            self.is_refusal = True
        given: Sequence[Any] = () if self.is_refusal else self.job.arguments
        derived = [x for x in given if isinstance(x, Traced) and trace.terms[x.line].operation != "parameter"]
        derived.sort(key=lambda x: -x.ndim)
        places = {id(x): k for k, x in enumerate([*parameters, *derived]) if isinstance(x, Traced | Table)}
        self.terms = trace.terms + [
            Term("argument", (places[id(x)], x.line), x.type, bool(x.ndim)) for x in derived
        ]
        self.needs_guard = any(term.operation in ("assume", "argument") for term in self.terms)
        self.length, self.buffers = len(parameters) + len(derived), sum(x.ndim for x in derived)
        self.kinds = list(map(_kind, given))
        self.sources = [(places[id(x)], 0) if id(x) in places else (-1, _bits(x)) for x in given]
        self.key = kinds, repr(self.options), repr(self.terms)

    @classmethod
    def of_job(cls, job: Job) -> "TracedCall":
        """A call with no parameters."""
        return cls(lambda: job, b"", ())

    @classmethod
    def of_recipe(cls, recipe: Recipe, dtype: np.dtype[Any], kinds: Sequence[Any]) -> "TracedCall":
        """A call that passes its parameters to a recipe, with no checks."""
        stand_ins = [Table(np.empty(0, *kind)) if isinstance(kind, tuple) else kind() for kind in kinds]
        forms = bytes({float: REAL, int: WHOLE}.get(kind, TABLE) for kind in kinds)
        return cls(lambda *parameters: Job(recipe, parameters, dtype), forms, stand_ins)


class Specialization:
    def __init__(self, traced: TracedCall, numpy_scalars: bool) -> None:
        self._traced, self.key, self.is_refusal = traced, traced.key, traced.is_refusal
        self.cells = np.zeros(ARGUMENTS + 2 * len(traced.sources), np.int64)
        self.address = address(self.cells)
        self.cells[OPTIONS : OPTIONS + len(traced.options)] = list(map(id, traced.options))
        self.cells[KINDS : KINDS + traced.given] = list(traced.key[0])
        if traced.needs_guard:
            self.cells[GUARD], self.cells[BUFFERS] = guard_address(traced.terms), traced.buffers
        if not traced.is_refusal:
            recipe, _, dtype = traced.job
            self._runner = runner_for(Feed.LANES, recipe, dtype, *traced.kinds)
            convert = 0 if numpy_scalars else id(type(dtype.type(0).item()))
            self.cells[RUNNER:OPTIONS] = self._runner.address, id(dtype), convert, len(traced.sources)
            self.cells[ARGUMENTS:] = np.ravel(traced.sources)


def _traced(trace: Trace, place: int, kind: int, value: Any) -> Any:
    if kind in (REALS, WHOLES):
        return trace.note(
            "parameter", (place,), np.asarray(value).astype(FLOAT64 if kind == REALS else INT64), True
        )
    if kind in (REAL, WHOLE, LARGE):
        number = float(value) if kind == REAL else int(value)
        return trace.note("large" if kind == LARGE else "parameter", (place,), number, False)
    return None if kind == NOTHING else value


def _kind(argument: Any) -> Any:
    if not isinstance(argument, Traced):
        return kind_of(argument)
    return (FLOAT64 if argument.type is float else INT64) if argument.ndim else argument.type


def _bits(constant: Any) -> int:
    return (
        struct.unpack("q", struct.pack("d", constant))[0] if type(constant) is float else cells([constant])[0]
    )
