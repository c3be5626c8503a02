"""The sampler of a family of vectors or matrices, built from its `Description`.

One compiled routine, `_sample`, is the fast path of every such family.
"""

from typing import Any

import numpy as np

from ..._backend.extension import cpython
from ..._backend.extension.cpython import data_of, dimensions_of, ndim_of, type_of
from ..._backend.language.annotations import Ints, Object
from ..._backend.language.casts import float32, float64, int64, uint64
from ..._backend.language.marks import inline
from ..._backend.language.pointers import address_in, put, shift, stack, view
from ..._backend.language.status import DECLINED, DONE, FAILED
from ..._backend.language.structs import MoreInts, Struct
from ..._compiler.recipe import DrawMode
from ..fast_path import runner, unboxing
from ..fast_path.dispatch import (
    MOST_VALUES,
    FastPath,
    HeldStream,
    Temporaries,
    give_back,
    keep,
    new_reference,
    runner_on,
    take,
)
from ..fast_path.unboxing import INTEGERS, REALS
from ..labels import as_arrays
from . import planning
from .description import Description, Drawing, RowDraw
from .plan import (
    MOST_DRAWS_IN_FINISH,
    MOST_PARAMETERS,
    AnyGiven,
    DrawContext,
    Members,
    RowPlan,
    finish_rows,
    indices_in_rows,
    key_for_draw,
    list_given,
    repeat_parameter,
)
from .planning import IN_FINISH, INTEGER, PAIR, REAL, SEPARATE, ParameterRule, Rules
from .prepared_call import PreparedCall

_DIMENSIONS = unboxing.MOST_DIMENSIONS + 2
"""The most axes of a result: the batch dimensions, and the two axes of a matrix."""
_NUMBERS = 2 * MOST_PARAMETERS
"""The words that hold the scalar parameters. Each gets two, as a complex number needs."""
_ON_THE_STACK = 1024
"""Scratch memory of up to this many words is on the stack, which saves an allocation."""
_PREPARED_CALL = cpython.fixed("PreparedCall", PreparedCall)
_COMPLEX = cpython.fixed("complex", complex)
_plan_of = cpython.slot_reader(PreparedCall, "plan")


class RowArguments(Struct):
    sampler: Object
    size: Object
    dtype: Object
    out: Object
    parameters: MoreInts
    """The family's parameters, and then the method."""


@inline
def _read_parameter(
    rule: ParameterRule, thing: Object, members: Members, number: Ints, temporaries: Temporaries
) -> int:
    """Read a parameter, and record its batch in `members`. Returns the address of its items, or 0 to decline.

    A scalar is stored in the two words at `number`.
    """
    parts = view(number, float64)
    if rule.axes > 0:
        array = unboxing.read_rows(thing, temporaries)
        kind = unboxing.kind_of_array(array) if array != 0 else unboxing.UNKNOWN
        if (
            rule.kind == INTEGER
            and array != 0
            and cpython.dtype_kind_of(cpython.dtype_of(array)) == unboxing.BOOLEAN
        ):
            return 0
    elif rule.kind == PAIR and cpython.is_subtype(type_of(thing), _COMPLEX()):
        parts[0], parts[1] = cpython.real_part(thing), cpython.imaginary_part(thing)
        planning.note_number(members, 1)
        return address_in(number)
    else:
        kind, array = unboxing.read_parameter(thing, temporaries)
        if kind == unboxing.INTEGER or (kind == unboxing.REAL and rule.kind != INTEGER):
            number[0] = array
            number[1] = 0
            planning.note_number(members, number[0] if rule.kind == INTEGER else 1)
            if kind == unboxing.INTEGER and rule.kind != INTEGER:
                parts[0] = float(number[0])
            return address_in(number)
    suits = (kind == INTEGERS and rule.kind != PAIR) or (kind == REALS and rule.kind == REAL)
    if not suits or not planning.note_array(members, rule, dimensions_of(array), ndim_of(array)):
        return 0
    kind = INTEGERS if rule.kind == INTEGER and rule.axes == 0 else REALS
    return unboxing.items_of(array, kind, dimensions_of(array), ndim_of(array), temporaries)


