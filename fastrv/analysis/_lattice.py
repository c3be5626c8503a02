"""The spectral test: how far apart the hyperplanes are that cover an LCG's tuples.

Coveyou and MacPherson (1967), "Fourier analysis of uniform random number generators", J. ACM 14, 100-119.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import flint

from .._engines.lcg import LCG
from ._theory import as_lcg

_HERMITE_POWERS = {2: 4 / 3, 3: 2, 4: 4, 5: 8, 6: 64 / 3, 7: 64, 8: 256}
"""For each dimension d, Hermite's constant to the power d. It bounds a lattice's shortest vector."""


def spectral(lcg: LCG) -> tuple[float, ...]:
    """The spectral test: how far apart the hyperplanes are on which an LCG's tuples lie.

    It judges the cycle that the engine runs from its present state. That may lie on the coarser lattice of a
    divisor of m. With c = 0, an odd seed and m a power of two, that is m / 4 for any good multiplier.

    Parameters
    ----------
    lcg : LCG
        The engine, or a generator on it. Its state is not changed.

    Returns
    -------
    tuple of floats
        The figures S2 to S8, for 2 to 8 dimensions. Each is 1 for the best possible lattice, and poor
        below about 0.5.

    Raises
    ------
    TypeError
        If `lcg` is not an LCG.

    Examples
    --------
    >>> fastrv.analysis.spectral(fastrv.LCG.named("randu"))[1] < 0.02
    True
    """
    lcg = as_lcg(lcg)
    m = _lattice_modulus(lcg)
    return tuple(
        math.hypot(*_shortest(_dual_basis(lcg.a, m, size))) / (math.sqrt(power) * m) ** (1 / size)
        for size, power in _HERMITE_POWERS.items()
    )


def plane_normal(lcg: LCG) -> list[int]:
    """Return the normal vector of the parallel planes that cover the LCG's triples and lie furthest apart."""
    return _shortest(_dual_basis(lcg.a, _lattice_modulus(lcg), 3))


def _lattice_modulus(lcg: LCG) -> int:
    """Return the modulus of the lattice that the generator's cycle lies on.

    Each difference between successive states is `a` times the previous difference, so all of them share a
    divisor g with m. The outputs are then those of an LCG modulo m / g, shifted.
    """
    x = lcg._after(lcg.x, lcg._cycle().tail)
    m = lcg.m // math.gcd(lcg.m, lcg._after(x, 1) - x)
    # With a = 3 modulo 4, a multiplicative LCG reaches at most half of those values.
    return m // 2 if lcg.c == 0 and lcg.a % 4 == 3 and m % 8 == 0 else m


def _dual_basis(a: int, m: int, size: int) -> list[list[int]]:
    """Return an LLL-reduced basis of the vectors h with h[0] + h[1] a + h[2] a**2 + ... = 0 modulo m."""
    rows = [[-pow(a, k, m) if k else m, *(int(j == k) for j in range(1, size))] for k in range(size)]
    return [[int(item) for item in row] for row in flint.fmpz_mat(rows).lll().tolist()]


def _dot(u: Sequence[Any], v: Sequence[Any]) -> Any:
    return sum(x * y for x, y in zip(u, v, strict=True))


def _shortest(basis: list[list[int]]) -> list[int]:
    """Return the lattice's shortest nonzero vector, by Fincke-Pohst enumeration in exact arithmetic."""
    orthogonal: list[list[Fraction]] = []
    for row in basis:  # Gram-Schmidt orthogonalisation.
        rest = list(map(Fraction, row))
        for other in orthogonal:
            share = _dot(rest, other) / _dot(other, other)
            rest = [x - share * y for x, y in zip(rest, other, strict=True)]
        orthogonal.append(rest)
    best = min(basis, key=lambda row: _dot(row, row))

    def search(level: int, vector: list[int], length: Fraction) -> None:
        nonlocal best
        if level < 0:
            best = vector if length else best
            return
        height = _dot(orthogonal[level], orthogonal[level])
        centre = -_dot(vector, orthogonal[level]) / height
        for multiple, step in (math.floor(centre), -1), (math.floor(centre) + 1, 1):
            while (longer := length + (multiple - centre) ** 2 * height) < _dot(best, best):
                search(
                    level - 1, [x + multiple * y for x, y in zip(vector, basis[level], strict=True)], longer
                )
                multiple += step

    search(len(basis) - 1, [0] * len(basis), Fraction(0))
    return best
