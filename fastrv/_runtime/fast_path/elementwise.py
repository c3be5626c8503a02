"""The fast path of an element-wise sampler. One routine serves them all, through their specializations."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._backend.extension import cpython
from ..._backend.extension.cpython import dimensions_of, ndim_of
from ..._backend.language.annotations import Ints, Object
from ..._backend.language.casts import float64, int64, uint8
from ..._backend.language.marks import inline
from ..._backend.language.pointers import address_in, call, shift, stack, view
from ..._backend.language.status import DECLINED, DONE, FAILED
from ..._backend.language.structs import MoreInts, Struct
from ..._backend.loading.native_code import NotCompiledError, compiling_only_if, lock
from ..._compiler.recipe import Recipe
from ..job import Job
from ..labels import as_arrays
from ..masks import any_masks, masked_job
from . import runner, unboxing
from .dispatch import (
    MOST_VALUES,
    FastPath,
    HeldStream,
    SamplerBase,
    Temporaries,
    alone_flag,
    draw_next,
    keep,
    returned,
)
from .specialization import MOST_PARAMETERS, Specialization, TracedCall, gather_arguments
from .unboxing import INTEGERS, MOST_DIMENSIONS, REALS, UNKNOWN

_SCRATCH = 2 * MOST_PARAMETERS
_FILLABLE = unboxing.PLAIN | cpython.WRITABLE
_MOST_WITH_SCALARS = 1 << 31
"""The values in a call with scalar parameters, unless threads would share them."""
_SELDOM_SHARED = 1 << 20
_MOST_SPECIALIZATIONS = 64
"""When a sampler has so many, all are dropped, and learned again as they are needed."""
_OPTION_TYPES = str, int, type, np.dtype, np.bool_
"""Options of these types cannot change, so a specialization may remember them."""


class Specializations(Struct):
    """The data of the routine."""

    first: int
    """The start of their linked list."""
    owner: Object
    """The object that keeps the specializations alive."""
    option_count: int
    learn: Object


class ElementwiseArguments(Struct):
    sampler: Object
    size: Object
    out: Object
    parameters: MoreInts
    """The family's parameters, and then the options."""


_BEFORE_PARAMETERS = ElementwiseArguments.words


@inline
def _has_form(special: Specialization, kinds: Ints, given: int, options: Ints, count: int) -> bool:
    k = 0
    while k < given and special.kinds[k] == kinds[k]:
        k += 1
    same = k == given
    k = 0
    while same and k < count:
        same = unboxing.is_option(options[k], special.options[k])
        k += 1
    return same


@inline
def _admits(special: Specialization, values: Ints, given: int, count: int, temporaries: Temporaries) -> bool:
    """Whether the call meets its assumptions. The derived arguments then follow the given values."""
    if special.buffers != 0:
        k = 0
        scratch = unboxing.scratch_for(count * special.buffers, temporaries)
        if scratch == 0:
            return False
        while k < special.buffers:
            values[given + k] = scratch + 8 * k * count
            k += 1
    return special.guard == 0 or call(special.guard, uint8, (values, count)) != 0


@inline
def _boxed(special: Specialization, item: Ints, temporaries: Temporaries) -> Object:
    dtype = special.dtype
    convert = special.scalar_type
    if dtype == unboxing.DOUBLES() and convert != 0:
        return cpython.new_float(view(item, float64)[0])
    if dtype == unboxing.INTS() and convert != 0:
        return cpython.new_int(item[0])
    scalar = keep(temporaries, cpython.new_scalar(address_in(item), dtype, 0))
    return cpython.call_with_one(convert, scalar) if convert != 0 and scalar != 0 else returned(scalar)


@inline
def _learn(
    known: Specializations, kinds: Ints, given: int, arguments: Ints, count: int, temporaries: Temporaries
) -> Object:
    passed = stack(int64, _SCRATCH)
    k = 0
    passed[0] = keep(temporaries, cpython.new_bytes(address_in(kinds), 8 * given))
    while k < count:
        passed[k + 1] = arguments[k]
        k += 1
    return cpython.call_object(known.learn, address_in(passed), count + 1, 0) if passed[0] != 0 else FAILED


