"""`fastrv warm`."""

import argparse
import functools
import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._backend import cache
from .._compiler.program import Program
from .._generator import Generator, default_rng
from .._generator.catalogue import families, methods
from .._progress import progress_bar
from .._runtime.fast_path.dispatch import MOST_VALUES

SUMMARY = "compile the samplers now, so that no later first call has to"

_SIZES = None, None, None, 1000, MOST_VALUES + 1
"""A fast path is compiled at the second call, and its scalar function by the third."""
_FEW, _MANY = np.full(4, 0.25), np.full(2048, 1 / 2048)

# Parameters for each of a sampler's algorithms.
COMMON: dict[str, list[tuple[Any, ...]]] = {
    "random": [()],
    "uniform": [(0.0, 2.0)],
    "standard_normal": [()],
    "normal": [(0.0, 1.0), (1.0, 2.0)],
    "lognormal": [(1.0, 2.0)],
    "standard_exponential": [()],
    "exponential": [(2.0,)],
    "gamma": [(2.0, 1.0), (2.0, 3.0), (1.0, 1.0), (1.0, 3.0)],
    "beta": [(2.0, 3.0)],
    "integers": [(0, 10), (-5, 5), (0, 2**31 + 1), (0, 2**40)],
    "poisson": [(5.0,), (100.0,), (1000.0,), (1e4,)],
    "binomial": [(20, 0.3), (400, 0.5), (4000, 0.5), (40_000, 0.5)],
}
OTHERS: dict[str, list[tuple[Any, ...]]] = {
    "standard_gamma": [(2.0,), (1.0,)],
    "vonmises": [(0.0, 2.0), (9.0, 2.0)],
    "triangular": [(0.0, 1.0, 2.0)],
    "truncated_normal": [(0.0, 1.0, 0.0, 1.0)],
    "erlang": [(3, 2.0)],
    "geometric": [(0.5,), (0.1,), (0.05,), (0.01,)],
    "negative_binomial": [(5.0, 0.5), (50.0, 0.5), (500.0, 0.5), (5000.0, 0.5), (5.0, 0.01)],
    "hypergeometric": [(n, n, n) for n in (10, 1000, 10_000, 100_000)],
    "noncentral_f": [(2.0, 3.0, 4.0)],
    "standard_cauchy": [()],
    "stable": [(1.5, 0.0, 0.0, 1.0), (1.0, 0.0, 0.0, 1.0)],
    **{name: [(0.5,)] for name in ("bernoulli", "logseries")},
    **{
        name: [(3.0,)]
        for name in ("chisquare", "pareto", "power", "rayleigh", "standard_t", "weibull", "zipf")
    },
    **{name: [(2.0, 3.0)] for name in ("f", "gumbel", "laplace", "logistic", "lognormal_db", "rice", "wald")},
    "noncentral_chisquare": [(2.0, 3.0)],
}
COMMON_ARRAYS: dict[str, Callable[[Generator, Any], Any]] = {
    "choice": lambda rng, n: [
        rng.choice(len(p), n, p=w) for p in (_FEW, _MANY[:512] * 4, _MANY) for w in (p, None)
    ],
    "choice without replacement": lambda rng, n: [
        rng.choice(len(_MANY), min(n or 1, 1000), False, p) for p in (None, _MANY)
    ],
    "shuffle": lambda rng, n: [rng.shuffle(x) for x in (np.ones(n or 2), [1, 2], np.ones(n or 2, np.int32))],
    "permutation": lambda rng, n: (rng.permutation(n or 2), rng.permuted(np.ones(n or 2))),
}
OTHER_ARRAYS: dict[str, Callable[[Generator, Any], Any]] = {
    "bytes": lambda rng, n: rng.bytes(n or 1),
    "categorical": lambda rng, n: (rng.categorical(_FEW, n), rng.categorical(np.ones((n or 1, 2)))),
    "dirichlet": lambda rng, n: (rng.dirichlet(_FEW, n), rng.dirichlet([1, 1], n)),
    "multinomial": lambda rng, n: (rng.multinomial(1, _FEW, n), rng.multinomial(99, _FEW, n)),
    "multivariate_hypergeometric": lambda rng, n: rng.multivariate_hypergeometric([5, 9], 7, n),
    "multivariate_normal": lambda rng, n: rng.multivariate_normal(_FEW, np.eye(4), n),
    "multivariate_t": lambda rng, n: rng.multivariate_t(_FEW, np.eye(4), 3, n),
    "wishart": lambda rng, n: rng.wishart(3, np.eye(2), n),
    "vonmises_fisher": lambda rng, n: rng.vonmises_fisher([1, 0, 0], 2, n),
    "direction": lambda rng, n: rng.direction(3, n),
    "complex_normal": lambda rng, n: rng.complex_normal(size=n),
    "subsets": lambda rng, n: (rng.subsets(4, 2, n), rng.subsets(4, 2, n, p=_FEW)),
    "brownian": lambda rng, n: rng.brownian([1, 2], n),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--all", action="store_true", help="every sampler and method, and float32 too")


def _forms(parameters: tuple[Any, ...]) -> Iterator[tuple[Any, ...]]:
    """Each whole number as an int and as a float; and any of them as an array."""
    yield from itertools.product(
        *({type(x): x, int: int(x)}.values() if x % 1 == 0 else [x] for x in parameters)
    )
    yield from itertools.islice(itertools.product(*([x, np.array([x])] for x in parameters)), 1, None)


def _draw(
    name: str, forms: list[tuple[Any, ...]], options: dict[str, Any], rng: Generator, size: Any
) -> None:
    for parameters in forms:
        getattr(rng, name)(*parameters, size=size, **options)


def _tasks(everything: bool) -> Iterator[Callable[[Generator, Any], Any]]:
    yield from (COMMON_ARRAYS | OTHER_ARRAYS if everything else COMMON_ARRAYS).values()
    for name, examples in (COMMON | OTHERS if everything else COMMON).items():
        yield functools.partial(_draw, name, [form for each in examples for form in _forms(each)], {})
        if everything:
            for method in methods(name)[1:]:
                yield functools.partial(_draw, name, examples[:1], {"method": method})
            if name == "random" or families()[name]._dtype.kind == "f":
                yield functools.partial(_draw, name, examples, {"dtype": np.float32})


def run(options: argparse.Namespace) -> None:
    folder, start, tasks = cache.writable_folder(), time.perf_counter(), list(_tasks(options.all))
    with progress_bar("compiling", len(tasks)) as advance:
        for task in tasks:
            for size in _SIZES:
                task(default_rng(1, threads=1), size)
            Program.load_all()  # The kernels of the rare cases.
            advance(1)
    print(f"{folder} is warm, after {time.perf_counter() - start:.0f} s")
