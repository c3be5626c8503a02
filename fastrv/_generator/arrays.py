"""The samplers of vectors, and those that pick from arrays or reorder them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._distributions import (
    choice,
    dirichlet,
    multinomial,
    multivariate_hypergeometric,
    multivariate_normal,
    short_shuffles,
)
from .._sampling.request import Out, Size
from .core import Core
from .direct import direct


class ArraySamplers(Core):
    def choice(
        self,
        a: Any,
        size: Size = None,
        replace: bool = True,
        p: ArrayLike | None = None,
        axis: int = 0,
        shuffle: bool = True,
    ) -> Any:
        """Picks from the items of `a`, or from range(a). They are in random order whatever `shuffle` is."""
        return choice.choice(self._sampler, a, size, replace, p, axis)

    @direct
    def shuffle(self, x: Any, axis: int = 0) -> None:
        """Shuffle an array along an axis, or a mutable sequence, in place."""
        return short_shuffles.shuffle.call(self._sampler, x, axis)

    @direct
    def permutation(self, x: Any, axis: int = 0) -> NDArray[Any]:
        """A copy of `x` that is shuffled along an axis, or range(x) in random order."""
        return short_shuffles.permutation.call(self._sampler, x, axis)

    @direct
    def permuted(self, x: Any, *, axis: int | None = None, out: Out = None) -> NDArray[Any]:
        """`x` with each slice along the axis shuffled on its own, or with no axis, all its items."""
        return short_shuffles.permuted.call(self._sampler, x, axis, out)

    @direct
    def dirichlet(
        self,
        alpha: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Random proportions. `alpha` may be a stack of vectors."""
        return dirichlet.dirichlet.call(self._sampler, size, dtype, out, alpha, method)

    @direct
    def multinomial(
        self,
        n: ArrayLike,
        pvals: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.int64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """How often each category comes up in `n` trials. The last one has what the others leave."""
        return multinomial.multinomial.call(self._sampler, size, dtype, out, n, pvals, method)

    @direct
    def multivariate_hypergeometric(
        self,
        colors: ArrayLike,
        nsample: int,
        size: Size = None,
        method: str = "marginals",
        *,
        dtype: DTypeLike = np.int64,
        out: Out = None,
    ) -> Any:
        """The items of each color among `nsample` that are drawn without replacement."""
        return multivariate_hypergeometric.multivariate_hypergeometric.call(
            self._sampler, size, dtype, out, colors, nsample, method
        )

    @direct
    def multivariate_normal(
        self,
        mean: ArrayLike,
        cov: ArrayLike,
        size: Size = None,
        check_valid: str = "warn",
        tol: float = 1e-8,
        *,
        method: str = "svd",
        dtype: DTypeLike = np.float64,
        out: Out = None,
    ) -> Any:
        """Normal vectors. `mean` and `cov` may be stacks of vectors and of matrices."""
        return multivariate_normal.multivariate_normal.call(
            self._sampler, size, dtype, out, mean, cov, check_valid, tol, method
        )
