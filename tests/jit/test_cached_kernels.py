"""Cached kernels are loaded while fastrv stays the same, and compiled again when it changes."""

import inspect

import pytest

pytestmark = pytest.mark.exhaustive

HELPER = """
import numba

@numba.njit(cache=True)
def helper(rng):
    return rng.normal()
"""
KERNELS = """
import numba, numpy as np, fastrv
from helpers import helper

@numba.njit(cache=True)
def simple():
    return fastrv.jit.stream(1).normal()

@numba.njit(cache=True)
def mixed(prepared):
    rng = fastrv.jit.stream(1)
    return rng.normal(), rng.draw(prepared), rng.choice(9, 3, False).sum(), rng.gamma(2, 1, 3).sum()

@numba.njit(cache=True)
def only_prepared(rng, prepared):
    return rng.draw(prepared)

@numba.njit(cache=True)
def only_a_helper(rng):
    return helper(rng)

@numba.njit(cache=True, parallel=True)
def parallel():
    out = np.empty(4)
    for path in numba.prange(4):
        out[path] = fastrv.jit.stream(1, path).random()
    return out.sum()
"""
UPGRADE = """
from fastrv._backend.loading import cache, shipped
cache.writable_folder()
shipped.SOURCE = "newer"
"""


@pytest.fixture
def run(python, tmp_path):
    (tmp_path / "helpers.py").write_text(HELPER)
    (tmp_path / "kernels.py").write_text(KERNELS)

    def run(program, before=""):
        text = before + inspect.cleandoc(program)
        return python(text, [tmp_path], PYTHONWARNINGS="ignore::DeprecationWarning")

    return run


def test_every_kind_of_kernel_is_compiled_again_after_an_upgrade(run):
    """The helper is cached first, so that its caller is compiled against code that came from the cache."""
    run("import fastrv, helpers; helpers.helper(fastrv.jit.stream(1))")
    program = """
        import kernels as k, fastrv
        first = k.simple()  # Loading this one is what imports fastrv.jit.
        gamma, stream = fastrv.jit.prepare(fastrv.Gamma(2)), fastrv.jit.stream
        values = k.mixed(gamma), k.only_prepared(stream(1), gamma), k.only_a_helper(stream(1)), k.parallel()
        every = k.simple, k.mixed, k.only_prepared, k.only_a_helper, k.parallel
        print(first, values, "|", *(len(each.stats.cache_hits) for each in every))
    """
    runs = [run(program, before).split(" | ") for before in ("", "", UPGRADE, UPGRADE)]
    assert [hits for _, hits in runs] == ["0 0 0 0 0", "1 1 1 1 1", "0 0 0 0 0", "1 1 1 1 1"]
    assert len({values for values, _ in runs}) == 1


def test_a_cached_kernel_runs_after_a_fork(run):
    program = """
        import os, kernels, fastrv
        first = kernels.simple()
        if hasattr(os, "fork"):
            if not os.fork():
                os._exit(kernels.simple() != first or fastrv.jit.stream(1).wald(1, 1) <= 0)
            assert os.wait()[1] == 0
        print(len(kernels.simple.stats.cache_hits))
    """
    assert [run(program), run(program)] == ["0", "1"]


def test_a_kernel_without_a_stamp_asks_for_the_cache_to_be_cleared(run):
    unstamped = "from fastrv.jit import _stamp; _stamp.emit_stamp = lambda *_: None; _stamp.CURRENT = ''\n"
    run("import kernels; kernels.simple(), kernels.parallel()", unstamped)
    program = """
        import kernels, fastrv.jit
        for kernel in kernels.simple, kernels.parallel:
            try:
                kernel()
            except RuntimeError as error:
                print("delete Numba's cache" in str(error), end=" ")
    """
    assert run(program).split() == ["True", "True"]
