"""What the classic engines share. Their outputs are integers below a modulus m, which may be small.

Random bits are assembled from *digits*. A digit is ``output // digit_span``, the leading part of an output,
because the last bits are often the least random. A digit that does not fit in `digit_bits` bits is rejected,
which leaves the others unbiased.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.extension.wrappers import c_function
from .._backend.language.annotations import Function, Half, Halves, Word, Words
from .._backend.language.casts import int64, uint32, uint64
from .._backend.language.marks import inline
from .._backend.language.pointers import shift, stack, view
from .._backend.loading.native_code import c_address
from .._simd.intrinsics import as_double, as_word, floor
from . import modular, source
from .base import EngineState, addresses, integer, next_output, two_halves
from .sequential import Sequential
from .source import Source

_MOST_REJECTED = 100
"""The number of rejected digits in a row after which an engine counts as stuck.

A uniform output is rejected with a probability below 1/2.
"""
_OUTPUTS = 1024
"""The number of outputs that `_fill_halves` buffers on the stack."""
_BITS_OF_2_52 = uint64(0x4330000000000000)
"""The encoding of 2**52. For an integer k < 2**52, ORing k into it gives the float 2**52 + k."""
_FLOAT_DIVISION_LIMIT = 2**48
"""The bound on outputs x for which floor((x + 1/2) * (1 / span)) in floats is safely x // span.

The quotient is at least a part in 2**49 from an integer, and its two roundings move it by a part in 2**52.
"""
MOST_STEPPED = 2**34
"""The most outputs that `advance` skips by drawing them, on an engine that cannot jump."""
STEP_CHUNK = 1 << 20
"""The number of outputs that such an `advance` draws at a time."""


class ClassicState(EngineState):
    drawn: Word
    """The number of outputs since the last `_restart`. The engine's `next_output` adds 1 to it."""
    path: int
    """The index in `modular.PATHS` of the arithmetic that suits the modulus."""
    m: Word
    """The modulus, with 2**64 stored as 0."""
    inverse: float
    """1 / m."""
    scale: Word
    """``modular.wide_scale(m)``."""
    digit_bits: Word
    digit_span: Word
    """The number of outputs that share one digit: ``m >> digit_bits``."""
    span_shift: Word
    span_inverse: float
    """1 / (digit_span >> span_shift), or 0 if the modulus is too large for float arithmetic.

    With it, a shift and a float product replace the division by `digit_span`.
    """


def next_fraction(state: ClassicState) -> float:
    """Return the next uniform: the next output divided by the modulus."""
    path = state.path
    arguments = (next_output(state), state.m, state.inverse, state.scale)
    if path == modular.BINARY:
        return modular.unit_binary(*arguments)
    return modular.unit_wide(*arguments) if path == modular.WIDE else modular.unit_narrow(*arguments)


@inline
def _half_from(state: ClassicState, outputs: Words, at: int, count: int) -> tuple[Half, int]:
    """Assemble 32 unbiased bits from the digits of several outputs. Returns them, and the new value of `at`.

    It uses up ``outputs[at:count]``, which have been drawn already, and then draws from the engine.
    """
    bits = state.digit_bits
    word = uint64(0)
    have = uint64(0)
    while have < 32:
        digit = uint64(0)
        for _ in range(_MOST_REJECTED):
            digit = (outputs[at] if at < count else next_output(state)) // state.digit_span
            at = at + 1
            if digit >> bits == uint64(0):
                break
        else:
            return uint32(word | digit), at  # The engine is stuck, so give up on random bits.
        word = (word << bits) | digit
        have = have + bits
    return uint32(word), at


def _next_half(state: ClassicState) -> Half:
    return _half_from(state, view(0, uint64), 0, 0)[0]


