"""The case table: every element-wise sampler, method and regime, with an independent reference.

It drives the tests of fit, of the stream promise and of golden values, and the benchmarks.
Where a sampler switches between algorithms, there is a row on each side.
"""

import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import references as ref
from scipy import stats

import fastrv


@dataclass(frozen=True)
class Case:
    sampler: str
    parameters: tuple
    law: Any
    method: str = "auto"
    options: dict = field(default_factory=dict)

    @property
    def name(self):
        shown = [*map(str, self.parameters), *(f"{key}={value}" for key, value in self.options.items())]
        return f"{self.sampler}({','.join(shown).replace(' ', '')})-{self.method}"

    @property
    def seed(self):
        return zlib.crc32(self.name.encode())

    @property
    def discrete(self):
        return hasattr(self.law, "pmf")

    def arrays(self, size):
        """The parameters with an item for each element."""
        return [np.full((size, *np.shape(parameter)), parameter) for parameter in self.parameters]

    def draw(self, rng, size, form="scalars", **more):
        parameters = self.arrays(size) if form == "arrays" else self.parameters
        if form == "float32":
            more["dtype"] = np.float32
        return getattr(rng, self.sampler)(*parameters, size=size, method=self.method, **self.options, **more)

    def forms(self):
        return ["scalars", *["arrays"] * bool(self.parameters), *["float32"] * (not self.discrete)]

    def rng(self, **options):
        return fastrv.default_rng(self.seed, **options)


def rows(sampler, law, *parameter_sets, methods=("auto",), **options):
    sets = [each if isinstance(each, tuple) else (each,) for each in parameter_sets]
    return [Case(sampler, each, law(*each), method, options) for each in sets for method in methods]


EXACT_NORMALS = ("auto", "box_muller", "polar", "inverse", "rejection")
INF = float("inf")

