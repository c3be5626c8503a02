"""Lets a call of a generator's method reach its compiled fast path without a Python frame.

That frame would take longer than all the rest of a scalar draw.
"""

import inspect
import types
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._backend import cpython, descriptor
from .._backend.annotations import Function, Ints, Object
from .._backend.casts import int64
from .._backend.native_code import c_address
from .._backend.pointers import address_in, call, shift, stack, view
from .._runtime.fast_path.dispatch import FastPath, enter
from .._runtime.fast_path.objects import SAMPLER

F = TypeVar("F", bound=Function)

_ENTER, _FAST_PATH, _COUNT, _POSITIONAL, _PARAMETERS = range(5)
_NAME, _DEFAULT, _PLACE, _EACH = range(4)
"""The cells of each parameter after `self`, in order. Its place is among the fast path's arguments."""
_MOST_ARGUMENTS = 16


def _call(method: Object, given: Ints, counted: int, keywords: Object) -> Object:
    """Bind the arguments. What Python would refuse, or is passed in an unusual way, goes to the function."""
    cells = view(cpython.data_of(cpython.tuple_items(descriptor.own_of(method))[0]), int64)
    count, passed = cells[_COUNT], (counted & 2**63 - 1) - 1
    named, arguments = cpython.length_of(keywords) if keywords != 0 else 0, stack(given, _MOST_ARGUMENTS)
    k, used, bound = 0, 0, 0 <= passed <= cells[_POSITIONAL]
    while k < count and bound:
        parameter, j = shift(cells, _PARAMETERS + _EACH * k), 0
        value = given[1 + k] if k < passed else parameter[_DEFAULT]
        while j < named and k >= passed:
            if cpython.tuple_items(keywords)[j] == parameter[_NAME]:
                value, used = given[1 + passed + j], used + 1
            j += 1
        arguments[parameter[_PLACE]], bound, k = value, value != 0, k + 1
    if bound and used == named:
        arguments[0] = sampler = cpython.attribute(given[0], SAMPLER())
        if sampler == 0:
            return 0
        result = call(cells[_ENTER], int64, (cells[_FAST_PATH], arguments, count + 1))
        cpython.release(sampler)
        return result
    return cpython.call_object(descriptor.function_of(method), address_in(given), counted, keywords)


class _Path(tuple[str, ...]):
    """Stands in for a name in a method's body, to see what the body calls and with what."""

    def __getattr__(self, name: str) -> "_Path":
        return _Path((*self, name))

    def __call__(self, *arguments: "_Path") -> tuple["_Path", tuple["_Path", ...]]:
        return self, arguments


class Route(NamedTuple):
    """Where a method passes its parameters on to."""

    function: Function
    fast_path: Any
    names: list[str]
    """In the order in which the fast path takes them, after the sampler."""

    @property
    def parameters(self) -> list[str]:
        """Those of an element-wise family, which come after `size` and `out`."""
        return self.names[2 : -self.fast_path.option_count]

    @property
    def options(self) -> list[str]:
        return self.names[-self.fast_path.option_count :]


ROUTES: dict[str, Route] = {}
"""By the name of the method."""


def direct(function: F) -> F:
    """For a method that only passes its parameters on: ``return module.name.call(self._sampler, ...)``."""
    code = function.__code__
    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    stand_in = types.FunctionType(code, {name: _Path([name]) for name in code.co_names})
    (module, name, _), (_, *passed) = stand_in(**{name: _Path([name]) for name in names})
    fast_path: FastPath = getattr(function.__globals__[module], name)
    method, places = descriptor.method_for(function), {name: 1 + passed.index((name,)) for name in names[1:]}

    def take_over(own: Any) -> None:
        cells = [c_address(enter), id(own), len(places), code.co_argcount - 1]
        for name, place in places.items():
            default = inspect.signature(function).parameters[name].default
            cells += id(name), 0 if default is inspect.Parameter.empty else id(default), place
        descriptor.take_over(method, c_address(_call), (np.array(cells, np.int64), own))

    fast_path.listeners.append(take_over)
    ROUTES[function.__name__] = Route(function, fast_path, [name for (name,) in passed])
    return method
