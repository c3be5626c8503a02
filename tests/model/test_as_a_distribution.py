"""A model with its parameters is an ordinary distribution."""

import os
import pickle
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import model_examples as examples
import model_habits as habits
import numpy as np
import pytest
from fit import assert_mean
from model_programs import defined
from numpy.testing import assert_array_equal

import fastrv


def test_the_types_of_results():
    x = examples.ruin(5).sample((2, 3), rng=1)
    assert (x.shape, x.dtype.names, x["ruined"].dtype) == ((2, 3), ("ruined", "time"), bool)
    assert examples.ruin(5).sample(rng=1)["time"] == x[0, 0]["time"]
    assert [examples.pair().sample(size, rng=1).shape for size in (None, 0, 4)] == [(2,), (0, 2), (4, 2)]
    assert type(examples.walk().sample(rng=1)) is float
    single = examples.walk().sample(5, rng=1, dtype=np.float32)
    assert_array_equal(single, examples.walk().sample(5, rng=1).astype(np.float32), strict=True)


@pytest.mark.parametrize("make", [examples.ruin, examples.pair, examples.every_kind_of_loop])
def test_the_same_bits_for_any_split_threads_and_out(make):
    dist = make()
    whole = dist.sample(300_000, rng=fastrv.default_rng(1, threads=1))
    assert_array_equal(dist.sample(300_000, rng=fastrv.default_rng(1, threads=3)), whole)
    rng = fastrv.default_rng(1)
    parts = [dist.sample(size, rng=rng) for size in (1, 62, 1, 65, 2047, 9000)]
    assert_array_equal(np.concatenate(parts), whole[:11176])
    out = np.zeros_like(whole[:20])[::2]
    assert dist.sample(rng=1, out=out) is out
    assert_array_equal(out, whole[:10])


def test_ruin_has_the_probability_of_the_classical_formula():
    """With a loading of 0.2, it is exp(-u / 6) / 1.2 over an endless time."""
    assert_mean(examples.ruin(5, 3000).sample(40_000, rng=1)["ruined"], np.exp(-5 / 6) / 1.2)


def test_an_error_is_that_of_the_first_outcome_that_fails():
    compiled = fastrv.model(examples.fails_below)
    u = compiled(0.0).sample(2 * 10**6, rng=1)
    first = np.flatnonzero(u < 5e-6)[0]
    for threads in 1, 4:
        rng = fastrv.default_rng(1, threads=threads)
        out = np.zeros(u.size)
        with pytest.raises(
            AssertionError, match=f"too small\n.*assert u >= level.*\n  in outcome {first} of"
        ):
            compiled(5e-6).sample(rng=rng, out=out)
        assert (rng.position, out.any()) == (0, False)
    assert_array_equal(compiled(5e-6).sample(first, rng=rng), u[:first])


def test_an_outcome_that_nobody_asked_for_cannot_hang_a_call():
    compiled = fastrv.model(examples.endless_below)
    u = compiled(0.0).sample(64, rng=1)
    best = u.argmax()
    assert compiled(u[best]).sample(1, rng=fastrv.default_rng(1).advance(best)) == u[best]


@pytest.mark.skipif(os.name == "nt", reason="it needs os.kill")
@pytest.mark.parametrize("engine", [fastrv.Tiled, np.random.PCG64])
def test_ctrl_c_ends_an_endless_loop(engine):
    compiled = fastrv.model(examples.endless_between_draws)
    compiled(0.0).sample(5, rng=engine(1))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            compiled(2.0).sample(5, rng=engine(1))
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.sweep(2)
@pytest.mark.parametrize("engine", [fastrv.Tiled, np.random.PCG64])
@pytest.mark.parametrize(
    ("make", "mean"),
    [
        (lambda part: fastrv.Mixture([part, fastrv.Normal()], [1, 1]), 2),
        (lambda part: fastrv.Convolution([part, part, fastrv.Exponential()]), 9),
        (lambda part: fastrv.Compound(fastrv.Poisson(3), part), 12),
        (lambda part: fastrv.Compound(fastrv.Poisson(300), part), 1200),
    ],
)
def test_as_a_part(make, mean, engine):
    dist = make(examples.walk(4, 1.0))
    x = dist.sample(5000, rng=engine(1))
    assert_mean(x, mean)
    rng = fastrv.default_rng(engine(1))
    assert [dist.sample(rng=rng) for _ in range(5)] == pytest.approx(x[:5], rel=1e-12)


def test_a_part_raises_its_own_error():
    mixture = fastrv.Mixture([fastrv.model(examples.fails_below)(0.5), fastrv.Normal()], [1, 1])
    with pytest.raises(AssertionError, match="too small"):
        mixture.sample(999, rng=1)


