"""Random Dask arrays that equal the in-memory ones, however they are chunked."""

import functools
import inspect
import itertools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ._backend.annotations import Function
from ._custom.composition.parts import as_distribution
from ._docstrings import completed, with_call
from ._engines.base import integer
from ._engines.tiled import Tiled
from ._generator import ELEMENTWISE
from ._runtime.distribution import Distribution
from ._runtime.fast_path.dispatch import SamplerBase
from ._runtime.job import Job
from ._runtime.masks import any_masks, as_masked, with_mask
from ._runtime.reservations import TiledReservation
from ._runtime.sampler import engine_for
from ._runtime.size_and_dtype import Shape, Size, broadcast_shape, common_shape, result_shape
from ._runtime.subarrays import fill_subarray, with_arrays

try:
    import dask
    import dask.array as da
    from dask.delayed import Delayed
except ImportError as error:
    raise ImportError("fastrv.dask needs Dask: pip install 'fastrv[dask]'") from error

__all__ = ["Generator", "default_rng"]

_OPTIONS = "count", "dtype", "endpoint", "method", "terms"


class _Recorder(SamplerBase):
    """Stands in for a generator and for its sampler, so that a method returns its job and its mask."""

    def __init__(self) -> None:
        self.stream, self._sampler = None, self

    def draw(self, job: Job, *_: Any) -> tuple[Job, Any]:
        return job, None

    draw_generally = draw

    def draw_masked(self, job: Job, mask: Any, *_: Any) -> tuple[Job, Any]:
        return job, mask


_RECORDER = _Recorder()


def _sampler_job(sampler: str, fixed: dict[str, Any], names: list[str], *blocks: Any) -> tuple[Job, Any]:
    return ELEMENTWISE[sampler](_RECORDER, size=1, **fixed, **dict(zip(names, blocks, strict=True)))


class _Blocks:
    """Computes the blocks of one array. It is what goes to the workers."""

    def __init__(self, key: tuple[int, int], start: int, chunks: tuple[tuple[int, ...], ...]) -> None:
        self._reservation, self._shape = TiledReservation(key, start, 1), tuple(map(sum, chunks))
        self._edges = [list(itertools.accumulate(lengths, initial=0)) for lengths in chunks]

    def _window(self, block_id: Shape) -> tuple[slice, ...]:
        return tuple(slice(edges[k], edges[k + 1]) for edges, k in zip(self._edges, block_id, strict=True))

    def _fill(self, job: Job, block_id: Shape) -> NDArray[Any]:
        window = self._window(block_id)
        box = np.empty([part.stop - part.start for part in window], job.dtype)
        fill_subarray(self._reservation, job, box, tuple(part.start for part in window), self._shape)
        return box

    def _part_of(self, whole: Any, block_id: Shape, core: int = 0) -> Any:
        """A block's share of a parameter, whose last `core` axes are none of the result's."""
        if np.ndim(whole) <= core:
            return whole
        whole = _exact(whole)
        result_shape(whole.shape[: whole.ndim - core], self._shape)
        window = self._window(block_id)[len(self._shape) + core - whole.ndim :]
        return whole[
            tuple(part if n > 1 else slice(None) for part, n in zip(window, whole.shape, strict=False))
        ]

    def of_sampler(self, job_for: Function, delayed: int, core: int, block_id: Shape, *blocks: Any) -> Any:
        """The first `delayed` operands hold whole parameters."""
        wholes = (self._part_of(box.item(), block_id, core) for box in blocks[:delayed])
        job, mask = job_for(*wholes, *blocks[delayed:])
        values = self._fill(job, block_id)
        return values if mask is None else with_mask(values, mask)

    def of_distribution(self, dtype: Any, block_id: Shape, box: Any) -> NDArray[Any]:
        dist: Distribution = box.item()
        job = with_arrays(dist._job(dtype), lambda array: self._part_of(array, block_id))
        values = self._fill(job, block_id)
        return values if dist._labels is None else dist._labels[values]


