"""Sequential engines, against NumPy's default generator."""

import numpy as np
import pytest
from programs import PROGRAMS
from scale import scaled
from test_small_calls import CALLS, IN_NUMPY, NUMPY, ONE_OF_EACH, SIZES, each_of, loop, near, shares

import fastrv

N = scaled(10**6)
ENGINES = {
    "minstd": lambda: fastrv.LCG.named("minstd"),
    "nag": lambda: fastrv.LCG.named("nag"),
    "WichmannHill": lambda: fastrv.WichmannHill((1, 2, 3)),
    "PCG64": lambda: np.random.PCG64(1),
    "MT19937": lambda: np.random.MT19937(1),
}
EACH_ENGINE = pytest.mark.parametrize("engine", ENGINES)
OTHERS = {
    "choice": lambda n: ("choice", (1000, n), {"p": shares(1000)}),
    "permutation": lambda n: ("permutation", (n or 5,), {}),
    "dirichlet": lambda n: ("dirichlet", ([1.5, 2, 3, 4], n and n // 4), {}),
    "multinomial": lambda n: ("multinomial", (50, shares(4), n and n // 4), {}),
    "multivariate_normal": lambda n: ("multivariate_normal", (np.ones(4), np.eye(4), n and n // 4), {}),
}


@pytest.fixture
def on_engine(race, engine):
    def run(group, name, sampler, calls, floor, count):
        ours, theirs = (getattr(rng, sampler) for rng in (fastrv.Generator(ENGINES[engine]()), NUMPY))
        race(f"{engine}: {group}", name, loop(ours, calls), {"numpy": loop(theirs, calls)}, floor, count, 9)

    return run


@EACH_ENGINE
@each_of(ONE_OF_EACH)
@pytest.mark.parametrize("size", SIZES)
def test_small(on_engine, case, size):
    calls = [(near(case, k), {"size": size} if size else {}) for k in range(CALLS)]
    on_engine("small calls", f"{case.name}, size={size}", case.sampler, calls, 0.67, CALLS)


@EACH_ENGINE
@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.parametrize("size", SIZES)
def test_small_others(on_engine, name, size):
    sampler, *call = OTHERS[name](size)
    on_engine("small calls", f"{name}, size={size}", sampler, [call] * CALLS, 0.67, CALLS)


@EACH_ENGINE
@each_of(ONE_OF_EACH)
@pytest.mark.parametrize("form", ["scalars", "arrays"])
def test_bulk(on_engine, case, form):
    if form == "arrays" and not case.parameters:
        pytest.skip("it has no parameters")
    given = case.parameters if form == "scalars" else case.arrays(N)
    on_engine("in bulk", f"{case.name}, {form}", case.sampler, [(given, {"size": N})], 0.8, N)


@EACH_ENGINE
@pytest.mark.parametrize("name", OTHERS)
def test_bulk_others(on_engine, name):
    sampler, *call = OTHERS[name](N)
    on_engine("in bulk", name, sampler, [call], 0.8, N)


@pytest.mark.parametrize("engine", ["minstd"])
@each_of([case for case in IN_NUMPY if case not in ONE_OF_EACH])
@pytest.mark.parametrize("form", ["scalars", "arrays"])
def test_other_regimes(on_engine, case, form):
    given = case.parameters if form == "scalars" else case.arrays(N // 10)
    on_engine(
        "other regimes", f"{case.name}, {form}", case.sampler, [(given, {"size": N // 10})], 0.8, N // 10
    )


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.__name__)
def test_program_on_pcg64(race, program):
    ours, theirs = (
        lambda m=module: program(m.Generator(np.random.PCG64(1))) for module in (fastrv, np.random)
    )
    race("programs on PCG64, in ms", program.__name__, ours, {"numpy": theirs}, 0.9)
