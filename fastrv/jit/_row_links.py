"""The links of the samplers of vectors and matrices. One routine serves them all, a row after another."""

from typing import Any

import numpy as np

from .._backend.language.annotations import FLOAT64, INT64, Doubles, Ints, Words
from .._backend.language.casts import float64, int64
from .._backend.language.marks import inline
from .._backend.language.pointers import address_in, put, shift, stack, view
from .._backend.language.status import DECLINED, DONE
from .._backend.loading.native_code import c_address
from .._families.multivariate import multivariate_normal, subsets
from .._generator.catalogue import descriptions
from .._methods.cholesky import factorise
from .._methods.jitter import tolerance
from .._methods.splitting import Shares
from .._runtime.rows import planning
from .._runtime.rows.description import COMPLEX, Description, Parameter, Preparation, RowDraw
from .._runtime.rows.plan import AnyGiven, RowPlan, finish_rows, list_given, of_row
from .._runtime.rows.planning import BESIDE, IN_FINISH, INTEGER, PAIR, Rules
from .._runtime.rows.prepared_call import PreparedCall
from .._runtime.size_and_dtype import result_shape
from ._linking import (
    ArrayFields,
    Link,
    Routine,
    Values,
    enter,
    enter_from_python,
    makers,
    output_of,
    read,
    words_for,
)
from ._routines import unchecked
from ._scratch import ON_THE_STACK, allocate, release

DESCRIPTIONS = descriptions() | {
    "subsets": subsets.unweighted.description,
    "weighted subsets": subsets.weighted.description,
}
_AT_ONCE = 256
"""About so many numbers are drawn, and then finished."""


class RowRoutine(Routine):
    """Draws rows.

    If a parameter is a stack, the caller passes the result after the parameters, for its shape.
    """

    rules: int
    plan: int
    """The plan of a prepared distribution, which is passed no parameters; or 0."""
    stacks: int
    """A bit for each parameter that is a stack."""


@inline
def _read(rules: Rules, stacks: int, words: Ints, plan: RowPlan) -> tuple[bool, Ints]:
    """Note the parameters in the plan.

    Returns whether their shapes are valid, and the word after them. One complex number comes as two words.
    """
    valid = True
    for k in range(rules.parameter_count):
        rule = rules.parameters[k]
        members = plan.members[k]
        if rule.axes > 0 or stacks >> k & 1:
            array = view(words[0], ArrayFields)
            words = shift(words, 1)
            plan.given.addresses[k] = array.data
            valid &= planning.note_array(members, rule, array.shape, array.ndim)
        else:
            planning.note_number(members, words[0] if rule.kind == INTEGER else 1)
            plan.given.addresses[k], words = address_in(words), shift(words, 2 if rule.kind == PAIR else 1)
    return valid, words


@inline
def _share_out(part: int, cells: Words, given: Shares, length: int, row: Ints, later: Doubles) -> int:
    """Each category in turn takes its part of what is left. `later` is for the weights after each."""
    weights = given.weights
    left = given.total[0]
    passed = stack(Values, 1)
    status = DONE
    later[length - 1] = 0.0
    for k in range(length - 1, 0, -1):
        later[k - 1] = later[k] + weights[k]
    for k in range(length - 1):
        row[k], passed.out = 0, address_in(shift(row, k))
        put(passed.parameters, (left, weights[k], later[k]))
        status |= enter(part, cells, passed) if left > 0 else DONE
        left -= row[k]
    row[length - 1] = left
    return status


@inline
def _draw_row(rules: Rules, k: int, cells: Words, given: AnyGiven, length: int, count: int, out: int) -> int:
    draw = rules.draws[k]
    passed = stack(Values, 1)
    status = DONE
    has_parameter = count > 0 and draw.parameter >= 0
    items = view(given.addresses[draw.parameter], int64) if has_parameter else view(given, int64)
    step = has_parameter and rules.parameters[draw.parameter].axes > 0
    for j in range(count):
        passed.out = out + 8 * j
        put(passed.parameters, (items[j * step], j, length))
        status |= enter(draw.runner, cells, passed)
    return status


