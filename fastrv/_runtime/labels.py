"""Matches pandas inputs by their labels, as pandas' own arithmetic does. NumPy would go by position."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np


def axes_of(value: Any) -> list[Any]:
    """Return the labels along each axis of a Series or a DataFrame. Any other value has none."""
    return value.axes if isinstance(value, _labelled_types()) else []


def _labelled_types() -> Any:
    pandas = sys.modules.get("pandas")
    return (pandas.Series, pandas.DataFrame) if pandas else ()


def as_arrays(values: Sequence[Any], component_axes: Sequence[int] | None = None) -> list[Any] | None:
    """Match the values by label and convert the pandas ones to arrays. Returns None if there are none."""
    kinds = _labelled_types()
    labelled = [value for value in values if isinstance(value, kinds)]
    if not labelled:
        return None
    if len(labelled) > 1 or component_axes:
        values = matched(values, component_axes)
    return [np.asarray(value.values) if isinstance(value, kinds) else value for value in values]


def in_order_of(labels: Any, value: Any, axis: int = 0) -> Any:
    """Return `value` with an axis in the order of `labels`, if it has those labels in another order."""
    if not (axes := axes_of(value)) or len(index := axes[axis]) != len(labels) or index.equals(labels):
        return value
    if not (index.isin(labels).all() and labels.isin(index).all()):
        return value
    if not index.is_unique:
        raise ValueError(
            "two inputs have the same labels in another order, and cannot be matched since the label "
            f"{index[index.duplicated()][0]!r} repeats. Give them one order, or pass their `to_numpy()`"
        )
    return value.take(index.get_indexer(labels), axis)


def matched(values: Sequence[Any], component_axes: Sequence[int] | None = None) -> Sequence[Any]:
    """Return the parameters of a call, with equal sets of labels in the order of the first that has them.

    Axes are matched as they broadcast, from the last one back. For a vector or matrix parameter,
    `component_axes` says how many of its last axes run over the components. Those are all matched together.
    """
    kinds = _labelled_types()
    if not (kinds and any(isinstance(value, kinds) for value in values)):
        return values
    earlier: dict[int, list[Any]] = {}
    found = []
    for value, components in zip(values, component_axes or [0] * len(values), strict=True):
        axes = value.axes if isinstance(value, kinds) else ()
        for axis, axis_labels in enumerate(axes):
            known = earlier.setdefault(max(len(axes) - components - axis, 0), [])
            for labels in known:
                if labels is not axis_labels and (ordered := in_order_of(labels, value, axis)) is not value:
                    value = ordered
                    axis_labels = labels
            known.append(axis_labels)
        found.append(value)
    return found


def matched_by_name(
    arguments: dict[str, Any], component_axes: dict[str, int] | None = None
) -> dict[str, Any]:
    """Return `matched` for parameters that are given by name."""
    axes = component_axes and [component_axes.get(name, 0) for name in arguments]
    return dict(zip(arguments, matched(list(arguments.values()), axes or None), strict=True))
