"""The fractional-power generator of pocket calculators."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from .._backend.language.annotations import Word
from .._backend.language.casts import uint64
from .._simd.intrinsics import floor
from .base import integer
from .classic import Classic, ClassicState

_GRID = 2**44
"""The modulus of the outputs. (pi + u)**5 is above 2**8, so as a float it is a multiple of 2**(8 - 52)."""


class PowerState(ClassicState):
    u: float


def _next_output(state: PowerState) -> Word:
    t = math.pi + state.u
    square = t * t
    power = (square * square) * t
    u = power - floor(power)
    state.u = u
    state.drawn += uint64(1)
    return uint64(u * _GRID)


class FractionalPower(Classic):
    """u' = the fractional part of (pi + u)**5. It is not quite uniform, and soon falls into a cycle.

    One rounding changes all that follows, so the order is fixed, in float64:
    t = pi + u, s = t * t, and then (s * s) * t.

    Parameters
    ----------
    seed : float
        u before the first output, in [0, 1).

    Raises
    ------
    ValueError
        If `seed` is outside [0, 1).

    Examples
    --------
    >>> print(f"{fastrv.Generator(fastrv.FractionalPower(0.0)).random():.4f}")
    0.0197
    """

    __module__ = "fastrv"

    def __init__(self, seed: float) -> None:
        checked = _checked("seed", seed)
        self._allocate()
        self._restart(_GRID, 0, u=checked)

    def _allocate(self) -> None:
        self._connect_functions(PowerState(), _next_output)

    def _export_stream(self) -> dict[str, Any]:
        return {"state": {"u": self._state.u, "position": self.position}}

    def _import_stream(self, state: Mapping[str, Any]) -> None:
        self._restart(
            _GRID, integer("position", state["state"]["position"]), u=_checked("u", state["state"]["u"])
        )

    def __repr__(self) -> str:
        return f"FractionalPower({self._state.u})"


def _checked(name: str, u: Any) -> float:
    if not isinstance(u, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {u!r}")
    if not 0 <= float(u) < 1:
        raise ValueError(f"{name} must be in [0, 1), got {u}")
    return float(u)
