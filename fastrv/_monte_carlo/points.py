"""The Sobol or antithetic points of one batch, as 64-bit words. A draw takes their next dimensions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from .._backend.extension.wrappers import c_function
from .._backend.language.annotations import Words
from .._backend.language.pointers import shift
from .._engines import sobol
from .._generator import Generator


@dataclass
class SobolPoints:
    """The consecutive points of one scrambled Sobol sequence that belong to a batch."""

    name: ClassVar = "sobol"

    pseudo: Generator
    start: int
    """The index of the batch's first point."""
    key: tuple[int, int]
    """The key of the scrambling."""
    dimension: int = 0
    """The number of dimensions that have been taken."""

    def take(self, count: int, width: int) -> NDArray[np.uint64]:
        """Return the next `width` dimensions, with a row for each point.

        Dimensions beyond `sobol.DIMENSIONS` are pseudo-random.
        """
        known = min(max(sobol.DIMENSIONS - self.dimension, 0), width)
        words = np.empty((count, known), np.uint64)
        sobol.fill(words, self.start, self.dimension, self.key)
        self.dimension += width
        if known == width:
            return words
        return np.hstack([words, self.pseudo.bit_generator.random_raw((count, width - known))])


def _mirror(words: Words, pairs: int, width: int) -> None:
    """Expand the second half of `words` in place: its row r becomes row 2r, and the complement row 2r + 1."""
    for r in range(pairs):
        drawn = shift(words, (pairs + r) * width)
        first = shift(words, 2 * r * width)
        for k in range(width):
            first[k] = drawn[k]
        for k in range(width):
            first[width + k] = ~first[k]


@dataclass
class AntitheticPoints:
    """Pairs of points U and 1 - U, where U is pseudo-random."""

    name: ClassVar = "antithetic"

    pseudo: Generator
    """The batch's pseudo-random generator, which also gives one word for each dimension of each pair."""
    dimension: int = 0
    """The number of dimensions that have been taken."""

    def take(self, count: int, width: int) -> NDArray[np.uint64]:
        """Return the next `width` dimensions, with a row for each point.

        Each odd row is the bitwise complement of the row before it.
        """
        words = np.empty((count, width), np.uint64)
        pairs = count // 2
        self.pseudo.integers(2**64, dtype=np.uint64, out=words[pairs:])
        c_function(_mirror)(words, pairs, width)
        self.dimension += width
        return words


@dataclass
class AlteredPoints:
    """The `usual` points passed through `alter`. `coupling.py` uses them to see what outcomes depend on."""

    usual: SobolPoints | AntitheticPoints
    alter: Callable[[NDArray[np.uint64]], NDArray[np.uint64]]

    @property
    def name(self) -> str:
        return self.usual.name

    def take(self, count: int, width: int) -> NDArray[np.uint64]:
        return np.ascontiguousarray(self.alter(self.usual.take(count, width)))


Points = SobolPoints | AntitheticPoints | AlteredPoints
