"""The samplers of real numbers. Each only routes its call to a family."""

from __future__ import annotations  # So that `help` shows a type alias by its name.

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._families import continuous
from .._families.continuous import (
    beta,
    cauchy,
    chisquare,
    erlang,
    exponential,
    fisher,
    gamma,
    gumbel,
    laplace,
    logistic,
    lognormal,
    noncentral_chisquare,
    normal,
    pareto,
    power,
    rayleigh,
    rice,
    stable,
    student,
    triangular,
    truncated_normal,
    uniform,
    vonmises,
    wald,
    weibull,
)
from .._runtime.size_and_dtype import Out, Size
from .core import Core
from .direct import direct


class ContinuousSamplers(Core):
    @direct(continuous.uniform.random)
    def random(
        self, size: Size = None, dtype: DTypeLike = np.float64, out: Out = None, *, method: str = "auto"
    ) -> Any:
        """Uniform numbers in [0, 1).

        Examples
        --------
        >>> x = fastrv.default_rng(1).random(size=10**6)
        >>> print(f"{x.mean():.1f}")
        0.5
        """
        return uniform.random.call(self._sampler, size, out, dtype, method)

    @direct(continuous.uniform.uniform)
    def uniform(
        self,
        low: ArrayLike = 0.0,
        high: ArrayLike = 1.0,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Uniform on [low, high). Rounding never gives `high`, unless it equals `low`."""
        return uniform.uniform.call(self._sampler, size, out, low, high, dtype, method)

    @direct(continuous.normal.standard_normal)
    def standard_normal(
        self,
        size: Size = None,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        *,
        method: str = "auto",
        terms: int = 12,
    ) -> Any:
        """Normal with mean 0 and standard deviation 1. See `normal` for the methods."""
        return normal.standard_normal.call(self._sampler, size, out, dtype, method, terms)

    @direct(continuous.normal.normal)
    def normal(
        self,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
        terms: int = 12,
    ) -> Any:
        """Normal with mean `loc` and standard deviation `scale`.

        The methods "box_muller", "polar", "inverse" and "rejection" are exact. "rational" and "clt",
        which sums `terms` uniforms, are approximate.
        """
        return normal.normal.call(self._sampler, size, out, loc, scale, dtype, method, terms)

    @direct(continuous.truncated_normal.truncated_normal)
    def truncated_normal(
        self,
        low: ArrayLike,
        high: ArrayLike,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """A normal, given that it lies in [low, high]. The bounds are in the units of the result."""
        return truncated_normal.truncated_normal.call(
            self._sampler, size, out, low, high, loc, scale, dtype, method
        )

    @direct(continuous.lognormal.lognormal)
    def lognormal(
        self,
        mean: ArrayLike = 0.0,
        sigma: ArrayLike = 1.0,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
        terms: int = 12,
    ) -> Any:
        """e**Y for a normal Y with this mean and standard deviation, by any method of `normal`."""
        return lognormal.lognormal.call(self._sampler, size, out, mean, sigma, dtype, method, terms)

    @direct(continuous.lognormal.lognormal_db)
    def lognormal_db(
        self,
        mean: ArrayLike = 0.0,
        sigma: ArrayLike = 1.0,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
        terms: int = 12,
    ) -> Any:
        """10**(Y/10) for a normal Y in decibels, by any method of `normal`."""
        return lognormal.lognormal_db.call(self._sampler, size, out, mean, sigma, dtype, method, terms)

    @direct(continuous.exponential.standard_exponential)
    def standard_exponential(
        self, size: Size = None, dtype: DTypeLike = np.float64, method: str = "zig", out: Out = None
    ) -> Any:
        """Exponential with mean 1. NumPy's methods "zig" and "inv" stand for "auto" and "inverse"."""
        return exponential.standard_exponential.call(self._sampler, size, out, dtype, method)

    @direct(continuous.exponential.exponential)
    def exponential(
        self,
        scale: ArrayLike = 1.0,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Exponential with mean `scale`."""
        return exponential.exponential.call(self._sampler, size, out, scale, dtype, method)

    @direct(continuous.gamma.standard_gamma)
    def standard_gamma(
        self,
        shape: ArrayLike,
        size: Size = None,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        *,
        method: str = "auto",
    ) -> Any:
        """Gamma with mean `shape`."""
        return gamma.standard_gamma.call(self._sampler, size, out, shape, dtype, method)

    @direct(continuous.gamma.gamma)
    def gamma(
        self,
        shape: ArrayLike,
        scale: ArrayLike = 1.0,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Gamma with mean shape * scale."""
        return gamma.gamma.call(self._sampler, size, out, shape, scale, dtype, method)

    @direct(continuous.erlang.erlang)
    def erlang(
        self,
        k: ArrayLike,
        scale: ArrayLike = 1.0,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """The sum of `k` exponentials with mean `scale`. Methods: "convolution", "product"."""
        return erlang.erlang.call(self._sampler, size, out, k, scale, dtype, method)

    @direct(continuous.chisquare.chisquare)
    def chisquare(
        self,
        df: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Chi-square with `df` degrees of freedom. Methods, for an integer `df`: "convolution", "erlang"."""
        return chisquare.chisquare.call(self._sampler, size, out, df, dtype, method)

    @direct(continuous.noncentral_chisquare.noncentral_chisquare)
    def noncentral_chisquare(
        self,
        df: ArrayLike,
        nonc: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Chi-square with `df` degrees of freedom and noncentrality `nonc`."""
        return noncentral_chisquare.noncentral_chisquare.call(
            self._sampler, size, out, df, nonc, dtype, method
        )

    @direct(continuous.beta.beta)
    def beta(
        self,
        a: ArrayLike,
        b: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Beta with mean a / (a + b). The method "rejection" needs a > 1 and b > 1."""
        return beta.beta.call(self._sampler, size, out, a, b, dtype, method)

    @direct(continuous.fisher.f)
    def f(
        self,
        dfnum: ArrayLike,
        dfden: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """F with these degrees of freedom in the numerator and the denominator."""
        return fisher.f.call(self._sampler, size, out, dfnum, dfden, dtype, method)

    @direct(continuous.fisher.noncentral_f)
    def noncentral_f(
        self,
        dfnum: ArrayLike,
        dfden: ArrayLike,
        nonc: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """F with noncentrality `nonc` in the numerator."""
        return fisher.noncentral_f.call(self._sampler, size, out, dfnum, dfden, nonc, dtype, method)

    @direct(continuous.student.standard_t)
    def standard_t(
        self,
        df: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Student's t with `df` degrees of freedom."""
        return student.standard_t.call(self._sampler, size, out, df, dtype, method)

    @direct(continuous.cauchy.standard_cauchy)
    def standard_cauchy(
        self, size: Size = None, *, dtype: DTypeLike = np.float64, out: Out = None, method: str = "auto"
    ) -> Any:
        """Cauchy with quartiles at -1 and 1."""
        return cauchy.standard_cauchy.call(self._sampler, size, out, dtype, method)

    @direct(continuous.rayleigh.rayleigh)
    def rayleigh(
        self,
        scale: ArrayLike = 1.0,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """The length of a vector of two normals with standard deviation `scale`."""
        return rayleigh.rayleigh.call(self._sampler, size, out, scale, dtype, method)

    @direct(continuous.rice.rice)
    def rice(
        self,
        nu: ArrayLike,
        sigma: ArrayLike = 1.0,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """The length of (nu, 0) plus two normals with deviation `sigma`. Method: "poisson_chisquare"."""
        return rice.rice.call(self._sampler, size, out, nu, sigma, dtype, method)

    @direct(continuous.laplace.laplace)
    def laplace(
        self,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Laplace, or double exponential, with centre `loc`."""
        return laplace.laplace.call(self._sampler, size, out, loc, scale, dtype, method)

    @direct(continuous.logistic.logistic)
    def logistic(
        self,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Logistic with centre `loc`."""
        return logistic.logistic.call(self._sampler, size, out, loc, scale, dtype, method)

    @direct(continuous.gumbel.gumbel)
    def gumbel(
        self,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Gumbel for largest values, with mode `loc`."""
        return gumbel.gumbel.call(self._sampler, size, out, loc, scale, dtype, method)

    @direct(continuous.pareto.pareto)
    def pareto(
        self,
        a: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Pareto of the second kind, which starts at 0, with shape `a`."""
        return pareto.pareto.call(self._sampler, size, out, a, dtype, method)

    @direct(continuous.power.power)
    def power(
        self,
        a: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """The distribution on [0, 1] with cdf x**a."""
        return power.power.call(self._sampler, size, out, a, dtype, method)

    @direct(continuous.weibull.weibull)
    def weibull(
        self,
        a: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Weibull with shape `a` and scale 1."""
        return weibull.weibull.call(self._sampler, size, out, a, dtype, method)

    @direct(continuous.triangular.triangular)
    def triangular(
        self,
        left: ArrayLike,
        mode: ArrayLike,
        right: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Triangular on [left, right] with its peak at `mode`."""
        return triangular.triangular.call(self._sampler, size, out, left, mode, right, dtype, method)

    @direct(continuous.vonmises.vonmises)
    def vonmises(
        self,
        mu: ArrayLike,
        kappa: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Von Mises on [-pi, pi] with centre `mu` and concentration `kappa`."""
        return vonmises.vonmises.call(self._sampler, size, out, mu, kappa, dtype, method)

    @direct(continuous.stable.stable)
    def stable(
        self,
        alpha: ArrayLike,
        beta: ArrayLike,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Stable, in SciPy's form."""
        return stable.stable.call(self._sampler, size, out, alpha, beta, loc, scale, dtype, method)

    @direct(continuous.wald.wald)
    def wald(
        self,
        mean: ArrayLike,
        scale: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Wald, or inverse Gaussian."""
        return wald.wald.call(self._sampler, size, out, mean, scale, dtype, method)
