"""Every case has the right distribution, and the test would notice if it had not."""

import numpy as np
import pytest
from cases import CASES, FIRST_OF_EACH, with_forms
from fit import FALSE_ALARM, assert_fits, p_value
from scipy import stats

import fastrv

N = 4_000_000


@pytest.mark.every_method
@pytest.mark.parametrize(**with_forms(CASES))
def test_fit(case, form):
    size = N if case.method == "auto" or "normal" in case.sampler else N // 8
    sample = case.draw(case.rng(threads=1), size, form)
    assert sample.dtype == (np.int64 if case.discrete else np.float32 if form == "float32" else np.float64)
    assert_fits(sample, case.law)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_fit_on_a_sequential_engine(case):
    rng = fastrv.Generator(np.random.PCG64(case.seed))
    assert_fits(
        case.draw(rng, 100_000, "arrays" if case.parameters and case not in FIRST_OF_EACH else "scalars"),
        case.law,
    )


FAULTS = {
    "a clipped tail": lambda x: np.clip(x, -4, None),
    "a lost far tail": lambda x: x[x < 4.2],
    "a scale error of 0.5%": lambda x: x * 1.005,
    "a repeated tile": lambda x: np.tile(x[:2048], N // 2048),
    "one NaN": lambda x: np.append(x, np.nan),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_planted_faults_are_caught(fault):
    sample = np.random.default_rng(0).standard_normal(N)
    assert p_value(sample, stats.norm()) > FALSE_ALARM > p_value(FAULTS[fault](sample), stats.norm())


def test_a_wrong_discrete_sampler_is_caught():
    assert p_value(np.random.default_rng(0).poisson(100.05, N), stats.poisson(100)) < FALSE_ALARM
