"""The CPU that code is compiled for.

It is the best of a few *levels* that this CPU reaches, so that other machines can run the same code. A CPU
that reaches none is its own target. NUMBA_CPU_NAME and NUMBA_CPU_FEATURES name another.
"""

import os
from typing import NamedTuple

import llvmlite.binding as llvm

TRIPLE = llvm.get_process_triple()
ARCHITECTURE = TRIPLE.partition("-")[0].replace("arm64", "aarch64")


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
        return ",".join(f"+{name}" for name in sorted(self.marks | self.implied))

    def raised(self, name: str, cpu: str, marks: str, implied: str) -> "Level":
        return Level(name, cpu, self.marks | set(marks.split()), self.implied | set(implied.split()))


_NONE = Level("", "", frozenset(), frozenset())
_AVX2 = _NONE.raised(
    "avx2", "haswell", "avx2 fma", "avx bmi bmi2 cx16 f16c lzcnt movbe popcnt sse3 sse4.1 sse4.2 ssse3"
)
_AVX512 = _AVX2.raised("avx512", "skylake-avx512", "avx512f avx512dq", "adx avx512bw avx512cd avx512vl")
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
"""Those of this architecture, the best first."""


def _host_features() -> str:
    """They include only what the operating system supports too."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform.
        features = ""
    if os.environ.get("NUMBA_ENABLE_AVX", "").strip() == "0":
        features = features.replace("+avx", "-avx")
    return f"{features},+neon".lstrip(",") if ARCHITECTURE == "aarch64" else features


def _listed(features: str) -> set[str]:
    return {each[1:] for each in features.split(",") if each.startswith("+")}


def _choose() -> tuple[str, str, list[Level]]:
    host = _host_features()
    reached = [level for level in LEVELS if level.marks | level.implied <= _listed(host)]
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if name is None and features is None and reached:
        return reached[0].cpu, reached[0].features, reached
    if features is None:  # As in Numba.
        features = "" if str(name).lower() == "generic" else host
    allowed = [level for level in reached if level.marks <= _listed(features)]
    return llvm.get_host_cpu_name() if name is None else name, features, allowed


NAME, FEATURES, USABLE_LEVELS = _choose()
"""The levels are those whose code may run in this process, the best first."""
_FEATURES = _listed(FEATURES)


def has_feature(name: str) -> bool:
    """Whether it has this LLVM feature."""
    return name in _FEATURES


VECTOR_BYTES = 64 if has_feature("avx512f") else 32 if has_feature("avx2") else 16
VECTORISES = has_feature("avx2") or ARCHITECTURE == "aarch64"
"""Whether it has vector instructions for all the arithmetic of a step, the fused multiply-add included."""
