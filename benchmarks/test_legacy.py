"""`fastrv.random` against `numpy.random`, as older programs call it."""

import numpy as np
import pytest
from scale import scaled

from fastrv import random

CALLS = scaled(2000, 2)
ITEMS = list(range(20))
SMALL = {
    "rand()": lambda r, x: r.rand(),
    "random()": lambda r, x: r.random(),
    "randn()": lambda r, x: r.randn(),
    "randn(3, 4)": lambda r, x: r.randn(3, 4),
    "randint(n)": lambda r, x: r.randint(int(x * 1000)),
    "uniform(0, x)": lambda r, x: r.uniform(0, x),
    "normal(x, 2)": lambda r, x: r.normal(x, 2),
    "exponential(x)": lambda r, x: r.exponential(x),
    "poisson(x)": lambda r, x: r.poisson(x),
    "choice(list)": lambda r, x: r.choice(ITEMS),
    "shuffle(list)": lambda r, x: r.shuffle(ITEMS),
    "seed(n)": lambda r, x: r.seed(int(x * 1000)),
    "RandomState(n)": lambda r, x: r.RandomState(int(x * 1000)),
}


@pytest.mark.parametrize("name", SMALL)
def test_small(race, name):
    call, numbers = SMALL[name], np.linspace(1, 9, CALLS).tolist()
    ours, theirs = (
        lambda module=module: [call(module, x) for x in numbers] for module in (random, np.random)
    )
    race("legacy", name, ours, {"numpy": theirs}, 1 / 1.5, CALLS, 9)