@inline
def _is_among(method: Object, methods: Object) -> bool:
    """Whether `method` is in the tuple `methods`."""
    k = 0
    while k < cpython.length_of(methods) and not unboxing.is_option(method, cpython.tuple_items(methods)[k]):
        k += 1
    return k < cpython.length_of(methods)


@inline
def _scratch(words: int, small: Ints, temporaries: Temporaries) -> Ints:
    """Return memory for `words` words: the caller's stack memory `small` if they fit, or else a temporary.

    The pointer is null if the allocation fails.
    """
    return small if words <= _ON_THE_STACK else view(unboxing.scratch_for(words, temporaries), int64)


@inline
def _values_per_row(plan: RowPlan, k: int) -> int:
    """Return the number of values that one row takes from draw `k`."""
    return plan.needs.second if k else plan.needs.first


@inline
def _run_draw(
    rules: Rules,
    k: int,
    plan: RowPlan,
    given: AnyGiven,
    stream: HeldStream,
    context: DrawContext,
    rows: int,
    out: int,
    scratch: Ints,
) -> bool:
    """Make the values of draw `k` for all the rows, at the address `out`. If it fails, an exception is set.

    `scratch` is for the recipe's array arguments, which take up to two words for each value.
    """
    draw = rules.draws[k]
    count = _values_per_row(plan, k)
    inputs = stack(runner.Inputs, 1)
    inputs.key = context.key
    inputs.salt = context.salt
    inputs.position = context.position
    inputs.count = rows * count
    if rules.drawing == SEPARATE:
        inputs.key = key_for_draw(uint64(context.key), plan.width, count, k)
        inputs.position = context.position // plan.width * count
    is_batched = False
    if draw.parameter < 0:
        put(inputs.arguments, (out,))
    else:
        is_vector = rules.parameters[draw.parameter].axes > 0
        is_batched = plan.members[draw.parameter].ndim > 0
        value = view(given.addresses[draw.parameter], int64)[0]
        if is_vector or is_batched:
            repeat_parameter(given, draw.parameter, is_vector, rows, count, scratch)
            value = address_in(scratch)
            scratch = shift(scratch, rows * count)
        if is_vector:
            put(inputs.arguments, (value, out))
        else:
            indices_in_rows(rows, count, scratch)
            put(inputs.arguments, (value, scratch, plan.length, out))
    return runner.run(runner_on(stream, draw.batched_runner if is_batched else draw.runner), inputs)


@inline
def _scratch_words(rules: Rules, plan: RowPlan, rows: int) -> int:
    """Return the size of the scratch memory, which serves each draw's arguments in turn and then `finish`."""
    words = plan.needs.scratch + rows * plan.needs.scratch_per_row
    # Each value has a vector's item or its own index as an argument. In a batch it may have two arguments.
    words_per_value = 2 if plan.given.step else 1
    for k in range(2):
        count = _values_per_row(plan, k)
        if count > 0 and rules.draws[k].parameter >= 0:
            words = max(words, rows * count * words_per_value)
    return words


@inline
def _given_for_rows(plan: RowPlan, shape: Ints, ndim: int, rows: int, memory: Ints) -> AnyGiven:
    """Return the rows' parameters: the plan's, or for a batch a table of each row's, written in `memory`."""
    if rows * plan.given.step == 0:
        return plan.given
    table = view(memory, AnyGiven)
    list_given(plan, shape, ndim, 0, rows, table)
    return table


@inline
def _draw_addresses(
    rules: Rules, plan: RowPlan, context: DrawContext, rows: int, buffers: Ints, out: int
) -> tuple[int, int]:
    """Return the addresses that `finish` takes as `first` and `second`. See `Drawing`."""
    if rules.drawing == SEPARATE:
        return address_in(buffers), address_in(shift(buffers, rows * plan.needs.first))
    if rules.drawing == IN_FINISH:
        return address_in(context), out
    return out, out


