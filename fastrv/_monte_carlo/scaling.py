"""Keeps the squares of very small and very large outcomes from underflowing or overflowing.

Each column is divided by a power of 2 that brings its largest value to an ordinary magnitude. That is exact,
so it changes no digit of a result. The exponent is a multiple of 512, and is 0 for any magnitude from
2**-256 to 2**256. Nearly every run therefore scales nothing.
"""

import numpy as np
from numpy.typing import NDArray

from .columns import Columns
from .moments import Array, Moments

Exponents = NDArray[np.int64]

_STEP = 512
"""Exponents are multiples of this, so that a scaled magnitude lies between 2**-256 and 2**256."""


def exponents_for(magnitudes: Array, exponents: Exponents | int = 0) -> Exponents:
    """Return the exponents for columns with these largest values, which are in units of 2**`exponents`."""
    bits = np.frexp(magnitudes)[1].astype(np.int64) - 1 + exponents
    return np.where(magnitudes > 0, (bits + _STEP // 2) // _STEP * _STEP, 0)


def common_exponents(*parts: tuple[Array, Exponents]) -> Exponents:
    """Return the exponents for the union of several sets, each given by its magnitudes and its exponents."""
    least = np.iinfo(np.int64).min  # A column of zeros fits any exponent.
    found = np.max(
        [
            np.where(magnitudes > 0, exponents_for(magnitudes, exponents), least)
            for magnitudes, exponents in parts
        ],
        axis=0,
    )
    return np.where(found == least, 0, found)


def scaled_moments(columns: Columns, paired: bool) -> tuple[Columns, Moments, Moments, Exponents | None]:
    """Scale the columns if they need it, and compute their moments.

    Returns the scaled columns, the moments of their rows and of their pairs as `Moments.of` gives them, and
    the exponents, which are None if nothing was scaled.
    """
    singles, pairs, is_ordinary = Moments.of(columns, paired)
    if is_ordinary:
        return columns, singles, pairs, None
    exponents = exponents_for(columns.magnitudes())
    columns = columns.scaled(exponents)
    singles, pairs, _ = Moments.of(columns, paired)
    return columns, singles, pairs, exponents
