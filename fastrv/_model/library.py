"""The functions of Python, `math`, NumPy and SciPy that a model may call, by their dotted names.

Each takes the recorder first. Those of `math` raise where Python's do, and NumPy's give inf or NaN.
"""

import ast
import dataclasses
import functools
import math
import pkgutil
from collections.abc import Callable
from typing import Any

import numpy as np

from .._backend.language.annotations import FLAG, FLOAT64
from .._compiler.graph import Value
from .._methods import functions
from .._methods.normal_quantile import normal_quantile
from .._simd import elementary, powers, special, trigonometry
from . import arithmetic, complex_numbers, containers, label_values, operations
from .arithmetic import binary, common, compare, is_finite, is_nan
from .containers import fold, iteration, truth
from .recorder import Recorder
from .storage import selected
from .symbolic import Complex, Items, Iteration, dtype_of, is_known, is_label, is_scalar, widest

Translation = Callable[..., Any]

FUNCTIONS: dict[str, Translation] = {}
_MOST_DIGITS = 22
"""The largest power of ten that a float holds exactly."""


def _named(*names: str) -> Callable[[Translation], Translation]:
    def register(function: Translation) -> Translation:
        FUNCTIONS.update(dict.fromkeys(names, function))
        return function

    return register


def _of_one(step: Any) -> Translation:
    """Make the translation of a function of one float."""
    return lambda r, x, /: r(step, r.real(x))


def _of_two(step: Any) -> Translation:
    return lambda r, x, y, /: r(step, r.real(x), r.real(y))


def _sine_and_cosine(r: Recorder, x: Any) -> Any:
    sine, cosine = functions.sine_and_cosine(r.builder, x := r.real(x))
    return r.equal_to(np.sin, [x], sine), r.equal_to(np.cos, [x], cosine)


def _fmod(r: Recorder, x: Any, y: Any, /) -> Any:
    operands = r.real(x), r.real(y)
    return r.equal_to(np.fmod, operands, functions.fmod(r.builder, *operands))


def _raising(unchecked: Translation, infinity_is: type[Exception] = OverflowError) -> Translation:
    """Add the rule of `math`: a NaN or an infinity is an error, unless an argument was one already."""

    def checked(r: Recorder, *arguments: Any) -> Any:
        result = unchecked(r, *arguments)
        had_nan = r.any_of(is_nan(r, x) for x in arguments)
        r.check(r.either(had_nan, r.negated(is_nan(r, result))), ValueError, "math domain error")
        were_finite = r.all_of(is_finite(r, x) for x in arguments)
        message = "math range error" if infinity_is is OverflowError else "math domain error"
        r.check(r.negated(r.both(were_finite, r(operations.is_infinite, result))), infinity_is, message)
        return result

    return checked


def _from(least: float, is_open: bool, unchecked: Translation) -> Translation:
    """Add the check of a function that only fails below `least`, which is cheaper than `_raising`."""

    def checked(r: Recorder, x: Any, /) -> Any:
        r.check(
            r.negated(compare(r, ast.LtE if is_open else ast.Lt, x, least)), ValueError, "math domain error"
        )
        return unchecked(r, x)

    return checked


def _overflowing(unchecked: Translation) -> Translation:
    """Add the check of a function that is defined everywhere, but may be too large."""

    def checked(r: Recorder, *arguments: Any) -> Any:
        result = unchecked(r, *arguments)
        had_infinity = r.any_of(r(operations.is_infinite, r.real(x)) for x in arguments)
        r.check(
            r(operations.implies, r(operations.is_infinite, result), had_infinity),
            OverflowError,
            "math range error",
        )
        return result

    return checked


def _with_poles(unchecked: Translation) -> Translation:
    def checked(r: Recorder, x: Any, /) -> Any:
        is_integer = r.both(compare(r, ast.Eq, r(operations.rounded_down, r.real(x)), x), is_finite(r, x))
        r.check(r.negated(r.both(is_integer, compare(r, ast.LtE, x, 0))), ValueError, "math domain error")
        return _raising(unchecked)(r, x)

    return checked


