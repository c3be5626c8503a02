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
"""The least number of seconds between two periodic saves."""
_WORK_PER_SAVE = 50
"""After a save, the run works this many times as long as the save took, so saving costs at most 2%."""
_START = json.dumps({"kind": _KIND})[:-1].encode()
"""The bytes with which every checkpoint file begins."""
_LARGEST_FILE = 1 << 30
"""A file of more bytes than this is read only if it begins with `_START`."""
_MAY_CHANGE = "n", "target_stderr", "target_relative"
"""The settings that may differ between a saved run and the run that resumes it."""
_PAUSES = 0.02, 0.1, 0.4
"""The seconds to wait before each retry of a failed save, as when a virus scanner briefly holds the file."""


def _checksum(contents: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(contents, sort_keys=True).encode()).hexdigest()


class Checkpoint:
    """The checkpoint file of one run, which this class locks, validates, loads and saves."""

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
        """The progress after the last full batch.

        A run with a larger `n` resumes from there, so that it has the same batches as a fresh run.
        """
        self._trust_model = trust_model
        self.fingerprint: Fingerprint | None = None
        self.stream_version = STREAM_VERSION
        """The stream version under which the run began.

        It may differ from the present `STREAM_VERSION`, as long as the batches come out the same.
        """

    def refusal(self, reason: str) -> ValueError:
        """Return the error that says why the file cannot be used."""
        return ValueError(
            f"the checkpoint {self._shown} {reason}. It is left as it is: to start afresh, use another file"
        )

    def _failure(self, action: str, error: OSError) -> OSError:
        return type(error)(
            error.errno, f"cannot {action} the checkpoint: {error.strerror or error}", self._shown
        )

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Lock the file against other runs. Load it and save it only inside this context."""
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(checkpoint_lock.locked(self._path))
            except checkpoint_lock.InUseError:
                raise self.refusal("is in use by another run, which holds its lock") from None
            except OSError as error:
                raise self._failure("write", error) from None
            yield

    def _read(self) -> bytes | None:
        """Return the file's bytes, or None if there is no file.

        Any other failure raises, since a transient fault of the disk must not start the run afresh.
        """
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
        """Return the progress to resume from, or None if there is no file.

        Raise ValueError if the file is damaged, has a newer format, or is from other settings.
        """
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
        """Return the latest saved state whose batches are also the first batches of this run.

        `states` holds the saved run's last state, and then the state before its short batches if it had any.
        """
        done = sum(each.singles.n for each in states[0].totals)
        fitting = [state for state in states if state.fits(self._settings)]
        if not fitting and states[0].batches <= self._settings.full_batches:
            # Format 1 kept no state from before its short batches. A longer run has full batches in their
            # place, so it must start from the beginning.
            fitting = [states[0].emptied()]
        if not fitting or done > self._settings.n:
            raise self.refusal(
                f"{self._change_in('n', saved)}, which is too few to include its {done} outcomes so far"
            )
        self.remember_if_full(fitting[-1])
        return self.remember_if_full(fitting[0])

    def require_seed(self, saved: Progress, entropy: list[int], is_random_state: bool) -> None:
        """Refuse a file from another seed.

        A RandomState is not checked before stream version 4, when its seed had another meaning.
        """
        if saved.entropy != entropy and not (is_random_state and self.stream_version < 4):
            raise self.refusal("is from other settings: rng had another seed")

    def adopt(self, fingerprint: "Fingerprint") -> None:
        """Keep the model's fingerprint for later saves, or refuse the file if it is from another model."""
        if (
            self.fingerprint
            and not self._trust_model
            and (changes := fingerprint.changes_since(self.fingerprint))
        ):
            raise self.refusal(
                f"is from another simulation: {changes}. If that does not change the outcomes, pass "
                "trust_model=True to go on"
            )
        self.fingerprint = fingerprint.with_marks_from(self.fingerprint) if self.fingerprint else fingerprint

    def remember_if_full(self, progress: Progress) -> Progress:
        """Return `progress`, and keep it as `_before_short` if it includes no short batch."""
        if progress.batches <= self._settings.full_batches:
            self._before_short = progress
        return progress

    def save(self, progress: Progress, must_succeed: bool = False) -> None:
        """Write the progress, and retry if that fails.

        The file is replaced atomically, so it always holds either the old state or the new one. If every
        attempt fails, this warns, or with `must_succeed` raises OSError.
        """
        began = time.monotonic()
        writer = StateWriter()
        contents = {
            "kind": _KIND,
            "format": FORMAT,
            "stream_version": self.stream_version,
            "settings": self._plain_settings,
            "fingerprint": plain(self.fingerprint),
            "progress": writer.progress(self.remember_if_full(progress)),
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
            self._report(failures[-1], len(failures) > len(_PAUSES), must_succeed)

    def _report(self, error: OSError, is_lost: bool, must_succeed: bool) -> None:
        """Warn or raise after failed attempts to save. `is_lost` says that no attempt succeeded."""
        cause = error.strerror or error
        if is_lost and must_succeed:
            raise self._failure("write", error) from None
        if is_lost:
            warn(
                f"cannot write the checkpoint {self._shown}: {cause}. It keeps its last state", RuntimeWarning
            )
        elif not self._has_warned:
            self._has_warned = True
            warn(f"the checkpoint {self._shown} was written only at another attempt: {cause}", RuntimeWarning)

    def save_if_due(self, progress: Progress) -> None:
        self.remember_if_full(progress)
        if time.monotonic() >= self._due:
            self.save(progress)
