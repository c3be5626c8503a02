"""The lists and arrays that a model makes, and its draws of vectors."""

import itertools

import model_examples as examples
import numpy as np
import pytest
from fit import assert_mean
from model_programs import defined
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastrv


def on_pcg64():
    return fastrv.Generator(np.random.PCG64(1))


@pytest.mark.parametrize("n", [3, pytest.param(6, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize(
    "function", [examples.aliases_and_views, examples.rebinds_arrays, examples.whole_array_operations]
)
def test_as_in_python(function, n):
    rng = on_pcg64()
    dist = fastrv.model(function)(n)
    for found in dist.sample(60, rng=on_pcg64()):
        expected = function(rng, n)
        for name, value in expected.items() if isinstance(expected, dict) else [(..., expected)]:
            assert_allclose(found[name], value, rtol=1e-13, atol=1e-14)


def test_vector_lanes_have_the_law_of_one_outcome_at_a_time():
    dist = fastrv.model(examples.aliases_and_views)(3)
    lanes, in_order = (dist.sample(20_000, rng=rng) for rng in (1, on_pcg64()))
    for name in lanes.dtype.names:
        for ours, theirs in zip(*(x[name].reshape(20_000, -1).T for x in (lanes, in_order)), strict=True):
            assert np.ptp([ours, theirs]) == 0 or stats.mannwhitneyu(ours, theirs).pvalue > 1e-4


@pytest.mark.parametrize("n", [1, 2, 5, 9])
def test_sorting(n):
    x = fastrv.model(defined("def f(rng, n):\n    x = rng.random(n)\n    return x, np.sort(x)\n"))(n).sample(
        999, rng=1
    )
    assert_array_equal(np.sort(x[:, 0]), x[:, 1])


def test_an_index_out_of_range():
    text = "def f(rng):\n    x = np.zeros(3)\n    x[rng.integers(-4, 3)] = 1\n    return x\n"
    with pytest.raises(IndexError, match="length 3"):
        fastrv.model(defined(text))().sample(99, rng=1)


def test_draws_of_vectors():
    data = np.random.default_rng(1).normal(size=(2, 9))
    cov = np.cov([*data, data.sum(axis=0)])  # It is singular, to rounding.
    x = fastrv.model(examples.vectors)(cov).sample(50_000, rng=1)
    assert_allclose(np.cov(x["normal"].T), cov, atol=0.03 * cov.max())
    assert_allclose(x["normal"] @ [1, 1, -1], 0, atol=1e-7)
    assert_allclose(x["shares"].sum(axis=1), 1)
    assert stats.kstest(x["shares"][:, 1], stats.beta(2, 3.001).cdf).pvalue > 1e-4
    assert (x["counts"].sum(axis=1) == 10).all()
    assert not x["counts"][:, 1].any()
    assert_mean(x["counts"][:, 2], 3, 2.1)
    for name, items in ("order", range(4)), ("deck", [1, 2, 3]):
        orders, counts = np.unique(x[name], axis=0, return_counts=True)
        assert_array_equal(orders, list(itertools.permutations(items)))
        assert stats.chisquare(counts).pvalue > 1e-4
    assert np.diff(np.sort(x["hand"])).all()
    assert stats.chisquare(np.bincount(x["hand"][:, 2])).pvalue > 1e-4
    assert_mean(x["scaled"][:, 1, 1], 10, 4)


@pytest.mark.parametrize(
    "cov", [[[1, 2, 0], [2, 1, 0], [0, 0, 1]], np.eye(3) + np.eye(3, k=1) / 2, -np.eye(3)]
)
def test_an_invalid_covariance(cov):
    with pytest.raises(ValueError, match="symmetric and positive semidefinite"):
        fastrv.model(examples.vectors)(np.array(cov, float)).sample(rng=1)
