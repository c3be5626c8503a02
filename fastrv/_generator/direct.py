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
"""The words of stack memory for the fast path's arguments: the sampler, and each parameter of the method."""


class Binding(Struct):
    """A parameter of the method."""

    name: Object
    default: Object
    """The parameter's default value, or 0 if it is required."""
    place: int
    """The parameter's index among the fast path's arguments."""


class MethodData(Struct):
    """What `_call` needs to know about one method."""

    enter: int
    entry_point: Object
    count: int
    positional: int
    """The number of parameters that may be passed by position."""
    parameters: Annotated[Any, Binding, 0]


def _call(method: Object, given: Ints, counted: int, keywords: Object) -> Object:
    """Bind a method's arguments and call its fast path. This is the method's vectorcall function.

    Any call that cannot be bound here goes to the Python function, which raises the error if there is one.
    Keywords are compared by identity, so that includes a keyword whose string is not interned.
    """
    data = view(cpython.data_of(descriptor.data_for(method)), MethodData)
    count = data.count
    # The top bit of the count is the flag PY_VECTORCALL_ARGUMENTS_OFFSET, and the count includes `self`.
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
    """A method's Python function, and the fast path to which it passes its parameters."""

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
"""The route of each `direct` method, by the method's name."""


def _take_over(method: Any, fast_path: FastPath, entry_point: Any) -> None:
    """Send further calls of `method` to the compiled `_call`, once its fast path has an entry point."""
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
    """Mark a method that only passes its parameters to `fast_path`, which has the same names for them."""

    def decorate(function: F) -> F:
        method = descriptor.method_for(function)
        fast_path.listeners.append(functools.partial(_take_over, method, fast_path))
        ROUTES[function.__name__] = Route(function, fast_path)
        return method

    return decorate
