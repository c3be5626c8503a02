"""How the value that a model returns is stored."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend.language.annotations import INT64
from . import arrays, containers, dictionaries, label_values
from .recorder import PathEnds, Recorder
from .shapes import contents
from .symbolic import (
    COMPLEX,
    Array,
    Dictionary,
    Items,
    describe,
    is_known,
    is_label,
    is_scalar,
    is_sequence,
    options_of,
)

MOST_RETURNED = 1024
"""The most numbers in an outcome. Each has a column of its own in a pass."""


class Outcome(NamedTuple):
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    """The shape of a tuple or an array, and () for a number or a dict."""
    row: np.dtype[Any]
    """The dtype of the job. Unless the result is one number, it has a field for each number."""
    coded: np.dtype[Any] | None = None
    """If there are labels, the dtype of the result with an index in the place of each."""
    labels: tuple[NDArray[Any] | None, ...] = ()
    """For each field of `coded`, the labels that its indices stand for, or None if it has numbers."""

    def from_rows(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Return the outcomes that a job with a structured dtype has written."""
        if self.coded is None:
            return rows.reshape(-1).view(self.dtype).reshape(rows.shape + self.shape)
        result = np.empty(rows.shape + self.shape, self.dtype)
        for name, options in zip(self.coded.names or (), self.labels, strict=True):
            field = rows.view(self.coded)[name]
            result[name if self.dtype.names else ...] = field if options is None else options[field]
        return result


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


def _has_labels(x: Any) -> bool:
    return any(map(is_label, contents(x))) or (isinstance(x, Array) and is_label(x.dtype))


def _numbers_in(r: Recorder, value: Any) -> tuple[np.dtype[Any], tuple[int, ...], list[Any]]:
    """Return the dtype, the shape and the numbers of one field."""
    try:
        array = arrays.as_array(
            r, Items(tuple(map(r.present, value.items))) if isinstance(value, Items) else value
        )
    except PathEnds:
        r.refuse("a model that returns rows of different lengths. Return a dict with a key for each")
    dtype = arrays.dtype_in(array)
    shape = tuple(r.known_if_possible(x.length) for x in arrays.axes_in(array))
    if not is_known(*shape):
        r.refuse(
            "a model that returns a list that grows, or one whose length depends on a draw. Return a summary"
        )
    if dtype == COMPLEX:
        r.refuse("a model that returns a complex number. Return its real and imaginary parts")
    _require_few(r, math.prod(shape))
    indices = itertools.product(*map(range, shape))
    return dtype, shape, [r.widened(arrays.item_of(r, array, at), dtype) for at in indices]


def _labels_in(r: Recorder, value: Any) -> tuple[NDArray[Any], tuple[int, ...], list[Any]]:
    """Return the possible labels of one field, its shape, and the index of each of its labels among those."""
    items = [value] if is_label(value) else containers.unpacked(r, value)
    options = sorted({x for item in items if is_label(item) for x in options_of(item)}, key=repr)
    if None in options or not all(map(is_label, items)):
        r.refuse(
            "a result that mixes labels with None or with other things. Return a dict with a key for each"
        )
    indices = [r.integer(label_values.over_options(r, item, options.index)) for item in items]
    table = np.empty(len(options), object)
    table[:] = options
    are_strings = all(type(x) is str and not x.endswith("\0") for x in options)
    return table.astype(str) if are_strings else table, () if is_label(value) else (len(items),), indices


def _require_few(r: Recorder, count: int) -> None:
    if count > MOST_RETURNED:
        r.refuse(f"a model that returns more than {MOST_RETURNED:,} numbers. Return a summary")


def _named_parts(r: Recorder, result: Any) -> dict[str, Any] | None:
    """Return the fields of a result by their names, or None if it is one array or one value."""
    if isinstance(result, Dictionary):
        parts = dictionaries.fixed_items(r, result, "as a result")
        if not all(isinstance(name, str) and name for name in parts):
            r.refuse(
                "a model that returns a dict whose keys are not all strings. Return a list of its values"
            )
        return parts
    if isinstance(result, Items) and (
        result.fields or 0 < sum(map(_has_labels, result.items)) < len(result.items)
    ):
        names = result.fields or [f"f{k}" for k in range(len(result.items))]
        return dict(zip(names, result.items, strict=True))
    if not (is_scalar(r.usable(result)) or is_label(result) or is_sequence(result)):
        r.refuse(
            f"a model that returns {describe(result)}. Always return a number, or a tuple or dict of them"
        )
    return None


def outcome_of(r: Recorder, result: Any) -> tuple[Outcome, list[Any]]:
    """Return the layout of a model's result, and its numbers."""
    parts = _named_parts(r, result := r.present(result))
    fields: list[Any] = []
    tables = []
    numbers: list[Any] = []
    for name, value in ({"items": result} if parts is None else parts).items():
        kind, shape, own = (_labels_in if _has_labels(value) else _numbers_in)(r, r.present(value))
        tables.append(kind if isinstance(kind, np.ndarray) else None)
        fields.append((name, getattr(kind, "dtype", kind), shape))
        numbers += own
        _require_few(r, len(numbers))
    if not numbers:
        r.refuse("a model that returns no number")
    coded = np.dtype(
        [
            (name, x if y is None else INT64, shape)
            for (name, x, shape), y in zip(fields, tables, strict=True)
        ],
        align=True,
    )
    dtype, shape = fields[0][1:] if parts is None else (np.dtype(fields, align=True), ())
    if any(table is not None for table in tables):
        return Outcome(dtype, shape, _flat(coded), coded, tuple(tables)), numbers
    return Outcome(dtype, shape, _flat(coded) if shape or parts else dtype), numbers
