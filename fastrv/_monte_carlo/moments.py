"""The moments of a run's outcomes, which batches add up to in order. Each column is one component."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Moments(NamedTuple):
    """The mean is origin + offset, where the offset is small and so keeps its digits."""

    n: int
    origin: Array
    offset: Array
    squares: Array
    """The sum of the squared distances from the mean."""
    skewness: Array
    kurtosis: Array
    """It is 3 for a normal distribution, and 0 if all the outcomes are equal."""
    least: Array
    greatest: Array

    @classmethod
    def of(cls, columns: NDArray[Any]) -> "Moments":
        """`columns` has a contiguous row for each component."""
        count, origin = columns.shape[1], columns.mean(axis=1, dtype=np.float64)
        distances = np.subtract(columns, origin[:, None], dtype=np.float64)
        offset, powers = distances.mean(axis=1), np.square(distances)
        least, greatest = columns.min(axis=1).astype(np.float64), columns.max(axis=1).astype(np.float64)
        squares = np.where(least == greatest, 0, np.maximum(powers.sum(axis=1) - count * offset * offset, 0))
        distances *= _over(1.0, np.sqrt(squares / count))[:, None]  # So that no higher power overflows.
        np.square(distances, out=powers)
        distances *= powers
        shape = distances.mean(axis=1), np.square(powers, out=powers).mean(axis=1)
        return cls(count, origin, offset, squares, *shape, least, greatest)

    @property
    def mean(self) -> Array:
        return self.origin + self.offset

    @property
    def stderr(self) -> Array:
        return np.sqrt(self.squares / (max(self.n - 1, 1) * float(self.n)))

    @property
    def support(self) -> Array:
        """About how many outcomes the standard error rests on. For a rare event, it is the number of hits."""
        return _over(self.n, self.kurtosis)

    def gap_to(self, other: "Moments") -> Array:
        return (other.origin - self.origin) + (other.offset - self.offset)

    def joined(self, other: "Moments") -> "Moments":
        n, gap = self.n + other.n, self.gap_to(other)
        squares = self.squares + other.squares + gap * gap * (self.n * other.n / n)
        unit, skewness, kurtosis = _over(1.0, np.sqrt(squares / n)), 0.0 * gap, 0.0 * gap
        for part, shift in (self, -other.n / n), (other, self.n / n):
            s, d = np.sqrt(part.squares / part.n) * unit, gap * shift * unit
            third = part.skewness * (s * s * s)
            skewness += part.n / n * (third + d * (3 * s * s + d * d))
            kurtosis += (
                part.n / n * (part.kurtosis * (s * s) * (s * s) + d * (4 * third + d * (6 * s * s + d * d)))
            )
        ends = np.minimum(self.least, other.least), np.maximum(self.greatest, other.greatest)
        return Moments(n, self.origin, self.offset + gap * (other.n / n), squares, skewness, kurtosis, *ends)


def _over(top: float, bottom: Array) -> Array:
    return top / np.where(bottom > 0, bottom, np.inf)


class Regression(NamedTuple):
    """What control variates need beyond the moments of the outcomes."""

    controls: Moments
    products: Array
    """Sums of products of distances from the mean: of each control with the controls, then the outcomes."""
    residuals: Moments
    """Those of each batch's own fit. They tell how skewed the error is."""

    @classmethod
    def of(cls, outcomes: Array, controls: Array, moments: Moments) -> "Regression":
        own = Moments.of(controls)
        both = np.concatenate([controls - own.mean[:, None], outcomes - moments.mean[:, None]])
        count = len(controls)
        products = np.array([(both * row).sum(axis=1) for row in both[:count]])
        fitted = sum(
            row * factor[:, None]
            for row, factor in zip(both, _solved(products, products[:, count:]), strict=False)
        )
        return cls(own, products, Moments.of(both[count:] - fitted))

    def joined(self, other: "Regression", outcome_gap: Array) -> "Regression":
        a, b, gap = self.controls.n, other.controls.n, self.controls.gap_to(other.controls)
        products = (
            self.products + other.products + np.outer(gap, np.append(gap, outcome_gap)) * (a * b / (a + b))
        )
        return Regression(
            self.controls.joined(other.controls), products, self.residuals.joined(other.residuals)
        )

    def adjusted(self, moments: Moments, known: Array) -> tuple[Array, Array, int]:
        """The mean, its standard error with that of the fitted coefficients, and its degrees of freedom."""
        count, miss = len(known), (self.controls.origin - known) + self.controls.offset
        cross, freedom = self.products[:, count:], moments.n - count - 1
        coefficients, leverage = (
            _solved(self.products, cross),
            miss @ _solved(self.products, miss[:, None])[:, 0],
        )
        # Where the controls explain nearly everything, that difference is rounding.
        left = np.maximum(moments.squares - (coefficients * cross).sum(axis=0), self.residuals.squares)
        stderr = np.sqrt(left / max(freedom, 1) * (1 / moments.n + leverage))
        return moments.mean - miss @ coefficients, stderr if freedom > 0 else stderr + np.inf, max(freedom, 1)


def _solved(products: Array, right: Array) -> Array:
    """A control that is constant, or that the others determine, adds nothing."""
    own = products[:, : len(products)]
    unit = _over(1.0, np.sqrt(own.diagonal()))[:, None]
    return unit * (np.linalg.pinv(own * unit * unit.T, 1e-12, True) @ (unit * right))