def _plain(unchecked: Translation) -> Translation:
    return unchecked


_POSITIVE = functools.partial(_from, 0, True)
_ON_FLOATS: dict[tuple[str, str], tuple[Translation, Callable[[Translation], Translation]]] = {
    ("exp", "numpy.exp"): (_of_one(elementary.exp), _overflowing),
    ("exp2", "numpy.exp2"): (_of_one(powers.exp2), _overflowing),
    ("expm1", "numpy.expm1"): (_of_one(elementary.expm1), _overflowing),
    ("log", "numpy.log"): (_of_one(elementary.log), _POSITIVE),
    ("log2", "numpy.log2"): (_of_one(powers.log2), _POSITIVE),
    ("log10", "numpy.log10"): (_of_one(powers.log10), _POSITIVE),
    ("log1p", "numpy.log1p"): (_of_one(powers.log1p), functools.partial(_from, -1, True)),
    ("sqrt", "numpy.sqrt"): (_of_one(operations.square_root), functools.partial(_from, 0, False)),
    ("cbrt", "numpy.cbrt"): (_of_one(powers.cbrt), _plain),
    ("hypot", "numpy.hypot"): (_of_two(powers.hypot), _plain),
    ("sin", "numpy.sin"): (lambda r, x, /: _sine_and_cosine(r, x)[0], _raising),
    ("cos", "numpy.cos"): (lambda r, x, /: _sine_and_cosine(r, x)[1], _raising),
    ("tan", "numpy.tan"): (lambda r, x, /: r(operations.divide, *_sine_and_cosine(r, x)), _raising),
    ("asin", "numpy.arcsin"): (_of_one(trigonometry.arcsin), _raising),
    ("acos", "numpy.arccos"): (_of_one(trigonometry.arccos), _raising),
    ("atan", "numpy.arctan"): (_of_one(trigonometry.arctan), _plain),
    ("atan2", "numpy.arctan2"): (_of_two(trigonometry.arctan2), _plain),
    ("sinh", "numpy.sinh"): (_of_one(powers.sinh), _overflowing),
    ("cosh", "numpy.cosh"): (_of_one(powers.cosh), _overflowing),
    ("tanh", "numpy.tanh"): (_of_one(powers.tanh), _plain),
    ("asinh", "numpy.arcsinh"): (_of_one(powers.arcsinh), _plain),
    ("acosh", "numpy.arccosh"): (_of_one(powers.arccosh), functools.partial(_from, 1, False)),
    ("atanh", "numpy.arctanh"): (
        _of_one(powers.arctanh),
        functools.partial(_raising, infinity_is=ValueError),
    ),
    ("degrees", "numpy.degrees"): (lambda r, x, /: binary(r, ast.Mult, x, 180 / math.pi), _plain),
    ("radians", "numpy.radians"): (lambda r, x, /: binary(r, ast.Mult, x, math.pi / 180), _plain),
    ("fabs", "numpy.fabs"): (_of_one(operations.absolute), _plain),
    ("copysign", "numpy.copysign"): (_of_two(operations.copy_sign), _plain),
    ("fmod", "numpy.fmod"): (_fmod, _raising),
    ("erf", "scipy.special.erf"): (_of_one(special.erf), _plain),
    ("erfc", "scipy.special.erfc"): (_of_one(special.erfc), _plain),
    ("gamma", "scipy.special.gamma"): (_of_one(special.gamma), _with_poles),
    ("lgamma", "scipy.special.gammaln"): (_of_one(special.log_gamma), _with_poles),
    ("isnan", "numpy.isnan"): (lambda r, x, /: is_nan(r, x), _plain),
    ("isinf", "numpy.isinf"): (_of_one(operations.is_infinite), _plain),
    ("isfinite", "numpy.isfinite"): (lambda r, x, /: is_finite(r, x), _plain),
}
"""By its names in `math` and elsewhere: a function's translation, and what adds the errors of `math`."""
for (_in_math, _elsewhere), (_unchecked, _with_errors) in _ON_FLOATS.items():
    FUNCTIONS[_elsewhere] = FUNCTIONS[
        f"numpy.{_in_math}" if _elsewhere.startswith("numpy.arc") else _elsewhere
    ] = _unchecked
    FUNCTIONS[f"math.{_in_math}"] = _with_errors(_unchecked)

