"""`monte_carlo` against the loop that a NumPy user would write, and on two cores against one."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scale import scaled

import fastrv

BATCH = 32768


def counted(batches):
    return scaled(batches, 2)


def darts(rng, count):
    x, y = rng.random(count), rng.random(count)
    return 4.0 * (x * x + y * y < 1)


def european_call(rng, count):
    return np.maximum(100 * np.exp(0.03 + 0.2 * rng.standard_normal(count)) - 100, 0)


def many_steps(rng, count):
    price = np.full(count, 100.0)
    for _ in range(64):
        price *= 1 + 0.025 * rng.standard_normal(count)
    return price


MODELS = {  # With the number of batches, and the floors over NumPy and for two threads over one.
    "a uniform": (lambda rng, count: rng.random(count), 1000, 1.8, 0.95),
    "pi by darts": (darts, 500, 1.7, 0.95),
    "a European call": (european_call, 300, 1.7, 1.6),
    "64 steps of a price": (many_steps, 16, 1.7, 0.95),
}


def run(f, batches, **options):
    return lambda: fastrv.monte_carlo(f, counted(batches) * BATCH, rng=1, **options)


@pytest.mark.parametrize("name", MODELS)
def test_one_thread(race, name):
    (f, batches, floor, _), rng = MODELS[name], np.random.default_rng(1)

    def loop():
        return [(x.mean(), x.var()) for x in (f(rng, BATCH) for _ in range(counted(batches)))]

    race("a whole run", name, run(f, batches, threads=1), {"numpy": loop}, floor, batches * BATCH, 7)


@pytest.mark.parametrize("name", MODELS)
def test_two_threads(race, name):
    f, batches, _, floor = MODELS[name]
    peers = {"one thread": run(f, batches, threads=1)}
    race("two threads", name, run(f, batches, threads=2), peers, floor, batches * BATCH, 7)


def holding_a_table():
    """The same steps, with a volatility from a table of 80 MB."""
    table = np.linspace(0.02, 0.03, scaled(10**7))

    def f(rng, count):
        price, volatility = np.full(count, 100.0), table[rng.integers(len(table), size=count)]
        for _ in range(64):
            price *= 1 + volatility * rng.standard_normal(count)
        return price

    return f


@pytest.mark.parametrize("name", ["64 steps", "64 steps and a table of 80 MB"])
def test_two_processes(race, name):
    """The pool has been started, and one thread takes more than 5 s."""
    f, batches = holding_a_table() if "table" in name else many_steps, 1400
    peers = {"one thread": run(f, batches, threads=1)}
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        race("two processes", name, run(f, batches, executor=pool), peers, 1.4, batches * BATCH, 3)


def test_quantiles(race):
    levels, rng = [0.5, 0.95, 0.99], np.random.default_rng(1)
    ours = run(lambda rng, count: rng.lognormal(size=count), 600, quantiles=levels, threads=1)
    peers = {"numpy": lambda: np.quantile(rng.lognormal(size=counted(600) * BATCH), levels)}
    race("a whole run", "three quantiles of a lognormal", ours, peers, 2.7, 600 * BATCH, 5)


def test_many_quantiles(race):
    def with_levels(count):
        levels = np.arange(1, count + 1) / (count + 1)
        return run(lambda rng, count: rng.lognormal(size=count), 31, quantiles=levels, threads=1)

    race(
        "many levels",
        "10,000 quantiles",
        with_levels(10**4),
        {"10 levels": with_levels(10)},
        0.3,
        31 * BATCH,
        7,
    )


def test_wide_rows(race):
    width = scaled(1000, 4)

    def wide():
        fastrv.monte_carlo(lambda rng, count: rng.random((count, width)), BATCH * 2, rng=1, threads=1)

    def long():
        fastrv.monte_carlo(
            lambda rng, count: rng.random(count), BATCH * 2 * width, batch_size=BATCH * width, threads=1
        )

    race("wide rows", "rows of 1,000 uniforms", wide, {"one column": long}, 0.9, BATCH * 2000, 5)
