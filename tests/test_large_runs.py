"""`monte_carlo`, and Dask arrays. The cluster is worker processes on this machine."""

import os
import pickle
import time
import tracemalloc

import dask.array as da
import distributed
import numpy as np
import pytest
from cases import FIRST_OF_EACH
from fit import assert_mean
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastrv
from fastrv import monte_carlo


def pair():
    return fastrv.dask.default_rng(1).advance(5), fastrv.default_rng(1).advance(5)


@pytest.mark.parametrize(
    "case", [case for case in FIRST_OF_EACH if case.method == "auto"], ids=lambda case: case.name
)
def test_every_sampler_equals_the_one_in_memory(case):
    lazy, eager = pair()
    assert_array_equal(
        case.draw(lazy, (9, 31), chunks=(4, 7)).compute(), case.draw(eager, (9, 31)), strict=True
    )
    arrays, sampler = case.arrays(31), getattr(lazy, case.sampler)
    found = sampler(*[da.from_array(array, 5) for array in arrays], size=(9, 31), chunks=(4, 7))
    assert_array_equal(found.compute(), getattr(eager, case.sampler)(*arrays, size=(9, 31)), strict=True)


@settings(max_examples=40)
@given(
    st.sampled_from([(), (0, 3), (5000,), (3, 2500), (7, 40, 60), (2, 3, 2100), (300, 300)]),
    st.booleans(),
    st.data(),
)
def test_any_chunking_along_any_axis(shape, with_array, data):
    chunks = tuple(data.draw(st.integers(length // 4 + 1, length + 1)) for length in shape)
    loc = np.arange(shape[0]).reshape(-1, *[1] * (len(shape) - 1)) if with_array and shape else 1.0
    lazy, eager = pair()
    found = lazy.normal(loc, size=shape, chunks=chunks, method="polar", dtype=np.float32)
    assert_array_equal(found.compute(), eager.normal(loc, size=shape, method="polar", dtype=np.float32))
    assert lazy.position == eager.position


@pytest.mark.parametrize(
    "dist",
    [
        fastrv.Mixture([fastrv.Normal(np.arange(31)), fastrv.Inverse(lambda u: u * u)], [1, 2]),
        fastrv.Discrete([1, 2], ["a", "bb"]),
    ],
)
def test_distribution_objects(dist):
    lazy, eager = pair()
    assert_array_equal(
        lazy.sample(dist, (9, 31), chunks=(4, 7)).compute(), dist.sample((9, 31), rng=eager), strict=True
    )


def test_building_a_graph_allocates_nothing_large():
    lazy, eager = pair()
    tracemalloc.start()
    x = lazy.gamma(da.ones((10**6, 1), chunks=10**5), size=(10**6, 10**6), chunks=10**4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4e6
    small = lazy.normal(size=(10**6, 10**6), chunks=(2, 10**5))
    assert x.shape == small.shape
    assert_array_equal(lazy.random(3).compute(), eager.advance(2 * 10**12).random(3))


def test_dask_refusals():
    lazy, _ = pair()
    with pytest.raises(ValueError, match="scale must be >= 0"):
        lazy.normal(da.zeros(3), -1)
    with pytest.raises(ValueError, match="shape mismatch"):
        lazy.normal(da.zeros(3), size=4)
    assert lazy.position == 5
    with pytest.raises(TypeError, match="default engine"):
        fastrv.dask.default_rng(fastrv.LCG.named("nag"))


def moments(rng, count):
    x = rng.normal(size=count)
    return np.column_stack([x, x * x])


def test_the_estimate_is_that_of_all_the_outcomes():
    seen = []

    def outcomes(rng, count):
        seen.append(rng.normal(size=count) + 1e9)
        return seen[-1]

    found = monte_carlo(outcomes, 100_001, rng=1, batch_size=999, threads=1, confidence=0.9)
    x = np.concatenate(seen) - 1e9
    assert (found.n, x.size, np.unique(seen[0]).size + np.unique(seen[1]).size) == (
        100_001,
        100_001,
        np.unique(seen[:2]).size,
    )
    assert found.mean == 1e9 + x.mean()
    assert found.stderr == pytest.approx(stats.sem(x), rel=1e-12)
    assert_allclose(
        np.array(found.interval) - 1e9, stats.t.interval(0.9, x.size - 1, x.mean(), stats.sem(x)), atol=2e-7
    )
    assert_mean(x, 0)


def test_the_same_bits_on_any_number_of_threads():
    for options in {}, {"target_stderr": 0.004}:
        one, four = (
            monte_carlo(moments, 1e6, rng=1, batch_size=5000, threads=count, **options) for count in (1, 4)
        )
        assert one == four == pickle.loads(pickle.dumps(one))
    assert (one.n, one.mean.shape) == (pytest.approx(2 / 0.004**2, rel=0.06), (2,))
    assert one.stderr.max() <= 0.004


def test_a_rare_event_does_not_stop_it_at_once():
    assert (
        monte_carlo(lambda rng, n: rng.random(n) < 1e-5, 1e8, rng=1, batch_size=100, target_stderr=1e-3).mean
        > 0
    )


def test_calls_use_up_the_generator():
    rng, lcg = fastrv.default_rng(1), fastrv.LCG.named("nag")
    assert monte_carlo(moments, 99, rng=rng) != monte_carlo(moments, 99, rng=rng)
    found = monte_carlo(lambda rng, n: rng.random(n), 999, rng=lcg, batch_size=100)
    assert found.mean == pytest.approx(
        fastrv.Generator(fastrv.LCG.named("nag")).random(999).mean(), rel=1e-15
    )


def test_progress(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monte_carlo(moments, 99)
    assert capsys.readouterr().err == ""
    monte_carlo(moments, 99, progress=True)
    assert "Simulating" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("f", "error", "message"),
    [
        (lambda rng, n: rng.random(n - 1), ValueError, "must return 10 outcomes"),
        (lambda rng, n: np.full(n, np.nan), ValueError, "finite outcomes.*got nan"),
        (lambda rng, n: ["a"] * n, TypeError, "real numbers"),
        (lambda rng, n: 1 / 0, ZeroDivisionError, "division"),
    ],
)
def test_a_faulty_function(f, error, message):
    with pytest.raises(error, match=message):
        monte_carlo(f, 1000, batch_size=10, threads=2)


def dies_once(marker):
    """Makes a function that ends the first worker to call it for the fifth time."""
    tests = os.getpid()

    def wait_or_die():
        time.sleep(0.005)
        with open(marker, "a") as log:
            log.write(f"{os.getpid()}\n")
        with open(marker) as log:
            calls = log.read().split()
        if os.getpid() != tests and "died" not in calls and calls.count(str(os.getpid())) >= 5:
            with open(marker, "a") as log:
                log.write("died\n")
            os._exit(1)

    return wait_or_die


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_cluster_gives_the_same_result_though_a_worker_dies(tmp_path):
    (lazy, eager), first, second = pair(), dies_once(tmp_path / "first"), dies_once(tmp_path / "second")

    def outcomes(rng, count):
        second()
        return rng.gamma(2.0, size=count)

    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "n_workers": 2,
        "threads_per_worker": 1,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        x = lazy.gamma(2.0, size=(400, 3000), chunks=(50, 700))
        assert_array_equal(
            x.map_blocks(lambda block: (first(), block)[1], meta=x._meta).compute(),
            eager.gamma(2.0, size=x.shape),
        )
        found = monte_carlo(outcomes, 10**5, rng=1, batch_size=1000, client=client)
    assert all("died" in (tmp_path / name).read_text() for name in ("first", "second"))
    assert found == monte_carlo(outcomes, 10**5, rng=1, batch_size=1000, threads=1)


@pytest.mark.parametrize("planning", ["False", "True"])
def test_dask_takes_delayed_values_masks_and_distributions(python, planning):
    program = """
        import dask, dask.array as da, numpy as np, fastrv
        from scipy import stats

        def same(name, *parameters, **options):
            lazy = getattr(fastrv.dask.default_rng(1), name)(*parameters, size=(6, 5), chunks=(4, 2))
            plain = getattr(fastrv.default_rng(1), name)(*dask.compute(*parameters), size=(6, 5))
            found = lazy.compute()
            assert (type(found), found.tolist()) == (type(plain), plain.tolist()), name

        masked = np.ma.masked_less([1.0, 2, -1, -1, 3], 0)
        same("poisson", dask.delayed(sum)([1, 2.5]))
        same("normal", dask.delayed(np.arange)(5), np.ones((6, 1)))
        same("categorical", dask.delayed(np.ones)((5, 3)))
        same("gamma", masked)
        for dist in fastrv.Gamma(np.arange(1, 6)), stats.fisk(3):
            found = fastrv.dask.default_rng(1).sample(dist, (6, 5), chunks=(4, 2)).compute()
            assert np.array_equal(found, fastrv.Shifted(dist, 0).sample((6, 5), rng=1))
        try:
            fastrv.dask.default_rng(1).normal(dask.delayed(np.ones)(3)).compute()
        except ValueError as error:
            print(error)
    """
    assert "cannot hold parameters of shape (3,)" in python(program, DASK_ARRAY__QUERY_PLANNING=planning)
