"""Outcomes that depend on each other get the error that they really have."""

import warnings

import numpy as np
import pytest
from scipy import stats
from stored_runs import stopping

import fastrv
from fastrv import monte_carlo


def shared_draw(rng, count):
    return 0.3 * rng.pseudo.normal() + rng.normal(size=count)


def queue(rng, count):
    """The delays of successive customers at 80% load. The first finds the steady state, whose mean is 3.2."""
    steps = rng.exponential(0.8, count) - rng.exponential(1, count)
    steps[0] = rng.exponential(4) * (rng.random() < 0.8)
    walk = steps.cumsum()
    return walk - np.minimum(np.minimum.accumulate(walk), 0)


def doubled(rng, count):
    return rng.normal(size=count).repeat(3)[:count]


def bursts(rng, count):
    return (rng.random(count) < 0.002).repeat(20)[:count]


def with_a_control(rng, count):
    z = rng.normal(size=count)
    return 50 * z + shared_draw(rng, count), z


def with_a_dependent_control(rng, count):
    z = shared_draw(rng, count)
    return z + rng.normal(size=count), z


@pytest.mark.sweep(3)
@pytest.mark.parametrize(
    ("f", "truth", "options"),
    [
        (shared_draw, 0, {"n": 1e5}),
        (queue, 3.2, {"n": 1e4}),
        (with_a_control, 0, {"n": 40_000, "batch_size": 2000, "control_means": 0}),
        (queue, 3.2, {"n": 1e6}),
        (queue, 3.2, {"n": 70_000}),
        (queue, 3.2, {"n": 1e9, "target_stderr": 0.05}),
        (shared_draw, 0, {"n": 1e6}),
        (shared_draw, 0, {"n": 1e9, "batch_size": 8192, "target_stderr": 0.05}),
        (shared_draw, 0, {"n": 40_000}),
        (shared_draw, 0, {"n": 1e9, "batch_size": 1000, "target_stderr": 0.015}),
        (shared_draw, 0, {"n": 1e5, "batch_size": 4000, "points": "antithetic"}),
        (with_a_dependent_control, 0, {"n": 40_000, "batch_size": 2000, "control_means": 0}),
        (doubled, 0, {"n": 3e4}),
        (doubled, 0, {"n": 5e5}),
        (bursts, 0.002, {"n": 1e6}),
    ],
)
def test_the_interval_holds(f, truth, options):
    found = [monte_carlo(f, rng=seed, **options) for seed in range(200)]
    assert np.mean([each.interval[0] <= truth <= each.interval[1] for each in found]) >= 0.88
    assert np.median([each.stderr for each in found]) < 2 * np.std([each.mean for each in found])


def test_the_error_is_that_of_the_batches_means_and_the_result_says_so():
    def f(rng, count):
        seen.append(np.column_stack([rng.normal(size=count), shared_draw(rng, count)]))
        return seen[-1]

    seen = []
    found = monte_carlo(f, 40_000, rng=1, batch_size=2000)
    expected = stats.sem(np.concatenate(seen)[:, 0]), stats.sem(np.mean(seen, axis=1)[:, 1])
    assert found.stderr == pytest.approx(expected, rel=1e-9)
    assert found.dependent.tolist() == [False, True]
    assert "not independent in column 1" in str(found)


def shared_scale(rng, count):
    """Its mean is as sure as that of independent outcomes, and its quantiles are not."""
    return rng.pseudo.choice([1, 2]) * rng.normal(size=count)


@pytest.mark.parametrize(
    ("f", "cdf", "points"),
    [
        (shared_draw, stats.norm(0, 1.09**0.5).cdf, "random"),
        (shared_draw, stats.norm(0, 1.09**0.5).cdf, "sobol"),
        (shared_scale, lambda x: (stats.norm.cdf(x) + stats.norm.cdf(x / 2)) / 2, "random"),
        (shared_scale, lambda x: (stats.norm.cdf(x) + stats.norm.cdf(x / 2)) / 2, "antithetic"),
        (queue, lambda x: 1 - 0.8 * np.exp(-x / 4), "random"),
    ],
)
def test_the_interval_of_a_quantile_holds(f, cdf, points):
    options = {"n": 2**17, "batch_size": 512, "quantiles": 0.9, "points": points}
    found = [monte_carlo(f, rng=seed, **options) for seed in range(30)]
    low, high = cdf(np.array([each.quantile_intervals[0] for each in found]).T)
    assert np.mean((low <= 0.9) & (high >= 0.9)) >= 0.9
    assert np.median(high - low) < 0.1
    assert all(each.dependent for each in found)


