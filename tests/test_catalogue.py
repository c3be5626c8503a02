"""Every list of samplers is complete. A new family fails here until it has its rows."""

import inspect
import re

import golden
import numpy as np
from cases import CASES
from families.test_sweep import RANGES
from manual import PAGES
from row_cases import ROW_CASES

import fastrv
import fastrv.dask
import fastrv.jit
from fastrv._generator import ELEMENTWISE
from fastrv._generator.catalogue import descriptions, families
from fastrv._generator.direct import ROUTES
from fastrv._shipping import warm_up

METHODS = {name for name, _ in inspect.getmembers(fastrv.Generator, callable) if name[0] != "_"}
SAMPLERS = METHODS - {"advance", "spawn"}
PICKS = {"bytes", "choice", "permutation", "permuted", "shuffle"}


def test_each_sampler_is_of_one_kind():
    assert sorted([*ELEMENTWISE, *descriptions(), *PICKS]) == sorted(SAMPLERS)


def test_each_sampler_has_an_exported_class():
    assert SAMPLERS - set(families()) == PICKS | {"brownian", "random", "subsets"}
    assert all(getattr(fastrv, kind.__name__) is kind for kind in families().values())


def test_every_way_in_has_every_sampler():
    assert set(dir(fastrv.dask.Generator)) >= SAMPLERS - PICKS
    assert set(dir(fastrv.jit.Stream)) >= SAMPLERS - {"bytes", "permuted"}


def test_every_sampler_is_shipped():
    assert set(warm_up.examples()) >= SAMPLERS


def test_a_direct_method_passes_on_what_its_fast_path_takes():
    for name, (function, fast_path) in ROUTES.items():
        passed = re.search(r"\.call\(\s*self\._sampler, ([^)]*)\)", inspect.getsource(function))[1]
        assert re.findall(r"\w+", passed) == fast_path.argument_names, name


def test_every_method_has_a_case():
    same_recipes = {"normal", "lognormal", "lognormal_db", "standard_exponential", "standard_gamma"}
    for sampler in ELEMENTWISE:
        covered = {case.method for case in CASES if case.sampler == sampler}
        assert covered >= ({"auto"} if sampler in same_recipes else set(fastrv.methods(sampler))), sampler
    assert {case.sampler for case in ROW_CASES.values()} == set(descriptions())


def test_every_range_is_swept():
    assert set(RANGES) == {case.sampler for case in CASES if case.parameters} - {"categorical"}


def test_every_sampler_of_rows_has_golden_values():
    assert set(golden.OTHERS) >= set(descriptions())


def test_the_manual_lists_every_sampler_that_numpy_lacks():
    listed = re.findall(r"^\| `(\w+)\(", PAGES["samplers.md"].read_text("utf-8"), re.MULTILINE)
    assert set(listed) == SAMPLERS - set(dir(np.random.Generator))
