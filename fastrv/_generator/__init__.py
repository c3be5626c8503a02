"""The generator that users call."""

from typing import Any

import numpy as np

from .._backend.extension.wrappers import call_with_subnormals
from .._docstrings import completed, names_of
from .._families.examples import Examples
from .._runtime.sampler import engine_for
from .array_samplers import ArraySamplers
from .catalogue import families
from .continuous_samplers import ContinuousSamplers
from .discrete_samplers import DiscreteSamplers

ELEMENTWISE = {
    name: method
    for kind in (ContinuousSamplers, DiscreteSamplers)
    for name, method in vars(kind).items()
    if not name.startswith("_") and name != "bytes"
}
"""The methods that draw each element of their result on its own."""


class Generator(ContinuousSamplers, DiscreteSamplers, ArraySamplers):
    """A `numpy.random.Generator` with faster samplers, named methods, and `dtype` and `out` throughout.

    `default_rng` is the usual way to make one.

    Parameters
    ----------
    bit_generator : BitGenerator
        The engine: one of fastrv's, or any of NumPy's.
    threads : int, optional
        The most threads that a large call may use, or -1 for every core. The values do not depend on it.
        The default is the first that is set of FASTRV_NUM_THREADS, NUMBA_NUM_THREADS and OMP_NUM_THREADS,
        or else every core. A Python function of yours, such as that of an `Inverse`, is called from
        several threads at once only if you pass this option.

    Raises
    ------
    TypeError
        If `bit_generator` is no engine.

    Examples
    --------
    >>> rng = fastrv.Generator(fastrv.LCG.named("minstd"))
    >>> rng.normal(size=3, method="box_muller").shape
    (3,)
    """

    __module__ = "fastrv"


_SOURCES = {name: family.__doc__ for name, family in families().items()} | {
    "random": Generator.random.__doc__
}
for _name, _doc in _SOURCES.items():  # A sampler is described with its family.
    _method = getattr(Generator, _name)
    _method.__doc__ = completed(_doc, names_of(_method))


def default_rng(seed: Any = None, *, threads: int | None = None) -> Generator:
    """Make a generator, as `numpy.random.default_rng` does.

    Parameters
    ----------
    seed : None, int, sequence of ints, SeedSequence, BitGenerator, Generator or RandomState
        A seed, made of integers >= 0, starts the default engine. None takes one from the operating
        system. An engine or a generator keeps its stream, which is then shared.
    threads : int, optional
        The most threads that a large call may use, or -1 for every core. The values do not depend on it.
        The default is the first that is set of FASTRV_NUM_THREADS, NUMBA_NUM_THREADS and OMP_NUM_THREADS,
        or else every core. A Python function of yours, such as that of an `Inverse`, is called from
        several threads at once only if you pass this option.

    Returns
    -------
    Generator

    Raises
    ------
    TypeError, ValueError
        If `seed` is none of these.

    Examples
    --------
    >>> fastrv.default_rng(42).random() == fastrv.default_rng(42).random()
    True
    """
    if isinstance(seed, Generator) and threads is None:
        return seed
    return Generator(engine_for(seed), threads=threads)


def _other_engines(_: Generator, size: Any) -> None:
    """Draw from each kind of sequential engine, so that the package ships its kernels."""
    from .._engines.lcg import LCG
    from .._engines.wichmann_hill import WichmannHill

    lcgs = (LCG(5, 1, m, 1) for m in (2**32, 2**31 - 1, 10**9, 10**18))  # Each kind of modulus has kernels.
    for engine in *lcgs, WichmannHill((1, 1, 1)), np.random.PCG64(1), np.random.MT19937(1):
        Generator(engine).random(size), engine.random_raw(size)


EXAMPLES: Examples = {
    "default_rng": [lambda rng, size: rng.spawn(1)[0].bit_generator.random_raw(size)],
    "Generator": [_other_engines, lambda rng, size: call_with_subnormals(rng.random, size)],
}
