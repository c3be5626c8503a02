"""The samplers of integers. Each only routes its call to a family."""

from __future__ import annotations  # So that `help` shows a type alias by its name.

import builtins
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._engines.base import integer
from .._families import discrete
from .._families.discrete import (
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
from .._runtime.size_and_dtype import Out, Size
from .core import Core
from .direct import direct


class DiscreteSamplers(Core):
    @direct(discrete.integers.integers)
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
        return integers.integers.call(self._sampler, size, out, low, high, dtype, method, endpoint)

    def bytes(self, length: int) -> builtins.bytes:
        """Random bytes. They are not fit for cryptography.

        Parameters
        ----------
        length : int
            The number of bytes, >= 0.

        Returns
        -------
        bytes

        Raises
        ------
        ValueError
            If `length` is negative.

        Examples
        --------
        >>> x = fastrv.default_rng(1).bytes(16)
        >>> len(x)
        16
        """
        return self._sampler.draw(
            integers.BYTES, integer("length", int(length) if isinstance(length, float) else length)
        ).tobytes()

    @direct(discrete.bernoulli.bernoulli)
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
        return bernoulli.bernoulli.call(self._sampler, size, out, p, dtype, method)

    @direct(discrete.binomial.binomial)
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
        return binomial.binomial.call(self._sampler, size, out, n, p, dtype, method)

    @direct(discrete.poisson.poisson)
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
        return poisson.poisson.call(self._sampler, size, out, lam, dtype, method)

    @direct(discrete.geometric.geometric)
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
        return geometric.geometric.call(self._sampler, size, out, p, dtype, method, count)

    @direct(discrete.negative_binomial.negative_binomial)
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
        return negative_binomial.negative_binomial.call(self._sampler, size, out, n, p, dtype, method, count)

    @direct(discrete.hypergeometric.hypergeometric)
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
        return hypergeometric.hypergeometric.call(
            self._sampler, size, out, ngood, nbad, nsample, dtype, method
        )

    @direct(discrete.zipf.zipf)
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
        return zipf.zipf.call(self._sampler, size, out, a, dtype, method)

    @direct(discrete.logseries.logseries)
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
        return logseries.logseries.call(self._sampler, size, out, p, dtype, method)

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
        return categorical.draw(self._sampler, size, out, weights, dtype, method)
