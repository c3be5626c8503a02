"""How the value that a model returns is stored."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from . import arrays
from .recorder import Recorder
from .symbolic import COMPLEX, Items, describe, is_known, is_scalar, is_sequence

MOST_RETURNED = 1024
"""The most numbers in an outcome. Each has a column of its own in a pass."""


class Outcome(NamedTuple):
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    """The shape of a tuple or an array, and () for a number or a dict."""
    row: np.dtype[Any]
    """The dtype of the job. Unless the result is one number, it has a field for each number."""


def _flat(dtype: Any) -> np.dtype[Any]:
    """Return a structured dtype with the same layout, in which each field is a single number."""
    fields = [
        (x.base, at + k * x.base.itemsize)
        for x, at in dtype.fields.values()
        for k in range(math.prod(x.shape))
    ]
    formats, offsets = map(list, zip(*fields, strict=True))
    names = list(map(str, range(len(fields))))
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": dtype.itemsize})


def outcome_of(r: Recorder, result: Any) -> tuple[Outcome, list[Any]]:
    """Return the layout of a model's result, and its numbers."""
    if isinstance(result, Items) and result.fields:
        result = dict(zip(result.fields, result.items, strict=True))
    has_names = isinstance(result, dict) and all(isinstance(name, str) and name for name in result)
    if not (has_names or is_scalar(r.usable(result)) or is_sequence(result)):
        r.refuse(
            f"a model that returns {describe(result)}. Always return a number, or a tuple or dict of them"
        )
    fields = []
    numbers: list[Any] = []
    for name, value in result.items() if has_names else [("items", result)]:
        array = arrays.as_array(r, value)
        dtype = arrays.dtype_in(array)
        shape = tuple(r.known_if_possible(x.length) for x in arrays.axes_in(array))
        if not is_known(*shape):
            r.refuse("a model that returns an array whose length depends on a draw. Return a summary")
        if dtype == COMPLEX:
            r.refuse("a model that returns a complex number. Return its real and imaginary parts")
        if len(numbers) + math.prod(shape) > MOST_RETURNED:
            r.refuse(f"a model that returns more than {MOST_RETURNED:,} numbers. Return a summary")
        fields.append((name, dtype, shape))
        numbers += [
            r.widened(arrays.item_of(r, array, at), dtype) for at in itertools.product(*map(range, shape))
        ]
    if not numbers:
        r.refuse("a model that returns no number")
    whole = np.dtype(fields, align=True)
    if has_names:
        return Outcome(whole, (), _flat(whole)), numbers
    return Outcome(dtype, shape, _flat(whole) if shape else dtype), numbers