class Generator:
    """The element-wise samplers of `fastrv.Generator`, which here take `chunks` and return Dask arrays.

    Parameters may be Dask arrays, or delayed values that fit `size`. The stream moves when an array is
    made, not when it is computed.

    Parameters
    ----------
    bit_generator : Tiled
        The engine.

    Raises
    ------
    TypeError
        If the engine is not the default one, which alone can be split.

    Examples
    --------
    >>> x = fastrv.dask.default_rng(1).normal(size=1000, chunks=300)
    >>> np.array_equal(x.compute(), fastrv.default_rng(1).normal(size=1000))
    True
    """

    def __init__(self, bit_generator: Tiled) -> None:
        if not isinstance(bit_generator, Tiled):
            raise TypeError(
                f"fastrv.dask needs the default engine, as no other can be split, got {bit_generator!r}"
            )
        self.bit_generator = bit_generator

    @property
    def position(self) -> int:
        """The variates handed out or skipped so far."""
        return self.bit_generator.position

    def advance(self, n: int) -> Self:
        """Skip values without drawing them.

        Parameters
        ----------
        n : int
            How many, >= 0.

        Returns
        -------
        fastrv.dask.Generator
            This one.

        Raises
        ------
        OverflowError
            If the stream would pass its end, at 2**63.

        Examples
        --------
        >>> fastrv.dask.default_rng(1).advance(5).position
        5
        """
        self.bit_generator.advance(integer("n", n))
        return self

    def sample(
        self, dist: Distribution, size: Size = None, *, chunks: Any = "auto", dtype: DTypeLike | None = None
    ) -> Any:
        """Sample a distribution object, with the values that ``dist.sample(size)`` gives in memory.

        Parameters
        ----------
        dist : distribution
            One of fastrv's or SciPy's.
        size : int or tuple of ints, optional
            The shape of the result. The default is one value.
        chunks : int, tuple or str, optional
            As in `dask.array`. The values do not depend on it.
        dtype : dtype, optional
            As in `fastrv.Distribution.sample`.

        Returns
        -------
        dask.array.Array

        Raises
        ------
        TypeError
            If `dist` is no distribution, or the dtype is not allowed.

        Examples
        --------
        >>> fastrv.dask.default_rng(1).sample(fastrv.Gamma(2), 10**12, chunks=10**8).numblocks
        (10000,)
        """
        dist = as_distribution("dist", dist)
        labels = dist._labels
        if labels is not None and (labels.ndim > 1 or dtype is not None):
            raise TypeError("values that are no real numbers must have one dimension, and take no dtype")
        _, arguments, resolved = dist._job(dist._dtype if dtype is None else dtype)
        template = _template(broadcast_shape(*arguments), size, chunks, resolved)
        function = functools.partial(self._blocks(template).of_distribution, resolved)
        return _mapped(function, template, [_boxed(dist)], resolved if labels is None else labels.dtype)

    if TYPE_CHECKING:  # The samplers are added below, from the in-memory ones.

        def __getattr__(self, sampler: str) -> Callable[..., Any]: ...

    def _blocks(self, template: Any) -> _Blocks:
        return _Blocks(*self.bit_generator._reserve(math.prod(template.shape)), template.chunks)

    def _call(self, sampler: str, arguments: dict[str, Any], size: Size, chunks: Any) -> Any:
        core = int(sampler == "categorical")  # The last axis of its weights is no axis of the result.
        options = {name: arguments.pop(name) for name in _OPTIONS if name in arguments}
        delayed = {name: arguments.pop(name) for name, x in list(arguments.items()) if isinstance(x, Delayed)}
        lazy = {name: value for name, value in arguments.items() if dask.is_dask_collection(value)}
        in_memory = {
            name: _exact(x) for name, x in arguments.items() if name not in lazy and np.ndim(x) > core
        }
        arrays = {name: da.asarray(value) for name, value in lazy.items()}
        arrays |= {name: da.from_array(value, asarray=False) for name, value in in_memory.items()}
        if any(math.isnan(array.size) for array in arrays.values()):
            raise ValueError("a parameter has unknown chunk sizes; call its compute_chunk_sizes() first")
        batches = [array.shape[: array.ndim - core] for array in arrays.values()]
        fixed = options | {name: value for name, value in arguments.items() if name not in arrays}
        job_for = functools.partial(_sampler_job, sampler, fixed, [*delayed, *arrays])
        # With no items in place of the lazy parameters, all the others are checked now.
        nothing = np.empty((0, *[1] * max(map(len, batches), default=0), *[1] * core))
        (_, _, dtype), mask = job_for(*[nothing] * (len(delayed) + len(lazy)), *in_memory.values())
        template = _template(common_shape(*batches), size, chunks, dtype)
        inputs = [*map(_boxed, delayed.values()), *(_aligned(x, template, core) for x in arrays.values())]
        function = functools.partial(self._blocks(template).of_sampler, job_for, len(delayed), core)
        masked = mask is not None or (not core and any_masks([array._meta for array in arrays.values()]))
        return _mapped(function, template, inputs, dtype, masked)


