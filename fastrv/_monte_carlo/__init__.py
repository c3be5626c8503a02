"""The mean and the quantiles of a random outcome, estimated in batches."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._engines.base import integer
from .._engines.tiled import Tiled
from .._generator import default_rng
from .._progress import progress_bar
from .._runtime.checks import warn
from . import scheduling
from .checkpoint import Checkpoint, Progress
from .estimate import ENOUGH, HANDFUL, Estimate, Fit, estimate_of, fit_of, is_precise, rests_on_few
from .settings import Settings, checked, checked_confidence
from .summaries import Outcomes, Simulation, Summary, require_shape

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
        A file in which to save progress. If it exists, the run goes on from there.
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
        If an option is outside its range, two cannot be combined, an outcome is masked or not finite, or the
        checkpoint is damaged or from another run.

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
    workers = generator.threads if threads is None else integer("threads", threads, 1)
    saved = file.load() if file else None
    if isinstance(engine := generator.bit_generator, Tiled):
        simulation = Simulation(f, settings, engine.random_raw(2).view(np.uint32).tolist())
    elif points != "random":
        simulation = Simulation(f, settings, np.frombuffer(generator.bytes(16), "<u4").tolist())
    elif client is None and file is None:
        simulation, workers = Simulation(f, settings, None, generator), 1
    else:
        option = "client" if client is not None else "checkpoint"
        raise ValueError(f"{option} needs the default engine: {engine!r} has one stream, read in order")
    if saved and file and rng is not None and saved.entropy != simulation.entropy:
        # Version 4 gave the seed of a RandomState another meaning. Its run goes on with the saved entropy.
        is_legacy = isinstance(rng, np.random.RandomState) and file.stream_version < 4
        if not is_legacy:
            raise file.refusal("is from other settings: rng had another seed")
    state = _begin(simulation._replace(entropy=saved.entropy) if saved else simulation, saved, file, client)
    simulation = simulation._replace(entropy=state.entropy, edges=state.edges)
    numbers = range(
        state.batches, state.batches if _has_met_its_target(state, settings) else settings.batches
    )
    if client is None:
        summaries = scheduling.on_threads(simulation, numbers, workers)
    else:
        summaries = scheduling.on_a_cluster(simulation, numbers, client)
    with progress_bar("Simulating", settings.batches, progress) as advance, contextlib.closing(summaries):
        advance(state.batches)
        try:
            for summary in summaries:
                state = _after(state, summary, settings)
                advance(1)
                if _has_met_its_target(state, settings):
                    break
                if file:
                    file.save_if_due(state)
        finally:
            if file and numbers:
                file.save(state)
    _warn_of_few(fit := fit_of(state.totals, settings), settings)
    return estimate_of(fit, settings, level)


def _begin(simulation: Simulation, saved: Progress | None, file: Checkpoint | None, client: Any) -> Progress:
    """Run the first batch. After a restart, that shows whether `f` is still the same simulation."""
    first, edges = (
        simulation.first_batch() if client is None else scheduling.first_on_a_cluster(simulation, client)
    )
    if saved is None or file is None:
        state = Progress(simulation.entropy, first.moments, edges, 1, (first,))
        if file:
            file.save(state)
        return state
    now, before = (np.concatenate([x.mean, x.stderr]) for x in (first.moments, saved.first))
    # NumPy's functions round differently on some CPUs.
    if first.shape != saved.totals[0].shape or np.any(
        abs(now - before) > 1e-6 * np.tile(saved.first.stderr, 2) + 1e-14 * abs(before)
    ):
        raise file.refusal("is from another simulation: f no longer gives the same first batch")
    return saved


def _after(state: Progress, summary: Summary, settings: Settings) -> Progress:
    totals, series = list(state.totals), settings.batch(state.batches).series
    require_shape(totals[0].shape, summary.shape)
    totals[series : series + 1] = [totals[series].joined(summary) if series < len(totals) else summary]
    return state._replace(batches=state.batches + 1, totals=tuple(totals))


def _has_met_its_target(state: Progress, settings: Settings) -> bool:
    if not settings.may_stop_after(state.batches):
        return False
    fit = fit_of(state.totals, settings)
    return is_precise(fit, settings) and not _doubts(fit, ENOUGH).any()


def _doubts(fit: Fit, fewest: float) -> Any:
    """A constant other than 0 or 1 is no rare event that has yet to come, if another component varies."""
    moments = fit.total.moments
    is_fixed = (moments.least == moments.greatest) & (moments.least != 0) & (moments.least != 1)
    return rests_on_few(fit, fewest) & ~(is_fixed & ~is_fixed.all())


def _warn_of_few(fit: Fit, settings: Settings) -> None:
    moments = fit.total.moments
    if settings.has_target and is_precise(fit, settings):
        doubts = _doubts(fit, min(ENOUGH, moments.n / 100))
    else:
        doubts = _doubts(fit, min(HANDFUL, moments.n / 100)) & (
            (moments.squares > 0) | np.isin(moments.least, (0, 1))
        )
    if doubts.any():
        count = round(float(fit.shape.support[doubts].min()))
        cause = (
            f"rests on only about {count} of the outcomes"
            if count
            else "is 0 because all the outcomes are equal"
        )
        warn(f"the standard error {cause}, so it may be far too small: use a larger n", RuntimeWarning)
