"""Random variates in bulk: a SIMD, multi-core drop-in for `numpy.random.Generator`."""

import importlib
from typing import TYPE_CHECKING, Any

from ._custom.compound import Compound
from ._custom.convolution import Convolution
from ._custom.copula import Copula
from ._custom.discrete import Discrete
from ._custom.inverse import Inverse
from ._custom.mixture import HyperExponential, Mixture
from ._custom.numerical_inverse import NumericalInverse
from ._custom.rejection import Rejection
from ._custom.scipy_objects.conversion import _FromScipy as _FromScipy  # Pickles name it here.
from ._custom.scipy_objects.conversion import from_scipy
from ._custom.scipy_objects.kernel_density import _KernelDensity as _KernelDensity  # Pickles name it here.
from ._custom.shifted import Shifted
from ._custom.truncated import Truncated
from ._engines.additive import Additive
from ._engines.base import STREAM_VERSION
from ._engines.borrowed import _Borrowed as _Borrowed  # Pickles name it here.
from ._engines.fractional_power import FractionalPower
from ._engines.lcg import LCG
from ._engines.replay import Replay
from ._engines.shuffled import Shuffled
from ._engines.tiled import Tiled
from ._engines.wichmann_hill import WichmannHill
from ._families.continuous.beta import Beta
from ._families.continuous.cauchy import StandardCauchy
from ._families.continuous.chisquare import ChiSquare
from ._families.continuous.erlang import Erlang
from ._families.continuous.exponential import Exponential, StandardExponential
from ._families.continuous.fisher import F, NoncentralF
from ._families.continuous.gamma import Gamma, StandardGamma
from ._families.continuous.gumbel import Gumbel
from ._families.continuous.laplace import Laplace
from ._families.continuous.logistic import Logistic
from ._families.continuous.lognormal import LogNormal, LogNormalDB
from ._families.continuous.noncentral_chisquare import NoncentralChiSquare
from ._families.continuous.normal import Normal, StandardNormal
from ._families.continuous.pareto import Pareto
from ._families.continuous.power import Power
from ._families.continuous.rayleigh import Rayleigh
from ._families.continuous.rice import Rice
from ._families.continuous.stable import Stable
from ._families.continuous.student import StandardT
from ._families.continuous.triangular import Triangular
from ._families.continuous.truncated_normal import TruncatedNormal
from ._families.continuous.uniform import Uniform
from ._families.continuous.vonmises import VonMises
from ._families.continuous.wald import Wald
from ._families.continuous.weibull import Weibull
from ._families.discrete.bernoulli import Bernoulli
from ._families.discrete.binomial import Binomial
from ._families.discrete.categorical import Categorical
from ._families.discrete.geometric import Geometric
from ._families.discrete.hypergeometric import Hypergeometric
from ._families.discrete.integers import Integers
from ._families.discrete.logseries import LogSeries
from ._families.discrete.negative_binomial import NegativeBinomial
from ._families.discrete.poisson import Poisson
from ._families.discrete.zipf import Zipf
from ._families.multivariate.complex_normal import ComplexNormal
from ._families.multivariate.direction import Direction
from ._families.multivariate.dirichlet import Dirichlet
from ._families.multivariate.multinomial import Multinomial
from ._families.multivariate.multivariate_hypergeometric import MultivariateHypergeometric
from ._families.multivariate.multivariate_normal import MultivariateNormal
from ._families.multivariate.multivariate_t import MultivariateT
from ._families.multivariate.vonmises_fisher import VonMisesFisher
from ._families.multivariate.wishart import Wishart
from ._generator import Generator, default_rng
from ._generator.catalogue import methods
from ._monte_carlo import Estimate, monte_carlo
from ._runtime.distribution import Distribution

if TYPE_CHECKING:
    from ._qmc import Sobol

__version__ = "0.1.0"

# The same families, spelled as their samplers are.
Lognormal, LognormalDb, Logseries, Vonmises = LogNormal, LogNormalDB, LogSeries, VonMises
VonmisesFisher = VonMisesFisher

__all__ = [
    "LCG",
    "STREAM_VERSION",
    "Additive",
    "Bernoulli",
    "Beta",
    "Binomial",
    "Categorical",
    "ChiSquare",
    "ComplexNormal",
    "Compound",
    "Convolution",
    "Copula",
    "Direction",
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
    "MultivariateT",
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
    "Sobol",
    "Stable",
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
    "VonMisesFisher",
    "Vonmises",
    "VonmisesFisher",
    "Wald",
    "Weibull",
    "WichmannHill",
    "Wishart",
    "Zipf",
    "default_rng",
    "from_scipy",
    "methods",
    "monte_carlo",
]


def __getattr__(name: str) -> Any:
    """These load on first use, as their imports are slow or optional."""
    if name in ("analysis", "dask", "jit", "random"):
        return importlib.import_module(f".{name}", __name__)
    if name == "Sobol":
        return importlib.import_module("._qmc", __name__).Sobol
    if name == "arange":  # Dask's `permutation` takes it from the package of its generator's engine.
        return importlib.import_module("numpy").arange
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
