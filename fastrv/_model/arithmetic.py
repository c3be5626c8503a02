"""Python's operators on numbers, with Python's types and errors. Integers have 64 bits."""

import ast
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .._backend.language.annotations import FLAG, FLOAT64, INT64
from .._compiler.graph import Value
from .._methods import functions
from .._simd import powers
from . import operations
from .recorder import Recorder
from .symbolic import Flag, Number, dtype_of, is_known, widest

_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
"""The operators that are exact or correctly rounded, so that Python can apply them to known numbers."""
_RINGS = {
    ast.Add: (operations.add, operations.add_integers),
    ast.Sub: (operations.subtract, operations.subtract_integers),
    ast.Mult: (operations.multiply, operations.multiply_integers),
}
_BITWISE = {
    ast.BitAnd: (operations.both, operations.bitwise_and),
    ast.BitOr: (operations.either, operations.bitwise_or),
    ast.BitXor: (operations.not_equal, operations.bitwise_xor),
}
_COMPARISONS: dict[type, Any] = {
    ast.Lt: operations.less,
    ast.LtE: operations.less_equal,
    ast.Eq: operations.equal,
    ast.NotEq: operations.not_equal,
}
_TOO_LARGE = "an integer does not fit 64 bits"
_LARGEST_FOLDED_POWER = 1100
"""Python computes a power of two known integers up to this exponent, beyond which 2**n is no float."""
_LARGEST_MULTIPLIED_POWER = 4
"""A float to a known integer power up to this is a product, whose error is still within 2 ulp."""


def common(r: Recorder, *numbers: Any) -> list[Any]:
    """Convert numbers to the widest of their types, and bools to integers."""
    dtype = widest(INT64, *(dtype_of(r.number(x)) for x in numbers))
    return [r.widened(x, dtype) for x in numbers]


def compare(r: Recorder, kind: type, a: Any, b: Any) -> Flag:
    if is_known(r.number(a), r.number(b)):
        return _OPERATORS[kind](a, b)
    if kind in (ast.Gt, ast.GtE):
        return compare(r, ast.Lt if kind is ast.Gt else ast.LtE, b, a)
    if any(type(x) is int and not -(2**63) <= x < 2**63 for x in (a, b)) and FLOAT64 not in map(
        dtype_of, (a, b)
    ):
        return _OPERATORS[kind](*(x if is_known(x) else 0 for x in (a, b)))  # Any 64 bits compare as 0 does.
    return r(_COMPARISONS[kind], *common(r, a, b))


def is_nonzero(r: Recorder, x: Number) -> Flag:
    return x if dtype_of(r.number(x)) == FLAG else compare(r, ast.NotEq, x, 0)  # type: ignore[return-value]


def is_nan(r: Recorder, x: Number) -> Flag:
    return compare(r, ast.NotEq, x, x) if dtype_of(r.number(x)) == FLOAT64 else False


def is_finite(r: Recorder, x: Any) -> Flag:
    return math.isfinite(x) if is_known(x := r.real(x)) else r(operations.is_finite, x)


def _exact(r: Recorder, step: Any, a: Any, b: Any) -> Any:
    *results, fits = r(step, a, b)
    r.check(fits, OverflowError, _TOO_LARGE)
    return results[0]


def binary(r: Recorder, kind: type, a: Any, b: Any) -> Any:
    """Translate the operator whose class of syntax nodes is `kind`."""
    a = r.number(a)
    b = r.number(b)
    if kind in _BITWISE or kind in (ast.LShift, ast.RShift):
        return _on_bits(r, kind, a, b)
    if kind is ast.Pow:
        return power(r, a, b)
    if kind is ast.MatMult:
        r.refuse("the operator @ on numbers")
    if is_known(a, b):
        try:
            return _OPERATORS[kind](a, b)
        except ArithmeticError as error:
            r.fail(type(error), str(error))
    if kind in _RINGS:
        a, b = common(r, a, b)
        return r(_RINGS[kind][0], a, b) if dtype_of(a) == FLOAT64 else _exact(r, _RINGS[kind][1], a, b)
    r.check(is_nonzero(r, b), ZeroDivisionError, "division by zero")
    if kind is ast.Div:
        return r(operations.divide, r.real(a), r.real(b))
    a, b = common(r, a, b)
    if dtype_of(a) == FLOAT64:
        return floored(r, kind, a, b)
    if is_known(b) and b > 0 and b.bit_count() == 1:  # The CPU has no vector division of integers.
        return _on_bits(
            r, *((ast.BitAnd, a, b - 1) if kind is ast.Mod else (ast.RShift, a, b.bit_length() - 1))
        )
    return (
        r(operations.divide_integers, a, b)[1]
        if kind is ast.Mod
        else _exact(r, operations.divide_integers, a, b)
    )


def floored(r: Recorder, kind: type, a: Any, b: Any) -> Any:
    """Translate // or % on floats, without the check for 0."""
    result = functions.floored_division(r.builder, a, b)[kind is ast.Mod]
    return r.equal_to(np.mod if kind is ast.Mod else np.floor_divide, (a, b), result)


