"""The base classes of the distributions of vectors and matrices."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike

from .._runtime.distribution import Distribution, frozen_copy
from .._runtime.job import Job
from .._runtime.labels import matched_by_name
from .._runtime.rows.prepared_call import PreparedCall
from .._runtime.rows.row_sampler import RowSampler
from .._runtime.sampler import Sampler
from .._runtime.size_and_dtype import Out, Shape, Size


class Multivariate(Distribution):
    """A distribution of vectors or matrices. It cannot be a part of another distribution."""

    _shape: Shape
    """The shape of a sample without a size."""
    _axes = 1
    """The number of trailing axes of `_shape` that make up one value."""
    _batchable: ClassVar[Mapping[str, int]] = {}
    """For each parameter that may have batch dimensions, the number of axes that it has without them."""
    _prepared: PreparedCall | None = None
    """The checked and prepared parameters, if the distribution's rows come from a `Description`."""
    _spare_positions = 0
    """The positions that a value takes beyond one for each of its real numbers."""

    @property
    def _is_thread_safe(self) -> bool:
        return True

    @property
    def _values(self) -> str:
        return ("complex numbers", "vectors", "matrices")[self._axes]

    def _job(self, dtype: DTypeLike) -> Job:
        raise TypeError(
            f"{type(self).__name__} draws {self._values}, so it cannot be a part of another distribution"
        )

    def _make_law(self) -> Any:
        raise NotImplementedError(f"{type(self).__name__} draws {self._values}, so it has no cdf, pdf or ppf")


class VectorFamily(Multivariate):
    """A built-in family that has a `Description`."""

    _sampler: ClassVar[str]
    _draw: ClassVar[RowSampler]
    _methods: ClassVar[Iterable[str]]
    _moments: Any
    """A method that returns the mean and the variance of each component, from the checked parameters."""
    _prepared: PreparedCall

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        description = cls._draw.description
        cls._batchable = {x.name: x.axes for x in description.parameters if x.may_be_batched}
        cls._methods = description.methods
        cls._dtype = description.dtype

    def __init__(self, **arguments: Any) -> None:
        arguments = matched_by_name(arguments, {x.name: x.axes for x in self._draw.description.parameters})
        self._prepared = prepared = PreparedCall(
            self._draw.description, self._parameters_in(arguments), arguments["method"]
        )
        self._shape = prepared.batch + prepared.shape
        self._axes = len(prepared.shape)
        self._remember(self._draw, self._dtype, None, prepared)
        self._arguments = {name: frozen_copy(value) for name, value in arguments.items()}

    def _parameters_in(self, arguments: dict[str, Any]) -> list[Any]:
        return [arguments[each.name] for each in self._draw.description.parameters]

    def _sample(self, sampler: Sampler, size: Size, dtype: Any, out: Out) -> Any:
        return self._draw.call(sampler, size, self._dtype if dtype is None else dtype, out, self._prepared)

    @np.errstate(all="ignore")
    def _moment(self, which: int) -> Any:
        found = self._moments(*self._prepared.values)[which]
        return (np.zeros(self._shape) + found)[()]

    def mean(self) -> Any:
        return self._moment(0)

    def var(self) -> Any:
        return self._moment(1)


def sum_of_others(x: Any) -> Any:
    """Return, for each item along the last axis, the sum of the other items.

    Subtracting an item from the total would lose the digits of that sum, if the item is nearly the total.
    """
    before, after = np.zeros((2, *x.shape))
    before[..., 1:] = np.cumsum(x[..., :-1], axis=-1)
    after[..., :-1] = np.cumsum(x[..., :0:-1], axis=-1)[..., ::-1]
    return before + after
