"""Runs one batch, and reduces it to a summary. Summaries are joined in order, whoever made them."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._engines.tiled import Tiled
from .._generator import Generator
from .._runtime.masks import unmasked
from .histogram import Histogram, edges_for
from .moments import Array, Moments, Regression
from .point_generator import PointGenerator, antithetic_points, sobol_points
from .settings import Settings

Outcomes = Callable[[Generator, int], Any]

_LARGEST = 2.0**480


class Summary(NamedTuple):
    shape: tuple[int, ...]
    """That of one outcome."""
    moments: Moments
    """With antithetic points, those of the pairs' means."""
    regression: Regression | None
    histograms: tuple[Histogram, ...]
    """With quantiles, one for each component."""

    @property
    def errors(self) -> Moments:
        """The moments of what makes the error of the mean."""
        return self.moments if self.regression is None else self.regression.residuals

    def joined(self, other: "Summary") -> "Summary":
        require_shape(self.shape, other.shape)
        regression = self.regression
        if regression is not None and other.regression is not None:
            regression = regression.joined(other.regression, self.moments.gap_to(other.moments))
        histograms = tuple(map(Histogram.joined, self.histograms, other.histograms))
        return Summary(self.shape, self.moments.joined(other.moments), regression, histograms)


def require_shape(first: tuple[int, ...], later: tuple[int, ...]) -> None:
    if first != later:
        raise ValueError(f"f must return outcomes of one shape, got {first} and {later}")


class Simulation(NamedTuple):
    """All that a worker needs."""

    f: Outcomes
    settings: Settings
    entropy: list[int] | None
    """Without it, the batches read `shared` in order."""
    shared: Generator | None = None
    edges: Sequence[Array] = ()
    """Those of each component's histogram."""

    def first_batch(self) -> tuple[Summary, list[Array]]:
        """It also fixes the edges."""
        shape, outcomes, controls = self._draw(0)
        levels = np.array(self.settings.quantiles or ())
        edges = [edges_for(row, levels) for row in outcomes.astype(np.float64)] if levels.size else []
        return self._replace(edges=edges)._summary(shape, outcomes, controls), edges

    def batches(self, numbers: range) -> list[Summary]:
        return [self._summary(*self._draw(number)) for number in numbers]

    def _generator(self, number: int) -> Generator:
        """Each batch has a stream of its own, named by the number of its first outcome."""
        if self.shared is not None:
            return self.shared
        series, start, count = self.settings.batch(number)
        name = (*divmod(start, 2**32), *[series][: self.settings.series - 1])
        pseudo = Generator(Tiled(np.random.SeedSequence(self.entropy, spawn_key=name)), threads=1)
        if self.settings.points == "random":
            return pseudo
        if self.settings.points == "antithetic":
            return PointGenerator(pseudo, count, antithetic_points(pseudo), "antithetic")
        key, salt = (
            np.random.SeedSequence(self.entropy, spawn_key=[series]).generate_state(2, np.uint64).tolist()
        )
        return PointGenerator(pseudo, count, sobol_points(pseudo, start, (key, salt)), "sobol")

    def _draw(self, number: int) -> tuple[tuple[int, ...], NDArray[Any], NDArray[Any] | None]:
        count, means = self.settings.batch(number).size, self.settings.control_means
        result, controls = self.f(self._generator(number), count), None
        if means is not None:
            if not (isinstance(result, tuple) and len(result) == 2):
                raise TypeError(
                    f"with control_means, f must return (outcomes, controls), got {type(result).__name__}"
                )
            result, controls = result[0], _columns("controls", result[1], count)[1]
            if len(controls) != len(means):
                raise ValueError(
                    f"f must return a control for each of the {len(means)} control_means, got {len(controls)}"
                )
        return *_columns("outcomes", result, count), controls

    @np.errstate(invalid="ignore", over="ignore")
    def _summary(
        self, shape: tuple[int, ...], outcomes: NDArray[Any], controls: NDArray[Any] | None
    ) -> Summary:
        histograms = tuple(
            Histogram.of(row.astype(np.float64), own) for row, own in zip(outcomes, self.edges, strict=False)
        )
        if self.settings.points == "antithetic":
            outcomes, controls = _pair_means(outcomes), None if controls is None else _pair_means(controls)
        moments = Moments.of(outcomes)
        return Summary(
            shape,
            moments,
            None if controls is None else Regression.of(outcomes, controls, moments),
            histograms,
        )


def _pair_means(columns: NDArray[Any]) -> Array:
    return np.add(columns[:, ::2], columns[:, 1::2], dtype=np.float64) / 2


def _columns(name: str, given: Any, count: int) -> tuple[tuple[int, ...], NDArray[Any]]:
    """The shape of one, and a contiguous row for each component."""
    values = np.asarray(unmasked(f"the {name} of f", given))
    if values.shape[:1] != (count,):
        raise ValueError(f"f must return {count} {name} along the first axis, got shape {values.shape}")
    if values.dtype.kind not in "biuf":
        raise TypeError(f"f must return real numbers, got dtype {values.dtype}")
    if (
        values.dtype.kind == "f"
        and values.size
        and not max(float(values.max()), -float(values.min())) < _LARGEST
    ):
        worst = values.flat[np.nan_to_num(abs(values), nan=math.inf, posinf=math.inf).argmax()]
        raise ValueError(f"f must return finite {name} whose squares are finite too, got {worst}")
    return values.shape[1:], np.ascontiguousarray(values.reshape(count, -1).T)
