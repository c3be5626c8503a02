"""The generator of Wichmann and Hill.

Wichmann and Hill (1982), "Algorithm AS 183: An efficient and portable pseudo-random number generator",
    Applied Statistics 31, 188-190.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np

from .._backend.language.annotations import Doubles, Function, Word, Words
from .._backend.language.casts import float64, int32, uint32, uint64
from .._backend.language.marks import inline, variant
from .._backend.language.pointers import shift, view
from .._simd.intrinsics import as_word, floor, fma
from . import source
from .base import integer
from .classic import Classic, ClassicState, listed
from .sequential import Cycle

_MULTIPLIERS = (171, 172, 170)
_MODULI = (30269, 30307, 30323)
_PRODUCT = math.prod(_MODULI)
_LANES = 64
_POWERS = np.array(
    [[pow(a, k + 1, m) for k in range(_LANES)] for a, m in zip(_MULTIPLIERS, _MODULI, strict=True)], float
).ravel()
"""a**(k + 1) mod m for k below _LANES, in one row for each of the three LCGs, flattened."""


class WichmannHillState(ClassicState):
    x: Annotated[Words, 3]


@inline
def _step(state: WichmannHillState, k: int) -> float:
    """Advance LCG number k, and return its new state as a float."""
    state.x[k] = x = uint32(state.x[k] * uint64(_MULTIPLIERS[k])) % uint32(_MODULI[k])
    return float64(int32(x))


@inline
def _remainder(x: float, m: int) -> float:
    """x mod m in float arithmetic. It is exact for the integers here: below 2**47, and no multiple of m."""
    return fma(floor(x * (1 / m)), -m, x)


@inline
def _output(x: float, y: float, z: float) -> Word:
    """Return the integer output: the sum of the three fractions modulo 1, times the moduli's product."""
    total = fma(x, _PRODUCT // _MODULI[0], fma(y, _PRODUCT // _MODULI[1], z * (_PRODUCT // _MODULI[2])))
    return as_word(_remainder(total, _PRODUCT) + 2.0**52) & uint64(2**52 - 1)


@inline
def _divide(x: float, m: int) -> float:
    """x / m correctly rounded, without a division: a product with 1 / m, corrected by its residual."""
    rough = x * (1 / m)
    return fma(fma(-rough, m, x), 1 / m, rough)


@inline
def _uniform(x: float, y: float, z: float) -> float:
    total = _divide(x, _MODULI[0]) + _divide(y, _MODULI[1]) + _divide(z, _MODULI[2])
    return total - floor(total)


def _next_output(state: WichmannHillState) -> Word:
    state.drawn += uint64(1)
    return _output(_step(state, 0), _step(state, 1), _step(state, 2))


def _next_double(state: WichmannHillState) -> float:
    state.drawn += uint64(1)
    return _uniform(_step(state, 0), _step(state, 1), _step(state, 2))


@inline
def _ahead(x: float, y: float, z: float, k: int) -> tuple[float, float, float]:
    """The state k + 1 steps on."""
    return (
        _remainder(x * _POWERS[k], _MODULI[0]),
        _remainder(y * _POWERS[_LANES + k], _MODULI[1]),
        _remainder(z * _POWERS[2 * _LANES + k], _MODULI[2]),
    )


def _make_fill(emit: Function, item: Any) -> Function:
    """Make the bulk kernel that writes ``emit(x, y, z)``, of the type `item`, for each successive state."""

    @variant(emit)
    def fill(given: source.Source, target: Doubles, count: int) -> None:
        state = view(given.state, WichmannHillState)
        x = float64(state.x[0])
        y = float64(state.x[1])
        z = float64(state.x[2])
        for first in range(0, count, _LANES):
            part = shift(view(target, item), first)
            size = min(count - first, _LANES)
            for k in range(size):
                part[k] = emit(*_ahead(x, y, z, k))
            x, y, z = _ahead(x, y, z, size - 1)
        state.x[0] = x
        state.x[1] = y
        state.x[2] = z
        state.drawn += uint64(count)

    return fill


_FILLS = _make_fill(_uniform, float64), _make_fill(_output, uint64)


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
        self._restart(_PRODUCT, 0, x=checked)

    def _allocate(self) -> None:
        self._connect_functions(WichmannHillState(), _next_output, _next_double)

    def _fills(self) -> tuple[Function, Function]:
        return _FILLS

    def _export_stream(self) -> dict[str, Any]:
        return {"state": {"x": list(self._state.x), "position": self.position}}

    def _import_stream(self, state: Mapping[str, Any]) -> None:
        self._restart(
            _PRODUCT, integer("position", state["state"]["position"]), x=_checked(state["state"]["x"])
        )

    def _skip(self, count: int) -> None:
        parts = zip(self._state.x, _MULTIPLIERS, _MODULI, strict=True)
        self._restart(_PRODUCT, self.position + count, x=tuple(x * pow(a, count, m) % m for x, a, m in parts))

    def _cycle(self) -> Cycle:
        # Each modulus m is a prime and each multiplier a primitive root of it, so each LCG has period m - 1.
        return Cycle(math.lcm(*(m - 1 for m in _MODULI)))

    def __repr__(self) -> str:
        return f"WichmannHill({tuple(self._state.x)})"


def _checked(state: Any) -> tuple[int, ...]:
    if len(values := listed("state", state)) != 3:
        raise ValueError(f"state must have 3 integers, got {len(values)}")
    return tuple(integer(f"state[{k}]", values[k], 1, m - 1) for k, m in enumerate(_MODULI))
