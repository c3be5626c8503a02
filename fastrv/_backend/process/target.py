"""The CPU that code is compiled for.

It is the best of a few *levels* that this CPU reaches, so that other machines can run the same code. A CPU
that reaches none is its own target. NUMBA_CPU_NAME and NUMBA_CPU_FEATURES name another.
"""

import functools
import os
import sys
from typing import NamedTuple

from numpy._core import _multiarray_umath  # type: ignore[attr-defined]

from ..language.deferred import llvm

_MACHINE = os.uname().machine if hasattr(os, "uname") else llvm.get_process_triple().partition("-")[0]
ARCHITECTURE = _MACHINE.replace("arm64", "aarch64") if sys.maxsize > 2**32 else f"{_MACHINE}_32"


class Level(NamedTuple):
    name: str
    cpu: str
    """LLVM's name of the first CPU that had it."""
    marks: frozenset[str]
    """The features that tell it from the levels below."""
    implied: frozenset[str]
    """All the others that LLVM may use for that CPU."""

    @property
    def features(self) -> str:
        """ADX comes with LLVM's later CPUs, but NumPy does not report it."""
        wanted = [f"+{name}" for name in sorted(self.marks | self.implied)]
        return ",".join(wanted + ["-adx"] * ("avx512f" in self.marks))

    def raised(self, name: str, cpu: str, marks: str, implied: str) -> "Level":
        return Level(name, cpu, self.marks | set(marks.split()), self.implied | set(implied.split()))


_NONE = Level("", "", frozenset(), frozenset())
_AVX2 = _NONE.raised(
    "avx2", "haswell", "avx2 fma", "avx bmi bmi2 cx16 f16c lzcnt movbe popcnt sse3 sse4.1 sse4.2 ssse3"
)
_AVX512 = _AVX2.raised("avx512", "skylake-avx512", "avx512f avx512dq", "avx512bw avx512cd avx512vl")
_VBMI = _AVX512.raised(
    "avx512vbmi",
    "icelake-server",
    "avx512vbmi avx512vbmi2",
    "avx512bitalg avx512ifma avx512vnni avx512vpopcntdq gfni",
)
LEVELS = {
    "x86_64": [_VBMI, _AVX512, _AVX2],
    "aarch64": [Level("neon", "generic", frozenset(), frozenset({"neon"}))],
}.get(ARCHITECTURE, [])
"""The levels of this architecture, the best first."""


_HAS_AVX = os.environ.get("NUMBA_ENABLE_AVX", "").strip() != "0"
_IN_NUMPY = {"fma": "FMA3", "sse4.1": "SSE41", "sse4.2": "SSE42", "neon": "ASIMD"}


@functools.cache
def _host_features() -> str:
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform.
        features = ""
    return features if _HAS_AVX else features.replace("+avx", "-avx")


def _has(feature: str) -> bool:
    """Whether this CPU has the feature.

    NumPy has found that out already, but its older releases know fewer.
    """
    known = _multiarray_umath.__cpu_features__.get(_IN_NUMPY.get(feature, feature.upper()))
    return (
        feature in _listed(_host_features())
        if known is None
        else known and (_HAS_AVX or "avx" not in feature)
    )


def _listed(features: str) -> set[str]:
    return {each[1:] for each in features.split(",") if each.startswith("+")}


def _choose() -> tuple[str, str, list[Level]]:
    reached = [level for level in LEVELS if all(map(_has, level.marks | level.implied))]
    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if name is None and features is None and reached:
        return reached[0].cpu, reached[0].features, reached
    if features is None:  # As in Numba.
        features = "" if str(name).lower() == "generic" else _host_features()
    allowed = [level for level in reached if level.marks <= _listed(features)]
    return llvm.get_host_cpu_name() if name is None else name, features, allowed


NAME, FEATURES, USABLE_LEVELS = _choose()
"""The target's name and features; and the levels whose code may run in this process, the best first."""
_FEATURES = _listed(FEATURES)


def has_feature(name: str) -> bool:
    """Whether it has this LLVM feature."""
    return name in _FEATURES


VECTOR_BYTES = 64 if has_feature("avx512f") else 32 if has_feature("avx2") else 16
VECTORISES = has_feature("avx2") or ARCHITECTURE == "aarch64"
"""Whether it has vector instructions for all the arithmetic of a step, the fused multiply-add included."""
