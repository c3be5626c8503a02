"""The mean of a random outcome, estimated in batches."""

import collections
import concurrent.futures
import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ._engines.base import integer
from ._engines.tiled import Tiled
from ._generator import Generator, default_rng
from ._progress import progress_bar
from ._runtime.checks import Range
from ._runtime.masks import unmasked

Outcomes = Callable[[Generator, int], Any]

_BATCHES_IN_A_TASK = 32
"""A cluster takes about a millisecond to hand out a task."""
_level = Range("between 0 and 1", 0, 1, "()")
_target = Range("> 0", low=0, ends="(]")


@dataclass(frozen=True, eq=False)
class Estimate:
    """What `monte_carlo` found. For outcomes that are rows, the floats are arrays.

    Examples
    --------
    >>> found = fastrv.monte_carlo(lambda rng, count: rng.random(count), 1000, rng=1)
    >>> found.interval[0] < found.mean < found.interval[1]
    True
    """

    mean: Any
    stderr: Any
    n: int
    """The number of outcomes used."""
    interval: tuple[Any, Any]
    """The confidence interval of the mean."""
    confidence: float

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimate) and all(
            map(np.array_equal, vars(self).values(), vars(other).values())
        )


class _Sums(NamedTuple):
    """The mean is origin + offset, where the offset is small and so keeps its digits."""

    n: int
    origin: Any
    offset: Any
    squares: Any
    """The sum of the squared distances from the mean."""

    def joined(self, other: "_Sums") -> "_Sums":
        if np.shape(other.origin) != np.shape(self.origin):
            raise ValueError(
                f"f must return outcomes of one shape, got {self.origin.shape} and {other.origin.shape}"
            )
        n, gap = self.n + other.n, (other.origin - self.origin) + (other.offset - self.offset)
        squares = self.squares + other.squares + gap * gap * (self.n * other.n / n)
        return _Sums(n, self.origin, self.offset + gap * (other.n / n), squares)

    @property
    def stderr(self) -> Any:
        return np.sqrt(self.squares / (max(self.n - 1, 1) * float(self.n)))


def _batch(f: Outcomes, rng: Generator, count: int) -> _Sums:
    outcomes = np.asarray(unmasked("the outcomes of f", f(rng, count)))
    if outcomes.shape[:1] != (count,):
        raise ValueError(f"f must return {count} outcomes along the first axis, got shape {outcomes.shape}")
    if outcomes.dtype.kind not in "biuf":
        raise TypeError(f"f must return real numbers, got dtype {outcomes.dtype}")
    with np.errstate(invalid="ignore", over="ignore"):
        origin = outcomes.mean(axis=0, dtype=np.float64)
        distances = np.subtract(outcomes, origin, dtype=np.float64)
        offset = distances.mean(axis=0)
        squares = np.square(distances, out=distances).sum(axis=0) - count * offset * offset
    if not np.isfinite(squares).all():
        worst = outcomes.flat[np.nan_to_num(abs(outcomes), nan=math.inf, posinf=math.inf).argmax()]
        raise ValueError(f"f must return finite outcomes whose squares are finite too, got {worst}")
    return _Sums(count, origin, offset, np.maximum(squares, 0))


def _task(f: Outcomes, entropy: list[int], starts: range, n: int) -> list[_Sums]:
    """Each batch has a stream of its own, named by the number of its first outcome."""
    seeds = (np.random.SeedSequence(entropy, spawn_key=divmod(start, 2**32)) for start in starts)
    counts = (min(starts.step, n - start) for start in starts)
    return [
        _batch(f, Generator(Tiled(seed), threads=1), count) for seed, count in zip(seeds, counts, strict=True)
    ]


def _in_order(submit: Callable[[range], Any], starts: range, each: int, ahead: int) -> Iterator[_Sums]:
    """The batches' sums in order, whichever finishes first, with only so many tasks under way."""
    tasks = (submit(starts[k : k + each]) for k in range(0, len(starts), each))
    pending = collections.deque(itertools.islice(tasks, ahead))
    try:
        while pending:
            yield from pending[0].result()
            pending.popleft()
            pending.extend(itertools.islice(tasks, 1))
    finally:
        for task in pending:
            task.cancel()


