"""The wrapper around a NumPy method, which sends large calls to a planner and all others to NumPy.

The wrapper is compiled, since a Python frame would add a third to NumPy's time for one value.
"""

import functools
import math
import sys
from typing import Annotated, Any

import numpy as np

from .._backend.extension import cpython, descriptor
from .._backend.language.annotations import Function, Ints, Object
from .._backend.language.casts import int32
from .._backend.language.marks import inline
from .._backend.language.pointers import address, address_in, shift, stack, view
from .._backend.language.structs import Struct
from .._backend.loading.native_code import NotCompiledError, c_address, compiling_only_if
from .._engines.bulk_copy import HAVE_KERNELS
from .._runtime.fast_path import tiers
from ._plans import engine_of
from ._trials import passes

LEAST = np.array([1 << 14, 1 << 16], np.int64)
"""The fewest values that repay copying an engine's state: for most methods, and for the cheapest."""
_CHEAP = {"random", "random_sample", "rand", "uniform", "integers", "randint"}
_CHEAP |= {"exponential", "standard_exponential", "choice"}

_CALL_OTHERS = {"choice", "permutation", "rand", "randn"}
"""The methods that in NumPy call other methods, which a subclass may have overridden."""

# The ways in which an argument can give the size of a call.
_BY_SIZE = 0
"""The size is the number of items in an array."""
_BY_LENGTH = 1
"""The size is the length of an array's first axis, or an integer's value."""
_AS_SHAPE = 2
"""The size is the product of a shape."""
_MEASURES = {"size": _AS_SHAPE, "x": _BY_LENGTH}
_MEASURES |= dict.fromkeys(["out", "loc", "scale", "mean", "sigma"], _BY_SIZE)
_NOT_IMPLEMENTED = cpython.fixed("NotImplemented", NotImplemented)
_INT64 = cpython.fixed("int64", np.int64)


class Measured(Struct):
    """A parameter that gives the size of a call: its index, its name, and the way to measure it."""

    place: int
    name: Object
    measure: int


class WrapperData(Struct):
    """What the compiled `_call` needs to know of its `Wrapper`."""

    numpys: Object
    attempt: Object
    least: Ints
    size_is_spread: int
    """Whether the arguments are the dimensions, as those of `randn` are."""
    count: int
    parameters: Annotated[Any, Measured, 0]


@inline
def _product(items: Ints, count: int) -> float:
    """Return the product of `count` Python objects, or 0 unless they are all integers."""
    product = 1.0
    overflow = address_in(stack(int32, 1))
    for k in range(count):
        kind = cpython.type_of(items[k])
        is_integer = (kind == cpython.INT()) | (kind == _INT64())
        product *= cpython.int_value(items[k], overflow) if is_integer else 0
    return product


@inline
def _measured(argument: Ints, measure: int) -> float:
    """Return the size of call that the object ``argument[0]`` implies."""
    thing = argument[0]
    kind = cpython.type_of(argument[0])
    size = 1.0
    if kind == cpython.NDARRAY():
        for k in range(min(cpython.ndim_of(thing), 64 if measure == _BY_SIZE else 1)):
            size *= cpython.dimensions_of(thing)[k]
        return size
    if measure == _AS_SHAPE and ((kind == cpython.TUPLE()) | (kind == cpython.LIST())):
        items = cpython.tuple_items(thing) if kind == cpython.TUPLE() else cpython.list_items(thing)
        return _product(items, cpython.length_of(thing))
    return 0.0 if measure == _BY_SIZE else _product(argument, 1)


def _call(method: Object, given: Ints, counted: int, keywords: Object) -> Object:
    """Try the planner if the call is large, and otherwise call NumPy. This is a vectorcall function."""
    wrapper = view(cpython.data_of(descriptor.data_for(method)), WrapperData)
    passed = counted & 2**63 - 1  # The top bit is CPython's flag PY_VECTORCALL_ARGUMENTS_OFFSET.
    named = cpython.length_of(keywords) if keywords != 0 else 0
    size = _product(shift(given, 1), passed - 1) if wrapper.size_is_spread else 1.0
    for k in range(wrapper.count):
        parameter = wrapper.parameters[k]
        place = parameter.place if parameter.place < passed else -1
        for j in range(named):
            place = passed + j if cpython.tuple_items(keywords)[j] == parameter.name else place
        if place >= 0:
            size = max(size, _measured(shift(given, place), parameter.measure))
    if size >= wrapper.least[0]:
        result = cpython.call_object(wrapper.attempt, address_in(given), counted, keywords)
        if result != _NOT_IMPLEMENTED():
            return result
        cpython.release(result)
    return cpython.call_object(wrapper.numpys, address_in(given), counted, keywords)