def _draw(
    known: Specializations,
    stream: HeldStream,
    arguments: ElementwiseArguments,
    count: int,
    temporaries: Temporaries,
) -> Object:
    size = arguments.size
    out = arguments.out
    given = count - _BEFORE_PARAMETERS - known.option_count
    kinds = stack(int64, _SCRATCH)
    values = stack(int64, _SCRATCH)
    end = shift(stack(int64, MOST_DIMENSIONS), MOST_DIMENSIONS)
    fixed = (size != cpython.NONE()) | (out != cpython.NONE())
    has_arrays = False
    ndim = unboxing.wanted_shape(size, out, 0, end) if given <= MOST_PARAMETERS else -1
    k = 0
    while k < given and ndim >= 0:
        kinds[k], values[k] = unboxing.read_parameter(arguments.parameters[k], temporaries)
        if kinds[k] == UNKNOWN:
            return DECLINED
        if (kinds[k] == REALS) | (kinds[k] == INTEGERS):
            ndim = unboxing.broadcast(dimensions_of(values[k]), ndim_of(values[k]), end, ndim, fixed)
            has_arrays = True
        k += 1
    shape = shift(end, -ndim)
    is_direct = out == cpython.NONE() or (
        ndim >= 0 and not has_arrays and cpython.flags_of(out) & _FILLABLE == _FILLABLE
    )
    most = _MOST_WITH_SCALARS if is_direct and not has_arrays else MOST_VALUES
    total = unboxing.count_up_to(most, shape, ndim) if ndim >= 0 else -1
    k = 0
    if total < 0:
        return DECLINED
    while k < given and has_arrays:
        if (kinds[k] == REALS) | (kinds[k] == INTEGERS):
            if total == 0 and unboxing.count_of(dimensions_of(values[k]), ndim_of(values[k])) != 0:
                return DECLINED  # Its items must be checked, though none is used.
            values[k] = unboxing.items_of(values[k], kinds[k], shape, ndim, temporaries)
            if values[k] == 0:
                return DECLINED
        k += 1

    special = view(known.first, Specialization)
    options = shift(arguments.parameters, given)
    keep(temporaries, returned(known.owner))
    while address_in(special) != 0:
        if _has_form(special, kinds, given, options, known.option_count) and _admits(
            special, values, given, total, temporaries
        ):
            break
        special = view(special.next, Specialization)
    if address_in(special) == 0:
        if cpython.pending_error() != 0:
            return FAILED
        return _learn(known, kinds, given, view(arguments, int64), count, temporaries)
    if special.runner == 0:
        return DECLINED
    if runner.would_share(special.runner, total) and alone_flag(arguments.sampler) != cpython.TRUE():
        return DECLINED

    result = out
    scratch = stack(int64, 1)
    if out != cpython.NONE():
        if not unboxing.can_take(out, special.dtype):
            return DECLINED
        if not is_direct:  # It has another layout, or a parameter might be a part of it.
            result = cpython.NONE()
    if result == cpython.NONE() and (fixed or has_arrays):
        result = keep(temporaries, cpython.new_array(special.dtype, ndim, address_in(shape)))
        if result == 0:
            return DECLINED
    inputs = stack(runner.Inputs, 1)
    target = address_in(scratch) if result == cpython.NONE() else cpython.data_of(result)
    gather_arguments(special.origins, special.argument_count, values, target, inputs)
    status = draw_next(stream, special.runner, inputs, total)
    if status != DONE:
        return status
    if result == cpython.NONE():
        return _boxed(special, scratch, temporaries)
    if out == cpython.NONE() or out == result:
        return returned(result)
    return returned(out) if cpython.copy_into(out, result) == 0 else FAILED


