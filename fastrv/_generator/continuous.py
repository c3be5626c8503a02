"""The samplers of real numbers. Each only routes its call to a family."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._distributions import (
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
    student,
    triangular,
    truncated_normal,
    uniform,
    vonmises,
    wald,
    weibull,
)
from .._sampling.request import Out, Size
from .core import Core

_DOUBLE = np.float64


class ContinuousSamplers(Core):
    def random(
        self, size: Size = None, dtype: DTypeLike = np.float64, out: Out = None, *, method: str = "auto"
    ) -> Any:
        """Uniform on [0, 1)."""
        job = uniform.RANDOM if dtype is _DOUBLE and method == "auto" else uniform.random(dtype, method)
        return self._draw(job, size, out)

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
        return self._draw(uniform.uniform(low, high, dtype, method), size, out)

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
        return self._draw(normal.standard_normal(dtype, method, terms), size, out)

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
        return self._draw(normal.normal(loc, scale, dtype, method, terms), size, out)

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
        return self._draw(truncated_normal.truncated_normal(low, high, loc, scale, dtype, method), size, out)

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
        return self._draw(lognormal.lognormal(mean, sigma, dtype, method, terms), size, out)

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
        return self._draw(lognormal.lognormal_db(mean, sigma, dtype, method, terms), size, out)

    def standard_exponential(
        self, size: Size = None, dtype: DTypeLike = np.float64, method: str = "zig", out: Out = None
    ) -> Any:
        """Exponential with mean 1. NumPy's methods "zig" and "inv" stand for "auto" and "inverse"."""
        return self._draw(exponential.standard_exponential(dtype, method), size, out)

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
        return self._draw(exponential.exponential(scale, dtype, method), size, out)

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
        return self._draw(gamma.standard_gamma(shape, dtype, method), size, out)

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
        return self._draw(gamma.gamma(shape, scale, dtype, method), size, out)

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
        return self._draw(erlang.erlang(k, scale, dtype, method), size, out)

    def chisquare(
        self,
        df: ArrayLike,
        size: Size = None,
        *,
        dtype: DTypeLike = np.float64,
        out: Out = None,
        method: str = "auto",
    ) -> Any:
        """Chi-square with `df` degrees of freedom. Methods, for a whole `df`: "convolution", "erlang"."""
        return self._draw(chisquare.chisquare(df, dtype, method), size, out)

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
        return self._draw(noncentral_chisquare.noncentral_chisquare(df, nonc, dtype, method), size, out)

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
        return self._draw(beta.beta(a, b, dtype, method), size, out)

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
        return self._draw(fisher.f(dfnum, dfden, dtype, method), size, out)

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
        return self._draw(fisher.noncentral_f(dfnum, dfden, nonc, dtype, method), size, out)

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
        return self._draw(student.standard_t(df, dtype, method), size, out)

    def standard_cauchy(
        self, size: Size = None, *, dtype: DTypeLike = np.float64, out: Out = None, method: str = "auto"
    ) -> Any:
        """Cauchy with quartiles at -1 and 1."""
        return self._draw(cauchy.standard_cauchy(dtype, method), size, out)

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
        return self._draw(rayleigh.rayleigh(scale, dtype, method), size, out)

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
        return self._draw(rice.rice(nu, sigma, dtype, method), size, out)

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
        return self._draw(laplace.laplace(loc, scale, dtype, method), size, out)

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
        return self._draw(logistic.logistic(loc, scale, dtype, method), size, out)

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
        return self._draw(gumbel.gumbel(loc, scale, dtype, method), size, out)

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
        return self._draw(pareto.pareto(a, dtype, method), size, out)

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
        return self._draw(power.power(a, dtype, method), size, out)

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
        return self._draw(weibull.weibull(a, dtype, method), size, out)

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
        return self._draw(triangular.triangular(left, mode, right, dtype, method), size, out)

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
        return self._draw(vonmises.vonmises(mu, kappa, dtype, method), size, out)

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
        return self._draw(wald.wald(mean, scale, dtype, method), size, out)
