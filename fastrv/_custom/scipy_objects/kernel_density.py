"""A Gaussian kernel density estimate in several dimensions: one of its points, plus normal noise."""

from typing import Any

import numpy as np

from ..._backend.language.annotations import FLOAT64, INT64
from ..._families.continuous import normal
from ..._families.vector_family import Multivariate
from ..._methods import alias
from ..._methods.covariance import factor_of
from ..._runtime.chunks import is_plain
from ..._runtime.distribution import frozen_copy
from ..._runtime.job import Job
from ..._runtime.sampler import Sampler
from ..._runtime.size_and_dtype import Out, Size, float_dtype, row_output

_CHUNK = 1 << 16
"""About this many coordinates are drawn at a time, which bounds the temporary arrays."""


class _KernelDensity(Multivariate):
    """The distribution of SciPy's `gaussian_kde` in several dimensions.

    Each row uses one position of the stream for each coordinate's noise, and one more to pick its data point.
    """

    _spare_positions = 1

    def __init__(self, points: Any, weights: Any, cov: Any) -> None:
        self._points, self._weights, self._cov = (
            frozen_copy(np.ascontiguousarray(x)) for x in (points, weights, cov)
        )
        self._arguments = {"points": self._points, "weights": self._weights, "cov": self._cov}
        self._shape = (len(self._cov),)
        self._pick = Job(*alias.prepare(self._weights), INT64)
        self._columns = factor_of(self._cov).columns

    def _sample(self, sampler: Sampler, size: Size, dtype: Any, out: Out) -> Any:
        length = len(self._cov)
        target, _ = row_output((), (length,), size, float_dtype(np.float64 if dtype is None else dtype), out)
        made = target if target.dtype == FLOAT64 and is_plain(target) else np.empty(target.shape)
        rows = made.reshape(-1, length)
        step = _CHUNK // length or 1
        with sampler.take(len(rows) * (length + 1)) as reservation:
            for first in range(0, len(rows), step):
                part = rows[first : first + step]
                noise = np.empty((len(part), length + 1))
                picks = np.empty((len(part), length + 1), np.int64)
                reservation.fill(Job(normal.standard, (), FLOAT64), noise, first * (length + 1))
                reservation.fill(self._pick, picks, first * (length + 1))
                self._points.take(picks[:, length], axis=0, out=part, mode="clip")
                # The rounding of a matrix product would depend on the number of rows.
                for k, column in enumerate(self._columns):
                    part += noise[:, k, None] * column
        if made is not target:
            with np.errstate(over="ignore"):
                target[...] = made
        return target if out is None else out

    def mean(self) -> Any:
        return np.average(self._points, 0, self._weights)

    def var(self) -> Any:
        return np.average((self._points - self.mean()) ** 2, 0, self._weights) + self._cov.diagonal()
