"""Steps and recipes that several families share."""

import functools

from .._sampling.graph import Value
from .._sampling.recipe import Builder, Recipe
from .._simd.compiler import inline
from .._simd.types import Real


@inline
def unfolded(s: Real) -> Real:
    """U from its folded form, still as fine near 0: the uniform for an acceptance test."""
    return s + type(s)(1) if s < 0 else s


@inline
def times(x: float, scale: float) -> float:
    return scale * x


@inline
def affine(x: float, loc: float, scale: float) -> float:
    return loc + scale * x


@functools.cache
def located(standard: Recipe) -> Recipe:
    """The recipe that takes a location and a scale, and then the parameters of `standard`."""

    def recipe(p: Builder, loc: Value, scale: Value, *parameters: Value) -> Value:
        return p(affine, standard(p, *parameters), loc, scale)

    return recipe