for _name, _step in {
    "floor": operations.rounded_down,
    "ceil": operations.rounded_up,
    "trunc": operations.truncated,
}.items():
    FUNCTIONS[f"math.{_name}"] = lambda r, x, /, *, _step=_step: arithmetic.to_integer(r, x, _step)
    FUNCTIONS[f"numpy.{_name}"] = lambda r, x, /, *, _step=_step: (
        r(_step, x) if dtype_of(r.number(x)) == FLOAT64 else x
    )

_natural_log = FUNCTIONS["math.log"]


@_named("math.log")
def _log(r: Recorder, x: Any, base: Any = None, /) -> Any:
    return (
        _natural_log(r, x) if base is None else binary(r, ast.Div, _natural_log(r, x), _natural_log(r, base))
    )


@_named("math.hypot")
@_overflowing
def _hypot(r: Recorder, *coordinates: Any) -> Any:
    first, *others = (0.0, *coordinates) if len(coordinates) < 2 else coordinates
    return functools.reduce(lambda a, b: r(powers.hypot, a, r.real(b)), others, r.real(first))


@_named("math.factorial")
def _factorial(r: Recorder, n: Any, /) -> Any:
    r.check(
        compare(r, ast.GtE, n := r.integer(n), 0), ValueError, "factorial() not defined for negative values"
    )
    r.check(compare(r, ast.LtE, n, 20), OverflowError, "an integer does not fit 64 bits")
    return selected(r, list(map(math.factorial, range(21))), n)


@_named("math.comb")
def _combinations(r: Recorder, n: Any, k: Any, /) -> Any:
    n, k = r.integer(n), r.integer(k)
    r.check(r.both(compare(r, ast.GtE, n, 0), compare(r, ast.GtE, k, 0)), ValueError, "n and k must be >= 0")
    result, fits = r(operations.combinations, n, k)
    r.check(fits, OverflowError, "an integer does not fit 64 bits")
    return result


def _power_of_ten(r: Recorder, digits: Any) -> float:
    if not 0 <= (digits := r.known_integer(digits, "a number of digits")) <= _MOST_DIGITS:
        r.refuse(f"rounding to {digits} digits. Scale the number, and round it to a whole one")
    return 10.0**digits


@_named("builtins.round")
def _round(r: Recorder, number: Any, ndigits: Any = None) -> Any:
    if ndigits is None:
        return arithmetic.to_integer(r, number, operations.rounded_to_even)
    scale = _power_of_ten(r, ndigits)
    (x,) = common(r, number)
    return r(operations.rounded_to_digits, x, scale) if dtype_of(x) == FLOAT64 else x


@_named("numpy.round")
def _numpy_round(r: Recorder, a: Any, decimals: Any = 0) -> Any:
    scale = _power_of_ten(r, decimals)
    if dtype_of(r.number(a)) != FLOAT64:
        return a
    return r(operations.divide, r(operations.rounded_to_even, binary(r, ast.Mult, a, scale)), scale)


def _better(r: Recorder, kind: type, best: Any, x: Any, keeps_nan: bool, is_first: Any = False) -> Any:
    wins = is_first is True or r.any_of([is_first, compare(r, kind, x, best), keeps_nan and is_nan(r, x)])
    return r.chosen(wins, r.number(x), best, widest(dtype_of(x), dtype_of(best)))


def extreme(r: Recorder, kind: type, values: Any, keeps_nan: bool = False) -> Any:
    """Return the least or the greatest number. As in Python, a later one wins only if it compares so."""
    first, *others = map(r.number, values)
    return functools.reduce(lambda best, x: _better(r, kind, best, x, keeps_nan), others, first)