@inline
def _join_digits(state: ClassicState, outputs: Words, per_half: int, out: Halves, count: int) -> bool:
    """Make `count` 32-bit values from `per_half` outputs each, like `_half_from` but in a vector loop.

    Returns False if any digit should have been rejected. The values in `out` are then invalid.
    """
    bits = state.digit_bits
    by = state.span_shift
    inverse = state.span_inverse
    seen = uint64(0)
    for i in range(count):
        word = uint64(0)
        for j in range(per_half):
            # `middle` is the shifted output plus 1/2, so the quotient is never close to an integer.
            middle = as_double(outputs[i * per_half + j] >> by | _BITS_OF_2_52) - (2.0**52 - 0.5)
            digit = as_word(floor(middle * inverse) + 2.0**52) ^ _BITS_OF_2_52
            word = word << bits | digit
            seen = seen | digit
        out[i] = word
    return seen >> bits == uint64(0)


def _fill_halves(given: Source, out: Halves, count: int) -> None:
    state = view(given.state, ClassicState)
    outputs = stack(uint64, _OUTPUTS)
    per_half = 32 // int64(state.digit_bits)
    for first in range(0, count, _OUTPUTS // per_half):
        part = shift(out, first)
        size = min(count - first, _OUTPUTS // per_half)
        at = 0
        source.fill(given, source.RAW, outputs, size * per_half)
        if state.span_inverse == 0 or not (
            _join_digits(state, outputs, 2, part, size)
            if per_half == 2
            else _join_digits(state, outputs, per_half, part, size)
        ):
            for i in range(size):
                part[i], at = _half_from(state, outputs, at, size * per_half)


class Classic(Sequential):
    """The base class of engines whose outputs are integers below a modulus."""

    def _connect_functions(
        self, state: ClassicState, output: Function, double: Function = next_fraction
    ) -> None:
        """Connect the engine to NumPy, given its functions for the next output and the next uniform."""
        state.next_output = c_address(output)
        state.next_half = c_address(_next_half)
        self._connect(state, addresses(two_halves, _next_half, double, output))

    def _fills(self) -> tuple[Function, Function]:
        """The bulk kernels for uniforms and for outputs."""
        return source.fill_doubles, source.fill_raw

    def _restart(self, m: int, position: int, resolution: float = 0.0, **fields: Any) -> None:
        """Start at this position, with the modulus m.

        `fields` are those that the engine adds to a `ClassicState`.
        """
        self._modulus = m
        self._skipped = position
        self._resolution = resolution or 1 / m
        # A digit is about the leading half of an output at most, and its width divides 32.
        bits = max(bits for bits in (1, 2, 4, 8, 16, 32) if 2 * bits <= m.bit_length() + 1)
        path = modular.path_of(m)
        span = m >> bits
        by = span.bit_length() - 1 if path == modular.BINARY else 0
        self._state.__init__(
            drawn=0,
            path=path,
            m=m % 2**64,
            inverse=1 / m,
            scale=modular.wide_scale(m),
            digit_bits=bits,
            digit_span=span,
            span_shift=by,
            span_inverse=1 / (span >> by) if m >> by < _FLOAT_DIVISION_LIMIT else 0.0,
            **fields,
        )
        self._update_source((source.fill_by_halves, _fill_halves, *self._fills()))

    @property
    def position(self) -> int:
        return self._skipped + self._state.drawn

    def _raw(self, out: NDArray[np.uint64]) -> None:
        c_function(source.fill)(self._source.address, source.RAW, out, out.size)
        self._check()

    def _skip(self, count: int) -> None:
        if count > MOST_STEPPED:
            raise ValueError(f"delta must be at most 2**34 on {self._name}, which cannot jump, got {count}")
        for done in range(0, count, STEP_CHUNK):
            self._raw(np.empty(min(STEP_CHUNK, count - done), np.uint64))


def checked_modulus(m: Any) -> int:
    modulus = integer("m", m, 2)
    if modulus > 2**64:
        raise ValueError(f"m must be at most 2**64, got {modulus}")
    return modulus


def listed(name: str, values: Any) -> list[Any]:
    if not np.iterable(values):
        raise TypeError(f"{name} must be a sequence of integers, got {values!r}")
    return list(values)
