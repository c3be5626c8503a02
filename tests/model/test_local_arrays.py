"""The lists and arrays that a model makes, its complex numbers, and its draws of vectors."""

import itertools

import model_arrays as examples
import numpy as np
import pytest
from fit import assert_mean
from manual import PAGES
from model_programs import defined, without_fusing
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastrv

each_example = pytest.mark.parametrize("function", examples.ALL, ids=lambda function: function.__name__)


def on_pcg64():
    return fastrv.Generator(np.random.PCG64(1))


def assert_as_in_python(function, n, count=40):
    rng = on_pcg64()
    for found in fastrv.model(function)(n).sample(count, rng=on_pcg64()):
        with np.errstate(all="ignore"):
            expected = function(rng, n)
        for name, value in expected.items() if isinstance(expected, dict) else [(..., expected)]:
            assert_allclose(found[name], value, rtol=1e-11, atol=1e-13, err_msg=str(name))


@pytest.mark.parametrize("n", [3, 8, 9, 32, 33])
@each_example
def test_as_in_python(function, n):
    with without_fusing():
        assert_as_in_python(function, n)


@pytest.mark.sweep(7)
@each_example
def test_as_in_python_in_one_kernel(function):
    assert_as_in_python(function, 40)


@pytest.mark.parametrize("n", [3, 33])
@each_example
def test_vector_lanes_have_the_law_of_one_outcome_at_a_time(function, n):
    with without_fusing():
        dist = fastrv.model(function)(n)
        lanes, in_order = (dist.sample(1000, rng=rng) for rng in (1, on_pcg64()))
        assert_array_equal(dist.sample(70, rng=fastrv.default_rng(1).advance(100)), lanes[100:170])
    for name in lanes.dtype.names or [...]:
        columns = (
            x[name].reshape(1000, -1).T.clip(-1e30, 1e30).astype(np.float32) for x in (lanes, in_order)
        )
        for ours, theirs in zip(*columns, strict=True):
            assert np.ptp([ours, theirs]) == 0 or stats.mannwhitneyu(ours, theirs).pvalue > 1e-6, name


def test_the_storage_of_an_array_changes_no_draw():
    plain = "def f(g, k):\n    x = g.normal(size=12)\n    return x[3], sum([g.random() for _ in range(9)])\n"
    in_memory = plain.replace("x[3]", "x[k]").replace("range(9)])", "range(9)][:9 + int(x[0] > 99)])")
    assert_array_equal(*(fastrv.model(defined(text))(3).sample(99, rng=1) for text in (plain, in_memory)))


def test_ten_thousand_items():
    assert_as_in_python(examples.large, 10_000, count=3)
    dist = fastrv.model(examples.large)(10_000)
    x = dist.sample(130, rng=1)
    assert_mean(x[:, 0], 0.5)
    assert_mean(x[:, 5], (1 - 1e-4) ** 10_000)
    assert_array_equal(dist.sample(3, rng=fastrv.default_rng(1).advance(63)), x[63:66])


@pytest.mark.parametrize("engine", [fastrv.Tiled, np.random.PCG64])
def test_a_model_with_memory_as_a_part(engine):
    text = (
        "def f(rng):\n    x = np.ones(50)\n    x[rng.integers(50)] += 1\n    x[0] += 1\n    return x.sum()\n"
    )
    part = fastrv.model(defined(text))()
    assert set(fastrv.Mixture([part, fastrv.Integers(1)], [1, 3]).sample(9999, rng=engine(1))) == {0, 52}
    assert not (fastrv.Compound(fastrv.Poisson(2), part).sample(9999, rng=engine(1)) % 52).any()


@pytest.mark.parametrize("n", [3, 50])
@pytest.mark.parametrize("statement", ["x[k] = 1", "y = x[k]", "y = x[np.array([k])]", "y = x[1:][k + 1]"])
def test_an_index_out_of_range(statement, n):
    text = f"def f(rng, n):\n    x = np.zeros(n)\n    k = rng.integers(-n, n + 1)\n    {statement}\n"
    text += "    return x[0]\n"
    with without_fusing(), pytest.raises(IndexError, match=r"out of range.*\n.*line 4"):
        fastrv.model(defined(text))(n).sample(999, rng=1)


