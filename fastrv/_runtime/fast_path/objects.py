"""Lets a distribution object's `sample` reach a fast path without a Python frame."""

from typing import Any

from ..._backend.extension import cpython, descriptor
from ..._backend.language.annotations import Ints, Object
from ..._backend.language.casts import int64
from ..._backend.language.pointers import address_in, put, stack
from ..._backend.loading.native_code import c_address
from .dispatch import has_stream, sequential_flag
from .specialization import MOST_PARAMETERS

_SIZE, _RNG, _CALL, _USUAL_CALLS = (
    cpython.fixed(name, name) for name in ("size", "rng", "call", "_usual_calls")
)
SAMPLER = cpython.fixed("_sampler", "_sampler")
_NO_ATTRIBUTE = cpython.fixed("AttributeError", AttributeError)
_MOST_ARGUMENTS = 2 * MOST_PARAMETERS
"""The most arguments that `_sample` can pass to a fast path."""
_COUNT_BITS = 2**63 - 1
"""The bits of a vectorcall's `nargsf` that count the positional arguments. The top bit is a flag."""


def _sample(method: Object, given: Ints, nargsf: int, keywords: Object) -> Object:
    """The compiled version of `Distribution.sample`, as a vectorcall function.

    It takes a call that has a generator as `rng`, perhaps a size and nothing else, and passes it to the fast
    path in the distribution's `_usual_calls`. Any other call goes to the Python method.
    """
    passed = nargsf & _COUNT_BITS
    named = cpython.length_of(keywords) if keywords != 0 else 0
    size = given[1] if passed == 2 else cpython.NONE()
    rng = 0
    known = 1 <= passed <= 2
    for k in range(named):
        name = cpython.tuple_items(keywords)[k]
        rng = given[passed + k] if name == _RNG() else rng
        size = given[passed + k] if name == _SIZE() else size
        known &= (name == _RNG()) | ((name == _SIZE()) & (passed == 1))
    sampler = cpython.attribute(rng, SAMPLER()) if known and rng != 0 else 0
    usual_calls = cpython.attribute(given[0], _USUAL_CALLS()) if sampler != 0 and has_stream(sampler) else 0
    usual = (
        cpython.tuple_items(usual_calls)[int(sequential_flag(sampler) == cpython.TRUE())]
        if usual_calls != 0
        else 0
    )
    is_usual = usual != 0 and usual != cpython.NONE() and cpython.length_of(usual) < _MOST_ARGUMENTS
    function = cpython.attribute(cpython.tuple_items(usual)[0], _CALL()) if is_usual else 0
    result = 0
    if function != 0:
        arguments = stack(int64, _MOST_ARGUMENTS)
        put(arguments, (sampler, size))
        for k in range(1, cpython.length_of(usual)):
            arguments[k + 1] = cpython.tuple_items(usual)[k]
        result = cpython.call_object(function, address_in(arguments), cpython.length_of(usual) + 1, 0)
    elif cpython.pending_error() == 0 or cpython.error_matches(_NO_ATTRIBUTE()):
        cpython.clear_error()
        result = cpython.call_object(descriptor.function_of(method), address_in(given), nargsf, keywords)
    cpython.release(function)
    cpython.release(usual_calls)
    cpython.release(sampler)
    return result


def take_over(method: Any, _: Any) -> None:
    """Route the calls of `method` to the compiled `_sample`. This is one of a `FastPath`'s listeners."""
    descriptor.take_over(method, c_address(_sample), None)