def _batches(f: Outcomes, rng: Generator, n: int, size: int, threads: int, client: Any) -> Any:
    starts = range(0, n, size)
    if not isinstance(rng.bit_generator, Tiled):
        if client is not None:
            raise ValueError(
                f"client needs the default engine: {rng.bit_generator!r} has one stream, read in order"
            )
        yield from (_batch(f, rng, min(size, n - start)) for start in starts)
        return
    entropy = rng.bit_generator.random_raw(2).view(np.uint32).tolist()
    if client is not None:
        workers = max(sum(client.nthreads().values()), 1)
        each = max(1, min(_BATCHES_IN_A_TASK, len(starts) // (4 * workers)))
        yield from _in_order(
            lambda part: client.submit(_task, f, entropy, part, n, pure=False), starts, each, 4 * workers
        )
    elif threads == 1:
        for k in range(len(starts)):
            yield from _task(f, entropy, starts[k : k + 1], n)
    else:
        with concurrent.futures.ThreadPoolExecutor(threads, "fastrv") as pool:
            yield from _in_order(lambda part: pool.submit(_task, f, entropy, part, n), starts, 1, 2 * threads)


def monte_carlo(
    f: Outcomes,
    n: float,
    *,
    rng: Any = None,
    batch_size: int = 32768,
    target_stderr: float | None = None,
    confidence: float = 0.95,
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Estimate:
    """The mean of `n` outcomes, in constant memory. It is the same to the bit for any number of workers.

    Parameters
    ----------
    f : callable
        ``f(rng, count)`` returns `count` outcomes, numbers or rows, drawn with the generator it is given.
    n : int
        The number of outcomes; with `target_stderr`, the most. A whole float such as 1e9 will do.
    rng : anything that `default_rng` takes
        The default engine gives each batch a stream of its own. Another is read in order, on one thread.
    batch_size : int
        The outcomes in one call of `f`. The result depends on it.
    target_stderr : float, optional
        Stop after the first batch that brings every standard error down to this. It does not stop
        while all the outcomes are equal, as they are at first for a rare event.
    confidence : float
        The level of the interval.
    threads : int, optional
        The default is the generator's. `f` must be safe to call from several.
    client : distributed.Client, optional
        Run the batches on this Dask cluster.
    progress : bool, optional
        Whether to show a bar. The default is to do so on a terminal.

    Returns
    -------
    Estimate

    Raises
    ------
    TypeError
        If `f` is no function, or returns no real numbers.
    ValueError
        If an option is outside its range, or an outcome is masked or not finite.

    Examples
    --------
    >>> def inside(rng, count):
    ...     x, y = rng.random((2, count))
    ...     return 4.0 * (x * x + y * y < 1)
    >>> print(f"{fastrv.monte_carlo(inside, 10**7, rng=1).mean:.2f}")
    3.14
    """
    from scipy import special

    if not callable(f):
        raise TypeError(f"f must be a function, got {f!r}")
    most = integer("n", int(n) if isinstance(n, float) and n.is_integer() else n, 2, 2**62)
    size, level = integer("batch_size", batch_size, 1), float(_level("confidence", confidence))
    target = -math.inf if target_stderr is None else _target("target_stderr", target_stderr)
    generator = default_rng(rng)
    workers = generator.threads if threads is None else integer("threads", threads, 1)
    total: Any = None
    with (
        progress_bar("Simulating", most, progress) as advance,
        contextlib.closing(_batches(f, generator, most, size, workers, client)) as batches,
    ):
        for sums in batches:
            total = sums if total is None else total.joined(sums)
            advance(sums.n)
            if target_stderr is not None and np.all(total.stderr <= target) and np.any(total.stderr > 0):
                break
    mean, reach = total.origin + total.offset, -special.stdtrit(total.n - 1, (1 - level) / 2) * total.stderr
    mean, stderr, low, high = (
        x if np.ndim(x) else float(x) for x in (mean, total.stderr, mean - reach, mean + reach)
    )
    return Estimate(mean, stderr, total.n, (low, high), level)
