"""The mean and the quantiles of a random outcome, estimated in batches."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._engines.base import integer
from .._engines.tiled import Tiled
from .._families.examples import Examples
from .._generator import default_rng
from .._progress import progress_bar
from . import running, scheduling
from .checkpoint import Checkpoint
from .estimate import Estimate, estimate_of, fit_of
from .settings import POINTS, checked, checked_confidence
from .summaries import Outcomes, Simulation

__all__ = ["Estimate", "monte_carlo"]


def monte_carlo(
    f: Outcomes,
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
    threads: int | None = None,
    executor: Any = None,
    client: Any = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimate the mean of a random outcome, and if you like its quantiles, in constant memory.

    The result is the same to the bit for any number of workers. A RuntimeWarning says if its error rests on
    only a handful of outcomes.

    Parameters
    ----------
    f : callable
        ``f(rng, count)`` returns `count` outcomes, numbers or rows, drawn with the generator that it gets.
    n : int
        The number of outcomes, or with a target the most. A whole float such as 1e9 will do. It is rounded
        down to a multiple of 2 for antithetic points, and of 16 for Sobol points.
    rng : Generator, seed or engine, optional
        Anything that `default_rng` takes. With random points, a sequential engine is read on one thread.
    points : {"random", "sobol", "antithetic"}, optional
        The last two often give a far smaller error. Each draw must then have `count` as its first axis.
    batch_size : int, optional
        The outcomes in one call of `f`. The result depends on it. The default is 32,768, and for Sobol
        points 4,096. It is rounded up to be even for antithetic points, and down to a power of 2 for Sobol's.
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
    threads : int, optional
        The most to use. The default is the generator's. `f` must be safe to call from several.
    executor : concurrent.futures.Executor, optional
        Run the batches there, as on a pool of processes. `f` may be a lambda or a closure.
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
        If an option is outside its range, two cannot be combined, an outcome is masked or not finite, or the
        checkpoint is damaged or from another run.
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
    if not callable(f):
        raise TypeError(f"f must be a function, got {f!r}")
    targets = {"target_stderr": target_stderr, "target_relative": target_relative}
    settings, level = (
        checked(n, batch_size, points, targets, control_means, quantiles),
        checked_confidence(confidence),
    )
    generator, file = default_rng(rng), None if checkpoint is None else Checkpoint(checkpoint, settings)
    count = None if threads is None else integer("threads", threads, 1)
    if executor is not None and client is not None:
        raise ValueError("executor and client cannot be combined: the batches run in one place")
    places = {"executor": executor, "client": client, "checkpoint": file}
    saved = file.load() if file else None
    if isinstance(engine := generator.bit_generator, Tiled):
        simulation = Simulation(f, settings, engine.random_raw(2).view(np.uint32).tolist())
    elif points != "random":
        simulation = Simulation(f, settings, np.frombuffer(generator.bytes(16), "<u4").tolist())
    elif option := next((name for name, given in places.items() if given is not None), None):
        raise ValueError(f"{option} needs the default engine: {engine!r} has one stream, read in order")
    else:
        simulation, count = Simulation(f, settings, [], generator), 1
    if saved and file:
        # Version 4 gave the seed of a RandomState another meaning. Its run goes on with the saved entropy.
        is_legacy = isinstance(rng, np.random.RandomState) and file.stream_version < 4
        if rng is not None and saved.entropy != simulation.entropy and not is_legacy:
            raise file.refusal("is from other settings: rng had another seed")
        simulation = simulation._replace(entropy=saved.entropy)
    if executor is not None:
        workers, simulation = (
            scheduling.on_an_executor(executor, count),
            simulation._replace(f=scheduling.Portable(f)),
        )
    else:
        workers = (
            scheduling.Threads(count or generator.threads)
            if client is None
            else scheduling.on_a_cluster(client)
        )
    with contextlib.closing(workers), scheduling.explaining_deaths(checkpoint):
        state = running.begin(simulation, saved, file, workers)
        with progress_bar("Simulating", settings.batches, progress) as advance:
            advance(state.batches)
            state = running.finish(simulation, state, file, workers, advance)
    running.warn_of_doubts(fit := fit_of(state.totals, settings), settings)
    return estimate_of(fit, state.histograms, settings, level)


def _example(rng: Any, size: Any) -> None:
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
