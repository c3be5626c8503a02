import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from fastrv._runtime.fast_path import tiers

tiers.compile_at_once()  # So every test runs both paths.
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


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
