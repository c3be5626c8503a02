"""A run's progress as plain data, in the present format and from earlier ones.

A key that a file lacks takes its default, so a new optional key needs no new format.

Format 3 keeps the arrays of its histograms compressed, in one list that the rest refers to by index. It added
the fingerprint, the spread between batches, and the scaling of very small and very large outcomes.
Format 1 had one set of bins for a whole run and a histogram for each series. It had no records of extreme
outcomes, no moments of the single antithetic outcomes, and no progress from before its short batches.
"""

import base64
import math
import zlib
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .dependence import BatchMeans
from .histogram import Bins, Histogram
from .moments import FIELDS, Array, Moments
from .progress import Progress, no_records
from .rank_spread import THRESHOLDS, RankSpread
from .regression import Regression
from .settings import Settings
from .summaries import Summary, in_common_units

if TYPE_CHECKING:
    from .fingerprint import Fingerprint

FORMAT = 3
_LEAST_SQUARED = 2.0**-480
"""Formats 1 and 2 did not scale. The squares of outcomes that varied by less than this lost their digits."""


def plain(x: Any) -> Any:
    """Convert moments, named tuples and arrays to what JSON can hold."""
    if isinstance(x, Moments):
        return {"n": x.n, **dict(zip(FIELDS, x.table.T.tolist(), strict=True))}
    if isinstance(x, Summary) and x.singles.n == x.moments.n:
        return {name: plain(value) for name, value in x._asdict().items() if name != "singles"}
    if isinstance(x, dict) or hasattr(x, "_asdict"):
        return {name: plain(value) for name, value in (x if isinstance(x, dict) else x._asdict()).items()}
    if isinstance(x, list | tuple):
        return list(map(plain, x))
    array = np.asarray(x)
    if array.dtype.kind == "f" and np.isinf(array).any():  # JSON has no infinity.
        return np.where(np.isinf(array), array.astype("U4").astype(object), array.astype(object)).tolist()
    return array.tolist() if isinstance(x, np.ndarray | np.generic) else x


class StateWriter:
    """Converts the states of one file. An array that two of them share is written once."""

    def __init__(self) -> None:
        self.arrays: list[dict[str, Any]] = []
        self._places: dict[int, int] = {}

    def progress(self, progress: Progress) -> dict[str, Any]:
        data = plain(progress._replace(histograms=(), batch_means=None, blocks=None))
        del data["blocks"]
        data["histograms"] = list(map(self._histogram, progress.histograms))
        if spread := progress.batch_means:
            data["batch_means"] = plain(spread)
            if spread.batches == progress.batches:  # Its outcomes are those of the run.
                del data["batch_means"]["outcomes"]
        return data

    def _histogram(self, histogram: Histogram) -> dict[str, Any]:
        settled, (edges, ends, low, high), current, loose, shrink, spread = histogram
        bins = {
            "edges": self._array(edges),
            "ends": self._array(ends),
            "low": plain(low),
            "high": plain(high),
        }
        arrays = {"settled": settled, "current": current, "loose": loose}
        return {
            "bins": bins,
            "shrink": float(shrink),
            "spread": plain(spread),
            **{name: self._array(x) for name, x in arrays.items()},
        }

    def _array(self, array: NDArray[Any]) -> int:
        """Store an array as float64, and return its index.

        Each column is written as the first bytes of all its items, then their second bytes, and so on.
        Neighbouring items begin alike, so that compresses well.
        """
        if id(array) not in self._places:
            self._places[id(array)] = len(self.arrays)
            planes = (
                np.ascontiguousarray(array, "<f8")
                .reshape(len(array), math.prod(array.shape[1:]))
                .view(np.uint8)
                .T
            )
            data = base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode()
            self.arrays.append({"shape": list(array.shape), "zlib": data})
        return self._places[id(array)]


def _floats(data: Any, *shape: int) -> Array:
    return np.array(data, np.float64).reshape(shape)


def _moments(data: dict[str, Any]) -> Moments:
    data = {"checksum": [0.0] * len(data["origin"]), **data}
    return Moments(int(data["n"]), np.column_stack([_floats(data[name], -1) for name in FIELDS]))


