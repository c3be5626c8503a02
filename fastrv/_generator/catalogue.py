"""The built-in families by the names of their samplers."""

from typing import Any

from .._families.continuous import uniform
from .._families.family import Family
from .._families.multivariate import brownian, subsets
from .._families.vector_family import VectorFamily
from .._runtime.rows.description import Description


def families() -> dict[str, Any]:
    """Return the class of each built-in family, by the name of its sampler."""
    found = {}
    unseen: list[Any] = [Family, VectorFamily]
    while unseen:
        kind = unseen.pop()
        unseen += [child for child in kind.__subclasses__() if child.__module__ == "fastrv"]
        if "_sampler" in vars(kind):
            found[kind._sampler] = kind
    return dict(sorted(found.items()))


def descriptions() -> dict[str, Description]:
    """Return the description of each sampler of vectors or matrices, by name.

    For `subsets`, it is the description with weights.
    """
    draws = [kind._draw for kind in families().values() if issubclass(kind, VectorFamily)]
    return {
        each.description.name: each.description for each in (*draws, brownian.in_time_order, subsets.weighted)
    }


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
