"""Vectors, picks and shuffles."""

import collections
import itertools
import math

import numpy as np
import pytest
from fit import FALSE_ALARM, assert_fits, assert_mean
from numpy.testing import assert_allclose, assert_array_equal
from references import Hypergeometric, Table
from scipy import stats

import fastrv
from fastrv._families.discrete import integers
from fastrv._runtime.sampler import sampler_for

N = 200_000
COV = np.array([[4, 1.2, 0], [1.2, 1, -0.3], [0, -0.3, 0.25]])
ROWS = {
    "dirichlet": ([0.3, 2, 5],),
    "multinomial": (50, [0.1, 0.5, 0.05, 0.05, 0.3]),
    "multivariate_hypergeometric": ([30, 0, 5, 80], 60),
    "multivariate_normal": ([1, 2, 3], COV),
}


@pytest.fixture(params=["tiled", "sequential"])
def rng(request):
    return fastrv.default_rng(5 if request.param == "tiled" else np.random.PCG64(5))


def assert_uniform(outcomes, possible):
    counts = collections.Counter(map(tuple, outcomes))
    assert len(counts) == possible
    assert stats.chisquare(list(counts.values())).pvalue > FALSE_ALARM


@pytest.mark.parametrize("sampler", ROWS)
def test_rows_keep_the_stream_promise(sampler):
    def draw(rng, size=None, **options):
        return getattr(rng, sampler)(*ROWS[sampler], size, **options)

    whole, rng = draw(fastrv.default_rng(1, threads=3), N), fastrv.default_rng(1, threads=1)
    assert_array_equal(np.concatenate([[draw(rng)], draw(rng, 0), draw(rng, 6), draw(rng, N - 7)]), whole)
    assert rng.position == whole.size
    assert_array_equal(
        draw(fastrv.default_rng(1).advance(whole[:77].size), (2, 2)), whole[77:81].reshape(2, 2, -1)
    )
    out = np.empty((9, whole.shape[1]), np.float32 if whole.dtype == float else np.int16, order="F")
    assert draw(fastrv.default_rng(1), out=out, dtype=out.dtype) is out
    assert_array_equal(out, whole[:9].astype(out.dtype))


@pytest.mark.parametrize(
    "kind",
    [fastrv.Dirichlet, fastrv.Multinomial, fastrv.MultivariateHypergeometric, fastrv.MultivariateNormal],
)
def test_vector_objects(kind):
    dist = kind(*ROWS[kind._sampler])
    for column, mean, variance in zip(dist.sample(N, rng=2).T, dist.mean(), dist.var(), strict=True):
        assert_mean(column, mean)
        assert_mean((column - mean) ** 2, variance)
    with pytest.raises(NotImplementedError, match="no cdf"):
        dist.cdf(0)


def test_stacked_dirichlet(rng):
    alpha = np.array([[0.3, 2, 5], [0.01, 0.02, 0.01]])
    x = rng.dirichlet(alpha, (N, 2))
    for i, j in np.ndindex(2, 3):
        assert_fits(x[:, i, j], stats.beta(alpha[i, j], alpha[i].sum() - alpha[i, j]))


def test_multinomial(rng):
    n, pvals = np.array([7, 500]), np.array([[0.1, 0.5, 0.05, 0.05, 0.3], [0.9, 0.01, 0.02, 0.03, 0.04]])
    x = rng.multinomial(n, pvals, (N, 2))
    assert np.all(x.sum(axis=-1) == n)
    for i, j in np.ndindex(2, 5):
        assert_fits(x[:, i, j] + x[:, i, j - 2], stats.binom(n[i], pvals[i, j] + pvals[i, j - 2]))
    assert_fits(rng.multinomial(3 * N, np.full(N, 1 / N)), stats.binom(3 * N, 1 / N))


def test_weights_off_by_rounding(rng):
    assert_fits(rng.choice(3, N, p=np.full(3, 1 / 3, np.float32).tolist()), stats.randint(0, 3))
    for third in 1 / 3, 0.3333333:
        assert not rng.multinomial(10**12, np.float32([third, third, third, 0]), 100)[:, 3].any()
    assert_fits(rng.multinomial(10, [0.2, 0.3, 0], N)[:, 2], stats.binom(10, 0.5))
    with pytest.raises(ValueError, match=r"sum\(p\) must be 1, got 0.9"):
        rng.choice(2, p=[0.4, 0.5])
    with pytest.raises(ValueError, match="must be <= 1"):
        rng.multinomial(5, [0.7, 0.4, 0])


