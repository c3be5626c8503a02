"""The functions and methods for arrays that a model may call. `FUNCTIONS` also has those for numbers."""

import ast
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._backend.language.annotations import FLAG, FLOAT64, INT64
from . import arrays, containers, library, operations
from .arithmetic import binary, compare, is_nan, is_nonzero
from .arrays import elementwise, is_array, is_sequence, new_array, new_list, total, typed
from .containers import unpacked
from .library import Translation, extreme
from .recorder import Recorder
from .symbolic import Items, Library, LocalArray, describe, dtype_of, is_number

_DTYPES = {
    **dict.fromkeys(["builtins.float", "numpy.float64"], FLOAT64),
    **dict.fromkeys(["builtins.int", "numpy.int64"], INT64),
    **dict.fromkeys(["builtins.bool", "numpy.bool", "numpy.bool_"], FLAG),
}
_FIRST_ONLY = {"numpy.interp": 0, "numpy.searchsorted": 1}
"""The functions that also take tables, with the place of the one argument that may be an array."""


def _over_arrays(name: str, function: Translation) -> Translation:
    """Let one of NumPy's functions of numbers take arrays too."""

    def translate(r: Recorder, *arguments: Any, **keywords: Any) -> Any:
        given = inspect.signature(function).bind(r, *arguments, **keywords)
        arguments = given.args[1:]
        places = [k for k, x in enumerate(arguments) if is_sequence(x) and _FIRST_ONLY.get(name, k) == k]

        def for_one(*numbers: Any) -> Any:
            replaced = dict(enumerate(arguments)) | dict(zip(places, numbers, strict=True))
            return function(r, *replaced.values(), **given.kwargs)

        return elementwise(r, for_one, *(arguments[k] for k in places)) if places else for_one()

    return translate


FUNCTIONS = {
    name: _over_arrays(name, function) if name.startswith(("numpy", "scipy", "builtins.abs")) else function
    for name, function in library.FUNCTIONS.items()
}


def known_shape(r: Recorder, shape: Any) -> tuple[int, ...]:
    lengths = tuple(
        r.known_integer(x, "a length") for x in ([shape] if is_number(shape) else unpacked(r, shape))
    )
    r.check(all(length >= 0 for length in lengths), ValueError, "negative dimensions are not allowed")
    arrays.require_small(r, int(np.prod(lengths, dtype=object)))
    return lengths


def _dtype(r: Recorder, dtype: Any) -> np.dtype[Any] | None:
    if dtype is not None and not (isinstance(dtype, Library) and dtype.name in _DTYPES):
        r.refuse(f"the dtype {describe(dtype)}. Use float, int or bool")
    return None if dtype is None else _DTYPES[dtype.name]


def _array(r: Recorder, x: Any, /, dtype: Any = None) -> Any:
    return new_array(r, x, _dtype(r, dtype))


