"""Every result scales with the outcomes, from the least float to the largest."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from stored_runs import stopping

from fastrv import monte_carlo

FIELDS = "mean", "stderr", "interval", "quantiles", "quantile_intervals", "tail_means"


def assert_scaled(found, plain, scale):
    assert (found.n, found.target_met) == (plain.n, plain.target_met)
    assert_array_equal(found.dependent, plain.dependent)
    for name in FIELDS:
        if getattr(plain, name) is not None:
            assert_array_equal(getattr(found, name), np.multiply(getattr(plain, name), scale), name)


MODELS = {
    "both signs": lambda rng, n: rng.uniform(-1.9, 1.9, n),
    "rare": lambda rng, n: rng.random(n) < 4e-3,
    "dependent": lambda rng, n: 0.5 * rng.pseudo.random() + rng.random(n),
}


@pytest.mark.parametrize("scale", [2.0**-900, 2.0**-565, 2.0**-257, 2.0**255, 2.0**256, 2.0**532, 2.0**1023])
@pytest.mark.parametrize("points", ["random", "antithetic", "sobol"])
@pytest.mark.parametrize("name", MODELS)
def test_a_power_of_2_changes_no_digit(name, points, scale):
    def run(factor, **options):
        return monte_carlo(
            lambda rng, n: factor * MODELS[name](rng, n),
            20_000,
            rng=1,
            points=points,
            batch_size=256,
            **options,
        )

    assert_scaled(run(scale, quantiles=[0.01, 0.5, 0.999]), run(1, quantiles=[0.01, 0.5, 0.999]), scale)
    assert_scaled(run(scale, target_stderr=0.02 * scale), run(1, target_stderr=0.02), scale)


@pytest.mark.parametrize("scale", [1e-170, 1e-140, 1e140, 1e160])
def test_outcomes_of_any_size(scale):
    found, plain = (monte_carlo(lambda rng, n, s=s: s * rng.gamma(2, size=n), 1e5, rng=1) for s in (scale, 1))
    assert_allclose([found.stderr, *found.interval], scale * np.array([plain.stderr, *plain.interval]))


@pytest.mark.parametrize("points", ["random", "antithetic", "sobol"])
def test_each_column_and_control_has_its_own_scale_and_resumes(points, tmp_path):
    def model(outcomes, controls):
        def f(rng, count):
            u = rng.random((count, 2))
            return np.exp(u[:, [0, 1, 0]] * u[:, [1]]) * outcomes, u * controls

        return f

    scales, controls = 2.0 ** np.array([-800, 0, 900]), 2.0 ** np.array([700, -1000])
    options = {"n": 20_000, "rng": 1, "points": points, "batch_size": 256, "target_relative": 1e-9}
    plain = monte_carlo(model(1, 1), control_means=[0.5, 0.5], **options)
    options |= {"control_means": controls / 2, "checkpoint": tmp_path / "run.json"}
    with pytest.raises(KeyboardInterrupt):
        monte_carlo(stopping(model(scales, controls), 30), **options)
    assert_scaled(monte_carlo(stopping(model(scales, controls)), **options), plain, scales)


@pytest.mark.filterwarnings("ignore:the standard error")
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: np.exp(rng.uniform(-740, 709, n)),
        lambda rng, n: np.exp(-600 + 60 * rng.normal(size=n)) * (rng.random(n) < 0.3),
        lambda rng, n: 1e-318 * rng.random(n),
    ],
)
def test_batches_of_very_different_sizes_against_exact_sums(draw):
    seen = []
    found = monte_carlo(
        lambda rng, n: seen.append(draw(rng, n)) or seen[-1], 2000, rng=1, batch_size=2, quantiles=0.5
    )
    x = sorted(map(Fraction, np.concatenate(seen)))
    mean = sum(x) / len(x)
    variance = sum((each / mean - 1) ** 2 for each in x) / (len(x) - 1) / len(x)
    expected = float(mean), float(mean) * math.sqrt(variance), float(sum(x[1000:]) / 1000)
    assert_allclose([found.mean, found.stderr, found.tail_means[0]], expected, rtol=1e-9, atol=1e-323)
