"""Whole programs, in which only the generator changes."""

import numpy as np
import pytest
from programs import PROGRAMS

import fastrv


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.__name__)
def test_program(race, program):
    """The two generators give other values, but these programs do nearly the same work for any."""
    ours, theirs = (lambda module=module: program(module.default_rng(1)) for module in (fastrv, np.random))
    race("programs, in ms", program.__name__, ours, {"numpy": theirs}, 0.9, rounds=15)