def along(r: Recorder, start: Any, index: Any, step: Any = 1) -> Any:
    """Return start + index * step, for integers that are known not to overflow."""
    if is_known(index, step) and is_known(start):
        return start + index * step
    if any(is_known(x) and x == 0 for x in (index, step)):
        return start
    return (
        index
        if is_known(start, step) and (start, step) == (0, 1)
        else r(operations.along, start, index, step)
    )


def _on_bits(r: Recorder, kind: type, a: Any, b: Any) -> Any:
    if kind in _BITWISE and dtype_of(a) == dtype_of(b) == FLAG:
        return _OPERATORS[kind](a, b) if is_known(a, b) else r(_BITWISE[kind][0], a, b)
    a = r.integer(a)
    b = r.integer(b)
    if kind in _BITWISE:
        return _OPERATORS[kind](a, b) if is_known(a, b) else r(_BITWISE[kind][1], a, b)
    r.check(compare(r, ast.GtE, b, 0), ValueError, "negative shift count")
    return r(operations.shift_right, a, b) if kind is ast.RShift else _exact(r, operations.shift_left, a, b)


def negative(r: Recorder, x: Any) -> Any:
    if is_known(r.number(x)):
        return -x
    return r(operations.negative, x) if x.dtype == FLOAT64 else binary(r, ast.Sub, 0, x)


def absolute(r: Recorder, x: Any) -> Any:
    if is_known(r.number(x)):
        return abs(x)
    if x.dtype == FLOAT64:
        return r(operations.absolute, x)
    return r.conditional(compare(r, ast.Lt, x, 0), lambda: negative(r, x), lambda: r.integer(x))


def to_integer(r: Recorder, x: Any, rounding: Any = None) -> Any:
    """Translate `int(x)`, after the step `rounding` if there is one."""
    if dtype_of(r.number(x)) != FLOAT64:
        return x if type(x) is int else r.integer(x)
    r.check(r.negated(is_nan(r, x)), ValueError, "cannot convert float NaN to integer")
    if is_known(x) and rounding is None and abs(x) < 2**63:
        return int(x)
    result, fits = r(operations.integer_part, r(rounding, x) if rounding else x)
    r.check(fits, OverflowError, "a float is too large for an integer of 64 bits")
    return result


def by_squaring(multiply: Callable[[Any, Any], Any], base: Any, exponent: int) -> Any:
    if exponent == 1:
        return base
    half = by_squaring(multiply, base, exponent // 2)
    return multiply(multiply(half, half), base) if exponent % 2 else multiply(half, half)


def unchecked_power(r: Recorder, base: Any, exponent: Any) -> Any:
    """Return a power as a float, which is NaN or infinite where Python would raise."""
    base = r.real(base)
    if is_known(exponent) and exponent in range(1, _LARGEST_MULTIPLIED_POWER + 1) and not is_known(base):
        return by_squaring(lambda a, b: r(operations.multiply, a, b), base, int(exponent))
    return r(powers.power, base, r.real(exponent))


def natural_power(r: Recorder, base: Any, exponent: Any) -> Any:
    """Translate a power of two integers, whose exponent is not negative."""
    if is_known(base, exponent) and exponent <= _LARGEST_FOLDED_POWER:
        return base**exponent
    base = r.integer(base)
    if is_known(exponent) and 0 < exponent <= _LARGEST_MULTIPLIED_POWER:
        return by_squaring(lambda a, b: _exact(r, operations.multiply_integers, a, b), base, exponent)
    return _exact(r, operations.integer_power, base, r.integer(exponent))


def power(r: Recorder, base: Any, exponent: Any, error_at_zero: type[Exception] = ZeroDivisionError) -> Any:
    """Translate ``base ** exponent``. It is an integer only if the exponent is known not to be negative."""
    if FLOAT64 not in (dtype_of(base), dtype_of(exponent)):
        is_natural = dtype_of(exponent) == FLAG or compare(r, ast.GtE, exponent, 0)
        if isinstance(is_natural, Value):
            is_natural = is_natural in r.formulas and r.ask("constant", r.formulas[is_natural])
        if is_natural:
            return natural_power(r, base, exponent)
    result = unchecked_power(r, base, exponent)
    is_positive_integer = is_known(exponent) and exponent > 0 and exponent % 1 == 0
    are_finite = r.both(is_finite(r, base), is_finite(r, exponent))
    if not is_positive_integer:
        is_pole = r.both(compare(r, ast.Eq, base, 0), r.both(compare(r, ast.Lt, exponent, 0), are_finite))
        r.check(r.negated(is_pole), error_at_zero, "0 cannot be raised to a negative power")
        is_complex = r.both(are_finite, is_nan(r, result))
        r.check(r.negated(is_complex), ValueError, "a negative number cannot be raised to a fractional power")
    r.check(r.either(r.negated(are_finite), is_finite(r, result)), OverflowError, "a power is too large")
    return result
