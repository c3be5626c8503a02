"""Counts how often `monte_carlo` finds dependence or repeated batches in runs that have neither.

python benchmarks/false_alarms.py [RUNS]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import fastrv


def controlled(rng, count):
    z = rng.standard_normal(count)
    return np.exp(2 * z), np.exp(z)


MODELS = {
    "normal": (lambda rng, n: rng.standard_normal(n), {}),
    "a coin": (lambda rng, n: rng.random(n) < 0.5, {}),
    "1 in 100": (lambda rng, n: rng.random(n) < 1e-2, {}),
    "1 in 2,000": (lambda rng, n: rng.random(n) < 5e-4, {}),
    "lognormal, sigma 3": (lambda rng, n: rng.lognormal(0, 3, n), {}),
    "Cauchy": (lambda rng, n: rng.standard_cauchy(n), {}),
    "noise and rare jumps": (lambda rng, n: rng.standard_normal(n) + 50 * (rng.random(n) < 5e-4), {}),
    "100 columns, rare to even": (lambda rng, n: rng.random((n, 100)) < np.geomspace(1e-4, 0.5, 100), {}),
    "100 lognormal columns": (lambda rng, n: rng.lognormal(0, np.linspace(0.1, 3, 100), (n, 100)), {}),
    "lognormal with a control": (controlled, {"control_means": np.exp(0.5)}),
    "lognormal with a target": (lambda rng, n: rng.lognormal(0, 1, n), {"target_relative": 0.02}),
    "three quantiles": (lambda rng, n: rng.poisson(30, n), {"quantiles": [0.001, 0.5, 0.99]}),
    "antithetic, 1 in 100": (lambda rng, n: rng.random(n) < 1e-2, {"points": "antithetic"}),
    "Sobol, steps": (lambda rng, n: rng.random((n, 3)) < [0.5, 2**-5, 2**-9], {"points": "sobol"}),
}
SIZES = [(5000, None), (4096, 2048), (4100, 4096), (7000, 2048), (10_000, 512), (3000, 64), (320, 4)]
"""The runs take these pairs of `n` and `batch_size` in turn: one batch, a short last one, and many."""


def alarms(name, runs):
    """Return the number of runs that found dependence in any column, and the number that were refused."""
    (f, options), dependent, refused = MODELS[name], 0, 0
    warnings.simplefilter("ignore", RuntimeWarning)
    for seed in range(runs):
        n, size = SIZES[seed % len(SIZES)]
        try:
            dependent += np.any(
                fastrv.monte_carlo(f, n, rng=seed, batch_size=size, threads=1, **options).dependent
            )
        except ValueError:
            refused += 1
    return dependent, refused


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 30_000
    with ProcessPoolExecutor() as pool:
        for name, (dependent, refused) in zip(
            MODELS, pool.map(alarms, MODELS, [runs] * len(MODELS)), strict=True
        ):
            print(f"{name:28}{runs:8} runs{dependent:5} dependent{refused:5} repeated", flush=True)
