"""Records the checks of a call, so that compiled code can repeat them for new parameters.

The function that checks a family's parameters and returns its job runs once on *traced* parameters. These
have the values of a real call, and record each operation on them. Where the function branches on a truth
value, the trace records that value as an assumption. A later call that meets every assumption has the same
recipe, and its arguments follow from its parameters by the same operations.

So such a function is written as for arrays, with operators and the NumPy functions in `OPERATIONS`. Where
`np.all` of an array is false, nothing is assumed, so the code that follows must be right for any values.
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
"""The Python operator that stands in for each of these ufuncs, because on Python's integers it is exact."""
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
"""The ufuncs whose operands are first converted to float."""
OPERATIONS = *_OPERATORS, *_LOGICAL, *_REAL, np.where


class UntraceableError(Exception):
    """The traced function needs a parameter's actual number, or an operation that guards do not have."""


class Term(NamedTuple):
    """One line of a trace: an operation, its operands and the type of its result."""

    operation: str
    operands: tuple[Any, ...]
    """The numbers of earlier lines, with these exceptions.

    A "constant" has its value here, and a "parameter" or "large" has its index in the guard's `values`. An
    "argument" has the index to write to, and then the line to write.
    """
    type: type
    """float, int or bool."""
    varying: bool


class Trace:
    """The operations and assumptions that have been recorded, in order."""

    def __init__(self) -> None:
        self.terms: list[Term] = []
        self.rules: dict[int, tuple[type[Exception], str]] = {}
        """The error and the message for a line whose assumption is a rule for valid parameters."""

    def note(self, operation: str, operands: tuple[Any, ...], value: Any, varying: bool) -> "Traced":
        """Append a term, and return its traced result.

        `value` is the result in the call that is being traced.
        """
        letter = "i" if type(value) is int else np.asarray(value).dtype.kind
        self.terms.append(Term(operation, operands, {"f": float, "i": int, "b": bool}[letter], varying))
        return Traced(self, len(self.terms) - 1, value if varying or letter == "i" else np.asarray(value)[()])

    def apply(self, operation: str, function: Callable[..., Any], *operands: "Traced") -> "Traced":
        """Compute `function` of the operands' values, and record it under the name `operation`."""
        with np.errstate(all="ignore"):
            value = function(*(each.value for each in operands))
        return self.note(
            operation, tuple(each.line for each in operands), value, any(x.ndim for x in operands)
        )

    def lift(self, value: Any, real: bool = False) -> "Traced":
        """Return a value as a `Traced`, recording it if it is a constant.

        With `real`, convert it to float.
        """
        if isinstance(value, Traced):
            return value.as_real() if real else value
        if np.ndim(value):
            raise UntraceableError
        number = float(value) if real else value.item() if isinstance(value, np.generic) else value
        return self.note("constant", (number,), number, False)


class Traced(NDArrayOperatorsMixin):
    """A parameter, or a value computed from parameters, that records the operations on it."""

    def __init__(self, trace: Trace, line: int, value: Any) -> None:
        self.trace = trace
        self.line = line
        self.value = value
        self.type = trace.terms[line].type
        self.ndim = int(trace.terms[line].varying)

    def as_real(self) -> Any:
        if self.type is float:
            return self
        _require((self >= -(2**63)) & (self < 2**63))
        return self.trace.apply("real", np.float64, self)

    def as_integer(self) -> Any:
        """Return the number as an integer, rounded toward zero."""
        if self.type is int:
            return self
        _require(abs(self) < 2.0**63)
        return self.trace.apply("integer", (lambda x: x.astype(np.int64)) if self.ndim else int, self)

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
            _require(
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


def _require(holds: Any) -> None:
    """Record `holds` as an assumption. If it is false in this call, the call cannot be traced."""
    if not np.all(holds):
        raise UntraceableError
