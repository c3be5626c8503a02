"""The functions and methods for arrays that a model may call. `FUNCTIONS` also has those for numbers."""

import ast
import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._backend.language.annotations import FLAG, FLOAT64, INT64
from . import arrays, complex_numbers, containers, indexing, library, merge_exchange, operations
from .arithmetic import along, binary, compare, is_nan
from .arrays import Index, as_array, axes_in, copy_of, dtype_in, elementwise, flat, size_of, tabulate
from .containers import fold, unpacked
from .library import Translation, extreme, extreme_of
from .loops import for_each_index, repeat, unrolls
from .recorder import Recorder
from .storage import allocate, bounded_axis, load, part_of, store
from .symbolic import (
    COMPLEX,
    Array,
    Axis,
    Items,
    Library,
    describe,
    dtype_of,
    is_array,
    is_known,
    is_number,
    is_sequence,
    laid_out,
    widest,
)

_DTYPES = {
    **dict.fromkeys(["builtins.float", "numpy.float64"], FLOAT64),
    **dict.fromkeys(["builtins.int", "numpy.int64"], INT64),
    **dict.fromkeys(["builtins.bool", "numpy.bool", "numpy.bool_"], FLAG),
    **dict.fromkeys(["builtins.complex", "numpy.complex128"], COMPLEX),
}
_FIRST_ONLY = {"numpy.interp": 0, "numpy.searchsorted": 1, "numpy.round": 0}
"""The functions of which only one argument may be an array of numbers to work on, with its place."""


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
    name: _over_arrays(name, function) if name.startswith(("numpy", "scipy")) else function
    for name, function in library.FUNCTIONS.items()
}


def axes_for(r: Recorder, shape: Any) -> tuple[Axis, ...]:
    """Return the axes for the argument `shape` or `size` of one of NumPy's functions."""
    lengths = [r.known_if_possible(x) for x in ([shape] if is_number(shape) else unpacked(r, shape))]
    are_valid = r.all_of(compare(r, ast.GtE, x, 0) for x in lengths)
    r.check(are_valid, ValueError, "negative dimensions are not allowed")
    return tuple(bounded_axis(r, x) for x in lengths)


def _dtype(r: Recorder, dtype: Any, default: Any = None) -> Any:
    if dtype is not None and not (isinstance(dtype, Library) and dtype.name in _DTYPES):
        r.refuse(f"the dtype {describe(dtype)}. Use float, int, bool or complex")
    return default if dtype is None else _DTYPES[dtype.name]


def _filled(r: Recorder, axes: Sequence[Axis], value: Any, dtype: np.dtype[Any]) -> Any:
    source = arrays.broadcast_to(r, value, axes)
    return tabulate(r, axes, functools.partial(arrays.item_of, r, source), dtype)


