"""Translates a call of any method of the generator.

A draw of an array is a loop of draws of numbers. The samplers of vectors are built here from those, and so
give other values than the generator's own methods, in the same law.
"""

import ast
import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._backend.language.annotations import FLOAT64, INT64
from .._generator import ELEMENTWISE, Generator
from .._generator.direct import ROUTES
from .._methods.covariance import factor_of
from . import arithmetic, arrays, complex_numbers, containers, indexing, library_calls, operations
from .arithmetic import along, binary, compare
from .array_functions import axes_for
from .arrays import Index, as_array, axes_in, copy_of, item_of, tabulate
from .loops import for_each_index, repeat, unrolls
from .recorder import Recorder
from .sampler_calls import DRAW_COST, draw_number
from .shapes import contents
from .storage import allocate, current, load, store
from .symbolic import (
    ANYTHING,
    Array,
    Axis,
    Complex,
    Items,
    Iteration,
    describe,
    is_array,
    is_known,
    is_label,
    is_number,
    is_sequence,
)

_TOLERANCE = float(np.finfo(float).eps ** 0.5)
"""How far from 1 the probabilities of `choice` may sum, as in NumPy."""
_MOST_BY_RANKS = 16
"""The most distinct picks that are drawn as ranks, at a quadratic cost. More come from a shuffle."""
_SWAP_COST = 50
"""A shuffle is written out only for a few items, since each swap compares its index with every place."""

Axes = Sequence[Axis] | None
"""The axes that a call's `size` asks for."""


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
    axes = None if given.get("size") is None else axes_for(r, given["size"])
    if name in _OTHERS:
        return _OTHERS[name](r, site, given, axes)
    names = [x for x in ROUTES[name].parameters if is_sequence(given[x])]

    def draw_one(*numbers: Any) -> Any:
        return draw_number(r, site, name, given | dict(zip(names, numbers, strict=True)), not names)

    return for_each_item(r, axes, draw_one, *(given[x] for x in names))


def for_each_item(r: Recorder, axes: Axes, draw_one: Callable[..., Any], *parameters: Any) -> Any:
    """Return an array of draws, with parameters that are broadcast to its shape."""
    if axes is None:
        axes, broadcast = arrays.broadcast(r, 0, *parameters)
        del broadcast[0]
    else:
        broadcast = [arrays.broadcast_to(r, x, axes) for x in parameters]
    return tabulate(
        r, axes, lambda index: draw_one(*(item_of(r, x, index) for x in broadcast)), cost=DRAW_COST
    )


def draw(r: Recorder, site: str, name: str, *parameters: Any) -> Any:
    return call_method(r, site, name, parameters, {})


def _repeated(r: Recorder, axes: Axes, like: Array, dtype: np.dtype[Any], draw_one: Callable[[], Any]) -> Any:
    """Return one draw of a vector that is as long as `like`, or if there are `axes` an array of them."""
    if not axes:
        return draw_one()
    made = allocate(r, (*axes, *like.axes), dtype)
    for_each_index(
        r, axes, lambda index, _: arrays.fill(r, made, draw_one(), index), cost=DRAW_COST * like.bound
    )
    return made


def _vector(r: Recorder, name: str, given: Any) -> Array:
    vector = as_array(r, given)
    if len(axes_in(vector)) != 1:
        r.refuse(f"{describe(given)} as {name}, which must be one vector")
    r.check(compare(r, ast.Gt, vector.shape[0], 0), ValueError, f"{name} must not be empty")
    return vector


def _range_of_values(r: Recorder, vector: Array) -> tuple[Any, Any]:
    """Return the least and the greatest number of a vector, which are NaN if any is."""
    return library_calls.call(r, "numpy.min", vector), library_calls.call(r, "numpy.max", vector)


