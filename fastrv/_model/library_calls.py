"""Translates a call of a library's function: into steps, or into a value that Python computes once.

Python computes a call if its arguments depend on the model's inputs alone and its function is known to be
pure, and if the function has no translation or the call works on a large array.
"""

import ast
import enum
import functools
import operator
import pkgutil
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._backend.language.annotations import FLAG, INT64
from .._compiler.graph import Value
from .._runtime.distribution import Distribution
from . import arrays
from .builtin_functions import FUNCTIONS
from .function_text import ModelError
from .loops import MOST_IN_REGISTERS
from .parameter_formulas import INPUTS, TABLE, Formula
from .recorder import Recorder
from .shapes import contents
from .symbolic import Array, Complex, Constants, GivenDistribution, Items, Library, is_array

PURE_METHODS = {
    *("cdf", "isf", "logcdf", "logpdf", "logpmf", "logsf", "pdf", "pmf", "ppf", "sf"),
    *("entropy", "interval", "mean", "median", "moment", "stats", "std", "support", "var"),
}
"""The methods of a distribution that draw nothing."""
_MAKERS = "arange", "array", "asarray", "eye", "full", "identity", "indices", "ones", "tri", "zeros"
"""The pure functions of NumPy that are neither ufuncs nor dispatched on their arguments."""
_IMPURE = ("save", "copyto", "put", "place", "fill_diagonal", "apply_", "empty", "may_share", "shares_")
"""The beginnings of the names of NumPy's dispatched functions that write, call back or look at memory."""
_ADVICE = {
    "builtins.print": "A model prints nothing: return the value, or run py_func to follow one outcome",
    "collections.": "Use a list or a dict. For a queue, use append and pop(0)",
    "builtins.": "Write a loop or a comprehension",
    "heapq.": "Use sorted, and take a slice",
    "copy.": "Use the method copy, or a comprehension",
    "itertools.": "Write a loop or a comprehension",
    "statistics.": "Sort the list, and take the item that you need",
    "scipy.stats.": "To draw, use the model's generator, or convert the distribution with fastrv.from_scipy",
    "": "If it draws nothing and changes nothing, pass its value as a parameter",
}
"""What to write in the place of a function that is refused, by the beginning of its name."""
_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.MatMult: "matmul",
}


@functools.cache
def _resolved(name: str) -> Any:
    try:
        return pkgutil.resolve_name(name)
    except (AttributeError, ImportError, ValueError):
        return None


def in_library(name: str) -> Any:
    """Return a constant such as `math.pi` as its value, and anything else by its name."""
    if name == "numpy.newaxis":
        return None
    has_constants = name.rpartition(".")[0] in ("cmath", "math", "numpy", "scipy.constants")
    return float(value) if has_constants and isinstance(value := _resolved(name), float) else Library(name)


def _is_pure(name: str) -> bool:
    package, *path = name.split(".")
    if package not in ("fastrv", "math", "numpy", "scipy") or "random" in path or not path:
        return False
    function = _resolved(name)
    if package == "fastrv":
        return isinstance(function, type) and issubclass(function, Distribution)
    if path[0] == "stats":  # A family of distributions, or one of its methods.
        is_family = len(path) > 1 and hasattr(_resolved(f"scipy.stats.{path[1]}"), "freeze")
        return is_family and PURE_METHODS.issuperset(path[2:])
    if package == "numpy":
        is_dispatched = hasattr(function, "_implementation") and not path[-1].startswith(_IMPURE)
        return isinstance(function, np.ufunc) or is_dispatched or path[-1] in _MAKERS
    return callable(function) and (package == "math" or path[0] == "special") and "err" not in path[-1]


def _read_only(array: Any, is_list: bool) -> Any:
    array.flags.writeable = False
    return array.tolist() if is_list else array


def _view_of_table(table: Any, letter: str, is_list: bool, start: int, shape: Any, strides: Any) -> Any:
    dtype = INT64 if letter == FLAG.char else letter
    view = np.ndarray(shape, dtype, table, 8 * start, [8 * stride for stride in strides])
    return _read_only(view.astype(letter, copy=False), is_list)


def _array_of(letter: str, shape: Any, items: Any) -> Any:
    return _read_only(np.array(items, letter).reshape(shape), is_list=False)


def _tuple_of(*items: Any) -> tuple[Any, ...]:
    return items


