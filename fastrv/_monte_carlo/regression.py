"""Control variates: a least-squares fit of the outcomes to controls whose means are known."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend.extension.wrappers import c_function
from .._backend.language.annotations import Doubles
from .._backend.language.casts import uint8
from .._backend.language.marks import inline
from .._backend.language.pointers import call, shift
from .._backend.loading.native_code import c_address
from .._simd.intrinsics import sqrt
from .._simd.matrices import dot
from .columns import Columns, MatrixLayout, average_pairs, read_part
from .moments import EACH, Array, Component, Moments, add_tile

_DEPENDENT = 1e-12
"""A control adds nothing if the others leave only this share of its variance."""
_MOST_MISS, _TRUSTED_SUPPORT = 8, 1000
"""A mean that rests on so many outcomes is never so many standard errors from the true one.

One that rests on fewer may also lack so many outcomes at the far end of its range.
"""


@inline
def _factorise(products: Doubles, stride: int, count: int, floors: Doubles, factor: Doubles) -> None:
    """Cholesky's factor for the controls. One whose own sum of squares is below its floor gets zeros."""
    for j in range(count):
        for i in range(j, count):
            left = products[j * stride + i]
            for k in range(j):
                left -= factor[i * count + k] * factor[j * count + k]
            if i == j:
                counts = left > floors[j] and left > _DEPENDENT * products[j * stride + j]
                factor[j * count + j] = sqrt(left) if counts else 0.0
            else:
                factor[i * count + j] = left / factor[j * count + j] if factor[j * count + j] > 0 else 0.0


@inline
def _solve(factor: Doubles, count: int, x: Doubles) -> None:
    """Replace the products of the controls with an outcome by their coefficients."""
    for j in range(count):
        for k in range(j):
            x[j] -= factor[j * count + k] * x[k]
        x[j] = x[j] / factor[j * count + j] if factor[j * count + j] > 0 else 0.0
    for j in range(count - 1, -1, -1):
        for k in range(j + 1, count):
            x[j] -= factor[k * count + j] * x[k]
        x[j] = x[j] / factor[j * count + j] if factor[j * count + j] > 0 else 0.0


def _solve_rows(
    products: Doubles, stride: int, count: int, floors: Doubles, factor: Doubles, rows: Doubles, size: int
) -> None:
    _factorise(products, stride, count, floors, factor)
    for first in range(0, size, count):
        _solve(factor, count, shift(rows, first))


@inline
def _read_centred(layout: MatrixLayout, column: int, n: int, table: Component, out: Doubles) -> None:
    """Read a column less its mean, as `n` values.

    If there are twice as many rows, they are the means of pairs.
    """
    read_part(layout, 0, layout.count, column, 1, out)
    if n < layout.count:
        average_pairs(out, n, 1)
    mean = table[column].origin + table[column].offset
    for k in range(n):
        out[k] -= mean


def _fit(
    outcomes: MatrixLayout,
    outcome_moments: Component,
    controls: MatrixLayout,
    control_moments: Component,
    n: int,
    floors: Doubles,
    add: int,
    products: Doubles,
    residuals: Component,
    scratch: Doubles,
) -> None:
    """Fit one batch.

    `scratch` has a factor, coefficients, each centred control, and then all the rows of a column.
    """
    count = controls.width
    stride = controls.width + outcomes.width
    coefficients = shift(scratch, count * count)
    centred = shift(scratch, count * (count + 1))
    y = shift(centred, count * n)
    for j in range(stride):
        if j < count:
            _read_centred(controls, j, n, control_moments, shift(centred, j * n))
        else:
            _read_centred(outcomes, j - count, n, outcome_moments, y)
        for i in range(min(j + 1, count)):
            coefficients[i] = dot(shift(centred, i * n), shift(centred, min(j, count) * n), n)
            products[i * stride + j] = coefficients[i]
            if j < count:
                products[j * stride + i] = coefficients[i]
        if j == count - 1:
            _factorise(products, stride, count, floors, scratch)
        if j >= count:
            _solve(scratch, count, coefficients)
            for i in range(count):
                coefficient = coefficients[i]
                control = shift(centred, i * n)
                for k in range(n):
                    y[k] -= coefficient * control[k]
            call(add, uint8, (y, n, 1, 0, residuals[j - count]))


def _join(
    a: Doubles, b: Doubles, gaps: Doubles, weight: float, count: int, stride: int, out: Doubles
) -> None:
    for j in range(count):
        for k in range(stride):
            out[j * stride + k] = a[j * stride + k] + b[j * stride + k] + gaps[j] * gaps[k] * weight


