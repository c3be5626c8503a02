"""The samplers of integers. Each only routes its call to a family."""

import builtins
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._distributions import (
    bernoulli,
    binomial,
    categorical,
    geometric,
    hypergeometric,
    integers,
    logseries,
    negative_binomial,
    poisson,
    zipf,
)
from .._engines.base import integer
from .._sampling.request import Out, Size, shape_of
from .core import Core


class DiscreteSamplers(Core):
    def integers(  # type: ignore[override]
        self,
        low: ArrayLike,
        high: ArrayLike | None = None,
        size: Size = None,
        dtype: DTypeLike = np.int64,
        endpoint: bool = False,
        *,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Uniform on [low, high), or on [0, low) without `high`. With `endpoint`, the end is included."""
        if size is not None and not (size if type(size) is int else math.prod(shape_of(size))):
            low, high = 0, 1  # As in NumPy, no bounds are wrong for no values.
        job = integers.integers(low, high, dtype, method, endpoint)
        result = self._draw(job, size, out)
        if size is not None or dtype is int or dtype is bool or isinstance(result, np.ndarray):
            return result
        return job[2].type(result)

    def bytes(self, length: int) -> builtins.bytes:
        """Random bytes."""
        return self._draw(
            integers.BYTES, integer("length", int(length) if isinstance(length, float) else length)
        ).tobytes()

    def bernoulli(
        self,
        p: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.int64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """1 with probability `p`, else 0."""
        return self._draw(bernoulli.bernoulli(p, dtype, method), size, out)

    def binomial(
        self,
        n: ArrayLike,
        p: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.int64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """The successes in `n` trials. Methods: "bernoulli", "reuse", "order", "bits", "inverse"."""
        return self._draw(binomial.binomial(n, p, dtype, method), size, out)

    def poisson(
        self,
        lam: ArrayLike = 1.0,
        size: Size = None,
        *,
        dtype: DTypeLike = np.int64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Poisson with mean `lam`. Methods: "inverse", "arrivals", "product"."""
        return self._draw(poisson.poisson(lam, dtype, method), size, out)

    def geometric(
        self,
        p: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.int64,
        out: Out = None,
        method: str = "auto",
        count: str = "trials",
    ) -> Any:
        """The trials up to and with the first success, or the "failures". Methods: "inverse", "trials"."""
        return self._draw(geometric.geometric(p, dtype, method, count), size, out)

    def negative_binomial(
        self,
        n: ArrayLike,
        p: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.int64,
        out: Out = None,
        method: str = "auto",
        count: str = "failures",
    ) -> Any:
        """The failures before success number `n`, or the "trials". Method: "convolution"."""
        return self._draw(negative_binomial.negative_binomial(n, p, dtype, method, count), size, out)

    def hypergeometric(
        self,
        ngood: ArrayLike,
        nbad: ArrayLike,
        nsample: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.int64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """The good items among `nsample` that are drawn without replacement."""
        return self._draw(hypergeometric.hypergeometric(ngood, nbad, nsample, dtype, method), size, out)

    def zipf(
        self,
        a: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.int64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """1, 2, ... with probabilities in proportion to k**-a."""
        return self._draw(zipf.zipf(a, dtype, method), size, out)

    def logseries(
        self,
        p: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.int64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """1, 2, ... with probabilities in proportion to p**k / k."""
        return self._draw(logseries.logseries(p, dtype, method), size, out)

    def categorical(
        self,
        weights: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.int64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """An index into the last axis of `weights` for each of its rows, which need not sum to 1."""
        return self._draw(categorical.categorical(weights, dtype, method), size, out)
