"""The sampler that a description gives. One fast path serves them all."""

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
    returned,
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
    list_given,
    number_places,
    side_key,
    spread,
)
from .planning import BESIDE, IN_FINISH, INTEGER, PAIR, REAL, ParameterRule, Rules
from .prepared_call import PreparedCall

_DIMENSIONS = unboxing.MOST_DIMENSIONS + 2
_NUMBERS = 2 * MOST_PARAMETERS
_ON_THE_STACK = 1024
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
def _read(
    rule: ParameterRule, thing: Object, members: Members, number: Ints, temporaries: Temporaries
) -> int:
    """The address of a parameter's items, or 0. A number's go in `number`."""
    parts = view(number, float64)
    if rule.axes > 0:
        array = unboxing.read_rows(thing, temporaries)
        kind = unboxing.kind_of_array(array) if array != 0 else unboxing.UNKNOWN
        if (
            rule.kind == INTEGER
            and array != 0
            and cpython.letter_of(cpython.dtype_of(array)) == unboxing.BOOLEAN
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
    k = 0
    while k < cpython.length_of(methods) and not unboxing.is_option(method, cpython.tuple_items(methods)[k]):
        k += 1
    return k < cpython.length_of(methods)


@inline
def _scratch(words: int, small: Ints, temporaries: Temporaries) -> Ints:
    return small if words <= _ON_THE_STACK else view(unboxing.scratch_for(words, temporaries), int64)


@inline
def _run(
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
    """Make the values of draw `k`. `scratch` is for two arguments of each."""
    draw = rules.draws[k]
    count = plan.needs.second if k else plan.needs.first
    inputs = stack(runner.Inputs, 1)
    inputs.key = context.key
    inputs.salt = context.salt
    inputs.position = context.position
    inputs.count = rows * count
    if rules.drawing == BESIDE:
        inputs.key = side_key(uint64(context.key), plan.width, count, k)
        inputs.position = context.position // plan.width * count
    is_batched = False
    if draw.parameter < 0:
        put(inputs.arguments, (out,))
    else:
        is_vector = rules.parameters[draw.parameter].axes > 0
        is_batched = plan.members[draw.parameter].ndim > 0
        value = view(given.addresses[draw.parameter], int64)[0]
        if is_vector or is_batched:
            spread(given, draw.parameter, is_vector, rows, count, scratch)
            value = address_in(scratch)
            scratch = shift(scratch, rows * count)
        if is_vector:
            put(inputs.arguments, (value, out))
        else:
            number_places(rows, count, scratch)
            put(inputs.arguments, (value, scratch, plan.length, out))
    return runner.run(runner_on(stream, draw.batched_runner if is_batched else draw.runner), inputs)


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
    """Draw the rows into `out`. Returns a status. Unless that is DONE, the engine has not moved."""
    needs = plan.needs
    rows = unboxing.count_of(shape, ndim)
    context = stack(DrawContext, 1)
    given = plan.given
    total = rows * plan.width
    listed = rows * given.step
    words = needs.scratch + rows * needs.scratch_per_row
    for k in range(2):
        count = needs.second if k else needs.first
        parameter = rules.draws[k].parameter
        if count > 0 and parameter >= 0:
            words = max(words, rows * count * (2 if given.step else 1))
    drawn = rows * (needs.first + needs.second) if rules.drawing == BESIDE else 0
    if rules.drawing == IN_FINISH and total > MOST_DRAWS_IN_FINISH and stream.is_sequential:
        return DECLINED
    memory = _scratch(drawn + listed + words, stack(int64, _ON_THE_STACK), temporaries)
    if address_in(memory) == 0 or not take(stream, total, context):
        return DECLINED
    first = out
    second = out
    scratch = shift(memory, drawn + listed)
    if listed:
        given = view(shift(memory, drawn), AnyGiven)
        list_given(plan, shape, ndim, 0, rows, given)
    if rules.drawing == BESIDE:
        first = address_in(memory)
        second = address_in(shift(memory, rows * needs.first))
    done = True
    k = 0
    while k < 2 and done:
        if rules.drawing == IN_FINISH and rules.draws[k].runner != 0:
            first = address_in(context)
            context.runners[k] = runner_on(stream, rules.draws[k].runner)
        elif (needs.second if k else needs.first) > 0:
            done = _run(rules, k, plan, given, stream, context, rows, second if k else first, scratch)
        k += 1
    if done:
        finish_rows(plan, given, rows, out, first, second, address_in(scratch))
    if done and (rules.drawing != IN_FINISH or cpython.pending_error() == 0):
        return DONE
    give_back(stream, context.position, total)
    return FAILED


@inline
def _fits(out: Object, dtype: Object, length: int, axes: int) -> bool:
    """Whether an array can take values of this dtype, each with so many axes of this length."""
    last = shift(dimensions_of(out), ndim_of(out) - 1)
    return unboxing.can_take(out, dtype) and (axes == 0 or last[0] == last[1 - axes] == length)


@inline
def _narrowed(doubles: Object, temporaries: Temporaries) -> Object:
    """A float32 copy, or 0. NumPy's own conversion would warn of an overflow."""
    shape = dimensions_of(doubles)
    ndim = ndim_of(doubles)
    singles = keep(temporaries, cpython.new_array(unboxing.SINGLES(), ndim, address_in(shape)))
    for k in range(unboxing.count_of(shape, ndim) if singles != 0 else 0):
        view(data_of(singles), float32)[k] = view(data_of(doubles), float64)[k]
    return singles


def _at_once(
    rules: Rules, stream: HeldStream, arguments: RowArguments, _: int, temporaries: Temporaries
) -> Object:
    size = arguments.size
    out = arguments.out
    things = arguments.parameters
    plan = stack(RowPlan, 1)
    is_single = (rules.dtype == unboxing.DOUBLES()) & unboxing.names(arguments.dtype, unboxing.SINGLES())
    if not (is_single or unboxing.names(arguments.dtype, rules.dtype)):
        return DECLINED
    if type_of(things[0]) == _PREPARED_CALL():
        plan = view(data_of(_plan_of(things[0])), RowPlan)
    else:
        numbers = stack(int64, _NUMBERS)
        valid = _is_among(things[rules.parameter_count], rules.methods)
        k = 0
        while valid and k < rules.parameter_count:
            items = _read(rules.parameters[k], things[k], plan.members[k], shift(numbers, 2 * k), temporaries)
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
    shape, end[0], end[1] = shift(end, -ndim), plan.length, plan.length
    if ndim < 0 or unboxing.count_of(shape, ndim + axes) <= 0:
        return DECLINED
    dtype = unboxing.SINGLES() if is_single else rules.dtype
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
    result = _narrowed(result, temporaries) if is_single else result
    if result == 0 or (out != cpython.NONE() and cpython.copy_into(out, result) != 0):
        return FAILED
    return returned(result if out == cpython.NONE() else out)


class RowSampler(FastPath):
    """Draws by ``call(sampler, size, dtype, out, *parameters, method)``.

    One `PreparedCall` can stand for the parameters and the method.
    """

    def __init__(self, description: Description) -> None:
        super().__init__(_at_once, self._generally, lambda: Rules.of(description, self._runner))
        self.description = description

    @property
    def argument_names(self) -> list[str]:
        return ["size", "dtype", "out", *(each.name for each in self.description.parameters), "method"]

    def _runner(self, draw: RowDraw, is_batched: bool) -> runner.Runner:
        draw_mode = DrawMode.COUNTERS if self.description.drawing is Drawing.IN_FINISH else DrawMode.LANES
        return runner.runner_for(
            draw_mode, draw.recipe, draw.dtype, *self.description.kinds_of(draw, is_batched)
        )

    def _generally(self, sampler: Any, size: Any, dtype: Any, out: Any, *arguments: Any) -> Any:
        *given, last = arguments
        if arrays := as_arrays(given, [each.axes for each in self.description.parameters]):
            return self.call(sampler, size, dtype, out, *arrays, last)

        def is_in_out(array: Any) -> bool:
            return isinstance(out, np.ndarray) and np.may_share_memory(array, out)

        ready = last if type(last) is PreparedCall else PreparedCall(self.description, given, last, is_in_out)
        return ready.sample(sampler, size, dtype, out)
