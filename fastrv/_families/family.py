"""The base classes of the built-in families of numbers."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike

from .._backend.language.annotations import INT64
from .._runtime.distribution import Distribution, frozen_copy
from .._runtime.fast_path.elementwise import Elementwise
from .._runtime.job import Job
from .._runtime.labels import matched_by_name
from .._runtime.masks import MaskedJob, any_masks, masked_job, stand_ins
from .._runtime.sampler import Sampler
from .._runtime.size_and_dtype import Out, Size

_TRIALS = 64
"""A variate is taken to be constant if this many samples of it are equal."""


class Family(Distribution):
    """A built-in family with its parameters."""

    _sampler: ClassVar[str]
    """The name of the `Generator` method that draws from the family."""
    _methods: ClassVar[Mapping[str, Any]]
    """The family's recipes, by the value of `method` that selects them."""
    _exact: ClassVar[Any]
    """A method that returns the family's law. It takes the package `_laws` and the parameters."""
    _scipy: ClassVar[Any] = None
    """A method that returns the same distribution from SciPy, for `Law.unchecked`.

    It takes `scipy.stats` and the parameters. A new family does not need this method.
    """
    _is_beyond_scipy: ClassVar[Any] = None
    """A function of the parameters that is true where SciPy's quantiles are wrong or take too long."""
    _OPTIONS = ("method", "terms")
    """The arguments that choose how to sample, and so are not parameters of the law."""

    def __init__(self, job_for: Elementwise | Callable[..., Job], **arguments: Any) -> None:
        self._job_for = job_for.job_for if isinstance(job_for, Elementwise) else job_for
        self._arguments = {name: frozen_copy(value) for name, value in matched_by_name(arguments).items()}
        if isinstance(job_for, Elementwise) and any_masks(list(self._arguments.values())):
            self._mask = self._masked_job(self._dtype).mask
        else:
            self._usual_job = self._job_for(dtype=self._dtype, **self._arguments)

    def _job(self, dtype: DTypeLike) -> Job:
        if self._mask is None:
            return self._usual_job if dtype is self._dtype else self._job_for(dtype=dtype, **self._arguments)
        if self._mask.any():
            raise ValueError(
                f"this {type(self).__name__} has masked parameters, so it can only be used alone"
            )
        return self._masked_job(dtype).job

    def _masked_job(self, dtype: DTypeLike) -> MaskedJob:
        def job_for(*values: Any) -> Job:
            return self._job_for(dtype=dtype, **dict(zip(self._arguments, values, strict=True)))

        return masked_job(job_for, list(self._arguments.values()))

    def _sample(self, sampler: Sampler, size: Size, dtype: Any, out: Out) -> Any:
        if self._mask is None:
            return super()._sample(sampler, size, dtype, out)
        return sampler.draw_masked(*self._masked_job(self._dtype if dtype is None else dtype), size, out)

    @property
    def _parameters(self) -> list[Any]:
        return [value for name, value in self._arguments.items() if name not in self._OPTIONS]

    @property
    def _has_reliable_quantiles(self) -> bool:
        is_beyond = type(self)._is_beyond_scipy
        return is_beyond is None or not np.any(is_beyond(*map(np.float64, self._parameters)))

    def _make_law(self) -> Any:
        from .. import _laws
        from .._laws import bells, closed_forms, counts, gamma_beta, stable_law  # noqa: F401

        given = self._parameters if self._mask is None else stand_ins(self._parameters)[0]
        parameters = [each if isinstance(each, str) else np.float64(each) for each in given]
        law = self._exact(_laws, *parameters)
        if law.is_proper():
            if self._scipy:
                make_scipy_law = functools.partial(_scipy_law, self._scipy, parameters, self._discrete)
                law.make_unchecked = functools.cache(make_scipy_law)
                law.asks_scipy &= self._has_reliable_quantiles
            return law
        return self._limit_of(law, np.broadcast(0, *parameters).shape)

    def _limit_of(self, law: Any, shape: tuple[int, ...]) -> Any:
        """Return the law for parameters that the sampler takes and the formulas do not, such as a scale of 0.

        Where the samples are constant, the law is taken to be a point mass.
        """
        from .._laws.formulas import FormulaLaw, PointMass, WithPointMasses

        if not shape or isinstance(law, FormulaLaw):
            is_proper = law.where_proper() if shape else False
            samples = (np.ma.filled(self.sample((1, *shape), rng=seed), 0)[0] for seed in range(_TRIALS))
            values = next(samples)
            if all(np.all(is_proper | (each == values)) for each in samples):
                return WithPointMasses(law, values) if shape else PointMass(law, values)
        raise ValueError(
            f"{self!r} has no cdf, ppf or moments: a parameter is NaN or at the end of its range"
        )


@np.errstate(all="ignore")
def _scipy_law(make: Callable[..., Any], parameters: list[Any], is_discrete: bool) -> Any:
    """Return SciPy's version of a family, or None if SciPy does not take these parameters."""
    from scipy import stats

    from .._laws.scipy_laws import Floored

    law = make(stats, *parameters)
    if np.isnan(law.support()[0]).any():
        return None
    return Floored(law) if is_discrete else law


class CountFamily(Family):
    """A built-in family of integers."""

    _dtype = INT64


@functools.lru_cache(1024)
def kept_family(family: Any, arguments: tuple[Any, ...]) -> Distribution:
    """Return the cached object of the class `family` for these (name, value) pairs.

    A simulation draws with the same scalars in each batch. With the cache, their table is made only once.
    """
    return family(**dict(arguments))
