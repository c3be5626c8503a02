"""The runs behind `tests/data/checkpoint_<format>_<name>.json`. After raising the format, add its samples:

python tests/stored_runs.py FORMAT
"""

import contextlib
import itertools
import sys
from pathlib import Path

import fastrv


def rows(rng, count):
    return rng.random((count, 2)) * rng.random((count, 1))


def controlled(rng, count):
    x = rng.random((count, 2))
    return x[:, 0] * x[:, 1], x


OPTIONS = {"rng": 1, "batch_size": 128, "threads": 1}
STORED_RUNS = {
    "sobol": (rows, OPTIONS | {"points": "sobol"}),
    "antithetic": (controlled, OPTIONS | {"points": "antithetic", "control_means": [0.5, 0.5]}),
    "quantiles": (lambda rng, count: rows(rng, count).round(2), OPTIONS | {"quantiles": 0.5}),
}


def write(name, path):
    """A run of 4,096 outcomes that is stopped after 20 batches."""
    (f, options), calls = STORED_RUNS[name], itertools.count()
    with contextlib.suppress(ZeroDivisionError):
        fastrv.monte_carlo(
            lambda rng, n: f(rng, n) if next(calls) < 20 else 1 / 0, 4096, checkpoint=path, **options
        )


if __name__ == "__main__":
    for name in STORED_RUNS:
        write(name, Path(__file__).parent / "data" / f"checkpoint_{sys.argv[1]}_{name}.json")