class StateReader:
    """Reads the contents of a file of any format. Damage raises whatever error it leads to."""

    def __init__(self, contents: dict[str, Any], settings: Settings) -> None:
        self._contents = contents
        self._settings = settings
        self._format = contents["format"]

    def states(self) -> list[Progress]:
        """Return the last state, and then that before the short batches if the file has one."""
        names = "progress", "before_short_batches"
        return [
            self._progress(self._contents[name])
            for name in names
            if name == "progress" or name in self._contents
        ]

    def _progress(self, data: dict[str, Any]) -> Progress:
        entropy = np.array(data["entropy"], np.uint32).reshape(4).tolist()
        totals = tuple(map(self._summary, data["totals"]))
        if self._format == 1:
            first = self._summary({"shape": totals[0].shape, "moments": data["first"]})
            records = no_records(first.width)
            components = zip(*(each["histograms"] for each in data["totals"]), strict=True)
            cells = (np.concatenate(list(map(_cells_of_format_1, each))) for each in components)
            histograms = tuple(
                Histogram.of(each).refined(np.array(self._settings.quantiles)) for each in cells
            )
        else:
            first = self._summary(data["first"])
            records = _floats(data["records"], first.width, 2, 3)
            histograms = tuple(map(self._histogram, data["histograms"]))
        progress = Progress(entropy, first, int(data["batches"]), totals, records, histograms)
        if len(totals) != min(progress.batches, self._settings.series):
            raise ValueError("it lacks the summary of a series")
        if self._format < 3:
            return _scaled(progress)
        if spread := data.get("batch_means"):
            outcomes = self._summary(spread["outcomes"]) if "outcomes" in spread else totals[0]
            counts = int(spread["batches"]), int(spread["last_size"])
            return progress._replace(
                batch_means=BatchMeans(*counts, self._summary(spread["means"]), outcomes)
            )
        return progress

    def _summary(self, data: dict[str, Any]) -> Summary:
        singles = moments = _moments(data["moments"])
        if "singles" in data:
            singles = _moments(data["singles"])
        elif self._format == 1 and self._settings.points == "antithetic":
            singles = moments._replace(n=2 * moments.n)
        width = len(moments.table)
        count = 0
        regression = None
        if len(singles.table) != width or np.prod(data["shape"]) != width:
            raise ValueError("its moments differ in length")
        if fit := data.get("regression"):
            controls = _moments(fit["controls"])
            residuals = _moments(fit["residuals"])
            count = len(controls.table)
            rounding = _floats(fit.get("rounding", 2.0**-52 * controls.magnitude), count)
            residuals = residuals._replace(table=residuals.table.reshape(moments.table.shape))
            regression = Regression(
                controls, _floats(fit["products"], count, count + width), residuals, rounding
            )
        scaling = data.get("scaling") and np.array(data["scaling"], np.int64).reshape(width + count)
        return Summary(tuple(data["shape"]), singles, moments, regression, scaling)

    def _histogram(self, data: dict[str, Any]) -> Histogram:
        own = data["bins"]
        edges = self._array(own["edges"], -1)
        ends = self._array(own["ends"], -1).astype(np.int64)
        if (ends[0], ends[-1]) != (-1, len(edges) - 1) or np.any(np.diff(ends) <= 0):
            raise ValueError("its bins do not fit their edges")
        spread: Any = {
            k: _floats(x, THRESHOLDS) if np.ndim(x) else int(x) for k, x in data.get("spread", {}).items()
        }
        return Histogram(
            self._array(data["settled"], -1, 4),
            Bins(edges, ends, float(own["low"]), float(own["high"])),
            self._array(data["current"], len(edges), 4),
            self._array(data["loose"], -1),
            float(data.get("shrink", 1)),
            RankSpread(**spread),
        )

    def _array(self, data: Any, *shape: int) -> Array:
        """Undo `StateWriter._array`. Format 2 had the numbers in place of the index."""
        if self._format < 3:
            return _floats(data, *shape)
        stored = self._contents["arrays"][data]
        rows = stored["shape"][0]
        columns = math.prod(stored["shape"][1:])
        try:
            planes = zlib.decompressobj().decompress(base64.b64decode(stored["zlib"]), 8 * rows * columns + 1)
        except zlib.error as error:
            raise ValueError(f"an array cannot be decompressed: {error}") from None
        items = np.frombuffer(planes, np.uint8).reshape(8 * columns, rows).T
        return _floats(np.frombuffer(items.tobytes(), "<f8"), *shape)


def fingerprint_from(data: dict[str, Any] | None) -> "Fingerprint | None":
    from .fingerprint import Fingerprint, Part, Sketch

    def part_from(part: dict[str, Any]) -> Part:
        return Part(**part)._replace(sketch=part["sketch"] and Sketch(**part["sketch"]))

    if data is None:
        return None
    return Fingerprint(data["machine"], {label: part_from(part) for label, part in data["parts"].items()})


def _scaled(progress: Progress) -> Progress:
    """Give the summaries of format 1 or 2 their scaling. If their squares were lost, the run starts again."""
    first, *totals = (in_common_units([each])[0] for each in (progress.first, *progress.totals))
    moments = [
        x
        for each in progress.totals
        for x in (each.singles, each.regression and each.regression.controls)
        if x
    ]
    if not any(np.any((x.least < x.greatest) & (x.greatest - x.least < _LEAST_SQUARED)) for x in moments):
        return progress._replace(first=first, totals=tuple(totals))
    for each in filter(None, [first.moments, first.regression and first.regression.controls]):
        each.squares[:] = math.nan
    return progress._replace(first=first).emptied()


def _cells_of_format_1(data: dict[str, Any]) -> Array:
    """Where the outcomes that it kept at either end make up whole bins, they take the place of those."""
    cells = np.column_stack([_floats(data[name], -1) for name in ("least", "greatest", "counts", "sums")])
    lowest, highest = (_floats(data[name], -1) for name in ("lowest_outcomes", "highest_outcomes"))
    below = cells[:, 2].cumsum() <= len(lowest)
    above = (cells[::-1, 2].cumsum()[::-1] <= len(highest)) & ~below
    x = np.append(lowest[: int(cells[below, 2].sum())], highest[::-1][: int(cells[above, 2].sum())])
    return np.concatenate([cells[~(below | above)], np.column_stack([x, x, np.ones(len(x)), x])])