def _size_of(argument: Any, measure: int) -> float:
    """Return the size of call that an argument implies. This is `_measured` in Python."""
    if type(argument) is np.ndarray:
        return math.prod(argument.shape[: None if measure == _BY_SIZE else 1])
    items = argument if measure == _AS_SHAPE and type(argument) in (tuple, list) else [argument]
    return measure != _BY_SIZE and math.prod(int(x) if type(x) in (int, np.int64) else 0 for x in items)


class Wrapper:
    """Wraps one method of NumPy's class `kind`. The attribute `method` replaces that method in a subclass."""

    def __init__(self, kind: type, name: str, planner: Function) -> None:
        code = planner.__code__
        self._planner = planner
        parameters = code.co_varnames[1 : code.co_argcount]
        self._kind = kind
        self._name = name
        self._numpys = getattr(kind, name)
        self._calls = 0
        self._least = LEAST[int(name in _CHEAP) :]
        self._is_spread = not parameters
        measures = _MEASURES | (dict.fromkeys(["low", "high"], _BY_SIZE) if name == "uniform" else {})
        self._measured = [
            (k, sys.intern(x), measures[x]) for k, x in enumerate(parameters, 1) if x in measures
        ]

        @functools.wraps(self._numpys)
        def in_python(*arguments: Any, **keywords: Any) -> Any:
            if self._take_over():
                return self.method(*arguments, **keywords)
            result = (
                self._attempt(*arguments, **keywords)
                if self._is_large(arguments, keywords)
                else NotImplemented
            )
            return self._numpys(*arguments, **keywords) if result is NotImplemented else result

        in_python.__module__ = __package__
        self.method = descriptor.method_for(in_python)

    def _is_large(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> bool:
        sizes = [
            _size_of(arguments[place] if place < len(arguments) else keywords.get(name), measure)
            for place, name, measure in self._measured
        ]
        return max(sizes, default=_size_of(arguments[1:], _AS_SHAPE)) >= self._least[0]

    def _attempt(self, generator: Any, /, *arguments: Any, **keywords: Any) -> Any:
        """Make the call by its plan, or return NotImplemented to leave it to NumPy."""
        engine: Any = type(engine_of(generator)) if isinstance(generator, self._kind) else None
        if engine not in HAVE_KERNELS:
            return NotImplemented
        is_subclass = type(generator) is not self._kind and type(generator).__module__ != __package__
        if is_subclass and self._name in _CALL_OTHERS:
            return NotImplemented
        try:
            plan = self._planner(*arguments, **keywords)
        except Exception:
            return NotImplemented
        return plan(generator) if passes(self._planner, self._name, self._kind, engine) else NotImplemented

    def _take_over(self) -> bool:
        """Count a call, and switch `method` to the compiled wrapper when that is due. Return whether it did.

        The switch comes at the first call if the machine code is on disk, and otherwise after enough calls to
        repay compiling it.
        """
        self._calls += 1
        if self._calls not in (1, tiers.BLOCK_CALLS):
            return False
        try:
            with compiling_only_if(self._calls >= tiers.BLOCK_CALLS):
                where = c_address(_call)
        except NotCompiledError:
            return False
        data = WrapperData.followed_by(
            [Measured(place=place, name=id(name), measure=how) for place, name, how in self._measured],
            numpys=id(self._numpys),
            attempt=id(attempt := self._attempt),
            least=address(self._least),
            size_is_spread=self._is_spread,
            count=len(self._measured),
        )
        descriptor.take_over(self.method, where, data.keeping(attempt))
        return True
