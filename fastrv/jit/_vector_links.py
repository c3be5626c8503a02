"""The links of the samplers of vectors. Their routines leave the wording of an error to Python."""

import functools
from typing import Any

import numpy as np
from numba import float64, int64

from .._backend import cpython
from .._backend.annotations import FLOAT64, INT64, Doubles, Function, Ints, Words
from .._backend.marks import inline
from .._backend.native_code import c_address
from .._backend.pointers import address_in, shift, stack, view
from .._compiler.recipe import Recipe
from .._families.continuous import normal
from .._families.multivariate import dirichlet, multinomial, multivariate_normal
from .._generator import default_rng
from .._methods.cholesky import factorise
from .._methods.jitter import tolerance
from .._runtime.fast_path.specialization import TracedCall
from ._linking import (
    COUNT,
    DATA,
    NDIM,
    NEXT,
    OUT,
    OWN,
    PARAMETERS,
    SHAPE,
    SIZE,
    Link,
    Routine,
    enter,
    enter_from_python,
    makers,
    output_of,
    read,
    words_for,
)
from ._routines import one_value

ON_THE_STACK = 512


@functools.cache
def unchecked(recipe: Recipe, dtype: np.dtype[Any], *kinds: Any) -> Routine:
    """One value of a recipe, for other routines to call."""
    return one_value(TracedCall.of_recipe(recipe, dtype, kinds))


class Compiled(Link):
    """Has one routine, whose own cells are the addresses of `parts`."""

    def __init__(
        self, function: Function, parts: list[Routine], letters: str, refuse: Function | None = None
    ) -> None:
        """`refuse` takes the size of the output and the parameters of a call that was declined."""
        super().__init__()
        self._letters, self._refuse = letters, refuse
        self.add(Routine(c_address(function), [part.address for part in parts], parts))

    def attend(self, cells: int, values: int) -> int:
        if self._refuse:
            self._refuse(output_of(values, np.dtype(np.uint8)).size, *read(values, self._letters))
        return super().attend(cells, values)


@inline
def scratch(words: int, small: Ints) -> Ints:
    """`small` has room for ON_THE_STACK words. The result is null if there is no memory."""
    return (
        small if words <= ON_THE_STACK else view(cpython.allocate(8 * words) if words < 2**58 else 0, int64)
    )


@inline
def release(room: Ints, small: Ints) -> None:
    if address_in(room) != address_in(small):
        cpython.free(address_in(room))


@inline
def items(description: int) -> Doubles:
    return view(view(description, int64)[DATA], float64)


@inline
def length_of(description: int) -> int:
    return view(description, int64)[SIZE]


def _dirichlet(routine: Ints, cells: Words, values: Ints) -> int:
    alpha, length, passed = items(values[PARAMETERS]), length_of(values[PARAMETERS]), stack(values, 4)
    for k in range(length):
        if alpha[k] < 0:
            return enter(routine[NEXT], cells, values)
    rows, status = values[COUNT] // length if length else 0, 0
    for r in range(rows):
        for k in range(length):
            passed[OUT], view(passed, float64)[PARAMETERS] = values[OUT] + 8 * (r * length + k), alpha[k]
            status |= enter(routine[OWN], cells, passed)
    dirichlet.normalise(view(values[OUT], float64), rows, length)
    return status


@inline
def _share_out(
    part: int, cells: Words, values: Ints, total: int, weights: Doubles, length: int, later: Doubles
) -> int:
    """Each category in turn takes its part of what is left. `later` is scratch for the weights after each."""
    later[length - 1], passed, status = 0.0, stack(values, 8), 0
    for k in range(length - 1, 0, -1):
        later[k - 1] = later[k] + weights[k]
    for first in range(0, values[COUNT], length):
        row, left = shift(view(values[OUT], int64), first), total
        for k in range(length - 1):
            row[k], passed[OUT], passed[PARAMETERS] = 0, address_in(shift(row, k)), left
            view(passed, float64)[PARAMETERS + 1], view(passed, float64)[PARAMETERS + 2] = (
                weights[k],
                later[k],
            )
            status |= enter(part, cells, passed) if left > 0 else 0
            left -= row[k]
        row[length - 1] = left
    return status