@inline
def _draw(rules: Rules, plan: RowPlan, cells: Words, values: Values, shape: Ints, ndim: int) -> int:
    needs = plan.needs
    width = plan.width
    length = plan.length
    given = plan.given
    small = stack(int64, ON_THE_STACK)
    total = 1
    step = 1
    status = DONE
    start = 0
    if values.count != (width if rules.axes > 0 else 1):  # One row would notice these divisions.
        total = values.count // width if rules.axes > 0 else values.count
        step = max(min(total, max(_AT_ONCE // (1 + given.step), needs.scratch) // width), 1)
    drawn = step * (needs.first + needs.second) if rules.drawing == BESIDE else 0
    memory = allocate(
        drawn + step * given.step + (length if rules.drawing == IN_FINISH else needs.scratch), small
    )
    if address_in(memory) == 0:
        return DECLINED
    scratch = shift(memory, drawn + step * given.step)
    while start < total and status == DONE:
        rows = min(step, total - start)
        out = values.out + 8 * start * width
        first, second = (
            (address_in(memory), address_in(shift(memory, step * needs.first)))
            if rules.drawing == BESIDE
            else (out, out)
        )
        if given.step:
            given = view(shift(memory, drawn), AnyGiven)
            list_given(plan, shape, ndim, start, rows, given)
        for r in range(rows):
            if rules.drawing == IN_FINISH:
                row = view(out + 8 * r * width, int64)
                shares = view(of_row(given, r), Shares)
                status |= _share_out(
                    rules.draws[0].runner, cells, shares, length, row, view(scratch, float64)
                )
            for k in range(2):
                count, where = (needs.second, second) if k else (needs.first, first)
                status |= _draw_row(rules, k, cells, of_row(given, r), length, count, where + 8 * r * count)
        if status == DONE and rules.drawing != IN_FINISH:
            finish_rows(plan, given, rows, out, first, second, address_in(scratch))
        start += rows
    release(memory, small)
    return status


def _rows(routine: RowRoutine, cells: Words, values: Values) -> int:
    rules = view(routine.rules, Rules)
    plan = view(routine.plan, RowPlan)
    small = stack(int64, ON_THE_STACK)
    scratch = small
    valid = True
    after = values.parameters
    shape = small
    ndim = 0
    if routine.plan == 0:
        plan = stack(RowPlan, 1)
        valid, after = _read(rules, routine.stacks, values.parameters, plan)
        words = planning.words_to_prepare(rules, plan) if valid else -1
        scratch = allocate(words, small)
        valid = words >= 0 and address_in(scratch) != 0 and planning.prepare(rules, plan, scratch)
    if valid and plan.given.step:
        shape = view(after[0], ArrayFields).shape
        ndim = view(after[0], ArrayFields).ndim - rules.axes
        valid = planning.broadcast_batches(plan, shift(shape, ndim), ndim, True) >= 0
    status = (
        DECLINED if not valid else _draw(rules, plan, cells, values, shape, ndim) if values.count else DONE
    )
    release(scratch, small)
    return status if status != DECLINED else enter(routine.next, cells, values)


class RowLink(Link):
    def __init__(self, description: Description, stacks: int = 0, ready: PreparedCall | None = None) -> None:
        super().__init__()
        self._description = description
        self._stacks = stacks
        self._prepared = ready
        rules = Rules.of(description, self._routine_for)
        plan = ready.plan.address if ready else 0
        self.add(
            RowRoutine(function=c_address(_rows), rules=rules.address, plan=plan, stacks=stacks).keeping(
                rules
            )
        )

    def _routine_for(self, draw: RowDraw, _: bool) -> Routine:
        """The routine for one value of a draw.

        It takes numbers where the fast path's runner has arrays. A kernel makes all its draws on demand by
        the first recipe.
        """
        draw = self._description.draws[0] if draw.kinds else draw
        kinds = ({INT64: int, FLOAT64: float}.get(kind, kind) for kind in self._description.kinds_of(draw))
        return unchecked(draw.recipe, draw.dtype, *kinds)

    def _letters(self, k: int, parameter: Parameter) -> str:
        if parameter.axes:
            return "D"
        letters = {INT64: "qQ", COMPLEX: ("dd", "Z")}.get(parameter.dtype, "dD")
        return letters[self._stacks >> k & 1]

    def attend(self, cells: int, values: int) -> int:
        """Let Python check the parameters, and raise the error. If it accepts them, it prepares them too."""
        if self._prepared:
            return super().attend(cells, values)
        description = self._description
        letters = [self._letters(*each) for each in enumerate(description.parameters)]
        words = iter(read(values, "".join(letters) + "S" * bool(self._stacks)))
        given: list[Any] = [
            complex(next(words), next(words)) if each == "dd" else next(words) for each in letters
        ]
        for k, parameter in enumerate(description.parameters):
            if parameter.axes and parameter.dtype == INT64:
                given[k] = given[k].astype(INT64)
        ready = PreparedCall(description, given)
        out = output_of(values, description.dtype)
        if self._stacks:
            out = out.reshape(shape := next(words))
            result_shape(ready.batch, shape[: len(shape) - description.axes])
        link = RowLink(description, 0, ready)
        (passed, _kept) = words_for(out, [out])
        return enter_from_python(link.first, cells, passed) if out.size else DONE


class _CovarianceGiven(multivariate_normal.NormalGiven):
    tol: Doubles
    epsilon: Doubles
    """The precision that `cov` was given with."""


def _factor_words(length: int) -> int:
    return (length + 3) * length


def _factorise(cov: Doubles, length: int, _: int, out: Doubles, given: _CovarianceGiven) -> bool:
    return factorise(cov, length, given.tol[0], given.epsilon[0], out, shift(out, length * length))


def unfactored_normal(check_valid: str) -> Description:
    """A kernel factorises `cov` itself, by Cholesky's method. Python judges one that this leaves in doubt."""
    factored = multivariate_normal.factored.description

    def checked(mean: Any, cov: Any, tol: float, epsilon: float, method: str) -> list[Any]:
        allowed = tolerance(tol, epsilon, mean.shape[-1])
        columns = multivariate_normal.columns_for(mean, cov, check_valid, allowed, method)
        return [*factored.checked(mean, columns, method), np.array(tol), np.array(epsilon)]  # type: ignore[misc]

    mean, cov = factored.parameters
    options = (Parameter(name, 0, mean.allowed, may_be_batched=False) for name in ("tol", "epsilon"))
    parameters = mean, cov._replace(preparation=Preparation(_factor_words, _factorise)), *options
    return factored._replace(parameters=parameters, checked=checked)


makers["rows"] = lambda name, stacks=0: RowLink(DESCRIPTIONS[name], stacks)
makers["multivariate_normal"] = lambda check_valid, stacks=0: RowLink(unfactored_normal(check_valid), stacks)
