"""A specialization has what compiled code needs for one form of call: a guard, a runner and arguments.

The form is the options, such as `dtype` and `method`, the kind of each parameter, and the assumptions of
a trace.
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
from ..job import Job, Table, cells, kind_of
from .runner import Inputs, runner_for
from .unboxing import INTEGER, INTEGERS, LARGE, NOTHING, REAL, REALS, TABLE

MOST_PARAMETERS = 64
MOST_OPTIONS = 4


class Origin(Struct):
    """Where an argument of a job comes from."""

    place: int
    """Its place among the guard's values, or -1 for a constant."""
    bits: int
    """The bits of the constant."""


@inline
def gather_arguments(origins: Origin, count: int, values: Ints, out: int, inputs: Inputs) -> None:
    k = 0
    while k < count:
        inputs.arguments[k] = values[origins[k].place] if origins[k].place >= 0 else origins[k].bits
        k += 1
    inputs.arguments[count] = out


class TracedCall:
    """A job, as a function of a call's parameters that holds under the assumptions of a trace."""

    job: Job
    kinds: list[Any]
    """The kind of each of the job's arguments, as `kind_of` gives it."""
    origins: list[Origin]
    """Where each of the job's arguments comes from."""

    def __init__(self, job_for: Callable[..., Job], kinds: bytes, arguments: Sequence[Any]) -> None:
        """Trace a call that is valid. Its arguments are a parameter of each kind, and then the options."""
        trace = Trace()
        self.options = arguments[len(kinds) :]
        self.given = len(kinds)
        parameters = [_traced(trace, k, kind, arguments[k]) for k, kind in enumerate(kinds)]
        try:
            self.job = job_for(*parameters, *self.options)
            self.is_refusal = False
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
        self.length = len(parameters) + len(derived)
        self.buffers = sum(x.ndim for x in derived)
        self.kinds = list(map(_kind, given))
        self.origins = [
            Origin(place=places[id(x)]) if id(x) in places else Origin(place=-1, bits=_bits(x)) for x in given
        ]
        self.key = kinds, repr(self.options), repr(self.terms)

    @classmethod
    def of_job(cls, job: Job) -> "TracedCall":
        """A call with no parameters."""
        return cls(lambda: job, b"", ())

    @classmethod
    def of_recipe(cls, recipe: Recipe, dtype: np.dtype[Any], kinds: Sequence[Any]) -> "TracedCall":
        """A call that passes its parameters to a recipe, with no checks."""
        stand_ins = [Table(np.empty(0, *kind)) if isinstance(kind, tuple) else kind() for kind in kinds]
        forms = bytes({float: REAL, int: INTEGER}.get(kind, TABLE) for kind in kinds)
        return cls(lambda *parameters: Job(recipe, parameters, dtype), forms, stand_ins)


class Specialization(Struct):
    next: int
    guard: int
    buffers: int
    """The arrays that the guard derives from the parameters."""
    runner: int
    """The address of its runner. With 0, its calls go the general way."""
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
        if traced.is_refusal:
            return made.keeping(traced)
        recipe, _, dtype = traced.job
        runner = runner_for(DrawMode.LANES, recipe, dtype, *traced.kinds)
        made.runner, made.dtype, made.argument_count = runner.address, id(dtype), len(traced.origins)
        made.scalar_type = 0 if numpy_scalars else id(type(dtype.type(0).item()))
        return made.keeping(traced, runner)


def _traced(trace: Trace, place: int, kind: int, value: Any) -> Any:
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
    return (
        struct.unpack("q", struct.pack("d", constant))[0] if type(constant) is float else cells([constant])[0]
    )
