"""Collects the user's functions that a function can reach, and the values that they read.

The walk follows globals, closures, defaults and the items of containers. Of a user's module, class or object
it follows only the attributes whose names the code mentions. Of a dict that the code indexes only by
constants, it follows only those keys. So a setting that the function never reads, such as a number of
workers, is not collected.

Checkpoints store the labels and hashes of the leaves, so the texts that this module makes must not change.
"""

import collections
import configparser
import contextlib
import contextvars
import datetime
import enum
import functools
import importlib.util
import inspect
import numbers
import sys
import types
from array import ArrayType
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._runtime.distribution import Distribution
from .bytecode import Names, names_in
from .ownership import is_users_class, is_users_module, model_package, package_of

MOST_OBJECTS = 200_000
"""The most objects that one walk visits. An array, or a long list of numbers, counts as one."""
_MOST_LABELLED = 256
"""Where nested containers have more items than this, their items share a label."""
_PLAIN = (type(None), numbers.Number, np.generic, str, bytes, range, slice, datetime.date, datetime.timedelta)
_SEQUENCES = (list, tuple, collections.deque, ArrayType)
_RECORDS = {"SimpleNamespace", "Namespace"}
"""The classes of the standard library whose instances only hold a user's attributes."""
_WRAPPED = "py_func", "pyfunc", "__wrapped__", "func", "fget"
"""Where Numba, `np.vectorize`, decorators and properties keep the function that they were given."""
_LOOKUPS_BY_NAME = {"getattr", "vars", "asdict", "astuple", "attrgetter", "__dict__"}
"""Code that uses one of these names may read any attribute, so the walk then follows all attributes.

A call of `getattr` with a constant name does not count.
"""
_MOST_LISTED = 16
"""A longer list of numbers becomes one array, and a longer list of strings becomes one text."""
_CONSTRUCTORS = {"__init__", "__new__", "__post_init__"}
_NOT_FOR_COMPUTING = {
    *("__repr__", "__str__", "__format__", "__del__", "__eq__", "__hash__", "__setattr__", "__delattr__"),
    *(
        "__getstate__",
        "__setstate__",
        "__reduce__",
        "__reduce_ex__",
        "__copy__",
        "__deepcopy__",
        "__replace__",
    ),
    *("__init_subclass__", "__annotate__", "__annotate_func__", "__getnewargs__"),
}
"""Special methods that are taken not to affect a model's results, and so are not followed."""


class Leaf(NamedTuple):
    """A value that the walk has reached."""

    label: str
    """The path to the value, such as ``f > payoff > config.strike``. Several leaves may share a label."""
    value: Any
    """A function of the user's, an array, or a plain value such as a number or a string."""
    library: str = ""
    """If the value is private to a library, its name and version. Another version may hold another value."""


class _Place(NamedTuple):
    """Where the walk has found a value."""

    label: str
    name: str | None = None
    """The variable or attribute under which the user's code knows the value."""
    library: str = ""
    siblings: int = 1
    """The product of the lengths of the containers on the path, which bounds the number of their labels."""

    @property
    def is_folded(self) -> bool:
        """Whether everything below this place shares its label, so that a large structure gets few labels."""
        return self.siblings > _MOST_LABELLED

    def among(self, count: int) -> "_Place":
        """Return this place with `siblings` multiplied by `count`, the length of the container here."""
        return self._replace(siblings=self.siblings * max(count, 1))

    def below(self, suffix: str, name: str | None = None) -> "_Place":
        """Return the place of an attribute, an item or a variable of the value that is here."""
        return self._replace(label=self.label + suffix * (not self.is_folded), name=name)

    def inside(self, package: str) -> "_Place":
        """Return this place as one whose contents are private to a library."""
        version = getattr(sys.modules.get(package), "__version__", sys.version_info[:2])
        return self._replace(library=f"{package} {version}")


def leaves_of(f: Any) -> list[Leaf]:
    """Return all that `f` reaches, in an order that is the same in every process.

    Which attributes to follow depends on the functions that are found, so the walk is repeated until it
    finds no more.
    """
    codes: set[types.CodeType] = set()
    while True:
        walk = _Walk(model_package(f), codes)
        leaves = walk.start(f)
        found = {leaf.value.__code__ for leaf in leaves if isinstance(leaf.value, types.FunctionType)}
        if found <= codes:
            return leaves
        codes |= found


def functions_of(f: Any) -> list[types.FunctionType]:
    """Return the user's functions that `f` reaches, itself included."""
    return [leaf.value for leaf in leaves_of(f) if isinstance(leaf.value, types.FunctionType)]


