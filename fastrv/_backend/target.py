"""The CPU that code is compiled for: this one, unless NUMBA_CPU_NAME and NUMBA_CPU_FEATURES name another."""

import llvmlite.binding as llvm

from .numba_api import setting


def _host_features() -> str:
    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform.
        return ""


TRIPLE = llvm.get_process_triple()
NAME = llvm.get_host_cpu_name() if setting("CPU_NAME") is None else setting("CPU_NAME")
FEATURES = _host_features() if setting("CPU_FEATURES") is None else setting("CPU_FEATURES")
_IS_HELD_BACK = setting("CPU_FEATURES") is None and not setting("ENABLE_AVX", True)


def has_feature(name: str) -> bool:
    """Whether it has this LLVM feature."""
    return not _IS_HELD_BACK and f"+{name}" in FEATURES.split(",")


VECTOR_BYTES = 64 if has_feature("avx512f") else 32 if has_feature("avx2") else 16
VECTORISES = has_feature("avx2") or TRIPLE.startswith(("aarch64", "arm64"))
"""Whether it has vector instructions for all the arithmetic of a step, the fused multiply-add included."""