def extreme_of(r: Recorder, kind: type, sequence: Any, keeps_nan: bool = False) -> Any:
    """Do as `extreme` does, for the items of a model's sequence."""

    def step(state: Items, x: Any) -> Items:
        is_empty, best = state.items
        return Items((False, _better(r, kind, best, x, keeps_nan, is_empty)))

    is_empty, best = fold(r, sequence, step, Items((True, False))).items
    r.check(r.negated(is_empty), ValueError, "the sequence is empty")
    return best


def _any(r: Recorder, values: Any, /) -> Any:
    return fold(r, values, lambda _, x: truth(r, x), False, until=lambda is_found: is_found)


def _all(r: Recorder, values: Any, /) -> Any:
    return fold(r, values, lambda _, x: truth(r, x), True, until=r.negated)


def _exp(library: str, r: Recorder, x: Any, /) -> Any:
    """Translate the exponential of a complex number, with the errors of the functions in `library`."""
    x = complex_numbers.as_complex(r, x)
    return _from_polar(library, r, _REAL_EXP[library](r, x.real), x.imag)


def _from_polar(library: str, r: Recorder, radius: Any, angle: Any, /) -> Any:
    if library == "math":
        r.check(r.negated(r(operations.is_infinite, r.real(angle))), ValueError, "math domain error")
    sine, cosine = _sine_and_cosine(r, angle)
    return complex_numbers.binary(r, ast.Mult, radius, Complex(cosine, sine))


def _absolute(r: Recorder, x: Any, /) -> Any:
    return r(powers.hypot, x.real, x.imag) if isinstance(x, Complex) else arithmetic.absolute(r, x)


def _numpy_absolute(r: Recorder, x: Any, /) -> Any:
    return x if is_scalar(x) and dtype_of(x) == FLAG else _absolute(r, x)


def _angle(r: Recorder, x: Any, /) -> Any:
    x = complex_numbers.as_complex(r, x)
    return r(trigonometry.arctan2, x.imag, x.real)


_REAL_EXP = {library: FUNCTIONS[f"{library}.exp"] for library in ("math", "numpy")}


def numpy_power(r: Recorder, base: Any, exponent: Any, /) -> Any:
    if FLOAT64 in map(dtype_of, common(r, base, exponent)):
        return arithmetic.unchecked_power(r, base, exponent)
    r.check(
        compare(r, ast.GtE, exponent, 0), ValueError, "Integers to negative integer powers are not allowed"
    )
    return arithmetic.natural_power(r, base, exponent)


def _sign(r: Recorder, x: Any, /) -> Any:
    (x,) = common(r, x)
    below = r.chosen(compare(r, ast.Lt, x, 0), -1, arithmetic.binary(r, ast.Add, x, 0), dtype_of(x))
    return r.chosen(compare(r, ast.Gt, x, 0), 1, below, dtype_of(x))


def _clip(r: Recorder, a: Any, a_min: Any, a_max: Any) -> Any:
    a = a if a_min is None else extreme(r, ast.Gt, [a, a_min], keeps_nan=True)
    return a if a_max is None else extreme(r, ast.Lt, [a, a_max], keeps_nan=True)


@_named("numpy.searchsorted")
def _search(r: Recorder, a: Any, v: Any, side: Any = "left") -> Any:
    r.check(side in ("left", "right"), ValueError, "side must be 'left' or 'right'")
    return containers.count_below(r, a, v, ast.Lt if side == "left" else ast.LtE)


