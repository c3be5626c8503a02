"""Keeps a run's progress in a JSON file, and refuses a file that belongs to another run."""

import contextlib
import dataclasses
import hashlib
import json
import os
import stat
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._engines.base import STREAM_VERSION
from .._files import replacing
from .._runtime.checks import warn
from . import checkpoint_lock
from .checkpoint_format import FORMAT, StateReader, StateWriter, fingerprint_from, plain
from .progress import Progress
from .settings import Settings

if TYPE_CHECKING:
    from .fingerprint import Fingerprint

_KIND = "fastrv checkpoint"
_LEAST_INTERVAL = 1.0
_WORK_PER_SAVE = 50
_START = json.dumps({"kind": _KIND})[:-1].encode()
_LARGEST_FILE = 1 << 30
"""A larger file is read only if it starts as every saved one does."""
_MAY_CHANGE = "n", "target_stderr", "target_relative"
_PAUSES = 0.02, 0.1, 0.4
"""The seconds before each further attempt to save. A virus scanner holds a file for about so long."""


def _checksum(contents: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(contents, sort_keys=True).encode()).hexdigest()


class Checkpoint:
    def __init__(self, path: Any, settings: Settings, trust_model: bool) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, got {path!r}")
        self._shown = os.fspath(path)
        self._path = Path(path).expanduser().resolve()
        self._settings = settings
        self._due = 0.0
        self._has_warned = False
        self._plain_settings = {name: plain(value) for name, value in dataclasses.asdict(settings).items()}
        self._before_short: Progress | None = None
        """The progress after the last full batch. A longer run goes on from there, as a fresh one would."""
        self._trust_model = trust_model
        self.fingerprint: Fingerprint | None = None
        self.stream_version = STREAM_VERSION
        """The version under which the run began.

        It may differ from ours, as long as the batches come out the same.
        """

    def refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"the checkpoint {self._shown} {reason}. It is left as it is: to start afresh, use another file"
        )

    def _failure(self, action: str, error: OSError) -> OSError:
        return type(error)(
            error.errno, f"cannot {action} the checkpoint: {error.strerror or error}", self._shown
        )

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs from the file. Load it and save it only inside this context."""
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(checkpoint_lock.locked(self._path))
            except checkpoint_lock.InUseError:
                raise self.refusal("is in use by another run, which holds its lock") from None
            except OSError as error:
                raise self._failure("write", error) from None
            yield

    def _read(self) -> bytes | None:
        """Return None only if there is no file. A passing fault of the disk must not start the run afresh."""
        try:
            status = self._path.stat()
        except FileNotFoundError:
            return None
        if not stat.S_ISREG(status.st_mode):
            raise self.refusal("is not a file")
        with self._path.open("rb") as file:
            if status.st_size > _LARGEST_FILE and file.read(len(_START)) != _START:
                raise self.refusal("is larger than 1 GiB, and was not written by monte_carlo")
            file.seek(0)
            return file.read()

    def load(self) -> Progress | None:
        try:
            data = self._read()
        except OSError as error:
            raise self._failure("read", error) from None
        if data is None:
            return None
        try:
            contents = json.loads(data)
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
            saved = dict(contents["settings"])
            self.stream_version = int(contents["stream_version"])
            changed = [
                x for x, now in self._plain_settings.items() if x not in _MAY_CHANGE and saved.get(x) != now
            ]
            states = [] if changed else StateReader(contents, self._settings).states()
            self.fingerprint = fingerprint_from(contents.get("fingerprint"))
        except (LookupError, TypeError, ValueError, OverflowError, AttributeError) as error:
            raise self.refusal(f"is damaged: {error!r}") from None
        for name in changed:
            raise self.refusal(self._change_in(name, saved))
        return self._last_that_fits(states, saved)

    def _change_in(self, name: str, saved: dict[str, Any]) -> str:
        now = self._plain_settings[name]
        return f"is from other settings: {name} was {saved.get(name)!r}, and is now {now!r}"

    def _last_that_fits(self, states: list[Progress], saved: dict[str, Any]) -> Progress:
        """Choose between the last state of the saved run and that before its short batches, if it had any."""
        done = sum(each.singles.n for each in states[0].totals)
        fitting = [state for state in states if state.fits(self._settings)]
        if not fitting and states[0].batches <= self._settings.full_batches:
            # An earlier release has joined short batches to the rest for good, and no longer run has those.
            fitting = [states[0].emptied()]
        if not fitting or done > self._settings.n:
            raise self.refusal(
                f"{self._change_in('n', saved)}, which is too few to include its {done} outcomes so far"
            )
        self.note(fitting[-1])
        return self.note(fitting[0])

    def require_seed(self, saved: Progress, entropy: list[int], is_random_state: bool) -> None:
        """Refuse a file from another seed. A RandomState's seed had another meaning before version 4."""
        if saved.entropy != entropy and not (is_random_state and self.stream_version < 4):
            raise self.refusal("is from other settings: rng had another seed")

    def adopt(self, fingerprint: "Fingerprint") -> None:
        """Refuse the file if it is from another model. Later saves record this one."""
        if (
            self.fingerprint
            and not self._trust_model
            and (changes := fingerprint.changes_since(self.fingerprint))
        ):
            raise self.refusal(
                f"is from another simulation: {changes}. If that does not change the outcomes, pass "
                "trust_model=True to go on"
            )
        self.fingerprint = fingerprint.following(self.fingerprint) if self.fingerprint else fingerprint

    def note(self, progress: Progress) -> Progress:
        if progress.batches <= self._settings.full_batches:
            self._before_short = progress
        return progress

    def save(self, progress: Progress, must: bool = False) -> None:
        """The file is always whole: the old one, or the new. A failure only warns, unless it `must` work."""
        began = time.monotonic()
        writer = StateWriter()
        contents = {
            "kind": _KIND,
            "format": FORMAT,
            "stream_version": self.stream_version,
            "settings": self._plain_settings,
            "fingerprint": plain(self.fingerprint),
            "progress": writer.progress(self.note(progress)),
        }
        if self._before_short and self._before_short is not progress:
            contents["before_short_batches"] = writer.progress(self._before_short)
        contents["arrays"] = writer.arrays
        text = json.dumps(contents | {"checksum": _checksum(contents)})
        failures = []
        for pause in 0, *_PAUSES:
            time.sleep(pause)
            try:
                with replacing(self._path) as file:
                    file.write(text.encode())
                break
            except OSError as error:
                failures.append(error)
        self._due = time.monotonic() + max(_LEAST_INTERVAL, _WORK_PER_SAVE * (time.monotonic() - began))
        if failures:
            self._report(failures[-1], len(failures) > len(_PAUSES), must)

    def _report(self, error: OSError, is_lost: bool, must: bool) -> None:
        cause = error.strerror or error
        if is_lost and must:
            raise self._failure("write", error) from None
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
