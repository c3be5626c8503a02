"""The share of a moment that lies in a heavy tail, beyond where the pieces of a table are accurate."""

import math

import numpy as np

from .user_functions import ArrayFunction

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)
"""The Gauss-Legendre rule for one panel. More points are more accurate, and cost calls of the density."""
_FARTHEST = 1e150
"""The greatest distance that is integrated over. Its square, which a variance needs, is still finite."""
_UNDERFLOW = -700.0
"""A log density below this counts as underflowed. The least normal float is e**-708.4."""
_VANISHED = 1e-14
"""If the last panel holds at most this share of the integral, the panels beyond it are left out."""
_SLOWEST_DECAY = 1 - 1e-6
"""The series of the panels counts as divergent from this ratio on. At exactly 1, it diverges like ln(x)."""
_RATIO_TOLERANCE = 1e-6
"""The series counts as geometric if its last two ratios agree within this share of 1 - ratio.

The sum is proportional to 1 / (1 - ratio), so this is about the relative error that is accepted for it.
"""


@np.errstate(all="ignore")
def tail_moment(log_density: ArrayFunction, start: float, end: float, centre: float, power: int) -> float:
    """Integrate ``(x - centre)**power`` times the density from `start` to `end`. Return NaN if that diverges.

    `start` lies between `centre` and `end`. Each panel reaches twice as far from the centre as the one
    before, so in a power-law tail the panels' integrals form a geometric series. If the density underflows
    before they vanish, the rest of that series is added. If they form no such series, the result is NaN too.
    """
    near = abs(start - centre)
    far = min(abs(end - centre), _FARTHEST)
    side = math.copysign(1, end - centre)
    if not 0 < near < far:
        return 0.0
    edges = np.minimum(near * np.exp2(np.arange(math.ceil(math.log2(far / near)) + 1)), far)
    half = np.diff(edges)[:, None] / 2
    distances = edges[:-1, None] + half * (_POINTS + 1)
    logs = np.reshape(log_density((centre + side * distances).ravel()), distances.shape)
    shares = np.exp(logs + power * np.log(distances) + np.log(half)) @ _WEIGHTS
    known = int(np.append((logs > _UNDERFLOW).all(axis=1), False).argmin())
    total = shares[:known].sum()
    if known == len(shares) and far < _FARTHEST:
        return side**power * float(total)
    shares = shares[: min(known, len(shares) - 1)]  # The last panel is narrower.
    if len(shares) < 3:  # Two ratios take three panels.
        return math.nan
    total = shares.sum()
    before, ratio = shares[-2:] / shares[-3:-1]
    if shares[-1] > _VANISHED * total:
        if not (ratio < _SLOWEST_DECAY and abs(ratio - before) < _RATIO_TOLERANCE * (1 - ratio)):
            return math.nan
        share_past_end = (
            0.0 if math.isinf(end) else (abs(end - centre) / edges[len(shares)]) ** math.log2(ratio)
        )
        total += shares[-1] * ratio / (1 - ratio) * (1 - share_past_end)
    return side**power * float(total)
