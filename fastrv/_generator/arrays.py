"""The samplers of vectors, and those that pick from arrays or reorder them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._distributions import choice, dirichlet, multinomial, multivariate_normal, shuffles
from .._sampling.request import Out, Size
from .core import Core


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

    def shuffle(self, x: Any, axis: int = 0) -> None:
        """Shuffle an array along an axis, or a mutable sequence, in place."""
        shuffles.shuffle(self._sampler, x, axis)

    def permutation(self, x: Any, axis: int = 0) -> NDArray[Any]:
        """A copy of `x` that is shuffled along an axis, or range(x) in random order."""
        return shuffles.permutation(self._sampler, x, axis)

    def permuted(self, x: Any, *, axis: int | None = None, out: Out = None) -> NDArray[Any]:
        """`x` with each slice along the axis shuffled on its own, or with no axis, all its items."""
        return shuffles.permuted(self._sampler, x, axis, out)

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
        return dirichlet.dirichlet(self._sampler, alpha, size, dtype, out, method)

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
        return multinomial.multinomial(self._sampler, n, pvals, size, dtype, out, method)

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
        return multinomial.multivariate_hypergeometric(
            self._sampler, colors, nsample, size, dtype, out, method
        )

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
        return multivariate_normal.multivariate_normal(
            self._sampler, mean, cov, size, check_valid, tol, dtype, out, method
        )
