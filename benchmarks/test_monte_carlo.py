"""Sobol points, the time to a given error, and how often intervals hold the truth."""

import warnings

import asian_call
import numpy as np
import pytest
from scipy import special, stats

import fastrv
from fastrv._monte_carlo.point_generator import PointGenerator, sobol_points


@pytest.mark.parametrize("dim", [1, 2, 8, 64, 1024])
def test_sobol(race, dim):
    count, ours, theirs = 2**20 // dim, fastrv.Sobol(dim, 1), stats.qmc.Sobol(dim, seed=1)
    peers = {"scipy": lambda: theirs.random(count), "np.full": lambda: np.full(2**20, 0.5)}
    race("Sobol", f"uniforms in {dim}", lambda: ours.random(count), peers, 5, 2**20)


@pytest.mark.parametrize("dim", [1, 2, 8, 64, 1024])
def test_sobol_normals(race, dim):
    count, theirs, pseudo = 2**20 // dim, stats.qmc.Sobol(dim, seed=1), fastrv.default_rng(1, threads=1)

    def ours():
        return PointGenerator(pseudo, count, sobol_points(pseudo, 0, (1, 2)), "sobol").normal(
            size=(count, dim)
        )

    race("Sobol", f"normals in {dim}", ours, {"scipy": lambda: special.ndtri(theirs.random(count))}, 6, 2**20)


def test_an_asian_call(race):
    """Where a run stops depends on its luck, so each round has the same several seeds."""
    seeds = range(4)

    def ours():
        return [asian_call.with_fastrv("sobol", 2**30, seed, 1e-4) for seed in seeds]

    def theirs():
        return [asian_call.with_scipy(2**30, seed, 1e-4) for seed in seeds]

    race(
        "Asian call, in ms", "to a standard error of 1e-4", ours, {"scipy": theirs}, 3, 10**6 * len(seeds), 2
    )


def geometric_call(rng, count):
    return np.maximum(np.exp(rng.brownian(np.arange(1, 9) / 8, count).mean(axis=1)) - 1, 0)


def controlled(rng, count):
    return np.exp(z := rng.normal(size=count)), z


SPREAD = np.sqrt(9 * 17 / 6 / 64)
CALL = np.exp(SPREAD**2 / 2) * special.ndtr(SPREAD) - 0.5
PROBLEMS = {
    "a call, to a target": (geometric_call, CALL, {"n": 1e9, "target_stderr": 3e-3, "batch_size": 2048}),
    "1 in 100,000, to a target": (
        lambda rng, n: rng.random(n) < 1e-5,
        1e-5,
        {"n": 1e9, "target_stderr": 3e-6},
    ),
    "about 10 hits of random size": (
        lambda rng, n: np.maximum(rng.normal(size=n) - 3, 0),
        stats.norm.pdf(3) - 3 * special.ndtr(-3),
        {"n": 8192},
    ),
    "lognormal, sigma 2": (lambda rng, n: rng.lognormal(0, 2, n), np.exp(2), {"n": 8192}),
    "with a control": (controlled, np.exp(0.5), {"n": 8192, "control_means": 0}),
    "the 99% quantile": (
        lambda rng, n: rng.normal(size=(n, 4)).sum(axis=1),
        2 * special.ndtri(0.99),
        {"n": 8192, "quantiles": 0.99},
    ),
}


@pytest.mark.parametrize("points", ["random", "antithetic", "sobol"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_coverage(measure, name, points):
    f, truth, options = PROBLEMS[name]
    runs = 400 if "100,000" in name else 1000

    def missed():
        with warnings.catch_warnings(action="ignore"):
            found = [fastrv.monte_carlo(f, rng=seed, points=points, **options) for seed in range(runs)]
        ends = [each.interval if each.levels is None else each.quantile_intervals[0] for each in found]
        return 100 * np.mean([not low <= truth <= high for low, high in ends])

    measure(f"misses: {name}, {points}", missed, "%", 7)
