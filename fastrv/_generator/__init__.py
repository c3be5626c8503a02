"""The generator that users call."""

from typing import Any

from .._sampling.sampler import engine_for
from .arrays import ArraySamplers
from .continuous import ContinuousSamplers
from .discrete import DiscreteSamplers

ELEMENTWISE = {
    name: method
    for kind in (ContinuousSamplers, DiscreteSamplers)
    for name, method in vars(kind).items()
    if not name.startswith("_") and name != "bytes"
}
"""The methods that draw each element of their result on its own."""


class Generator(ContinuousSamplers, DiscreteSamplers, ArraySamplers):
    """A `numpy.random.Generator` with faster samplers, named methods, and `dtype` and `out` throughout.

    Parameters
    ----------
    bit_generator : BitGenerator
        A fastrv engine, or any NumPy bit generator, which then serves as a sequential engine.
    threads : int, optional
        The most threads that a large fill may use. The values do not depend on it.
    """

    __module__ = "fastrv"


def default_rng(seed: Any = None, *, threads: int | None = None) -> Generator:
    """A generator, from anything that `numpy.random.default_rng` takes.

    Parameters
    ----------
    seed : None, int, sequence of ints, SeedSequence, BitGenerator, Generator or RandomState
        A seed starts the default engine. An engine or a generator keeps its stream, which is shared.
    threads : int, optional
        The most threads that a large fill may use. The default is the first that is set of
        FASTRV_NUM_THREADS, NUMBA_NUM_THREADS and OMP_NUM_THREADS, or else every available core.
    """
    if isinstance(seed, Generator) and threads is None:
        return seed
    return Generator(engine_for(seed), threads=threads)
