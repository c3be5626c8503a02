"""A plan is all that compiled code needs for one form of call to a sampler: its guard, runner and arguments.

The form is the options, such as `dtype` and `method`, the kind of each parameter, and the assumptions of
a trace.
"""

import contextlib
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._simd.memory import address
from .._simd.types import FLOAT64, INT64
from .guards import guard_address
from .recipe import Feed
from .request import Job, Table, cells, kind_of
from .runner import runner_for
from .tracing import Term, Trace, Traced, UntraceableError
from .unboxing import LARGE, NOTHING, REAL, REALS, WHOLE, WHOLES

MOST_PARAMETERS, MOST_OPTIONS = 64, 4
NEXT, GUARD, BUFFERS, RUNNER, DTYPE, CONVERT, ARGUMENT_COUNT, OPTIONS = range(8)
"""A plan's cells. Without a runner, its calls go the general way. CONVERT is the type of a scalar result."""
KINDS = OPTIONS + MOST_OPTIONS
ARGUMENTS = KINDS + MOST_PARAMETERS
"""Two cells for each: its place among the guard's values, or -1 and then its bits."""


class Plan:
    def __init__(
        self, job_for: Callable[..., Job], kinds: bytes, arguments: Sequence[Any], numpy_scalars: bool
    ) -> None:
        """Trace a call that is valid. Its arguments are a parameter of each kind, and then the options."""
        trace, self._options = Trace(), arguments[len(kinds) :]
        parameters = [_traced(trace, k, kind, arguments[k]) for k, kind in enumerate(kinds)]
        self._job: Job | None = None
        with contextlib.suppress(UntraceableError):
            self._job = job_for(*parameters, *self._options)
        given: Sequence[Any] = self._job[1] if self._job else ()
        derived = [x for x in given if isinstance(x, Traced) and trace.terms[x.line].operation != "parameter"]
        derived.sort(key=lambda x: -x.ndim)
        places = {id(x): k for k, x in enumerate([*parameters, *derived]) if isinstance(x, Traced | Table)}
        terms = trace.terms + [
            Term("argument", (places[id(x)], x.line), x.type, bool(x.ndim)) for x in derived
        ]
        self.key, self.is_refusal = (kinds, repr(self._options), repr(terms)), self._job is None

        self.cells = np.zeros(ARGUMENTS + 2 * len(given), np.int64)
        self.address = address(self.cells)
        self.cells[OPTIONS : OPTIONS + len(self._options)] = list(map(id, self._options))
        self.cells[KINDS : KINDS + len(kinds)] = list(kinds)
        if any(term.operation in ("assume", "argument") for term in terms):
            self.cells[GUARD], self.cells[BUFFERS] = guard_address(terms), sum(x.ndim for x in derived)
        if self._job:
            recipe, _, dtype = self._job
            self._runner = runner_for(Feed.LANES, recipe, dtype, *map(_kind, given))
            convert = 0 if numpy_scalars else id(type(dtype.type(0).item()))
            self.cells[RUNNER:OPTIONS] = self._runner.address, id(dtype), convert, len(given)
            pairs = [(places[id(x)], 0) if id(x) in places else (-1, _bits(x)) for x in given]
            self.cells[ARGUMENTS:] = np.ravel(pairs)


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
