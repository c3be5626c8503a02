"""The generator that users call. It only routes each call to its family and then to the sampler."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._distributions import exponential, normal, uniform
from ._engines.base import Engine, integer
from ._engines.borrowed import _Borrowed
from ._engines.tiled import Tiled
from ._sampling.request import Job, float_dtype
from ._sampling.sampler import sample
from ._sampling.threads import default_count

Size = int | np.integer[Any] | tuple[int, ...] | list[int] | None
Out = NDArray[Any] | None


class Generator(np.random.Generator):
    """A `numpy.random.Generator` with faster samplers, named methods, and `dtype` and `out` throughout.

    Parameters
    ----------
    bit_generator : BitGenerator
        A fastrv engine, or any NumPy bit generator, which then serves as a sequential engine.
    threads : int, optional
        The most threads that a large fill may use. The values do not depend on it.
    """

    __module__ = "fastrv"

    def __init__(self, bit_generator: np.random.BitGenerator, *, threads: int | None = None) -> None:
        if not isinstance(bit_generator, np.random.BitGenerator):
            raise TypeError(
                f"bit_generator must be a BitGenerator, got {bit_generator!r}; for a seed, use default_rng"
            )
        if threads is None:
            default_count()  # A bad FASTRV_NUM_THREADS shows here, not hours into a job.
        self._threads = None if threads is None else integer("threads", threads, 1)
        self._engine = bit_generator if isinstance(bit_generator, Engine) else _Borrowed(bit_generator)
        super().__init__(self._engine)

    @property
    def threads(self) -> int:
        """The most threads that a large fill uses on the default engine."""
        return self._threads or default_count()

    @property
    def position(self) -> int:
        """The variates drawn or skipped so far; on a sequential engine, its outputs."""
        return self._engine.position

    def advance(self, n: int) -> Self:
        """Skip `n` variates of any sampler; on a sequential engine, `n` outputs. Returns the generator."""
        self._engine.advance(integer("n", n))
        return self

    def spawn(self, n_children: int) -> list[Self]:  # type: ignore[override]
        """New generators, independent of this one and of each other."""
        return [type(self)(child, threads=self._threads) for child in self._engine.spawn(n_children)]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._engine,), {"format": 1, "threads": self._threads}

    def __setstate__(self, state: Any) -> None:
        self._threads = state["threads"]

    def __repr__(self) -> str:
        return f"fastrv.Generator({self._engine!r})"

    __str__ = __repr__

    def _sample(self, job: Job, size: Size, out: Out) -> Any:
        return sample(self._engine, self._threads, job, size, out)

    def random(
        self, size: Size = None, dtype: DTypeLike = np.float64, out: Out = None, *, method: str = "auto"
    ) -> Any:
        """Uniform on [0, 1)."""
        return self._sample(uniform.random(float_dtype(dtype), method), size, out)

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
        return self._sample(uniform.uniform(low, high, float_dtype(dtype), method), size, out)

    def standard_exponential(
        self, size: Size = None, dtype: DTypeLike = np.float64, method: str = "zig", out: Out = None
    ) -> Any:
        """Exponential with mean 1. NumPy's methods "zig" and "inv" stand for "auto" and "inverse"."""
        return self._sample(exponential.exponential(1.0, float_dtype(dtype), method), size, out)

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
        return self._sample(exponential.exponential(scale, float_dtype(dtype), method), size, out)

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
        return self._sample(
            normal.standard_job("standard_normal", float_dtype(dtype), method, terms), size, out
        )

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
        return self._sample(normal.normal(loc, scale, float_dtype(dtype), method, terms), size, out)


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
    if isinstance(seed, np.random.Generator):
        seed = seed.bit_generator
    elif isinstance(seed, np.random.RandomState):
        seed = seed._bit_generator
    return Generator(seed if isinstance(seed, np.random.BitGenerator) else Tiled(seed), threads=threads)