@pytest.mark.filterwarnings("ignore:the standard error")
@pytest.mark.parametrize("n", [1000, 1001, 1010, 4001, 20_001])
@pytest.mark.parametrize(
    "f", [lambda rng, n: rng.random((n, 50)) < 0.01, lambda rng, n: rng.pareto(1.1, (n, 50))]
)
def test_rare_and_skewed_outcomes_raise_no_alarm_even_in_a_short_last_batch(f, n):
    assert not any(monte_carlo(f, n, rng=seed, batch_size=1000).dependent.any() for seed in range(30))


@pytest.mark.parametrize("batch_size", [100, 4096])
def test_sorted_outcomes_in_enough_batches_keep_their_error(batch_size):
    for seed in range(20):
        plain, ordered = (
            monte_carlo(
                lambda rng, n, g=g: g(rng.normal(size=n)), 12 * batch_size, rng=seed, batch_size=batch_size
            )
            for g in (np.array, np.sort)
        )
        assert (ordered.stderr, ordered.dependent) == (pytest.approx(plain.stderr), False)


@pytest.mark.parametrize("options", [{}, {"quantiles": 0.9}, {"target_stderr": 0.02}])
def test_the_same_bits_on_threads_and_after_a_restart(tmp_path, options):
    options = {"n": 50_500, "rng": 1, "batch_size": 500, **options}
    with pytest.raises(KeyboardInterrupt):
        monte_carlo(stopping(shared_draw, 9), checkpoint=tmp_path / "run.json", **options)
    found = monte_carlo(stopping(shared_draw), checkpoint=tmp_path / "run.json", threads=2, **options)
    assert found.dependent
    assert found == monte_carlo(shared_draw, **options)


@pytest.mark.parametrize("engine", [np.random.PCG64, lambda seed: fastrv.LCG.named("minstd", seed)])
def test_a_run_on_a_sequential_engine_looks_ahead_too(engine):
    assert monte_carlo(shared_draw, 1e6, rng=engine(1), target_stderr=0.01).n == 10**6
    rng, twin = (fastrv.default_rng(engine(1)) for _ in range(2))
    found = monte_carlo(lambda rng, n: rng.random(n), 1e6, rng=rng, target_stderr=0.01)
    assert (found.mean, rng.random()) == (pytest.approx(twin.random(found.n).mean()), twin.random())


def test_a_look_ahead_that_finds_nothing_leaves_no_trace():
    def seeding(rng, count):
        calls.append(count)
        if len(calls) > 1:
            warnings.warn("past the stop", stacklevel=1)
        return np.random.default_rng(rng.integers(2**63)).random(count) * (len(calls) < 3 or 1 / 0)

    calls = []
    with warnings.catch_warnings(record=True, action="always") as warned:
        found = monte_carlo(seeding, 1e9, rng=1, target_stderr=0.01)
    assert (found.n, found.target_met, len(calls), warned) == (32768, True, 3, [])


@pytest.mark.parametrize("points", ["antithetic", "sobol"])
def test_a_chain_of_outcomes_is_refused_on_points_that_would_bias_it(points):
    def customers(rng, count):
        walk = (rng.exponential(0.8, count) - rng.exponential(1, count)).cumsum()
        return walk - np.minimum(np.minimum.accumulate(walk), 0)

    for seed in range(10):
        with pytest.raises(ValueError, match=r"depend on each other.*points='random'"):
            monte_carlo(customers, 1e5, rng=seed, points=points)


@pytest.mark.parametrize("points", ["antithetic", "sobol"])
@pytest.mark.parametrize(
    "f",
    [
        lambda rng, n: np.sort(rng.random(n)),
        lambda rng, n: np.sort((u := rng.random(n)) - u.mean() + 0.5),
        lambda rng, n: (np.arange(n) + rng.random(n)) / n,
        lambda rng, n: 3 * rng.random(n) ** 2 * np.linspace(0, 1, n),
    ],
)
def test_outcomes_that_are_sorted_or_depend_on_their_place_are_no_chain(f, points):
    assert monte_carlo(f, 2**16, rng=1, points=points).mean == pytest.approx(0.5, abs=0.01)
