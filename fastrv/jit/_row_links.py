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
from .._runtime.rows.planning import IN_FINISH, INTEGER, PAIR, SEPARATE, Rules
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
_NUMBERS_PER_PASS = 256
"""About how many numbers are drawn before they are finished into rows.

A larger pass calls `finish` less often, and needs more scratch memory.
"""


class RowRoutine(Routine):
    """The routine that draws rows.

    If a parameter is batched, the caller passes the result array after the parameters, to give its shape.
    """

    rules: int
    plan: int
    """The plan of a prepared distribution, or 0. A routine that has a plan is passed no parameters."""
    batched: int
    """A bit mask: bit k is set if parameter k has batch dimensions."""


@inline
def _read(rules: Rules, batched: int, words: Ints, plan: RowPlan) -> tuple[bool, Ints]:
    """Note in the plan the address and the shape of each parameter in `words`.

    Return whether the shapes are valid, and a pointer to the word after the parameters. A complex scalar
    takes two words.
    """
    valid = True
    for k in range(rules.parameter_count):
        rule = rules.parameters[k]
        members = plan.members[k]
        if rule.axes > 0 or batched >> k & 1:
            array = view(words[0], ArrayFields)
            words = shift(words, 1)
            plan.given.addresses[k] = array.data
            valid &= planning.note_array(members, rule, array.shape, array.ndim)
        else:
            planning.note_number(members, words[0] if rule.kind == INTEGER else 1)
            plan.given.addresses[k] = address_in(words)
            words = shift(words, 2 if rule.kind == PAIR else 1)
    return valid, words


@inline
def _split_total(part: int, state: Words, given: Shares, length: int, row: Ints, later: Doubles) -> int:
    """Split a total among the categories of one row, by the conditional distribution method.

    For each category in turn, the routine `part` draws its count from the total that is left, its weight, and
    the sum of the later weights. `later` is scratch memory for those sums.
    """
    weights = given.weights
    left = given.total[0]
    passed = stack(Values, 1)
    status = DONE
    later[length - 1] = 0.0
    for k in range(length - 1, 0, -1):
        later[k - 1] = later[k] + weights[k]
    for k in range(length - 1):
        row[k] = 0
        passed.out = address_in(shift(row, k))
        put(passed.parameters, (left, weights[k], later[k]))
        status |= enter(part, state, passed) if left > 0 else DONE
        left -= row[k]
    row[length - 1] = left
    return status


@inline
def _draw_row(rules: Rules, k: int, state: Words, given: AnyGiven, length: int, count: int, out: int) -> int:
    """Write the `count` values that one row takes from draw number `k` to the address `out`."""
    draw = rules.draws[k]
    passed = stack(Values, 1)
    status = DONE
    has_parameter = count > 0 and draw.parameter >= 0
    items = view(given.addresses[draw.parameter], int64) if has_parameter else view(given, int64)
    stride = has_parameter and rules.parameters[draw.parameter].axes > 0
    for j in range(count):
        passed.out = out + 8 * j
        put(passed.parameters, (items[j * stride], j, length))
        status |= enter(draw.runner, state, passed)
    return status


