"""What the families share whose parameters are vectors."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._backend.annotations import FLOAT64, Doubles
from .._backend.casts import float32, float64
from .._backend.marks import inline
from .._runtime.checks import Reals
from .._runtime.chunks import is_plain
from .._runtime.distribution import Distribution, frozen_copy
from .._runtime.fast_path.dispatch import FastPath
from .._runtime.job import Job
from .._runtime.rows.row_sampler import RowSampler
from .._runtime.sampler import Sampler
from .._runtime.size_and_dtype import Out, Shape, Size

FLOAT32_ROUNDING = 2.0**-20
"""How far from 1 probabilities may sum if they have been through float32."""


def precision_of(given: Any) -> float:
    """The machine epsilon of an array of floats, or else that of float64."""
    dtype = getattr(given, "dtype", FLOAT64)
    if dtype is not FLOAT64 and isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8:
        return float(np.finfo(dtype).eps)
    return 2.0**-52


@inline
def are_float32(numbers: Doubles, count: int) -> bool:
    k = 0
    while k < count and float64(float32(numbers[k])) == numbers[k]:
        k += 1
    return k == count


def rows_of(
    name: str, value: Any, allowed: Callable[[str, Any], Reals], error: type[Exception] = ValueError
) -> NDArray[np.float64]:
    """A contiguous array with at least one dimension."""
    array = allowed(name, value)
    if isinstance(array, float):
        raise error(f"{name} must have at least one dimension, got {array}")
    return array if is_plain(array) else np.array(array, order="C")


class Multivariate(Distribution):
    """A distribution of vectors. It cannot be a part of another."""

    _shape: Shape
    """That of a sample without a size."""
    _axes = 1
    """How many of its axes make one value."""
    _stackable: ClassVar[Mapping[str, int]] = {}
    """The parameters that may be stacks, with the axes of one member."""
    _spare_positions = 0
    """Those that a value takes beyond one for each of its real numbers."""

    @property
    def _values(self) -> str:
        return ("complex numbers", "vectors", "matrices")[self._axes]

    def _job(self, dtype: DTypeLike) -> Job:
        raise TypeError(
            f"{type(self).__name__} draws {self._values}, so it cannot be a part of another distribution"
        )

    def _make_law(self) -> Any:
        raise NotImplementedError(f"{type(self).__name__} draws {self._values}, so it has no cdf or ppf")


class VectorFamily(Multivariate):
    """A built-in family with vectors for parameters."""

    _sampler: ClassVar[str]
    _methods: ClassVar[Iterable[str]] = ("auto",)
    _moments: ClassVar[Callable[..., tuple[Any, Any]]]
    """The mean and the variance of each component, from the arguments."""

    def __init__(self, draw: FastPath, **arguments: Any) -> None:
        """`draw` takes a sampler, `size`, `dtype`, `out` and then the arguments in this order."""
        self._draw = draw
        self._arguments = {name: frozen_copy(value) for name, value in arguments.items()}
        self._shape = np.shape(self.sample(rng=0))
        self._remember(draw, self._dtype, None, *self._arguments.values())

    def _sample(self, sampler: Sampler, size: Size, dtype: Any, out: Out) -> Any:
        resolved = self._dtype if dtype is None else dtype
        return self._draw.call(sampler, size, resolved, out, *self._arguments.values())

    def mean(self) -> Any:
        return np.broadcast_to(type(self)._moments(**self._arguments)[0], self._shape).astype(np.float64)[()]

    def var(self) -> Any:
        return np.broadcast_to(type(self)._moments(**self._arguments)[1], self._shape).astype(np.float64)[()]


class RowFamily(VectorFamily):
    """A built-in family that has a `Description`. Its `_moments` take the checked arrays."""

    _draw: RowSampler

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._stackable = {x.name: x.axes for x in cls._draw.description.parameters if x.dtype.kind != "i"}

    def __init__(self, **arguments: Any) -> None:
        """They are the parameters in their order, and then the method."""
        self._ready = ready = self._draw.ready(*arguments.values())
        self._shape, self._axes = ready.batch + ready.shape, len(ready.shape)
        self._remember(self._draw, self._dtype, None, ready)
        self._arguments = {name: frozen_copy(value) for name, value in arguments.items()}

    def _sample(self, sampler: Sampler, size: Size, dtype: Any, out: Out) -> Any:
        return self._draw.call(sampler, size, self._dtype if dtype is None else dtype, out, self._ready)

    @np.errstate(all="ignore")
    def _moment(self, which: int) -> Any:
        found = type(self)._moments(*self._ready.values)[which]
        return (np.zeros(self._shape) + found)[()]

    def mean(self) -> Any:
        return self._moment(0)

    def var(self) -> Any:
        return self._moment(1)
