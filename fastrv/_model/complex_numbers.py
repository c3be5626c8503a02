"""Arithmetic on numbers that may be complex. A complex number is a pair of floats."""

import ast
import functools
from collections.abc import Callable
from typing import Any

from . import arithmetic, operations
from .arithmetic import compare
from .recorder import Recorder
from .symbolic import Complex, Flag, is_known, is_number

_LARGEST_EXPONENT = 100
"""Python also takes the powers of a complex number by multiplication up to this exponent."""


def has_complex(*values: Any) -> bool:
    return any(isinstance(x, Complex) for x in values)


def as_complex(r: Recorder, x: Any) -> Complex:
    return x if isinstance(x, Complex) else Complex(r.real(x), 0.0)


def is_nonzero(r: Recorder, x: Any) -> Flag:
    parts = (x.real, x.imag) if isinstance(x, Complex) else (x,)
    return r.any_of(arithmetic.is_nonzero(r, part) for part in parts)


def are_equal(r: Recorder, a: Any, b: Any) -> Flag:
    if not has_complex(a, b):
        return compare(r, ast.Eq, a, b)
    a = as_complex(r, a)
    b = as_complex(r, b)
    return r.both(compare(r, ast.Eq, a.real, b.real), compare(r, ast.Eq, a.imag, b.imag))


def on_each_part(function: Callable[[Any], Any], x: Any) -> Any:
    return Complex(function(x.real), function(x.imag)) if isinstance(x, Complex) else function(x)


def negative(r: Recorder, x: Any) -> Any:
    return on_each_part(functools.partial(arithmetic.negative, r), x)


def positive(r: Recorder, x: Any) -> Any:
    return x if isinstance(x, Complex) else arithmetic.common(r, x)[0]


def conjugate(r: Recorder, x: Any, /) -> Any:
    return Complex(x.real, arithmetic.negative(r, x.imag)) if isinstance(x, Complex) else r.number(x)


def quotient(r: Recorder, a: Any, b: Any) -> Any:
    """Translate a / b as NumPy does, where a division by zero is no error."""
    if not isinstance(b, Complex):
        return on_each_part(lambda part: r(operations.divide, r.real(part), r.real(b)), a)
    a = as_complex(r, a)
    return Complex(*r(operations.divide_complex, a.real, a.imag, b.real, b.imag))


def binary(r: Recorder, kind: type, a: Any, b: Any) -> Any:
    """Translate one of Python's operators, for numbers of any type."""
    on_reals = functools.partial(arithmetic.binary, r)
    if not has_complex(a, b):
        return on_reals(kind, a, b)
    if kind is ast.Div:
        r.check(is_nonzero(r, b), ZeroDivisionError, "complex division by zero")
        return quotient(r, a, b)
    if kind is ast.Pow:
        return _power(r, a, b)
    if kind is ast.Mult and (is_number(a) or is_number(b)):
        factor, other = (a, b) if is_number(a) else (b, a)
        return on_each_part(functools.partial(on_reals, ast.Mult, factor), other)
    a = as_complex(r, a)
    b = as_complex(r, b)
    if kind in (ast.Add, ast.Sub):
        return Complex(on_reals(kind, a.real, b.real), on_reals(kind, a.imag, b.imag))
    if kind is not ast.Mult:
        r.refuse("this operator on a complex number")
    times = functools.partial(on_reals, ast.Mult)
    real = on_reals(ast.Sub, times(a.real, b.real), times(a.imag, b.imag))
    return Complex(real, on_reals(ast.Add, times(a.real, b.imag), times(a.imag, b.real)))


def _power(r: Recorder, base: Any, exponent: Any) -> Any:
    if not (is_number(exponent) and is_known(exponent) and abs(exponent) in range(1, _LARGEST_EXPONENT + 1)):
        r.refuse("a complex power whose exponent is not a small constant integer. Use cmath.exp")
    power = arithmetic.by_squaring(functools.partial(binary, r, ast.Mult), base, int(abs(exponent)))
    return power if exponent > 0 else binary(r, ast.Div, 1.0, power)