def weighted_index(
    r: Recorder, site: str, weights: Array, must_sum_to_one: bool = False, are_running_sums: bool = False
) -> Callable[[], Any]:
    """Return a function that draws an index, by counting the running sums that a uniform reaches."""
    least = library_calls.call(r, "numpy.min", weights)
    r.check(compare(r, ast.GtE, least, 0), ValueError, "the weights must be >= 0")
    sums = weights if are_running_sums else library_calls.call(r, "numpy.cumsum", weights)
    total = r.real(indexing.subscript(r, sums, -1))
    if must_sum_to_one:
        gap = arithmetic.absolute(r, binary(r, ast.Sub, total, 1.0))
        r.check(compare(r, ast.LtE, gap, _TOLERANCE), ValueError, "p must sum to 1")
    is_usable = r.both(compare(r, ast.Gt, total, 0), arithmetic.is_finite(r, total))
    r.check(is_usable, ValueError, "the weights must have a positive and finite sum")
    edges = indexing.subscript(r, sums, slice(None, -1))
    return lambda: containers.count_below(
        r, edges, binary(r, ast.Mult, draw(r, site, "random"), total), ast.LtE
    )


def _categorical(r: Recorder, site: str, given: Any, axes: Axes) -> Any:
    weights = _vector(r, "weights", given["weights"])
    return for_each_item(r, axes, weighted_index(r, site, weights))


def _population(r: Recorder, x: Any) -> Any:
    """Return the array, the range or the list of labels that a sampler of picks is given."""
    if is_number(x):
        return containers.range_of(r, x)
    held = x.dtype if isinstance(x := current(r, x), Array) and x.dtype != ANYTHING else x
    return x if any(map(is_label, contents(held))) else as_array(r, x)


def _choice(r: Recorder, site: str, given: Any, axes: Axes) -> Any:
    population = _population(r, given["a"])
    sequence = containers.indexable(r, population)
    count = sequence.length
    r.check(compare(r, ast.Gt, count, 0), ValueError, "a must not be empty")
    if given["replace"] is not True and axes:
        if given["p"] is not None or given["replace"] is not False:
            r.refuse("weighted picks without replacement. Draw again in a loop until the pick is new")
        shape = Items(tuple(r.known_integer(axis.length, "a number of distinct picks") for axis in axes))
        picks = distinct_indices(r, site, sequence, math.prod(shape.items))
        picks = library_calls.call(r, "numpy.reshape", picks, shape)
    elif given["p"] is None:
        picks = for_each_item(r, axes, lambda: draw(r, site, "integers", count))
    else:
        chances = _vector(r, "p", given["p"])
        r.check(compare(r, ast.Eq, count, chances.shape[0]), ValueError, "a and p must have the same size")
        picks = for_each_item(r, axes, weighted_index(r, site, chances, must_sum_to_one=True))
    if isinstance(population, Iteration):
        return picks
    if not is_array(population):  # An array cannot hold labels, so these can only be read, one by one.
        if is_number(picks):
            return sequence.item(picks)
        indices = containers.iteration(r, picks)
        picked = containers.list_of(
            r, dataclasses.replace(indices, item=lambda k: sequence.item(indices.item(k)))
        )
        return containers.iteration(r, picked)
    picked = indexing.subscript(r, population, picks)
    return copy_of(r, picked) if is_number(picks) else picked  # A single row would be a view.


def distinct_indices(r: Recorder, site: str, population: Iteration, count: Any) -> Array:
    """Draw distinct indices in random order. A few are drawn as the digits of a Lehmer code.

    Digit k is a rank among the indices that the earlier picks have left. Going back through the earlier
    digits turns it into a rank among more and more indices, and at last among all.
    """
    length = population.length
    r.check(compare(r, ast.LtE, count, length), ValueError, "cannot take a larger sample than the population")
    if not is_known(count) or count > _MOST_BY_RANKS:
        indices = as_array(r, Iteration(length, lambda k: k, population.bound))
        _shuffle_first(r, site, indices, count)
        return indexing.subscript(r, indices, slice(count))
    picks = [draw(r, f"{site}[{k}]", "integers", along(r, length, -k)) for k in range(count)]
    for k in reversed(range(count)):
        for later in range(k + 1, count):
            picks[later] = along(r, picks[later], r.integer(compare(r, ast.GtE, picks[later], picks[k])))
    return copy_of(r, Items(tuple(picks)), INT64)


