"""What every distribution object has."""

import io
import pickle
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._engines.base import refuse_newer
from .._sampling.entry import Entry, entry_of
from .._sampling.masks import any_masks, as_masked, masked_job, stand_ins, with_mask
from .._sampling.request import Job, Out, Size
from .._sampling.sampler import Sampler, sampler_for
from .._simd.types import FLOAT64, INT64
from .checks import Range, real

PICKLE_FORMAT = 1

_level = Range("in [0, 1]", 0, 1, nan=True)


class Nesting(NamedTuple):
    """How large a distribution is that is made of others."""

    depth: int = 0
    parts: int = 1
    recipes: int = 1
    """The parts that need code of their own."""
    draws: int = 1
    """The most parts that are drawn for one value, retries aside."""


class Distribution:
    """Something to sample, alone or as a part of another distribution. It does not change once made."""

    _dtype: np.dtype[Any] = FLOAT64
    """The dtype of a sample, unless another is asked for."""
    _arguments: dict[str, Any]
    """What the constructor was given, in the form in which it is pickled."""

    _labels: NDArray[Any] | None = None
    """Set if the values are no real numbers. The job then draws indices into these."""
    _nesting = Nesting()
    _mask: Any = None
    """Set if parameters are masked arrays: the elements that they hide."""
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
        if dtype is not None or self._usual_call is None or sampler.stream is None:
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
        return self._from_law("cdf", lambda x: real("x", x), x)

    def ppf(self, q: ArrayLike) -> Any:
        """The least x with P(X <= x) >= q."""
        return self._from_law("ppf", lambda q: _level("q", q), q)

    def mean(self) -> Any:
        return self._from_law("mean")

    def var(self) -> Any:
        return self._from_law("var")

    def _from_law(self, name: str, checked: Any = None, *points: Any) -> Any:
        """The result is masked wherever a point or a parameter is."""
        mask = self._mask
        if points and (masked := as_masked(points[0])) is not None:
            mask, points = np.ma.getmaskarray(masked) | (mask is not None and mask), (masked.filled(0),)
        points = tuple(map(checked, points))
        if self._mask is not None and self._mask.all():
            return np.ma.masked_all(np.shape(np.broadcast_arrays(mask, *points)[0]))[()]
        result = getattr(self._law(), name)(*points)
        return result if mask is None else with_mask(result, mask)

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


class ByValue:
    """Unpickles as the object that it was made from, with any lambda, closure or local class in that."""

    def __init__(self, thing: Any, reducers: Mapping[type, Callable[[Any], Any]] | None = None) -> None:
        import cloudpickle

        class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
            dispatch_table = cloudpickle.Pickler.dispatch_table.new_child(dict(reducers or {}))

        Pickler(file := io.BytesIO()).dump(thing)
        self._data = file.getvalue()

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._data,)


def picklable(thing: Any) -> Any:
    try:
        pickle.dumps(thing)
    except (pickle.PicklingError, AttributeError, TypeError):
        return ByValue(thing)
    return thing


def frozen_copy(value: Any) -> Any:
    """An argument that its owner can no longer change."""
    if value is None or np.isscalar(value):
        return value
    array = np.array(value) if (masked := as_masked(value)) is None else np.ma.array(masked, copy=True)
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
        self._job_for = job_for.job_for if isinstance(job_for, Entry) else job_for
        self._arguments = {name: frozen_copy(value) for name, value in arguments.items()}
        if isinstance(job_for, Entry) and any_masks(list(self._arguments.values())):
            self._mask = self._masked_job(self._dtype)[1]
        else:
            self._usual_job = self._job_for(dtype=self._dtype, **self._arguments)

    def _job(self, dtype: DTypeLike) -> Job:
        if self._mask is None:
            return self._usual_job if dtype is self._dtype else self._job_for(dtype=dtype, **self._arguments)
        if self._mask.any():
            raise ValueError(
                f"this {type(self).__name__} has masked parameters, so it can only be used alone"
            )
        return self._masked_job(dtype)[0]

    def _masked_job(self, dtype: DTypeLike) -> tuple[Job, Any]:
        def job_for(*values: Any) -> Job:
            return self._job_for(dtype=dtype, **dict(zip(self._arguments, values, strict=True)))

        return masked_job(job_for, list(self._arguments.values()))

    def _sample(self, sampler: Sampler, size: Size, dtype: Any, out: Out) -> Any:
        if self._mask is None:
            return super()._sample(sampler, size, dtype, out)
        return sampler.draw_masked(*self._masked_job(self._dtype if dtype is None else dtype), size, out)

    def _make_law(self) -> Any:
        from scipy import stats

        from .laws import Finite, Floored

        parameters = [value for name, value in self._arguments.items() if name not in self._OPTIONS]
        if self._mask is not None:
            parameters, _ = stand_ins(parameters)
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
