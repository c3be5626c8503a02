"""Covariances as programs compute them: noisy, nearly singular, or in mixed units."""

import warnings

import numba
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastrv
from fastrv import jit

ARIMA = np.array(
    [
        [2.3e-25, -2.3e-25, 1.7e-12, -1.3e-13],
        [-2.3e-25, 3.6e-12, -7.3e-12, 4.5e-13],
        [1.7e-12, -3.6e-12, 2.547e-2, -1.985e-3],
        [-1.3e-13, 2.3e-13, -1.985e-3, 1.548e-4],
    ]
)
TINY = np.array([[1, 1e-16], [1e-16, 1e-36]])


def kalman_covariances(number, steps=12):
    """The filtered ones of an integrated ARMA model that is observed exactly, from a diffuse start."""
    phi, theta = np.random.default_rng(number).uniform(-0.9, 0.9, 2)
    move = np.array([[1, 1, 0, 0], [0, phi, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]])
    shock, seen, cov = np.array([0, 1, theta, -0.08]), np.array([1.0, 1, 0, 0]), 1e6 * np.eye(4)
    for _ in range(steps):
        gain = cov @ seen / (seen @ cov @ seen)
        yield (cov := cov - np.outer(gain, seen @ cov))
        cov = move @ cov @ move.T + np.outer(shock, shock)


def posterior(points, length, amplitude=1.0):
    """That of a Gaussian process, on a grid that includes the points where it is known."""
    grid = np.linspace(0, 1, 4 * points - 3)
    prior = amplitude * np.exp(-0.5 * ((grid[:, None] - grid) / length) ** 2)
    return prior - prior[:, ::4] @ np.linalg.solve(prior[::4, ::4], prior[::4])


def noise_in(cov):
    return max(-np.linalg.eigvalsh((cov + cov.T) / 2)[0], abs(cov - cov.T).max(), 1e-14 * cov.max())


def numpy_accepts(cov):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        np.random.default_rng(0).multivariate_normal(np.zeros(len(cov)), cov)
    return not caught


COMPUTED = [
    TINY,
    ARIMA,
    *(cov for k in range(6) for cov in kalman_covariances(k)),
    *(posterior(*each) for each in [(3, 0.3), (6, 0.3), (8, 0.4), (9, 0.5), (16, 0.1), (6, 0.5, 1e-20)]),
]
REAL = [cov for cov in COMPUTED if numpy_accepts(cov) and noise_in(cov) < 1e-4 * cov.max()]


@numba.njit
def normals_in_a_kernel(rng, mean, cov, count):
    return rng.multivariate_normal(mean, cov, count)


@numba.njit
def students_in_a_kernel(rng, mean, cov, count):
    return rng.multivariate_t(mean, cov, np.inf, count)


WAYS = {
    "normal": lambda m, cov, n: fastrv.default_rng(1).multivariate_normal(m, cov, n),
    "unchecked": lambda m, cov, n: fastrv.default_rng(1).multivariate_normal(m, cov, n, "ignore"),
    "stack": lambda m, cov, n: fastrv.default_rng(1).multivariate_normal(m, [cov] * 2, (n, 2))[:, 1],
    "t": lambda m, cov, n: fastrv.default_rng(1).multivariate_t(m, cov, np.inf, n),
    "kernel": lambda m, cov, n: normals_in_a_kernel(jit.stream(1), m, cov, n),
    "t in a kernel": lambda m, cov, n: students_in_a_kernel(jit.stream(1), m, cov, n),
    "prepared": lambda m, cov, n: jit.stream(1).draw(jit.prepare(fastrv.MultivariateNormal(m, cov)), n),
    "dask": lambda m, cov, n: fastrv.dask.default_rng(1).multivariate_normal(m, cov, n).compute(),
}


def covariance_drawn(way, cov):
    """Exactly, since the values are a linear function of the normals that the identity gives."""
    mean, count = np.zeros(len(cov)), 3 * len(cov)
    factor = np.linalg.lstsq(way(mean, np.eye(len(cov)), count), way(mean, cov, count), rcond=None)[0]
    return factor.T @ factor


