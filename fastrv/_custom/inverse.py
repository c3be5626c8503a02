"""A distribution given by its quantile function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._distributions.common import unfolded
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._simd.bits import at_most
from .._simd.compiler import inline
from .._simd.types import FLOAT64
from .functions import Array, Batched
from .parts import Built


@inline
def _inside(s: float) -> float:
    return at_most(unfolded(s), 1 - 2.0**-53)


class Inverse(Built):
    """ppf(U), for a U that is never 0 or 1.

    Parameters
    ----------
    ppf : callable
        A NumPy-style function, a scalar Python function or an `@njit` function.
    """

    def __init__(self, ppf: Callable[[Any], Any]) -> None:
        function = self._function = Batched("ppf", ppf, np.linspace(0.1, 0.9, 5))

        def evaluate(u: Array, out: Array) -> None:
            out[:] = function(u)
            function.refuse(np.isnan(out), u, out, "a number")

        def recipe(p: Builder) -> Value:
            return p.python(evaluate, FLOAT64, p(_inside, p.open()))

        self._arguments, self._recipe, self._inputs = {"ppf": ppf}, recipe, ()

    def _make_law(self) -> Any:
        from .laws import Quantiles

        return Quantiles(self._function)
