"""Compiled models, against the same function under `@njit`, whole-array NumPy, Dr.Jit and `fastrv.jit`."""

import functools
import os

import cpu
import model_habits
import models
import numba
import numpy as np
import pytest
import test_jit
from manual import run_page
from scale import scaled
from scipy import special

import fastrv

N = scaled(2**14, 64)
WIDE = cpu.VECTORS == "AVX-512"
OURS, NUMPY = fastrv.default_rng(1, threads=1), np.random.default_rng(1)


def under_numba(function):
    one = numba.njit(function)

    @numba.njit
    def many(rng, count):
        total = one(rng)
        for _ in range(count - 1):
            total += one(rng)
        return total

    return functools.partial(many, NUMPY, N)


def compiled(function, rng=OURS):
    return functools.partial(fastrv.model(function)().sample, N, rng=rng)


def each_of(functions):
    return pytest.mark.parametrize("function", functions, ids=lambda function: function.__name__)


@each_of([*models.FIXED_STEPS, *models.RANDOM_LENGTH, models.neutron])
def test_against_numba(race, function):
    group, floors = "models of random length", (1.1, 2)
    if function in models.FIXED_STEPS:
        group, floors = "models of fixed steps", (1.5, 3)
    elif function is models.neutron:
        group, floors = "models with a tally", (0.8, 1)
    race(group, function.__name__, compiled(function), {"numba": under_numba(function)}, floors[WIDE], N, 9)


@each_of([models.asian_call, models.ruin])
def test_on_an_lcg(race, function):
    ours = compiled(function, fastrv.Generator(fastrv.LCG.named("nag")))
    race("models on an LCG", function.__name__, ours, {"numba": under_numba(function)}, 0.7, N, 9)


@each_of(model_habits.NINE)
def test_against_plain_python(race, function):
    count = N // 2

    def in_python():
        return [function(None) for _ in range(count)]

    ours = functools.partial(fastrv.model(function)().sample, count, rng=OURS)
    race("models against Python", function.__name__, ours, {"python": in_python}, 10, count, 5)


def heston_barrier(rng):
    spot, variance, is_alive = np.full(N, 100.0), np.full(N, 0.04), np.ones(N, bool)
    for _ in range(100):
        z1 = rng.standard_normal(N)
        z2 = -0.7 * z1 + 0.51**0.5 * rng.standard_normal(N)
        deviation = np.sqrt(variance * 0.01)
        spot *= np.exp((0.03 - 0.5 * variance) * 0.01 + deviation * z1)
        variance = np.maximum(variance + 0.015 * (0.04 - variance) + 0.5 * deviation * z2, 0)
        is_alive &= spot >= 70
    return np.maximum(spot - 100, 0) * is_alive


def asian_call(rng):
    spot, total = np.full(N, 100.0), np.zeros(N)
    for _ in range(252):
        spot *= np.exp(0.03 / 252 + 0.2 / 252**0.5 * rng.standard_normal(N))
        total += spot
    return np.maximum(total / 252 - 100, 0)


def local_volatility(rng):
    spot = np.full(N, 100.0)
    for _ in range(100):
        volatility = np.interp(spot, models.SPOTS, models.VOLATILITIES)
        spot *= np.exp(-0.005 * volatility**2 + 0.1 * volatility * rng.standard_normal(N))
    return np.maximum(spot - 100, 0)


def delta_hedge(rng):
    spot, gains = np.full(N, 100.0), np.zeros(N)
    for step in range(50):
        spread = 0.2 * (1 - step / 50) ** 0.5
        delta = special.ndtr(np.log(spot / 100) / spread + spread / 2)
        moved = spot * np.exp(-0.02 / 50 + 0.2 / 50**0.5 * rng.standard_normal(N))
        gains += delta * (moved - spot)
        spot = moved
    return np.maximum(spot - 100, 0) - gains


def basket(rng):
    prices = np.full((10, N), 100.0)
    for _ in range(12):
        prices *= np.exp(models.FACTOR @ rng.standard_normal((10, N)) - 0.02 / 12)
    return np.maximum(prices.mean(axis=0) - 100, 0)


def queue(rng):
    wait, total = np.zeros(N), np.zeros(N)
    for _ in range(200):
        wait = np.maximum(wait + rng.exponential(0.9, N) - rng.exponential(1.0, N), 0)
        total += wait
    return total / 200


def epidemic(rng):
    susceptible, infected = np.full(N, 9990), np.full(N, 10)
    for _ in range(120):
        new = rng.binomial(susceptible, -np.expm1(-0.3e-4 * infected))
        infected += new - rng.binomial(infected, 0.1)
        susceptible -= new
    return 10_000 - susceptible


