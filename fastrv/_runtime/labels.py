"""Matches pandas inputs by their labels, as pandas' own arithmetic does. NumPy would go by position."""

import sys
from collections.abc import Sequence
from typing import Any


def axes_of(value: Any) -> list[Any]:
    """Return the labels along each axis of a Series or a DataFrame. Any other value has none."""
    pandas = sys.modules.get("pandas")
    return value.axes if pandas and isinstance(value, (pandas.Series, pandas.DataFrame)) else []


def in_order_of(labels: Any, value: Any, axis: int = 0) -> Any:
    """Return `value` with an axis in the order of `labels`, if it has those labels in another order."""
    if not (axes := axes_of(value)) or len(own := axes[axis]) != len(labels) or own.equals(labels):
        return value
    if not (own.isin(labels).all() and labels.isin(own).all()):
        return value
    if not own.is_unique:
        raise ValueError(
            "two inputs have the same labels in another order, and cannot be matched since the label "
            f"{own[own.duplicated()][0]!r} repeats. Give them one order, or pass their `to_numpy()`"
        )
    return value.take(own.get_indexer(labels), axis)


def matched(values: Sequence[Any], component_axes: Sequence[int] | None = None) -> Sequence[Any]:
    """Return the parameters of a call, with equal sets of labels in the order of the first that has them.

    Axes are matched as they broadcast, from the last one back. For a vector or matrix parameter,
    `component_axes` says how many of its last axes run over the components. Those are all matched together.
    """
    if "pandas" not in sys.modules or not any(map(axes_of, values)):
        return values
    earlier: dict[int, list[Any]] = {}
    found = []
    for value, components in zip(values, component_axes or [0] * len(values), strict=True):
        for axis in range(count := len(axes_of(value))):
            known = earlier.setdefault(max(count - components - axis, 0), [])
            for labels in known:
                value = in_order_of(labels, value, axis)
            known.append(value.axes[axis])
        found.append(value)
    return found


def matched_by_name(
    arguments: dict[str, Any], component_axes: dict[str, int] | None = None
) -> dict[str, Any]:
    """Return `matched` for parameters that are given by name."""
    axes = component_axes and [component_axes.get(name, 0) for name in arguments]
    return dict(zip(arguments, matched(list(arguments.values()), axes or None), strict=True))
