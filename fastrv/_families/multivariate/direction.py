"""The uniform distribution on a sphere: a vector of normals, divided by its norm."""

from typing import Any

from ..._backend.language.annotations import INT64, Doubles
from ..._backend.language.marks import inline
from ..._backend.language.pointers import shift
from ..._runtime.checks import Range
from ..._runtime.rows.description import Description, Given, Needs, Parameter, unrolled_when_short
from ..._runtime.rows.row_sampler import RowSampler
from ..._simd.intrinsics import at_most, sqrt
from ..._simd.matrices import dot
from ..examples import Examples
from ..vector_family import VectorFamily
from .draws import NORMALS

BLOCK = 64
"""The number of rows whose norms are computed at a time, in scratch memory."""


@inline
def lengths_of(normals: Doubles, count: int, length: int, out: Doubles) -> None:
    """Write the Euclidean norm of each row of `normals` to `out`.

    An engine with few bits can give a row of zeros. Such a row is replaced by the first unit vector.
    """
    for r in range(count):
        row = shift(normals, r * length)
        out[r] = square = dot(row, row, length)
        if square == 0:
            out[r] = row[0] = 1.0
    for r in range(count):
        out[r] = sqrt(out[r])


def _layout(length: int, given: Given, needs: Needs) -> None:
    needs.first = length
    needs.scratch = BLOCK


@unrolled_when_short
def _finish(
    out: Doubles, count: int, length: int, normals: Doubles, _: Doubles, given: Given, scratch: Doubles
) -> None:
    for first in range(0, count, BLOCK):
        rows = at_most(count - first, BLOCK)
        lengths_of(shift(normals, first * length), rows, length, scratch)
        for r in range(rows):
            for k in range((first + r) * length, (first + r + 1) * length):
                out[k] = normals[k] / scratch[r]


_DIM = Parameter("dim", 0, Range(">= 1", low=1), dtype=INT64, may_be_batched=False)
direction = RowSampler(Description("direction", [_DIM], "dim", [NORMALS], _layout, _finish))


EXAMPLES: Examples = {"direction": [lambda rng, size: rng.direction(3, size)]}


class Direction(VectorFamily):
    """Unit vectors that are uniform on the sphere.

    Parameters
    ----------
    dim : int
        The number of components, >= 1.

    Examples
    --------
    >>> x = fastrv.default_rng(1).direction(4, size=10**6)
    >>> print(x.var(axis=0).round(2), fastrv.Direction(4).var())
    [0.25 0.25 0.25 0.25] [0.25 0.25 0.25 0.25]
    """

    _sampler = "direction"
    _draw = direction

    def __init__(self, dim: int, *, method: str = "auto") -> None:
        super().__init__(dim=dim, method=method)

    @staticmethod
    def _moments(dim: Any) -> tuple[Any, Any]:
        return 0, 1 / dim