def _formula_for(r: Recorder, x: Any) -> Any:
    """Return a formula or a constant for a value. Raise KeyError unless it depends on the inputs alone."""

    def each(values: Sequence[Any]) -> Formula:
        return Formula(_tuple_of, *(_formula_for(r, value) for value in values))

    if isinstance(x, Complex):
        return Formula(complex, _formula_for(r, x.real), _formula_for(r, x.imag))
    if isinstance(x, Items):
        return each(x.items)
    if isinstance(x, Array) and isinstance(x.storage, Constants):
        layout = _formula_for(r, x.start), each(x.shape), each([axis.stride for axis in x.axes])
        return Formula(_view_of_table, TABLE, x.dtype.char, x.is_list, *layout)
    if isinstance(x, Array) and (items := x.plain_items) is not None:
        return (
            Formula(list, each(items))
            if x.is_list
            else Formula(_array_of, x.dtype.char, x.shape, each(items))
        )
    if isinstance(x, GivenDistribution):
        return Formula(operator.getitem, INPUTS, x.index)
    kind = isinstance(x, Library) and x.name.startswith(("builtins.", "numpy.")) and _resolved(x.name)
    if isinstance(kind, type) and issubclass(kind, int | float | complex | np.generic):
        return kind
    if isinstance(x, bool | int | float | str | None) and not isinstance(x, enum.Enum):
        return x
    return r.formulas[x if isinstance(x, Value) else None]  # type: ignore[index]


def _called(function: Callable[..., Any], arguments: Any, names: Any, values: Any) -> Any:
    return function(*arguments, **dict(zip(names, values, strict=True)))


def once(r: Recorder, function: Any, arguments: Sequence[Any], keywords: dict[str, Any]) -> Any:
    """Return the value of a call that Python computes, or None if an argument does not allow that.

    `function` is the function, or a formula for it.
    """
    try:
        given, values = (_formula_for(r, Items(tuple(x))) for x in (arguments, keywords.values()))
    except KeyError:
        return None
    form, is_a_view = r.ask("value", Formula(_called, function, given, tuple(keywords), values))
    if form[0] == "error":
        r.fail(*form[1:])
    arrays_given = [x for x in contents(Items((*arguments, *keywords.values()))) if is_array(x)]
    if is_a_view and not all(x.is_given for x in arrays_given):
        return None  # A write to the one would have to show in the other.
    return r.usable(r.value_for(form, is_a_view))


def _has_a_large_table(arguments: Sequence[Any]) -> bool:
    tables = (x for x in arguments if isinstance(x, Array) and isinstance(x.storage, Constants))
    return any(x.bound > MOST_IN_REGISTERS for x in tables)


def refuse_if_unknown(r: Recorder, name: str) -> None:
    """Refuse a function before its arguments are looked at, since their faults would matter less."""
    if not (name in FUNCTIONS or _is_pure(name) or "random" in name.split(".")[:-1]):
        r.refuse(
            f"a call of {name}. {next(text for start, text in _ADVICE.items() if name.startswith(start))}"
        )


def call(r: Recorder, name: str, /, *arguments: Any, **keywords: Any) -> Any:
    """Translate a call of the library's function with this dotted name."""
    translate = FUNCTIONS.get(name)
    in_python = "in Python", r.place, name
    is_pure = "out" not in keywords and _is_pure(name)
    prefers_python = translate is None or in_python in r.answers or _has_a_large_table(arguments)
    if is_pure and prefers_python and (value := once(r, _resolved(name), arguments, keywords)) is not None:
        return value
    if translate is None:
        refuse_if_unknown(r, name)
        r.refuse(
            f"{name} on what the model has drawn or made. Write it with loops and the manual's functions"
        )
    try:
        return translate(r, *arguments, **keywords)
    except TypeError as error:  # The translations have only the parameters that a model may pass.
        r.reconsider([in_python] * is_pure)
        if isinstance(error, ModelError):
            raise
    options = ", ".join(f"{option}=" for option in keywords)
    r.refuse(
        f"{name.removeprefix('builtins.')} with these arguments. Use its plainest form"
        + f", without {options}" * bool(options)
    )


def call_method(r: Recorder, dist: GivenDistribution, name: str, arguments: Any, keywords: Any) -> Any:
    """Translate a call of one of the `PURE_METHODS` of a distribution."""
    if (value := once(r, Formula(getattr, _formula_for(r, dist), name), arguments, keywords)) is None:
        r.refuse(
            f"a distribution's {name} at a value that depends on a draw or a loop. Use np.interp on a table"
        )
    return value


def operate(r: Recorder, kind: type, a: Any, b: Any) -> Any:
    """Translate a binary operator, of whose operands at least one is a sequence."""
    if kind in _OPERATORS and _has_a_large_table([a, b]) and (is_array(a) or is_array(b)):
        value = once(r, getattr(np, _OPERATORS[kind]), [a, b], {})
        return arrays.operate(r, kind, a, b) if value is None else value
    return arrays.operate(r, kind, a, b)
