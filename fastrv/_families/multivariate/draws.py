"""The draws that several families of vectors and matrices share."""

from typing import Any

from ..._runtime.rows.description import RowDraw
from ..continuous import normal
from ..continuous.gamma import StandardGamma
from ..family import kept_family

_LEAST_DF = 0.2
"""Below these degrees of freedom, a gamma's quantiles cannot be tabulated."""
_MOST_DF = 1e9
"""Above these degrees of freedom, a gamma's quantiles cannot be tabulated."""

NORMALS = RowDraw(normal.standard, quantiles=lambda _: [kept_family(normal.StandardNormal, ())])


def gamma_quantiles(count: int, df: Any, *_: Any) -> list[Any]:
    """Return the gamma distributions of shapes df / 2, (df - 1) / 2, ..., for Sobol points to invert.

    There are `count` of them. The list is empty if `df` is an array or out of range, and the draws are then
    pseudo-random.
    """
    if not isinstance(df, float) or not _LEAST_DF <= df - count + 1 <= _MOST_DF:
        return []
    return [kept_family(StandardGamma, (("shape", (df - k) / 2),)) for k in range(count)]
