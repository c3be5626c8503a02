"""The quantile function of any distribution that has one, as a job whose first argument is still to come.

That argument is U * 2**64, read as an int64.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backend.language.annotations import FLOAT64, INT64, Word
from ..._backend.language.casts import int64
from ..._backend.language.marks import inline
from ..._compiler.given_draw import takes_one_uniform, with_given_word
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder, DrawMode, Recipe, record
from ..._families.discrete import poisson
from ..._families.discrete.bernoulli import Bernoulli, increasing_trial
from ..._families.discrete.categorical import Categorical, checked_weights, levelled
from ..._families.discrete.integers import Integers
from ..._families.discrete.poisson import Poisson
from ..._families.family import Family, kept_family
from ..._methods import cdf_tables
from ..._runtime.distribution import Distribution
from ..._runtime.job import BoundRecipe, Job, kind_of, parameter_for
from ..._runtime.size_and_dtype import broadcast_shape
from ..._simd.intrinsics import high_product
from ..discrete import Discrete
from ..inverse import Inverse
from ..numerical_inverse import NumericalInverse, by_table
from ..scipy_objects.conversion import _FromScipy
from ..shifted import Shifted, shifted_recipe
from ..truncated import Truncated
from .parts import common_dtype


def quantile_job(dist: Distribution, dtype: Any = None) -> Job | None:
    """The job for a distribution's quantiles, or None if it cannot be inverted.

    For labels, it gives indices.
    """
    dtype = dist._job(dist._dtype if dtype is None or dist._labels is not None else dtype).dtype
    if (found := _inversion(dist)) is None:
        return None
    recipe, arguments = found
    return Job(with_given_word(recipe), arguments, dtype)


def any_quantile_job(name: str, dist: Distribution) -> Job:
    """`quantile_job` for any distribution of numbers that has a quantile function. At worst it calls that."""
    if job := quantile_job(dist):
        return job
    from ..._laws.law import is_exact

    try:
        (law := dist._law()).ppf(0.5)
    except NotImplementedError as error:
        raise ValueError(f"{name} must have a quantile function: {error}") from None
    if not (dist._has_sure_quantiles or is_exact(law)):
        raise ValueError(f"{name} has parameters that are too large for its quantile function, got {dist!r}")
    recipe, arguments = _table_for(dist, law) or (
        _calling(lambda: law, (), common_dtype([dist]), isinstance(dist, Family)),
        (),
    )
    return Job(with_given_word(recipe), arguments, dist._dtype)


def _inversion(dist: Distribution) -> BoundRecipe | None:
    if dist._kept_inversion is None:
        dist._kept_inversion = [_find(dist)]
    return dist._kept_inversion[0]


def _find(dist: Distribution) -> BoundRecipe | None:
    job = dist._job(dist._dtype)
    has_arrays = bool(broadcast_shape(*job.arguments))
    if isinstance(dist, Shifted):
        inner = _inversion(dist._part)
        return inner and (shifted_recipe(inner[0], job.dtype == INT64), (dist._offset, *inner[1]))
    if isinstance(dist, Discrete) and dist._labels is None and not _is_sorted(dist._arguments["values"]):
        return _tabulated(dist._law(), True)
    if isinstance(dist, Discrete) and dist._arguments["method"] in ("auto", "alias"):
        return _inversion(Discrete(dist._arguments["weights"], dist._arguments["values"], "guide"))
    if isinstance(dist, Categorical) and not has_arrays:
        return cdf_tables.by_guide, cdf_tables.guide_table(
            levelled(checked_weights(dist._arguments["weights"]))
        )
    if isinstance(dist, Bernoulli):
        return increasing_trial, job.arguments
    if isinstance(dist, Inverse):
        return _rising(dist)
    if isinstance(dist, Integers):
        return _scaled_word(dist)
    if isinstance(dist, Family) and (own := _own_inversion(dist)):
        return own
    if isinstance(dist, Poisson):
        return poisson.quantile, job.arguments
    if isinstance(dist, Categorical | Discrete | NumericalInverse | Truncated) and _is_one_draw(job):
        return job.recipe, job.arguments
    if (
        record(job.recipe, _parameters(job), job.dtype, DrawMode.LANES).calls_python
        or dist._labels is not None
    ):
        return None
    if not dist._has_sure_quantiles:  # One of SciPy's counts may have an inversion under fastrv's name.
        return _inversion(dist._part) if isinstance(dist, _FromScipy) and dist._discrete else None
    from ..._laws.law import unchecked

    try:
        law = dist._law()
        unchecked(law).cdf(0.0)
    except (NotImplementedError, ValueError):
        return None
    if not has_arrays:
        return _table_for(dist, law)
    if not isinstance(dist, Family) or isinstance(dist, Categorical):
        return None
    return _by_one_table(dist, job) if _searches_each_value(unchecked(law)) else _by_law(dist)


def _searches_each_value(law: Any) -> bool:
    """Whether the law finds each quantile by a search.

    That takes from a millisecond to a second, and may fail.
    """
    from ..._laws.stable_law import StableLaw
    from ..inversion.interpolated import inherits

    return isinstance(law, StableLaw) or inherits(getattr(law, "dist", law), "_ppf")


@functools.lru_cache(256)
def _shaped(recipe: Recipe) -> Recipe:
    """The recipe with one more argument in front, which only gives the result its shape."""
    return lambda p, _, *parameters: recipe(p, *parameters)


def _by_one_table(dist: Family, job: Job) -> BoundRecipe | None:
    """Invert by one table, if the arrays of parameters only repeat one set."""
    family: Any = type(dist)
    given = dist._arguments
    if not all(np.size(x) and np.all(np.ravel(x) == np.ravel(x)[0]) for x in given.values()):
        return None
    found = _inversion(kept_family(family, tuple((name, np.ravel(x).item(0)) for name, x in given.items())))
    return found and (_shaped(found[0]), (np.zeros(broadcast_shape(*job.arguments)), *found[1]))


def _rising(dist: Inverse) -> BoundRecipe | None:
    """An `Inverse` may have been given a function that falls, or is no quantile function at all."""
    try:
        law = dist._law().unchecked()
    except NotImplementedError:
        return None
    return dist._recipe if law.rises else _calling(lambda: law, (), FLOAT64, is_built_in=False), ()


def _is_sorted(values: Any) -> bool:
    return values is None or bool(np.all(values[1:] >= values[:-1]))


def _table_for(dist: Distribution, law: Any) -> BoundRecipe | None:
    with contextlib.suppress(NotImplementedError, ValueError):
        return _tabulated(law, dist._discrete and dist._dtype.kind != "f", dist._has_sure_quantiles)
    return None


def _parameters(job: Job) -> list[Value]:
    return [parameter_for(kind_of(each)) for each in job.arguments]


@functools.lru_cache(256)
def _draws_once(recipe: Recipe, *kinds: Any) -> bool:
    return takes_one_uniform(recipe, list(map(parameter_for, kinds)))


def _is_one_draw(job: Job) -> bool:
    return _draws_once(job.recipe, *map(kind_of, job.arguments))


def _own_inversion(dist: Any) -> BoundRecipe | None:
    """The family's method "inverse", or its only one if that inverts. `auto` for counts has another order."""
    method = "inverse" if "inverse" in dist._methods else "auto"
    if method == "auto" and dist._discrete:
        return None
    arguments = {name: value for name, value in dist._arguments.items() if name != "terms"}
    try:
        job = type(dist)(**arguments | {"method": method})._job(dist._dtype)
    except ValueError:  # The method has a narrower range.
        return None
    return (job.recipe, job.arguments) if _is_one_draw(job) else None