@inline
def _set_runners(rules: Rules, stream: HeldStream, context: DrawContext) -> None:
    """Put each draw's runner in `context`, for a `finish` that makes the draws itself."""
    for k in range(2):
        if rules.draws[k].runner != 0:
            context.runners[k] = runner_on(stream, rules.draws[k].runner)


@inline
def _run_draws(
    rules: Rules,
    plan: RowPlan,
    given: AnyGiven,
    stream: HeldStream,
    context: DrawContext,
    rows: int,
    first: int,
    second: int,
    scratch: Ints,
) -> bool:
    """Make the two draws' values at the addresses `first` and `second`. If it fails, an exception is set."""
    done = True
    k = 0
    while k < 2 and done:
        if _values_per_row(plan, k) > 0:
            done = _run_draw(rules, k, plan, given, stream, context, rows, second if k else first, scratch)
        k += 1
    return done


@inline
def _draw(
    rules: Rules,
    plan: RowPlan,
    stream: HeldStream,
    shape: Ints,
    ndim: int,
    out: int,
    temporaries: Temporaries,
) -> int:
    """Draw a batch of rows of this shape into the memory at the address `out`.

    Returns a status. Unless that is DONE, the engine has not moved.
    """
    rows = unboxing.count_of(shape, ndim)
    positions = rows * plan.width
    finish_draws = rules.drawing == IN_FINISH
    if finish_draws and positions > MOST_DRAWS_IN_FINISH and stream.is_sequential:
        return DECLINED  # The general path would cut this call into pieces, which changes its values.

    # One block of memory holds the draws' buffers, then the table of each row's parameters, then the scratch.
    buffer_words = rows * (plan.needs.first + plan.needs.second) if rules.drawing == SEPARATE else 0
    table_words = rows * plan.given.step
    words = buffer_words + table_words + _scratch_words(rules, plan, rows)
    memory = _scratch(words, stack(int64, _ON_THE_STACK), temporaries)
    context = stack(DrawContext, 1)
    if address_in(memory) == 0 or not take(stream, positions, context):
        return DECLINED
    first, second = _draw_addresses(rules, plan, context, rows, memory, out)
    given = _given_for_rows(plan, shape, ndim, rows, shift(memory, buffer_words))
    scratch = shift(memory, buffer_words + table_words)

    if finish_draws:
        _set_runners(rules, stream, context)
    if finish_draws or _run_draws(rules, plan, given, stream, context, rows, first, second, scratch):
        finish_rows(plan, given, rows, out, first, second, address_in(scratch))
        if not finish_draws or cpython.pending_error() == 0:  # Only a `finish` that draws can fail.
            return DONE
    give_back(stream, context.position, positions)
    return FAILED


@inline
def _fits(out: Object, dtype: Object, length: int, axes: int) -> bool:
    """Whether `out` is writable, has this dtype, and ends in `axes` axes of this length."""
    last = shift(dimensions_of(out), ndim_of(out) - 1)
    return unboxing.can_take(out, dtype) and (axes == 0 or last[0] == last[1 - axes] == length)


@inline
def _as_float32(doubles: Object, temporaries: Temporaries) -> Object:
    """Return a float32 copy of a float64 array, or 0 if the allocation fails.

    NumPy's conversion is not used, because it would warn of an overflow.
    """
    shape = dimensions_of(doubles)
    ndim = ndim_of(doubles)
    singles = keep(temporaries, cpython.new_array(unboxing.SINGLES(), ndim, address_in(shape)))
    for k in range(unboxing.count_of(shape, ndim) if singles != 0 else 0):
        view(data_of(singles), float32)[k] = view(data_of(doubles), float64)[k]
    return singles


