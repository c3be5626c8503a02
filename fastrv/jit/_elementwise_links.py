"""The links of the element-wise samplers. They trace a family's checks, as the fast path does."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._backend.compilation.numba_api import compiler_lock
from .._backend.language.status import DONE
from .._engines.xoshiro import StreamState
from .._generator import ELEMENTWISE, direct
from .._runtime.fast_path.specialization import TracedCall
from .._runtime.fast_path.unboxing import INTEGER, INTEGERS, NOTHING, REAL, REALS
from .._runtime.job import Job
from .._runtime.reservations import TiledReservation
from ._linking import Link, Routine, enter_from_python, makers, output_of, read
from ._routines import OneValue, many_values, one_value

ROUTES = {name: direct.ROUTES[name] for name in ELEMENTWISE if name in direct.ROUTES}
_KINDS = {"-": NOTHING, "d": REAL, "q": INTEGER, "D": REALS, "Q": INTEGERS}
"""The fast path's kind of parameter for each letter of `_linking.read`."""
_EXAMPLES: dict[str, Any] = {"-": [None], "d": [0.5, 2.0, 3.0], "q": [1, 2, 0]}
"""For each letter, the parameter values that `_Sampler.usual` tries, in order."""


def job_of(sampler: str, parameters: Sequence[Any], options: Sequence[Any]) -> Job:
    """Check a sampler's parameters and options with its family's function, and return the job."""
    return ROUTES[sampler].fast_path.job_for(*parameters, *options)


class _Sampler(Link):
    """The link of one sampler, for one combination of parameter types and options."""

    def __init__(self, sampler: str, many: bool, letters: str, options: list[Any]) -> None:
        """Make a link that fills an array if `many` is true, and otherwise draws one value.

        `letters` gives the type of each parameter, as in `_linking.read`. `options` starts with the name of
        the dtype.
        """
        super().__init__()
        self._sampler = sampler
        self._many = many
        self._letters = letters
        self._options = np.dtype(options[0]), *options[1:]
        self._known: dict[Any, Routine] = {}

    def handle_in_python(self, state: int, values: int) -> int:
        """Check the parameters and draw. If the checks can be traced, add a routine for such calls."""
        parameters = read(values, self._letters)
        job = job_of(self._sampler, parameters, self._options)
        if (traced := self._traced(parameters)) is not None:
            with compiler_lock:
                if traced.key not in self._known:
                    arrays = list(map(str.isupper, self._letters))
                    self._known[traced.key] = many_values(traced, arrays) if self._many else one_value(traced)
                    self.add(self._known[traced.key])
                    return enter_from_python(self._known[traced.key].address, state, values)
            # Another thread has just added it, or it has declined for lack of memory.
        if not self._many:
            routine = self._known[traced.key] if traced else one_value(TracedCall.of_job(job))
            return enter_from_python(routine.address, state, values)
        stream = StreamState.from_address(state)
        out = output_of(values, job.dtype)
        recipe, arguments, dtype = job
        flat = tuple(x.ravel() if isinstance(x, np.ndarray) else x for x in arguments)
        TiledReservation((stream.key, stream.salt), stream.position, 1).fill(Job(recipe, flat, dtype), out)
        stream.position += out.size
        return DONE

    @functools.cached_property
    def usual(self) -> OneValue | None:
        """The routine that a user's kernel inlines, or None for a fill or a routine that is too long.

        It is traced from the first valid combination of `_EXAMPLES`. For most samplers, that routine accepts
        all valid parameters.
        """
        if self._many:
            return None
        for example in itertools.product(*(_EXAMPLES[letter] for letter in self._letters)):
            if traced := self._traced(list(example)):
                return found if (found := OneValue(traced)).is_short else None
        return None

    def _traced(self, parameters: list[Any]) -> TracedCall | None:
        """Trace the family's checks on these parameters. Return None if they fail or cannot be traced.

        The parameters of a single draw are passed as arrays of one item. The family then picks its recipe for
        arrays, which has no set-up that one value would have to repay.
        """
        letters = self._letters if self._many else self._letters.upper()
        if not self._many:
            parameters = [None if x is None else np.array([x]) for x in parameters]
        try:
            job_of(self._sampler, parameters, self._options)
        except (TypeError, ValueError, OverflowError):  # Some ranges are narrower for arrays.
            return None
        kinds = bytes(_KINDS[letter] for letter in letters)
        traced = TracedCall(ROUTES[self._sampler].fast_path.job_for, kinds, [*parameters, *self._options])
        return None if traced.is_untraceable else traced


makers["sampler"] = _Sampler
