"""Translates a call of any method of the generator.

A draw of an array is a draw for each of its items. The samplers of vectors are built here from the samplers
of numbers, and so give other values than the generator's own methods, in the same law.
"""

import ast
import inspect
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._backend.language.annotations import FLOAT64
from .._generator import ELEMENTWISE, Generator
from .._generator.direct import ROUTES
from .._simd import elementary
from . import arithmetic, arrays, containers, operations
from .arithmetic import binary, compare
from .array_functions import known_shape
from .arrays import new_array, total, typed
from .library import extreme
from .recorder import Recorder
from .sampler_calls import draw_number
from .symbolic import LocalArray, describe, is_number

_TOLERANCE = float(np.finfo(float).eps ** 0.5)
"""How far from 1 the probabilities of `choice` may sum, as in NumPy."""


def call_method(r: Recorder, site: str, name: str, arguments: Sequence[Any], keywords: dict[str, Any]) -> Any:
    if name not in ELEMENTWISE and name not in _OTHERS:
        if hasattr(Generator, name):
            r.refuse(f"the generator's method {name}. Build it from draws of numbers")
        r.refuse(f"{name}, which is no method of fastrv.Generator")
    signature = inspect.signature(getattr(Generator, name))
    try:
        bound = signature.bind(None, *arguments, **keywords)
    except TypeError as error:
        r.refuse(f"this call of {name}: {error}")
    for option in "out", "dtype", "axis", "check_valid", "tol":
        if bound.arguments.get(option) is not None:
            r.refuse(f"a draw with the argument {option}")
    bound.apply_defaults()
    given = bound.arguments
    shape = None if given.get("size") is None else known_shape(r, given["size"])
    if name in _OTHERS:
        return _OTHERS[name](r, site, given, shape)
    names = [x for x in ROUTES[name].parameters if arrays.is_sequence(given[x])]
    if shape is None and not names:
        return draw_number(r, site, name, given)
    parameters = arrays.broadcast(r, np.empty(shape or (), object), *(given[x] for x in names))
    r.check(shape in (None, parameters[0].shape), ValueError, f"size {shape} cannot hold the parameters")
    values = [
        draw_number(r, f"{site}[{k}]", name, given | dict(zip(names, each, strict=True)))
        for k, (_, *each) in enumerate(zip(*(x.flat for x in parameters), strict=True))
    ]
    return new_array(r, np.array(values, object).reshape(parameters[0].shape))


def _draw(r: Recorder, site: str, name: str, *parameters: Any) -> Any:
    return call_method(r, site, name, parameters, {})


def _repeated(r: Recorder, site: str, shape: Any, draw: Callable[[str], Any]) -> Any:
    """Return one draw, or if there is a `shape` an array of them."""
    if shape is None:
        return draw(site)
    rows = [arrays.objects(r, draw(f"{site}[{k}]")) for k in range(int(np.prod(shape)))]
    return new_array(r, np.stack(rows).reshape(shape + rows[0].shape) if rows else np.empty(shape, object))


def _vector(r: Recorder, name: str, given: Any) -> list[Any]:
    items, _ = typed(r, given, FLOAT64)
    if items.ndim != 1 or not items.size:
        r.refuse(f"{describe(given)} as {name}, which must be one vector")
    return list(items)


def _running_sums(r: Recorder, weights: Sequence[Any], must_sum_to_one: bool) -> list[Any]:
    r.check(r.all_of(compare(r, ast.GtE, x, 0) for x in weights), ValueError, "the weights must be >= 0")
    sums = list(itertools.accumulate(weights, lambda a, b: binary(r, ast.Add, a, b)))
    if must_sum_to_one:
        gap = arithmetic.absolute(r, binary(r, ast.Sub, sums[-1], 1.0))
        r.check(compare(r, ast.LtE, gap, _TOLERANCE), ValueError, "p must sum to 1")
    is_usable = r.both(compare(r, ast.Gt, sums[-1], 0), arithmetic.is_finite(r, sums[-1]))
    r.check(is_usable, ValueError, "the weights must have a positive and finite sum")
    return sums


