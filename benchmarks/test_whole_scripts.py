"""Whole scripts, from the start of the process, on a package that is installed outside the checkout."""

import functools
import os
import subprocess
import sys
from pathlib import Path

import pytest
from scale import TINY, scaled

IMPORTS = {"fastrv": "import fastrv as random", "numpy": "from numpy import random"}
SCRIPTS = {
    "import, and one normal": (2, "rng.normal()"),
    "ten common samplers, 100 small calls each": (
        2.5,
        """
for k in range(100):
    rng.random(), rng.normal(k, 2), rng.integers(0, 10), rng.exponential(2.0, 10), rng.gamma(2.5, 1, 10)
    rng.beta(2, 3), rng.poisson(4.0, 10), rng.binomial(10, 0.3), rng.permutation(10)
    rng.choice(4, 3, p=[0.1, 0.2, 0.3, 0.4])
""",
    ),
    "ten others, with arrays, vectors and float32": (
        3,
        """
x = np.linspace(1, 5, 20)
for k in range(100):
    rng.standard_t(x), rng.f(x, 9), rng.vonmises(0, x), rng.negative_binomial(x, 0.4)
    rng.hypergeometric(20, 30, [5, 9]), rng.noncentral_chisquare(x, 2), rng.dirichlet(x)
    rng.multinomial(50, x / x.sum()), rng.multivariate_normal([0, 1], [[2, 1], [1, 2]], 5)
    rng.standard_gamma(2.5, 10, np.float32)
""",
    ),
    "1e8 normals, on every core": (0.4, f"rng.normal(size={scaled(10**8)})"),
}


PRINT_PEAK = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Give a function that runs a program. Neither its home nor the cache's folder can be written to."""
    folder = tmp_path_factory.mktemp("installed")
    executable, environment = sys.executable, None
    if not TINY:
        subprocess.run([sys.executable, "-m", "venv", folder / "environment"], check=True)
        executable = folder / "environment" / "bin" / "python"
        subprocess.run([executable, "-m", "pip", "install", "-q", Path(__file__).parents[1]], check=True)
        (home := folder / "home").touch()  # Not even root can write into a file.
        environment = {"HOME": str(home), "PATH": os.environ["PATH"]}
    return lambda program: subprocess.check_output([executable, "-c", program], cwd=folder, env=environment)


@pytest.mark.parametrize("name", SCRIPTS)
def test_script(race, note, python, name):
    most_time_over_numpy, body = SCRIPTS[name]
    programs = {
        library: f"import numpy as np\n{line}\nrng = random.default_rng(1)\n{body}"
        for library, line in IMPORTS.items()
    }
    ours, theirs = (functools.partial(python, program) for program in programs.values())
    race("whole scripts, in ms", name, ours, {"numpy": theirs}, 1 / most_time_over_numpy)
    for library, program in programs.items():
        note(name, int(python(f"{program}\n{PRINT_PEAK}")) / 1024, "MB", group=f"peak memory: {library}")
