"""The draws that several families of rows have."""

from typing import Any

from ..._runtime.rows.description import RowDraw
from ..continuous import normal
from ..continuous.gamma import StandardGamma
from ..family import kept_family

_LEAST_DF, _MOST_DF = 0.2, 1e9
"""Beyond these degrees of freedom, a gamma's quantiles cannot be tabulated."""

NORMALS = RowDraw(normal.standard, quantiles=lambda _: [kept_family(normal.StandardNormal, ())])


def gamma_quantiles(count: int, df: Any, *_: Any) -> list[Any]:
    """What Sobol points invert for halved chi-squares with df, df - 1, ... degrees of freedom."""
    if not isinstance(df, float) or not _LEAST_DF <= df - count + 1 <= _MOST_DF:
        return []
    return [kept_family(StandardGamma, (("shape", (df - k) / 2),)) for k in range(count)]
