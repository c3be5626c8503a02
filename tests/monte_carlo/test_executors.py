"""The batches may run anywhere, with the same result."""

import concurrent.futures
import json
import multiprocessing
import os
import threading
import time

import numpy as np
import pytest

import fastrv
from fastrv import monte_carlo


def processes():
    return concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@pytest.mark.sweep(1)
@pytest.mark.parametrize("make", [processes, lambda: concurrent.futures.ThreadPoolExecutor(3)])
def test_lambdas_and_closures_on_an_executor(make):
    strike = 1.1
    runs = [
        (lambda rng, n: np.maximum(rng.lognormal(size=n) - strike, 0), {"target_stderr": 0.01}),
        (lambda rng, n: rng.normal(strike, size=(n, 2)), {"points": "sobol", "quantiles": [0.1, 0.999]}),
        (lambda rng, n: (np.exp(u := rng.random(n)), u), {"points": "antithetic", "control_means": 0.5}),
    ]
    with make() as pool:
        for f, options in runs:
            options |= {"n": 1e5, "rng": 1, "batch_size": 512}
            assert monte_carlo(f, executor=pool, **options) == monte_carlo(f, threads=1, **options)
        with pytest.raises(ZeroDivisionError):
            monte_carlo(lambda *_: 1 / 0, 99, executor=pool)
        assert pool.submit(abs, -1).result() == 1


def test_a_worker_that_dies(tmp_path):
    def f(rng, count):
        if rng.bit_generator.seed_seq.spawn_key[1] == 5000 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            time.sleep(0.5)
            os._exit(1)
        return rng.normal(size=count)

    options = {"n": 10**4, "rng": 1, "batch_size": 100}
    with processes() as pool, pytest.raises(concurrent.futures.BrokenExecutor, match=r"died.*run\.json"):
        monte_carlo(f, executor=pool, checkpoint=tmp_path / "run.json", **options)
    assert 1 < json.loads((tmp_path / "run.json").read_text())["progress"]["batches"] <= 50
    assert monte_carlo(f, checkpoint=tmp_path / "run.json", **options) == monte_carlo(f, **options)


@pytest.mark.parametrize("batches", [20, 200])
def test_a_second_thread_runs_where_it_helps(batches):
    def f(rng, count):
        seen.add(threading.get_ident())
        time.sleep(0.003)
        return rng.random(count)

    seen = set()
    monte_carlo(f, 10 * batches, batch_size=10, threads=2)
    assert len(seen - {threading.get_ident()}) == 2


def test_bad_executors():
    with pytest.raises(TypeError, match="executor must be"):
        monte_carlo(np.ones, 99, executor=2)
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        with pytest.raises(ValueError, match="executor needs the default engine"):
            monte_carlo(np.ones, 99, executor=pool, rng=fastrv.LCG.named("nag"))
        with pytest.raises(ValueError, match="executor and client cannot"):
            monte_carlo(np.ones, 99, executor=pool, client=pool)