CASES = [
    *rows("random", stats.uniform, ()),
    *rows("uniform", lambda a, b: stats.uniform(a, b - a), (-2.0, 5.0)),
    *rows("standard_normal", stats.norm, (), methods=EXACT_NORMALS),
    *rows("standard_normal", ref.RationalNormal, (), methods=["rational"]),
    *rows("standard_normal", lambda: ref.clt(12), (), methods=["clt"]),
    *rows("standard_normal", lambda: ref.clt(3), (), methods=["clt"], terms=3),
    *rows("standard_normal", lambda: ref.clt(6), (), methods=["clt"], terms=6),
    *rows("normal", stats.norm, (3.0, 0.5), methods=["auto", "polar"]),
    *rows("lognormal", lambda m, s: stats.lognorm(s, scale=np.exp(m)), (0.5, 1.5), methods=["auto", "polar"]),
    *rows("lognormal_db", lambda m, s: stats.lognorm(s * np.log(10) / 10, scale=10 ** (m / 10)), (3.0, 8.0)),
    *rows(
        "truncated_normal",
        lambda a, b, m=0, s=1: stats.truncnorm((a - m) / s, (b - m) / s, m, s),
        *[
            (1.0, 3.0),
            (-0.3, 0.5),
            (-INF, INF),
            (-2.0, INF),
            (10.0, 11.0),
            (38.0, INF),
            (-INF, 0.0, 14.0, 2.0),
        ],
    ),
    *rows("standard_exponential", stats.expon, ()),
    *rows("exponential", lambda s: stats.expon(scale=s), 2.5, methods=["auto", "inverse"]),
    *rows("rayleigh", lambda s: stats.rayleigh(scale=s), 2.0, methods=["auto", "inverse"]),
    *rows("standard_gamma", stats.gamma, 0.02, 0.5, 0.999, 1.0, 1.001, 2.5, 300.0, 1e7),
    *rows("gamma", lambda a, s: stats.gamma(a, scale=s), (2.5, 3.0), (0.3, 2.0), methods=["marsaglia_tsang"]),
    *rows("gamma", lambda a, s: stats.gamma(a, scale=s), (9.0, 0.5)),
    *rows(
        "erlang",
        lambda k, s: stats.gamma(k, scale=s),
        (5, 2.0),
        (1, 1.0),
        methods=["auto", "convolution", "product"],
    ),
    *rows("chisquare", stats.chi2, 0.4, 5.0),
    *rows("chisquare", stats.chi2, 5, 4, 1, methods=["convolution", "erlang"]),
    *rows("noncentral_chisquare", stats.ncx2, (3.0, 4.0), (1.0, 2.0), (0.9, 3.0), (0.5, 60.0)),
    *rows("beta", stats.beta, (1.5, 4.5), (0.5, 0.5), (0.1, 3.0), (2.0, 0.999), (1.0, 1.0), (4e5, 1e5)),
    *rows("beta", stats.beta, (1.5, 4.5), (20.0, 9.0), methods=["rejection"]),
    *rows("f", stats.f, (5.0, 8.0), (1.0, 1.9), (2.0, 2.0)),
    *rows("noncentral_f", stats.ncf, (5.0, 8.0, 3.0), (0.8, 6.0, 30.0)),
    *rows("standard_t", stats.t, 5.0, 2.0, 1.9, 0.3),
    *rows("standard_cauchy", stats.cauchy, ()),
    *rows(
        "rice",
        lambda v, s: stats.rice(v / s, scale=s),
        (2.0, 1.0),
        (12.0, 2.0),
        methods=["auto", "poisson_chisquare"],
    ),
    *rows("laplace", stats.laplace, (1.0, 2.0)),
    *rows("logistic", stats.logistic, (1.0, 2.0)),
    *rows("gumbel", stats.gumbel_r, (1.0, 2.0)),
    *rows("pareto", stats.lomax, 2.5, 0.3),
    *rows("power", stats.powerlaw, 2.5, 0.3),
    *rows("weibull", stats.weibull_min, 2.5, 0.3),
    *rows(
        "triangular",
        lambda a, m, b: stats.triang((m - a) / (b - a), a, b - a),
        (-1.0, 0.0, 3.0),
        (0.0, 0.0, 1.0),
        (0.0, 2.0, 2.0),
    ),
    *rows("vonmises", ref.VonMises, (0.5, 2.0), (3.0, 0.1), (3.0, 0.099), (-8.0, 400.0), (0.0, 0.0)),
    *rows("stable", lambda a, b, loc, scale: stats.levy(loc, scale), (0.5, 1.0, 0.0, 2.0)),
    *rows("stable", lambda a, b, loc, scale: stats.cauchy(loc, scale), (1.0, 0.0, 1.0, 3.0)),
    *rows("stable", lambda a, b: stats.norm(0, 2**0.5), (2.0, -0.4)),
    *rows("wald", lambda m, s: stats.invgauss(m / s, scale=s), (2.0, 3.0), (50.0, 0.1)),
    *rows(
        "integers",
        stats.randint,
        (0, 1000),
        (-5, 5),
        (0, 2**27 + 1),
        (0, 2**31 + 1),
        (0, 2**40),
        (-(2**62), 2**61),
    ),
    *rows("integers", stats.randint, (0, 10), (3, 2**32 + 3), (0, 2**32 + 1), methods=["bits"]),
    *rows("bernoulli", stats.bernoulli, 0.3, 0.9999),
    *rows(
        "poisson", stats.poisson, 5.0, 0.01, 9.99, 10.0, 14.047, 50.0, 51.0, 100.0, 257.0, 2500.0, 2501.0, 1e9
    ),
    *rows("poisson", stats.poisson, 5.0, 0.1, 30.0, methods=["inverse", "arrivals", "product"]),
    *rows(
        "binomial",
        stats.binom,
        (100, 0.3),
        (1, 0.5),
        (19, 0.5),
        (20, 0.5),
        (30, 0.9),
        (23, 0.541),
        (10**4, 0.5),
        (10**4 + 4, 0.5),
        (10**9, 0.8),
        (10**9, 3e-9),
    ),
    *rows(
        "binomial",
        stats.binom,
        (20, 0.3),
        (70, 0.75),
        methods=["bernoulli", "reuse", "order", "bits", "inverse"],
    ),
    *rows("geometric", stats.geom, 0.2, 0.9, methods=["auto", "inverse", "trials"]),
    *rows("geometric", stats.geom, 1e-10, 1e-13),
    *rows("geometric", lambda p: stats.geom(p, loc=-1), 0.2, methods=["auto", "trials"], count="failures"),
    *rows(
        "negative_binomial", stats.nbinom, (5.0, 0.4), (0.3, 0.02), (0.3, 0.019), (1200.0, 0.5), (1300.0, 0.5)
    ),
    *rows("negative_binomial", stats.nbinom, (5, 0.4), methods=["convolution"]),
    *rows(
        "negative_binomial",
        lambda n, p: stats.nbinom(n, p, loc=n),
        (3, 0.6),
        methods=["auto", "convolution"],
        count="trials",
    ),
    *rows(
        "hypergeometric",
        ref.Hypergeometric,
        (30, 70, 20),
        (70, 30, 20),
        (30, 70, 80),
        (70, 30, 80),
        (100, 100, 19),
        (100, 100, 20),
        (20, 20, 20),
        (4, 10**8, 10**7),
        (10**6, 10**6, 10**4),
        (10**6, 10**6, 11000),
    ),
    *rows("zipf", ref.Zipf, 2.0, 1.05, 6.0),
    *rows("logseries", ref.LogSeries, 0.6, 0.01, 0.999),
    *rows("categorical", lambda w: ref.Table(np.arange(len(w)), w), [3.0, 0.0, 1.0, 0.001, 6.0, 0.0]),
]

FIRST_OF_EACH = list({(case.sampler, case.method): case for case in reversed(CASES)}.values())[::-1]
"""One case for each sampler and method."""


def with_forms(cases):
    """Arguments for `pytest.mark.parametrize`."""
    pairs = [(case, form) for case in cases for form in case.forms()]
    return {
        "argnames": ("case", "form"),
        "argvalues": pairs,
        "ids": [f"{case.name}-{form}" for case, form in pairs],
    }
