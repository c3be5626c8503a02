"""Formulas for the values that depend only on a model's inputs, by which Python can compute them.

The recording of a model serves for any inputs, and so never sees their numbers. When it needs one, such as
the length of an array, it hands a formula to the caller, who has the inputs.
"""

import functools
import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .._backend.language.annotations import FLAG, Function
from .._backend.language.pointers import address
from .._compiler.assembler import Assembler
from .._compiler.program import Program


class Formula:
    """A function with its operands, which are formulas or constants. Two that are built alike are equal."""

    def __init__(self, function: Callable[..., Any] | None, *operands: Any) -> None:
        self._function = function
        self._operands = operands

    @functools.cached_property
    def _digest(self) -> str:
        return hashlib.sha256(repr((self._function, self._operands)).encode()).hexdigest()

    def __repr__(self) -> str:
        return self._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self._digest == other._digest

    def value(self, known: dict["Formula", Any]) -> Any:
        """Compute the formula. `known` has the values of `INPUTS` and `TABLE`, and gets any others."""
        if self not in known:
            operands = [x.value(known) if isinstance(x, Formula) else x for x in self._operands]
            known[self] = self._function(*operands)  # type: ignore[misc]
        return known[self]


INPUTS = Formula(None, "inputs")
"""The list of the model's inputs."""
TABLE = Formula(None, "table")
"""The array of words that holds the items of all the arrays among the inputs."""


@functools.cache
def _program_for(step: Function, given: str, results: str) -> Program:
    code = Assembler(1)
    registers = [code.input(np.dtype(letter)) for letter in given + results]
    code.call(step, registers[: len(given)], registers[len(given) :])
    return code.finish()


def result_of_step(step: Function, given: str, results: str, which: int, *operands: Any) -> Any:
    """Run a step's machine code, and return one of its results. The strings have a letter for each dtype."""
    words = [address(x) if isinstance(x, np.ndarray) else x for x in operands]
    final = _program_for(step, given, results).run(*words, *[0] * len(results), report=True)
    result = final[len(given) + which]
    return bool(result) if results[which] == FLAG.char else result