def _full(r: Recorder, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    value = as_array(r, fill_value)
    return _filled(r, axes_for(r, shape), value, _dtype(r, dtype, dtype_in(value)))


def _full_like(r: Recorder, a: Any, fill_value: Any, dtype: Any = None) -> Any:
    array = as_array(r, a)
    return _filled(r, axes_in(array), fill_value, _dtype(r, dtype, dtype_in(array)))


def _as_array(r: Recorder, a: Any, dtype: Any = None) -> Any:
    return a if is_array(a) and _dtype(r, dtype, a.dtype) == a.dtype else copy_of(r, a, _dtype(r, dtype))


def _flattened(r: Recorder, x: Any, /) -> Array:
    array = as_array(r, x)
    made = allocate(r, [Axis(size_of(r, array), 0, getattr(array, "bound", 1))], dtype_in(array))

    def add(count: Any, item: Any) -> Any:
        store(r, made, [count], item)
        return along(r, count, 1)

    fold(r, flat(r, array), add, 0)
    return made


def _reshaped(r: Recorder, a: Any, *shape: Any) -> Array:
    """Return a view with another shape. NumPy would copy an array whose items are not in order."""
    lengths = [
        r.known_integer(x, "a shape") for x in (unpacked(r, *shape) if is_sequence(shape[0]) else shape)
    ]
    array = _as_array(r, a)
    if not is_known(*array.shape) or array.axes != laid_out(array.axes, array.dtype)[0]:
        r.refuse("a new shape for a slice or a transpose. Use flatten() first")
    if (
        len(array.axes) > 1 and not array.is_given
    ):  # NumPy may have laid it out by columns, and would copy it.
        r.refuse("a new shape for an array of several axes. Use flatten() first")
    try:
        new_shape = np.broadcast_to(0, array.bound).reshape(lengths).shape
    except ValueError as error:
        r.fail(ValueError, str(error))
    return dataclasses.replace(array, axes=laid_out(axes_for(r, Items(new_shape)), array.dtype)[0])


def _part(which: int, r: Recorder, x: Any, /) -> Any:
    """Translate `x.real` for 0, and `x.imag` for 1."""
    x = as_array(r, x)
    if dtype_in(x) != COMPLEX:
        return _full_like(r, x, 0) if which else x
    return part_of(r, x, which) if isinstance(x, Array) else (x.real, x.imag)[which]


def _lines(r: Recorder, array: Array, axis: Any) -> tuple[Sequence[Axis], Callable[[Index], Array], int]:
    """Return an array's other axes, the line along `axis` for an index of those, and the lines' length."""
    if not is_number(axis):
        r.refuse("an axis that is not one integer. Take one axis after another")
    k = r.known_integer(axis, "an axis")
    count = len(axes_in(array))
    r.check(-count <= k < count, np.exceptions.AxisError, f"an array of {count} axes has no axis {k}")
    k %= count
    others = (*array.axes[:k], *array.axes[k + 1 :])
    turned = dataclasses.replace(array, axes=(*others, array.axes[k]))
    return others, functools.partial(load, r, turned), array.axes[k].bound


def _reducing(function: Callable[..., Any]) -> Translation:
    """Make a translation, with the argument `axis`, from a function of an array that returns a number."""

    def translate(r: Recorder, a: Any, axis: Any = None, **options: Any) -> Any:
        array = as_array(r, a)
        if axis is None:
            return function(r, array, **options)
        others, line_at, length = _lines(r, array, axis)
        return tabulate(r, others, lambda index: function(r, line_at(index), **options), cost=length)

    return translate


def _on_each_line(r: Recorder, change: Callable[[Array], None], array: Array, axis: Any) -> Array:
    others, line_at, length = _lines(r, array, axis)
    for_each_index(r, others, lambda index, _: change(line_at(index)), cost=length)
    return array


def _combined(kind: type, r: Recorder, x: Any) -> Any:
    """Return the sum or the product of an array's numbers."""
    start = widest(INT64, dtype_in(x)).type(kind is ast.Mult).item().real
    return fold(r, flat(r, x), functools.partial(complex_numbers.binary, r, kind), start)


def _running(combine: Callable[..., Any], r: Recorder, a: Any, axis: Any = None) -> Array:
    """Return the running sums, products or extremes."""

    def accumulate(line: Array) -> None:
        def step(k: Any, so_far: Any) -> Any:
            index = [along(r, k, 1)]
            store(r, line, index, so_far := combine(r, so_far, load(r, line, index)))
            return so_far

        count = along(r, line.shape[0], -1)
        repeat(r, count, step, load(r, line, [0]), is_unrolled=unrolls(r, line.shape))

    array = as_array(r, a)
    if axis is None and len(axes_in(array)) != 1:
        array = _flattened(r, array)
    return _on_each_line(r, accumulate, copy_of(r, array, widest(INT64, array.dtype)), axis or 0)


def _mean(r: Recorder, x: Any) -> Any:
    total = fold(r, flat(r, x), functools.partial(complex_numbers.binary, r, ast.Add), 0.0)
    return complex_numbers.quotient(r, total, size_of(r, x))


def _sum_of_squares(r: Recorder, x: Any, centre: Any = 0.0) -> Any:
    def add_square(total: Any, item: Any) -> Any:
        gap = complex_numbers.binary(r, ast.Sub, item, centre)
        for part in [gap] if is_number(gap) else [gap.real, gap.imag]:
            total = binary(r, ast.Add, total, binary(r, ast.Mult, part, part))
        return total

    return fold(r, flat(r, x), add_square, 0.0)


def _variance(r: Recorder, x: Any, ddof: Any = 0) -> Any:
    freedom = extreme(r, ast.Gt, [binary(r, ast.Sub, size_of(r, x), ddof), 0])
    return r(operations.divide, _sum_of_squares(r, x, _mean(r, x)), r.real(freedom))


def _place_of_extreme(kind: type, r: Recorder, x: Any) -> Any:
    """Return the first place of the least or the greatest number, or of a NaN."""

    def step(state: Items, item: Any) -> Items:
        count, best, place = state.items
        wins = r.either(compare(r, kind, item, best), r.both(is_nan(r, item), r.negated(is_nan(r, best))))
        wins = r.either(compare(r, ast.Eq, count, 0), wins)
        return Items(
            (
                along(r, count, 1),
                r.chosen(wins, item, best, dtype_of(item)),
                r.chosen(wins, count, place, INT64),
            )
        )

    r.check(compare(r, ast.Gt, size_of(r, x), 0), ValueError, "the sequence is empty")
    return fold(r, flat(r, x), step, Items((0, False, 0))).items[2]


def _median(r: Recorder, x: Any) -> Any:
    line = _flattened(r, x)
    merge_exchange.sort(r, line)
    (count,) = line.shape
    last = along(r, count, -1)
    lower, upper, highest = (
        r.real(load(r, line, [k]))
        for k in (binary(r, ast.FloorDiv, last, 2), binary(r, ast.FloorDiv, count, 2), last)
    )
    middle = r.chosen(
        compare(r, ast.Eq, lower, upper),
        lower,
        binary(r, ast.Mult, binary(r, ast.Add, lower, upper), 0.5),
        FLOAT64,
    )
    return r.chosen(r.either(is_nan(r, highest), compare(r, ast.Eq, count, 0)), np.nan, middle, FLOAT64)


def _sort_in_place(r: Recorder, x: Any, /, axis: Any = -1) -> None:
    _on_each_line(r, functools.partial(merge_exchange.sort, r), x, axis)


def _sorted_array(r: Recorder, a: Any, axis: Any = -1) -> Array:
    array = _flattened(r, a) if axis is None else copy_of(r, a)
    _sort_in_place(r, array, axis or 0)
    return array


def _differences(r: Recorder, a: Any) -> Any:
    array = as_array(r, a)
    later, earlier = (
        indexing.subscript(r, array, Items((..., x))) for x in (slice(1, None), slice(None, -1))
    )
    return arrays.operate(r, ast.Sub, later, earlier)


_REDUCTIONS: dict[str, Callable[..., Any]] = {
    "sum": functools.partial(_combined, ast.Add),
    "prod": functools.partial(_combined, ast.Mult),
    "mean": _mean,
    "var": _variance,
    "std": lambda r, x, **options: r(operations.square_root, _variance(r, x, **options)),
    "min": lambda r, x: extreme_of(r, ast.Lt, flat(r, x), keeps_nan=True),
    "max": lambda r, x: extreme_of(r, ast.Gt, flat(r, x), keeps_nan=True),
    "argmin": functools.partial(_place_of_extreme, ast.Lt),
    "argmax": functools.partial(_place_of_extreme, ast.Gt),
    "any": lambda r, x: FUNCTIONS["builtins.any"](r, flat(r, x)),
    "all": lambda r, x: FUNCTIONS["builtins.all"](r, flat(r, x)),
}
FUNCTIONS["builtins.abs"] = lambda r, x, /: (
    FUNCTIONS["numpy.abs"](r, x) if is_array(x) else library.FUNCTIONS["builtins.abs"](r, x)
)
FUNCTIONS |= {f"numpy.{name}": _reducing(function) for name, function in _REDUCTIONS.items()}
FUNCTIONS |= {
    "astype": lambda r, x, /, dtype: copy_of(r, x, _dtype(r, dtype)),
    "copy": lambda r, x, /: copy_of(r, x),
    "fill": lambda r, x, value, /: arrays.fill(r, x, value),
    "flatten": _flattened,
    "sort": _sort_in_place,
    "numpy.arange": lambda r, *ends: as_array(r, containers.range_of(r, *ends)),
    "numpy.array": lambda r, x, /, dtype=None: copy_of(r, x, _dtype(r, dtype)),
    "numpy.asarray": _as_array,
    "numpy.copy": lambda r, x, /: copy_of(r, x),
    "numpy.count_nonzero": _reducing(lambda r, x: _combined(ast.Add, r, copy_of(r, x, FLAG))),
    "numpy.cumprod": functools.partial(_running, lambda r, *x: complex_numbers.binary(r, ast.Mult, *x)),
    "numpy.cumsum": functools.partial(_running, lambda r, *x: complex_numbers.binary(r, ast.Add, *x)),
    "numpy.maximum.accumulate": functools.partial(_running, library.FUNCTIONS["numpy.maximum"], axis=0),
    "numpy.minimum.accumulate": functools.partial(_running, library.FUNCTIONS["numpy.minimum"], axis=0),
    "conj": lambda r, x, /: FUNCTIONS["numpy.conj"](r, x) if dtype_in(x) == COMPLEX else x,
    "numpy.diff": _differences,
    "numpy.dot": arrays.product,
    "numpy.empty": lambda r, shape, dtype=None: _full(r, shape, 0.0, dtype),
    "numpy.empty_like": lambda r, a, dtype=None: _full_like(r, a, 0, dtype),
    "numpy.full": _full,
    "numpy.full_like": _full_like,
    "numpy.imag": functools.partial(_part, 1),
    "numpy.linalg.norm": lambda r, x, /: r(operations.square_root, _sum_of_squares(r, x)),
    "numpy.matmul": arrays.product,
    "numpy.median": _reducing(_median),
    "numpy.ones": lambda r, shape, dtype=None: _full(r, shape, 1.0, dtype),
    "numpy.ones_like": lambda r, a, dtype=None: _full_like(r, a, 1, dtype),
    "numpy.real": functools.partial(_part, 0),
    "numpy.reshape": _reshaped,
    "numpy.sort": _sorted_array,
    "numpy.transpose": lambda r, x, /: dataclasses.replace(x := _as_array(r, x), axes=x.axes[::-1]),
    "numpy.zeros": lambda r, shape, dtype=None: _full(r, shape, 0.0, dtype),
    "numpy.zeros_like": lambda r, a, dtype=None: _full_like(r, a, 0, dtype),
}
METHODS = {
    name: f"numpy.{name}" for name in (*_REDUCTIONS, "clip", "cumprod", "cumsum", "dot", "reshape", "round")
}
METHODS |= {name: name for name in ("astype", "conj", "copy", "fill", "flatten", "sort")} | {
    "conjugate": "conj"
}
"""For each method of an array, its key in `FUNCTIONS`."""
