"""Three of the models for Dr.Jit, in float64 on one thread. It needs LLVM: see the manual's page on speed."""

import ctypes
import math
import os
from pathlib import Path

import drjit as dr
from drjit.llvm import PCG32, Bool, Float64, UInt32

dr.set_thread_count(1)
if os.environ.get("NUMBA_CPU_NAME"):  # Hold it to AVX2 too. Only its C++ library has the call.
    library = ctypes.CDLL(str(Path(dr.__file__).with_name("libdrjit-core.so")))
    library._Z19jit_llvm_set_targetPKcS0_j(b"haswell", b"+avx2,+fma,+bmi2", 8)


def positive_part(x):
    return dr.select(x > 0, x, 0)


@dr.syntax
def heston_barrier(rng, count):
    spot = dr.full(Float64, 100, count)
    variance = dr.full(Float64, 0.04, count)
    step = dr.zeros(UInt32, count)
    while (step < 100) & (spot >= 70):
        z1 = rng.next_float64_normal()
        z2 = -0.7 * z1 + math.sqrt(0.51) * rng.next_float64_normal()
        deviation = dr.sqrt(variance * 0.01)
        spot *= dr.exp((0.03 - 0.5 * variance) * 0.01 + deviation * z1)
        variance = positive_part(variance + 0.015 * (0.04 - variance) + 0.5 * deviation * z2)
        step += 1
    return positive_part(spot - 100)


@dr.syntax
def asian_call(rng, count):
    spot = dr.full(Float64, 100, count)
    total = dr.zeros(Float64, count)
    step = dr.zeros(UInt32, count)
    while step < 252:
        spot *= dr.exp(0.03 / 252 + 0.2 / math.sqrt(252) * rng.next_float64_normal())
        total += spot
        step += 1
    return positive_part(total / 252 - 100)


@dr.syntax
def photon(rng, count):
    depth = dr.zeros(Float64, count)
    across = dr.zeros(Float64, count)
    cosine = dr.ones(Float64, count)
    is_inside = dr.ones(Bool, count)
    while is_inside:
        length = -dr.log(1 - rng.next_float64())
        depth += length * cosine
        across += length * dr.sqrt(1 - cosine * cosine) * dr.cos(2 * math.pi * rng.next_float64())
        is_inside = (depth >= 0) & (depth <= 5) & (rng.next_float64() <= 0.95)
        cosine = 2 * rng.next_float64() - 1
    return dr.abs(across)


def outcomes(name, count):
    return globals()[name](PCG32(count), count).numpy()
