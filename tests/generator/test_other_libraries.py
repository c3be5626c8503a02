"""Other libraries take the generator."""

import cloudpickle
import dask.array as da
import numba
import numpy as np
import pandas as pd
import pytest
from engines import ENGINES
from fit import assert_fits
from numpy.testing import assert_array_equal
from scipy import stats

import fastrv


def rng():
    return fastrv.default_rng(1)


def test_scipy_rvs_and_bootstrap():
    assert_array_equal(stats.gamma(2.5).rvs(99, random_state=rng()), rng().standard_gamma(2.5, 99))
    data = np.random.default_rng(0).normal(size=400)
    first, second = (stats.bootstrap([data], np.mean, random_state=rng()).standard_error for _ in range(2))
    assert first == second == pytest.approx(stats.sem(data), rel=0.05)


@pytest.mark.parametrize("seed", [lambda: 1, lambda: np.random.PCG64(1)], ids=["tiled", "borrowed"])
@pytest.mark.parametrize("kind", [stats.qmc.Sobol, stats.qmc.Halton, stats.qmc.LatinHypercube])
def test_scipy_qmc(kind, seed):
    engine = kind(2, seed=fastrv.default_rng(seed()))
    points = engine.random(256)
    assert_array_equal(engine.reset().random(256), points)
    assert_array_equal(kind(2, seed=fastrv.default_rng(seed())).random(256), points)
    assert stats.qmc.discrepancy(points) < 1e-3


def test_pandas():
    frame = pd.DataFrame({"x": range(100)})
    assert_array_equal(frame.sample(10, random_state=rng()).x, rng().choice(100, 10, replace=False))


def test_numpy_passes_it_through():
    assert np.random.default_rng(generator := rng()) is generator
    assert fastrv.default_rng(generator) is generator


@pytest.mark.parametrize("name", ["Tiled", "LCG", "WichmannHill", "Shuffled"])
def test_numpys_samplers_run_on_the_engines(name):
    theirs = np.random.Generator(ENGINES[name]())
    assert_fits(theirs.gamma(2.5, size=20_000), stats.gamma(2.5))
    assert_fits(theirs.integers(1000, size=20_000), stats.randint(0, 1000))


def test_as_an_argument_of_njit():
    generator = rng()
    assert numba.njit(lambda rng: (rng.random(), rng.random()))(generator) == tuple(rng().random(2))
    assert generator.position == 2


@pytest.mark.parametrize("name", ["LCG", "WichmannHill", "Shuffled"])
def test_an_engine_with_one_stream_says_that_it_cannot_spawn(name):
    with pytest.raises(TypeError, match="cannot spawn"):
        stats.qmc.Sobol(2, seed=fastrv.Generator(ENGINES[name]()))


@pytest.mark.parametrize("kind", [np.random.MT19937, np.random.SFC64])
def test_children_of_a_numpy_engine_are_of_its_kind(kind):
    ours, theirs = (stats.qmc.Sobol(2, seed=module.Generator(kind(1))) for module in (fastrv, np.random))
    assert ours.rng.bit_generator.state["bit_generator"] == kind.__name__
    assert_array_equal(ours.random(8), theirs.random(8))


@pytest.mark.parametrize("seed", [lambda: 1, lambda: np.random.SFC64(1)], ids=["tiled", "borrowed"])
def test_dasks_own_generator(seed):
    lazy = da.random.default_rng(fastrv.default_rng(seed()))
    x = lazy.gamma(2.5, size=20_000, chunks=7000)
    assert_fits(x.compute(), stats.gamma(2.5))
    assert_array_equal(cloudpickle.loads(cloudpickle.dumps(x)).compute(), x.compute())
    assert set(lazy.choice(5, 99, chunks=40).compute()) == set(range(5))
    assert sorted(lazy.permutation(da.arange(9, chunks=4)).compute()) == list(range(9))