def _sample(
    rules: Rules, stream: HeldStream, arguments: RowArguments, _: int, temporaries: Temporaries
) -> Object:
    """Do a call of a sampler of rows. This is the routine of its `FastPath`.

    It plans the call, finds the result's shape, draws the rows into a new array, and converts or copies that
    array as `dtype` and `out` require.
    """
    size = arguments.size
    out = arguments.out
    things = arguments.parameters
    plan = stack(RowPlan, 1)
    is_float32 = (rules.dtype == unboxing.DOUBLES()) & unboxing.names_dtype(
        arguments.dtype, unboxing.SINGLES()
    )
    if not (is_float32 or unboxing.names_dtype(arguments.dtype, rules.dtype)):
        return DECLINED
    if type_of(things[0]) == _PREPARED_CALL():
        plan = view(data_of(_plan_of(things[0])), RowPlan)
    else:
        numbers = stack(int64, _NUMBERS)
        valid = _is_among(things[rules.parameter_count], rules.methods)
        k = 0
        while valid and k < rules.parameter_count:
            items = _read_parameter(
                rules.parameters[k], things[k], plan.members[k], shift(numbers, 2 * k), temporaries
            )
            plan.given.addresses[k] = items
            valid = items != 0
            k = k + 1
        words = planning.words_to_prepare(rules, plan) if valid else -1
        if words < 0 or plan.length > MOST_VALUES:
            return DECLINED
        scratch = _scratch(words, stack(int64, _ON_THE_STACK), temporaries)
        if address_in(scratch) == 0 or not planning.prepare(rules, plan, scratch):
            return DECLINED
    axes = rules.axes
    fixed = (size != cpython.NONE()) | (out != cpython.NONE())
    end = shift(stack(int64, _DIMENSIONS), unboxing.MOST_DIMENSIONS)
    ndim = planning.broadcast_batches(plan, end, unboxing.wanted_shape(size, out, axes, end), fixed)
    shape = shift(end, -ndim)
    end[0] = end[1] = plan.length  # The axes of a row follow the batch dimensions.
    if ndim < 0 or unboxing.count_of(shape, ndim + axes) <= 0:
        return DECLINED
    dtype = unboxing.SINGLES() if is_float32 else rules.dtype
    if out != cpython.NONE() and not _fits(out, dtype, plan.length, axes):
        return DECLINED
    result = keep(temporaries, cpython.new_array(rules.dtype, ndim + axes, address_in(shape)))
    status = (
        _draw(rules, plan, stream, shape, ndim, data_of(result), temporaries) if result != 0 else DECLINED
    )
    if status != DONE:
        return status
    if ndim + axes == 0 and not fixed:
        return cpython.new_complex(view(data_of(result), float64)[0], view(data_of(result), float64)[1])
    result = _as_float32(result, temporaries) if is_float32 else result
    if result == 0 or (out != cpython.NONE() and cpython.copy_into(out, result) != 0):
        return FAILED
    return new_reference(result if out == cpython.NONE() else out)


class RowSampler(FastPath):
    """The sampler for a `Description`. To draw, use ``call(sampler, size, dtype, out, *parameters, method)``.

    A single `PreparedCall` can take the place of the parameters and the method.
    """

    def __init__(self, description: Description) -> None:
        super().__init__(_sample, self._sample_generally, lambda: Rules.of(description, self._runner))
        self.description = description

    @property
    def argument_names(self) -> list[str]:
        return ["size", "dtype", "out", *(each.name for each in self.description.parameters), "method"]

    def _runner(self, draw: RowDraw, is_batched: bool) -> runner.Runner:
        draw_mode = DrawMode.COUNTERS if self.description.drawing is Drawing.IN_FINISH else DrawMode.LANES
        return runner.runner_for(
            draw_mode, draw.recipe, draw.dtype, *self.description.kinds_of(draw, is_batched)
        )

    def _sample_generally(self, sampler: Any, size: Any, dtype: Any, out: Any, *arguments: Any) -> Any:
        *given, last = arguments
        if arrays := as_arrays(given, [each.axes for each in self.description.parameters]):
            return self.call(sampler, size, dtype, out, *arrays, last)

        def is_in_out(array: Any) -> bool:
            return isinstance(out, np.ndarray) and np.may_share_memory(array, out)

        prepared = (
            last if type(last) is PreparedCall else PreparedCall(self.description, given, last, is_in_out)
        )
        return prepared.sample(sampler, size, dtype, out)
