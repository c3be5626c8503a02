"""The built-in families by the names of their samplers."""

from typing import Any

from .._families.continuous import uniform
from .._methods.family import Family
from .._methods.vector_family import VectorFamily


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
    """List the values that a sampler takes for `method`.

    Parameters
    ----------
    name : str
        The name of the sampler, such as "normal".

    Returns
    -------
    tuple of str
        The first is "auto", the fastest exact method.

    Raises
    ------
    ValueError
        If there is no such sampler.

    Examples
    --------
    >>> fastrv.methods("poisson")
    ('auto', 'inverse', 'arrivals', 'product')
    """
    known = {sampler: kind._methods for sampler, kind in families().items()} | {"random": uniform.METHODS}
    if name not in known:
        raise ValueError(f"unknown sampler {name!r}; choose from {', '.join(sorted(known))}")
    return tuple(known[name])