def _shuffle_first(r: Recorder, site: str, x: Array, count: Any) -> None:
    """Take the first `count` steps of the Fisher-Yates shuffle, which settle as many items."""

    def swap(k: Any, _: None) -> None:
        other = draw(r, site, "integers", k, x.shape[0])
        here, there = (load(r, x, [at]) for at in (k, other))
        store(r, x, [other], here)
        store(r, x, [k], there)

    repeat(r, count, swap, is_unrolled=unrolls(r, [count], _SWAP_COST))


def _permutation(r: Recorder, site: str, given: Any, _: Axes) -> Any:
    population = _population(r, given["x"])
    made = (copy_of if is_array(population) or isinstance(population, Iteration) else containers.list_of)(
        r, population
    )
    _shuffle(r, site, {"x": made}, None)
    return made if is_array(made) else containers.iteration(r, made)


def _shuffle(r: Recorder, site: str, given: Any, _: Axes) -> None:
    if not isinstance(x := current(r, given["x"]), Array):
        r.refuse(f"a shuffle of {describe(x)}. Pass a list or an array")
    if len(x.axes) == 1:
        _shuffle_first(r, site, x, along(r, x.shape[0], -1))
    else:
        order = tabulate(r, x.axes[:1], lambda index: index[0], INT64)
        _shuffle(r, site, {"x": order}, None)
        arrays.fill(r, x, indexing.subscript(r, as_array(r, x), order))


def _complex_normal(r: Recorder, site: str, given: Any, axes: Axes) -> Any:
    def draw_one(loc: Any, scale: Any) -> Any:
        loc = complex_numbers.as_complex(r, loc)
        are_finite = r.all_of(arithmetic.is_finite(r, x) for x in (loc.real, loc.imag, scale))
        is_valid = r.both(are_finite, compare(r, ast.GtE, scale, 0))
        r.check(is_valid, ValueError, "loc must be finite, and scale must be finite and >= 0")
        normal = Complex(*(draw(r, site + part, "standard_normal") for part in "ri"))
        spread = complex_numbers.binary(r, ast.Mult, binary(r, ast.Mult, scale, math.sqrt(0.5)), normal)
        return complex_numbers.binary(r, ast.Add, loc, spread)

    return for_each_item(r, axes, draw_one, given["loc"], given["scale"])


def _dirichlet(r: Recorder, site: str, given: Any, axes: Axes) -> Any:
    """Normalise gammas. Each is G e**(-E / alpha), where G has the shape alpha + 1, so none underflows."""
    alphas = _vector(r, "alpha", given["alpha"])
    least, most = _range_of_values(r, alphas)
    is_valid = r.all_of(
        [compare(r, ast.GtE, least, 0), compare(r, ast.Gt, most, 0), arithmetic.is_finite(r, most)]
    )
    r.check(is_valid, ValueError, "alpha must be finite and >= 0, and not all 0")
    operate = functools.partial(arrays.operate, r)
    call = functools.partial(library_calls.call, r)

    def draw_one() -> Any:
        gammas = draw(r, site + "g", "standard_gamma", operate(ast.Add, alphas, 1))
        depths = operate(
            ast.Div, for_each_item(r, alphas.axes, lambda: draw(r, site + "e", "exponential")), alphas
        )
        parts = operate(
            ast.Mult, gammas, call("numpy.exp", operate(ast.Sub, call("numpy.min", depths), depths))
        )
        return operate(ast.Div, parts, call("numpy.sum", parts))

    return _repeated(r, axes, alphas, FLOAT64, draw_one)


