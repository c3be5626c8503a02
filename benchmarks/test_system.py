"""Threads, other CPUs, start-up, memory, interrupts, users' kernels and Dask."""

import functools
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask.array as da
import distributed
import numpy as np
import pytest
from cases import FIRST_OF_EACH
from manual import run_page
from peak import peak_megabytes
from scale import TINY, scaled

import fastrv

N = scaled(10**6)
ONE, TWO = (fastrv.default_rng(1, threads=count) for count in (1, 2))
NUMPY = np.random.default_rng(1)


def python(program, **variables):
    path = str(Path(__file__).parents[1] / "tests")
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([path, *sys.path]), **variables}
    return subprocess.run(
        [sys.executable, "-P", "-c", program], env=environment, capture_output=True, check=True
    ).stdout


def empty_cache(folder):
    """Return the variable that gives a process its own cache, unless nothing is being timed."""
    return {} if TINY else {"NUMBA_CACHE_DIR": str(folder)}


def best_of_three(program, folder):
    """Return the least of the seconds that a program prints, each time with an empty cache."""
    return min(float(python(program, **empty_cache(folder / str(k)))) for k in range(scaled(3, 1)))


def test_start_of_a_checkout(race):
    """`test_whole_scripts.py` times an installed package, whose building takes too long to be tracked."""
    ours, theirs = (
        functools.partial(python, f"import {module} as random; random.default_rng(1).normal()")
        for module in ("fastrv", "numpy.random")
    )
    race("a checkout, in ms", "import, and one normal", ours, {"numpy": theirs}, 0.3)


@pytest.mark.parametrize(
    ("size", "floor"),
    [(10**5, 0.95), (2**17, 0.95), (2**19, 0.95), (10**6, 0.95), (10**7, 0.95), (10**8, 1.6)],
)
@pytest.mark.parametrize("sampler", ["random", "standard_normal"])
def test_two_threads(race, sampler, size, floor):
    one, two = (functools.partial(getattr(rng, sampler), scaled(size)) for rng in (ONE, TWO))
    race("two threads", f"{sampler}({size})", two, {"one thread": one}, floor, size, 9 if size > N else 100)


LONGEST = "binomial", "hypergeometric", "negative_binomial", "noncentral_f", "noncentral_chisquare"
"""The samplers with the most steps."""


@pytest.mark.parametrize("sampler", ["standard_normal", "gamma", "poisson", *LONGEST])
def test_first_call(measure, tmp_path, sampler):
    """With array parameters, which have the most kernels. It includes making the generator."""
    k = next(k for k, case in enumerate(FIRST_OF_EACH) if (case.sampler, case.method) == (sampler, "auto"))
    program = f"""
import time, cases
case, start = cases.FIRST_OF_EACH[{k}], time.perf_counter()
case.draw(case.rng(), 10**5, case.forms()[bool(case.parameters)])
print(time.perf_counter() - start)
"""
    measure(f"first call of {sampler}, cache empty", lambda: best_of_three(program, tmp_path), "s", 5)


@pytest.mark.parametrize(("size", "calls"), [(None, 1), (1000, 1), (10**6, 1), (None, 2)])
def test_first_calls_of_ten_samplers(measure, tmp_path, size, calls):
    program = f"""
import time, fastrv
start, rng, n = time.perf_counter(), fastrv.default_rng(1), {size}
for _ in range({calls}):
    rng.random(n), rng.standard_normal(n), rng.exponential(2, n), rng.gamma(2.5, 1, n), rng.beta(2, 3, n)
    rng.integers(0, 1000, n), rng.poisson(5, n), rng.binomial(100, 0.3, n), rng.choice(4, n, p=[0.25] * 4)
    rng.permutation(n or 10)
print(time.perf_counter() - start)
"""
    name = f"first {calls} x ten samplers, size={size}, cache empty"
    measure(name, lambda: best_of_three(program, tmp_path), "s", 7.75)