def _tabulated(law: Any, discrete: bool, asks_scipy: bool = True) -> BoundRecipe:
    from ..._laws.finite import Finite
    from ..._laws.law import unchecked
    from .restricted import fitted, sampling_table

    table = first = unchecked(law) if asks_scipy else law
    if not isinstance(first, Finite):
        low, high = map(float, first.support())
        if (
            not discrete and first.cdf(low) > 0
        ):  # A cdf shows an atom at the lower end only from just below it.
            low = math.nextafter(low, -math.inf)
        table = (sampling_table if asks_scipy else fitted)(law, low, high, discrete)
    job = by_table(table)
    return job.recipe, job.arguments


@inline
def _within(word: Word, low: Word, count: Word) -> int:
    return int64(low + (high_product(word, count) if count != 0 else word))


def _from_fraction(p: Builder, low: Value, count: Value) -> Value:
    return p(_within, p.fraction(), low, count)


def _scaled_word(dist: Distribution) -> BoundRecipe | None:
    """Invert `Integers` by scaling a word.

    None beyond 2**32 values, where that would favour some noticeably.
    """
    low, high = (
        np.asarray(dist._arguments[name]).astype(np.int64, casting="unsafe") for name in ("low", "high")
    )
    if np.any(np.asarray(dist._arguments["high"], float) - np.asarray(dist._arguments["low"], float) > 2**32):
        return None
    count = high - low + bool(dist._arguments["endpoint"])
    return _from_fraction, tuple(x if x.ndim else int(x) for x in (low, count))


def _calling(
    law_for: Callable[..., Any], names: tuple[str, ...], dtype: np.dtype[Any], is_built_in: bool
) -> Recipe:
    """The recipe that calls a law's own quantile functions. `law_for` takes the parameters by name."""

    def evaluate(s: NDArray[Any], *arrays: NDArray[Any]) -> None:
        *parameters, out = arrays
        for side, name, level in (s > 0, "ppf", s), (s < 0, "isf", -s):
            own = {key: np.broadcast_to(x, s.shape)[side] for key, x in zip(names, parameters, strict=True)}
            if side.any():
                found = np.asarray(getattr(law_for(**own), name)(level[side]))
                if not np.all(fits := ~np.isnan(found) if dtype == FLOAT64 else abs(found) < 2.0**63):
                    raise ValueError(
                        f"the quantile function gives {found[~fits][0]} at a tail of "
                        f"{level[side][~fits][0]}, so this distribution cannot be inverted"
                    )
                out[side] = found

    return lambda p, *parameters: p.python(
        evaluate, dtype, p.signed_uniform(), *parameters, is_thread_safe=is_built_in
    )


@functools.cache
def _law_recipe(family: Any, names: tuple[str, ...], options: tuple[Any, ...]) -> Recipe:
    return _calling(
        lambda **own: family(**own, **dict(options))._law(), names, family._dtype, is_built_in=True
    )


def _by_law(dist: Family) -> BoundRecipe:
    numbers = {name: x for name, x in dist._arguments.items() if not isinstance(x, str)}
    options = tuple(item for item in dist._arguments.items() if item[0] not in numbers)
    arguments = tuple(np.asarray(x, FLOAT64) if np.ndim(x) else float(x) for x in numbers.values())
    family: Any = type(dist)
    return _law_recipe(family, tuple(numbers), options), arguments
