"""The circular complex normal distribution: independent normals for the real and the imaginary part."""

import math
from typing import Any

from numpy.typing import ArrayLike

from ..._backend.language.annotations import Doubles
from ..._runtime.checks import finite_non_negative
from ..._runtime.rows.description import COMPLEX, Description, Given, Needs, Parameter
from ..._runtime.rows.row_sampler import RowSampler
from ..examples import Examples
from ..vector_family import VectorFamily
from .draws import NORMALS


class _ComplexGiven(Given):
    loc: Doubles
    scale: Doubles


def _layout(length: int, given: Given, needs: Needs) -> None:
    needs.first = 2


def _finish(
    out: Doubles,
    count: int,
    length: int,
    normals: Doubles,
    _: Doubles,
    given: _ComplexGiven,
    scratch: Doubles,
) -> None:
    real = given.loc[0]
    imaginary = given.loc[1]
    deviation = given.scale[0] * math.sqrt(0.5)
    for k in range(2 * count):
        out[k] = (imaginary if k & 1 else real) + deviation * normals[k]


_PARAMETERS = Parameter("loc", dtype=COMPLEX), Parameter("scale", 0, finite_non_negative)
complex_normal = RowSampler(
    Description("complex_normal", _PARAMETERS, None, [NORMALS], _layout, _finish, 0, COMPLEX)
)


EXAMPLES: Examples = {"complex_normal": [lambda rng, size: rng.complex_normal(size=size)]}


class ComplexNormal(VectorFamily):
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

    _sampler = "complex_normal"
    _draw = complex_normal

    def __init__(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, *, method: str = "auto") -> None:
        super().__init__(loc=loc, scale=scale, method=method)

    @staticmethod
    def _moments(loc: Any, scale: Any) -> tuple[Any, Any]:
        return loc, scale * scale
