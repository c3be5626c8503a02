"""On a sequential engine a batch equals the scalar loop, and the engine stops where that loop does."""

import itertools

import numpy as np
import pytest
from scipy import special
from textbook import LOOPS, Source

import fastrv


@pytest.mark.sweep(6)
@pytest.mark.parametrize(
    ("sampler", "method", "parameters", "loop"), LOOPS, ids=[f"{s}-{m}-{p}" for s, m, p, _ in LOOPS]
)
@pytest.mark.parametrize("arrays", [False, True], ids=["scalars", "arrays"])
def test_a_batch_equals_the_loop(sampler, method, parameters, loop, arrays):
    source, rng = Source(42), fastrv.Generator(fastrv.LCG.named("drand48", 42))
    values = loop(source, *parameters)
    for size in 1, 7, 301, 2, 9001, 1, 1, 32, 33, 3:
        given = [np.full(size, parameter) for parameter in parameters] if arrays else parameters
        found = getattr(rng, sampler)(*given, size=size, method=method)
        np.testing.assert_allclose(found, list(itertools.islice(values, size)), rtol=1e-11, atol=1e-13)
        assert (rng.position, rng.bit_generator.x) == (source.used, source.x)


@pytest.mark.parametrize("method", fastrv.methods("normal"))
def test_float32_is_the_same_loop_rounded(method):
    single, double = (fastrv.Generator(fastrv.LCG.named("minstd")) for _ in range(2))
    expected = double.standard_normal(999, method=method).astype(np.float32)
    np.testing.assert_array_equal(single.standard_normal(999, np.float32, method=method), expected)


def test_parameters_that_differ_are_taken_in_order():
    shapes, source = np.linspace(0.2, 6, 999), Source(1)
    loop = next(loop for sampler, _, _, loop in LOOPS if sampler == "gamma")
    found = fastrv.Generator(fastrv.LCG.named("drand48")).gamma(shapes, method="marsaglia_tsang")
    np.testing.assert_allclose(found, [next(loop(source, shape)) for shape in shapes], rtol=1e-11)


def replay(*uniforms):
    return fastrv.Generator(fastrv.Replay(uniforms))


def test_poisson_worked_example():
    rng = replay(0.0318, 0.4167, 0.4908, 0.2459, 0.3643, 0.8124, 0.9673, 0.1254)
    assert rng.poisson(2, 8, method="inverse").tolist() == [0, 2, 2, 1, 1, 3, 5, 0]


def test_zero_under_a_logarithm_is_half_the_resolution():
    rng = fastrv.Generator(fastrv.LCG(1, 1, 16, 15))
    assert rng.normal(method="box_muller") == pytest.approx(np.sqrt(-2 * np.log(1 / 32)) * np.cos(np.pi / 8))


def test_the_normal_quantile_has_full_precision():
    u = np.concatenate([np.geomspace(1e-300, 0.5, 2000), 1 - np.geomspace(1e-16, 0.5, 500)])
    np.testing.assert_allclose(replay(*u).normal(size=u.size, method="inverse"), special.ndtri(u), rtol=2e-15)
    assert 4.4e-4 < abs(replay(*u).normal(size=u.size, method="rational") - special.ndtri(u)).max() < 4.5e-4


def test_polar_rejects_a_share_of_one_less_pi_over_four():
    rng = fastrv.Generator(fastrv.LCG.named("nag"))
    rng.normal(size=10**6, method="polar")
    assert 10**6 / rng.position == pytest.approx(np.pi / 4, abs=0.003)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: rng.normal(size=n, method="polar"),
        lambda rng, n: rng.beta(2, 9, n, method="rejection"),
        lambda rng, n: rng.geometric(0.5, n, method="trials"),
        lambda rng, n: rng.integers(5, size=n, method="bits"),
    ],
)
@pytest.mark.parametrize("size", [1, 100_000])
def test_a_stuck_engine_is_named(draw, size):
    rng = fastrv.Generator(fastrv.LCG(1, 0, 16, 15))
    with pytest.raises(RuntimeError, match=r"LCG\(a=1, c=0, m=16"):
        draw(rng, size)
    assert rng.position == 0
