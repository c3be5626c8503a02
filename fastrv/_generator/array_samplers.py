"""The samplers of vectors, and those that pick from arrays or reorder them."""

from __future__ import annotations  # So that `help` shows a type alias by its name.

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._families import multivariate
from .._families.multivariate import (
    brownian,
    choice,
    complex_normal,
    direction,
    dirichlet,
    multinomial,
    multivariate_hypergeometric,
    multivariate_normal,
    multivariate_t,
    shuffles,
    subsets,
    vonmises_fisher,
    wishart,
)
from .._runtime.size_and_dtype import Out, Size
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
        """Pick from the items of an array, or from ``range(a)``.

        Parameters
        ----------
        a : int or array_like
            The items, or their number.
        size : int or tuple of ints, optional
            The shape of the picks. The default is one pick.
        replace : bool, optional
            Whether an item can be picked again.
        p : array_like, optional
            The probability of each item, >= 0, with a sum of 1. By default all are equal.
        axis : int, optional
            The axis of `a` along which its items lie.
        shuffle : bool, optional
            It has no effect: the picks are always in random order.

        Returns
        -------
        item or ndarray
            The picks.

        Raises
        ------
        ValueError
            If `a` is empty, `p` is not valid, or there are too few items to pick without replacement.

        Examples
        --------
        >>> x = fastrv.default_rng(1).choice(4, 2, replace=False, p=[0, 0.5, 0, 0.5])
        >>> print(np.sort(x))
        [1 3]
        """
        return choice.choice(self._sampler, a, size, replace, p, axis)

    def subsets(
        self,
        n: int,
        k: int,
        size: Size = None,
        *,
        p: ArrayLike | None = None,
        dtype: DTypeLike = np.int64,
        out: Out = None,
    ) -> Any:
        """Many independent picks of `k` from ``range(n)``, without replacement.

        Each row has the distribution of ``choice(n, k, replace=False, p=p)``. Without `p`, its cost does not
        depend on `n`.

        Parameters
        ----------
        n : int
            The number of items, below 2**63.
        k : int
            The picks in a row, from 0 to `n`.
        size : int or tuple of ints, optional
            The number of rows, or their shape. The default is one, or one for each row of `p`.
        p : array_like, optional
            The probability of each item at the first pick, >= 0, with a sum of 1. Leading axes are batch
            dimensions.
        dtype : dtype, optional
            An integer type that holds ``n - 1``.
        out : ndarray, optional
            An array to fill. It stands in for `size`.

        Returns
        -------
        ndarray
            Its last axis has the picks, in the order in which they were made.

        Raises
        ------
        ValueError
            If there are too few items to pick, or `p` is not valid.

        Examples
        --------
        >>> x = fastrv.default_rng(1).subsets(3, 2, size=10**6)
        >>> print(np.unique(x.sum(axis=1)))
        [1 2 3]
        """
        return subsets.subsets(self._sampler, size, dtype, out, n, k, p)

    @direct(multivariate.shuffles.shuffle)
    def shuffle(self, x: Any, axis: int = 0) -> None:
        """Put the items of an array or a list in random order, in place.

        Parameters
        ----------
        x : ndarray or mutable sequence
            The items.
        axis : int, optional
            The axis of an array along which its items lie.

        Returns
        -------
        None

        Raises
        ------
        ValueError
            If `x` is read-only.
        AxisError
            If the array has no such axis.

        Examples
        --------
        >>> x = np.arange(5)
        >>> fastrv.default_rng(1).shuffle(x)
        >>> print(np.sort(x))
        [0 1 2 3 4]
        """
        return shuffles.shuffle.call(self._sampler, x, axis)

    @direct(multivariate.shuffles.permutation)
    def permutation(self, x: Any, axis: int = 0) -> NDArray[Any]:
        """A copy of an array with its items in random order, or ``range(x)`` in random order.

        Parameters
        ----------
        x : int or array_like
            The items, or their number.
        axis : int, optional
            The axis along which the items lie.

        Returns
        -------
        ndarray

        Raises
        ------
        AxisError
            If the array has no such axis.

        Examples
        --------
        >>> x = fastrv.default_rng(1).permutation(5)
        >>> print(np.sort(x))
        [0 1 2 3 4]
        """
        return shuffles.permutation.call(self._sampler, x, axis)

    @direct(multivariate.shuffles.permuted)
    def permuted(self, x: Any, *, axis: int | None = None, out: Out = None) -> NDArray[Any]:
        """Shuffle each slice along an axis on its own, unlike `shuffle`, which moves whole rows.

        Parameters
        ----------
        x : array_like
            The items.
        axis : int, optional
            The axis to shuffle along. The default is to shuffle all the items together.
        out : ndarray, optional
            An array of the same shape for the result. It may be `x`.

        Returns
        -------
        ndarray

        Raises
        ------
        AxisError
            If the array has no such axis.
        ValueError
            If `out` has another shape.

        Examples
        --------
        >>> x = fastrv.default_rng(1).permuted([[1, 2, 3], [4, 5, 6]], axis=1)
        >>> print(x.sum(axis=1))
        [ 6 15]
        """
        return shuffles.permuted.call(self._sampler, x, axis, out)

    def brownian(
        self, times: ArrayLike, size: Size = None, *, dtype: DTypeLike = np.float64, out: Out = None
    ) -> Any:
        """Paths of a standard Brownian motion W, which starts from W(0) = 0.

        In `monte_carlo` with Sobol points, it builds them by the Brownian bridge.

        Parameters
        ----------
        times : array_like
            When to observe each path: increasing, finite and >= 0.
        size : int or tuple of ints, optional
            The number of paths, or their shape. The default is one.
        dtype : dtype, optional
            float64 or float32.
        out : ndarray, optional
            An array to fill. It stands in for `size`.

        Returns
        -------
        ndarray
            Its last axis has W at each of the times.

        Raises
        ------
        ValueError
            If `times` is not increasing, finite and >= 0.

        Examples
        --------
        >>> paths = fastrv.default_rng(1).brownian([0.5, 2], size=10**6)
        >>> print(paths.var(axis=0).round(1))
        [0.5 2. ]
        """
        return brownian.brownian(self._sampler, size, dtype, out, times)

    @direct(multivariate.dirichlet.dirichlet)
    def dirichlet(
        self,
        alpha: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Random proportions. `alpha` may have batch dimensions."""
        return dirichlet.dirichlet.call(self._sampler, size, dtype, out, alpha, method)

    @direct(multivariate.multinomial.multinomial)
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
        """How often each category comes up in `n` trials. The last has the remaining probability."""
        return multinomial.multinomial.call(self._sampler, size, dtype, out, n, pvals, method)

    @direct(multivariate.multivariate_hypergeometric.multivariate_hypergeometric)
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
            self._sampler, size, dtype, out, nsample, colors, method
        )

    def multivariate_normal(
        self,
        mean: ArrayLike,
        cov: ArrayLike,
        size: Size = None,
        check_valid: str = "raise",
        tol: float = 1e-8,
        *,
        method: str = "svd",
        dtype: DTypeLike = np.float64,
        out: Out = None,
    ) -> Any:
        """Normal vectors. `mean` and `cov` may have batch dimensions."""
        return multivariate_normal.multivariate_normal(
            self._sampler, size, dtype, out, mean, cov, check_valid, tol, method
        )

    @direct(multivariate.multivariate_t.multivariate_t)
    def multivariate_t(
        self,
        loc: ArrayLike,
        shape: ArrayLike,
        df: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Student's t vectors."""
        return multivariate_t.multivariate_t.call(self._sampler, size, dtype, out, loc, shape, df, method)

    @direct(multivariate.wishart.wishart)
    def wishart(
        self,
        df: ArrayLike,
        scale: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Random covariance matrices."""
        return wishart.wishart.call(self._sampler, size, dtype, out, df, scale, method)

    @direct(multivariate.vonmises_fisher.vonmises_fisher)
    def vonmises_fisher(
        self,
        mu: ArrayLike,
        kappa: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Unit vectors around a mean direction."""
        return vonmises_fisher.vonmises_fisher.call(self._sampler, size, dtype, out, mu, kappa, method)

    @direct(multivariate.direction.direction)
    def direction(
        self,
        dim: int,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Uniform unit vectors."""
        return direction.direction.call(self._sampler, size, dtype, out, dim, method)

    @direct(multivariate.complex_normal.complex_normal)
    def complex_normal(
        self,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        size: Size = None,
        *,
        dtype: DTypeLike = np.complex128,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Circular complex normals."""
        return complex_normal.complex_normal.call(self._sampler, size, dtype, out, loc, scale, method)