@pytest.mark.sweep(1)
@pytest.mark.parametrize("way", WAYS)
def test_noise_moves_nothing_by_much_more_than_its_size(way):
    assert len(REAL) > 60
    for cov in REAL:
        deviations = np.sqrt(abs(cov.diagonal()))
        allowed = 10 * noise_in(cov) + 2e-8 * np.outer(deviations, deviations)
        assert np.all(abs(covariance_drawn(WAYS[way], cov) - cov) <= allowed)


def test_the_deviations_of_two_known_cases():
    found = [fastrv.default_rng(1).multivariate_normal(np.zeros(len(c)), c, 10**5) for c in (TINY, ARIMA)]
    assert_allclose([found[0][:, 0].std(), found[1][:, 2].std()], [1, 0.160], rtol=0.01)


def test_the_other_users_of_a_covariance():
    assert_allclose(fastrv.default_rng(1).wishart(1e6, ARIMA) / 1e6, ARIMA, rtol=0.01, atol=1e-8)
    corr = np.ones((3, 3)) + 1.5e-8 * np.array([[0, 1, -1], [1, 0, 1], [-1, 1, 0]])
    x = fastrv.Copula([fastrv.Normal()] * 3, corr).sample(10**5, rng=1)
    assert_allclose(np.cov(x.T), corr, atol=0.02)
    estimate = stats.gaussian_kde(np.random.default_rng(0).normal(size=(2, 9)) * 1e-9)
    estimate.covariance = TINY
    assert_allclose(fastrv.from_scipy(estimate).sample(10**5, rng=1)[:, 0].std(), 1, rtol=0.01)


@pytest.mark.parametrize("way", ["normal", "t"])
def test_noise_spares_mixed_units_and_exact_zeros(way):
    cov = np.zeros((6, 6))
    cov[:2, :2], cov[2:4, 2:4], cov[4, 4] = TINY, [[1e12, 0.5], [0.5, 1e-12]], 1e-40
    assert_allclose(covariance_drawn(WAYS[way], cov).diagonal()[[0, 2, 3, 4, 5]], [1, 1e12, 1e-12, 1e-40, 0])


@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1, 1e200])
@pytest.mark.parametrize("wrong", [[[1, 0], [0, -1e-3]], [[1, 1.002], [1.002, 1]], [[1, 2e-3], [0, 1]]])
def test_an_error_of_a_thousandth_is_invalid_at_any_scale(scale, wrong):
    rng, cov = fastrv.default_rng(1), scale * np.array(wrong)
    with pytest.warns(RuntimeWarning, match="semidefinite"):
        rng.multivariate_normal([0, 0], cov, check_valid="warn")
    with pytest.raises(ValueError, match="semidefinite"):
        rng.multivariate_t([0, 0], cov, 3)


def pairwise_correlations():
    """Each pair is seen together in other rows, so pandas' matrix is indefinite."""
    z, gap = np.random.default_rng(1).normal(size=(4, 50)), np.full(50, np.nan)
    columns = [z[0], z[0], gap], [z[0] + z[1] / 3, gap, z[0]], [gap, z[0] + z[2] / 3, z[3] / 3 - z[0]]
    return pd.DataFrame(np.transpose([np.concatenate(each) for each in columns])).corr().to_numpy()


INVALID = [
    (np.array([[1.0, 2], [2, 1]]), "indefinite: its least eigenvalue is -1,"),
    (np.array([[1, 0.8], [0, 1]]), r"not symmetric: entry \(0, 1\) is 0.8"),
    (1e-12 * np.array([[1, 0.8], [0, 1]]), "not symmetric"),
    (np.array([[4.0, 1], [1, -1]]), "indefinite"),
    (np.array([[1, 1e-3], [1e-3, 1e-30]]), "indefinite"),
    (pairwise_correlations(), "indefinite"),
    (pairwise_correlations() * np.outer([0.1, 1, 100], [0.1, 1, 100]), "indefinite"),
]


