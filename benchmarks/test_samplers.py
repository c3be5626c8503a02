"""The case table: every `auto` against NumPy, and every named method against its plain forms."""

import functools

import numpy as np
import pytest
from cases import CASES, FIRST_OF_EACH
from plain import FORMS
from scale import scaled

import fastrv

N = scaled(10**6, 4000)
OURS, NUMPY = fastrv.default_rng(1, threads=1), np.random.default_rng(1)
AUTO = [
    (case, form)
    for case in CASES
    if case.method == "auto" and not case.options
    for form in case.forms()
    if form != "float32"
]
NAMED = [case for case in FIRST_OF_EACH if (case.sampler, case.method) in FORMS]


@pytest.mark.parametrize(("case", "form"), AUTO, ids=[f"{case.name}-{form}" for case, form in AUTO])
def test_auto(race, case, form):
    parameters = case.arrays(N) if form == "arrays" else case.parameters
    ours = functools.partial(getattr(OURS, case.sampler), *parameters, size=N)
    peers = (
        {"numpy": functools.partial(getattr(NUMPY, case.sampler), *parameters, size=N)}
        if hasattr(NUMPY, case.sampler)
        else {}
    )
    race(f"auto with {form}", case.name.removesuffix("-auto"), ours, peers, 1.5, rounds=9)


@pytest.mark.parametrize("case", NAMED, ids=lambda case: case.name)
def test_named_methods(race, case):
    forms = zip(("njit loop", "numpy"), FORMS[case.sampler, case.method], strict=False)
    peers = {name: functools.partial(form, NUMPY, N, *case.parameters) for name, form in forms if form}
    race("named methods", case.name, lambda: case.draw(OURS, N), peers, 2, rounds=9)


ITEMS, SHARES = np.arange(float(N)), NUMPY.dirichlet(np.ones(N))
ARRAYS = {
    "bytes": lambda g: g.bytes(N),
    "shuffle": lambda g: g.shuffle(ITEMS),
    "shuffle of rows": lambda g: g.shuffle(ITEMS.reshape(-1, 4)),
    "permuted": lambda g: g.permuted(ITEMS.reshape(-1, 100), axis=1),
    "choice of items": lambda g: g.choice(ITEMS[:1000], N),
    "choice, all different": lambda g: g.choice(2 * N, N, replace=False),
    "choice, all different, sparse": lambda g: g.choice(N * N, N, replace=False),
    "choice, all different, weighted": lambda g: g.choice(N, N // 2, replace=False, p=SHARES),
    "choice, 1,000 different": lambda g: g.choice(N, 1000, replace=False),
    "choice, 1,000 different, weighted": lambda g: g.choice(N, 1000, replace=False, p=SHARES),
    "choice, 5, weighted": lambda g: g.choice(N, 5, p=SHARES),
    "dirichlet of 10 ones": lambda g: g.dirichlet(np.ones(10), N // 10),
    "dirichlet": lambda g: g.dirichlet([1, 2, 3, 4], N // 4),
    "dirichlet, small": lambda g: g.dirichlet([0.05] * 4, N // 4),
    "multinomial": lambda g: g.multinomial(20, [0.2] * 5, N // 5),
    "multinomial, one trial": lambda g: g.multinomial(1, [0.2] * 5, N // 5),
    "multinomial, one row": lambda g: g.multinomial(N, SHARES),
    "multivariate_hypergeometric": lambda g: g.multivariate_hypergeometric([30, 50, 20, 90], 40, N // 4),
    "multivariate_normal, 4": lambda g: g.multivariate_normal(np.ones(4), np.eye(4) + 1, N // 4),
    "multivariate_normal, 40": lambda g: g.multivariate_normal(np.ones(40), np.eye(40) + 1, N // 40),
    "multivariate_normal, 100": lambda g: g.multivariate_normal(np.ones(100), np.eye(100) + 1, N // 100),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_arrays(race, name):
    race(
        "vectors and shuffles",
        name,
        lambda: ARRAYS[name](OURS),
        {"numpy": lambda: ARRAYS[name](NUMPY)},
        1.5,
        rounds=9,
    )