def _multinomial(routine: Ints, cells: Words, values: Ints) -> int:
    total, pvals, length = (
        values[PARAMETERS],
        items(values[PARAMETERS + 1]),
        length_of(values[PARAMETERS + 1]),
    )
    small = stack(values, ON_THE_STACK)
    room, status = scratch(2 * length, small), -1
    weights = view(room, float64)
    if (
        address_in(room) != 0
        and length > 0
        and total >= 0
        and multinomial.complete_row(pvals, length, weights)
    ):
        status = _share_out(routine[OWN], cells, values, total, weights, length, shift(weights, length))
    release(room, small)
    return status if status >= 0 else enter(routine[NEXT], cells, values)


def shares_of_colors(routine: Ints, cells: Words, values: Ints) -> int:
    """For a prepared multivariate hypergeometric distribution, whose parameters are valid."""
    colors, length, small = (
        items(values[PARAMETERS + 1]),
        length_of(values[PARAMETERS + 1]),
        stack(values, ON_THE_STACK),
    )
    room = scratch(length, small)
    if address_in(room) == 0:
        return enter(routine[NEXT], cells, values)
    status = (
        _share_out(routine[OWN], cells, values, values[PARAMETERS], colors, length, view(room, float64))
        if length
        else 0
    )
    release(room, small)
    return status


@inline
def _mixed_normals(normals: int, cells: Words, values: Ints, columns: Doubles, spare: Doubles) -> int:
    mean, length, passed, status = (
        items(values[PARAMETERS]),
        length_of(values[PARAMETERS]),
        stack(values, 4),
        0,
    )
    for k in range(values[COUNT]):
        passed[OUT] = values[OUT] + 8 * k
        status |= enter(normals, cells, passed)
    passed[0] = 0
    multivariate_normal.mix(
        view(values[OUT], float64), values[COUNT] // length, length, columns, passed, False, mean, spare
    )
    return status


def with_factor(routine: Ints, cells: Words, values: Ints) -> int:
    """The parameters are the mean and the transposed factor."""
    small = stack(values, ON_THE_STACK)
    room = scratch(length_of(values[PARAMETERS]), small)
    if address_in(room) == 0:
        return enter(routine[NEXT], cells, values)
    status = _mixed_normals(routine[OWN], cells, values, items(values[PARAMETERS + 1]), view(room, float64))
    release(room, small)
    return status


def _multivariate_normal(routine: Ints, cells: Words, values: Ints) -> int:
    length, cov, small = (
        length_of(values[PARAMETERS]),
        view(values[PARAMETERS + 1], int64),
        stack(values, ON_THE_STACK),
    )
    if length == 0 or cov[NDIM] != 2 or cov[SHAPE] != length or cov[SHAPE + 1] != length:
        return enter(routine[NEXT], cells, values)
    room, status = scratch((length + 3) * length, small), -1
    columns, spare = view(room, float64), view(shift(room, length * length), float64)
    tol, epsilon = view(values, float64)[PARAMETERS + 2], view(values, float64)[PARAMETERS + 3]
    if address_in(room) != 0 and factorise(
        items(values[PARAMETERS + 1]), length, tol, epsilon, columns, spare
    ):
        status = _mixed_normals(routine[OWN], cells, values, columns, spare)
    release(room, small)
    return status if status >= 0 else enter(routine[NEXT], cells, values)


def factored_normal() -> Link:
    return Compiled(with_factor, [unchecked(normal.standard, FLOAT64)], "")


class _MultivariateNormal(Compiled):
    """Python judges a covariance that is in doubt, and factorises it if it passes."""

    def __init__(self, check_valid: str) -> None:
        super().__init__(_multivariate_normal, [unchecked(normal.standard, FLOAT64)], "DDdd")
        self._check_valid = check_valid

    def attend(self, cells: int, values: int) -> int:
        mean, cov, tol, epsilon = read(values, self._letters)
        tol = tolerance(tol, epsilon, mean.size)
        columns = multivariate_normal.checked_columns(mean, cov, self._check_valid, tol, "auto")
        words, _kept = words_for(output_of(values, FLOAT64), (mean, columns))
        link = factored_normal()
        return enter_from_python(link.first, cells, words)


def _refuse_dirichlet(_: int, alpha: Any) -> None:
    default_rng(0).dirichlet(alpha)


def _refuse_multinomial(_: int, n: int, pvals: Any) -> None:
    default_rng(0).multinomial(n, pvals)


makers["dirichlet"] = lambda: Compiled(
    _dirichlet, [unchecked(dirichlet.gammas, FLOAT64, float)], "D", _refuse_dirichlet
)
makers["multinomial"] = lambda: Compiled(
    _multinomial, [unchecked(multinomial.binomial_part, INT64, int, float, float)], "qD", _refuse_multinomial
)
makers["multivariate_normal"] = _MultivariateNormal
