"""A specialization holds what compiled code needs for one form of call: a guard, a runner and its arguments.

A form consists of the options, such as `dtype` and `method`, the kind of each parameter, and the assumptions
that were noted when a call was traced.
"""

import struct
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np

from ..._backend.language.annotations import FLOAT64, INT64, Ints, Object
from ..._backend.language.marks import inline
from ..._backend.language.structs import Struct
from ..._compiler.guards import guard_address
from ..._compiler.recipe import DrawMode, Recipe
from ..._compiler.tracing import Term, Trace, Traced, UntraceableError
from ..job import Job, Table, kind_of, program_inputs
from .runner import Inputs, runner_for
from .unboxing import INTEGER, INTEGERS, LARGE, NOTHING, REAL, REALS, TABLE

MOST_PARAMETERS = 64
MOST_OPTIONS = 4


class Origin(Struct):
    """Where an argument of a job comes from."""

    place: int
    """The argument's index among the guard's values, or -1 for a constant."""
    bits: int
    """The bits of the constant."""


@inline
def gather_arguments(origins: Origin, count: int, values: Ints, out: int, inputs: Inputs) -> None:
    """Write a job's `count` arguments in `inputs`, each from its origin, and then the output's address."""
    k = 0
    while k < count:
        inputs.arguments[k] = values[origins[k].place] if origins[k].place >= 0 else origins[k].bits
        k += 1
    inputs.arguments[count] = out


class TracedCall:
    """A trace of how a family's function turns a call's parameters into a job.

    The trace is valid for every call that meets its assumptions. If the function could not be traced,
    `is_untraceable` is set and there is no job.
    """

    job: Job
    kinds: list[Any]
    """The kind of each of the job's arguments, as `kind_of` gives it."""
    origins: list[Origin]
    """Where each of the job's arguments comes from."""

    def __init__(self, job_for: Callable[..., Job], kinds: bytes, arguments: Sequence[Any]) -> None:
        """Trace a valid call. `arguments` has a parameter for each of `kinds`, and then the options."""
        trace = Trace()
        self.options = arguments[len(kinds) :]
        self.given = len(kinds)
        parameters = [_traced(trace, k, kind, arguments[k]) for k, kind in enumerate(kinds)]
        try:
            self.job = job_for(*parameters, *self.options)
            self.is_untraceable = False
        except UntraceableError:
            self.is_untraceable = True
        given: Sequence[Any] = () if self.is_untraceable else self.job.arguments
        derived = [x for x in given if isinstance(x, Traced) and trace.terms[x.line].operation != "parameter"]
        derived.sort(key=lambda x: -x.ndim)  # Arrays come first, where callers put their buffers.
        places = {id(x): k for k, x in enumerate([*parameters, *derived]) if isinstance(x, Traced | Table)}
        self.terms = trace.terms + [
            Term("argument", (places[id(x)], x.line), x.type, bool(x.ndim)) for x in derived
        ]
        self.needs_guard = any(term.operation in ("assume", "argument") for term in self.terms)
        self.length = len(parameters) + len(derived)
        self.buffers = sum(x.ndim for x in derived)
        self.kinds = list(map(_kind, given))
        self.origins = [
            Origin(place=places[id(x)]) if id(x) in places else Origin(place=-1, bits=_bits(x)) for x in given
        ]
        self.key = kinds, repr(self.options), repr(self.terms)

    @classmethod
    def of_job(cls, job: Job) -> "TracedCall":
        """Return the trace of a call that has no parameters and always gives this job."""
        return cls(lambda: job, b"", ())

    @classmethod
    def of_recipe(cls, recipe: Recipe, dtype: np.dtype[Any], kinds: Sequence[Any]) -> "TracedCall":
        """Return the trace of a call that passes its parameters to a recipe, with no checks."""
        stand_ins = [Table(np.empty(0, *kind)) if isinstance(kind, tuple) else kind() for kind in kinds]
        forms = bytes({float: REAL, int: INTEGER}.get(kind, TABLE) for kind in kinds)
        return cls(lambda *parameters: Job(recipe, parameters, dtype), forms, stand_ins)


class Specialization(Struct):
    """A `TracedCall` as compiled code reads it. It is a node of a sampler's linked list."""

    next: int
    guard: int
    buffers: int
    """The number of arrays that the guard derives from the parameters."""
    runner: int
    """The address of the runner. If it is 0, calls of this form go the general way."""
    dtype: Object
    scalar_type: Object
    """The Python type of a result without dimensions, or 0 for NumPy's scalar."""
    options: Annotated[Ints, MOST_OPTIONS]
    kinds: Annotated[Ints, MOST_PARAMETERS]
    argument_count: int
    origins: Annotated[Any, Origin, 0]

    @classmethod
    def of(cls, traced: TracedCall, numpy_scalars: bool) -> "Specialization":
        made = cls.followed_by(
            traced.origins, options=tuple(map(id, traced.options)), kinds=tuple(traced.key[0])
        )
        if traced.needs_guard:
            made.guard = guard_address(traced.terms)
            made.buffers = traced.buffers
        if traced.is_untraceable:
            return made.keeping(traced)
        recipe, _, dtype = traced.job
        runner = runner_for(DrawMode.LANES, recipe, dtype, *traced.kinds)
        made.runner = runner.address
        made.dtype = id(dtype)
        made.argument_count = len(traced.origins)
        made.scalar_type = 0 if numpy_scalars else id(type(dtype.type(0).item()))
        return made.keeping(traced, runner)


def _traced(trace: Trace, place: int, kind: int, value: Any) -> Any:
    """Return the stand-in for a parameter during a trace. None and tables stand for themselves."""
    if kind in (REALS, INTEGERS):
        return trace.note(
            "parameter", (place,), np.asarray(value).astype(FLOAT64 if kind == REALS else INT64), True
        )
    if kind in (REAL, INTEGER, LARGE):
        number = float(value) if kind == REAL else int(value)
        return trace.note("large" if kind == LARGE else "parameter", (place,), number, False)
    return None if kind == NOTHING else value


def _kind(argument: Any) -> Any:
    if not isinstance(argument, Traced):
        return kind_of(argument)
    return (FLOAT64 if argument.type is float else INT64) if argument.ndim else argument.type


def _bits(constant: Any) -> int:
    """Return a constant argument as one word: a float's bits, an integer, or the address of the items."""
    return (
        struct.unpack("q", struct.pack("d", constant))[0]
        if type(constant) is float
        else program_inputs([constant])[0]
    )
