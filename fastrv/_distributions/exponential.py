"""The exponential distribution, by inversion: -scale ln(1 - U)."""

from typing import Any

import numpy as np

from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job
from .._simd.compiler import inline
from .._simd.elementary import log_folded
from .._simd.types import Real
from .checks import non_negative, pick
from .common import times


@inline
def invert(s: Real) -> Real:
    """-ln(1 - U). The folded form of 1 - U is that of U, negated."""
    return type(s)(0) - log_folded(-s)


def standard(p: Builder) -> Value:
    return p(invert, p.folded())


def scaled(p: Builder, scale: Value) -> Value:
    return p(times, standard(p), scale)


METHODS = {"auto": scaled, "inverse": scaled}
_NUMPY_NAMES = {"zig": "auto", "inv": "inverse"}


def exponential(scale: Any, dtype: np.dtype[Any], method: str) -> Job:
    recipe = pick("exponential", METHODS, _NUMPY_NAMES.get(method, method) if type(method) is str else method)
    scale = non_negative("scale", scale)
    return (standard, (), dtype) if type(scale) is float and scale == 1 else (recipe, (scale,), dtype)