@pytest.mark.sweep(1)
@pytest.mark.parametrize("way", ["normal", "stack", "kernel", "prepared", "dask"])
def test_an_invalid_matrix_is_refused_by_default(way):
    for cov, fault in INVALID:
        with pytest.raises(ValueError, match=f"{fault}.*check_valid='ignore'"):
            WAYS[way](np.zeros(len(cov)), cov, 3)


@pytest.mark.parametrize("cov", [cov for cov, _ in INVALID])
def test_a_repair_keeps_the_variances(cov):
    found = covariance_drawn(WAYS["unchecked"], cov)
    assert_allclose(found.diagonal(), cov.diagonal().clip(0), rtol=1e-9)
    with pytest.warns(RuntimeWarning, match="A nearby valid matrix"):
        warned = fastrv.default_rng(1).multivariate_normal(np.zeros(len(cov)), cov, 5, "warn")
    assert_array_equal(warned, WAYS["unchecked"](np.zeros(len(cov)), cov, 5))


def test_only_the_invalid_member_of_a_stack_is_repaired_and_by_little():
    valid, invalid = np.eye(3) / 2 + 0.5, np.array([[1, 0.9, 0.9], [0.9, 1, 0.6], [0.9, 0.6, 1]])
    stacked = WAYS["unchecked"](np.zeros(3), [valid, invalid], (9, 2))
    assert_array_equal(stacked[:, 0], WAYS["normal"](np.zeros(3), [valid, valid], (9, 2))[:, 0])
    assert_allclose(covariance_drawn(WAYS["unchecked"], invalid), invalid, atol=0.01)


def test_cholesky_does_not_pass_over_an_asymmetry():
    for rng in fastrv.default_rng(1), jit.stream(1):
        with pytest.raises(ValueError, match="not symmetric"):
            rng.multivariate_normal(np.zeros(2), np.array([[1, 0.8], [0, 1]]), method="cholesky")


def test_what_numpy_takes_for_noise_never_raises():
    exact = [cov for k in range(20) for cov in kalman_covariances(k, 60)]
    fitted = [posterior(points, length, 1e-3) for points in range(3, 14) for length in (0.2, 0.5, 0.8)]
    taken = [cov for cov in [1e-12 * np.array([[1.0, 2], [2, 1]]), *exact, *fitted] if numpy_accepts(cov)]
    assert len(taken) > 1000
    for cov in taken:
        assert abs(covariance_drawn(WAYS["normal"], cov) - cov).max() <= 10 * noise_in(cov) + 2e-8 * cov.max()


def test_correlations_that_would_overflow():
    cov = np.array([[1, 0, 0], [0, 5e-324, 1e-10], [0, 1e-10, 5e-324]])
    assert_allclose(covariance_drawn(WAYS["normal"], cov), cov, atol=3e-10)


def test_a_valid_matrix_in_mixed_units_keeps_its_values():
    units, correlations = np.array([2.0**-60, 1, 2.0**60]), np.eye(3) / 2 + 0.5
    for way in WAYS.values():
        scaled = way(np.zeros(3), correlations * np.outer(units, units), 9)
        assert_array_equal(scaled, way(np.zeros(3), correlations, 9) * units)


def test_cholesky_repairs_or_explains_an_indefinite_matrix():
    cov = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])

    def drawn(cov, **options):
        return fastrv.default_rng(1).multivariate_normal(np.zeros(3), cov, (5, 2), **options)

    repaired = drawn(cov, check_valid="ignore")
    assert_array_equal(drawn(cov, check_valid="ignore", method="cholesky"), repaired)
    valid = np.eye(3) + 1
    with pytest.warns(RuntimeWarning, match=r"cov\[1\].*indefinite"):
        batch = drawn([valid, cov], check_valid="warn", method="cholesky")
    assert_array_equal(batch[:, 0], drawn(valid, method="cholesky")[:, 0])
    assert_array_equal(batch[:, 1], repaired[:, 1])
    with pytest.raises(np.linalg.LinAlgError, match=r"least eigenvalue is -0\.8.*check_valid='ignore'"):
        drawn(cov, method="cholesky")
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        drawn(np.ones((3, 3)), check_valid="ignore", method="cholesky")
