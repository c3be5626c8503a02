"""What number theory says about an LCG.

The conditions for a full period are from Hull and Dobell (1962), "Random number generators", SIAM Review 4,
    230-254.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from .._engines.lcg import LCG
from .._engines.modular import prime_factors


def as_lcg(lcg: Any) -> LCG:
    engine = getattr(lcg, "bit_generator", lcg)
    if not isinstance(engine, LCG):
        raise TypeError(f"lcg must be a fastrv.LCG, got {lcg!r}")
    return engine


def period(lcg: LCG) -> int:
    """The exact length of the cycle that an LCG is in, or will fall into.

    Parameters
    ----------
    lcg : LCG
        The engine, or a generator on it. Its state is not changed.

    Returns
    -------
    int

    Raises
    ------
    TypeError
        If `lcg` is not an LCG.

    Examples
    --------
    >>> fastrv.analysis.period(fastrv.LCG.named("randu")) == 2**29
    True
    """
    return as_lcg(lcg)._cycle().period


def tail(lcg: LCG) -> int:
    """The number of an LCG's states, from the current one on, that come before its cycle.

    Parameters
    ----------
    lcg : LCG
        The engine, or a generator on it. Its state is not changed.

    Returns
    -------
    int

    Raises
    ------
    TypeError
        If `lcg` is not an LCG.

    Examples
    --------
    >>> fastrv.analysis.tail(fastrv.LCG(a=2, c=0, m=8, seed=1))
    3
    """
    return as_lcg(lcg)._cycle().tail


@dataclass(frozen=True)
class FullPeriod:
    """The conditions of Hull and Dobell. The object is true if they all hold, so that the period is m.

    Examples
    --------
    >>> fastrv.analysis.full_period(fastrv.LCG.named("randu")).coprime
    False
    """

    coprime: bool
    """c and m have no common factor."""
    primes: bool
    """Every prime factor of m divides a - 1."""
    four: bool
    """4 divides a - 1 if it divides m."""
    failures: tuple[str, ...]
    """Each condition that fails, in words."""

    def __bool__(self) -> bool:
        return not self.failures


def full_period(lcg: LCG) -> FullPeriod:
    """Tell whether an LCG goes through all m states, and if not, why.

    Parameters
    ----------
    lcg : LCG
        The engine, or a generator on it. Its state is not changed.

    Returns
    -------
    FullPeriod

    Raises
    ------
    TypeError
        If `lcg` is not an LCG.

    Examples
    --------
    >>> bool(fastrv.analysis.full_period(fastrv.LCG(a=5, c=3, m=16, seed=0)))
    True
    """
    lcg = as_lcg(lcg)
    shared = math.gcd(lcg.c, lcg.m)
    missing = [prime for prime in prime_factors(lcg.m) if (lcg.a - 1) % prime]
    holds = shared == 1, not missing, lcg.m % 4 != 0 or lcg.a % 4 == 1
    reasons = (
        f"c and m share the factor {shared}",
        f"a - 1 lacks the prime factor {', '.join(map(str, missing))} of m",
        "4 divides m but not a - 1",
    )
    return FullPeriod(*holds, tuple(reason for reason, fine in zip(reasons, holds, strict=True) if not fine))


@dataclass(frozen=True)
class SerialCorrelation:
    """The correlation of neighbouring outputs over a whole period.

    Examples
    --------
    >>> found = fastrv.analysis.serial_correlation(fastrv.LCG.named("minstd"))
    >>> abs(found.exact - found.estimate) <= found.bound
    True
    """

    estimate: float
    """Greenberger's approximation, 1/a - 6 c (1 - c/m) / (a m)."""
    bound: float
    """How far the exact correlation may be from the estimate, which is a / m."""
    exact: float | None
    """The exact correlation. It is None unless the period is m, or m - 1 with c = 0."""


def serial_correlation(lcg: LCG) -> SerialCorrelation:
    """The correlation of an LCG's neighbouring outputs over a whole period.

    Parameters
    ----------
    lcg : LCG
        The engine, or a generator on it. Its state is not changed.

    Returns
    -------
    SerialCorrelation

    Raises
    ------
    TypeError
        If `lcg` is not an LCG.

    Examples
    --------
    >>> found = fastrv.analysis.serial_correlation(fastrv.LCG.named("minstd"))
    >>> abs(found.exact - found.estimate) <= found.bound
    True
    """
    lcg = as_lcg(lcg)
    a = lcg.a % lcg.m
    c = lcg.c
    m = lcg.m
    count = period(lcg)
    exact = None
    if count == m or (count == m - 1 and c == 0 and m > 2):  # The state 0 adds nothing to these sums.
        total = m * (m - 1) // 2
        squares = (m - 1) * m * (2 * m - 1) // 6
        products = a * squares + c * total - m * _floor_sums(a, c, m, m - 1)[1]
        exact = float(Fraction(count * products - total**2, count * squares - total**2))
    return SerialCorrelation(float(Fraction(m * m - 6 * c * (m - c), a * m * m)), a / m, exact)


def _floor_sums(a: int, c: int, m: int, n: int) -> tuple[int, int, int]:
    """The sums of q, x q and q**2 for q = (a x + c) // m and x = 0 to n.

    Like Dedekind sums they obey a reciprocity law, so this runs as Euclid's algorithm does.
    """
    slope, a = divmod(a, m)
    level, c = divmod(c, m)
    ones = n + 1
    xs = n * (n + 1) // 2
    squares = n * (n + 1) * (2 * n + 1) // 6
    plain = weighted = squared = 0
    if top := (a * n + c) // m:
        # Count the same lattice points by rows.
        by_row, by_row_weighted, by_row_squared = _floor_sums(m, m - c - 1, a, top - 1)
        plain = n * top - by_row
        weighted = (top * n * (n + 1) - by_row_squared - by_row) // 2
        squared = n * top * top - 2 * by_row_weighted - by_row
    line_squared = slope * slope * squares + 2 * slope * level * xs + level * level * ones
    return (
        plain + slope * xs + level * ones,
        weighted + slope * squares + level * xs,
        squared + 2 * (slope * weighted + level * plain) + line_squared,
    )
