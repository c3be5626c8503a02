"""What a run has found so far. Each batch makes a new `Progress`, so an interrupt leaves none half made."""

from typing import NamedTuple

import numpy as np

from .._backend.structs import Struct
from .._backend.wrappers import c_function
from .histogram import GROWTH, Histogram
from .moments import Array, Component, Moments
from .settings import Batch, Settings
from .summaries import Result, Summary, require_shape

_MOST_WITNESSES = 3


class Record(Struct):
    value: float
    """An extreme outcome."""
    batch: float
    """The number of the batch that has it."""
    mean: float
    """The mean of that batch."""


VALUE, BATCH, MEAN = (field.word for field in Record.fields.values())


def _update(before: Record, table: Component, width: int, number: float, after: Record) -> None:
    for k in range(2 * width):
        old, new, found = before[k], after[k], table[k // 2]
        value = found.greatest if k & 1 else found.least
        if value > old.value if k & 1 else value < old.value:
            new.value, new.batch, new.mean = value, number, found.origin + found.offset
        else:
            new.value, new.batch, new.mean = old.value, old.batch, old.mean


def no_records(width: int) -> Array:
    return np.tile([[np.inf, -1, 0], [-np.inf, -1, 0]], (width, 1, 1))


def next_refinement(batches: int) -> int:
    """The histograms get new bins after the first batch, and then after 4, 16 and so on."""
    due = 1
    while due <= batches:
        due *= GROWTH
    return due


class Progress(NamedTuple):
    entropy: list[int]
    first: Summary
    """The summary of the first batch, by which a later run recognises the simulation."""
    batches: int
    totals: tuple[Summary, ...]
    """One for each series that has begun."""
    records: Array
    """For each component, the `Record` of its least and of its greatest outcome."""
    histograms: tuple[Histogram, ...]

    @classmethod
    def before(cls, entropy: list[int], first: Result) -> "Progress":
        summary, counts = first
        histograms = tuple(Histogram.of(np.empty((0, 4))) for _ in counts)
        return cls(entropy, summary, 0, (), no_records(len(summary.moments.table)), histograms)

    def after(self, result: Result, settings: Settings) -> "Progress":
        entropy, first, number, before, records, histograms = self
        (summary, counts), series, totals = result, number % settings.series, list(before)
        require_shape(first.shape, summary.shape)
        totals[series : series + 1] = [totals[series].joined(summary) if series < len(totals) else summary]
        updated = np.empty(records.shape)
        c_function(_update, True)(records, summary.moments.table, len(records), number, updated)
        if histograms:
            histograms = tuple(map(Histogram.joined, histograms, counts))
            if number + 1 == next_refinement(number):
                histograms = tuple(each.refined(np.array(settings.quantiles)) for each in histograms)
        return Progress(entropy, first, number + 1, tuple(totals), updated, histograms)

    def first_batch(self) -> Batch:
        return Batch(0, 0, self.first.singles.n)

    def weightiest(self, total: Moments) -> list[int]:
        """The later batches with the outcomes that lie furthest out, in their component's deviations."""
        known = self.records[..., BATCH] > 0
        deviations = np.where(total.squares > 0, np.sqrt(total.squares), np.inf)[:, None]
        distances = abs(np.where(known, self.records[..., VALUE], 0) - total.mean[:, None]) / deviations
        numbers = self.records[..., BATCH][known][np.argsort(-distances[known], kind="stable")]
        return list(dict.fromkeys(map(int, numbers)))[:_MOST_WITNESSES]

    def has_first(self, now: Summary) -> bool:
        """Whether a first batch is the saved one. NumPy's functions round differently on some CPUs."""
        pairs = [(now.moments, self.first.moments)]
        if now.regression and self.first.regression:
            pairs.append((now.regression.controls, self.first.regression.controls))
        return now.shape == self.first.shape and all(
            _is_close(new.mean, old.mean, old) and _is_close(new.stderr, old.stderr, old)
            for new, old in pairs
        )

    def has_batch(self, number: int, now: Summary) -> bool:
        """`has_first` for a later batch that holds a record."""
        if now.shape != self.first.shape:
            return False
        holds, moments = self.records[..., BATCH] == number, now.moments
        found = np.array([[moments.least, moments.greatest], [moments.mean] * 2])
        saved = np.where(holds.T, self.records[..., [VALUE, MEAN]].T, found)
        return _is_close(found, saved, moments, 1e-6 * abs(found - moments.mean))


def _is_close(new: Array, old: Array, moments: Moments, more: Array | float = 0.0) -> bool:
    return bool(np.all(abs(new - old) <= 1e-6 * moments.stderr + 1e-14 * moments.magnitude + more))
