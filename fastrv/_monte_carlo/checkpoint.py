"""A run's progress, and the JSON file that keeps it."""

import dataclasses
import hashlib
import json
import os
import time
import uuid
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._engines.base import STREAM_VERSION
from .histogram import Histogram
from .moments import Array, Moments, Regression
from .settings import Settings
from .summaries import Summary

FORMAT = 1
_KIND = "fastrv checkpoint"
_LEAST_INTERVAL, _WORK_PER_SAVE = 1.0, 50
_LARGEST_FILE = 1 << 30


class Progress(NamedTuple):
    entropy: list[int] | None
    first: Moments
    """Those of the first batch, by which a later run recognises the simulation."""
    edges: list[Array]
    batches: int
    totals: tuple[Summary, ...]
    """One for each series that has begun."""


def _plain(x: Any) -> Any:
    if hasattr(x, "_asdict"):
        return {name: _plain(value) for name, value in x._asdict().items()}
    return (
        list(map(_plain, x))
        if isinstance(x, list | tuple)
        else x.tolist()
        if isinstance(x, np.ndarray)
        else x
    )


def _moments(data: dict[str, Any]) -> Moments:
    return Moments(data["n"], *(np.array(data[name], np.float64) for name in Moments._fields[1:]))


def _summary(data: dict[str, Any]) -> Summary:
    fit = data["regression"]
    regression = fit and Regression(
        _moments(fit["controls"]), np.array(fit["products"]), _moments(fit["residuals"])
    )
    histograms = tuple(
        Histogram(*(np.array(each[name]) for name in Histogram._fields)) for each in data["histograms"]
    )
    return Summary(tuple(data["shape"]), _moments(data["moments"]), regression, histograms)


def _checksum(contents: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(contents, sort_keys=True).encode()).hexdigest()


class Checkpoint:
    def __init__(self, path: Any, settings: Settings) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, got {path!r}")
        self._shown, self._path = os.fspath(path), Path(path).expanduser().resolve()
        self._settings = {name: _plain(value) for name, value in dataclasses.asdict(settings).items()}
        self._due = 0.0
        self.stream_version = STREAM_VERSION
        """That under which the run began. It may differ, as long as the batches come out the same."""

    def refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"the checkpoint {self._shown} {reason}. It is left as it is: to start afresh, use another file"
        )

    def load(self) -> Progress | None:
        if not self._path.exists():
            return None
        if not self._path.is_file() or self._path.stat().st_size > _LARGEST_FILE:
            raise self.refusal("is not a file of at most 1 GiB")
        try:
            contents = json.loads(self._path.read_bytes())
        except (ValueError, RecursionError) as error:
            raise self.refusal(f"is damaged: it is not JSON ({error})") from None
        if not isinstance(contents, dict) or contents.get("kind") != _KIND:
            raise self.refusal("is damaged, or was not written by monte_carlo")
        if type(version := contents.get("format")) is int and version > FORMAT:
            raise self.refusal(
                f"has format {version}, and this fastrv reads up to format {FORMAT}; upgrade fastrv"
            )
        if contents.pop("checksum", None) != _checksum(contents):
            raise self.refusal("is damaged: its checksum does not match")
        try:
            saved, data = dict(contents["settings"]), contents["progress"]
            self.stream_version = int(contents["stream_version"])
            edges, totals = list(map(np.array, data["edges"])), tuple(map(_summary, data["totals"]))
            progress = Progress(data["entropy"], _moments(data["first"]), edges, data["batches"], totals)
        except (KeyError, TypeError, ValueError) as error:
            raise self.refusal(f"is damaged: {error!r}") from None
        for name, value in self._settings.items():
            if saved.get(name) != value:
                raise self.refusal(
                    f"is from other settings: {name} was {saved.get(name)!r}, and is now {value!r}"
                )
        return progress

    def save(self, progress: Progress) -> None:
        """The file is always whole: the old one, or the new."""
        began = time.monotonic()
        contents = {
            "kind": _KIND,
            "format": FORMAT,
            "stream_version": self.stream_version,
            "settings": self._settings,
            "progress": _plain(progress),
        }
        draft = self._path.with_name(f".{self._path.name}.{uuid.uuid4().hex}")
        try:
            with draft.open("w") as file:
                file.write(json.dumps(contents | {"checksum": _checksum(contents)}))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        except OSError as error:
            raise type(error)(
                error.errno, f"cannot write the checkpoint: {error.strerror}", self._shown
            ) from None
        finally:
            draft.unlink(missing_ok=True)
        self._due = time.monotonic() + max(_LEAST_INTERVAL, _WORK_PER_SAVE * (time.monotonic() - began))

    def save_if_due(self, progress: Progress) -> None:
        if time.monotonic() >= self._due:
            self.save(progress)
