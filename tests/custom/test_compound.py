"""Sums of a random number of draws."""

import pickle
import tracemalloc

import numpy as np
import pytest
import references as ref
from fit import assert_fits
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastrv
from fastrv import Compound, Discrete, Exponential, Poisson

SIZES = np.array([0, 0.5, 0.3, 0, 0.2])


def panjer(a, b, none, most):
    """For a count with P(n) = (a + b / n) P(n - 1) and P(0) = `none`, and parts with the chances SIZES."""
    chances = [none]
    for total in range(1, most):
        chances.append(sum((a + b * k / total) * SIZES[k] * chances[-k] for k in range(1, min(total, 4) + 1)))
    return ref.Table(np.arange(most), chances)


COUNTS = {
    "mostly 0": (Poisson(0.01), panjer(0, 0.01, np.exp(-0.01), 60)),
    "Poisson": (Poisson(30), panjer(0, 30, np.exp(-30), 400)),
    "short and long": (Poisson(256), panjer(0, 256, np.exp(-256), 1200)),
    "spread": (stats.nbinom(0.5, 0.005), panjer(0.995, -0.4975, 0.005**0.5, 12_000)),
}


@pytest.mark.sweep(3)
@pytest.mark.parametrize("name", COUNTS)
@pytest.mark.parametrize("way", ["default", "sequential", "single draws"])
def test_against_panjer(name, way):
    count, law = COUNTS[name]
    dist = Compound(count, Discrete(SIZES))
    if way == "single draws":
        rng, prepared = fastrv.jit.stream(1), fastrv.jit.prepare(dist)
        x = np.array([rng.draw(prepared) for _ in range(5000)])
    else:
        x = dist.sample(200_000, rng=1) if way == "default" else dist.sample(20_000, rng=np.random.PCG64(1))
    assert x.dtype == np.int64
    assert_fits(x, law)
    mean = law.masses @ law.values
    assert_allclose([dist.mean(), dist.var()], [mean, law.masses @ (law.values - mean) ** 2], rtol=1e-6)


def test_a_geometric_sum_of_exponentials_is_exponential():
    p = np.array([0.5, 0.02, 0.001])
    for part in Exponential(2), Exponential([2.0, 2, 2]):
        x = Compound(fastrv.Geometric(p), part).sample((10_000, 3), rng=1)
        assert_fits((x * p).ravel(), stats.expon(scale=2))


def test_counts_near_a_million_take_no_memory():
    dist = Compound(Poisson(1e6), Exponential(2))
    for _ in range(2):  # The second call makes the fast path and its workspace.
        dist.sample(70, rng=1)
    tracemalloc.start()
    x = dist.sample(200, rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6
    assert stats.kstest(x, stats.norm(2e6, 8e6**0.5).cdf).pvalue > 1e-3


def test_the_stream_promise():
    dist = pickle.loads(pickle.dumps(Compound(fastrv.Geometric(0.005), fastrv.Gamma(0.7))))
    whole, rng = dist.sample(140_000, rng=fastrv.default_rng(1, threads=2)), fastrv.default_rng(1)
    assert_array_equal(np.concatenate([dist.sample(n, rng=rng) for n in (1, 9, 90, 9000)]), whole[:9100])
    assert_array_equal(dist.sample(99, rng=1, dtype=np.float32), whole[:99].astype(np.float32))
    assert_array_equal(fastrv.dask.default_rng(1).sample(dist, 999, chunks=70), whole[:999])


def test_a_sequential_engine_gives_the_textbook_loop():
    count, part = fastrv.Geometric(0.3, method="inverse"), Exponential(2, method="inverse")
    ours, loop = (fastrv.Generator(fastrv.LCG.named("minstd", seed=3)) for _ in range(2))
    wanted = [part.sample(count.sample(rng=loop), rng=loop).sum() for _ in range(600)]
    assert_allclose(Compound(count, part).sample(600, rng=ours), wanted, rtol=1e-13)
    assert ours.position == loop.position


def test_it_nests():
    broods = Compound(Poisson(2), Poisson(200))
    for dist in (
        Compound(broods, Exponential(1)),
        Compound(Poisson(1.5), Compound(Poisson(300), Exponential(1))),
        fastrv.Mixture([Compound(Poisson(rate), Exponential(rate)) for rate in (2, 400)], [1, 1]),
        fastrv.Convolution(broods, 3),
        Compound(Poisson(3), fastrv.Inverse(np.sqrt)),
    ):
        x = dist.sample(40_000, rng=1)
        assert abs(x.mean() - dist.mean()) < 5 * np.sqrt(dist.var() / x.size)
        assert x.var() == pytest.approx(dist.var(), rel=0.05)
    assert fastrv.Truncated(broods, low=1).sample(999, rng=1).min() > 100


def test_errors():
    with pytest.raises(TypeError, match="count must draw integers"):
        Compound(Exponential(1), Poisson(1))
    with pytest.raises(TypeError, match="part must be a distribution"):
        Compound(Poisson(1), 3)
    for count in fastrv.Integers(-1, 5), Poisson(1e10):
        with pytest.raises(ValueError, match="count must draw numbers >= 0"):
            Compound(count, Exponential(1))
    for rare in -1, 10**15:
        dist, rng = Compound(Discrete([1, 1e-5], [1, rare]), Exponential(1)), fastrv.default_rng(1)
        with pytest.raises(ValueError, match="count must draw numbers >= 0"):
            dist.sample(10**7, rng=rng)
        assert rng.position == 0
