"""The kind of CPU that the benchmarks run on. This does not ask fastrv, which may be an earlier commit."""

import os

import llvmlite.binding as llvm

_HOST = llvm.get_host_cpu_name()
_CHOSEN = os.environ.get("NUMBA_CPU_NAME")
_FEATURES = os.environ.get("NUMBA_CPU_FEATURES") or llvm.get_host_cpu_features().flatten()
_VECTORS = {"+avx512vbmi": "AVX-512", "+avx512f": "AVX-512 without VBMI", "+avx2": "AVX2", "+neon": "NEON"}

KIND = f"{_HOST}-as-{_CHOSEN}" if _CHOSEN else _HOST
"""LLVM's name for the CPU's design, such as "znver3", and for the one that fastrv was told to compile for."""
VECTORS = next((name for flag, name in _VECTORS.items() if flag in _FEATURES.split(",")), "no vectors")
"""The best vector instructions that fastrv can use."""
