"""Random variates in bulk: a SIMD, multi-core drop-in for `numpy.random.Generator`."""

import importlib
from typing import Any

from ._custom.convolution import Convolution, Shifted
from ._custom.discrete import Discrete
from ._custom.from_scipy import _FromScipy as _FromScipy  # Pickles name it here.
from ._custom.from_scipy import from_scipy
from ._custom.inverse import Inverse
from ._custom.kernel_density import _KernelDensity as _KernelDensity  # Pickles name it here.
from ._custom.mixture import HyperExponential, Mixture
from ._custom.numerical_inverse import NumericalInverse
from ._custom.rejection import Rejection
from ._custom.truncated import Truncated
from ._distributions.base import Distribution
from ._distributions.bernoulli import Bernoulli
from ._distributions.beta import Beta
from ._distributions.binomial import Binomial
from ._distributions.catalogue import methods
from ._distributions.categorical import Categorical
from ._distributions.cauchy import StandardCauchy
from ._distributions.chisquare import ChiSquare
from ._distributions.dirichlet import Dirichlet
from ._distributions.erlang import Erlang
from ._distributions.exponential import Exponential, StandardExponential
from ._distributions.fisher import F, NoncentralF
from ._distributions.gamma import Gamma, StandardGamma
from ._distributions.geometric import Geometric
from ._distributions.gumbel import Gumbel
from ._distributions.hypergeometric import Hypergeometric
from ._distributions.integers import Integers
from ._distributions.laplace import Laplace
from ._distributions.logistic import Logistic
from ._distributions.lognormal import LogNormal, LogNormalDB
from ._distributions.logseries import LogSeries
from ._distributions.multinomial import Multinomial
from ._distributions.multivariate_hypergeometric import MultivariateHypergeometric
from ._distributions.multivariate_normal import MultivariateNormal
from ._distributions.negative_binomial import NegativeBinomial
from ._distributions.noncentral_chisquare import NoncentralChiSquare
from ._distributions.normal import Normal, StandardNormal
from ._distributions.pareto import Pareto
from ._distributions.poisson import Poisson
from ._distributions.power import Power
from ._distributions.rayleigh import Rayleigh
from ._distributions.rice import Rice
from ._distributions.student import StandardT
from ._distributions.triangular import Triangular
from ._distributions.truncated_normal import TruncatedNormal
from ._distributions.uniform import Uniform
from ._distributions.vonmises import VonMises
from ._distributions.wald import Wald
from ._distributions.weibull import Weibull
from ._distributions.zipf import Zipf
from ._engines.additive import Additive
from ._engines.borrowed import _Borrowed as _Borrowed  # Pickles name it here.
from ._engines.fractional_power import FractionalPower
from ._engines.lcg import LCG
from ._engines.replay import Replay
from ._engines.shuffled import Shuffled
from ._engines.tiled import Tiled
from ._engines.wichmann_hill import WichmannHill
from ._generator import Generator, default_rng
from ._monte_carlo import Estimate, monte_carlo

__version__ = "0.1.0"

STREAM_VERSION = 3
"""Goes up whenever a seeded value that is not frozen changes."""

# The same families, spelled as their samplers are.
Lognormal, LognormalDb, Logseries, Vonmises = LogNormal, LogNormalDB, LogSeries, VonMises

__all__ = [
    "LCG",
    "STREAM_VERSION",
    "Additive",
    "Bernoulli",
    "Beta",
    "Binomial",
    "Categorical",
    "ChiSquare",
    "Convolution",
    "Dirichlet",
    "Discrete",
    "Distribution",
    "Erlang",
    "Estimate",
    "Exponential",
    "F",
    "FractionalPower",
    "Gamma",
    "Generator",
    "Geometric",
    "Gumbel",
    "HyperExponential",
    "Hypergeometric",
    "Integers",
    "Inverse",
    "Laplace",
    "LogNormal",
    "LogNormalDB",
    "LogSeries",
    "Logistic",
    "Lognormal",
    "LognormalDb",
    "Logseries",
    "Mixture",
    "Multinomial",
    "MultivariateHypergeometric",
    "MultivariateNormal",
    "NegativeBinomial",
    "NoncentralChiSquare",
    "NoncentralF",
    "Normal",
    "NumericalInverse",
    "Pareto",
    "Poisson",
    "Power",
    "Rayleigh",
    "Rejection",
    "Replay",
    "Rice",
    "Shifted",
    "Shuffled",
    "StandardCauchy",
    "StandardExponential",
    "StandardGamma",
    "StandardNormal",
    "StandardT",
    "Tiled",
    "Triangular",
    "Truncated",
    "TruncatedNormal",
    "Uniform",
    "VonMises",
    "Vonmises",
    "Wald",
    "Weibull",
    "WichmannHill",
    "Zipf",
    "default_rng",
    "from_scipy",
    "methods",
    "monte_carlo",
]


def __getattr__(name: str) -> Any:
    """The submodules load on first use, as their imports are slow or optional."""
    if name in ("analysis", "dask", "jit", "random"):
        return importlib.import_module(f".{name}", __name__)
    if name == "arange":  # Dask's `permutation` takes it from the package of its generator's engine.
        return importlib.import_module("numpy").arange
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
