"""The front of an element-wise sampler. One compiled routine serves them all, and plans tell it the rest."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import float64, int64, uint8

from .._simd import cpython
from .._simd.backend import compiler_lock
from .._simd.compiler import inline
from .._simd.cpython import dimensions_of, dtype_of, ndim_of, type_of
from .._simd.memory import address, address_in, call, shift, stack, view
from .._simd.types import Ints, Object
from . import plans, runner, unboxing
from .front import DECLINED, DONE, MOST_VALUES, Front, Source, alone_flag, draw_next, hold, returned
from .masks import any_masks, masked_job
from .plans import MOST_PARAMETERS, Plan, TracedCall
from .recipe import Recipe
from .request import Job
from .unboxing import MOST_DIMENSIONS, REALS, UNKNOWN, WHOLES

_OPTION_COUNT, _LEARN, _HEAD = range(3)
_SIZE, _OUT, _PARAMETERS = range(1, 4)
_ROOM = 2 * MOST_PARAMETERS
_FILLABLE = unboxing.PLAIN | cpython.WRITABLE
_MOST_ALONE = 1 << 31
_TRUE = cpython.fixed("True", True)
_OWNER = plans.NEXT + 1
"""After the link to the first plan comes the object that keeps them all alive."""
_MOST_PLANS = 64
"""Then they are dropped, and learned again as they are needed."""
_OPTION_TYPES = str, int, type, np.dtype, np.bool_
"""Options of these types cannot change, so a plan may remember them."""


@inline
def _wanted_shape(size: Object, out: Object, end: Ints, held: Ints) -> int:
    """Write the shape that `size` and `out` ask for. Returns its ndim, or -1."""
    ndim = 0 if size == cpython.NONE() else unboxing.read_size(size, end, held)
    if out == cpython.NONE() or ndim < 0:
        return ndim
    if type_of(out) != cpython.NDARRAY() or ndim_of(out) > MOST_DIMENSIONS:
        return -1
    if size != cpython.NONE() and ndim != ndim_of(out):
        return -1
    ndim, k = ndim_of(out), 0
    while k < ndim:
        if size != cpython.NONE() and end[k - ndim] != dimensions_of(out)[k]:
            return -1
        end[k - ndim] = dimensions_of(out)[k]
        k += 1
    return ndim


@inline
def _has_form(plan: Ints, kinds: Ints, given: int, options: Ints, count: int) -> bool:
    k = 0
    while k < given and plan[plans.KINDS + k] == kinds[k]:
        k += 1
    same, k = k == given, 0
    while same and k < count:
        same = unboxing.is_option(options[k], plan[plans.OPTIONS + k])
        k += 1
    return same


@inline
def _admits(plan: Ints, values: Ints, given: int, count: int, held: Ints) -> bool:
    """Whether the call meets the plan's assumptions. The derived arguments then follow the given values."""
    if plan[plans.BUFFERS] != 0:
        k, room = 0, unboxing.room_for(count * plan[plans.BUFFERS], held)
        if room == 0:
            return False
        while k < plan[plans.BUFFERS]:
            values[given + k] = room + 8 * k * count
            k += 1
    return plan[plans.GUARD] == 0 or call(plan[plans.GUARD], uint8, (values, count)) != 0


@inline
def _boxed(plan: Ints, item: Ints, held: Ints) -> Object:
    dtype, convert = plan[plans.DTYPE], plan[plans.CONVERT]
    if dtype == unboxing.DOUBLES() and convert != 0:
        return cpython.new_float(view(item, float64)[0])
    if dtype == unboxing.INTS() and convert != 0:
        return cpython.new_int(item[0])
    scalar = hold(held, cpython.new_scalar(address_in(item), dtype, 0))
    return cpython.call_with_one(convert, scalar) if convert != 0 and scalar != 0 else returned(scalar)