def _full(r: Recorder, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return new_array(r, np.full(known_shape(r, shape), r.number(fill_value), object), _dtype(r, dtype))


def _filled_like(value: int) -> Translation:
    def translate(r: Recorder, a: Any, dtype: Any = None) -> Any:
        items, own_dtype = typed(r, a)
        return new_array(
            r, np.full(items.shape, value, object), own_dtype if dtype is None else _dtype(r, dtype)
        )

    return translate


def _copy(r: Recorder, x: Any, /) -> Any:
    return new_array(r, x) if is_array(x) else new_list(r, unpacked(r, x))


def transposed(r: Recorder, x: Any, /) -> Any:
    if isinstance(x, LocalArray):
        return LocalArray(x.storage, x.places.T)
    return type(x)(x.table, x.start, x.shape[::-1], x.strides[::-1], x.size)


def _along_an_axis(function: Callable[..., Any], usual_axis: int | None = None) -> Translation:
    """Make a translation from a function of a list of numbers, which returns a number or a list."""

    def translate(r: Recorder, a: Any, axis: Any = usual_axis, **options: Any) -> Any:
        items = np.atleast_1d(typed(r, a)[0])
        if axis is None:
            return new_array(r, np.array(function(r, list(items.flat), **options), object))
        axis = containers.checked_index(r, r.known_integer(axis, "an axis"), items.ndim)
        rows = np.moveaxis(items, axis, -1)
        results = np.array(
            [function(r, list(rows[at]), **options) for at in np.ndindex(rows.shape[:-1])], object
        )
        results = results.reshape(rows.shape[:-1] + results.shape[1:])
        return new_array(r, np.moveaxis(results, -1, axis) if results.ndim == rows.ndim else results)

    return translate


def _mean(r: Recorder, x: Sequence[Any]) -> Any:
    return r(operations.divide, total(r, list(map(r.real, x))), float(len(x)))


def _variance(r: Recorder, x: Sequence[Any], ddof: Any = 0) -> Any:
    mean = _mean(r, x)
    squares = [binary(r, ast.Mult, gap, gap) for gap in (binary(r, ast.Sub, each, mean) for each in x)]
    freedom = extreme(r, ast.Gt, [binary(r, ast.Sub, len(x), ddof), 0])
    return r(operations.divide, total(r, squares), r.real(freedom))


def _place_of_extreme(r: Recorder, kind: type, x: Sequence[Any]) -> Any:
    """Return the first place of the least or the greatest number, or of a NaN."""
    r.check(len(x) > 0, ValueError, "the sequence is empty")
    best = x[0]
    place: Any = 0
    for k, each in enumerate(x[1:], 1):
        wins = r.either(compare(r, kind, each, best), r.both(is_nan(r, each), r.negated(is_nan(r, best))))
        best = r.chosen(wins, each, best, dtype_of(best))
        place = r.chosen(wins, k, place, INT64)
    return place


def _in_order(r: Recorder, numbers: Sequence[Any]) -> list[Any]:
    """Sort numbers by Batcher's merge exchange, a fixed network of comparisons. NaN comes last."""
    x = list(numbers)
    top = 1 << max(len(x) - 1, 1).bit_length() - 1
    for bit in (top >> k for k in range(top.bit_length())):
        reach, side, gap = top, 0, bit
        while gap:
            for i in (i for i in range(len(x) - gap) if i & bit == side):
                a, b = x[i], x[i + gap]
                swaps = r.either(compare(r, ast.Lt, b, a), is_nan(r, a))
                x[i] = r.merged(swaps, b, a)
                x[i + gap] = r.merged(swaps, a, b)
            reach, side, gap = reach >> 1, bit, reach - bit
    return x


def _median(r: Recorder, numbers: Sequence[Any]) -> Any:
    x = _in_order(r, numbers)
    middle = _mean(r, x[(len(x) - 1) // 2 : len(x) // 2 + 1])
    return r.merged(is_nan(r, x[-1]), x[-1], middle) if x else middle


def _running(r: Recorder, kind: type, numbers: Sequence[Any]) -> list[Any]:
    """Return the running sums or products, starting with the empty one."""
    results: list[Any] = [int(kind is ast.Mult)]
    for x in numbers:
        results.append(binary(r, kind, results[-1], x))
    return results


def _sort_in_place(r: Recorder, x: Any, /) -> None:
    if is_array(x):
        arrays.assign(r, x, [slice(None)], FUNCTIONS["numpy.sort"](r, x))
    else:
        for k, item in enumerate(_in_order(r, list(map(r.number, x.items)))):
            arrays.assign(r, x, [k], item)


_REDUCTIONS: dict[str, Callable[..., Any]] = {
    "sum": total,
    "prod": lambda r, x: _running(r, ast.Mult, x)[-1],
    "cumsum": lambda r, x: _running(r, ast.Add, x)[1:],
    "cumprod": lambda r, x: _running(r, ast.Mult, x)[1:],
    "mean": _mean,
    "var": _variance,
    "std": lambda r, x, **options: r(operations.square_root, _variance(r, x, **options)),
    "min": lambda r, x: extreme(r, ast.Lt, x, keeps_nan=True),
    "max": lambda r, x: extreme(r, ast.Gt, x, keeps_nan=True),
    "argmin": lambda r, x: _place_of_extreme(r, ast.Lt, x),
    "argmax": lambda r, x: _place_of_extreme(r, ast.Gt, x),
    "any": lambda r, x: r.any_of(is_nonzero(r, each) for each in x),
    "all": lambda r, x: r.all_of(is_nonzero(r, each) for each in x),
}
FUNCTIONS |= {f"numpy.{name}": _along_an_axis(function) for name, function in _REDUCTIONS.items()}
FUNCTIONS |= {
    "builtins.list": lambda r, x, /: new_list(r, unpacked(r, x)),
    "builtins.sorted": lambda r, x, /: new_list(r, _in_order(r, list(map(r.number, unpacked(r, x))))),
    "builtins.tuple": lambda r, x, /: Items(tuple(unpacked(r, x))),
    "copy": _copy,
    "sort": _sort_in_place,
    "numpy.arange": lambda r, *ends: new_array(r, containers.range_of(r, *ends), INT64),
    "numpy.array": _array,
    "numpy.copy": _array,
    "numpy.dot": arrays.product,
    "numpy.empty": lambda r, shape, dtype=None: _full(r, shape, 0.0, dtype),
    "numpy.full": _full,
    "numpy.median": _along_an_axis(_median),
    "numpy.ones": lambda r, shape, dtype=None: _full(r, shape, 1.0, dtype),
    "numpy.ones_like": _filled_like(1),
    "numpy.sort": _along_an_axis(_in_order, -1),
    "numpy.zeros": lambda r, shape, dtype=None: _full(r, shape, 0.0, dtype),
    "numpy.zeros_like": _filled_like(0),
}
METHODS = {name: f"numpy.{name}" for name in (*_REDUCTIONS, "dot")} | {"copy": "copy", "sort": "sort"}
"""For each method of an array, its key in `FUNCTIONS`."""