class _Walk:
    """One breadth-first pass, which follows the attributes and keys that the given code mentions."""

    def __init__(self, user_package: str, codes: Iterable[types.CodeType]) -> None:
        self._user_package = user_package
        self._names = Names(*(set() for _ in Names._fields))
        for code in codes:
            for in_all, in_code in zip(self._names, names_in(code), strict=True):
                in_all.update(in_code)  # type: ignore[attr-defined]
        self._reads_any = not _LOOKUPS_BY_NAME.isdisjoint(self._names.used_otherwise)
        self._queue: collections.deque[tuple[_Place, Any]] = collections.deque()
        self._seen: dict[tuple[int, Any], Any] = {}
        self._leaves: list[Leaf] = []
        self._is_users: Callable[[type], bool] = functools.cache(
            lambda kind: is_users_class(kind, user_package)
        )

    def start(self, f: Any) -> list[Leaf]:
        self._queue.append((_Place("f"), f))
        for _ in range(MOST_OBJECTS):
            if not self._queue:
                break
            self._visit(*self._queue.popleft())
        return self._leaves

    def _add(self, place: _Place, value: Any) -> None:
        """Add a leaf. Of the values that are private to a library, only numbers and arrays are kept."""
        if not place.library or isinstance(value, numbers.Number | np.ndarray):
            self._leaves.append(Leaf(place.label, value, place.library))

    def _add_name(self, place: _Place, name: Any, package: str) -> None:
        """Add a leaf with the name of a library's function, class or module, in place of its contents."""
        if not place.library:
            self._leaves.append(
                Leaf(place.below(" (its name)").label, str(name), place.inside(package).library)
            )

    def _is_new(self, value: Any, how: Any = None) -> bool:
        """Mark a value as visited, and return whether this is its first visit in the way that `how` names."""
        is_new = (id(value), how) not in self._seen
        self._seen[id(value), how] = value  # This keeps it alive, so that its id is not used again.
        return is_new

    def _visit(self, place: _Place, value: Any) -> None:
        kind = type(value)  # Unlike `isinstance`, this runs none of the user's code.
        if issubclass(kind, enum.Enum):
            self._add(place, value.name)
            self._queue.append((place.below(".value"), value.value))
        elif issubclass(kind, _PLAIN):
            self._add(place, value)
        elif kind is tuple and all(issubclass(type(item), _PLAIN) for item in value):
            # Python may or may not make equal tuples one object, so a repeat must be visited again.
            self._sequence(place, list(value))
        elif not self._is_new(value, self._keys_of(place, kind)):
            pass
        elif kind is types.FunctionType:
            self._function(place, value)
        elif issubclass(kind, types.ModuleType):
            self._module(place, value)
        elif issubclass(kind, type):
            self._class(place, value, is_called=True)
        else:
            self._contents(place, value)
            self._object(place, value)

    def _function(self, place: _Place, function: types.FunctionType) -> None:
        """Follow a user's function to what it reads, or a library's function to the functions it wraps."""
        code = function.__code__
        values = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # A cell is empty until its variable is assigned.
                values[name] = cell.cell_contents
        if is_users_module(function.__globals__, self._user_package):
            label = f"{place.label} > {function.__name__}" if place.is_folded else place.label
            place = _Place(label)
            self._add(place, function)
            used = names_in(code).globals_read & function.__globals__.keys()
            values = {name: function.__globals__[name] for name in used if not name.startswith("__")} | values
            values |= zip(
                code.co_varnames[: code.co_argcount][::-1], (function.__defaults__ or ())[::-1], strict=False
            )
            values |= (function.__kwdefaults__ or {}) | _imported_by(function)
            values.pop("__class__", None)
            self._attributes(place, vars(function))
        else:  # A library's decorator may hold a function of the user's.
            self._add_name(place, function.__name__, package_of(function.__module__))
            values = {name: x for name, x in values.items() if type(x) is types.FunctionType}
            if registry := vars(function).get("registry"):  # It is from `functools.singledispatch`.
                values["registry"] = registry
            self._wrapped(place, function)
        self._queue.extend((place.below(f" > {name}", name), values[name]) for name in sorted(values))

    def _wrapped(self, place: _Place, wrapper: Any) -> None:
        """Follow a wrapper to the first callable that it holds under a name in `_WRAPPED`."""
        for name in _WRAPPED:
            inner = inspect.getattr_static(wrapper, name, None)
            if type(inner) is types.MemberDescriptorType:
                inner = getattr(wrapper, name, None)
            if callable(inner):
                self._queue.append((place.below(f".{name}"), inner))
                return

    def _module(self, place: _Place, module: types.ModuleType) -> None:
        if is_users_module(vars(module), self._user_package):
            self._attributes(place, vars(module))
        else:
            self._add_name(place, module.__name__, package_of(module.__name__))

    def _attributes(self, place: _Place, namespace: Mapping[str, Any]) -> None:
        for name in sorted(filter(self._is_read, namespace)):
            self._queue.append((place.below(f".{name}", name), namespace[name]))

    def _is_read(self, name: Any) -> bool:
        if not isinstance(name, str) or name.startswith("__"):
            return False
        return name in self._names.attributes or self._reads_any

    def _class(self, place: _Place, kind: type, is_called: bool) -> None:
        """Follow the members that the code mentions, and the methods that Python or a library may call.

        Constructors are followed only if the class `is_called`, and not if it is just the type of an object.
        """
        if not self._is_users(kind):
            self._add_name(place, kind.__name__, package_of(kind.__module__))
            return
        inherited = {name for base in kind.__mro__ if not self._is_users(base) for name in vars(base)}
        skipped = _NOT_FOR_COMPUTING if is_called else _NOT_FOR_COMPUTING | _CONSTRUCTORS
        for depth, base in enumerate(filter(self._is_users, kind.__mro__)):
            for name, member in sorted(vars(base).items()):
                is_implicit = (name.startswith("__") or name in inherited) and name not in skipped
                if self._is_read(name) or (
                    is_implicit and type(member) in (types.FunctionType, staticmethod)
                ):
                    self._queue.append((place.below(".super()" * depth + f".{name}", name), member))

    def _keys_of(self, place: _Place, kind: type) -> frozenset[Any] | None:
        """Return the only keys at which the code reads a dict or a table, or None if it may read any."""
        if place.name in self._names.used_otherwise or self._reads_any:
            return None
        if not (issubclass(kind, dict) or kind.__name__ == "DataFrame"):
            return None
        return frozenset(key for name, key in self._names.subscripts if name == place.name) or None

    def _contents(self, place: _Place, value: Any) -> None:
        """Follow the items of `value`, if it is an array or a container."""
        kind = type(value)
        package = package_of(kind.__module__)
        if issubclass(kind, np.ndarray):
            self._array(place, value)
        elif issubclass(kind, dict | types.MappingProxyType):
            self._mapping(place.inside(package) if package == "scipy" else place, value)
        elif issubclass(kind, collections.ChainMap | collections.UserDict | collections.UserList):
            self._queue.extend((place, _state_of(value).get(name)) for name in ("maps", "data"))
        elif issubclass(kind, configparser.RawConfigParser):
            self._queue.extend((place, _state_of(value).get(name)) for name in ("_defaults", "_sections"))
        elif issubclass(kind, configparser.SectionProxy):
            self._mapping(place, dict(value.parser.items(value.name, raw=True)))
        elif issubclass(kind, _SEQUENCES):
            self._sequence(place, list(value))
        elif issubclass(kind, set | frozenset):
            self._add(place, ascii(sorted(map(_text_of_key, list(value)))))
        elif package == "pandas" and kind.__name__ == "DataFrame":
            self._mapping(place, value)
        elif package == "pandas" and hasattr(kind, "__array__"):
            array = np.asarray(value)
            self._array(place.inside(package) if array.dtype.kind in "mM" else place, array)
            if hasattr(kind, "iloc"):
                self._queue.append((place.below(".index"), value.index))

    def _array(self, place: _Place, array: Any) -> None:
        if mask := getattr(array, "_mask", np.False_).any():
            self._add(place, np.asarray(array._mask))
        array = np.asarray(array.filled(0) if mask else array)
        if array.dtype.names:
            self._mapping(place._replace(name=None), {name: array[name] for name in array.dtype.names})
        elif array.dtype.kind in "OUT":
            self._sequence(place, array.ravel().tolist())
        else:
            self._add(place, array)

    def _mapping(self, place: _Place, mapping: Any) -> None:
        items = sorted(mapping.items(), key=lambda item: _text_of_key(item[0]))
        keys = self._keys_of(place, type(mapping))
        if keys is None:
            self._add(place, ascii([_text_of_key(key) for key, _ in items]))
        else:
            items = [(key, item) for key, item in items if key in keys]
        if (place := place.among(len(items))).is_folded:
            self._sequence(place, [item for _, item in items])
        else:
            self._queue.extend((place.below(f"[{_text_of_key(key)}]"), item) for key, item in items)

    def _sequence(self, place: _Place, items: list[Any]) -> None:
        kinds = set(map(type, items)) if len(items) > _MOST_LISTED else {object}
        if kinds == {str}:
            self._add(place, ascii(items))
        elif (
            all(issubclass(kind, int | float | np.number) for kind in kinds)
            and (array := np.array(items)).dtype != object
        ):
            self._add(place, array)
        else:
            self._add(place, f"{len(items)} items")
            place = place.among(len(items))
            self._queue.extend((place.below(f"[{k}]"), item) for k, item in enumerate(items))

    def _object(self, place: _Place, value: Any) -> None:
        """Follow the attributes of `value` that can affect a result, which depend on its type."""
        kind = type(value)
        package = package_of(kind.__module__)
        if issubclass(kind, Distribution):
            self._add_name(place, kind.__name__, "fastrv")
            given = sorted(vars(value).get("_arguments", {}).items())
            self._queue.extend((place.below(f".{name}"), item) for name, item in given)
        if self._is_users(kind):
            if self._is_new(kind, "as a type"):
                self._class(_Place(f"type({place.label})"), kind, is_called=False)
            self._attributes(place, _state_of(value))
        elif kind.__name__ in _RECORDS:
            self._attributes(place, _state_of(value))
        elif kind is types.MethodType:
            self._queue.extend([(place.below(".__self__"), value.__self__), (place, value.__func__)])
        elif kind is types.BuiltinMethodType or kind is np.ufunc:
            self._add_name(place, value.__name__, "numpy")
            if not isinstance(owner := getattr(value, "__self__", None), types.ModuleType | None):
                self._queue.append((place.below(".__self__"), owner))
        elif kind is contextvars.ContextVar:
            with contextlib.suppress(LookupError):
                self._queue.append((place.below(".get()"), value.get()))
        elif package == "scipy" and {"dist", "args", "kwds"} <= _state_of(value).keys():
            # This is one of SciPy's frozen distributions.
            self._add(place, getattr(value.dist, "name", ""))
            self._queue.extend((place.below(f".{x}"), getattr(value, x)) for x in ("dist", "args", "kwds"))
        elif issubclass(kind, functools.partial | functools.partialmethod):
            self._queue.extend([(place.below(".func"), value.func), (place.below(".args"), value.args)])
            self._queue.extend(
                (place.below(f" > {name}", name), x) for name, x in sorted(value.keywords.items())
            )
        elif package in ("numpy", "scipy") and kind is not np.vectorize:
            inner = place.inside(package)
            self._queue.extend((inner.below(f".{name}"), x) for name, x in sorted(_state_of(value).items()))
        elif not issubclass(kind, (dict, *_SEQUENCES)):
            self._wrapped(place, value)