@inline
def _draw(rules: Rules, plan: RowPlan, state: Words, values: Values, shape: Ints, ndim: int) -> int:
    """Fill the output in passes: make the draws for a few rows, and then finish those rows.

    `shape` and `ndim` are the result's batch dimensions. Return DECLINED if there is no memory.
    """
    needs = plan.needs
    width = plan.width
    length = plan.length
    given = plan.given
    small = stack(int64, ON_THE_STACK)
    total = 1
    rows_per_pass = 1
    status = DONE
    start = 0
    # Skip the divisions for a single row, where their cost would show.
    if values.count != (width if rules.axes > 0 else 1):
        total = values.count // width if rules.axes > 0 else values.count
        rows_per_pass = max(min(total, max(_NUMBERS_PER_PASS // (1 + given.step), needs.scratch) // width), 1)
    drawn = rows_per_pass * (needs.first + needs.second) if rules.drawing == SEPARATE else 0
    memory = allocate(
        drawn + rows_per_pass * given.step + (length if rules.drawing == IN_FINISH else needs.scratch), small
    )
    if address_in(memory) == 0:
        return DECLINED
    scratch = shift(memory, drawn + rows_per_pass * given.step)
    while start < total and status == DONE:
        rows = min(rows_per_pass, total - start)
        out = values.out + 8 * start * width
        first, second = (
            (address_in(memory), address_in(shift(memory, rows_per_pass * needs.first)))
            if rules.drawing == SEPARATE
            else (out, out)
        )
        if given.step:
            given = view(shift(memory, drawn), AnyGiven)
            list_given(plan, shape, ndim, start, rows, given)
        for r in range(rows):
            if rules.drawing == IN_FINISH:
                row = view(out + 8 * r * width, int64)
                shares = view(of_row(given, r), Shares)
                status |= _split_total(
                    rules.draws[0].runner, state, shares, length, row, view(scratch, float64)
                )
            for k in range(2):
                count, where = (needs.second, second) if k else (needs.first, first)
                status |= _draw_row(rules, k, state, of_row(given, r), length, count, where + 8 * r * count)
        if status == DONE and rules.drawing != IN_FINISH:
            finish_rows(plan, given, rows, out, first, second, address_in(scratch))
        start += rows
    release(memory, small)
    return status


def _rows(routine: RowRoutine, state: Words, values: Values) -> int:
    """Make a plan from the parameters, unless the routine already has one, and draw the rows."""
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
        valid, after = _read(rules, routine.batched, values.parameters, plan)
        words = planning.words_to_prepare(rules, plan) if valid else -1
        scratch = allocate(words, small)
        valid = words >= 0 and address_in(scratch) != 0 and planning.prepare(rules, plan, scratch)
    if valid and plan.given.step:
        shape = view(after[0], ArrayFields).shape
        ndim = view(after[0], ArrayFields).ndim - rules.axes
        valid = planning.broadcast_batches(plan, shift(shape, ndim), ndim, True) >= 0
    status = (
        DECLINED if not valid else _draw(rules, plan, state, values, shape, ndim) if values.count else DONE
    )
    release(scratch, small)
    return status if status != DECLINED else enter(routine.next, state, values)


class RowLink(Link):
    """The link of a sampler of vectors or matrices, or of a distribution that is already `prepared`."""

    def __init__(
        self, description: Description, batched: int = 0, prepared: PreparedCall | None = None
    ) -> None:
        super().__init__()
        self._description = description
        self._batched = batched
        self._prepared = prepared
        rules = Rules.of(description, self._routine_for)
        plan = prepared.plan.address if prepared else 0
        self.add(
            RowRoutine(function=c_address(_rows), rules=rules.address, plan=plan, batched=batched).keeping(
                rules
            )
        )

    def _routine_for(self, draw: RowDraw, _: bool) -> Routine:
        """Return the routine that makes one value of a draw.

        It takes scalars where the fast path's runner takes arrays. A family whose `finish` makes its own
        draws may have two recipes, but a user's kernel always uses the first.
        """
        draw = self._description.draws[0] if draw.kinds else draw
        kinds = ({INT64: int, FLOAT64: float}.get(kind, kind) for kind in self._description.kinds_of(draw))
        return unchecked(draw.recipe, draw.dtype, *kinds)

    def _letters(self, k: int, parameter: Parameter) -> str:
        """Return the letters by which `_linking.read` decodes parameter number `k`."""
        if parameter.axes:
            return "D"
        letters = {INT64: "qQ", COMPLEX: ("dd", "Z")}.get(parameter.dtype, "dD")
        return letters[self._batched >> k & 1]

    def handle_in_python(self, state: int, values: int) -> int:
        """Check the parameters in Python, which raises any error.

        If they are valid, prepare them and draw.
        """
        if self._prepared:
            return super().handle_in_python(state, values)
        description = self._description
        letters = [self._letters(*each) for each in enumerate(description.parameters)]
        words = iter(read(values, "".join(letters) + "S" * bool(self._batched)))
        given: list[Any] = [
            complex(next(words), next(words)) if each == "dd" else next(words) for each in letters
        ]
        for k, parameter in enumerate(description.parameters):
            if parameter.axes and parameter.dtype == INT64:
                given[k] = given[k].astype(INT64)
        prepared = PreparedCall(description, given)
        out = output_of(values, description.dtype)
        if self._batched:
            out = out.reshape(shape := next(words))
            result_shape(prepared.batch, shape[: len(shape) - description.axes])
        link = RowLink(description, 0, prepared)
        passed, _kept = words_for(out, [out])
        return enter_from_python(link.first, state, passed) if out.size else DONE


class _CovarianceGiven(multivariate_normal.NormalGiven):
    tol: Doubles
    epsilon: Doubles
    """The precision that `cov` was given with."""


def _factor_words(length: int) -> int:
    """Return the words that `_factorise` needs: a square factor, and three rows of scratch memory."""
    return (length + 3) * length


def _factorise(cov: Doubles, length: int, _: int, out: Doubles, given: _CovarianceGiven) -> bool:
    return factorise(cov, length, given.tol[0], given.epsilon[0], out, shift(out, length * length))


def unfactored_normal(check_valid: str) -> Description:
    """Return a description of the multivariate normal that takes `cov` itself in place of a factor.

    The user's kernel factorises `cov` by Cholesky's method. If that fails to reproduce `cov` within the
    tolerance, the call goes to Python, which applies `check_valid`.
    """
    factored = multivariate_normal.factored.description

    def checked(mean: Any, cov: Any, tol: float, epsilon: float, method: str) -> list[Any]:
        allowed = tolerance(tol, epsilon, mean.shape[-1])
        columns = multivariate_normal.columns_for(mean, cov, check_valid, allowed, method)
        return [*factored.checked(mean, columns, method), np.array(tol), np.array(epsilon)]  # type: ignore[misc]

    mean, cov = factored.parameters
    options = (Parameter(name, 0, mean.allowed, may_be_batched=False) for name in ("tol", "epsilon"))
    parameters = mean, cov._replace(preparation=Preparation(_factor_words, _factorise)), *options
    return factored._replace(parameters=parameters, checked=checked)


makers["rows"] = lambda name, batched=0: RowLink(DESCRIPTIONS[name], batched)
makers["multivariate_normal"] = lambda check_valid, batched=0: RowLink(
    unfactored_normal(check_valid), batched
)
