"""What the classic engines share. Their outputs are integers below a modulus, which may be small."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.annotations import Function, Half, Words
from .._backend.casts import int64, uint32, uint64
from .._backend.native_code import c_address
from .._backend.pointers import address
from .._backend.wrappers import c_function
from .._simd.intrinsics import as_double
from . import modular
from .base import NEXT, addresses, integer, next_output, two_halves
from .sequential import Sequential, fill_words

# Cells. An engine's own start at OWN, and its next-output function adds 1 to DRAWN.
DRAWN, PATH, M, INVERSE, SCALE, _DIGIT_BITS, _DIGIT_SPAN, OWN = range(NEXT + 2, NEXT + 10)
_MOST_REJECTED = 100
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


def _next_half(cells: Words) -> Half:
    """32 unbiased bits, from the leading bits of several outputs: the last bits are often the worst."""
    bits, word = cells[_DIGIT_BITS], uint64(0)
    for _ in range(32 // int64(bits)):
        digit = uint64(0)
        for _ in range(_MOST_REJECTED):
            digit = next_output(cells) // cells[_DIGIT_SPAN]
            if digit >> bits == uint64(0):
                break
        else:
            return uint32(word | digit)  # The engine is stuck, and no bits of it are random.
        word = (word << bits) | digit
    return uint32(word)


class Classic(Sequential):
    def _wire(self, own_cells: int, output: Function, double: Function = next_fraction) -> None:
        cells = np.zeros(OWN + own_cells, np.uint64)
        cells[NEXT], cells[NEXT + 1] = c_address(output), c_address(_next_half)
        self._connect(cells, addresses(two_halves, _next_half, double, output))
        self._spares = {}

    def _restart(self, m: int, position: int, own_cells: list[int]) -> None:
        self._modulus, self._skipped, self._resolution = m, position, 1 / m
        digit_bits = max(bits for bits in (1, 2, 4, 8, 16, 32) if 2 * bits <= m.bit_length() + 1)
        shared = (
            0,
            modular.path_of(m),
            m % 2**64,
            bits_of(1 / m),
            modular.wide_scale(m),
            digit_bits,
            m >> digit_bits,
        )
        self._cells[DRAWN:] = [*shared, *own_cells]

    @property
    def position(self) -> int:
        return self._skipped + int(self._cells[DRAWN])

    def _raw(self, out: NDArray[np.uint64]) -> None:
        c_function(fill_words)(self._interface.next_raw, self._interface.state, address(out), out.size)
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
