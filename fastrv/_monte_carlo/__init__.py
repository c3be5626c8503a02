"""The mean and the quantiles of a random outcome, estimated in batches."""

import contextlib
import contextvars
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._backend.extension.wrappers import keeping_subnormals
from .._engines.tiled import Tiled
from .._families.examples import Examples
from .._generator import Generator, default_rng
from .._progress import progress_bar
from .._runtime.cores import checked_threads, core_count
from .._runtime.distribution import Distribution
from .calling import Function, Outcomes, Streams, distribution_in, outcomes_of
from .checkpoint import Checkpoint
from .estimate import Estimate, estimate_of, warn_of_doubts
from .fit import fit_of
from .running import Run
from .settings import POINTS, QUICK_BATCH_SIZE, checked, checked_confidence
from .simulation import Simulation
from .workers import workers_for

__all__ = ["Estimate", "monte_carlo"]


@keeping_subnormals
def monte_carlo(
    f: Outcomes | Distribution | Callable[..., Distribution],
    n: float,
    *,
    rng: Any = None,
    points: str = "random",
    batch_size: int | None = None,
    target_stderr: float | None = None,
    target_relative: float | None = None,
    control_means: ArrayLike | None = None,
    quantiles: ArrayLike | None = None,
    confidence: float = 0.95,
    checkpoint: Any = None,
    trust_model: bool = False,
    threads: int | None = None,
    executor: Any = None,
    client: Any = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimate the mean of a random outcome, and if you like its quantiles, in constant memory.

    The result is the same to the bit for any number of workers. A RuntimeWarning says if its error rests on
    only a handful of outcomes. If the outcomes turn out to depend on each other, the error allows for that.

    Parameters
    ----------
    f : callable, Distribution or Model
        ``f(rng, count)`` returns `count` outcomes, numbers or rows, drawn with the generator that it gets.
        The outcomes of a distribution are its values, with a column for each field of a model's dict. A
        `Model` runs with its default parameters.
    n : int
        The number of outcomes, or with a target their largest number. An integer-valued float such as 1e9
        will do. It is rounded down to a multiple of 2 for antithetic points, and of 16 for Sobol points.
    rng : Generator, seed or engine, optional
        Anything that `default_rng` takes. With random points, a sequential engine is read on one thread.
    points : {"random", "sobol", "antithetic"}, optional
        The last two often give a far smaller error. Each draw must then have an axis of length `count`,
        and each outcome must be computed from its own place on that axis.
    batch_size : int, optional
        The outcomes in one call of `f`. The result depends on it. The default is 32,768, for Sobol
        points 4,096, and for a compiled model of one number and no loop 131,072. It is rounded up to be even
        for antithetic points, and down to a power of 2 for Sobol's.
    target_stderr, target_relative : float, optional
        Stop once each standard error is at most `target_stderr`, or `target_relative` times its mean.
    control_means : float or sequence of floats, optional
        The known means of control variates. `f` then returns ``(outcomes, controls)``, one in each column.
    quantiles : float or sequence of floats, optional
        Levels between 0 and 1, at which to estimate quantiles and the means above them.
    confidence : float, optional
        The level of the intervals, between 0 and 1.
    checkpoint : path, optional
        A file in which to save progress. If it exists, the run goes on from there, also with a larger `n`
        or another target.
    trust_model : bool, optional
        Go on from a checkpoint although the code of `f`, or a value that it reads, has changed. A few
        batches are still run again, and must give what they gave before.
    threads : int, optional
        Call `f` from this many threads at once, or with -1 from one for each core. `f` must then not reuse a
        buffer or change other shared state. The default is the `threads=` that `rng` was made with, or else
        one thread, on which a large draw still uses every core. A distribution or a model that calls no
        Python function runs on every core.
    executor : concurrent.futures.Executor, optional
        Run the batches there, as on a pool of processes. `f` may be a lambda or a closure.
    client : distributed.Client or cluster, optional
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
        If an option is outside its range, two cannot be combined, or an outcome is masked or not finite.
        If batches repeat, or the run passes the period of its engine. If the checkpoint is damaged, is in
        use, or is from other settings or another model.
    OSError
        If the checkpoint cannot be read, or cannot be written at the start.
    concurrent.futures.BrokenExecutor
        If a worker of the executor dies.

    Examples
    --------
    >>> def inside(rng, count):
    ...     x, y = rng.random((count, 2)).T
    ...     return 4.0 * (x * x + y * y < 1)
    >>> print(f"{fastrv.monte_carlo(inside, 2**20, rng=1, points='sobol').mean:.2f}")
    3.14
    """
    dist = distribution_in(f)
    if dist is None and not callable(f):
        raise TypeError(f"f must be a function, a model or a distribution, got {f!r}")
    targets = {"target_stderr": target_stderr, "target_relative": target_relative}
    if batch_size is None and points == "random" and dist is not None and dist._is_a_quick_model:
        batch_size = QUICK_BATCH_SIZE
    settings = checked(n, batch_size, points, targets, control_means, quantiles)
    level = checked_confidence(confidence)
    generator = default_rng(rng)
    threads = generator._sampler.threads if threads is None else checked_threads(threads)
    if not isinstance(trust_model, bool | np.bool_):
        raise TypeError(f"trust_model must be True or False, got {trust_model!r}")
    file = None if checkpoint is None else Checkpoint(checkpoint, settings, trust_model)
    if executor is not None and client is not None:
        raise ValueError("executor and client cannot be combined: the batches run in one place")
    is_sequential = points == "random" and not isinstance(generator.bit_generator, Tiled)
    for option, given in ("executor", executor), ("client", client), ("checkpoint", file):
        if is_sequential and given is not None:
            engine = generator.bit_generator
            raise ValueError(f"{option} needs the default engine: {engine!r} has one stream, read in order")
    if dist is not None and threads is None and executor is None and client is None and dist._is_thread_safe:
        threads = -1
    uses_one_core = threads is None and executor is None and client is None and not is_sequential

    # The caller's `np.errstate` is for `f`, which runs in the caller's context. Our own sums may underflow.
    outcomes: Any = f if dist is None else functools.partial(outcomes_of, dist)
    function = Function(outcomes, contextvars.copy_context())
    with np.errstate(all="ignore"):
        with contextlib.ExitStack() as stack:
            if file:
                stack.enter_context(file.locked())
            saved = file.load() if file else None
            if is_sequential:
                streams = Streams(points, [], generator)
                threads = 1
            else:
                entropy = _entropy_from(generator)
                if file and saved and rng is not None:
                    file.require_seed(saved, entropy, isinstance(rng, np.random.RandomState))
                streams = Streams(
                    points, saved.entropy if saved else entropy, threads=None if uses_one_core else 1
                )
            workers = stack.enter_context(workers_for(function, threads, executor, client, checkpoint))
            run = Run(Simulation(settings, streams), workers, file, saved)
            bar = progress_bar(
                "Simulating", settings.batches, progress, _one_core_label if uses_one_core else None
            )
            state = run.finish(stack.enter_context(bar))
        warn_of_doubts(fit := fit_of(state, settings), settings)
        return estimate_of(fit, state, settings, level)


def _entropy_from(generator: Generator) -> list[int]:
    """Draw the four 32-bit words that seed the streams of all the batches."""
    if isinstance(engine := generator.bit_generator, Tiled):
        return engine.random_raw(2).view(np.uint32).tolist()
    return np.frombuffer(generator.bytes(16), "<u4").tolist()


def _one_core_label() -> str:
    """Return the label of the progress bar for a long run that calls `f` from one thread."""
    cores = core_count()
    return f"Simulating on 1 of {cores} cores (see threads=-1)" if cores > 1 else "Simulating"


def _example(rng: Any, size: Any) -> None:
    """Make the runs whose machine code the package ships. They are needed for one `size` only."""

    def f(rng: Any, count: int) -> Any:
        rng.random(count), rng.uniform(1, 2, count), rng.normal(1, 2, count), rng.lognormal(size=count)
        rng.exponential(2, count), rng.brownian([1, 2], count), rng.integers(9, size=count)
        return rng.standard_normal(count)

    if size == 1000:
        for points in POINTS:
            monte_carlo(f, 4096, rng=rng, points=points, batch_size=256, quantiles=0.5)
        monte_carlo(lambda rng, n: (f(rng, n), f(rng, n)), 4096, rng=rng, batch_size=256, control_means=0)
        for dtype in np.float32, np.int64, bool:
            monte_carlo(lambda rng, n, dtype=dtype: (f(rng, n) > 0).astype(dtype), 4096, rng=rng)  # type: ignore[misc]


EXAMPLES: Examples = {"monte_carlo": [_example]}
