"""Runs briefly the scripts that count how often a result is right, which take too long to be benchmarks."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("script", "argument", "expected"),
    [
        ("false_alarms.py", "1", "1 runs    0 dependent    0 repeated"),
        ("interval_coverage.py", "1", "| sobol"),
        ("scipy_catalogue.py", "gamma", "{'met': 1}"),
    ],
)
def test_script(script, argument, expected):
    assert expected in subprocess.check_output(
        [sys.executable, Path(__file__).with_name(script), argument], text=True
    )
