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
    name: ClassVar = "sobol"

    pseudo: Generator
    start: int
    """The index of the batch's first point."""
    key: tuple[int, int]
    """The key of the scrambling."""
    dimension: int = 0
    """The number of dimensions that have been taken."""

    def take(self, count: int, width: int) -> NDArray[np.uint64]:
        """Return a row for each point. Dimensions past the last that Sobol points have are pseudo-random."""
        known = min(max(sobol.DIMENSIONS - self.dimension, 0), width)
        words = np.empty((count, known), np.uint64)
        sobol.fill(words, self.start, self.dimension, self.key)
        self.dimension += width
        if known == width:
            return words
        return np.hstack([words, self.pseudo.bit_generator.random_raw((count, width - known))])


def _mirror(words: Words, pairs: int, width: int) -> None:
    """Make each row of the second half into a pair of rows, one the complement of the other."""
    for r in range(pairs):
        drawn = shift(words, (pairs + r) * width)
        first = shift(words, 2 * r * width)
        for k in range(width):
            first[k] = drawn[k]
        for k in range(width):
            first[width + k] = ~first[k]


@dataclass
class AntitheticPoints:
    name: ClassVar = "antithetic"

    pseudo: Generator
    """It makes the points too, one word for each dimension of a pair."""
    dimension: int = 0
    """The number of dimensions that have been taken."""

    def take(self, count: int, width: int) -> NDArray[np.uint64]:
        """Return a row for each point. Each odd row is the complement of the one before it."""
        words = np.empty((count, width), np.uint64)
        pairs = count // 2
        self.pseudo.integers(2**64, dtype=np.uint64, out=words[pairs:])
        c_function(_mirror)(words, pairs, width)
        self.dimension += width
        return words


@dataclass
class AlteredPoints:
    """Other points after a change, which shows what a model's outcomes depend on."""

    usual: SobolPoints | AntitheticPoints
    alter: Callable[[NDArray[np.uint64]], NDArray[np.uint64]]

    @property
    def name(self) -> str:
        return self.usual.name

    def take(self, count: int, width: int) -> NDArray[np.uint64]:
        return np.ascontiguousarray(self.alter(self.usual.take(count, width)))


Points = SobolPoints | AntitheticPoints | AlteredPoints