def test_the_limits_of_arrays():
    compiled = fastrv.model(defined("def f(rng, n):\n    return rng.random(n).sum()\n"))
    with pytest.raises(fastrv.ModelError, match="more than 1,000,000 numbers"):
        compiled(10**15)
    with pytest.raises(ValueError, match="negative dimensions"):
        compiled(-1).sample(rng=1)
    assert compiled(0).sample(rng=1) == 0
    with pytest.raises(OverflowError, match="limit of 10,000 items"):
        fastrv.model(examples.lengths_from_a_draw)(20_000).sample(99, rng=1)


def test_an_expression_of_parameters_compiles_nothing_and_fails_on_its_own_path():
    text = "def f(rng, x, p):\n    return np.linalg.inv(np.eye(2) * x)[0, 0] if rng.random() < p else 0\n"
    compiled = fastrv.model(defined(text))
    assert compiled(2.0, 1.0)._recipe is compiled(4.0, 1.0)._recipe
    assert [compiled(x, level).sample(rng=1) for x, level in [(2.0, 1.0), (4.0, 1.0), (0.0, 0.0)]] == [
        0.5,
        0.25,
        0,
    ]
    with pytest.raises(np.linalg.LinAlgError, match=r"Singular matrix\n.*line 2"):
        compiled(0.0, 1.0).sample(rng=1)


def test_draws_of_vectors():
    data = np.random.default_rng(1).normal(size=(2, 9))
    cov = np.cov([*data, data.sum(axis=0)])  # It is singular, to rounding.
    x = fastrv.model(examples.vectors)(cov).sample(50_000, rng=1)
    for name in "normal", "varying":
        assert_allclose(np.cov(x[name].T), cov, atol=0.03 * cov.max())
        assert_allclose(x[name] @ [1, 1, -1], 0, atol=1e-7)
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
    assert_allclose(np.cov(x["complex"].T), 2 * np.eye(2), atol=0.05)
    assert_mean(x["complex"][:, 1], 1, 2)


@pytest.mark.exhaustive
def test_draws_of_long_vectors():
    cov = np.cov(np.random.default_rng(1).normal(size=(40, 30)))
    p = np.arange(1, 41) / 820
    x = fastrv.model(examples.long_vectors)(cov, p).sample(20_000, rng=1)
    assert_allclose(np.cov(x["normal"].T), cov, atol=0.05 * cov.max())
    assert stats.kstest(x["shares"][:, 9], stats.beta(40 * p[9], 40 - 40 * p[9]).cdf).pvalue > 1e-4
    assert stats.chisquare(x["counts"].sum(axis=(0, 1)), 4e6 * p).pvalue > 1e-4
    assert (np.sort(x["order"]) == np.arange(40)).all()
    assert np.diff(np.sort(x["hand"])).all()
    for column in x["order"][:, 0], x["order"][:, -1], x["hand"][:, -1]:
        assert stats.chisquare(np.bincount(column)).pvalue > 1e-4
    assert stats.chisquare(np.unique(x["picks"], return_counts=True)[1], 60_000 * p).pvalue > 1e-4
    assert np.unique(x["rows"], axis=0).tolist() == [[0, 1, 2, 3], [2, 3, 0, 1]]


@pytest.mark.parametrize("factor", ["1", "(rng.random() < 2)"])
@pytest.mark.parametrize(
    "cov", [[[1, 2, 0], [2, 1, 0], [0, 0, 1]], np.eye(3) + np.eye(3, k=1) / 2, -np.eye(3)]
)
def test_an_invalid_covariance(cov, factor):
    text = f"def f(rng, cov):\n    return rng.multivariate_normal([1, 2, 3], cov * {factor})\n"
    with without_fusing(), pytest.raises(ValueError, match="symmetric and positive semidefinite"):
        fastrv.model(defined(text))(np.array(cov, float)).sample(rng=1)


def test_the_manual_lists_the_functions_of_arrays():
    from fastrv._model import array_functions, library

    names = {x.removeprefix("numpy.") for x in array_functions.FUNCTIONS.keys() - library.FUNCTIONS.keys()}
    page = PAGES["models.md"].read_text("utf-8")
    assert [name for name in names if f"`{name.removeprefix('builtins.')}`" not in page] == []