@pytest.mark.parametrize("method", ["marginals", "count"])
def test_multivariate_hypergeometric(rng, method):
    colors = np.array([30, 1, 5, 80, 400])
    x = rng.multivariate_hypergeometric(colors, 200, N, method)
    assert np.all(x.sum(axis=1) == 200)
    for j in range(5):
        good = colors[j] + colors[j - 2]
        assert_fits(x[:, j] + x[:, j - 2], Hypergeometric(good, colors.sum() - good, 200))


@pytest.mark.parametrize("method", ["svd", "eigh", "cholesky"])
def test_stacked_multivariate_normal(rng, method):
    means, covs = np.array([[1.0, 2, 3], [0, 0, -5]]), np.array([COV, np.diag([1e-30, 1, 1e30])])
    x = rng.multivariate_normal(means * [1e-15, 1, 1], covs, (N, 2), method=method) - means * [1e-15, 1, 1]
    for i, direction in itertools.product(range(2), [*np.eye(3), np.array([1, -2, 3])]):
        assert_fits(x[:, i] @ direction / np.sqrt(direction @ covs[i] @ direction), stats.norm())


@pytest.mark.parametrize("length", [8, 60])
def test_the_factor_is_unique(length):
    """With equal eigenvalues, the symmetric root has this closed form."""
    z = fastrv.default_rng(1).standard_normal((50, length))
    root = 0.5**0.5 * np.eye(length) + ((0.5 + length / 2) ** 0.5 - 0.5**0.5) / length
    found = fastrv.default_rng(1).multivariate_normal(np.zeros(length), 0.5 * np.eye(length) + 0.5, 50)
    assert_allclose(found, z @ root, atol=1e-12)


def test_singular_and_invalid_covariances():
    rng = fastrv.default_rng(1)
    with pytest.raises(ValueError, match="semidefinite"):
        rng.multivariate_normal([0, 0], [[1, 2], [2, 1]], check_valid="raise")
    with pytest.raises(np.linalg.LinAlgError):
        rng.multivariate_normal([0, 0], [[1, 2], [2, 1]], method="cholesky")
    assert rng.position == 0
    with pytest.warns(RuntimeWarning, match="symmetric"):
        rng.multivariate_normal([0, 0], [[1, 0.5], [0, 1]], check_valid="warn")
    x = rng.multivariate_normal([0, 0, 7], [[1, 2, 0], [2, 4, 0], [0, 0, 0]], 100)
    assert_allclose(x[:, 1:], np.column_stack([2 * x[:, 0], np.full(100, 7)]), atol=1e-12)


def test_categorical_rows(rng):
    weights = np.array([[1, 0, 3], [1e308, 1e308, 0], [0, 5e-324, 1e-323]])
    x = rng.categorical(weights, (N, 3))
    for column, shares in zip(x.T, ([1, 0, 3], [1, 1, 0], [0, 1, 2]), strict=True):
        assert_fits(column, Table(range(3), shares))


def test_zero_weights_at_extreme_uniforms():
    weights, u = np.array([0, 0.5, 0, 0.5, 0]), [0, 2**-53, 0.5 - 2**-53, 0.5, 1 - 2**-53]
    for draw in (
        lambda rng: rng.categorical(weights, 5),
        lambda rng: rng.categorical([weights] * 5),
        lambda rng: rng.choice(5, 5, p=weights),
        lambda rng: rng.choice(5, 2, p=weights, replace=False),
    ):
        assert set(draw(fastrv.default_rng(fastrv.Replay(u))).tolist()) <= {1, 3}


def test_shuffles_are_uniform(rng):
    assert_uniform(rng.permuted(np.tile(np.arange(5, dtype=np.int8), (N, 1)), axis=1).tolist(), 120)
    assert_uniform([rng.permutation(4) for _ in range(2000)], 24)
    order = rng.permutation(N)
    assert_array_equal(np.sort(order), np.arange(N))
    table = np.histogram2d(order, np.arange(N), 20)[0]
    assert stats.chi2_contingency(table).pvalue > FALSE_ALARM


def test_a_huge_permutation_has_every_number():
    assert_array_equal(np.sort(fastrv.default_rng(1).permutation(2_100_001)), np.arange(2_100_001))


