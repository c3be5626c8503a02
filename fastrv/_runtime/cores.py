"""How many threads to use: what the user asked for, what the environment says, or what the machine has."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from typing import Any

from .._engines.base import integer

EVERY_CORE = -1
_OURS = "FASTRV_NUM_THREADS"
_OTHERS = "NUMBA_NUM_THREADS", "OMP_NUM_THREADS"
_MEMBERSHIPS = "/proc/self/cgroup"
_CGROUPS = "/sys/fs/cgroup"


def checked_threads(threads: Any) -> int | None:
    """Check a user's `threads=`, which is None, a positive integer or `EVERY_CORE`."""
    if threads is None:
        return None
    count = integer("threads", threads, -(2**63))
    if count < 1 and count != EVERY_CORE:
        raise ValueError(f"threads must be >= 1, or -1 for every core, got {count}")
    return count


def thread_count(threads: int | None) -> int:
    """Return the number of threads that a checked `threads=` stands for."""
    if threads is None:
        return default_count()
    return core_count() if threads == EVERY_CORE else threads


def requested_count() -> int | None:
    """Return the thread count in FASTRV_NUM_THREADS, or None if that is not set."""
    if not (text := os.environ.get(_OURS, "").strip()):
        return None
    if not (text.isdecimal() and int(text) > 0):
        raise ValueError(f"{_OURS} must be a positive integer, got {text!r}")
    return int(text)


def default_count() -> int:
    """The first thread count that the environment sets, or else the cores that this process may use."""
    if count := requested_count():
        return count
    for name in _OTHERS:
        text = os.environ.get(name, "").partition(",")[0].strip()  # OpenMP allows a list, outermost first.
        if text.isdecimal() and int(text) > 0:
            return int(text)
    return core_count()


def core_count() -> int:
    """Return the number of cores that this process may run on, or its container's CPU quota if less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, _cpu_quota()))


@functools.cache
def _cpu_quota() -> float:
    """Return how many cores' worth of time Linux's control groups allow this process, or infinity.

    A quota is a number of microseconds in each period. The libraries that can read it take longer to
    import than a call for ten million values takes to run.
    """
    quotas = [math.inf]
    for folder in _control_groups():
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:  # Version 2, and version 1.
            with contextlib.suppress(OSError, ValueError):  # Without a quota, version 2 says "max".
                quota, period = map(int, " ".join(_text_of(f"{folder}/{x}") for x in names).split())
                if quota > 0:
                    quotas.append(quota / period)
    return min(quotas)


def _control_groups() -> Iterator[str]:
    """Yield the folder of this process's control group for CPU time, and those of the groups above it."""
    with contextlib.suppress(OSError, ValueError):
        for line in _text_of(_MEMBERSHIPS).splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                folder = f"{_CGROUPS}/cpu" if controllers else _CGROUPS
                for name in path.split("/"):
                    folder = os.path.join(folder, name)
                    yield folder


def _text_of(path: str) -> str:
    with open(path, encoding="utf-8") as file:
        return file.read()
