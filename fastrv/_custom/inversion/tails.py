"""The share of a moment that lies in a heavy tail, beyond where the pieces of a table are accurate."""

import math

import numpy as np

from .user_functions import ArrayFunction

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_FARTHEST = 1e150
_UNDERFLOW = -700.0
_SLOWEST_DECAY = 1 - 1e-6


@np.errstate(all="ignore")
def tail_moment(log_density: ArrayFunction, start: float, end: float, centre: float, power: int) -> float:
    """The integral of ``(x - centre)**power`` times the density from `start` to `end`, or NaN if it diverges.

    `start` lies between the other two. Each panel reaches twice as far from the centre as the last. Where the
    density underflows before the panels' shares vanish, the rest of them is a geometric series or unknown.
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
    if len(shares) < 3:
        return math.nan
    total = shares.sum()
    (before, ratio) = shares[-2:] / shares[-3:-1]
    if shares[-1] > 1e-14 * total:
        if not (ratio < _SLOWEST_DECAY and abs(ratio - before) < 1e-6 * (1 - ratio)):
            return math.nan
        left = 0.0 if math.isinf(end) else (abs(end - centre) / edges[len(shares)]) ** math.log2(ratio)
        total += shares[-1] * ratio / (1 - ratio) * (1 - left)
    return side**power * float(total)