@each_of([heston_barrier, asian_call, local_volatility, delta_hedge, basket, queue, epidemic])
def test_against_whole_arrays(race, function):
    ours = compiled(getattr(models, function.__name__))
    expected = function(NUMPY)
    assert abs(ours().mean() - expected.mean()) < 8 * expected.std() / N**0.5, "the two forms differ"
    race("models against NumPy", function.__name__, ours, {"numpy": lambda: function(NUMPY)}, 1, N, 9)


@each_of([models.heston_barrier, models.asian_call, models.photon])
def test_against_drjit(race, function):
    if "DRJIT_LIBLLVM_PATH" not in os.environ:  # It might find an old LLVM by itself, and crash with it.
        pytest.skip("DRJIT_LIBLLVM_PATH does not name an LLVM for Dr.Jit")
    import models_in_drjit

    count = 8 * N  # It traces the function at each call, which a longer run hides.
    ours = functools.partial(fastrv.model(function)().sample, count, rng=OURS)
    theirs = functools.partial(models_in_drjit.outcomes, function.__name__, count)
    assert abs(ours().mean() - theirs().mean()) < 8 * ours().std() / count**0.5, "the two forms differ"
    race("models against Dr.Jit", function.__name__, ours, {"drjit": theirs}, 1.3, count, 9)


def in_streams(function, *arguments):
    """Return a call that runs a jitted function of one outcome N times, on a stream of `fastrv.jit`."""

    @numba.njit
    def many(rng, *arguments):
        return sum([function(rng, *arguments) for _ in range(N)])

    return functools.partial(many, fastrv.jit.stream(1), *arguments)


@pytest.mark.parametrize("name", test_jit.DRAWS)
def test_single_draws_against_jit(race, name):
    """Each outcome has parameters of its own, which change at every draw."""
    draw = numba.njit(forceinline=True)(test_jit.DRAWS[name])

    @numba.njit
    def total(rng, numbers):
        first = int(1024 * rng.random())
        result = 0.0
        for k in range(20):
            result += draw(rng, numbers[(first + k) & 1023])
        return result

    ours = functools.partial(fastrv.model(total)(test_jit.X).sample, N, rng=OURS)
    race("models against jit: single draws", name, ours, {"jit": in_streams(total, test_jit.X)}, 1, 20 * N, 5)


@numba.njit
def top_card(rng):
    deck = np.arange(1000)
    rng.shuffle(deck)
    return deck[0]


def yearly_loss(rng, claim):
    total = 0.0
    for _ in range(rng.poisson(30)):
        total += claim.sample(rng=rng)
    return total


@pytest.mark.parametrize("name", ["the epidemic", "the yearly loss", "a shuffle of 1,000"])
def test_examples_against_jit(race, name):
    page = run_page("kernels.md")
    ours, theirs = {
        "the epidemic": (
            fastrv.model(page["final_size"])(10_000, 0.3, 0.1),
            (page["final_size"], 10_000, 0.3, 0.1),
        ),
        "the yearly loss": (
            fastrv.model(yearly_loss)(page["claim"]),
            (page["yearly_loss"], fastrv.jit.prepare(page["claim"])),
        ),
        "a shuffle of 1,000": (fastrv.model(top_card)(), (top_card,)),
    }[name]
    race("models against jit", name, lambda: ours.sample(N, rng=OURS), {"jit": in_streams(*theirs)}, 1, N, 3)


def darts(rng, radius):
    return 4.0 * (rng.random() ** 2 + rng.random() ** 2 < radius)


@each_of([models.heston_barrier, darts])
def test_two_cores(race, function):
    dist, n = (fastrv.model(darts)(1.0), 10**8) if function is darts else (fastrv.model(function)(), 10**6)
    every, one = (functools.partial(fastrv.monte_carlo, dist, scaled(n), rng=1, threads=x) for x in (None, 1))
    race("two threads", f"the compiled model {function.__name__}", every, {"one thread": one}, 1.5, n, 5)


def test_a_call_with_new_numbers(measure):
    from test_built import least_seconds

    model = fastrv.model(darts)
    radii = np.linspace(0.5, 1, scaled(200, 2)).tolist()

    def microseconds():
        return least_seconds(lambda: [model(x).sample(100, rng=OURS) for x in radii]) / len(radii) * 1e6

    measure("a model with new numbers, and 100 outcomes", microseconds, "µs", 100)


def test_the_first_sample(measure, note, tmp_path):
    from test_system import empty_cache, python

    program = """
import time
start = time.perf_counter()
import fastrv, models
fastrv.model(models.heston_barrier)().sample(1000, rng=1)
print(time.perf_counter() - start)
"""
    cold, warm = (float(python(program, **empty_cache(tmp_path))) for _ in range(2))
    measure("a model's first sample in a new process", lambda: warm, "s", 0.6)
    note("a model's first sample in a new process, cache empty", cold, "s", 3)
