"""Lets a call of a generator's method reach its compiled fast path without a Python frame.

That frame would take longer than all the rest of a scalar draw.
"""

import inspect
import types
from typing import Annotated, Any, NamedTuple, TypeVar

from .._backend import cpython, descriptor
from .._backend.annotations import Function, Ints, Object
from .._backend.casts import int64
from .._backend.native_code import c_address
from .._backend.pointers import address_in, call, stack, view
from .._backend.structs import Struct
from .._runtime.fast_path.dispatch import FastPath, enter
from .._runtime.fast_path.objects import SAMPLER

F = TypeVar("F", bound=Function)

_MOST_ARGUMENTS = 16


class Binding(Struct):
    """A parameter of the method."""

    name: Object
    default: Object
    place: int
    """Among the fast path's arguments."""


class MethodData(Struct):
    enter: int
    entrance: Object
    count: int
    positional: int
    """How many may be passed by position."""
    parameters: Annotated[Any, Binding, 0]


def _call(method: Object, given: Ints, counted: int, keywords: Object) -> Object:
    """Bind the arguments. What Python would refuse, or is passed in an unusual way, goes to the function."""
    data = view(cpython.data_of(descriptor.data_for(method)), MethodData)
    count, passed = data.count, (counted & 2**63 - 1) - 1
    named, arguments = cpython.length_of(keywords) if keywords != 0 else 0, stack(int64, _MOST_ARGUMENTS)
    k, used, bound = 0, 0, 0 <= passed <= data.positional
    while k < count and bound:
        parameter, j = data.parameters[k], 0
        value = given[1 + k] if k < passed else parameter.default
        while j < named and k >= passed:
            if cpython.tuple_items(keywords)[j] == parameter.name:
                value, used = given[1 + passed + j], used + 1
            j += 1
        arguments[parameter.place], bound, k = value, value != 0, k + 1
    if bound and used == named:
        arguments[0] = sampler = cpython.attribute(given[0], SAMPLER())
        if sampler == 0:
            return 0
        result = call(data.enter, int64, (data.entrance, arguments, count + 1))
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

    def take_over(entrance: Any) -> None:
        bindings = [
            Binding(
                name=id(x.name), default=0 if x.default is x.empty else id(x.default), place=places[x.name]
            )
            for x in list(inspect.signature(function).parameters.values())[1:]
        ]
        data = MethodData.followed_by(
            bindings,
            enter=c_address(enter),
            entrance=id(entrance),
            count=len(places),
            positional=code.co_argcount - 1,
        )
        descriptor.take_over(method, c_address(_call), data.keeping(entrance))

    fast_path.listeners.append(take_over)
    ROUTES[function.__name__] = Route(function, fast_path, [name for (name,) in passed])
    return method
