"""The generator of Wichmann and Hill."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from .._backend.annotations import Word, Words
from .._backend.casts import int64, uint64
from .._simd.intrinsics import floor
from .base import integer, next_output
from .classic import DRAWN, OWN, Classic, listed

_MULTIPLIERS, _MODULI = (171, 172, 170), (30269, 30307, 30323)
_PRODUCT = math.prod(_MODULI)


def _next_output(cells: Words) -> Word:
    """The sum of the three fractions modulo 1, exactly, over the product of the moduli."""
    total = 0
    for k in range(3):
        x = int64(cells[OWN + k]) * _MULTIPLIERS[k] % _MODULI[k]
        cells[OWN + k], total = x, total + x * (_PRODUCT // _MODULI[k])
    cells[DRAWN] += uint64(1)
    return uint64(total % _PRODUCT)


def _next_double(cells: Words) -> float:
    next_output(cells)
    total = cells[OWN] / _MODULI[0] + cells[OWN + 1] / _MODULI[1] + cells[OWN + 2] / _MODULI[2]
    return total - floor(total)


class WichmannHill(Classic):
    """Three small LCGs, whose fractions are summed modulo 1. Its period is too short for serious work.

    Parameters
    ----------
    state : three ints
        Each at least 1, and below 30269, 30307 and 30323 in turn.

    Raises
    ------
    TypeError, ValueError
        If an argument is no integer, or is outside its range.

    Examples
    --------
    >>> print(f"{fastrv.Generator(fastrv.WichmannHill((1, 1, 1))).random():.4f}")
    0.0169
    """

    __module__ = "fastrv"

    def __init__(self, state: Sequence[int]) -> None:
        checked = _checked(state)
        self._allocate()
        self._restart(_PRODUCT, 0, checked)

    def _allocate(self) -> None:
        self._wire(3, _next_output, _next_double)

    def _export_stream(self) -> dict[str, Any]:
        return {"state": {"x": self._cells[OWN:].tolist(), "position": self.position}}

    def _import_stream(self, state: Mapping[str, Any]) -> None:
        self._restart(
            _PRODUCT, integer("position", state["state"]["position"]), _checked(state["state"]["x"])
        )

    def _skip(self, count: int) -> None:
        parts = zip(self._cells[OWN:].tolist(), _MULTIPLIERS, _MODULI, strict=True)
        self._restart(_PRODUCT, self.position + count, [x * pow(a, count, m) % m for x, a, m in parts])

    def __repr__(self) -> str:
        return f"WichmannHill({tuple(self._cells[OWN:].tolist())})"


def _checked(state: Any) -> list[int]:
    if len(values := listed("state", state)) != 3:
        raise ValueError(f"state must have 3 integers, got {len(values)}")
    return [integer(f"state[{k}]", values[k], 1, m - 1) for k, m in enumerate(_MODULI)]
