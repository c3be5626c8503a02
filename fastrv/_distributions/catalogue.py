"""The built-in families by the names of their samplers."""

from typing import Any

from . import uniform
from .base import Family
from .vector import VectorFamily


def families() -> dict[str, Any]:
    found = {}
    unseen: list[Any] = [Family, VectorFamily]
    while unseen:
        kind = unseen.pop()
        unseen += [child for child in kind.__subclasses__() if child.__module__ == "fastrv"]
        if "_sampler" in vars(kind):
            found[kind._sampler] = kind
    return dict(sorted(found.items()))


def methods(name: str) -> tuple[str, ...]:
    """The values that `method=` takes in the sampler `name`. The first is "auto", the fastest exact one."""
    known = {sampler: kind._methods for sampler, kind in families().items()} | {"random": uniform.METHODS}
    if name not in known:
        raise ValueError(f"unknown sampler {name!r}; choose from {', '.join(sorted(known))}")
    return tuple(known[name])