@inline
def _fill(plan: Ints, stream: Ints, values: Ints, count: int, target: int) -> int:
    inputs, k = stack(values, _ROOM), 0
    while k < plan[plans.ARGUMENT_COUNT]:
        place = plan[plans.ARGUMENTS + 2 * k]
        inputs[runner.ARGUMENTS + k] = values[place] if place >= 0 else plan[plans.ARGUMENTS + 2 * k + 1]
        k += 1
    inputs[runner.ARGUMENTS + k] = target
    return draw_next(stream, plan[plans.RUNNER], inputs, count)


@inline
def _learn(own: Ints, kinds: Ints, given: int, arguments: Ints, count: int, held: Ints) -> Object:
    passed, k = stack(arguments, _ROOM), 0
    passed[0] = hold(held, cpython.new_bytes(address_in(kinds), 8 * given))
    while k < count:
        passed[k + 1] = arguments[k]
        k += 1
    return cpython.call_object(own[_LEARN], address_in(passed), count + 1, 0) if passed[0] != 0 else 0


def _draw(own: Ints, stream: Ints, arguments: Ints, count: int, held: Ints) -> Object:
    """The arguments are the sampler, `size`, `out`, the parameters and the options."""
    size, out, given = arguments[_SIZE], arguments[_OUT], count - _PARAMETERS - own[_OPTION_COUNT]
    kinds, values = stack(arguments, _ROOM), stack(arguments, _ROOM)
    end = shift(stack(arguments, MOST_DIMENSIONS), MOST_DIMENSIONS)
    fixed, has_arrays = (size != cpython.NONE()) | (out != cpython.NONE()), False
    ndim, k = _wanted_shape(size, out, end, held) if given <= MOST_PARAMETERS else -1, 0
    while k < given and ndim >= 0:
        kinds[k], values[k] = unboxing.read_parameter(arguments[_PARAMETERS + k], held)
        if kinds[k] == UNKNOWN:
            return DECLINED
        if (kinds[k] == REALS) | (kinds[k] == WHOLES):
            ndim, has_arrays = unboxing.broadcast(values[k], end, ndim, fixed), True
        k += 1
    shape = shift(end, -ndim)
    is_direct = out == cpython.NONE() or (
        ndim >= 0 and not has_arrays and cpython.flags_of(out) & _FILLABLE == _FILLABLE
    )
    most = (
        _MOST_ALONE if is_direct and not has_arrays and alone_flag(arguments[0]) == _TRUE() else MOST_VALUES
    )
    total, k = unboxing.count_up_to(most, shape, ndim) if ndim >= 0 else -1, 0
    if total < 0:
        return DECLINED
    while k < given and has_arrays:
        if (kinds[k] == REALS) | (kinds[k] == WHOLES):
            if total == 0 and unboxing.count_of(dimensions_of(values[k]), ndim_of(values[k])) != 0:
                return DECLINED  # Its items must be checked, though none is used.
            values[k] = unboxing.items_of(values[k], kinds[k], shape, ndim, held)
            if values[k] == 0:
                return DECLINED
        k += 1

    head, options = view(own[_HEAD], int64), shift(arguments, _PARAMETERS + given)
    plan = view(head[plans.NEXT], int64)
    hold(held, returned(head[_OWNER]))
    while address_in(plan) != 0:
        if _has_form(plan, kinds, given, options, own[_OPTION_COUNT]) and _admits(
            plan, values, given, total, held
        ):
            break
        plan = view(plan[plans.NEXT], int64)
    if address_in(plan) == 0:
        return _learn(own, kinds, given, arguments, count, held) if cpython.pending_error() == 0 else 0
    if plan[plans.RUNNER] == 0:
        return DECLINED

    result, room = out, stack(arguments, 1)
    if out != cpython.NONE():
        if not (
            cpython.flags_of(out) & cpython.WRITABLE and cpython.same_dtype(dtype_of(out), plan[plans.DTYPE])
        ):
            return DECLINED
        if not is_direct:  # It has another layout, or a parameter might be a part of it.
            result = cpython.NONE()
    if result == cpython.NONE() and (fixed or has_arrays):
        result = hold(held, cpython.new_array(plan[plans.DTYPE], ndim, address_in(shape)))
        if result == 0:
            return DECLINED
    state = _fill(
        plan, stream, values, total, address_in(room) if result == cpython.NONE() else cpython.data_of(result)
    )
    if state != DONE:
        return state
    if result == cpython.NONE():
        return _boxed(plan, room, held)
    if out == cpython.NONE() or out == result:
        return returned(result)
    return returned(out) if cpython.copy_into(out, result) == 0 else 0


