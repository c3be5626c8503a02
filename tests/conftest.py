import itertools
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from cases import FIRST_OF_EACH, Case
from hypothesis import HealthCheck, settings

from fastrv._backend.loading import native_code
from fastrv._runtime.fast_path import tiers

tiers.compile_at_once()  # So every test runs both paths.
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

QUICK_SAMPLERS = {"random", "standard_normal", "gamma", "poisson", "integers", "categorical"}


def is_quick(item, number):
    """Nearly all the time goes to compiling, so `make test` runs only part of each long list of cases."""
    given = item.callspec.params if hasattr(item, "callspec") else {}
    if isinstance(case := given.get("case"), Case):
        is_usual = case.sampler in QUICK_SAMPLERS and case.method == "auto"
        is_wanted = item.get_closest_marker("every_method") and given.get("form", "scalars") == "scalars"
        return case in FIRST_OF_EACH and (is_usual or is_wanted)
    return not (sweep := item.get_closest_marker("sweep")) or number <= sweep.args[0]


def pytest_collection_modifyitems(items):
    if native_code._loaded:  # Each worker would compile it in turn, whichever tests were chosen.
        raise pytest.UsageError("a test module runs fastrv's compiled code when it is imported")
    for _, group in itertools.groupby(items, lambda item: item.function):
        for number, item in enumerate(group, 1):
            if not is_quick(item, number):
                item.add_marker(pytest.mark.exhaustive)


@pytest.fixture
def python():
    """Runs a program in a new process, with further environment variables. Returns what it printed."""

    def run(program, path=(), **variables):
        folders = [*map(str, path), str(Path(__file__).parent), os.environ.get("PYTHONPATH", "")]
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, folders)), **variables}
        command = [sys.executable, "-P", "-c", textwrap.dedent(program)]
        done = subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=600, check=False
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.strip()

    return run