def _floors(rounding: Array, n: int) -> Array:
    """Rounding has a mean that nobody knows. So a control must vary far more, and its mean must too."""
    return n * np.square(rounding * max(64, 4 * math.sqrt(n)))


class Mean(NamedTuple):
    """An estimate of each component's mean from independent values."""

    value: Array
    stderr: Array
    freedom: int
    """The degrees of freedom of the standard error."""
    coefficients: Array | None = None
    """With controls, a row for each component that holds its coefficient on each control."""


class Regression(NamedTuple):
    """What control variates need beyond the moments of the outcomes."""

    controls: Moments
    products: Array
    """Sums of products of distances from the mean: of each control with the controls, then the outcomes."""
    residuals: Moments
    """The moments of the residuals of each batch's own fit. They tell how skewed the error is."""
    rounding: Array
    """The gap between floats at each control's largest value."""

    @classmethod
    def of(
        cls, outcomes: Columns, moments: Moments, controls: Columns, own: Moments, rounding: Array
    ) -> "Regression":
        """Fit one batch. `moments` are those of the outcomes, and `own` those of the controls."""
        (rows, count) = controls.matrix.shape
        n = moments.n
        width = len(moments.table)
        products = np.empty((count, count + width))
        residuals = np.empty((width, EACH))
        scratch = np.empty(count * (count + 1 + n) + rows)
        arrays = outcomes.layout, moments.table, controls.layout, own.table
        c_function(_fit)(*arrays, n, _floors(rounding, n), c_address(add_tile), products, residuals, scratch)
        return cls(own, products, Moments(n, residuals), rounding)

    def joined(self, other: "Regression", outcome_gap: Array) -> "Regression":
        a = self.controls.n
        b = other.controls.n
        products = np.empty(self.products.shape)
        gaps = np.concatenate([self.controls.gap_to(other.controls), outcome_gap])
        c_function(_join, True)(
            self.products, other.products, gaps, a * b / (a + b), *products.shape, products
        )
        return Regression(
            self.controls.joined(other.controls),
            products,
            self.residuals.joined(other.residuals),
            np.maximum(self.rounding, other.rounding),
        )

    def flattened(self) -> "Regression":
        """Return what the fit would be if each outcome and each control were equal to its mean."""
        return Regression(
            self.controls.flattened(),
            np.zeros(self.products.shape),
            self.residuals.flattened(),
            self.rounding,
        )

    def shifted(self, outcomes: NDArray[np.int64], controls: NDArray[np.int64]) -> "Regression":
        """Return the fit after each outcome and each control is multiplied by 2 to the power given for it."""
        return Regression(
            self.controls.shifted(controls),
            np.ldexp(self.products, controls[:, None] + np.append(controls, outcomes)),
            self.residuals.shifted(outcomes),
            np.ldexp(self.rounding, controls),
        )

    def _misses(self, known: Array) -> Array:
        return (self.controls.origin - known) + self.controls.offset

    def contradicts(self, known: Array, inflation: Array | float = 1.0) -> NDArray[np.bool_]:
        """Return which controls cannot have the mean that they are said to have.

        `inflation` is the factor by which dependence raises the variance of each control's mean.
        """
        own = self.controls
        unseen = _TRUSTED_SUPPORT / own.n * np.where(own.squares > 0, own.greatest - own.least, math.inf)
        allowed = _MOST_MISS * own.stderr * np.sqrt(inflation) + 64 * self.rounding
        return abs(self._misses(known)) > allowed + np.where(own.support < _TRUSTED_SUPPORT, unseen, 0)

    def adjusted(self, moments: Moments, known: Array, unused: NDArray[np.bool_]) -> Mean:
        """Return the mean that the controls have corrected. Its error includes that of their coefficients."""
        count = len(known)
        miss = self._misses(known)
        cross = self.products[:, count:].T
        freedom = moments.n - count - 1
        solved = np.array([miss, *cross])
        floors = np.where(unused, math.inf, _floors(self.rounding, moments.n))
        c_function(_solve_rows)(
            self.products, self.products.shape[1], count, floors, np.empty(count * count), solved, solved.size
        )
        leverage = (miss * solved[0]).sum()
        coefficients = solved[1:]
        # Where the controls explain nearly everything, that difference is rounding.
        left = np.maximum(moments.squares - (coefficients * cross).sum(axis=1), self.residuals.squares)
        stderr = np.sqrt(left / max(freedom, 1) * (1 / moments.n + leverage))
        mean = moments.mean - (coefficients * miss).sum(axis=1)
        return Mean(mean, stderr if freedom > 0 else stderr + np.inf, max(freedom, 1), coefficients)