class Elementwise(FastPath):
    """A family's function for a job, with the fast path that draws from it.

    The function takes the parameters, and then the options, which begin with `dtype`. It must be fit for
    `tracing`. ``call(sampler, size, out, *arguments)`` draws.
    """

    def __init__(self, job_for: Callable[..., Job], options: int = 0) -> None:
        super().__init__(_draw, self.general, self._data)
        self.job_for = job_for
        self._options = options
        self._specializations: dict[Any, Specialization] = {}
        self._lacking: set[bytes] = set()
        """The kinds of parameters for which a guard was not on disk."""
        self._known = Specializations(owner=id(self._specializations))
        self._has_refusals = False
        self._learner = self._learn

    def general(self, sampler: Any, size: Any, out: Any, *arguments: Any) -> Any:
        if arrays := as_arrays(arguments):
            return self.call(sampler, size, out, *arrays)
        if any_masks(arguments):
            parameters = arguments[: -self.option_count]
            options = arguments[-self.option_count :]
            job, mask = masked_job(lambda *plain: self.job_for(*plain, *options), parameters)
            return sampler.draw_masked(job, mask, size, out)
        # Where only the making of the job cannot be traced, the job itself may still have a fast path.
        return (sampler.draw if self._has_refusals else sampler.draw_generally)(
            self.job_for(*arguments), size, out
        )

    def gives_numpy_scalars(self, *options: Any) -> bool:
        return False

    def _would_take(self, sampler: SamplerBase, count: int) -> bool:
        return count <= _SELDOM_SHARED or sampler.is_alone

    @functools.cached_property
    def argument_names(self) -> list[str]:
        return ["size", "out", *inspect.signature(self.job_for).parameters]

    @functools.cached_property
    def option_count(self) -> int:
        return self._options or len(self.argument_names) - self.argument_names.index("dtype")

    def _data(self) -> Specializations:
        self._known.option_count, self._known.learn = self.option_count, id(self._learner)
        return self._known

    def _learn(self, kinds: bytes, sampler: Any, size: Any, out: Any, *arguments: Any) -> Any:
        """Do a call that no specialization admits, and keep a specialization for it if it is valid."""
        kinds = bytes(memoryview(kinds).cast("q").tolist())
        options = arguments[len(kinds) :]
        if kinds in self._lacking and not self._may_compile:
            self._general_calls += 1
        elif all(isinstance(each, _OPTION_TYPES) for each in options):
            try:
                self.job_for(*arguments)
            except (TypeError, ValueError, OverflowError):
                pass
            else:
                if self._specialize(kinds, arguments):
                    return self.call(sampler, size, out, *arguments)
        return self.general(sampler, size, out, *arguments)

    def _specialize(self, kinds: bytes, arguments: tuple[Any, ...]) -> bool:
        """Trace this call, and add a specialization for it. Returns whether there is a new one."""
        traced = TracedCall(self.job_for, kinds, arguments)
        try:
            with compiling_only_if(self._may_compile):
                special = Specialization.of(traced, self.gives_numpy_scalars(*traced.options))
        except NotCompiledError:
            self._lacking.add(kinds)
            return False
        return self._add(traced.key, special)

    def _add(self, key: Any, special: Specialization) -> bool:
        """Link it in, unless it is known. A refusal goes last, as it may assume less than the others."""
        with lock:  # Unlike a lock of its own, it is free after a fork.
            if key in self._specializations:
                return False
            if len(self._specializations) >= _MOST_SPECIALIZATIONS:
                dropped = self._specializations
                self._specializations = {}
                self._known.first, self._known.owner = 0, id(self._specializations)
                del dropped  # Only now, as a call on another thread may have been about to hold them.
            last = next((each for each in reversed(self._specializations.values()) if each.runner), None)
            self._specializations[key] = special
            if last is None:
                special.next = self._known.first
                self._known.first = special.address
            else:
                special.next = last.next
                last.next = special.address
            self._has_refusals |= not special.runner
        return True


@functools.lru_cache(1024)
def elementwise_for(recipe: Recipe) -> Elementwise:
    """The fast path for jobs that are made already. It takes their arguments, and then the dtype."""
    return Elementwise(lambda *arguments: Job(recipe, arguments[:-1], arguments[-1]), 1)
