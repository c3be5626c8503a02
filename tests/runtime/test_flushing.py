"""Calls from a thread whose CPU flushes subnormal numbers to zero, as after loading a fast-math library."""

import platform
import sys

import pytest

pytestmark = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="it needs this layout of fenv_t"
)

START = """
    import ctypes, warnings, numpy as np
    warnings.filterwarnings("ignore", "The value of the smallest subnormal")  # From older NumPy's finfo.
    libm, FTZ, DAZ = ctypes.CDLL("libm.so.6"), 0x8000, 0x40

    def mode(bits=None):
        '''Return the flush bits of MXCSR, which is the last word of fenv_t. With `bits`, set them first.'''
        libm.fegetenv(environment := (ctypes.c_uint32 * 8)())
        if bits is not None:
            environment[7] = environment[7] & ~(FTZ | DAZ) | bits
            libm.fesetenv(environment)
        return environment[7] & (FTZ | DAZ)

    def outcome(call):
        try:
            return np.asarray(call()).tobytes()
        except ValueError as error:
            return str(error)

    def agrees(call):
        '''Whether a call has one outcome in every mode, on the fast path too, and leaves the mode alone.'''
        outcomes = set()
        for bits in FTZ | DAZ, FTZ | DAZ, FTZ | DAZ, FTZ, DAZ, 0:
            mode(bits)
            outcomes.add(outcome(call))
            assert mode() == bits
        return len(outcomes) == 1

    tiny = 1e-310
    mode(FTZ | DAZ)
    import fastrv
    from fastrv._runtime.fast_path import tiers
    tiers.compile_at_once()
    rng = lambda threads=1: fastrv.default_rng(1, threads=threads)
"""


def test_the_mode_changes_no_outcome(python):
    program = """
    from fastrv import Discrete, Exponential, Inverse, Mixture, Poisson, Shifted, Truncated
    with_atom = lambda: Mixture([Discrete([1], [0.0]), Exponential(1)], [1, 1])
    assert 0 in Truncated(Shifted(Poisson(2), -1), low=0).sample(100, rng=1)
    assert "must be in (0, 1]" in outcome(lambda: rng().geometric([0.0, 0.5]))
    calls = [
        lambda: Truncated(Shifted(Poisson(2), -1), low=0).sample(100, rng=1),
        lambda: fastrv.Geometric([0.0, 0.5]).sample(),
        lambda: rng().geometric([0.0, 0.5]),
        lambda: fastrv.Copula([with_atom(), Poisson(2)], 0.5).sample(100, rng=1),
        lambda: rng().geometric(tiny),
        lambda: rng().vonmises_fisher([1.0, 0.0], -tiny),
        lambda: rng().multivariate_t([0.0], [[1.0]], 0.0),
        lambda: rng().multinomial(5, [1.0, 0.0, 0.0, 0.0], 3),
        lambda: rng().gamma(0.001, size=1000),
        lambda: rng().exponential(tiny, 3),
        lambda: Inverse(lambda u: u * tiny).sample(3, rng=1),
    ]
    print([k for k, call in enumerate(calls) if not agrees(call)])
    """
    assert python(START + program) == "[]"


def test_the_threads_change_no_outcome(python):
    """The pool's threads start while the caller flushes, and stay when it no longer does."""
    program = """
    model = lambda rng, n: rng.random(n) * tiny * 1e300
    for call in (
        lambda threads: rng(threads).exponential(tiny, 2 * 10**6),
        lambda threads: fastrv.Inverse(lambda u: u * tiny).sample(10**6, rng=rng(threads)),
        lambda threads: fastrv.monte_carlo(model, 10**5, rng=1, threads=threads).mean,
    ):
        print(agrees(lambda: call(2)) and outcome(lambda: call(2)) == outcome(lambda: call(1)))
    print(agrees(lambda: fastrv.dask.default_rng(1).exponential(tiny, 100, chunks=10).compute()))
    """
    assert python(START + program).split() == ["True"] * 4


def test_a_kernel_checks_its_parameters_in_any_mode(python):
    program = """
    import numba
    stream = fastrv.jit.stream
    kernels = [
        lambda: stream(1).rice(0.0, 0.0),
        lambda: stream(1).geometric(0.0),
        lambda: stream(1).exponential(tiny, 3),
        lambda: stream(1).multivariate_t(np.zeros(1), np.eye(1), 0.0),
    ]
    print([k for k, kernel in enumerate(kernels) if not agrees(numba.njit(kernel))])
    """
    assert python(START + program) == "[]"


def test_a_distribution_object_is_the_same_in_any_mode(python):
    program = """
    calls = [lambda: fastrv.Gamma(0.001).ppf(0.485), lambda: fastrv.Geometric(tiny).logpmf(1)]
    print([k for k, call in enumerate(calls) if not agrees(call)])
    """
    assert python(START + program) == "[]"
