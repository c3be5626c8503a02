# mypy: disable-error-code="override"
"""The samplers of `RandomState`. Each passes its call to a `Generator`."""

from __future__ import annotations  # So that `help` shows a type alias by its name.

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._docstrings import completed, names_of, with_call
from .._families.discrete import hypergeometric
from .._runtime.checks import warn
from .._runtime.sampler import Sampler
from .._runtime.size_and_dtype import Size
from . import Generator

_LARGEST = np.iinfo(np.int_).max


class LegacySamplers(np.random.RandomState):
    _generator: Generator
    _sampler: Sampler

    def rand(self, *shape: int) -> Any:
        """Uniform numbers in [0, 1).

        Parameters
        ----------
        *shape : ints
            The dimensions of the result. With none, it is one float.

        Returns
        -------
        float or ndarray

        Raises
        ------
        ValueError
            If a dimension is negative.

        Examples
        --------
        >>> fastrv.random.RandomState(1).rand(3, 4).shape
        (3, 4)
        """
        return self._generator.random(shape or None)

    def randn(self, *shape: int) -> Any:
        """Standard normal numbers.

        Parameters
        ----------
        *shape : ints
            The dimensions of the result. With none, it is one float.

        Returns
        -------
        float or ndarray

        Raises
        ------
        ValueError
            If a dimension is negative.

        Examples
        --------
        >>> fastrv.random.RandomState(1).randn(3, 4).shape
        (3, 4)
        """
        return self._generator.standard_normal(shape or None)

    def random_sample(self, size: Size = None) -> Any:
        """Uniform numbers in [0, 1). It is the same as `random`.

        Parameters
        ----------
        size : int or tuple of ints, optional
            The shape of the result. The default is one value.

        Returns
        -------
        float or ndarray

        Raises
        ------
        ValueError
            If a dimension is negative.

        Examples
        --------
        >>> fastrv.random.RandomState(1).random_sample((3, 4)).shape
        (3, 4)
        """
        return self._generator.random(size)

    def randint(
        self, low: ArrayLike, high: ArrayLike | None = None, size: Size = None, dtype: DTypeLike = int
    ) -> Any:
        """Uniform integers from `low` up to `high`, which is left out.

        Parameters
        ----------
        low : int or array_like
            The least value. Without `high` it is the upper end, and the least value is 0.
        high : int or array_like, optional
            The upper end, > low.
        size : int or tuple of ints, optional
            The shape of the result. The default is one value.
        dtype : dtype, optional
            Any integer type or bool.

        Returns
        -------
        int or ndarray

        Raises
        ------
        ValueError
            If the range is empty or does not fit the dtype.

        Examples
        --------
        >>> print(np.unique(fastrv.random.RandomState(1).randint(1, 4, 100)))
        [1 2 3]
        """
        return self._generator.integers(low, high, size, dtype)

    def random_integers(self, low: ArrayLike, high: ArrayLike | None = None, size: Size = None) -> Any:
        """Uniform integers from `low` to `high`, both included. As in NumPy, it is deprecated: use `randint`.

        Parameters
        ----------
        low : int or array_like
            The least value. Without `high` it is the greatest, and the least is 1.
        high : int or array_like, optional
            The greatest value, >= low.
        size : int or tuple of ints, optional
            The shape of the result. The default is one value.

        Returns
        -------
        int or ndarray

        Raises
        ------
        ValueError
            If the range is empty.

        Examples
        --------
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore"):
        ...     print(np.unique(fastrv.random.RandomState(1).random_integers(3, size=100)))
        [1 2 3]
        """
        warn("random_integers is deprecated, as in NumPy: call randint(low, high + 1)", DeprecationWarning)
        low, high = (1, low) if high is None else (low, high)
        return self._generator.integers(low, high, size, np.int_, True)

    def tomaxint(self, size: Size = None) -> Any:
        """Uniform integers from 0 to the largest that `numpy.int_` holds.

        Parameters
        ----------
        size : int or tuple of ints, optional
            The shape of the result. The default is one value.

        Returns
        -------
        int or ndarray

        Raises
        ------
        ValueError
            If a dimension is negative.

        Examples
        --------
        >>> fastrv.random.RandomState(1).tomaxint() >= 0
        True
        """
        return self._generator.integers(0, _LARGEST, size, int, True)

    def bytes(self, length: int) -> Any:
        return self._generator.bytes(length)

    def uniform(self, low: ArrayLike = 0.0, high: ArrayLike = 1.0, size: Size = None) -> Any:
        try:
            return self._generator.uniform(low, high, size)
        except ValueError:  # Unlike a `Generator`, NumPy's `RandomState` takes the ends in either order.
            ends: Any = np.minimum(low, high), np.maximum(low, high)
        return self._generator.uniform(ends[0], ends[1] + 0.0, size)

    def choice(self, a: Any, size: Size = None, replace: bool = True, p: ArrayLike | None = None) -> Any:
        if type(a) is not int and (a := np.asanyarray(a)).ndim > 1:
            raise ValueError(f"a must have one dimension, got shape {a.shape}")
        return self._generator.choice(a, size, replace, p)

    def shuffle(self, x: Any) -> None:
        self._generator.shuffle(x)

    def permutation(self, x: Any) -> Any:
        return self._generator.permutation(x)

    def hypergeometric(self, ngood: ArrayLike, nbad: ArrayLike, nsample: ArrayLike, size: Size = None) -> Any:
        return hypergeometric.legacy.call(self._sampler, size, None, ngood, nbad, nsample, np.int64, "auto")

    def multivariate_normal(
        self,
        mean: ArrayLike,
        cov: ArrayLike,
        size: Size = None,
        check_valid: str = "raise",
        tol: float = 1e-8,
    ) -> Any:
        return self._generator.multivariate_normal(mean, cov, size, check_valid, tol)

    def beta(self, a: ArrayLike, b: ArrayLike, size: Size = None) -> Any:
        return self._generator.beta(a, b, size)

    def binomial(self, n: ArrayLike, p: ArrayLike, size: Size = None) -> Any:
        return self._generator.binomial(n, p, size)

    def chisquare(self, df: ArrayLike, size: Size = None) -> Any:
        return self._generator.chisquare(df, size)

    def dirichlet(self, alpha: ArrayLike, size: Size = None) -> Any:
        return self._generator.dirichlet(alpha, size)

    def exponential(self, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._generator.exponential(scale, size)

    def f(self, dfnum: ArrayLike, dfden: ArrayLike, size: Size = None) -> Any:
        return self._generator.f(dfnum, dfden, size)

    def gamma(self, shape: ArrayLike, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._generator.gamma(shape, scale, size)

    def geometric(self, p: ArrayLike, size: Size = None) -> Any:
        return self._generator.geometric(p, size)

    def gumbel(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._generator.gumbel(loc, scale, size)

    def laplace(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._generator.laplace(loc, scale, size)

    def logistic(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._generator.logistic(loc, scale, size)

    def lognormal(self, mean: ArrayLike = 0.0, sigma: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._generator.lognormal(mean, sigma, size)

    def logseries(self, p: ArrayLike, size: Size = None) -> Any:
        return self._generator.logseries(p, size)

    def multinomial(self, n: ArrayLike, pvals: ArrayLike, size: Size = None) -> Any:
        return self._generator.multinomial(n, pvals, size)

    def negative_binomial(self, n: ArrayLike, p: ArrayLike, size: Size = None) -> Any:
        return self._generator.negative_binomial(n, p, size)

    def noncentral_chisquare(self, df: ArrayLike, nonc: ArrayLike, size: Size = None) -> Any:
        return self._generator.noncentral_chisquare(df, nonc, size)

    def noncentral_f(self, dfnum: ArrayLike, dfden: ArrayLike, nonc: ArrayLike, size: Size = None) -> Any:
        return self._generator.noncentral_f(dfnum, dfden, nonc, size)

    def normal(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._generator.normal(loc, scale, size)

    def pareto(self, a: ArrayLike, size: Size = None) -> Any:
        return self._generator.pareto(a, size)

    def poisson(self, lam: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._generator.poisson(lam, size)

    def power(self, a: ArrayLike, size: Size = None) -> Any:
        return self._generator.power(a, size)

    def random(self, size: Size = None) -> Any:
        return self._generator.random(size)

    def rayleigh(self, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        return self._generator.rayleigh(scale, size)

    def standard_cauchy(self, size: Size = None) -> Any:
        return self._generator.standard_cauchy(size)

    def standard_exponential(self, size: Size = None) -> Any:
        return self._generator.standard_exponential(size)

    def standard_gamma(self, shape: ArrayLike, size: Size = None) -> Any:
        return self._generator.standard_gamma(shape, size)

    def standard_normal(self, size: Size = None) -> Any:
        return self._generator.standard_normal(size)

    def standard_t(self, df: ArrayLike, size: Size = None) -> Any:
        return self._generator.standard_t(df, size)

    def triangular(self, left: ArrayLike, mode: ArrayLike, right: ArrayLike, size: Size = None) -> Any:
        return self._generator.triangular(left, mode, right, size)

    def vonmises(self, mu: ArrayLike, kappa: ArrayLike, size: Size = None) -> Any:
        return self._generator.vonmises(mu, kappa, size)

    def wald(self, mean: ArrayLike, scale: ArrayLike, size: Size = None) -> Any:
        return self._generator.wald(mean, scale, size)

    def weibull(self, a: ArrayLike, size: Size = None) -> Any:
        return self._generator.weibull(a, size)

    def zipf(self, a: ArrayLike, size: Size = None) -> Any:
        return self._generator.zipf(a, size)


_WIDER = {
    "uniform": "low, high : float or array_like\n    The ends, in either order. Their difference is finite.",
    "hypergeometric": "ngood, nbad : int or array_like\n    The good and the bad items, from 0 to 2**52.",
}
"""The docstring entries of parameters whose range is wider here than in `Generator`."""
for _name, _method in vars(LegacySamplers).items():
    if not _name.startswith("_") and hasattr(Generator, _name):
        _doc = with_call(getattr(Generator, _name).__doc__, r"fastrv.random.RandomState(1).\1(\2)")
        _method.__doc__ = completed(_doc, names_of(_method), Parameters=_WIDER.get(_name))