def _weighted_index(r: Recorder, site: str, sums: Sequence[Any]) -> Any:
    """Draw an index by inversion: count the running sums that a uniform share of the total reaches."""
    share = binary(r, ast.Mult, _draw(r, site, "random"), sums[-1])
    index: Any = 0
    for edge in sums[:-1]:
        index = r(operations.along, index, r.integer(compare(r, ast.LtE, edge, share)), 1)
    return index


def _categorical(r: Recorder, site: str, given: Any, shape: Any) -> Any:
    sums = _running_sums(r, _vector(r, "weights", given["weights"]), must_sum_to_one=False)
    return _repeated(r, site, shape, lambda site: _weighted_index(r, site, sums))


def _choice(r: Recorder, site: str, given: Any, shape: Any) -> Any:
    population = given["a"]
    if isinstance(population, LocalArray) or (
        arrays.is_sequence(population) and not arrays.is_array(population)
    ):
        population = new_array(r, population)  # As in NumPy, the picks have one type, and are copies.
    sequence = (
        containers.range_of(r, population) if is_number(population) else containers.iteration(r, population)
    )
    r.check(compare(r, ast.Gt, sequence.length, 0), ValueError, "a must not be empty")
    if given["replace"] is not True and shape is not None:
        if given["p"] is not None or given["replace"] is not False:
            r.refuse("weighted picks without replacement. Draw again in a loop until the pick is new")
        picks = iter(_distinct_indices(r, site, sequence.length, int(np.prod(shape))))
        return _repeated(r, site, shape, lambda _: sequence.item(next(picks)))
    if given["p"] is None:
        return _repeated(
            r, site, shape, lambda site: sequence.item(_draw(r, site, "integers", sequence.length))
        )
    sums = _running_sums(r, _vector(r, "p", given["p"]), must_sum_to_one=True)
    r.check(compare(r, ast.Eq, sequence.length, len(sums)), ValueError, "a and p must have the same size")
    return _repeated(r, site, shape, lambda site: sequence.item(_weighted_index(r, site, sums)))


def _distinct_indices(r: Recorder, site: str, length: Any, count: int) -> list[Any]:
    """Draw distinct indices in random order, as the digits of a Lehmer code.

    Digit k is a rank among the indices that the earlier picks have left. Going back through the earlier
    digits turns it into a rank among more and more indices, and at last among all.
    """
    r.check(compare(r, ast.LtE, count, length), ValueError, "cannot take a larger sample than the population")
    picks = [_draw(r, f"{site}[{k}]", "integers", binary(r, ast.Sub, length, k)) for k in range(count)]
    for k in reversed(range(count)):
        for later in range(k + 1, count):
            is_beyond = r.integer(compare(r, ast.GtE, picks[later], picks[k]))
            picks[later] = r(operations.along, picks[later], is_beyond, 1)
    return picks


def _permutation(r: Recorder, site: str, given: Any, _: Any) -> Any:
    population = given["x"]
    sequence = (
        containers.range_of(r, population)
        if is_number(population)
        else containers.iteration(r, new_array(r, population))
    )
    length = r.known_integer(sequence.length, "a length")
    arrays.require_small(r, length)
    picks = iter(_distinct_indices(r, site, length, length))
    return _repeated(r, site, (length,), lambda _: sequence.item(next(picks)))


def _shuffle(r: Recorder, site: str, given: Any, _: Any) -> None:
    rows = containers.unpacked(r, _permutation(r, site, given, None))
    for k, row in enumerate(rows):
        arrays.assign(r, given["x"], [k], row)


