"""What every distribution object has."""

import pickle
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._engines.base import refuse_newer
from .._sampling.entry import Entry, entry_of
from .._sampling.request import Job, Out, Size
from .._sampling.sampler import Sampler, sampler_for
from .._simd.types import FLOAT64, INT64
from .checks import real, require

PICKLE_FORMAT = 1


class Distribution:
    """Something to sample, alone or as a part of another distribution. It does not change once made."""

    _dtype: np.dtype[Any] = FLOAT64
    """The dtype of a sample, unless another is asked for."""
    _arguments: dict[str, Any]
    """What the constructor was given, in the form in which it is pickled."""

    _labels: NDArray[Any] | None = None
    """Set if the values are no real numbers. The job then draws indices into these."""
    _kept_law: Any = None
    _usual_call: tuple[Entry, tuple[Any, ...]] | None = None
    """What `Sampler.draw` would work out again for each sample."""

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("fastrv."):
            cls.__module__ = "fastrv"

    def _job(self, dtype: DTypeLike) -> Job:
        raise NotImplementedError

    def _make_law(self) -> Any:
        raise NotImplementedError

    def _law(self) -> Any:
        """An object with those of SciPy's cdf, sf, ppf, isf, pdf, pmf, mean and var that can be had."""
        if self._kept_law is None:
            self._kept_law = self._make_law()
        return self._kept_law

    @property
    def _discrete(self) -> bool:
        return self._dtype.kind != "f"

    def sample(
        self, size: Size = None, *, rng: Any = None, dtype: DTypeLike | None = None, out: Out = None
    ) -> Any:
        """Draw values. `rng` is anything that `default_rng` takes; `size` and `out` are as in a sampler."""
        try:
            sampler = rng._sampler
        except AttributeError:
            sampler = sampler_for(rng)
        if dtype is not None or self._usual_call is None:
            return self._sample(sampler, size, dtype, out)
        entry, arguments = self._usual_call
        return entry.call(*(sampler, size, out) + arguments)  # noqa: RUF005 (unpacking would build a list first)

    def _sample(self, sampler: Sampler, size: Size, dtype: Any, out: Out) -> Any:
        recipe, arguments, settled = job = self._job(self._dtype if dtype is None else dtype)
        if dtype is None:
            self._usual_call = entry_of(recipe), (*arguments, settled)
        return sampler.draw(job, size, out)

    def cdf(self, x: ArrayLike) -> Any:
        """P(X <= x)."""
        return self._law().cdf(real("x", x))

    def ppf(self, q: ArrayLike) -> Any:
        """The least x with P(X <= x) >= q."""
        q = real("q", q)
        require(np.logical_not((q < 0) | (q > 1)), "q", "in [0, 1]", q)
        return self._law().ppf(q)

    def mean(self) -> Any:
        return self._law().mean()

    def var(self) -> Any:
        return self._law().var()

    def __getstate__(self) -> dict[str, Any]:
        arguments = {
            name: picklable(value) if callable(value) else value for name, value in self._arguments.items()
        }
        return {"format": PICKLE_FORMAT, "arguments": arguments}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        refuse_newer("pickle", state["format"], PICKLE_FORMAT)
        ours: Any = next(kind for kind in type(self).__mro__ if kind.__module__ == "fastrv")
        ours.__init__(self, **state["arguments"])

    def __deepcopy__(self, _: Any) -> Self:
        return self

    def __copy__(self) -> Self:
        return self

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in self._arguments.items() if not _is_default(value))
        return f"{type(self).__name__}({', '.join(shown)})"


def _is_default(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value == "auto")


class _ByValue:
    def __init__(self, function: Any) -> None:
        import cloudpickle

        self._data = cloudpickle.dumps(function)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._data,)


def picklable(function: Any) -> Any:
    """Something that unpickles as the function, even if that is a lambda or a closure."""
    try:
        pickle.dumps(function)
    except (pickle.PicklingError, AttributeError, TypeError):
        return _ByValue(function)
    return function


def frozen_copy(value: Any) -> Any:
    """An argument that its owner can no longer change."""
    if value is None or np.isscalar(value):
        return value
    array = np.array(value)
    array.flags.writeable = False
    return array


class Family(Distribution):
    """A built-in family with its parameters."""

    _sampler: ClassVar[str]
    _methods: ClassVar[Mapping[str, Any]]
    _scipy: ClassVar[Callable[..., Any]]
    """The same distribution, from `scipy.stats` and the parameters."""
    _OPTIONS = ("method", "terms")

    def __init__(self, job_for: Entry | Callable[..., Job], **arguments: Any) -> None:
        self._job_for = job_for = job_for.job_for if isinstance(job_for, Entry) else job_for
        self._arguments = {name: frozen_copy(value) for name, value in arguments.items()}
        self._usual_job = job_for(dtype=self._dtype, **self._arguments)

    def _job(self, dtype: DTypeLike) -> Job:
        return self._usual_job if dtype is self._dtype else self._job_for(dtype=dtype, **self._arguments)

    def _make_law(self) -> Any:
        from scipy import stats

        from .laws import Finite, Floored

        parameters = [value for name, value in self._arguments.items() if name not in self._OPTIONS]
        with np.errstate(all="ignore"):
            law = type(self)._scipy(
                stats, *(each if isinstance(each, str) else np.float64(each) for each in parameters)
            )
            known = np.logical_not(np.isnan(law.support()[0]))
        if known.all():
            return Floored(law) if self._discrete else law
        # SciPy has no place for the limits that a sampler takes, such as a scale of 0.
        values = None if known.ndim else self.sample(2, rng=0)
        if values is None or values[0] != values[1]:
            raise ValueError(
                f"{self!r} has no cdf, ppf or moments: a parameter is NaN or at the end of its range"
            )
        return Finite(values, np.ones(2))


class CountFamily(Family):
    """A built-in family of integers."""

    _dtype = INT64
