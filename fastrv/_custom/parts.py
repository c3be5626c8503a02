"""What the distributions share that are made of others."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._distributions.base import Distribution
from .._sampling.graph import Value
from .._sampling.recipe import Builder, Recipe
from .._sampling.request import (
    Argument,
    Job,
    Out,
    Size,
    broadcast_shape,
    count_dtype,
    float_dtype,
    output,
    shape_of,
)
from .._sampling.sampler import Sampler
from .._simd.types import FLOAT64, INT64

Layout = tuple[tuple[Recipe, int], ...]
"""The recipe of each part, and the number of its parameters."""
_LABEL_CHUNK = 1 << 18


class Built(Distribution):
    """A distribution that its constructor has reduced to a recipe and its arguments."""

    _recipe: Recipe
    _inputs: tuple[Argument, ...]

    def _job(self, dtype: DTypeLike) -> Job:
        return self._recipe, self._inputs, self._settled(dtype)

    def _settled(self, dtype: DTypeLike) -> np.dtype[Any]:
        if dtype is self._dtype or np.dtype(dtype) == self._dtype:
            return self._dtype
        if self._dtype.kind == "f" or np.dtype(dtype).kind == "f":
            return float_dtype(dtype)
        try:
            low, high = self._law().support()
        except NotImplementedError:
            low, high = -np.inf, np.inf
        if np.dtype(dtype).kind == "u" and np.any(low < 0):
            raise ValueError(f"dtype must hold negative values, got {np.dtype(dtype)}")
        return count_dtype(dtype, lambda: np.maximum(high, -1.0 - low))

    def _sample(self, sampler: Sampler, size: Size, dtype: Any, out: Out) -> Any:
        if (labels := self._labels) is None:
            return super()._sample(sampler, size, dtype, out)
        if dtype is not None and np.dtype(dtype) != labels.dtype:
            raise TypeError(f"dtype must be that of the values, {labels.dtype}, got {np.dtype(dtype)}")
        job = self._job(INT64)
        if size is None and out is None:
            return labels[sampler.draw(job, None)]
        if out is None and 0 < math.prod(shape := shape_of(size)) <= _LABEL_CHUNK and shape:
            return labels.take(sampler.draw(job, shape), axis=0)
        target = _label_output(labels, size, out)
        plain = target if target.flags.c_contiguous else np.empty(target.shape, target.dtype)
        items = plain.reshape(-1, *labels.shape[1:])
        with sampler.take(len(items)) as stretch:
            for start in range(0, len(items), _LABEL_CHUNK):
                part = items[start : start + _LABEL_CHUNK]
                stretch.fill(job, indices := np.empty(len(part), np.int64), start)
                labels.take(indices, axis=0, out=part, mode="clip")
        if plain is not target:
            target[...] = plain
        return target if out is None else out


def _label_output(labels: NDArray[Any], size: Size, out: Out) -> NDArray[Any]:
    inner = labels.shape[1:]
    target = output(inner, None if size is None else (*shape_of(size), *inner), labels.dtype, out)
    if target.shape[target.ndim - len(inner) :] != inner:
        raise ValueError(f"shape mismatch: out's shape {target.shape} must end in that of a value, {inner}")
    return target


def as_part(name: str, dist: Any, *, labelled: bool = False) -> Distribution:
    """A distribution that can go into another. A frozen one from SciPy is converted."""
    if not isinstance(dist, Distribution):
        if not hasattr(dist, "rvs"):
            raise TypeError(f"{name} must be a distribution, such as fastrv.Normal(), got {dist!r}")
        from .numerical_inverse import from_scipy

        return from_scipy(dist)
    dist._job(dist._dtype)
    if dist._labels is not None and not labelled:
        raise TypeError(f"{name} must draw real numbers, got values of dtype {dist._labels.dtype}")
    return dist


def as_parts(name: str, dists: Any, *, labelled: bool = False) -> list[Distribution]:
    if not np.iterable(dists):
        raise TypeError(f"{name} must be a sequence of distributions, got {dists!r}")
    parts = [as_part(f"{name}[{k}]", dist, labelled=labelled) for k, dist in enumerate(dists)]
    if not parts:
        raise ValueError(f"{name} must have at least one distribution")
    return parts


def joined(parts: Sequence[Distribution]) -> tuple[Layout, tuple[Argument, ...]]:
    """The parts' recipes, and all their arguments in a row."""
    jobs = [part._job(part._dtype) for part in parts]
    arguments = tuple(itertools.chain.from_iterable(job[1] for job in jobs))
    broadcast_shape(*arguments)
    return tuple((recipe, len(own)) for recipe, own, _ in jobs), arguments


def draws_of(p: Builder, layout: Layout, parameters: Sequence[Value]) -> list[Callable[[], Value]]:
    """For each part, the function that records a draw from it."""
    ends = itertools.accumulate(count for _, count in layout)
    return [
        functools.partial(recipe, p, *parameters[end - count : end])
        for (recipe, count), end in zip(layout, ends, strict=True)
    ]


def common_dtype(parts: Sequence[Distribution]) -> np.dtype[Any]:
    return INT64 if all(np.can_cast(part._dtype, INT64) for part in parts) else FLOAT64


def require_single(name: str, dist: Distribution) -> None:
    if shape := broadcast_shape(*dist._job(dist._dtype)[1]):
        raise ValueError(f"{name} must have scalar parameters, got some of shape {shape}")
