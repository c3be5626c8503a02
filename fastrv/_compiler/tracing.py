"""Records the checks of a call, so that compiled code can make them for new parameters.

A family's function for a job runs once on *traced* parameters. They have the values of a real call, and
note each operation on them. Where the function acts on a truth value, the trace assumes that value. A later
call that meets every assumption has the same recipe, and arguments that follow by the same operations.

So such a function is written as for arrays, with operators and the NumPy functions in `OPERATIONS`. Where
`np.all` of an array is false nothing is assumed, and what follows must be right for any values.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

_OPERATORS: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.remainder: operator.mod,
    np.absolute: operator.abs,
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.not_equal: operator.ne,
}
"""Python's operators for NumPy's functions, since on integers they are exact."""
_LOGICAL = np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.invert
_REAL = (
    np.multiply,
    np.divide,
    np.floor,
    np.sqrt,
    np.maximum,
    np.minimum,
    np.fmod,
    np.copysign,
    np.signbit,
    np.isfinite,
)
OPERATIONS = *_OPERATORS, *_LOGICAL, *_REAL, np.where


class UntraceableError(Exception):
    """The function needs the number itself, or an operation that compiled checks lack."""


class Term(NamedTuple):
    """A line of a trace. Its operands are the numbers of earlier lines, or else what it reads or holds."""

    operation: str
    operands: tuple[Any, ...]
    type: type
    """float, int or bool."""
    varying: bool


class Trace:
    def __init__(self) -> None:
        self.terms: list[Term] = []

    def note(self, operation: str, operands: tuple[Any, ...], value: Any, varying: bool) -> "Traced":
        letter = "i" if type(value) is int else np.asarray(value).dtype.kind
        self.terms.append(Term(operation, operands, {"f": float, "i": int, "b": bool}[letter], varying))
        return Traced(self, len(self.terms) - 1, value if varying or letter == "i" else np.asarray(value)[()])

    def apply(self, operation: str, function: Callable[..., Any], *operands: "Traced") -> "Traced":
        with np.errstate(all="ignore"):
            value = function(*(each.value for each in operands))
        return self.note(
            operation, tuple(each.line for each in operands), value, any(x.ndim for x in operands)
        )

    def lift(self, value: Any, real: bool = False) -> "Traced":
        if isinstance(value, Traced):
            return value.as_real() if real else value
        if np.ndim(value):
            raise UntraceableError
        number = float(value) if real else value.item() if isinstance(value, np.generic) else value
        return self.note("constant", (number,), number, False)


class Traced(NDArrayOperatorsMixin):
    """A parameter, or what has been computed from some."""

    def __init__(self, trace: Trace, line: int, value: Any) -> None:
        self.trace = trace
        self.line = line
        self.value = value
        self.type = trace.terms[line].type
        self.ndim = int(trace.terms[line].varying)

    def as_real(self) -> Any:
        if self.type is float:
            return self
        _insist((self >= -(2**63)) & (self < 2**63))
        return self.trace.apply("real", np.float64, self)

    def as_integer(self) -> Any:
        """The number as an integer, with its fraction cut off."""
        if self.type is int:
            return self
        _insist(abs(self) < 2.0**63)
        return self.trace.apply("whole", (lambda x: x.astype(np.int64)) if self.ndim else int, self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc not in OPERATIONS or method != "__call__" or options:
            raise UntraceableError
        if ufunc is np.floor and self.type is int:
            return self
        real = ufunc in _REAL or any(
            getattr(x, "type", None) is float or isinstance(x, float) for x in inputs
        )
        operands = [self.trace.lift(each, real) for each in inputs]
        if ufunc is np.remainder:
            _insist(
                not real
                and (operands[0] >= 0) & (operands[1] > 0) & (operands[0] < 2**64) & (operands[1] < 2**64)
            )
        return self.trace.apply(ufunc.__name__, _OPERATORS.get(ufunc, ufunc), *operands)

    def __array_function__(self, function: Any, _types: Any, inputs: Any, options: Any) -> Any:
        if function is np.where:
            return self.trace.apply(
                "where", np.where, inputs[0], *(self.trace.lift(x, True) for x in inputs[1:])
            )
        if function is not np.all or options:
            raise UntraceableError
        if not self.ndim:
            return bool(self)
        if holds := bool(self.value.all()):
            self.trace.note("assume", (self.line,), True, True)
        return holds

    def __bool__(self) -> bool:
        if self.ndim or self.type is not bool:
            raise UntraceableError
        self.trace.note("assume", ((self if self.value else ~self).line,), True, False)
        return bool(self.value)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise UntraceableError

    __int__ = __float__ = __index__ = __array__ = _refuse


def _insist(holds: Any) -> None:
    if not np.all(holds):
        raise UntraceableError
