"""The samplers whose variate is a vector or a matrix.

Each takes the same number of positions for every row. So a block is what the in-memory sampler draws from
where its rows begin.
"""

import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed

from .._backend.extension.wrappers import keeping_subnormals
from .._backend.language.annotations import Function
from .._engines.tiled import Tiled
from .._families.vector_family import Multivariate
from .._generator import Generator
from .._generator.catalogue import descriptions
from .._runtime.size_and_dtype import Shape, Size, common_shape, result_shape
from ._graph import aligned, boxed, exact, mapped, require_known_chunks, turn_to_sample

BATCHABLE: dict[str, Mapping[str, int]] = {
    name: {x.name: x.axes for x in description.parameters if x.may_be_batched}
    for name, description in descriptions().items()
}
"""For each sampler, the parameters that may be stacks, with the axes of one member."""
_SHORT_RUN = 4096


def _by_name(name: str, fixed: dict[str, Any], rng: Generator, size: Shape, **stacks: Any) -> Any:
    return getattr(rng, name)(size=size, **fixed, **stacks)


def _by_object(dist: Any, dtype: Any, rng: Generator, size: Shape, **stacks: Any) -> Any:
    with turn_to_sample(dist):
        return (type(dist)(**dist._arguments | stacks) if stacks else dist).sample(size, rng=rng, dtype=dtype)


def of_sampler(engine: Tiled, name: str, arguments: dict[str, Any], size: Size, chunks: Any) -> Any:
    stacks = _stacks(BATCHABLE[name], arguments)
    for key, value in arguments.items():
        if isinstance(value, Delayed) or (key not in stacks and dask.is_dask_collection(value)):
            allowed = "in memory, or a Dask array" if key in BATCHABLE[name] else "in memory"
            raise TypeError(f"{key} must be {allowed}, since the shape of a value may depend on it")
    fixed = {key: value for key, value in arguments.items() if key not in stacks}
    return _array(engine, functools.partial(_by_name, name, fixed), stacks, size, chunks)


def of_distribution(engine: Tiled, dist: Multivariate, size: Size, chunks: Any, dtype: Any) -> Any:
    draw = functools.partial(_by_object, dist, dtype)
    stacks = _stacks(dist._batchable, dist._arguments)
    return _array(engine, draw, stacks, size, chunks, dist._spare_positions)


def _stacks(batchable: Mapping[str, int], arguments: Mapping[str, Any]) -> dict[str, tuple[Any, int]]:
    """The parameters that go to the blocks as operands, each with the axes of a member."""
    given: Any = ((name, arguments.get(name), axes) for name, axes in batchable.items())
    return {
        name: (x if isinstance(x, da.Array) else exact(x), min(axes, np.ndim(x)))
        for name, x, axes in given
        if isinstance(x, da.Array) or (not isinstance(x, Delayed) and np.ndim(x) > axes)
    }


def _stand_in(name: str, shape: Shape) -> Any:
    """A valid member of this shape. With it, the parameters that are in memory can be checked at once."""
    if len(shape) == 2:
        return np.eye(shape[0], shape[1])
    if shape:
        return np.eye(1, shape[0])[0] if name == "mu" else np.full(shape, 1 / max(*shape, 1))
    return 1 if name == "n" else 2.0**40


def _array(
    engine: Tiled, draw: Function, stacks: dict[str, Any], size: Size, chunks: Any, spare: int = 0
) -> Any:
    require_known_chunks(x for x, _ in stacks.values())
    batch = common_shape(*(x.shape[: x.ndim - axes] for x, axes in stacks.values()))
    rows = result_shape(batch, size)
    at_hand = {
        name: _stand_in(name, x.shape[x.ndim - axes :]) if isinstance(x, da.Array) else x
        for name, (x, axes) in stacks.items()
    }
    nothing = draw(Generator(Tiled(0)), (0, *batch), **at_hand)
    shape = nothing.shape[1 + len(batch) :]
    dtype = nothing.dtype
    stride = math.prod(shape) * (2 if dtype.kind == "c" else 1) + spare
    wanted = _chunks(chunks, rows, shape, dtype)
    template = da.empty(rows, chunks=_in_long_runs(wanted, rows, shape, dtype)[: len(rows)], dtype=dtype)
    operands = [
        aligned(x if isinstance(x, da.Array) else da.from_array(x, asarray=False), template, axes, k)
        for k, (x, axes) in enumerate(stacks.values())
    ]
    cores = {name: axes for name, (_, axes) in stacks.items()}
    origin = engine._reserve(math.prod(rows) * stride)
    function = functools.partial(_block, origin, stride, template.chunks, cores)
    return mapped(function, template, [boxed(draw), *operands], dtype, value_shape=shape).rechunk(wanted)


def _chunks(given: Any, rows: Shape, shape: Shape, dtype: Any) -> Any:
    """A value stays whole, unless its axes are named too."""
    if isinstance(given, tuple | list) and len(given) == len(rows):
        given = (*given, *[-1] * len(shape))
    elif not isinstance(given, tuple | list | dict):
        given = (*[given] * len(rows), *[-1] * len(shape))
    return da.empty(rows + shape, chunks=given, dtype=dtype).chunks


def _in_long_runs(wanted: Any, rows: Shape, shape: Shape, dtype: Any) -> Any:
    """Short last axes are drawn whole, and cut afterwards."""
    cut = next((k for k in range(1, len(rows)) if math.prod(rows[k:] + shape) <= _SHORT_RUN), len(rows))
    if all(len(lengths) == 1 for lengths in wanted[cut : len(rows)]):
        return wanted
    return da.empty(rows + shape, chunks=("auto",) * cut + (-1,) * (len(wanted) - cut), dtype=dtype).chunks


@keeping_subnormals
def _block(
    origin: Any, stride: int, chunks: Any, cores: dict[str, int], block_id: Shape, box: Any, *blocks: Any
) -> Any:
    """One block of the result. It draws each run of rows that are neighbours in the whole array."""
    whole = tuple(map(sum, chunks))
    own = tuple(lengths[k] for lengths, k in zip(chunks, block_id, strict=True))
    corner = [sum(lengths[:k]) for lengths, k in zip(chunks, block_id, strict=True)]
    outer = max((k for k in range(len(own)) if own[k] != whole[k]), default=0) * (0 not in own)
    (key, salt), start = origin
    rng = Generator(engine := Tiled(0), threads=1)
    runs = []
    for index in np.ndindex(own[:outer]):
        row = 0
        for length, first, k in itertools.zip_longest(whole, corner, index, fillvalue=0):
            row = row * length + first + k
        engine._adopt(key, salt, start + row * stride, None)
        stacks = {
            name: _run_of(x, axes, index, own) for (name, axes), x in zip(cores.items(), blocks, strict=True)
        }
        runs.append(box.item()(rng, own[outer:], **stacks))
    return np.reshape(runs, own + runs[0].shape[len(own) - outer :]) if outer else runs[0]


def _run_of(x: Any, axes: int, index: Shape, own: Shape) -> Any:
    """A stack stays one, since its values may differ from those of a single member."""
    if np.ndim(x) == axes:
        return x
    x = x[(None,) * (len(own) + axes - x.ndim)]
    return x[tuple(k if length > 1 else 0 for k, length in zip(index, x.shape, strict=False))]
