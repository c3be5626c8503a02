"""Batches that repeat are refused, and those that are equal by chance or by design are not."""

import concurrent.futures
import itertools
import multiprocessing
import time

import numpy as np
import pytest

import fastrv
from fastrv import monte_carlo

pytestmark = pytest.mark.filterwarnings("ignore:the standard error")

REPEATING = {
    "a seed": lambda rng, n: fastrv.Gamma(2).sample(n, rng=3),
    "hits": lambda rng, n: np.random.default_rng(1).random(n) < 0.5,
    "few hits": lambda rng, n: np.random.default_rng(1).random(n).argsort() < 2,
    "sorted": lambda rng, n: np.sort(np.random.default_rng(1).random(n)),
    "a draw that is thrown away": lambda rng, n: 0 * rng.random(n) + fastrv.Gamma(2).sample(n, rng=3),
    "one column": lambda rng, n: np.column_stack([rng.random(n), fastrv.Gamma(2).sample(n, rng=3)]),
    "tiny": lambda rng, n: 1e-200 * fastrv.Gamma(2).sample(n, rng=3),
}


@pytest.mark.parametrize("points", ["random", "antithetic", "sobol"])
@pytest.mark.parametrize("name", REPEATING)
def test_a_model_that_ignores_its_generator(name, points):
    with pytest.raises(ValueError, match="batches repeat" + ".* in column 1" * (name == "one column")):
        monte_carlo(REPEATING[name], 2**16, rng=1, batch_size=2048, points=points)


@pytest.mark.parametrize(("n", "batch_size"), [(65_536, None), (50_000, None), (1000, 10), (1000, 3)])
def test_few_batches_and_short_ones(n, batch_size):
    with pytest.raises(ValueError, match="batches repeat"):
        monte_carlo(REPEATING["a seed"], n, batch_size=batch_size)


@pytest.mark.parametrize("cycle", [(0, 7), (1, 7), (0, 300)])
def test_seeds_that_come_round(cycle):
    seeds = itertools.chain([999] * cycle[0], itertools.cycle(range(cycle[1])))
    with pytest.raises(ValueError, match="batches repeat"):
        monte_carlo(lambda _, n: np.random.default_rng(next(seeds)).random(n), 10**5, batch_size=250)


def test_seeds_from_too_small_a_set():
    with pytest.raises(ValueError, match="batches repeat"):
        monte_carlo(
            lambda rng, n: np.random.default_rng(rng.integers(100)).random(n), 10**5, rng=1, batch_size=1000
        )


def test_a_generator_in_a_closure_repeats_only_on_processes():
    def f(_, count):
        time.sleep(0.002)
        return own.normal(size=count)

    own = np.random.default_rng(1)
    assert monte_carlo(f, 10**4, batch_size=1000).n == 10**4
    pool = concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
    with pool, pytest.raises(ValueError, match="batches repeat"):
        monte_carlo(f, 10**8, batch_size=1000, executor=pool)


HONEST = {
    "zeros": lambda rng, n: np.zeros(n),
    "a coin": lambda rng, n: rng.random(n) < 0.5,
    "a die": lambda rng, n: rng.integers(8, size=n),
    "rare": lambda rng, n: rng.random(n) < 2**-10,
    "a fine grid": lambda rng, n: np.floor(1024 * rng.random(n)),
    "strata": lambda rng, n: (np.arange(n) + rng.random(n)) / n < 0.3,
    "the last stratum": lambda rng, n: (np.arange(n) + rng.random(n)) / n > 1 - 1 / n,
    "a grid beside": lambda rng, n: np.column_stack([rng.random(n), np.linspace(0, 1, n), np.arange(n) % 2]),
    "own Sobol points": lambda rng, n: fastrv.Sobol(1, rng.pseudo).random(n) < [2**-9, 2**-5, 0.5],
}


@pytest.mark.parametrize("points", ["random", "antithetic", "sobol"])
@pytest.mark.parametrize("name", HONEST)
def test_batches_that_are_equal_by_chance_or_by_design(name, points):
    for batch_size in 2, 16, 128, 2048:
        assert monte_carlo(HONEST[name], 160 * batch_size, rng=1, batch_size=batch_size, points=points).n


def darts(rng, count):
    return 4.0 * ((rng.random((count, 2)) ** 2).sum(axis=1) < 1)


@pytest.mark.parametrize("batch_size", [None, 10, 100])
def test_a_run_may_use_its_engines_period_and_no_more(batch_size):
    assert monte_carlo(darts, 100, rng=fastrv.LCG(1573, 19, 1000, 89), batch_size=batch_size).mean == 3
    for n in 101, 10**6:
        with pytest.raises(ValueError, match=r"LCG\(a=1573, c=19, m=1000, seed=89\) has a period of 200"):
            monte_carlo(darts, n, rng=fastrv.LCG(1573, 19, 1000, 89), batch_size=batch_size)


def test_only_the_runs_own_outputs_count_and_a_tail_adds_to_them():
    rng = fastrv.Generator(fastrv.LCG(1573, 19, 1000, 89))
    assert len(set(rng.random(1000))) == 200
    assert monte_carlo(darts, 100, rng=rng).n == 100
    assert monte_carlo(darts, 4096, rng=rng, points="sobol").mean == pytest.approx(np.pi, abs=0.05)
    assert monte_carlo(darts, 2, rng=fastrv.LCG(5, 0, 1000, 1)).n == 2  # It gives 5, 25, 125, 625, 125, ...
    with pytest.raises(ValueError, match="period of 2,"):
        monte_carlo(lambda rng, n: rng.random(n), 5, rng=fastrv.LCG(5, 0, 1000, 1))


def test_an_engine_whose_period_is_unknown_is_exempt():
    assert monte_carlo(darts, 10**4, rng=fastrv.Shuffled(fastrv.LCG(1573, 19, 1000, 89), 7)).n == 10**4


def test_the_period_of_wichmann_hill():
    engine = fastrv.WichmannHill((1, 2, 3))
    period = engine._cycle().period
    for divisor in 1, 2, 3, 5051, 7, 23, 47, 15161:
        state = fastrv.WichmannHill((1, 2, 3)).advance(period // divisor).state["state"]["x"]
        assert (period % divisor, state == [1, 2, 3]) == (0, divisor == 1)
