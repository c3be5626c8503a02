"""An arithmetic Asian call, priced in several ways."""

import numpy as np
from scipy import special, stats

import fastrv

DATES, SPOT, STRIKE, VOLATILITY, RATE = 64, 100, 100, 0.2, 0.05
TIMES = np.arange(1, DATES + 1) / DATES
SCRAMBLINGS, BATCH = 16, 4096
"""SciPy gets the same as fastrv."""


def payoff_of(w):
    w *= VOLATILITY
    w += (RATE - VOLATILITY**2 / 2) * TIMES
    return np.exp(-RATE) * np.maximum(SPOT * np.exp(w, out=w).mean(axis=1) - STRIKE, 0)


def payoff(rng, count):
    return payoff_of(rng.brownian(TIMES, count))


def with_fastrv(points, n, seed=1, target=None):
    found = fastrv.monte_carlo(
        payoff, n, rng=seed, points=points, target_stderr=target, threads=1, progress=False
    )
    return found.mean, found.stderr


def bridge(z):
    """A level at a time, on rows of times."""
    z, w, step, used = np.ascontiguousarray(z.T), np.zeros((DATES + 1, len(z))), DATES, 1
    w[DATES] = z[0]
    while step > 1:
        count = DATES // step
        w[step // 2 :: step] = (
            0.5 * (w[:-1:step] + w[step::step]) + np.sqrt(step / DATES / 4) * z[used : used + count]
        )
        step, used = step // 2, used + count
    return w[1:].T


def with_scipy(n, seed=1, target=0.0):
    """It doubles the points of each scrambling until it has `n` in all, or meets the target."""
    engines = [stats.qmc.Sobol(DATES, seed=rng) for rng in np.random.default_rng(seed).spawn(SCRAMBLINGS)]
    totals, done, more = np.zeros(SCRAMBLINGS), 0, min(BATCH, n // SCRAMBLINGS)
    while True:
        for k, engine in enumerate(engines):
            for _ in range(-(-more // BATCH)):
                totals[k] += payoff_of(
                    bridge(special.ndtri(engine.random(min(more, BATCH)) + 2.0**-31))
                ).sum()
        more = done = done + more
        if (error := stats.sem(totals / done)) <= target or done * SCRAMBLINGS >= n:
            return totals.mean() / done, error


def with_numpy(n):
    rng = np.random.default_rng(1)
    x = np.concatenate(
        [payoff_of(rng.normal(0, DATES**-0.5, (BATCH, DATES)).cumsum(axis=1)) for _ in range(n // BATCH)]
    )
    return x.mean(), stats.sem(x)


WAYS = {
    "NumPy": with_numpy,
    'fastrv, points="random"': lambda n: with_fastrv("random", n),
    'fastrv, points="antithetic"': lambda n: with_fastrv("antithetic", n),
    "SciPy's Sobol, with a bridge in NumPy": with_scipy,
    'fastrv, points="sobol"': lambda n: with_fastrv("sobol", n),
}