def test_memory_over_many_small_calls(measure):
    program = f"""
import fastrv
from fastrv._runtime.fast_path import tiers
tiers.compile_at_once()
from peak import peak_megabytes
rng = fastrv.default_rng(1)
def run(count):
    for k in range(count):
        x = (k + 1) / count
        rng.poisson(3000 * x), rng.binomial(k, x), rng.gamma([x, 2]), rng.multinomial(k, [x, 1 - x])
        rng.choice(2, p=[x, 1 - x])
run({scaled(10_000, 5)})
before = peak_megabytes()
run({scaled(2 * 10**6, 5)})
print(peak_megabytes() - before)
"""
    measure("growth of memory over 1e7 calls with new parameters", lambda: float(python(program)), "MB", 4)


def test_memory(measure):
    program = f"""
import numpy as np, cases, fastrv
from peak import peak_megabytes
parts = [fastrv.Normal(), fastrv.Discrete([1, 2])]
parts += [fastrv.Truncated(fastrv.Gamma(2), 5), fastrv.Inverse(np.log)]
built = fastrv.Convolution(fastrv.Mixture(parts, [1, 1, 1, 1]), 2)
calls = [lambda n, case=case: case.draw(case.rng(), n) for case in cases.FIRST_OF_EACH] + [built.sample]
[call(10**4) for call in calls]
np.ones({scaled(10**8)})
before = peak_megabytes()
[call({scaled(10**8)}).size for call in calls]
print(peak_megabytes() - before)
"""
    measure("memory beyond the output at 1e8, over all methods", lambda: float(python(program)), "MB", 16)


def test_time_is_linear(race):
    race(
        "size",
        "normal(1e8) against 10 x normal(1e7)",
        lambda: ONE.normal(size=100 * N),
        {"1e7": lambda: [ONE.normal(size=10 * N) for _ in range(10)]},
        0.8,
        10**8,
        5,
    )


def test_ctrl_c(measure):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts out ignoring it.

    def delay(draw):
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        start = time.perf_counter()
        with pytest.raises(KeyboardInterrupt):
            draw(10**9)
        return time.perf_counter() - start - 0.3

    draws = [
        lambda n: TWO.gamma(0.5, size=n),
        lambda n: TWO.erlang(10**6, size=n, method="convolution"),
        TWO.permutation,
    ]
    for draw in draws:
        draw(1000)
    measure("delay after Ctrl-C, the longest", lambda: max(map(delay, draws)), "s", 1)


def test_period(measure):
    def seconds():
        start = time.perf_counter()
        fastrv.analysis.period(fastrv.LCG(3, 7, 4294967291 * 4294967279, 5))
        return time.perf_counter() - start

    measure("period of a 64-bit modulus, with the import", seconds, "s", 1)


@pytest.mark.parametrize("name", ["payoffs", "waits"])
def test_examples(race, name):
    outcomes = run_page("examples.md")[name]
    race(
        "examples, a path",
        name,
        lambda: outcomes(ONE, N // 100),
        {"numpy": lambda: outcomes(NUMPY, N // 100)},
        1,
        10_000,
        9,
    )


@pytest.mark.filterwarnings("ignore")
def test_dask(race, note):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "threads_per_worker": 1,
        "memory_limit": "1GB",
    }
    with distributed.LocalCluster(n_workers=2, **options) as cluster, distributed.Client(cluster) as client:

        def reduce(module):
            return module.default_rng(1).standard_normal(10**4 * N, chunks=2 * 10**7).sum().compute()

        reduce(fastrv.dask)
        note("Dask: the peak memory of a worker", max(client.run(peak_megabytes).values()), "MB", 1000)
        race(
            "dask",
            "sum of 1e10 normals",
            lambda: reduce(fastrv.dask),
            {"dask": lambda: reduce(da.random)},
            4,
            10**10,
            1,
        )
