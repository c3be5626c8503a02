"""A run's progress as plain data, in the present format and from earlier ones.

Format 1 had one set of bins for a whole run and a histogram for each series. It had no records of extreme
outcomes, no moments of the single antithetic outcomes, and no progress from before its short batches.
"""

from typing import Any

import numpy as np

from .histogram import Bins, Histogram
from .moments import FIELDS, Array, Moments
from .progress import Progress, no_records
from .regression import Regression
from .settings import Settings
from .summaries import Summary

FORMAT = 2


def plain(x: Any) -> Any:
    if isinstance(x, Moments):
        return {"n": x.n, **dict(zip(FIELDS, x.table.T.tolist(), strict=True))}
    if hasattr(x, "_asdict"):
        return {name: plain(value) for name, value in x._asdict().items()}
    if isinstance(x, list | tuple):
        return list(map(plain, x))
    array = np.asarray(x)
    if array.dtype.kind == "f" and np.isinf(array).any():  # JSON has no infinity.
        return np.where(np.isinf(array), array.astype("U4").astype(object), array.astype(object)).tolist()
    return array.tolist() if isinstance(x, np.ndarray) else x


def _floats(data: Any, *shape: int) -> Array:
    return np.array(data, np.float64).reshape(shape)


def _moments(data: dict[str, Any]) -> Moments:
    return Moments(int(data["n"]), np.column_stack([_floats(data[name], -1) for name in FIELDS]))


def _summary(data: dict[str, Any], paired: bool) -> Summary:
    moments, regression = _moments(data["moments"]), None
    singles = _moments(data["singles"]) if "singles" in data else moments._replace(n=moments.n * (1 + paired))
    width = len(moments.table)
    if len(singles.table) != width or np.prod(data["shape"]) != width:
        raise ValueError("its moments differ in length")
    if fit := data["regression"]:
        controls, residuals = _moments(fit["controls"]), _moments(fit["residuals"])
        count = len(controls.table)
        rounding = _floats(fit.get("rounding", 2.0**-52 * controls.magnitude), count)
        residuals = residuals._replace(table=residuals.table.reshape(moments.table.shape))
        regression = Regression(controls, _floats(fit["products"], count, count + width), residuals, rounding)
    return Summary(tuple(data["shape"]), singles, moments, regression)


def _histogram(data: dict[str, Any]) -> Histogram:
    own = data["bins"]
    bins = Bins(
        _floats(own["edges"], -1), np.array(own["ends"], np.int64), float(own["low"]), float(own["high"])
    )
    if (bins.ends[0], bins.ends[-1]) != (-1, len(bins.edges) - 1) or np.any(np.diff(bins.ends) <= 0):
        raise ValueError("its bins do not fit their edges")
    current = _floats(data["current"], len(bins.edges), 4)
    return Histogram(_floats(data["settled"], -1, 4), bins, current, _floats(data["loose"], -1))


def _cells_of_format_1(data: dict[str, Any]) -> Array:
    """Where the outcomes that it kept at either end make up whole bins, they take the place of those."""
    cells = np.column_stack([_floats(data[name], -1) for name in ("least", "greatest", "counts", "sums")])
    lowest, highest = (_floats(data[name], -1) for name in ("lowest_outcomes", "highest_outcomes"))
    below = cells[:, 2].cumsum() <= len(lowest)
    above = (cells[::-1, 2].cumsum()[::-1] <= len(highest)) & ~below
    x = np.append(lowest[: int(cells[below, 2].sum())], highest[::-1][: int(cells[above, 2].sum())])
    return np.concatenate([cells[~(below | above)], np.column_stack([x, x, np.ones(len(x)), x])])


def progress_from(data: dict[str, Any], version: int, settings: Settings) -> Progress:
    paired, entropy = (
        settings.points == "antithetic",
        np.array(data["entropy"], np.uint32).reshape(4).tolist(),
    )
    totals, batches = tuple(_summary(each, paired) for each in data["totals"]), int(data["batches"])
    if version == 1:
        first = _summary({"shape": totals[0].shape, "moments": data["first"], "regression": None}, paired)
        components = zip(*(each["histograms"] for each in data["totals"]), strict=True)
        cells = (np.concatenate(list(map(_cells_of_format_1, each))) for each in components)
        histograms = tuple(Histogram.of(each).refined(np.array(settings.quantiles)) for each in cells)
        return Progress(entropy, first, batches, totals, no_records(len(first.moments.table)), histograms)
    first = _summary(data["first"], paired)
    records = _floats(data["records"], len(first.moments.table), 2, 3)
    return Progress(entropy, first, batches, totals, records, tuple(map(_histogram, data["histograms"])))
