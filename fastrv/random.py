"""In place of `numpy.random`: its functions, `default_rng` and `RandomState`, with fastrv's samplers.

>>> from fastrv import random
>>> random.seed(1)
>>> random.randn(3, 4).shape
(3, 4)

The functions, such as `randn`, are the methods of one global `RandomState`. Unless it has been seeded, it
starts afresh in a forked process. For one seed the values differ from NumPy's.
"""

import os
import sys
from typing import Any

from numpy.random import MT19937, PCG64, PCG64DXSM, SFC64, BitGenerator, Philox, SeedSequence
from numpy.random import bit_generator as bit_generator

from ._engines.tiled import Tiled
from ._generator import Generator, default_rng
from ._generator.random_state import RandomState

__all__ = [
    "MT19937",
    "PCG64",
    "PCG64DXSM",
    "SFC64",
    "BitGenerator",
    "Generator",
    "Philox",
    "RandomState",
    "SeedSequence",
    "beta",
    "binomial",
    "bytes",
    "chisquare",
    "choice",
    "default_rng",
    "dirichlet",
    "exponential",
    "f",
    "gamma",
    "geometric",
    "get_bit_generator",
    "get_state",
    "gumbel",
    "hypergeometric",
    "laplace",
    "logistic",
    "lognormal",
    "logseries",
    "multinomial",
    "multivariate_normal",
    "negative_binomial",
    "noncentral_chisquare",
    "noncentral_f",
    "normal",
    "pareto",
    "permutation",
    "poisson",
    "power",
    "rand",
    "randint",
    "randn",
    "random",
    "random_integers",
    "random_sample",
    "ranf",
    "rayleigh",
    "sample",
    "seed",
    "set_bit_generator",
    "set_state",
    "shuffle",
    "standard_cauchy",
    "standard_exponential",
    "standard_gamma",
    "standard_normal",
    "standard_t",
    "triangular",
    "uniform",
    "vonmises",
    "wald",
    "weibull",
    "zipf",
]

_rand = RandomState()
mtrand = sys.modules[__name__]
"""Older code finds `RandomState` and the global `_rand` under this name."""


def _after_fork() -> None:
    if not _rand._is_seeded:
        seed()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def get_bit_generator() -> Any:
    """Get the engine of the global generator.

    Returns
    -------
    BitGenerator

    Examples
    --------
    >>> fastrv.random.set_bit_generator(engine := fastrv.Tiled(1))
    >>> fastrv.random.get_bit_generator() is engine
    True
    """
    return _rand._bit_generator


def set_bit_generator(bitgen: BitGenerator) -> None:
    """Give the global generator another engine.

    Parameters
    ----------
    bitgen : BitGenerator
        One of fastrv's engines, or any of NumPy's.

    Returns
    -------
    None

    Raises
    ------
    ValueError
        If `bitgen` is no engine.

    Examples
    --------
    >>> fastrv.random.set_bit_generator(engine := fastrv.Tiled(1))
    >>> fastrv.random.get_bit_generator() is engine
    True
    """
    if not isinstance(bitgen, BitGenerator):
        raise ValueError(f"bitgen must be a bit generator, got {bitgen!r}")
    RandomState.__init__(_rand, bitgen)


def seed(seed: Any = None) -> None:
    """Start the global generator again.

    Parameters
    ----------
    seed : None, int or array of ints
        Each integer is in [0, 2**32). None takes a seed from the operating system.

    Returns
    -------
    None

    Raises
    ------
    TypeError, ValueError
        If `seed` is not that.

    Examples
    --------
    >>> fastrv.random.seed(1)
    >>> fastrv.random.rand() == fastrv.default_rng(1).random()
    True
    """
    if not isinstance(_rand._bit_generator, Tiled):  # As in NumPy, it keeps its kind of engine.
        _rand._bit_generator.state = type(_rand._bit_generator)(seed).state
        _rand._is_seeded = seed is not None
    else:
        _rand.seed(seed)


set_state = _rand.set_state
ranf = sample = _rand.random_sample
beta = _rand.beta
binomial = _rand.binomial
bytes = _rand.bytes
chisquare = _rand.chisquare
choice = _rand.choice
dirichlet = _rand.dirichlet
exponential = _rand.exponential
f = _rand.f
gamma = _rand.gamma
geometric = _rand.geometric
get_state = _rand.get_state
gumbel = _rand.gumbel
hypergeometric = _rand.hypergeometric
laplace = _rand.laplace
logistic = _rand.logistic
lognormal = _rand.lognormal
logseries = _rand.logseries
multinomial = _rand.multinomial
multivariate_normal = _rand.multivariate_normal
negative_binomial = _rand.negative_binomial
noncentral_chisquare = _rand.noncentral_chisquare
noncentral_f = _rand.noncentral_f
normal = _rand.normal
pareto = _rand.pareto
permutation = _rand.permutation
poisson = _rand.poisson
power = _rand.power
rand = _rand.rand
randint = _rand.randint
randn = _rand.randn
random = _rand.random
random_integers = _rand.random_integers
random_sample = _rand.random_sample
rayleigh = _rand.rayleigh
shuffle = _rand.shuffle
standard_cauchy = _rand.standard_cauchy
standard_exponential = _rand.standard_exponential
standard_gamma = _rand.standard_gamma
standard_normal = _rand.standard_normal
standard_t = _rand.standard_t
triangular = _rand.triangular
uniform = _rand.uniform
vonmises = _rand.vonmises
wald = _rand.wald
weibull = _rand.weibull
zipf = _rand.zipf
