"""The circular complex normal distribution: independent normals for the real and the imaginary part."""

import math
from typing import Any

from numpy.typing import ArrayLike

from ..._backend.annotations import Doubles, Ints
from ..._backend.casts import float64
from ..._backend.pointers import view
from ..._methods.examples import Examples
from ..._methods.vector_family import RowFamily
from ..._runtime.checks import Range
from ..._runtime.rows.description import COMPLEX, Description, Parameter, RowDraw
from ..._runtime.rows.row_sampler import RowSampler
from ..continuous import normal


def _layout(length: int, given: Ints, counts: Ints) -> None:
    counts[0], counts[1], counts[2] = 2, 0, 0


def _finish(
    out: Doubles, count: int, length: int, normals: Doubles, _: Doubles, given: Ints, room: Doubles
) -> None:
    real, imaginary = view(given[0], float64)[0], view(given[0], float64)[1]
    deviation = view(given[1], float64)[0] * math.sqrt(0.5)
    for k in range(2 * count):
        out[k] = (imaginary if k & 1 else real) + deviation * normals[k]


_PARAMETERS = Parameter("loc", dtype=COMPLEX), Parameter("scale", 0, Range("finite and >= 0", 0, ends="[)"))
complex_normal = RowSampler(
    Description("complex_normal", _PARAMETERS, None, [RowDraw(normal.standard)], _layout, _finish, 0, COMPLEX)
)


EXAMPLES: Examples = {"complex_normal": [lambda rng, size: rng.complex_normal(size=size)]}


class ComplexNormal(RowFamily):
    """The circular complex normal distribution. Its dtype is complex128 or complex64.

    The real and imaginary parts are independent, and each has the variance ``scale**2 / 2``.

    Parameters
    ----------
    loc : complex or array_like
        The mean, finite.
    scale : float or array_like
        The root of the mean of ``abs(z - loc)**2``, finite and >= 0.

    Examples
    --------
    >>> x = fastrv.default_rng(1).complex_normal(1j, 2, size=10**6)
    >>> print(f"{x.var():.1f}", fastrv.ComplexNormal(1j, 2).var())
    4.0 4.0
    """

    _sampler, _draw, _dtype = "complex_normal", complex_normal, COMPLEX

    def __init__(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, *, method: str = "auto") -> None:
        super().__init__(loc=loc, scale=scale, method=method)

    @staticmethod
    def _moments(loc: Any, scale: Any) -> tuple[Any, Any]:
        return loc, scale * scale
