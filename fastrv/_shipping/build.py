"""Writes the pack for this CPU's level, or for every level.

Usage: ``python -m fastrv._shipping.build FOLDER [--all-levels]``
"""

import concurrent.futures
import math
import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

from .._backend.loading import shipped
from .._backend.process import target
from .._runtime.cores import default_count
from . import workers
from .warm_up import examples

_MOST_WORKERS = 8
"""The most worker processes. Each takes about half a gigabyte, and compiles the shared steps again."""


def _compile(cpu: str, features: str, runnable: Path | None) -> bytes:
    """Compile the code of all examples for one CPU, and return the pack's bytes.

    A process compiles for only one target, so each call starts new workers. `runnable` is a pack that this
    machine can run, if the target is another CPU.
    """
    os.environ.update(NUMBA_CPU_NAME=cpu, NUMBA_CPU_FEATURES=features)
    context = multiprocessing.get_context("spawn")
    count = min(default_count(), _MOST_WORKERS)
    objects: dict[str, bytes] = {}
    with concurrent.futures.ProcessPoolExecutor(count, context) as pool:
        # Samplers that are next to each other in the list share steps, so the workers start far apart.
        # A worker can then find in the cache what another has compiled.
        names = list(examples())
        share = math.ceil(len(names) / count)
        order = [name for start in range(share) for name in names[start::share]]
        for found in pool.map(workers.objects_for, order, [runnable] * len(order)):
            objects |= found
    return shipped.packed(dict(sorted(objects.items())))


def _check(pack: Path) -> None:
    """Link every function of a pack in a new process, so that a missing symbol fails the build.

    LLVM ends the process if code needs a symbol that only Numba provides, and that must not happen to a user.
    """
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(workers.link_all, pack).result()


def main(folder: Path, all_levels: bool) -> None:
    native = target.USABLE_LEVELS[:1]
    if not (levels := target.LEVELS if all_levels else native):
        sys.exit(f"this CPU ({target.NAME}) reaches none of the levels that fastrv ships code for")
    for name in "NUMBA_OPT", "NUMBA_LOOP_VECTORIZE", "NUMBA_SLP_VECTORIZE", "NUMBA_DISABLE_JIT":
        os.environ.pop(name, None)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        os.environ["NUMBA_CACHE_DIR"] = os.environ.get("NUMBA_CACHE_DIR") or scratch
        # The examples must run to show what they need. For another level, they run this CPU's code meanwhile.
        runnable = Path(scratch, "runnable")
        runnable.write_bytes(
            _compile(
                *((native[0].cpu, native[0].features) if native else (target.NAME, target.FEATURES)), None
            )
        )
        for level in levels:
            pack = folder / shipped.file_name(level)
            pack.write_bytes(
                runnable.read_bytes() if level in native else _compile(level.cpu, level.features, runnable)
            )
            _check(pack)


if __name__ == "__main__":
    main(Path(sys.argv[1]), "--all-levels" in sys.argv[2:])
