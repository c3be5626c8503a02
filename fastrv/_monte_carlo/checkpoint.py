"""The JSON file that keeps a run's progress."""

import contextlib
import dataclasses
import hashlib
import json
import os
import stat
import time
from pathlib import Path
from typing import Any

from .._engines.base import STREAM_VERSION
from .._runtime.checks import warn
from .checkpoint_format import FORMAT, plain, progress_from
from .progress import Progress
from .settings import Settings

_KIND = "fastrv checkpoint"
_LEAST_INTERVAL, _WORK_PER_SAVE = 1.0, 50
_LARGEST_FILE = 1 << 30
_MAY_CHANGE = "n", "target_stderr", "target_relative"
_PAUSES = 0.02, 0.1, 0.4
"""The seconds before each further attempt to save. A virus scanner holds a file for about so long."""


def _checksum(contents: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(contents, sort_keys=True).encode()).hexdigest()


class Checkpoint:
    def __init__(self, path: Any, settings: Settings) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, got {path!r}")
        self._shown, self._path = os.fspath(path), Path(path).expanduser().resolve()
        self._settings, self._due, self._has_warned = settings, 0.0, False
        self._plain_settings = {name: plain(value) for name, value in dataclasses.asdict(settings).items()}
        self._before_short: Progress | None = None
        """The progress after the last full batch. A longer run goes on from there, as a fresh one would."""
        self.stream_version = STREAM_VERSION
        """The version under which the run began.

        It may differ from ours, as long as the batches come out the same.
        """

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
            saved, self.stream_version = dict(contents["settings"]), int(contents["stream_version"])
            changed = [
                x for x, now in self._plain_settings.items() if x not in _MAY_CHANGE and saved[x] != now
            ]
            progress = None if changed else self._progress_in(contents)
        except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
            raise self.refusal(f"is damaged: {error!r}") from None
        if progress and sum(each.singles.n for each in progress.totals) > self._settings.n:
            changed = ["n"]
        for name in changed:
            now = self._plain_settings[name]
            raise self.refusal(f"is from other settings: {name} was {saved.get(name)!r}, and is now {now!r}")
        return progress

    def _progress_in(self, contents: dict[str, Any]) -> Progress:
        last = progress_from(contents["progress"], contents["format"], self._settings)
        if earlier := contents.get("before_short_batches"):
            self._before_short = progress_from(earlier, contents["format"], self._settings)
            if contents["settings"]["n"] != self._settings.n:
                return self._before_short
        return self.note(last)

    def note(self, progress: Progress) -> Progress:
        if progress.batches <= self._settings.full_batches:
            self._before_short = progress
        return progress

    def save(self, progress: Progress, must: bool = False) -> None:
        """The file is always whole: the old one, or the new. A failure only warns, unless it `must` work."""
        began = time.monotonic()
        contents = {
            "kind": _KIND,
            "format": FORMAT,
            "stream_version": self.stream_version,
            "settings": self._plain_settings,
            "progress": plain(self.note(progress)),
        }
        if self._before_short and self._before_short is not progress:
            contents["before_short_batches"] = plain(self._before_short)
        text, failures = json.dumps(contents | {"checksum": _checksum(contents)}), []
        for pause in 0, *_PAUSES:
            time.sleep(pause)
            try:
                self._write(text)
                break
            except OSError as error:
                failures.append(error)
        self._due = time.monotonic() + max(_LEAST_INTERVAL, _WORK_PER_SAVE * (time.monotonic() - began))
        if failures:
            self._report(failures[-1], len(failures) > len(_PAUSES), must)

    def _write(self, text: str) -> None:
        draft = self._path.with_name(f".{self._path.name}.{os.urandom(16).hex()}")
        try:
            with draft.open("w") as file:
                with contextlib.suppress(OSError):  # There may be no file yet, or no modes on this disk.
                    before = self._path.stat()
                    draft.chmod(stat.S_IMODE(before.st_mode))
                    if hasattr(os, "chown"):
                        os.chown(draft, before.st_uid if os.geteuid() == 0 else -1, before.st_gid)
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()

    def _report(self, error: OSError, is_lost: bool, must: bool) -> None:
        cause = error.strerror or error
        if is_lost and must:
            raise type(error)(error.errno, f"cannot write the checkpoint: {cause}", self._shown) from None
        if is_lost:
            warn(
                f"cannot write the checkpoint {self._shown}: {cause}. It keeps its last state", RuntimeWarning
            )
        elif not self._has_warned:
            self._has_warned = True
            warn(f"the checkpoint {self._shown} was written only at another attempt: {cause}", RuntimeWarning)

    def save_if_due(self, progress: Progress) -> None:
        self.note(progress)
        if time.monotonic() >= self._due:
            self.save(progress)
