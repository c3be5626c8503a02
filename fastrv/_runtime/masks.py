"""Masked arrays among a call's arguments. The values under a mask are never checked or used."""

import array
import itertools
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._compiler.graph import Value
from .._compiler.recipe import Builder
from .job import Job
from .size_and_dtype import common_shape

Mask = NDArray[np.bool_]

_DEEPEST = 64
"""The deepest nesting of sequences that is searched for masks. A NumPy array has at most 64 dimensions."""
FLAT_SEQUENCES = str, range, bytes, bytearray, memoryview, array.array
"""The sequence types that cannot hold a masked array.

Any other sequence must be searched, since NumPy drops the mask of an array that is nested in it.
"""
_USUAL = frozenset({float, int, bool, str, np.float64, np.int64, np.ndarray})
"""Nearly every value has one of these types, which need no closer look."""


def _is_masked(kind: type) -> bool:
    """Whether a type is a masked array class. No type can be until `numpy.ma` has been imported."""
    return "numpy.ma" in sys.modules and issubclass(kind, np.ma.MaskedArray)


def _is_container(kind: type) -> bool:
    return kind is list or (issubclass(kind, Sequence) and not issubclass(kind, FLAT_SEQUENCES))


def as_masked(value: Any) -> Any:
    """Return `value` as a masked array if it is one or is a nested sequence that holds one, or else None."""
    if type(value) in _USUAL:
        return None
    if _is_container(type(value)):
        return None if _USUAL.issuperset(map(type, value)) or not _holds_masks(value) else _stacked(value)
    return value if _is_masked(type(value)) else None


def _holds_masks(level: Sequence[Any]) -> bool:
    for _ in range(_DEEPEST):
        if (kinds := set(map(type, level))) <= _USUAL:
            return False
        if kinds != {list}:
            if any(map(_is_masked, kinds)):
                return True
            level = [x for x in level if _is_container(type(x))] if any(map(_is_container, kinds)) else []
        level = list(itertools.chain.from_iterable(level))
    return False


def _stacked(value: Any) -> Any:
    return np.ma.stack(list(map(_stacked, value))) if _is_container(type(value)) else np.ma.asarray(value)


def unmasked(name: str, value: Any) -> Any:
    """Return an argument without its mask, and raise if any item is masked.

    This is for arguments in which a masked item would have no meaning.
    """
    if (masked := as_masked(value)) is None:
        return value
    if np.ma.is_masked(masked):
        raise ValueError(f"{name} must have no masked items, got {np.ma.count_masked(masked)}")
    return masked.data


def masked_as_zero(weights: Any) -> Any:
    return weights if (masked := as_masked(weights)) is None else masked.filled(0)


def any_masks(values: Sequence[Any]) -> bool:
    return not _USUAL.issuperset(map(type, values)) and any(as_masked(value) is not None for value in values)


def stand_ins(parameters: Sequence[Any]) -> tuple[list[Any], Mask]:
    """Replace masked items with stand-ins. Returns the plain parameters, and the union of their masks.

    A masked element takes all its parameters from the first element that is not masked, so that rules such as
    low < high still hold. If every element is masked, the masked parameters become empty arrays.
    """
    given = [value if (masked := as_masked(value)) is None else masked for value in parameters]
    mask = np.zeros(common_shape(*map(np.shape, given)), bool)
    for value in given:
        mask |= np.ma.getmask(value)
    if mask.all() and mask.size:
        nothing = np.empty((0, *[1] * mask.ndim))
        return [nothing if np.ma.is_masked(value) else _data(value) for value in given], mask
    plain = list(map(_data, given))
    if mask.any():
        first = np.unravel_index(mask.argmin(), mask.shape)
        plain = [
            np.where(mask, np.broadcast_to(value, mask.shape)[first], value) if np.ndim(value) else value
            for value in plain
        ]
    return plain, mask


def _data(value: Any) -> Any:
    return value.data if _is_masked(type(value)) else value


def _placeholder_recipe(p: Builder, *_: Value) -> Value:
    """Draw arbitrary values, for a call in which every element is masked."""
    return p.half()


class MaskedJob(NamedTuple):
    job: Job
    mask: Mask
    """The mask of the result."""


def masked_job(job_for: Callable[..., Job], parameters: Sequence[Any]) -> MaskedJob:
    """Return the job and the result's mask, for an element-wise call whose parameters have masks."""
    plain, mask = stand_ins(parameters)
    if mask.all() and mask.size:
        return MaskedJob(
            Job(_placeholder_recipe, (np.zeros(mask.shape),) if mask.ndim else (), job_for(*plain).dtype),
            mask,
        )
    if mask.any() and mask.flat[0]:  # An error would otherwise give the index of a stand-in.
        job_for(*(value.flat[0] if np.ndim(value) else value for value in plain))
    return MaskedJob(job_for(*plain), mask)


def with_mask(values: Any, mask: Any) -> Any:
    """Return `values` as a masked array with a copy of `mask`.

    A scalar is returned as it is, or as `numpy.ma.masked` if it is masked.
    """
    if not isinstance(values, np.ndarray):
        return np.ma.masked if mask else values
    return np.ma.MaskedArray(values, np.broadcast_to(mask, values.shape).copy())
