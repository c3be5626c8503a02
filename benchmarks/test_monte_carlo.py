"""Sobol points, and the time to a given error."""

import time

import asian_call
import pytest
from scale import scaled
from scipy import special, stats

import fastrv
from fastrv._monte_carlo.axes import Axes
from fastrv._monte_carlo.point_generator import PointGenerator
from fastrv._monte_carlo.points import SobolPoints

POINTS = scaled(2**20, 2**12)


@pytest.mark.parametrize("dim", [1, 2, 8, 64, 1024])
def test_sobol(race, dim):
    count, ours, theirs = POINTS // dim, fastrv.Sobol(dim, 1), stats.qmc.Sobol(dim, seed=1)
    peers = {"scipy": lambda: theirs.random(count)}
    race("Sobol", f"uniforms in {dim}", lambda: ours.random(count), peers, 5, 2**20)


@pytest.mark.parametrize("dim", [1, 2, 8, 64, 1024])
def test_sobol_normals(race, dim):
    count, theirs, pseudo = POINTS // dim, stats.qmc.Sobol(dim, seed=1), fastrv.default_rng(1, threads=1)

    def ours():
        return PointGenerator(pseudo, count, SobolPoints(pseudo, 0, (1, 2)), Axes({})).normal(
            size=(count, dim)
        )

    race("Sobol", f"normals in {dim}", ours, {"scipy": lambda: special.ndtri(theirs.random(count))}, 6, 2**20)


def test_an_asian_call(race):
    """Where a run stops depends on its luck, so each round has the same several seeds."""
    seeds = range(scaled(4, 1))
    most = scaled(2**30, 2**16)

    def ours():
        return [asian_call.with_fastrv("sobol", most, seed, 1e-4) for seed in seeds]

    def theirs():
        return [asian_call.with_scipy(most, seed, 1e-4) for seed in seeds]

    race(
        "Asian call, in ms", "to a standard error of 1e-4", ours, {"scipy": theirs}, 3, 10**6 * len(seeds), 2
    )


@pytest.mark.parametrize("way", asian_call.WAYS)
@pytest.mark.parametrize("power", range(16, 24))
def test_error_against_time(measure, note, way, power):
    """Each is a point of the manual's plot."""
    price = asian_call.WAYS[way]
    price(2**16)
    start = time.perf_counter()
    _, error = price(scaled(2**power, 2**16))
    seconds = time.perf_counter() - start
    measure(f"2**{power}", lambda: float(error), "", group=f"error: {way}")
    note(f"2**{power}", seconds, "s", group=f"time: {way}")