def _multinomial(r: Recorder, site: str, given: Any, axes: Axes) -> Any:
    """Draw each count as a binomial, given the earlier ones. The last category takes the rest."""
    chances = _vector(r, "pvals", given["pvals"])
    least, most = _range_of_values(r, chances)
    r.check(
        r.both(compare(r, ast.GtE, least, 0), compare(r, ast.LtE, most, 1)),
        ValueError,
        "pvals must be in [0, 1]",
    )
    leading = indexing.subscript(r, chances, slice(None, -1))
    total = library_calls.call(r, "numpy.sum", leading)
    r.check(compare(r, ast.LtE, total, 1 + 1e-12), ValueError, "sum(pvals[:-1]) must be <= 1")
    trials = arithmetic.to_integer(r, given["n"])
    r.check(compare(r, ast.GtE, trials, 0), ValueError, "n must be >= 0")

    def draw_one() -> Any:
        def one_count(index: Index, state: Items) -> Items:
            left, share_left = state.items
            chance = r.real(load(r, leading, index))
            ratio = r(operations.divide, chance, share_left)
            count = draw(
                r, site, "binomial", left, r.merged(compare(r, ast.Lt, chance, share_left), ratio, 1.0)
            )
            store(r, counts, index, count)
            return Items((along(r, left, count, -1), binary(r, ast.Sub, share_left, chance)))

        counts = allocate(r, chances.axes, INT64)
        state = for_each_index(r, leading.axes, one_count, Items((trials, 1.0)), cost=DRAW_COST)
        store(r, counts, leading.shape, state.items[0])
        return counts

    return _repeated(r, axes, chances, INT64, draw_one)


_INVALID_COVARIANCE = "cov must be finite, symmetric and positive semidefinite"


def _factor_in_python(cov: Any) -> Any:
    factor = factor_of(np.ascontiguousarray(cov, float))
    if not factor.is_valid:
        raise ValueError(_INVALID_COVARIANCE)
    return factor.columns.T.copy()


def _cholesky(r: Recorder, cov: Array) -> Array:
    """Return the lower Cholesky factor. A pivot that is 0 to rounding gives a column of zeros."""
    factor = tabulate(r, cov.axes, lambda _: 0.0)
    is_unrolled = unrolls(r, cov.shape)

    def entry(array: Array, i: Any, j: Any) -> Any:
        return r.real(load(r, array, [i, j]))

    def one_column(j: Any, _: None) -> None:
        def one_entry(distance: Any, _: None) -> None:
            i = along(r, j, distance)
            rest = repeat(
                r,
                j,
                lambda k, rest: r(operations.less_product, rest, entry(factor, i, k), entry(factor, j, k)),
                entry(cov, i, j),
                is_unrolled=is_unrolled,
            )
            given = (entry(cov, *at) for at in ((i, j), (j, i), (i, i), (j, j)))
            item, holds = r(
                operations.cholesky_item, compare(r, ast.Eq, distance, 0), rest, entry(factor, j, j), *given
            )
            r.check(holds, ValueError, _INVALID_COVARIANCE)
            store(r, factor, [i, j], item)

        repeat(r, along(r, cov.shape[0], j, -1), one_entry, is_unrolled=is_unrolled)

    repeat(r, cov.shape[0], one_column, is_unrolled=is_unrolled)
    return factor


def _multivariate_normal(r: Recorder, site: str, given: Any, axes: Axes) -> Any:
    mean = _vector(r, "mean", given["mean"])
    cov = as_array(r, given["cov"])
    is_square = len(axes_in(cov)) == 2 and r.all_of(compare(r, ast.Eq, x, *mean.shape) for x in cov.shape)
    r.check(is_square, ValueError, "cov must be square, and have the length of mean")
    factor = library_calls.once(r, _factor_in_python, [given["cov"]], {}) or _cholesky(r, cov)

    def draw_one() -> Any:
        normals = for_each_item(r, mean.axes, lambda: draw(r, site, "standard_normal"))
        return arrays.operate(r, ast.Add, mean, arrays.product(r, factor, normals))

    return _repeated(r, axes, mean, FLOAT64, draw_one)


_OTHERS = {
    "categorical": _categorical,
    "choice": _choice,
    "complex_normal": _complex_normal,
    "dirichlet": _dirichlet,
    "multinomial": _multinomial,
    "multivariate_normal": _multivariate_normal,
    "permutation": _permutation,
    "shuffle": _shuffle,
}