@pytest.mark.parametrize(("rows", "length"), [(1, 33), (1, 35), (50, 100), (3, 5000), (1, 300_000)])
def test_a_shuffle_equals_the_scalar_loop(rows, length):
    halves = iter(sampler_for(1).draw((integers.halves, (), np.dtype(np.uint32)), 2 * rows * length).tolist())
    expected = [list(range(length)) for _ in range(rows)]
    for row, i in itertools.product(expected, range(length - 1)):
        left = length - i
        offset = next(x * left >> 32 for x in halves if x * left % 2**32 >= 2**32 % left)
        row[i], row[i + offset] = row[i + offset], row[i]
    assert_array_equal(
        fastrv.default_rng(1).permuted(np.tile(np.arange(length), (rows, 1)), axis=1), expected
    )
    assert_array_equal(fastrv.default_rng(1).permutation(length), expected[0])


def test_a_shuffle_skips_bits_that_would_bias_it():
    assert fastrv.default_rng(fastrv.Replay([0, 0.9, 0])).permutation(3).tolist() == [2, 1, 0]


@pytest.mark.parametrize(
    "hold",
    [
        list,
        np.array,
        collections.deque,
        lambda x: np.array(x, object),
        lambda x: np.array(x, "U9"),
        lambda x: np.array(x, complex),
        lambda x: np.array(x, ">i2"),
        lambda x: np.repeat(x, 2)[::2],
        lambda x: np.array([x, x]).T,
        lambda x: np.ma.masked_less(x, 20),
    ],
)
def test_any_container_gets_the_same_shuffle(hold):
    x, expected = hold(list(range(50))), hold(fastrv.default_rng(1).permutation(50).tolist())
    fastrv.default_rng(1).shuffle(x)
    assert repr(x) == repr(expected)


def test_axes_and_out():
    x, order = np.arange(60).reshape(3, 5, 4), fastrv.default_rng(1).permutation(5)
    assert_array_equal(fastrv.default_rng(1).permutation(x, axis=1), x[:, order])
    fastrv.default_rng(1).shuffle(y := x.copy(), axis=-2)
    assert_array_equal(y, x[:, order])
    expected = fastrv.default_rng(1).permuted(x, axis=1)
    assert_array_equal(np.sort(expected, axis=1), x)
    assert len({tuple(row) for row in expected.argsort(axis=1).swapaxes(1, 2).reshape(-1, 5)}) > 6
    assert_array_equal(fastrv.default_rng(1).permuted(y := x.astype(object), axis=1, out=y), expected)
    assert_array_equal(
        fastrv.default_rng(1).permuted(x.T).ravel(), fastrv.default_rng(1).permutation(x.T.ravel())
    )


def test_a_refused_shuffle_changes_nothing():
    rng = fastrv.default_rng(1)
    for call, error in [
        (lambda: rng.shuffle((1, 2)), TypeError),
        (lambda: rng.shuffle(np.broadcast_to(1, 3)), ValueError),
        (lambda: rng.shuffle([1, 2], axis=1), NotImplementedError),
        (lambda: rng.permutation(np.eye(2), axis=2), np.exceptions.AxisError),
        (lambda: rng.permuted([1.5, 2], out=np.zeros(2, int)), TypeError),
        (lambda: rng.choice(3, 4, replace=False), ValueError),
        (lambda: rng.choice(3, 3, replace=False, p=[0.5, 0.5, 0]), ValueError),
        (lambda: rng.choice([]), ValueError),
    ]:
        with pytest.raises(error):
            call()
    assert rng.position == 0


@pytest.mark.parametrize(("population", "count"), [(5, 3), (33, 2)])
def test_choice_without_replacement_is_uniform(rng, population, count):
    possible = math.perm(population, count)
    assert_uniform([rng.choice(population, count, replace=False) for _ in range(20 * possible)], possible)


def test_choice_of_many_from_more(rng):
    for population in 17 * 5000, 2**63:
        picks = rng.choice(population, 5000, replace=False)
        assert np.unique(picks).size == 5000
        assert_fits(picks / population, stats.uniform())


def test_weighted_choice_without_replacement_is_successive(rng):
    p = np.array([0.6, 0.3, 0, 0.1])
    picks = np.array([rng.choice(4, 2, replace=False, p=p) for _ in range(5000)])
    chances = np.outer(p / (1 - p), p) * (1 - np.eye(4))
    assert_fits(picks @ [4, 1], Table(range(16), chances.ravel()))


