"""Sobol points, and the time to a given error."""

import asian_call
import numpy as np
import pytest
from scipy import special, stats

import fastrv
from fastrv._monte_carlo.axes import Axes
from fastrv._monte_carlo.point_generator import PointGenerator
from fastrv._monte_carlo.points import SobolPoints


@pytest.mark.parametrize("dim", [1, 2, 8, 64, 1024])
def test_sobol(race, dim):
    count, ours, theirs = 2**20 // dim, fastrv.Sobol(dim, 1), stats.qmc.Sobol(dim, seed=1)
    peers = {"scipy": lambda: theirs.random(count), "np.full": lambda: np.full(2**20, 0.5)}
    race("Sobol", f"uniforms in {dim}", lambda: ours.random(count), peers, 5, 2**20)


@pytest.mark.parametrize("dim", [1, 2, 8, 64, 1024])
def test_sobol_normals(race, dim):
    count, theirs, pseudo = 2**20 // dim, stats.qmc.Sobol(dim, seed=1), fastrv.default_rng(1, threads=1)

    def ours():
        return PointGenerator(pseudo, count, SobolPoints(pseudo, 0, (1, 2)), Axes({})).normal(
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
