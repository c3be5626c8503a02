"""Runs the examples in every form and on every path, so that all their code gets loaded."""

import functools
import importlib
import itertools
import pkgutil
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._compiler.program import Program
from .._engines.lcg import LCG
from .._families import continuous, discrete, multivariate
from .._families.examples import IN_FLOAT32, Example, Examples
from .._families.family import Family
from .._generator import Generator, default_rng
from .._generator.catalogue import families, methods
from .._runtime.fast_path import tiers
from .._runtime.fast_path.dispatch import MOST_VALUES

WarmUpCall = Callable[[Generator, Any], Any]

_OTHER_MODULES = (
    "fastrv._generator",
    "fastrv._monte_carlo",
    "fastrv._cli.compare",
    "fastrv._model.shipped_model",
    "fastrv.compat._examples",
)
"""The modules outside the families that have `EXAMPLES`."""
_USUAL = {
    *("random", "uniform", "standard_normal", "normal", "lognormal", "standard_exponential", "exponential"),
    *("gamma", "beta", "integers", "poisson", "binomial", "choice", "shuffle", "permutation"),
}
"""The samplers that are also shipped for sequential engines, with their default dtype.

All such engines share that code.
"""
_SIZES = None, None, 1000
"""The sizes of successive calls.

The first call takes the general path. The next two take the fast path, for one value and for an array.
"""
_MOST_WITH_ALL_FORMS = 2
"""The most parameters for which a real parameter is also tried as an array of integers.

The combinations multiply with each parameter, and such arrays share the kernels for floats.
"""


def examples() -> Examples:
    """Return the `EXAMPLES` of all modules, by name."""
    folders = continuous, discrete, multivariate
    modules = [each.name for x in folders for each in pkgutil.iter_modules(x.__path__, f"{x.__name__}.")]
    tables = (
        getattr(importlib.import_module(module), "EXAMPLES", {}) for module in (*modules, *_OTHER_MODULES)
    )
    return {name: found for table in tables for name, found in table.items()}


def _split(example: tuple[Any, ...]) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """Split an example into its parameters and its keyword options."""
    return (example[:-1], example[-1]) if example and isinstance(example[-1], dict) else (example, {})


def _forms(parameters: tuple[Any, ...]) -> Iterator[tuple[Any, ...]]:
    """Return every combination of the parameters as scalars and arrays, and as ints where possible."""

    def of(x: Any) -> list[Any]:
        scalars = [x, int(x)] if isinstance(x, float) and x.is_integer() else [x]
        arrays = scalars if len(parameters) <= _MOST_WITH_ALL_FORMS else scalars[:1]
        return [*scalars, *(np.array([each]) for each in arrays)]

    return itertools.product(*map(of, parameters))


def _draw(name: str, parameters: Any, options: dict[str, Any], rng: Generator, size: Any) -> Any:
    return getattr(rng, name)(*parameters, size=size, **options)


def calls_of(name: str, example: Example) -> Iterator[tuple[WarmUpCall, tuple[Any, ...]]]:
    """Yield each form of an example's call, with the sizes at which to make it."""
    if callable(example):
        yield example, (*_SIZES, MOST_VALUES + 1)
        return
    parameters, options = _split(example)
    for form in _forms(parameters):
        yield functools.partial(_draw, name, form, options), _SIZES


def unshipped() -> Examples:
    """Return examples for what the package does not ship: the named methods, and float32 where it applies."""
    found: Examples = {}
    for name, listed in examples().items():
        if issubclass(family := families().get(name, object), Family) and isinstance(listed[0], tuple):
            parameters, _ = _split(listed[0])
            options = [{"method": method} for method in methods(name)[1:]] + [IN_FLOAT32] * (
                family._dtype.kind == "f"
            )
            found[name] = [functools.partial(_draw, name, parameters, each) for each in options]
    return found


def warm_up(name: str, listed: list[Example]) -> None:
    """Run a sampler's examples, so that all the code that they need is compiled or loaded."""
    tiers.compile_at_once()
    default = default_rng(1, threads=1)
    sequential = Generator(LCG.named("minstd"))
    for example in listed:
        is_usual = name in _USUAL and (callable(example) or "dtype" not in _split(example)[1])
        for rng in (default, sequential)[: 1 + is_usual]:
            for call, sizes in calls_of(name, example):
                for size in sizes:
                    call(rng, size)
    Program.load_all()  # This loads the kernels of rare cases, which the examples may not have reached.
