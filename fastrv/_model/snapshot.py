"""Takes a snapshot of all that a model reads: its parameters, its globals, its closure and its helpers.

A snapshot has two parts. The *inputs* are the numbers, the arrays and the distributions, which can change
without a new compilation. The *form* is everything else, as nested tuples that can be hashed and pickled.
Stored pickles have these tuples, so their layout must stay:

    ("input", index)
    ("constant", repr, value)               None, a bool, a string or an enum's member
    ("complex", forms)                      and "range" alike, with the forms of the numbers that make it
    ("tuple", forms, field names or None)
    ("list", forms)
    ("long list", index)                    a list or a tuple of numbers, whose input is an array
    ("tuple class", field names, ((field, default), ...))
    ("dict", ((key, form), ...))
    ("set", forms)
    ("enum", name, ((name, form), ...), the forms of its members without aliases)
    ("record", name, ((attribute, form), ...))
    ("class function", the form of its function, whether it is a property)
    ("library", dotted name)
    ("exception", class)
    ("function", text, ((name, form), ...), defaults, ((keyword, default), ...))
    ("model", the form of its function)
    ("unusable", what it is)                which is refused only if the model uses it
"""

import builtins
import contextlib
import dataclasses
import dis
import enum
import functools
import itertools
import random
import sys
import types
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._introspection.bytecode import nested
from .._introspection.ownership import is_users_class, is_users_module, model_package
from .._runtime.distribution import Distribution
from .function_text import FunctionText, ModelError, meaning_of, text_of

Form = tuple[Any, ...]

MOST_INPUTS = 2000
"""The most numbers and arrays that a model may read, where a list of numbers counts as one."""
_MOST_DEPTH = 40
_LONGEST_AS_ITEMS = 8
"""A longer list or tuple of numbers becomes an array. A shorter one may mix integers and floats."""
_MOST_IF_MIXED = 256
"""Nested lists that mix integers and floats become an array, of floats, only if they have more numbers."""
_MOST_IN_A_LIST = 10**8
"""The most items at one depth of a nested list, which may hold the same rows many times."""
_WIDENED = {"b": bool, "i": np.int64, "u": np.int64, "f": np.float64, "c": np.complex128}
_LIBRARIES = (
    "builtins",
    "math",
    "cmath",
    "heapq",
    "random",
    "statistics",
    "numpy",
    "numpy.random",
    "fastrv.random",
    "scipy.special",
    "scipy.stats",
)


@functools.lru_cache(4096)
def _names_read(code: types.CodeType) -> tuple[list[str], list[str]]:
    """Return the globals that a function reads, and the names of the attributes that it may read."""
    codes = list(nested(code))
    loads = {x.argval for each in codes for x in dis.get_instructions(each) if x.opname == "LOAD_GLOBAL"}
    return sorted(loads), sorted({name for each in codes for name in each.co_names})


def _library_name(value: Any) -> str:
    """Return the name by which a library's function or class is known, such as "numpy.exp"."""
    name = getattr(value, "__name__", getattr(value, "name", ""))  # A family of SciPy's has only the second.
    for library in _LIBRARIES:
        names = getattr(sys.modules.get(library), "__dict__", {})
        if names.get(name) is value and name in names.get("__all__", names):
            return f"{library}.{name}"
    if not isinstance(getattr(value, "__self__", sys), types.ModuleType):  # It is a method of some object.
        return ""
    return name and f"{getattr(value, '__module__', None) or type(value).__module__}.{name}"


def _is_a_key(key: Any) -> bool:
    return (
        all(map(_is_a_key, key))
        if type(key) is tuple
        else isinstance(key, str | int | float | enum.Enum | None)
    )


def _is_table(sequence: Any) -> bool:
    """Return whether a list holds only numbers, or only plain lists or tuples of such, to any depth."""
    items = sequence
    for depth in range(_MOST_DEPTH):
        kinds = set(map(type, items))
        if not kinds or not kinds <= {list, tuple}:
            are_numbers = all(issubclass(x, int | float | complex | np.number | np.bool_) for x in kinds)
            has_labels = any(issubclass(x, enum.Enum) for x in kinds)
            return (
                are_numbers
                and not has_labels
                and (not depth or len(kinds) == 1 or len(items) > _MOST_IF_MIXED)
            )
        if sum(map(len, items)) > _MOST_IN_A_LIST:
            break
        items = list(itertools.chain.from_iterable(items))
    return False