def _dirichlet(r: Recorder, site: str, given: Any, shape: Any) -> Any:
    """Normalise gammas. Each is G e**(-E / alpha), where G has the shape alpha + 1, so none underflows."""
    alphas = _vector(r, "alpha", given["alpha"])
    are_valid = r.all_of(r.both(compare(r, ast.GtE, x, 0), arithmetic.is_finite(r, x)) for x in alphas)
    is_positive = r.any_of(compare(r, ast.Gt, x, 0) for x in alphas)
    r.check(r.both(are_valid, is_positive), ValueError, "alpha must be finite and >= 0, and not all 0")

    def draw(site: str) -> Any:
        gammas = [
            _draw(r, f"{site}g{k}", "standard_gamma", binary(r, ast.Add, x, 1)) for k, x in enumerate(alphas)
        ]
        depths = [
            r(operations.divide, _draw(r, f"{site}e{k}", "standard_exponential"), x)
            for k, x in enumerate(alphas)
        ]
        least = extreme(r, ast.Lt, depths)
        parts = [
            binary(r, ast.Mult, g, r(elementary.exp, binary(r, ast.Sub, least, x)))
            for g, x in zip(gammas, depths, strict=True)
        ]
        whole = total(r, parts)
        return new_array(r, np.array([r(operations.divide, x, whole) for x in parts], object))

    return _repeated(r, site, shape, draw)


def _multinomial(r: Recorder, site: str, given: Any, shape: Any) -> Any:
    """Draw each count as a binomial, given the earlier ones. The last category takes the rest."""
    chances = _vector(r, "pvals", given["pvals"])
    are_valid = r.all_of(r.both(compare(r, ast.GtE, x, 0), compare(r, ast.LtE, x, 1)) for x in chances)
    r.check(are_valid, ValueError, "pvals must be in [0, 1]")
    r.check(
        compare(r, ast.LtE, total(r, chances[:-1]), 1 + 1e-12), ValueError, "sum(pvals[:-1]) must be <= 1"
    )
    trials = arithmetic.to_integer(r, given["n"])
    r.check(compare(r, ast.GtE, trials, 0), ValueError, "n must be >= 0")

    def draw(site: str) -> Any:
        counts = []
        left = trials
        share_left: Any = 1.0
        for k, chance in enumerate(chances[:-1]):
            ratio = r.merged(
                compare(r, ast.Lt, chance, share_left), r(operations.divide, chance, share_left), 1.0
            )
            counts.append(_draw(r, f"{site}b{k}", "binomial", left, ratio))
            left = binary(r, ast.Sub, left, counts[-1])
            share_left = binary(r, ast.Sub, share_left, chance)
        return new_array(r, np.array([*counts, left], object))

    return _repeated(r, site, shape, draw)


def _cholesky(r: Recorder, cov: Any) -> list[list[Any]]:
    """Return the rows of the lower Cholesky factor. A pivot that is 0 to rounding gives a column of zeros."""
    rows: list[list[Any]] = [[] for _ in cov]
    is_valid: Any = True
    for j in range(len(cov)):
        for i in range(j, len(cov)):
            rest = cov[i, j]
            for k in range(j):
                rest = r(operations.less_product, rest, rows[i][k], rows[j][k])
            root = rows[j][j] if i > j else 0.0
            item, holds = r(
                operations.cholesky_item, i == j, rest, root, cov[i, j], cov[j, i], cov[i, i], cov[j, j]
            )
            rows[i].append(item)
            is_valid = r.both(is_valid, holds)
    r.check(is_valid, ValueError, "cov must be finite, symmetric and positive semidefinite")
    return rows


def _multivariate_normal(r: Recorder, site: str, given: Any, shape: Any) -> Any:
    mean = _vector(r, "mean", given["mean"])
    cov, _ = typed(r, given["cov"], FLOAT64)
    r.check(cov.shape == (len(mean),) * 2, ValueError, "cov must be square, and have the length of mean")
    rows = _cholesky(r, cov)

    def draw(site: str) -> Any:
        normals = [_draw(r, f"{site}z{k}", "standard_normal") for k in range(len(mean))]
        sums = (
            total(r, [centre, *(binary(r, ast.Mult, a, z) for a, z in zip(row, normals, strict=False))])
            for centre, row in zip(mean, rows, strict=True)
        )
        return new_array(r, np.array(list(sums), object))

    return _repeated(r, site, shape, draw)


_OTHERS = {
    "categorical": _categorical,
    "choice": _choice,
    "dirichlet": _dirichlet,
    "multinomial": _multinomial,
    "multivariate_normal": _multivariate_normal,
    "permutation": _permutation,
    "shuffle": _shuffle,
}
