# mypy: disable-error-code="override"
"""The samplers of `RandomState`. Each passes its call to a `Generator`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._distributions import hypergeometric
from .._distributions.checks import warn
from .._sampling.request import Size
from .._sampling.sampler import Sampler
from . import Generator

_LARGEST = np.iinfo(np.int_).max


class LegacySamplers(np.random.RandomState):
    _generator: Generator
    _sampler: Sampler

    def rand(self, *shape: int) -> Any:
        """Uniform on [0, 1), in an array with these dimensions, or one float without any."""
        return self._generator.random(shape or None)

    def randn(self, *shape: int) -> Any:
        """Standard normals, in an array with these dimensions, or one float without any."""
        return self._generator.standard_normal(shape or None)

    def random_sample(self, size: Size = None) -> Any:
        """Uniform on [0, 1)."""
        return self._generator.random(size)

    def randint(
        self, low: ArrayLike, high: ArrayLike | None = None, size: Size = None, dtype: DTypeLike = int
    ) -> Any:
        """Uniform on the integers in [low, high), or in [0, low) without `high`."""
        return self._generator.integers(low, high, size, dtype)

    def random_integers(self, low: ArrayLike, high: ArrayLike | None = None, size: Size = None) -> Any:
        """Uniform on the integers in [low, high], or in [1, low] without `high`. It is deprecated."""
        warn("random_integers is deprecated, as in NumPy: call randint(low, high + 1)", DeprecationWarning)
        low, high = (1, low) if high is None else (low, high)
        return self._generator.integers(low, high, size, np.int_, True)

    def tomaxint(self, size: Size = None) -> Any:
        """Uniform on the integers from 0 to the largest that `numpy.int_` holds."""
        return self._generator.integers(0, _LARGEST, size, int, True)

    def bytes(self, length: int) -> Any:
        """Random bytes."""
        return self._generator.bytes(length)

    def uniform(self, low: ArrayLike = 0.0, high: ArrayLike = 1.0, size: Size = None) -> Any:
        """Uniform between `low` and `high`, which may come in either order."""
        try:
            return self._generator.uniform(low, high, size)
        except ValueError:
            ends: Any = np.minimum(low, high), np.maximum(low, high)
        return self._generator.uniform(ends[0], ends[1] + 0.0, size)

    def choice(self, a: Any, size: Size = None, replace: bool = True, p: ArrayLike | None = None) -> Any:
        """Picks from the one-dimensional `a`, or from range(a)."""
        if type(a) is not int and (a := np.asanyarray(a)).ndim > 1:
            raise ValueError(f"a must have one dimension, got shape {a.shape}")
        return self._generator.choice(a, size, replace, p)

    def shuffle(self, x: Any) -> None:
        """Shuffle a mutable sequence, or an array along its first axis, in place."""
        self._generator.shuffle(x)

    def permutation(self, x: Any) -> Any:
        """A copy of `x` that is shuffled along its first axis, or range(x) in random order."""
        return self._generator.permutation(x)

    def hypergeometric(self, ngood: ArrayLike, nbad: ArrayLike, nsample: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.hypergeometric`. Here `ngood` and `nbad` may reach 2**52."""
        return hypergeometric.legacy.call(self._sampler, size, None, ngood, nbad, nsample, np.int64, "auto")

    def multivariate_normal(
        self, mean: ArrayLike, cov: ArrayLike, size: Size = None, check_valid: str = "warn", tol: float = 1e-8
    ) -> Any:
        """See `fastrv.Generator.multivariate_normal`."""
        return self._generator.multivariate_normal(mean, cov, size, check_valid, tol)

    def beta(self, a: ArrayLike, b: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.beta`."""
        return self._generator.beta(a, b, size)

    def binomial(self, n: ArrayLike, p: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.binomial`."""
        return self._generator.binomial(n, p, size)

    def chisquare(self, df: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.chisquare`."""
        return self._generator.chisquare(df, size)

    def dirichlet(self, alpha: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.dirichlet`."""
        return self._generator.dirichlet(alpha, size)

    def exponential(self, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        """See `fastrv.Generator.exponential`."""
        return self._generator.exponential(scale, size)

    def f(self, dfnum: ArrayLike, dfden: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.f`."""
        return self._generator.f(dfnum, dfden, size)

    def gamma(self, shape: ArrayLike, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        """See `fastrv.Generator.gamma`."""
        return self._generator.gamma(shape, scale, size)

    def geometric(self, p: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.geometric`."""
        return self._generator.geometric(p, size)

    def gumbel(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        """See `fastrv.Generator.gumbel`."""
        return self._generator.gumbel(loc, scale, size)

    def laplace(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        """See `fastrv.Generator.laplace`."""
        return self._generator.laplace(loc, scale, size)

    def logistic(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        """See `fastrv.Generator.logistic`."""
        return self._generator.logistic(loc, scale, size)

    def lognormal(self, mean: ArrayLike = 0.0, sigma: ArrayLike = 1.0, size: Size = None) -> Any:
        """See `fastrv.Generator.lognormal`."""
        return self._generator.lognormal(mean, sigma, size)

    def logseries(self, p: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.logseries`."""
        return self._generator.logseries(p, size)

    def multinomial(self, n: ArrayLike, pvals: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.multinomial`."""
        return self._generator.multinomial(n, pvals, size)

    def negative_binomial(self, n: ArrayLike, p: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.negative_binomial`."""
        return self._generator.negative_binomial(n, p, size)

    def noncentral_chisquare(self, df: ArrayLike, nonc: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.noncentral_chisquare`."""
        return self._generator.noncentral_chisquare(df, nonc, size)

    def noncentral_f(self, dfnum: ArrayLike, dfden: ArrayLike, nonc: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.noncentral_f`."""
        return self._generator.noncentral_f(dfnum, dfden, nonc, size)

    def normal(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        """See `fastrv.Generator.normal`."""
        return self._generator.normal(loc, scale, size)

    def pareto(self, a: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.pareto`."""
        return self._generator.pareto(a, size)

    def poisson(self, lam: ArrayLike = 1.0, size: Size = None) -> Any:
        """See `fastrv.Generator.poisson`."""
        return self._generator.poisson(lam, size)

    def power(self, a: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.power`."""
        return self._generator.power(a, size)

    def random(self, size: Size = None) -> Any:
        """See `fastrv.Generator.random`."""
        return self._generator.random(size)

    def rayleigh(self, scale: ArrayLike = 1.0, size: Size = None) -> Any:
        """See `fastrv.Generator.rayleigh`."""
        return self._generator.rayleigh(scale, size)

    def standard_cauchy(self, size: Size = None) -> Any:
        """See `fastrv.Generator.standard_cauchy`."""
        return self._generator.standard_cauchy(size)

    def standard_exponential(self, size: Size = None) -> Any:
        """See `fastrv.Generator.standard_exponential`."""
        return self._generator.standard_exponential(size)

    def standard_gamma(self, shape: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.standard_gamma`."""
        return self._generator.standard_gamma(shape, size)

    def standard_normal(self, size: Size = None) -> Any:
        """See `fastrv.Generator.standard_normal`."""
        return self._generator.standard_normal(size)

    def standard_t(self, df: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.standard_t`."""
        return self._generator.standard_t(df, size)

    def triangular(self, left: ArrayLike, mode: ArrayLike, right: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.triangular`."""
        return self._generator.triangular(left, mode, right, size)

    def vonmises(self, mu: ArrayLike, kappa: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.vonmises`."""
        return self._generator.vonmises(mu, kappa, size)

    def wald(self, mean: ArrayLike, scale: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.wald`."""
        return self._generator.wald(mean, scale, size)

    def weibull(self, a: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.weibull`."""
        return self._generator.weibull(a, size)

    def zipf(self, a: ArrayLike, size: Size = None) -> Any:
        """See `fastrv.Generator.zipf`."""
        return self._generator.zipf(a, size)
