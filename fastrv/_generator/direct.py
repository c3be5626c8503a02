"""Lets a call of a generator's method reach its compiled fast path without a Python frame.

That frame would take longer than all the rest of a scalar draw.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeVar

from .._backend.extension import cpython, descriptor
from .._backend.language.annotations import Function, Ints, Object
from .._backend.language.casts import int64
from .._backend.language.pointers import address_in, call, stack, view
from .._backend.language.structs import Struct
from .._backend.loading.native_code import c_address
from .._runtime.fast_path.dispatch import FastPath, enter
from .._runtime.fast_path.objects import SAMPLER

F = TypeVar("F", bound=Function)

_MOST_ARGUMENTS = 16


class Binding(Struct):
    """A parameter of the method."""

    name: Object
    default: Object
    place: int
    """Its place among the fast path's arguments."""


class MethodData(Struct):
    enter: int
    entry_point: Object
    count: int
    positional: int
    """How many may be passed by position."""
    parameters: Annotated[Any, Binding, 0]


def _call(method: Object, given: Ints, counted: int, keywords: Object) -> Object:
    """Bind the arguments. What Python would refuse, or is passed in an unusual way, goes to the function."""
    data = view(cpython.data_of(descriptor.data_for(method)), MethodData)
    count = data.count
    passed = (counted & 2**63 - 1) - 1
    named = cpython.length_of(keywords) if keywords != 0 else 0
    arguments = stack(int64, _MOST_ARGUMENTS)
    k = 0
    used = 0
    bound = 0 <= passed <= data.positional
    while k < count and bound:
        parameter = data.parameters[k]
        j = 0
        value = given[1 + k] if k < passed else parameter.default
        while j < named and k >= passed:
            if cpython.tuple_items(keywords)[j] == parameter.name:
                value = given[1 + passed + j]
                used = used + 1
            j += 1
        arguments[parameter.place] = value
        bound = value != 0
        k = k + 1
    if bound and used == named:
        arguments[0] = sampler = cpython.attribute(given[0], SAMPLER())
        if sampler == 0:
            return 0
        result = call(data.enter, int64, (data.entry_point, arguments, count + 1))
        cpython.release(sampler)
        return result
    return cpython.call_object(descriptor.function_of(method), address_in(given), counted, keywords)


class Route(NamedTuple):
    """Where a method passes its parameters on to."""

    function: Function
    fast_path: Any

    @property
    def parameters(self) -> list[str]:
        """The names of an element-wise family's parameters, which come after `size` and `out`."""
        return self.fast_path.argument_names[2 : -self.fast_path.option_count]

    @property
    def options(self) -> list[str]:
        return self.fast_path.argument_names[-self.fast_path.option_count :]


ROUTES: dict[str, Route] = {}
"""By the name of the method."""


def _take_over(method: Any, fast_path: FastPath, entry_point: Any) -> None:
    _, *parameters = inspect.signature(method).parameters.values()
    bindings = [
        Binding(
            name=id(x.name),
            default=0 if x.default is x.empty else id(x.default),
            place=1 + fast_path.argument_names.index(x.name),
        )
        for x in parameters
    ]
    positional = sum(x.kind is not x.KEYWORD_ONLY for x in parameters)
    data = MethodData.followed_by(
        bindings,
        enter=c_address(enter),
        entry_point=id(entry_point),
        count=len(bindings),
        positional=positional,
    )
    descriptor.take_over(method, c_address(_call), data.keeping(entry_point))


def direct(fast_path: FastPath) -> Callable[[F], F]:
    """Marks a method that only passes its parameters to this fast path, which has the same names for them."""

    def decorate(function: F) -> F:
        method = descriptor.method_for(function)
        fast_path.listeners.append(functools.partial(_take_over, method, fast_path))
        ROUTES[function.__name__] = Route(function, fast_path)
        return method

    return decorate
