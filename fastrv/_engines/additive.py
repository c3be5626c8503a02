"""Additive, or lagged Fibonacci, generators."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.language.annotations import Ints, Word, Words
from .._backend.language.casts import uint64
from .._backend.language.pointers import address
from .base import integer
from .classic import Classic, ClassicState, checked_modulus, listed


class AdditiveState(ClassicState):
    ring: Words
    """A ring buffer of the last `length` outputs."""
    length: int
    oldest: int
    """The index of the oldest output in the ring."""
    lags: Ints
    lag_count: int


def _next_output(state: AdditiveState) -> Word:
    ring = state.ring
    lags = state.lags
    length = state.length
    oldest = state.oldest
    m = state.m
    total = uint64(0)
    for k in range(state.lag_count):
        at = oldest - lags[k]
        term = ring[at + length if at < 0 else at]
        # This never overflows, and is right for m = 2**64, which the state holds as 0.
        total = total - (m - term) if total >= m - term else total + term
    ring[oldest] = total
    state.oldest = oldest + 1 if oldest + 1 < length else 0
    state.drawn += uint64(1)
    return total


class Additive(Classic):
    """x[j] = the sum of x[j - lag] over the lags, modulo m, with uniforms x[j] / m.

    Short lags are very poor: with (1, 2), Fibonacci's, a uniform never lies between the two before it.

    Parameters
    ----------
    state : sequence of ints
        The last max(lags) values, oldest first, each in [0, m) and not all 0.
    lags : sequence of ints
        At least two different positive lags.
    m : int
        With 2 <= m <= 2**64.

    Raises
    ------
    TypeError, ValueError
        If an argument is no integer, or is outside its range.

    Examples
    --------
    >>> print(fastrv.Additive([1, 1], lags=(1, 2), m=100).random_raw(4))
    [2 3 5 8]
    """

    __module__ = "fastrv"

    def __init__(self, state: Sequence[int], lags: Sequence[int], m: int) -> None:
        checked = _checked(state, lags, m)
        self._allocate()
        self._adopt(*checked, 0)

    def _allocate(self) -> None:
        self._connect_functions(AdditiveState(), _next_output)

    def _adopt(self, values: list[int], lags: list[int], m: int, position: int) -> None:
        ring = np.array(values, np.uint64)
        steps = np.array(lags, np.int64)
        previous = vars(self).copy()
        self._ring = ring
        self._lags = steps
        self._restart(
            m,
            position,
            ring=address(ring),
            length=ring.size,
            oldest=0,
            lags=address(steps),
            lag_count=steps.size,
        )
        del previous  # The state pointed into the old arrays until now, so they had to stay alive.

    def _memory(self) -> list[NDArray[Any]]:
        return [*super()._memory(), self._ring]

    @property
    def _values(self) -> list[int]:
        return np.roll(self._ring, -self._state.oldest).tolist()

    def _export_stream(self) -> dict[str, Any]:
        return {
            "state": {
                "x": self._values,
                "lags": self._lags.tolist(),
                "m": self._modulus,
                "position": self.position,
            }
        }

    def _import_stream(self, state: Mapping[str, Any]) -> None:
        saved = state["state"]
        self._adopt(*_checked(saved["x"], saved["lags"], saved["m"]), integer("position", saved["position"]))

    def _skip(self, count: int) -> None:
        """Jump ahead by `count` outputs, in O(log count) polynomial products.

        Let P(z) be the characteristic polynomial of the recurrence. If z**n mod P(z) = sum(w[j] z**j), then
        x[n + k] = sum(w[j] x[j + k]) modulo m, for every k.
        """
        import flint

        length = self._ring.size
        m = self._modulus
        polynomial = flint.fmpz_mod_poly_ctx(m)
        z = polynomial([0, 1])
        values = self._values
        lags = self._lags.tolist()
        weights = z.pow_mod(count, z**length - sum(z ** (length - lag) for lag in lags)).coeffs()
        for j in range(length, 2 * length):
            values.append(sum(values[j - lag] for lag in lags) % m)
        combined = polynomial(values) * polynomial([0] * (length - len(weights)) + weights[::-1])
        self._ring[:] = [int(combined[length - 1 + k]) for k in range(length)]
        self._state.oldest = 0
        self._skipped += count

    def __repr__(self) -> str:
        return f"<Additive with lags {tuple(self._lags.tolist())} modulo {self._modulus}>"


def _checked(state: Any, lags: Any, m: Any) -> tuple[list[int], list[int], int]:
    modulus = checked_modulus(m)
    steps = [integer(f"lags[{k}]", lag, 1) for k, lag in enumerate(listed("lags", lags))]
    if len(set(steps)) != len(steps) or len(steps) < 2:
        raise ValueError(f"lags must be at least two different numbers, got {tuple(steps)}")
    values = [integer(f"state[{k}]", x, 0, modulus - 1) for k, x in enumerate(listed("state", state))]
    if len(values) != max(steps):
        raise ValueError(f"state must have max(lags) = {max(steps)} values, got {len(values)}")
    if not any(values):
        raise ValueError("state must not be all 0: every output would be 0")
    return values, steps, modulus