class Entry(Front):
    """A family's function for a job, with the front that draws from it.

    The function takes the parameters, and then the options, which begin with `dtype`. It must be fit for
    `tracing`. ``call(sampler, size, out, *arguments)`` draws.
    """

    def __init__(self, job_for: Callable[..., Job], options: int = 0) -> None:
        super().__init__(_draw, self.general, self._parts)
        self.job_for, self._options = job_for, options
        self._plans: dict[Any, Plan] = {}
        self._head, self._learner, self._has_refusals = np.array([0, id(self._plans)]), self._learn, False

    def general(self, sampler: Any, size: Any, out: Any, *arguments: Any) -> Any:
        if any_masks(arguments):
            parameters, options = arguments[: -self.option_count], arguments[-self.option_count :]
            job, mask = masked_job(lambda *plain: self.job_for(*plain, *options), parameters)
            return sampler.draw_masked(job, mask, size, out)
        # Where only the making of the job cannot be traced, the job itself may still have a front.
        return (sampler.draw if self._has_refusals else sampler.draw_generally)(
            self.job_for(*arguments), size, out
        )

    def gives_numpy_scalars(self, *options: Any) -> bool:
        return False

    def _would_take(self, sampler: Source, count: int) -> bool:
        return count <= MOST_VALUES or sampler.is_alone

    @functools.cached_property
    def option_count(self) -> int:
        if self._options:
            return self._options
        names = list(inspect.signature(self.job_for).parameters)
        return len(names) - names.index("dtype")

    def _parts(self) -> tuple[int, ...]:
        return self.option_count, id(self._learner), address(self._head)

    def _learn(self, kinds: bytes, sampler: Any, size: Any, out: Any, *arguments: Any) -> Any:
        """Do a call that no plan admits, and keep a plan for it if it is valid."""
        kinds = bytes(memoryview(kinds).cast("q").tolist())
        options = arguments[len(kinds) :]
        if all(isinstance(each, _OPTION_TYPES) for each in options):
            try:
                self.job_for(*arguments)
            except (TypeError, ValueError, OverflowError):
                pass
            else:
                plan = Plan(TracedCall(self.job_for, kinds, arguments), self.gives_numpy_scalars(*options))
                if self._add(plan):
                    return self.call(sampler, size, out, *arguments)
        return self.general(sampler, size, out, *arguments)

    def _add(self, plan: Plan) -> bool:
        """Link a plan in, unless it is known. A refusal goes last, as it may assume less than the others."""
        with compiler_lock:  # Unlike a lock of its own, it is free after a fork.
            if plan.key in self._plans:
                return False
            if len(self._plans) >= _MOST_PLANS:
                dropped, self._plans = self._plans, {}
                self._head[:] = 0, id(self._plans)
                del dropped  # Only now, as a call on another thread may have been about to hold them.
            self._plans[plan.key] = plan
            before = [each.cells for each in self._plans.values() if each is not plan and not each.is_refusal]
            link = before[-1] if before else self._head
            plan.cells[plans.NEXT] = link[plans.NEXT]
            link[plans.NEXT] = plan.address
            self._has_refusals |= plan.is_refusal
        return True


@functools.lru_cache(1024)
def entry_of(recipe: Recipe) -> Entry:
    """The entry for jobs that are made already. It takes their arguments, and then the dtype."""
    return Entry(lambda *arguments: (recipe, arguments[:-1], arguments[-1]), 1)
