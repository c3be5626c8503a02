"""Runs `from_scipy` over SciPy's own list of example distributions, and measures each u-error.

python benchmarks/scipy_catalogue.py [NAME ...]
"""

import sys
import time
import warnings
from collections import Counter

import numpy as np
from scipy import integrate, special, stats
from scipy.stats._distr_params import distcont, distdiscrete

import fastrv

U_ERROR = 1e-10
TAILS = np.geomspace(1e-14, 0.01, 25)
UNIFORMS = np.sort(np.concatenate([TAILS, np.random.default_rng(0).random(400), 1 - TAILS]))
LARGEST_SUMMED = 10**6


def integrated(frozen, x):
    """The cdf by quadrature between neighbours, where SciPy's own is only one rough quadrature."""
    edges = np.append(frozen.support()[0], x)
    parts = [
        integrate.quad(frozen.pdf, a, b, epsabs=1e-14, epsrel=1e-13)[0]
        for a, b in zip(edges, x, strict=False)
    ]
    return np.cumsum(parts)


def stable_cdf(x, alpha, beta):
    """From the characteristic function, or far out its tail's first term. SciPy's is off by up to 1e-3."""
    if abs(x) > 2000:
        tail = (
            special.gamma(alpha)
            * np.sin(np.pi * alpha / 2)
            / np.pi
            * (1 + np.sign(x) * beta)
            * abs(x) ** -alpha
        )
        return tail if x < 0 else 1 - tail
    skew = beta * np.tan(np.pi * alpha / 2)
    part = integrate.quad(
        lambda t: np.exp(-(t**alpha)) * np.sin(skew * t**alpha - t * x) / t,
        0,
        40 ** (1 / alpha),
        epsabs=1e-13,
        epsrel=0,
        limit=10**4,
    )[0]
    return 0.5 - part / np.pi


def u_error(frozen, dist):
    """How far each uniform lies outside what the cdf gives for its value, give or take its rounding."""
    x, u = dist.sample(UNIFORMS.size, rng=fastrv.Replay(UNIFORMS)), UNIFORMS
    if isinstance(frozen.dist, stats.rv_discrete):
        x, u = x[x < LARGEST_SUMMED], u[x < LARGEST_SUMMED]
        below, above = frozen.cdf(x - 1), frozen.cdf(x)
    elif frozen.dist.name == "levy_stable":
        below = above = np.array([stable_cdf(each, *frozen.args) for each in x])
    elif type(frozen.dist)._cdf is stats.rv_continuous._cdf:
        below = above = integrated(frozen, x)
    else:
        below, above = frozen.cdf(np.nextafter(x, -np.inf)), frozen.cdf(np.nextafter(x, np.inf))
    return np.maximum(below - u, u - above).max()


def main(names):
    warnings.simplefilter("ignore")
    outcomes = Counter()
    for name, shapes in [*distcont, *distdiscrete]:
        if not isinstance(name, str) or (names and name not in names):
            continue
        frozen, start = getattr(stats, name)(*shapes), time.perf_counter()
        try:
            dist = fastrv.from_scipy(frozen)
        except ValueError as error:
            outcome, detail = "refused", error
        else:
            seconds, error = time.perf_counter() - start, u_error(frozen, dist)
            outcome, detail = (
                "met" if error <= U_ERROR else "WRONG",
                f"{error:.1e}, set up in {seconds:.2f} s",
            )
        outcomes[outcome] += 1
        print(f"{outcome:8}{name}{tuple(shapes)}: {detail}", flush=True)
    print(dict(outcomes))
    return outcomes["WRONG"] > 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
