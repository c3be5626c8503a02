"""The headline rows, against the fastest of NumPy, SciPy, randompack and mkl_random."""

import functools
import importlib
from typing import Any, NamedTuple

import numpy as np
import pytest
from scipy import stats
from scipy.stats import sampling

import fastrv

N, F32 = 10**6, np.float32


def optional(name, make):
    try:
        return make(importlib.import_module(name))
    except ImportError:
        return None


def mkl(engine):
    return optional("mkl_random", lambda module: module.MKLRandomState(1, brng=engine))


OURS, NUMPY = fastrv.default_rng(1, threads=1), np.random.default_rng(1)
PACK, MKL = optional("randompack", lambda module: module.Rng()), mkl("SFMT19937")
SHAPES, RATES, P = NUMPY.uniform(0.5, 20, N), NUMPY.uniform(0.5, 200, N), NUMPY.dirichlet(np.ones(1000))
URN = sampling.DiscreteAliasUrn(P, random_state=NUMPY)


class Row(NamedTuple):
    """Each call takes a generator and a size. NumPy's is the same as fastrv's."""

    name: str
    floor: float
    call: Any
    pack: Any = None
    mkl: Any = None
    scipy: Any = None

    @property
    def in_numpy(self):
        return hasattr(NUMPY, self.name.partition("(")[0])


def same(name, floor, call, pack=None):
    return Row(name, floor, call, pack, call)


ROWS = [
    Row("random()", 1, lambda g, n: g.random(n), lambda g, n: g.unif(n), lambda g, n: g.random_sample(n)),
    Row("random(float32)", 1, lambda g, n: g.random(n, F32), lambda g, n: g.unif(n, dtype=F32)),
    same("standard_normal()", 1.4, lambda g, n: g.standard_normal(n), lambda g, n: g.normal(n)),
    Row(
        "standard_normal(float32)",
        2,
        lambda g, n: g.standard_normal(n, F32),
        lambda g, n: g.normal(n, dtype=F32),
    ),
    same("standard_exponential()", 1.5, lambda g, n: g.standard_exponential(n), lambda g, n: g.exp(n)),
    same("lognormal(0, 1)", 1.4, lambda g, n: g.lognormal(0, 1, n), lambda g, n: g.lognormal(n)),
    same("rayleigh(1)", 2.5, lambda g, n: g.rayleigh(1, n)),
    same("gamma(2.5)", 2, lambda g, n: g.gamma(2.5, 1, n), lambda g, n: g.gamma(n, shape=2.5)),
    same("gamma(0.5)", 2, lambda g, n: g.gamma(0.5, 1, n), lambda g, n: g.gamma(n, shape=0.5)),
    same("gamma(shapes)", 3, lambda g, n: g.gamma(SHAPES[:n])),
    same("beta(1.5, 4.5)", 2, lambda g, n: g.beta(1.5, 4.5, n), lambda g, n: g.beta(n, a=1.5, b=4.5)),
    same("chisquare(5)", 2, lambda g, n: g.chisquare(5, n), lambda g, n: g.chi2(n, nu=5)),
    Row(
        "rice(2, 1)",
        5,
        lambda g, n: g.rice(2, 1, n),
        scipy=lambda g, n: stats.rice.rvs(2, size=n, random_state=g),
    ),
    Row(
        "truncated_normal(1, 3)",
        20,
        lambda g, n: g.truncated_normal(1, 3, size=n),
        scipy=lambda g, n: stats.truncnorm.rvs(1, 3, size=n, random_state=g),
    ),
    same("poisson(5)", 1.5, lambda g, n: g.poisson(5, n)),
    same("poisson(100)", 1.5, lambda g, n: g.poisson(100, n)),
    same("poisson(rates)", 2, lambda g, n: g.poisson(RATES[:n])),
    same("binomial(100, 0.3)", 10, lambda g, n: g.binomial(100, 0.3, n)),
    same("geometric(0.2)", 1.4, lambda g, n: g.geometric(0.2, n)),
    same("negative_binomial(5, 0.4)", 5, lambda g, n: g.negative_binomial(5, 0.4, n)),
    Row(
        "integers(0, 1000)",
        1.5,
        lambda g, n: g.integers(0, 1000, n),
        lambda g, n: g.int(0, 999, size=n),
        lambda g, n: g.randint(0, 1000, n),
    ),
    Row("choice(1000, p=p)", 8, lambda g, n: g.choice(1000, n, p=P), scipy=lambda _, n: URN.rvs(n)),
    same("permutation(n)", 1, lambda g, n: g.permutation(n), lambda g, n: g.perm(n)),
]
EACH_ROW = pytest.mark.parametrize("row", ROWS, ids=lambda row: row.name)