@pytest.mark.parametrize("a", [5, ["a", "b"], np.eye(3), np.array([None, [1]], object)], ids=repr)
@pytest.mark.parametrize(
    "options", [{}, {"size": ()}, {"size": (1, 2)}, {"size": 0}, {"replace": False}, {"axis": -1, "size": 2}]
)
def test_choice_has_numpys_types(a, options):
    ours, theirs = (module.default_rng(2).choice(a, **options) for module in (fastrv, np.random))
    if isinstance(theirs, np.ndarray):
        assert (type(ours), ours.shape, ours.dtype) == (np.ndarray, theirs.shape, theirs.dtype)
    else:
        assert type(ours) in ({type(None), list} if np.asarray(a).dtype.hasobject else {type(theirs)})


def test_bytes():
    rng = fastrv.default_rng(1)
    assert rng.bytes(7) + rng.bytes(93) == fastrv.default_rng(1).bytes(100)
    assert_fits(np.frombuffer(rng.bytes(N), np.uint8).astype(int), stats.randint(0, 256))


class Tensor:
    """Its rows are views, which it may keep."""

    def __init__(self, data, keeps=False):
        self.data, self.shape = data, data.shape
        self.rows = [Tensor(row) for row in data] if keeps else None

    def __len__(self):
        return len(self.data)

    def __getitem__(self, k):
        return self.rows[k] if self.rows else Tensor(self.data[k])

    def __setitem__(self, k, row):
        self.data[k] = row.data


class TensorSequence(Tensor, collections.abc.Sequence):
    pass


@pytest.mark.parametrize("hold", [Tensor, TensorSequence, lambda x: Tensor(x, True), np.ctypeslib.as_ctypes])
def test_a_shuffle_keeps_rows_that_are_views(hold):
    x = np.arange(60).reshape(20, 3)
    expected = fastrv.default_rng(1).permutation(x)
    fastrv.default_rng(1).shuffle(hold(x))
    assert_array_equal(x, expected)


def test_a_shuffle_does_not_copy_what_a_container_refers_to():
    class Items(list):
        pass

    arrays = [np.zeros(2) for _ in range(9)]
    fastrv.default_rng(1).shuffle(x := Items(arrays))
    assert list(map(id, x)) == [id(arrays[k]) for k in fastrv.default_rng(1).permutation(9)]


@pytest.mark.parametrize("units", [(1e-15,) * 3, (1e-5,) * 3, (1e15,) * 3, (1e-6, 1e6, 1), (1e-5, 1e-5, 1)])
def test_a_covariance_is_valid_or_not_in_any_units(units):
    """An error among variances that are tiny beside another is noise, if NumPy takes it as that."""

    def draw(correlations):
        cov = np.outer(units, units) * correlations
        return fastrv.default_rng(1).multivariate_normal([0, 0, 0], cov, check_valid="raise")

    for _ in range(3):
        assert np.ptp(draw(np.ones((3, 3))) / units) < 1e-7
        for wrong in [[1, 2, 0], [2, 1, 0], [0, 0, 1]], [[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]]:
            if units == (1e-5, 1e-5, 1) or (units[0] < 1 and wrong[0][1] == 2):
                cov = np.outer(units, units) * wrong
                np.random.default_rng(1).multivariate_normal([0, 0, 0], cov, check_valid="raise")
                assert abs(draw(wrong)[0]) < 1e-4
                continue
            with pytest.raises(ValueError, match="positive semidefinite"):
                draw(wrong)


@pytest.mark.parametrize("shape", [(10, 5), (3, 1), (200, 50)])
@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
def test_the_tolerance_follows_the_precision_of_a_covariance(shape, dtype):
    rng, mean = fastrv.default_rng(1), np.zeros(shape[0])
    for g in np.random.default_rng(0).normal(size=(5, *shape)).astype(dtype):
        assert np.isfinite(rng.multivariate_normal(mean, g @ g.T, check_valid="raise")).all()
    with pytest.raises(ValueError, match="semidefinite"):
        rng.multivariate_normal([0, 0], np.array([[1, 1.1], [1.1, 1]], dtype))


def test_a_variance_of_zero_may_be_off_by_rounding():
    x = fastrv.default_rng(1).multivariate_normal([0, 0], [[1, 1e-17], [1e-17, -1e-16]], check_valid="raise")
    assert abs(x[1]) < 1e-7