def _exact(value: Any) -> NDArray[Any]:
    """An array in which no integer has been rounded to a float, and no mask has been dropped."""
    if (masked := as_masked(value)) is not None:
        return masked
    array = np.asarray(value)
    rounded = array.dtype.kind == "f" and isinstance(value, list | tuple) and np.any(abs(array) >= 2.0**63)
    return np.array(value, object) if rounded else array


def _box(value: Any, *_: Any) -> NDArray[Any]:
    box = np.empty(1, object)
    box[0] = value.compute() if isinstance(value, Delayed) else value
    return box


def _boxed(value: Any) -> tuple[Any, list[int]]:
    """Any value as an operand: an array of one object, along an axis that the result lacks."""
    try:
        return da.from_delayed(dask.delayed(_box)(value), (1,), object), [-1]
    except NotImplementedError:  # With query planning. One task then computes a delayed value by itself.
        make = functools.partial(_box, value)
        return da.blockwise(make, [0], da.arange(1, chunks=1), [0], meta=np.empty(0, object), token="box"), [
            -1
        ]


def _template(wanted: Shape, size: Size, chunks: Any, dtype: Any) -> Any:
    return da.empty(result_shape(wanted, size), chunks=chunks, dtype=dtype)


def _aligned(array: Any, template: Any, core: int) -> tuple[Any, list[int]]:
    """A parameter with the chunks of the result, except where it broadcasts, and the numbers of its axes."""
    axes = range(template.ndim + core - array.ndim, template.ndim)
    chunks = [1 if array.shape[k] == 1 else template.chunks[axis] for k, axis in enumerate(axes)]
    return array.rechunk((*chunks, *[-1] * core)), [*axes, *[template.ndim] * core]


def _mapped(
    function: Callable[..., Any],
    template: Any,
    operands: list[tuple[Any, Any]],
    dtype: Any,
    masked: bool = False,
) -> Any:
    """The array whose blocks are `function` of their index and of the operands' blocks."""
    axes = list(range(template.ndim))
    numbers = [(da.arange(count, chunks=1), [axis]) for axis, count in enumerate(template.numblocks)]
    return da.blockwise(
        functools.partial(_numbered, function, len(axes)),
        axes,
        *itertools.chain.from_iterable([*numbers, *operands]),
        adjust_chunks=dict(enumerate(template.chunks)),
        align_arrays=False,
        concatenate=True,
        meta=(np.ma if masked else np).empty([0] * len(axes), dtype),
        token="fastrv",
    )


def _numbered(function: Callable[..., Any], count: int, *blocks: Any) -> Any:
    return function(tuple(int(number[0]) for number in blocks[:count]), *blocks[count:])


def _lazy(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    """The in-memory sampler's signature and docstring, with `chunks` in place of `out`."""
    kept = [each for each in inspect.signature(method).parameters.values() if each.name != "out"]
    signature = inspect.Signature(
        [*kept, inspect.Parameter("chunks", inspect.Parameter.KEYWORD_ONLY, default="auto")]
    )

    def sampler(*args: Any, **kwargs: Any) -> Any:
        given = signature.bind(*args, **kwargs).arguments
        self, size, chunks = given.pop("self"), given.pop("size", None), given.pop("chunks", "auto")
        return self._call(name, given, size, chunks)

    vars(sampler)["__signature__"], sampler.__name__, sampler.__qualname__ = (
        signature,
        name,
        f"Generator.{name}",
    )
    doc = with_call(method.__doc__, r"fastrv.dask.default_rng(1).\1(\2).compute()")
    sampler.__doc__ = completed(doc, signature.parameters, Returns="dask.array.Array")
    return sampler


for _name, _method in ELEMENTWISE.items():
    setattr(Generator, _name, _lazy(_name, _method))


def default_rng(seed: Any = None) -> Generator:
    """Make a generator of Dask arrays.

    Parameters
    ----------
    seed : None, int, sequence of ints, SeedSequence, BitGenerator, Generator or RandomState
        A seed, made of integers >= 0, starts the default engine. None takes one from the operating
        system. An engine or a generator keeps its stream, which is then shared.

    Returns
    -------
    fastrv.dask.Generator

    Raises
    ------
    TypeError
        If the engine is not the default one, which alone can be split.

    Examples
    --------
    >>> x = fastrv.dask.default_rng(1).normal(size=1000, chunks=300)
    >>> np.array_equal(x.compute(), fastrv.default_rng(1).normal(size=1000))
    True
    """
    return seed if isinstance(seed, Generator) else Generator(engine_for(seed))  # type: ignore[arg-type]