def bound(call, generator, size):
    return generator and functools.partial(call, generator, size)


def repeated(call, times):
    def run():
        for _ in range(times):
            call()

    return run


@EACH_ROW
def test_a_million_values(race, row):
    calls = {
        "numpy": (row.in_numpy and row.call, NUMPY),
        "scipy": (row.scipy, NUMPY),
        "randompack": (row.pack, PACK),
        "mkl_random": (row.mkl, MKL),
    }
    peers = {peer: bound(call, generator, N) for peer, (call, generator) in calls.items() if call}
    peers["np.full"] = functools.partial(np.full, N, 1, row.call(OURS, 1).dtype)
    race("peers", row.name, bound(row.call, OURS, N), peers, row.floor, rounds=25)


@EACH_ROW
def test_a_thousand_values(race, row):
    peer = {
        "numpy" if row.in_numpy else "scipy": repeated(
            bound(row.call if row.in_numpy else row.scipy, NUMPY, 1000), 100
        )
    }
    race("1,000 values a call", row.name, repeated(bound(row.call, OURS, 1000), 100), peer, 1, 10**5, 40)


SCALARS = {
    "random()": lambda g: g.random,
    "normal()": lambda g: g.normal,
    "exponential()": lambda g: g.exponential,
    "integers(10)": lambda g: functools.partial(g.integers, 10),
}


@pytest.mark.parametrize("name", SCALARS)
def test_one_value(race, name):
    ours, theirs = (repeated(SCALARS[name](generator), 10**4) for generator in (OURS, NUMPY))
    race("one value a call", name, ours, {"numpy": theirs}, 0.5, 10**4, 40)


BUFFER = np.empty(100)
AWKWARD = {
    "random(1000), normal(size=1000) in turn": lambda g, x: (g.random(1000), g.normal(size=1000)),
    "random(10)": lambda g, x: g.random(10),
    "random((10, 10))": lambda g, x: g.random((10, 10)),
    "random(out=100 items)": lambda g, x: g.random(out=BUFFER),
    "gamma(10 shapes)": lambda g, x: g.gamma(SHAPES[:10]),
    "gamma(3.0)": lambda g, x: g.gamma(3.0),
    "normal(x, 2.0), x new": lambda g, x: g.normal(x, 2.0),
    "gamma(x), x new": lambda g, x: g.gamma(x),
    "poisson(x), x new": lambda g, x: g.poisson(x),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_other_small_calls(race, name):
    call, numbers = AWKWARD[name], SHAPES[:1000].tolist()
    ours, theirs = (lambda g=g: [call(g, x) for x in numbers] for g in (OURS, NUMPY))
    race("other small calls", name, ours, {"numpy": theirs}, 0, 1000)


@pytest.mark.parametrize(("method", "floor"), [("box_muller", 7), ("polar", 3), ("clt", 2.5)])
def test_normal_methods(race, method, floor):
    race(
        "normal methods",
        method,
        lambda: OURS.standard_normal(N, method=method),
        {"numpy": lambda: NUMPY.standard_normal(N)},
        floor,
        rounds=25,
    )


@pytest.mark.parametrize(("name", "engine"), [("nag", "MCG59"), ("simscript", "MCG31")])
def test_lcg(race, name, engine):
    ours, theirs = fastrv.Generator(fastrv.LCG.named(name)), mkl(engine)
    race(
        "LCG",
        name,
        lambda: ours.random(N),
        {"mkl_random": theirs and (lambda: theirs.random_sample(N))},
        1,
        rounds=25,
    )
