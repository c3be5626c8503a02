"""What the classic engines share. Their outputs are integers below a modulus, which may be small."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.annotations import Function, Half, Halves, Words
from .._backend.casts import int64, uint32, uint64
from .._backend.marks import inline
from .._backend.native_code import c_address
from .._backend.pointers import call, shift, stack, view
from .._backend.wrappers import c_function
from .._simd.intrinsics import as_double, as_word, floor
from . import modular, source
from .base import NEXT, addresses, integer, next_output, two_halves
from .sequential import Sequential

# Cells. An engine's own start at OWN, and its next-output function adds 1 to DRAWN.
DRAWN, PATH, M, INVERSE, SCALE = range(NEXT + 2, NEXT + 7)
_DIGIT_BITS, _DIGIT_SPAN, _SPAN_SHIFT, _SPAN_INVERSE, OWN = range(SCALE + 1, SCALE + 6)
"""A *digit* is an output over the span. A shift and a float product do that, unless the inverse is 0."""
_MOST_REJECTED = 100
_OUTPUTS = 1024
_PLANTED = uint64(0x4330000000000000)
"""The encoding of 2**52, whose last bits can hold an integer."""
MOST_STEPPED = 2**34
STEP_CHUNK = 1 << 20


def next_fraction(cells: Words) -> float:
    """The next output over the modulus."""
    path, arguments = (
        int64(cells[PATH]),
        (next_output(cells), cells[M], as_double(cells[INVERSE]), cells[SCALE]),
    )
    if path == modular.BINARY:
        return modular.unit_binary(*arguments)
    return modular.unit_wide(*arguments) if path == modular.WIDE else modular.unit_narrow(*arguments)


@inline
def _half_from(cells: Words, outputs: Words, at: int, count: int) -> tuple[Half, int]:
    """32 unbiased bits, from the leading bits of several outputs: the last bits are often the worst.

    It reads on from `at` among `count` outputs that have been drawn, and then draws its own.
    """
    bits, word = cells[_DIGIT_BITS], uint64(0)
    have = uint64(0)
    while have < 32:
        digit = uint64(0)
        for _ in range(_MOST_REJECTED):
            digit, at = (outputs[at] if at < count else next_output(cells)) // cells[_DIGIT_SPAN], at + 1
            if digit >> bits == uint64(0):
                break
        else:
            return uint32(word | digit), at  # The engine is stuck, and no bits of it are random.
        word, have = (word << bits) | digit, have + bits
    return uint32(word), at


def _next_half(cells: Words) -> Half:
    return _half_from(cells, cells, 0, 0)[0]


@inline
def _join_digits(cells: Words, outputs: Words, each: int, out: Halves, count: int) -> bool:
    """The same in a vector loop, with `each` outputs to a half. Returns whether none is rejected."""
    bits, by, inverse, seen = (
        cells[_DIGIT_BITS],
        cells[_SPAN_SHIFT],
        as_double(cells[_SPAN_INVERSE]),
        uint64(0),
    )
    for i in range(count):
        word = uint64(0)
        for j in range(each):
            middle = as_double(outputs[i * each + j] >> by | _PLANTED) - (2.0**52 - 0.5)
            digit = as_word(floor(middle * inverse) + 2.0**52) ^ _PLANTED
            word, seen = word << bits | digit, seen | digit
        out[i] = word
    return seen >> bits == uint64(0)


def _fill_halves(given: Words, out: Halves, count: int) -> None:
    cells, outputs = view(given[source.STATE], uint64), stack(given, _OUTPUTS)
    each = 32 // int64(cells[_DIGIT_BITS])
    for first in range(0, count, _OUTPUTS // each):
        part, size, at = shift(out, first), min(count - first, _OUTPUTS // each), 0
        call(given[source.FILL + source.RAW], None, (given, outputs, size * each))
        if cells[_SPAN_INVERSE] == 0 or not (
            _join_digits(cells, outputs, 2, part, size)
            if each == 2
            else _join_digits(cells, outputs, each, part, size)
        ):
            for i in range(size):
                part[i], at = _half_from(cells, outputs, at, size * each)


class Classic(Sequential):
    def _wire(self, own_cells: int, output: Function, double: Function = next_fraction) -> None:
        cells = np.zeros(OWN + own_cells, np.uint64)
        cells[NEXT], cells[NEXT + 1] = c_address(output), c_address(_next_half)
        self._connect(cells, addresses(two_halves, _next_half, double, output))

    def _fills(self) -> tuple[Function, Function]:
        """The bulk kernels for uniforms and for outputs."""
        return source.fill_doubles, source.fill_raw

    def _restart(self, m: int, position: int, own_cells: list[int], resolution: float = 0.0) -> None:
        self._modulus, self._skipped, self._resolution = m, position, resolution or 1 / m
        bits = max(bits for bits in (1, 2, 4, 8, 16, 32) if 2 * bits <= m.bit_length() + 1)
        path, span = modular.path_of(m), m >> bits
        by = span.bit_length() - 1 if path == modular.BINARY else 0
        inverse = 1 / (span >> by) if m >> by < 2**48 else 0.0
        shared = 0, path, m % 2**64, bits_of(1 / m), modular.wide_scale(m), bits, span, by, bits_of(inverse)
        self._cells[DRAWN:] = [*shared, *own_cells]
        self._publish((source.fill_by_halves, _fill_halves, *self._fills()))

    @property
    def position(self) -> int:
        return self._skipped + int(self._cells[DRAWN])

    def _raw(self, out: NDArray[np.uint64]) -> None:
        c_function(source.fill)(self._source, source.RAW, out, out.size)
        self._check()

    def _skip(self, count: int) -> None:
        if count > MOST_STEPPED:
            raise ValueError(f"delta must be at most 2**34 on {self._name}, which cannot jump, got {count}")
        for done in range(0, count, STEP_CHUNK):
            self._raw(np.empty(min(STEP_CHUNK, count - done), np.uint64))


def bits_of(x: float) -> int:
    return int(np.float64(x).view(np.uint64))


def checked_modulus(m: Any) -> int:
    modulus = integer("m", m, 2)
    if modulus > 2**64:
        raise ValueError(f"m must be at most 2**64, got {modulus}")
    return modulus


def listed(name: str, values: Any) -> list[Any]:
    if not np.iterable(values):
        raise TypeError(f"{name} must be a sequence of integers, got {values!r}")
    return list(values)
