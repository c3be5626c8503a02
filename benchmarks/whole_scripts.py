"""Times whole scripts, from the start of the process, on a package that is installed outside the checkout.

    python benchmarks/whole_scripts.py                 installs the last commit from a git URL
    python benchmarks/whole_scripts.py dist/NAME.whl   installs a wheel

The home and the cache's folder cannot be written to. Run nothing else meanwhile.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROUNDS = 15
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
    "1e8 normals, on every core": (0.4, "rng.normal(size=10**8)"),
}


def run(command, **options):
    """The seconds that a process takes, and its peak memory in MB."""
    start = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command, **options).pid, 0)
    if status:
        sys.exit(f"{command} has failed")
    return time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def race(python, folder):
    (home := folder / "home").touch()  # Not even root can write into a file.
    options = {"cwd": folder, "env": {"HOME": str(home), "PATH": os.environ["PATH"]}}
    print(f"{'':48}{'fastrv':>17}{'NumPy':>17}   time over NumPy's")
    for name, (ceiling, body) in SCRIPTS.items():
        programs = [f"import numpy as np\n{x}\nrng = random.default_rng(1)\n{body}" for x in IMPORTS.values()]
        rounds = [[run([python, "-c", program], **options) for program in programs] for _ in range(ROUNDS)]
        ours, theirs = map(min, zip(*rounds, strict=True))
        shown = "".join(f"{seconds:7.3f} s{megabytes:5.0f} MB" for seconds, megabytes in (ours, theirs))
        ratio = ours[0] / theirs[0]
        print(f"{name:48}{shown}{ratio:7.2f}  ceiling {ceiling}{' ABOVE' * (ratio > ceiling)}")


def main(source):
    with tempfile.TemporaryDirectory() as scratch:
        run([sys.executable, "-m", "venv", environment := Path(scratch, "environment")])
        python = environment / "bin" / "python"
        seconds, _ = run([python, "-m", "pip", "install", "-qq", "--disable-pip-version-check", source])
        print(f"pip install {source}: {seconds:.0f} s")
        race(python, Path(scratch))


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else f"git+{Path(__file__).resolve().parents[1].as_uri()}")