class Snapshot:
    """Collects the inputs of one call of a model, while `form_of` describes each value."""

    def __init__(self, known_texts: dict[types.FunctionType, FunctionText]) -> None:
        """`known_texts` has the model's function, if the snapshot is to be of one."""
        self.inputs: list[Any] = []
        self.max_length = 0
        """The greatest `max_length` of the models that have been met."""
        self._package = model_package(next(iter(known_texts), None))
        self._texts = known_texts
        self._forms: dict[int, Form] = {}
        """The form of each function that has been met, by its id."""
        self._depth = 0

    def form_of(self, value: Any, attributes: Iterable[str] = ()) -> Form:
        """Describe a value. Of a module of the user's, only these `attributes` are read."""
        if type(value) is float:
            return self._input(value)
        if self._depth == _MOST_DEPTH:
            return "unusable", f"a value that is nested more than {_MOST_DEPTH} deep"
        self._depth += 1
        form = self._form_by_type(value, attributes)
        self._depth -= 1
        return form

    def _form_by_type(self, value: Any, attributes: Iterable[str]) -> Form:
        if isinstance(value, np.generic) or (type(value) is np.ndarray and not value.ndim):
            value = value.item()
        if value is None or isinstance(value, bool | str | enum.Enum):
            return "constant", repr(value), value
        if isinstance(value, int):
            return (
                self._input(int(value)) if abs(value) < 2**63 else ("unusable", "an integer beyond 64 bits")
            )
        if isinstance(value, float):
            return self._input(float(value))
        if isinstance(value, types.ModuleType):
            return self._module(value, attributes)
        if isinstance(value, Distribution) or type(value).__name__.endswith("_frozen"):
            return self._input(value)
        if isinstance(value, complex):
            return "complex", (self._input(value.real), self._input(value.imag))
        if isinstance(value, range):
            return "range", tuple(map(self.form_of, (value.start, value.stop, value.step)))
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, tuple | list):
            return self._sequence(value)
        if isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_field_defaults"):
            return "tuple class", value._fields, self._named(value._field_defaults)  # type: ignore[attr-defined]
        if type(value) is dict:
            if all(map(_is_a_key, value)):
                return "dict", self._named(value)
            return "unusable", "a dict whose keys are not all numbers, labels or tuples of those"
        if isinstance(value, set | frozenset) and len(value) <= MOST_INPUTS:
            return "set", tuple(map(self.form_of, sorted(value, key=repr)))
        if isinstance(value, type) and issubclass(value, Exception):
            return "exception", value
        if isinstance(value, enum.EnumMeta):
            return "enum", value.__name__, self._named(value.__members__), tuple(map(self.form_of, value))
        if isinstance(value, type) and is_users_class(value, self._package):
            return (
                "unusable",
                "a class. Keep its state in variables, lists and dicts, and write its methods as functions",
            )
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            return (
                "record",
                type(value).__name__,
                self._methods(type(value)) + self._named(fields | getattr(value, "__dict__", {})),
            )
        if type(value).__name__ in ("SimpleNamespace", "Namespace"):
            return "record", type(value).__name__, self._named(vars(value))
        if callable(value) and (form := self._callable(value)):
            return form
        if isinstance(
            getattr(value, "__self__", value), random.Random | np.random.Generator | np.random.RandomState
        ):
            return "unusable", "a generator from outside the model. Draw from the model's first parameter"
        return (
            "unusable",
            f"an object of the class {type(value).__name__}. Pass its numbers, or a dataclass of them",
        )

    def _input(self, value: Any) -> Form:
        if len(self.inputs) == MOST_INPUTS:
            raise ValueError(f"a model may read at most {MOST_INPUTS:,} values: put its numbers in arrays")
        self.inputs.append(value)
        return "input", len(self.inputs) - 1

    def _named(self, values: Mapping[Any, Any], attributes: Iterable[str] = ()) -> Form:
        return tuple((name, self.form_of(value, attributes)) for name, value in values.items())

    def _methods(self, kind: type) -> Form:
        """Describe the methods and the properties of a dataclass, by their names."""
        found = {
            name: x
            for base in reversed(kind.__mro__)
            for name, x in vars(base).items()
            if not name.startswith("__")
        }
        functions = {name: getattr(x, "fget", x) for name, x in found.items()}
        return tuple(
            (name, ("class function", self.function(x), isinstance(found[name], property)))
            for name, x in functions.items()
            if isinstance(x, types.FunctionType)
        )

    def _module(self, module: types.ModuleType, attributes: Iterable[str]) -> Form:
        if not is_users_module(vars(module), self._package):
            return "library", module.__name__
        values = {name: vars(module)[name] for name in attributes if name in vars(module)}
        # A submodule may name its package again, which would be followed without end.
        return "record", module.__name__, self._named(values, [x for x in attributes if x != module.__name__])

    def _array(self, value: Any) -> Form:
        if type(value) not in (np.ndarray, np.memmap):
            return "unusable", f"an array of the class {type(value).__name__}. Pass a plain array"
        if value.dtype.kind not in _WIDENED or (value.dtype == np.uint64 and value.max(initial=0) >= 2**63):
            return "unusable", f"an array of {value.dtype} whose items do not all fit a float or an int64"
        array = np.array(value, _WIDENED[value.dtype.kind], order="C")
        array.flags.writeable = False
        return self._input(array)

    def _sequence(self, value: Any) -> Form:
        fields = getattr(value, "_fields", None)
        if len(value) > _LONGEST_AS_ITEMS and fields is None and _is_table(value):
            with contextlib.suppress(ValueError):  # Its rows may have different lengths.
                if (form := self._array(np.array(value)))[0] == "input":
                    return "long list", form[1]
        if len(value) > MOST_INPUTS:
            return "unusable", f"a sequence of more than {MOST_INPUTS:,} things that are not all numbers"
        forms = tuple(map(self.form_of, value))
        return ("list", forms) if isinstance(value, list) else ("tuple", forms, fields)

    def _callable(self, value: Any) -> Form | None:
        if type(value).__module__ == "fastrv" and hasattr(value, "py_func"):
            self._texts[value.py_func] = value._text
            self.max_length = max(self.max_length, value.max_length)
            return "model", self.function(value.py_func)
        if type(value).__module__.startswith("numba."):
            value = getattr(value, "py_func", value)
        if isinstance(value, types.FunctionType) and is_users_module(value.__globals__, self._package):
            return self.function(value)
        return ("library", name) if (name := _library_name(value)) else None

    def function(self, function: types.FunctionType, with_defaults: bool = True) -> Form:
        """Describe a function, with all that it reads."""
        if id(function) not in self._forms:
            self._forms[id(function)] = (
                "unusable",
                f"{function.__name__}, which calls itself. Write it as a loop",
            )
            self._forms[id(function)] = self._new_function(function, with_defaults)
        return self._forms[id(function)]

    def _new_function(self, function: types.FunctionType, with_defaults: bool) -> Form:
        if (text := self._texts.get(function) or text_of(function)) is None:
            return "unusable", str(no_source(function))
        code = function.__code__
        global_names, attributes = _names_read(code)
        values = {}
        for name in global_names:
            for namespace in function.__globals__, vars(builtins):
                if name in namespace:
                    values[name] = namespace[name]
                    break
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # A cell is empty until its variable is assigned.
                values[name] = cell.cell_contents
        defaults = tuple(map(self.form_of, (with_defaults and function.__defaults__) or ()))
        keywords = self._named((with_defaults and function.__kwdefaults__) or {})
        return "function", tuple(text), self._named(values, attributes), defaults, keywords


def no_source(function: types.FunctionType) -> ModelError:
    return ModelError(
        f"{function.__name__}, whose source is not in {function.__code__.co_filename} or has been edited "
        "since it was loaded. Define it in a file or a notebook, and start Python again after an edit"
    )


def description(form: Any) -> str:
    """Return a text for a form that does not depend on files, lines, comments or the version of Python."""
    if not isinstance(form, tuple):
        return form.__name__ if isinstance(form, type) else repr(form)
    if len(form) == 5 and form[0] == "function":
        return meaning_of(FunctionText(*form[1])) + description(form[2:])
    return f"({','.join(map(description, form))})"