def _state_of(value: Any) -> dict[str, Any]:
    """Return an object's own attributes, from its slots too, without calling any property."""
    state = {}
    for base in type(value).__mro__:
        for name, member in vars(base).items() if "__slots__" in vars(base) else ():
            if type(member) is types.MemberDescriptorType:
                with contextlib.suppress(AttributeError):
                    state[name] = member.__get__(value)
    with contextlib.suppress(AttributeError):
        state |= object.__getattribute__(value, "__dict__")
    return state


def _text_of_key(key: Any) -> str:
    """Write a key of a dict or an item of a set in a way that is the same in every process."""
    if isinstance(key, tuple):
        return f"({', '.join(map(_text_of_key, key))})"
    if isinstance(key, enum.Enum):
        return key.name
    if isinstance(key, np.generic):
        key = key.item()
    if isinstance(key, float):
        return f"{key:.12g}"
    return ascii(key) if isinstance(key, _PLAIN) else f"<{getattr(key, '__name__', type(key).__name__)}>"


IMPORT = "import "
"""The prefix in the label of a module that a function imports in its body."""


def _imported_by(function: types.FunctionType) -> dict[str, types.ModuleType]:
    """Return the modules that a function imports in its body, as far as they have been loaded."""
    modules = {}
    for name, level in names_in(function.__code__).imports:
        with contextlib.suppress(ImportError, KeyError):
            absolute = importlib.util.resolve_name(
                "." * level + name, function.__globals__.get("__package__")
            )
            modules[IMPORT + absolute] = sys.modules[absolute]
    return modules
