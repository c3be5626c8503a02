"""The methods of each sampler, by name."""

from collections.abc import Mapping
from typing import Any

from . import exponential, normal, uniform

METHODS: dict[str, Mapping[str, Any]] = {
    "exponential": exponential.METHODS,
    "normal": normal.METHODS,
    "random": uniform.METHODS,
    "standard_exponential": exponential.METHODS,
    "standard_normal": normal.METHODS,
    "uniform": uniform.METHODS,
}


def methods(name: str) -> tuple[str, ...]:
    """The values that `method=` takes in the sampler `name`. The first is "auto", the fastest exact one."""
    if name not in METHODS:
        raise ValueError(f"unknown sampler {name!r}; choose from {', '.join(METHODS)}")
    return tuple(METHODS[name])
