"""Linear congruential generators."""

import functools
import math
from collections.abc import Mapping
from typing import Any, Self

from .._backend.language.annotations import Doubles, Function, Word
from .._backend.language.casts import float64, uint64
from .._backend.language.marks import inline, variant
from .._backend.language.pointers import shift, stack, view
from .._backend.language.structs import Struct
from . import modular, source
from .base import integer
from .classic import Classic, ClassicState, checked_modulus
from .sequential import Cycle

NAMED = {
    "nag": (13**13, 0, 2**59),
    "vax": (69069, 1, 2**32),
    "simscript": (630360016, 0, 2**31 - 1),
    "bcpl": (2147001325, 715136305, 2**32),
    "classroom": (25173, 13849, 32768),
    "minstd": (16807, 0, 2**31 - 1),
    "minstd2": (48271, 0, 2**31 - 1),
    "randu": (65539, 0, 2**31),
    "drand48": (0x5DEECE66D, 11, 2**48),
}
"""The parameters (a, c, m) of well-known LCGs."""

_LANES = 64
"""The number of states that the bulk kernel advances side by side."""
_LONGEST_TAIL = 64
"""The most steps that an LCG takes to enter its cycle.

The bound is the highest exponent of a prime in m, and m <= 2**64.
"""


class Recurrence(Struct):
    """The map x -> (a x + c) mod m."""

    a: Word
    c: Word
    hint: Word
    """a * 2**64 // m, with which Shoup's multiplication avoids a division: see `modular.py`."""

    @classmethod
    def of(cls, a: int, c: int, m: int) -> Self:
        return cls(a=a, c=c, hint=(a << 64) // m)


class LCGState(ClassicState):
    x: Word
    step: Recurrence
    leap: Recurrence
    """The recurrence that takes _LANES steps at once."""


def _next_state(state: LCGState) -> Word:
    path = state.path
    arguments = (state.x, state.step.a, state.step.c, state.step.hint, state.m)
    if path == modular.BINARY:
        x = modular.step_binary(*arguments)
    elif path == modular.WIDE:
        x = modular.step_wide(*arguments)
    else:
        x = modular.step_narrow(*arguments)
    state.x = x
    state.drawn += uint64(1)
    return x


@inline
def _state(x: Word, m: Word, inverse: float, scale: Word) -> Word:
    """Return x unchanged. It takes the place of a `modular.unit_` function in the kernel for raw outputs."""
    return x


@functools.cache
def _make_fill(step: Function, emit: Function) -> Function:
    """Make the bulk kernel that writes ``emit(x)`` for each successive state x.

    It vectorises by leapfrogging: lane k computes the states whose index is k modulo _LANES.
    """
    item = uint64 if emit is _state else float64

    @variant(step, emit)
    def fill(given: source.Source, target: Doubles, count: int) -> None:
        state = view(given.state, LCGState)
        out = view(target, item)
        lanes = stack(uint64, _LANES)
        x = state.x
        m = state.m
        inverse = state.inverse
        scale = state.scale
        a = state.step.a
        c = state.step.c
        hint = state.step.hint
        leap_a = state.leap.a
        leap_c = state.leap.c
        leap_hint = state.leap.hint
        rows = count // _LANES
        if rows > 0:
            for k in range(_LANES):
                x = lanes[k] = step(x, a, c, hint, m)
                out[k] = emit(x, m, inverse, scale)
            for row in range(1, rows):
                part = shift(out, row * _LANES)
                for k in range(_LANES):
                    y = lanes[k] = step(lanes[k], leap_a, leap_c, leap_hint, m)
                    part[k] = emit(y, m, inverse, scale)
            x = lanes[_LANES - 1]
        for i in range(rows * _LANES, count):
            x = step(x, a, c, hint, m)
            out[i] = emit(x, m, inverse, scale)
        state.x = x
        state.drawn += uint64(count)

    return fill


class LCG(Classic):
    """The linear congruential generator x' = (a x + c) mod m, with uniforms x' / m.

    It is exact for every modulus, and is here to reproduce and to teach: no LCG is fit for
    large simulations or for cryptography.

    Parameters
    ----------
    a, c, m : int
        With 2 <= m <= 2**64 and 0 <= c < m. The multiplier is positive, and no multiple of m.
    seed : int
        The state before the first output, with 0 <= seed < m. Not 0 if c is 0.

    Raises
    ------
    TypeError, ValueError
        If an argument is no integer, or is outside its range.

    Examples
    --------
    >>> print(fastrv.LCG(a=1573, c=19, m=1000, seed=89).random_raw(2))
    [ 16 187]
    """

    __module__ = "fastrv"

    def __init__(self, a: int, c: int, m: int, seed: int) -> None:
        a, c, m = _checked(a, c, m)
        seed = integer("seed", seed, 0, m - 1)
        if seed == c == 0:
            raise ValueError("seed must not be 0 when c is 0: every output would be 0")
        self._allocate()
        self._adopt(a, c, m, seed, 0)

    @classmethod
    def named(cls, name: str, seed: int = 1) -> Self:
        """Make a well-known LCG.

        Parameters
        ----------
        name : str
            "nag", "vax", "simscript", "bcpl", "classroom", "minstd", "minstd2", "randu" or "drand48".
        seed : int, optional
            The state before the first output.

        Returns
        -------
        LCG

        Raises
        ------
        ValueError
            If the name is unknown, or the seed is outside its range.

        Examples
        --------
        >>> fastrv.LCG.named("minstd").a
        16807
        """
        if name not in NAMED:
            raise ValueError(f"unknown LCG {name!r}; choose from {', '.join(NAMED)}")
        return cls(*NAMED[name], seed)

    def _allocate(self) -> None:
        self._connect_functions(LCGState(), _next_state)

    def _adopt(self, a: int, c: int, m: int, x: int, position: int) -> None:
        self._path = modular.PATHS[modular.path_of(m)]
        self._parameters = (a, c, m)
        step = Recurrence.of(a % m, c, m)
        leap = Recurrence.of(*modular.jump(a, c, m, _LANES), m)
        self._restart(m, position, x=x, step=step, leap=leap)

    @property
    def a(self) -> int:
        """The multiplier."""
        return self._parameters[0]

    @property
    def c(self) -> int:
        """The increment."""
        return self._parameters[1]

    @property
    def m(self) -> int:
        """The modulus."""
        return self._parameters[2]

    @property
    def x(self) -> int:
        """The current state: the seed at first, and then the last output."""
        return self._state.x

    def _export_stream(self) -> dict[str, Any]:
        return {"state": {"a": self.a, "c": self.c, "m": self.m, "x": self.x, "position": self.position}}

    def _import_stream(self, state: Mapping[str, Any]) -> None:
        saved = state["state"]
        a, c, m = _checked(saved["a"], saved["c"], saved["m"])
        self._adopt(a, c, m, integer("x", saved["x"], 0, m - 1), integer("position", saved["position"]))

    def _after(self, x: int, steps: int) -> int:
        """Return the state that lies `steps` steps after x."""
        a, c = modular.jump(*self._parameters, steps)
        return (a * x + c) % self.m

    def _skip(self, count: int) -> None:
        self._state.x = self._after(self.x, count)
        self._skipped += count

    def _cycle(self) -> Cycle:
        """Find the period by dividing the prime factors out of a multiple of it, and then count the tail."""
        on_cycle = self._after(self.x, _LONGEST_TAIL)
        primes = modular.prime_factors(self.m)
        period = self.m * math.prod(prime - 1 for prime in primes)  # A multiple of every period modulo m.
        for prime in {*primes, *(factor for p in primes for factor in modular.prime_factors(p - 1))}:
            while period % prime == 0 and self._after(on_cycle, period // prime) == on_cycle:
                period //= prime
        tail = 0
        while self._after(self.x, tail) != self._after(self.x, tail + period):
            tail += 1
        return Cycle(period, tail)

    def _fills(self) -> tuple[Function, Function]:
        return _make_fill(*self._path), _make_fill(self._path.step, _state)

    def __repr__(self) -> str:
        return f"LCG(a={self.a}, c={self.c}, m={self.m}, seed={self.x})"


def _checked(a: Any, c: Any, m: Any) -> tuple[int, int, int]:
    m = checked_modulus(m)
    a = integer("a", a, 1)
    if a % m == 0:
        raise ValueError(f"a must not be a multiple of m, as every output would be c, got {a} and {m}")
    return a, integer("c", c, 0, m - 1), m