def test_it_has_no_exact_law():
    with pytest.raises(NotImplementedError, match="monte_carlo"):
        examples.walk().mean()
    with pytest.raises((NotImplementedError, ValueError, TypeError), match=r"cdf|quantile|invert"):
        fastrv.Copula([fastrv.model(examples.scaled_by(1.0))(), fastrv.Normal()], 0.5)


def test_pickles():
    assert pickle.loads(pickle.dumps(examples.ruin)) is examples.ruin
    closure = fastrv.model(examples.scaled_by(3.0, examples.doubled))
    assert pickle.loads(pickle.dumps(closure))().sample(rng=1) == closure().sample(rng=1)
    for dist in examples.ruin(5), fastrv.model(examples.from_distribution)(fastrv.Gamma(2)):
        assert_array_equal(pickle.loads(pickle.dumps(dist)).sample(9, rng=1), dist.sample(9, rng=1))


def test_stored_pickles_still_load():
    """Users keep such files, so this one is never written again. A new layout needs a migration."""
    stored = pickle.loads((Path(__file__).parents[1] / "data" / "models_1.pickle").read_bytes())
    fresh = {
        "ruin": examples.ruin(5),
        "from_distribution": fastrv.model(examples.from_distribution)(fastrv.Gamma(2)),
    }
    for function in habits.patient, habits.inventory, habits.three_servers, habits.starts_with_none:
        fresh[function.__name__] = fastrv.model(function)()
    assert stored.keys() == fresh.keys()
    for name, dist in fresh.items():
        assert_array_equal(stored[name].sample(9, rng=1), dist.sample(9, rng=1))


def test_monte_carlo_takes_a_model_or_a_distribution():
    by_hand = fastrv.monte_carlo(lambda rng, n: examples.walk().sample(n, rng=rng), 10**5, rng=1)
    assert fastrv.monte_carlo(examples.walk, 10**5, rng=1).mean == by_hand.mean
    assert fastrv.monte_carlo(examples.ruin(5), 10**4, rng=1).mean.shape == (2,)
    with_a_vector = fastrv.model(defined("def f(rng):\n    return {'a': 2, 'b': rng.random(3)}\n"))
    assert fastrv.monte_carlo(with_a_vector, 10**4, rng=1).mean == pytest.approx([2, 0.5, 0.5, 0.5], abs=0.02)
    for points in "random", "sobol", "antithetic":
        for dist, mean in (fastrv.Gamma(2), 2), (examples.pair(), [0.5, 2]):
            found = fastrv.monte_carlo(dist, 2**15, rng=1, points=points)
            assert np.all(abs(found.mean - mean) < 5 * found.stderr)


def test_a_checkpoint_knows_a_model_by_its_code_and_its_parameters(tmp_path):
    text = "def f(rng, level):\n    return max(rng.random(), level)\n"

    def run(text, level, n):
        dist = fastrv.model(defined(text))(level)
        return fastrv.monte_carlo(dist, n, rng=1, checkpoint=tmp_path / "run.json")

    run(text, -1.0, 2**16)
    assert run("\n# It has moved.\n" + text, -1.0, 2**17).n == 2**17
    for changed in (text, -2.0), (text.replace("level)\n", "level - 1)\n"), -1.0):
        with pytest.raises(ValueError, match=r"has changed|and is now"):
            run(*changed, 2**18)


@pytest.mark.exhaustive
def test_on_processes_without_its_source():
    dist = fastrv.model(defined("def f(rng, scale):\n    return math.exp(scale * rng.normal())\n"))(0.5)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        found = fastrv.monte_carlo(dist, 10**5, rng=1, executor=pool)
    assert found.mean == fastrv.monte_carlo(dist, 10**5, rng=1).mean


@pytest.mark.parametrize("make", [examples.walk, examples.ruin, examples.pair])
def test_dask(make):
    lazy = fastrv.dask.default_rng(1).sample(make(), (30, 50), chunks=(7, 20))
    assert_array_equal(lazy.compute(), make().sample((30, 50), rng=1), strict=True)


def test_jit_refuses_a_model():
    with pytest.raises(TypeError, match="model"):
        fastrv.jit.prepare(fastrv.Shifted(examples.walk(), 1))


@pytest.mark.exhaustive
def test_the_same_bits_on_another_cpu(python):
    program = """
        import hashlib, model_examples
        print(hashlib.sha256(model_examples.every_kind_of_loop().sample(5000, rng=1)).hexdigest())
    """
    assert python(program) == python(program, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
