"""The generator that `f` gets for Sobol or antithetic points. It inverts the points' next dimensions."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.annotations import Words
from .._backend.pointers import shift
from .._backend.wrappers import c_function
from .._custom.composition.inverting import quantile_job
from .._engines import sobol
from .._families.continuous.uniform import Uniform
from .._families.discrete.categorical import Categorical
from .._families.discrete.integers import Integers
from .._families.family import kept_family
from .._families.vector_family import Multivariate
from .._generator import Generator
from .._generator.catalogue import descriptions, families
from .._runtime.distribution import Distribution
from .._runtime.job import Job
from .._runtime.masks import as_masked
from .._runtime.rows.description import Description
from .._runtime.rows.ready import Supplier
from .._runtime.size_and_dtype import Out, Shape, Size, broadcast_shape, output, shape_of

Points = Callable[[NDArray[np.uint64], int], None]
"""Fills a matrix with the dimensions of each point, from a given one on."""

_ADVICE = "use rng.pseudo, an ordinary generator, for it"
_UNIFORM = Uniform()


def sobol_points(pseudo: Generator, start: int, key: tuple[int, int]) -> Points:
    def fill(words: NDArray[np.uint64], first: int) -> None:
        own = min(max(sobol.DIMENSIONS - first, 0), words.shape[1])
        if own == words.shape[1]:
            sobol.fill(words, start, first, key)
        else:  # The later dimensions are pseudo-random.
            sobol.fill(part := np.empty((len(words), own), np.uint64), start, first, key)
            words[:, :own], words[:, own:] = part, pseudo.bit_generator.random_raw(words[:, own:].shape)

    return fill


def _mirror(words: Words, pairs: int, width: int) -> None:
    """Make each row of the second half into a pair of rows, one the complement of the other."""
    for r in range(pairs):
        drawn, first = shift(words, (pairs + r) * width), shift(words, 2 * r * width)
        for k in range(width):
            first[k] = drawn[k]
        for k in range(width):
            first[width + k] = ~first[k]


def antithetic_points(pseudo: Generator) -> Points:
    def fill(words: NDArray[np.uint64], _: int) -> None:
        pseudo.integers(2**64, dtype=np.uint64, out=words[(pairs := len(words) // 2) :])
        c_function(_mirror)(words, pairs, words.shape[1])

    return fill


class PointGenerator(Generator):
    """Draws by inverting points. Each draw must have a row for each of the batch's `count` outcomes."""

    def __init__(self, pseudo: Generator, count: int, points: Points, mode: str) -> None:
        super().__init__(pseudo.bit_generator, threads=1)
        self._pseudo, self._count, self._points, self._mode, self._dimension = pseudo, count, points, mode, 0
        self._sampler.stream, self._sampler.redirect = None, self._sample
        self._sampler.row_supplier = self._row_supplier

    @property
    def pseudo(self) -> Generator:
        return self._pseudo

    def _require_rows(self, shape: Shape) -> None:
        if shape[:1] != (self._count,):
            raise ValueError(
                f"with points={self._mode!r}, a draw must have a row for each of the {self._count} outcomes, "
                f"got shape {shape}: {_ADVICE}"
            )

    def _invert(self, job: Job, target: NDArray[Any]) -> None:
        width = math.prod(target.shape[1:])
        self._points(words := np.empty((self._count, width), np.uint64), self._dimension)
        self._dimension += width
        arguments = words.view(np.int64).reshape(target.shape), *job.arguments
        self._pseudo._sampler.draw_generally(job._replace(arguments=arguments), None, target)

    def _row_supplier(self, description: Description, rows: Shape) -> Supplier:
        def fill(draw: int, job: Job, values: NDArray[Any], _first: int) -> None:
            found = description.draws[draw].quantiles(values.shape[1], *job.arguments)
            jobs: list[Any] = [each if isinstance(each, Job) else quantile_job(each) for each in found]
            if not jobs or not all(jobs):
                self._pseudo._sampler.draw_generally(job, None, values)
                return
            for each, part in zip(
                jobs, np.array_split(values.reshape(*rows, -1), len(jobs), -1), strict=True
            ):
                self._invert(each, part)

        self._require_rows(rows)
        return fill

    def _sample(self, dist: Distribution, size: Size, dtype: Any, out: Out) -> Any:
        if isinstance(dist, Multivariate):
            if dist._ready:
                return dist._sample(self._sampler, size, dtype, out)
            self._require_rows(
                np.shape(out)[:-1] if out is not None else () if size is None else shape_of(size)
            )
            return dist.sample(size, rng=self._pseudo, dtype=dtype, out=out)
        job = None if dist._mask is not None else quantile_job(dist, dtype)
        if job is None or (dist._labels is not None and (dtype is not None or out is not None)):
            self._require_rows(np.shape(values := dist.sample(size, rng=self._pseudo, dtype=dtype, out=out)))
            return values
        target = output(broadcast_shape(*job.arguments), size, job.dtype, out)
        self._require_rows(target.shape)
        self._invert(job, target)
        return dist._labels[target] if dist._labels is not None else target if out is None else out

    def random(
        self, size: Size = None, dtype: Any = np.float64, out: Out = None, *, method: str = "auto"
    ) -> Any:
        self._pseudo.random(0, dtype, method=method)
        return self._sample(_UNIFORM, size, dtype, out)

    def choice(
        self,
        a: Any,
        size: Size = None,
        replace: bool = True,
        p: Any = None,
        axis: int = 0,
        shuffle: bool = True,
    ) -> Any:
        if not replace or axis != 0:
            raise ValueError(
                f"with points={self._mode!r}, picks must be with replacement along axis 0: {_ADVICE}"
            )
        self._pseudo.choice(a, 1, p=p)
        items = np.asarray(a) if (masked := as_masked(a)) is None else masked
        indices = Integers(len(items) if items.ndim else a) if p is None else Categorical(p)
        picks = self._sample(indices, size, None, None)
        return items[picks] if items.ndim else picks

    def permuted(self, x: Any, *, axis: int | None = None, out: Out = None) -> Any:
        self._require_rows(np.shape(x) if axis is not None and axis % max(np.ndim(x), 1) else ())
        return self._pseudo.permuted(x, axis=axis, out=out)


def _through_its_object(name: str, family: Any) -> Callable[..., Any]:
    signature = inspect.signature(getattr(Generator, name))

    def sampler(*args: Any, **kwargs: Any) -> Any:
        given = signature.bind(*args, **kwargs).arguments
        self, size, dtype, out = (given.pop(key, None) for key in ("self", "size", "dtype", "out"))
        try:
            scalars = all(map(np.isscalar, given.values()))
            dist = kept_family(family, tuple(given.items())) if scalars else family(**given)
        except (ValueError, OverflowError):  # An object's range is that of its usual dtype.
            self._require_rows(np.shape(values := getattr(self._pseudo, name)(*args[1:], **kwargs)))
            return values
        return self._sample(dist, size, dtype, out)

    return sampler


def _refused(name: str) -> Callable[..., Any]:
    def method(self: PointGenerator, *_: Any, **__: Any) -> Any:
        raise ValueError(f"with points={self._mode!r}, {name} has no row for each outcome: {_ADVICE}")

    return method


for _name in families().keys() - descriptions().keys() - vars(PointGenerator).keys():
    setattr(PointGenerator, _name, _through_its_object(_name, families()[_name]))
for _name in "advance", "bytes", "permutation", "shuffle", "spawn":
    setattr(PointGenerator, _name, _refused(_name))