@_named("numpy.interp")
def _interpolate(r: Recorder, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    points = iteration(r, xp)
    values = iteration(r, fp)
    found = containers.count_below(r, xp, x := r.real(x), ast.LtE)
    count, other = (r.known_integer(each.length, "a table of a length") for each in (points, values))
    r.check(count == other and count > 0, ValueError, "xp and fp must have the same length, above 0")
    first, last = (r.real(values.item(k)) for k in (0, count - 1))
    inside = first
    if count > 1:
        upper = _clip(r, found, 1, count - 1)
        lower = r(operations.along, upper, -1, 1)
        x0, x1, y0, y1 = (r.real(each.item(k)) for each in (points, values) for k in (lower, upper))
        inside = r(operations.between, x, x0, x1, y0, y1)
    beyond = r.chosen(
        compare(r, ast.Gt, x, points.item(count - 1)), last if right is None else right, last, FLOAT64
    )
    value = r.chosen(compare(r, ast.GtE, x, points.item(count - 1)), beyond, inside, FLOAT64)
    return r.chosen(compare(r, ast.Lt, x, points.item(0)), first if left is None else left, value, FLOAT64)


def _ndtri(q: float) -> float:
    return pkgutil.resolve_name("scipy.special.ndtri")(q)


def _normal_quantile(r: Recorder, q: Any, /) -> Any:
    inside = r.both(compare(r, ast.Gt, q := r.real(q), 0), compare(r, ast.Lt, q, 1))
    signed = binary(r, ast.Sub, q, r.real(compare(r, ast.GtE, q, 0.5)))
    edge = r.chosen(compare(r, ast.Eq, q, 1), math.inf, math.nan, FLOAT64)
    edge = r.chosen(compare(r, ast.Eq, q, 0), -math.inf, edge, FLOAT64)
    safe: Any = r.chosen(inside, signed, 0.25, FLOAT64)
    value = r.chosen(inside, normal_quantile(r.builder, r(operations.copied, safe)), edge, FLOAT64)
    return r.equal_to(_ndtri, [q], value) if isinstance(value, Value) else value


def _located(r: Recorder, scale: Any, value: Any) -> Any:
    """Return the value, or as SciPy does NaN if the scale is not positive."""
    return r.chosen(compare(r, ast.Gt, scale, 0), value, math.nan, FLOAT64)


def _standardised(r: Recorder, x: Any, loc: Any, scale: Any) -> Any:
    if is_known(loc, scale) and (loc, scale) == (0, 1):
        return r.real(x)
    return r(operations.divide, binary(r, ast.Sub, r.real(x), loc), r.real(scale))


@_named("scipy.stats.norm.cdf")
def _normal_cdf(r: Recorder, x: Any, loc: Any = 0, scale: Any = 1) -> Any:
    return _located(r, scale, r(special.normal_cdf, _standardised(r, x, loc, scale)))


@_named("scipy.stats.norm.sf")
def _normal_sf(r: Recorder, x: Any, loc: Any = 0, scale: Any = 1) -> Any:
    return _located(r, scale, r(special.normal_cdf, arithmetic.negative(r, _standardised(r, x, loc, scale))))


@_named("scipy.stats.norm.ppf")
def _normal_ppf(r: Recorder, q: Any, loc: Any = 0, scale: Any = 1) -> Any:
    return _located(r, scale, binary(r, ast.Add, binary(r, ast.Mult, _normal_quantile(r, q), scale), loc))


def _iterator(r: Recorder, parts: list[Iteration], length: Any, item: Callable[[Any], Any]) -> Iteration:
    """Return an iterator that reads these sequences, and is no longer than any of them."""
    bound = min((part.bound for part in parts if part.bound is not None), default=None)
    arrays = tuple(array for part in parts for array in part.arrays)
    made = Iteration(length, item, bound, any(x.is_in_registers for x in parts), arrays, is_iterator=True)
    if not any(part.has_index for part in parts):
        return made
    return dataclasses.replace(
        made, has_index=lambda k: r.all_of(containers.has_index(r, x, k) for x in parts)
    )


@_named("builtins.enumerate")
def _enumerate(r: Recorder, iterable: Any, start: Any = 0) -> Iteration:
    inner = iteration(r, iterable)
    first = r.integer(start)
    return _iterator(r, [inner], inner.length, lambda k: Items((binary(r, ast.Add, k, first), inner.item(k))))


@_named("builtins.zip")
def _zip(r: Recorder, first: Any, /, *others: Any, strict: Any = False) -> Iteration:
    parts = [iteration(r, each) for each in (first, *others)]
    for part in parts[1:] if strict else ():
        r.check(compare(r, ast.Eq, part.length, parts[0].length), ValueError, "the lengths in zip() differ")
    length = extreme(r, ast.Lt, [part.length for part in parts])
    return _iterator(r, parts, length, lambda k: Items(tuple(part.item(k) for part in parts)))


@_named("builtins.reversed")
def _reversed(r: Recorder, sequence: Any, /) -> Iteration:
    inner = iteration(r, sequence)
    last = arithmetic.along(r, inner.length, -1)
    made = _iterator(r, [inner], inner.length, lambda k: inner.item(arithmetic.along(r, last, k, -1)))

    def has_index(k: Any) -> Any:
        return r.both(
            compare(r, ast.LtE, k, last), containers.has_index(r, inner, arithmetic.along(r, last, k, -1))
        )

    return dataclasses.replace(made, has_index=has_index) if inner.has_index else made


def _where(r: Recorder, condition: Any, a: Any, b: Any, /) -> Any:
    if isinstance(a, Complex) or isinstance(b, Complex):
        return r.merged(truth(r, condition), *(complex_numbers.as_complex(r, x) for x in (a, b)))
    return r.chosen(truth(r, condition), a, b, widest(*(dtype_of(r.number(x)) for x in (a, b))))


FUNCTIONS |= {
    "builtins.abs": _absolute,
    "builtins.all": _all,
    "builtins.any": _any,
    "builtins.complex": lambda r, real=0.0, imag=0.0: Complex(r.real(real), r.real(imag)),
    "cmath.exp": functools.partial(_exp, "math"),
    "cmath.phase": _angle,
    "cmath.rect": functools.partial(_from_polar, "math"),
    "numpy.angle": _angle,
    "numpy.conj": complex_numbers.conjugate,
    "numpy.conjugate": complex_numbers.conjugate,
    "numpy.exp": lambda r, x, /: _exp("numpy", r, x) if isinstance(x, Complex) else _REAL_EXP["numpy"](r, x),
    "numpy.logical_and": lambda r, a, b, /: r.both(truth(r, a), truth(r, b)),
    "numpy.logical_not": lambda r, x, /: r.negated(truth(r, x)),
    "numpy.logical_or": lambda r, a, b, /: r.either(truth(r, a), truth(r, b)),
    "builtins.bool": truth,
    "builtins.divmod": lambda r, a, b, /: Items((binary(r, ast.FloorDiv, a, b), binary(r, ast.Mod, a, b))),
    "builtins.float": lambda r, x, /: label_values.in_python(r, float, x) if is_label(x) else r.real(x),
    "builtins.int": lambda r, x, /: (
        label_values.in_python(r, int, x) if is_label(x) else arithmetic.to_integer(r, x)
    ),
    "builtins.pow": lambda r, base, exp: complex_numbers.binary(r, ast.Pow, base, exp),
    "builtins.range": lambda r, a, b=None, c=None, /: containers.range_of(
        r, *(x for x in (a, b, c) if x is not None)
    ),
    "math.pow": lambda r, x, y, /: arithmetic.power(r, r.real(x), r.real(y), ValueError),
    "numpy.abs": _numpy_absolute,
    "numpy.absolute": _numpy_absolute,
    "numpy.clip": _clip,
    "numpy.float64": lambda r, x, /: r.real(x),
    "numpy.maximum": lambda r, a, b, /: extreme(r, ast.Gt, [a, b], keeps_nan=True),
    "numpy.minimum": lambda r, a, b, /: extreme(r, ast.Lt, [a, b], keeps_nan=True),
    "numpy.power": numpy_power,
    "numpy.rint": _of_one(operations.rounded_to_even),
    "numpy.sign": _sign,
    "numpy.square": lambda r, x, /: complex_numbers.binary(r, ast.Mult, x, x),
    "numpy.where": _where,
    "scipy.special.ndtr": _of_one(special.normal_cdf),
    "scipy.special.ndtri": _normal_quantile,
}
