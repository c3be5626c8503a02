"""Draws inside users' compiled code."""

import collections
import inspect
import pickle

import numba
import numpy as np
import pytest
from cases import CASES
from fit import assert_fits, assert_mean
from numpy.testing import assert_array_equal
from scipy import stats

import fastrv
from fastrv import jit

LAWS = [
    stats.uniform(),
    stats.uniform(1, 2),
    stats.norm(),
    stats.norm(1, 2),
    stats.expon(scale=3),
    stats.gamma(0.5),
    stats.gamma(2.5, scale=2),
]
COUNT_LAWS = [
    stats.poisson(4),
    stats.poisson(2500),
    stats.poisson(9000),
    stats.randint(-3, 7),
    stats.randint(-(2**62), 2**61),
]


@numba.njit
def one_of_each(rng, x, k):
    x[0], x[1], x[2], x[3] = rng.random(), rng.uniform(1, 3), rng.normal(), rng.normal(1, scale=2.0)
    x[4], x[5], x[6] = rng.exponential(3), rng.gamma(0.5), rng.gamma(2.5, 2)
    k[0], k[1], k[2] = rng.poisson(4), rng.poisson(2500), rng.poisson(9000)
    k[3], k[4] = rng.integers(-3, 7), rng.integers(-(2**62), 2**61)


@numba.njit
def fill_each(rng, x, k):
    rng.fill_random(x[0])
    rng.fill_uniform(x[1], 1, 3)
    rng.fill_normal(x[2])
    rng.fill_normal(x[3], 1, scale=2.0)
    rng.fill_exponential(x[4], 3)
    rng.fill_gamma(x[5], 0.5)
    rng.fill_gamma(x[6], 2.5, 2)
    for row, lam in enumerate((4.0, 2500.0, 9000.0)):
        rng.fill_poisson(k[row], lam)
    rng.fill_integers(k[3], -3, 7)
    rng.fill_integers(k[4], -(2**62), 2**61)


def room(count):
    return np.empty((len(LAWS), count)), np.empty((len(COUNT_LAWS), count), np.int64)


def assert_all_fit(x, k):
    for row, law in zip([*x, *k], LAWS + COUNT_LAWS, strict=True):
        assert_fits(row, law)


@pytest.mark.sweep(1)
@pytest.mark.parametrize("paths", [1, 10**6], ids=["along a path", "across paths"])
def test_single_draws(paths):
    x, k = room(10**6)
    across(x, k, paths)
    assert_all_fit(x, k)
    assert abs(np.corrcoef([*x, x[2][::-1], np.roll(x[2], 1), np.roll(x[2], 16)]) - np.eye(10)).max() < 0.006


@numba.njit
def across(x, k, paths):
    for path in range(paths):
        rng = jit.stream(1, path)
        for i in range(path, x.shape[1], paths):
            one_of_each(rng, x[:, i], k[:, i])


def test_fills_fit_and_equal_those_in_python():
    compiled, plain = room(10**6), room(10**6)
    fill_each(jit.stream(1, 2), *compiled)
    assert_all_fit(*compiled)
    fill_each.py_func(jit.stream(1, 2), *plain)
    assert all(map(np.array_equal, compiled, plain))


def test_single_draws_equal_those_in_python():
    (x, k), (y, j) = room(1), room(1)
    across(x, k, 1)
    one_of_each.py_func(jit.stream(1), y[:, 0], j[:, 0])
    assert (x.tolist(), k.tolist()) == (y.tolist(), j.tolist())


def test_fills_in_parts_and_in_any_layout():
    @numba.njit
    def fill(parts):
        rng = jit.stream(3)
        for part in parts:
            rng.fill_normal(part)

    whole, split = np.empty((50, 7), np.float32), np.empty((7, 100), np.float32).T[::2]
    jit.stream(3).fill_normal(whole)
    fill((split[:3], split[3:]))
    assert_array_equal(split, whole)


@pytest.mark.exhaustive
def test_prange_and_numbas_cache(python, tmp_path):
    """In a new process, as Numba's threads do not survive the forks of other tests."""
    (tmp_path / "walks.py").write_text(
        """
import numba, numpy as np, fastrv.jit

@numba.njit(parallel=True, cache=True)
def ends(seed, paths):
    out = np.empty(paths)
    for path in numba.prange(paths):
        rng, steps = fastrv.jit.stream(seed, path), np.empty(100)
        rng.fill_normal(steps)
        out[path] = steps[-1] + rng.normal()
    return out
"""
    )
    program = "import walks; print(walks.ends(1, 999).tolist(), sum(walks.ends.stats.cache_hits.values()))"
    first, second = (python(program, [tmp_path], NUMBA_NUM_THREADS=count) for count in "14")
    assert (first[:-1], first[-1], second[-1]) == (second[:-1], "0", "1")


def test_bad_arguments():
    rng = jit.stream(1)
    with pytest.raises(ValueError, match=r"scale must be >= 0.*-1"):
        numba.njit(lambda rng: rng.normal(0, -1.0))(rng)
    with pytest.raises((TypeError, numba.TypingError), match="integer type, got float64"):
        numba.njit(lambda rng: rng.fill_integers(np.empty(3), 0, 5))(rng)
    for call in (
        lambda: jit.stream(-1),
        lambda: rng.poisson(np.nan),
        lambda: rng.integers(3, 3),
        lambda: rng.gamma(-1),
    ):
        with pytest.raises(ValueError, match="must be"):
            call()


def kernel_for(case):
    """Single draws, then a fill. Options must be constants, so its text is put together."""
    options = ", ".join(
        f"{name}={value!r}" for name, value in {"method": case.method, **case.options}.items()
    )
    options = "" if case.sampler == "categorical" else options
    names = {}
    exec(
        f"def kernel(rng, singles, filled, parameters):\n"
        f"    for k in range(singles.size): singles[k] = rng.{case.sampler}(*parameters, {options})\n"
        f"    rng.fill_{case.sampler}(filled, *parameters, {options})".replace(
            "*parameters,", "".join(f"parameters[{k}], " for k in range(len(case.parameters)))
        ),
        names,
    )
    return numba.njit(names["kernel"])


KERNELS = {}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_case_table(case):
    kernel = KERNELS.setdefault(
        (case.sampler, case.method, str(case.options), len(case.parameters)), kernel_for(case)
    )
    parameters = tuple(np.array(x) if np.ndim(x) else x for x in case.parameters)
    dtype, size = np.int64 if case.discrete else np.float64, 10**6 if case.method == "auto" else 10**5
    compiled, plain = np.empty((2, size), dtype), np.empty((2, 20), dtype)
    kernel(jit.stream(case.seed), *compiled, parameters)
    for sample in compiled:
        assert_fits(sample, case.law)
    kernel.py_func(jit.stream(case.seed), *plain, parameters)
    assert_array_equal(plain, compiled[:, :20])


@numba.njit
def betas(rng, a, b):
    return np.array([rng.beta(a, b) for _ in range(10**5)])


@numba.njit
def triangulars(rng, left, mode, right):
    return np.array([rng.triangular(left, mode, right) for _ in range(10**5)])


@pytest.mark.sweep(1)
@pytest.mark.parametrize(("a", "b"), [(0.999, 0.999), (0.05, 0.9), (0.9, 0.3)])
def test_single_betas_with_small_shapes(a, b):
    assert_fits(betas(jit.stream(1), a, b), stats.beta(a, b))


@pytest.mark.parametrize("a", [1e-3, 1e-10, 1e-300, 5e-324])
def test_single_betas_whose_powers_underflow(a):
    x = betas(jit.stream(1), a, 2 * a)
    assert ((x >= 0) & (x <= 1)).all()
    assert stats.binomtest((x > 0.5).sum(), x.size, 1 / 3).pvalue > 1e-4
    below = 2 / 3 * 1e-305**a  # The cdf near 0 is x**a / (a B(a, b)).
    assert stats.binomtest((x < 1e-305).sum(), x.size, below).pvalue > 1e-4


@pytest.mark.parametrize(("left", "mode", "right"), [(-1, -1, 1), (-1, 1, 1), (-1, 0.5, 1), (0, 0, 1)])
@pytest.mark.parametrize("unit", [1e-300, 1.0, 1.7e308])
def test_single_triangulars_at_any_scale(left, mode, right, unit):
    x = triangulars(jit.stream(1), left * unit, mode * unit, right * unit) / unit
    assert ((left <= x) & (x <= right)).all()
    assert_fits(x, stats.triang((mode - left) / (right - left), left, right - left))


def test_a_stream_has_the_signatures_of_a_generator():
    for name in {case.sampler for case in CASES} - {"categorical"}:
        ours, theirs = (inspect.signature(getattr(kind, name)) for kind in (jit.Stream, fastrv.Generator))
        assert ours.parameters == theirs.parameters


def test_rare_branches_of_single_draws():
    @numba.njit
    def tails(rng, count):
        found = np.zeros((2, 6), np.int64)
        for _ in range(count):
            found[0, min(int(abs(rng.standard_normal())), 5)] += 1
            found[1, min(int(rng.standard_exponential() / 3), 5)] += 1
        return found

    laws = stats.halfnorm(), stats.expon(scale=1 / 3)
    for counts, law in zip(tails(jit.stream(1), 10**8), laws, strict=True):
        assert stats.chisquare(counts, -np.diff(law.sf(np.arange(6)), append=0) * 10**8).pvalue > 1e-6


def both_ways(function, *arguments):
    compiled = numba.njit(function)(jit.stream(1), *arguments)
    assert_array_equal(compiled, function(jit.stream(1), *arguments), strict=isinstance(compiled, np.ndarray))
    return compiled


@pytest.mark.exhaustive
def test_sizes_dtypes_and_arrays_of_parameters():
    x = both_ways(lambda rng, loc: rng.normal(loc, 2, (10**5, 3), dtype=np.float32), np.arange(6)[::2])
    assert x.dtype == np.float32
    assert_fits(x[:, 2], stats.norm(4, 2))
    x = both_ways(lambda rng, n: rng.binomial(n, np.array([0.0, 1.0])), np.arange(3)[:, None])
    assert x.tolist() == [[0, 0], [0, 1], [0, 2]]
    assert both_ways(lambda rng, n: rng.integers(n, n, endpoint=True), np.uint64(7)) == 7
    assert both_ways(lambda rng, n: rng.binomial(n, 1), 2.5) == 2
    x = both_ways(lambda rng: rng.poisson(2e5, 10**5, method="inverse"))
    assert_fits(x, stats.poisson(2e5))


def repeated(draw, count=60_000):
    one = numba.njit(draw)
    rows = numba.njit(lambda rng: [one(rng) for _ in range(count)])(jit.stream(1))
    rng = jit.stream(1)
    assert_array_equal(rows[:3], [draw(rng) for _ in range(3)])
    return np.array(rows)


P = np.array([0.1, 0.0, 0.6, 0.3])
PAIRS = np.outer(P / (1 - P), P) * (1 - np.eye(4))


@pytest.mark.sweep(2)
@pytest.mark.parametrize(
    ("draw", "shares"),
    [
        (lambda rng: rng.choice(4), np.full(4, 0.25)),
        (lambda rng: rng.choice(4, p=P), P),
        (lambda rng: rng.choice(np.arange(4), (3, 3), p=P)[2, 1], P),
        (lambda rng: rng.categorical([1, 0, 6, 3]), P),
        (lambda rng: np.sum(rng.choice(4, 2, False, P) * np.array([4, 1])), PAIRS.ravel()),
        (
            lambda rng: np.sum(rng.choice(4, 2, replace=False) * np.array([4, 1])),
            (1 - np.eye(4)).ravel() / 12,
        ),
        (lambda rng: np.sum(rng.permutation(4)[2:] * np.array([4, 1])), (1 - np.eye(4)).ravel() / 12),
    ],
)
def test_picks(draw, shares):
    counts = np.bincount(repeated(draw), minlength=shares.size)
    assert not counts[shares == 0].any()
    assert stats.chisquare(counts[shares > 0], shares[shares > 0] * counts.sum()).pvalue > 1e-6


def test_picks_from_a_huge_population_or_from_rows():
    assert np.unique(both_ways(lambda rng: rng.choice(10**15, 5000, replace=False))).size == 5000
    assert sorted(both_ways(lambda rng: rng.choice(5000, 5000, replace=False))) == list(range(5000))
    rows = both_ways(lambda rng, x: rng.choice(x, 3, replace=False), np.arange(6).reshape(2, 3).T)
    assert sorted(rows.tolist()) == [[0, 3], [1, 4], [2, 5]]


def test_shuffles_of_any_layout():
    def shuffled(rng, x, axis):
        rng.shuffle(x, axis)
        return x

    compiled, order = numba.njit(shuffled), jit.stream(1).permutation(5)
    x = np.arange(120, dtype=np.int16).reshape(3, 10, 4)[:, ::2]
    assert_array_equal(x[:, order], compiled(jit.stream(1), x, -2))
    assert compiled(jit.stream(1), numba.typed.List(range(5)), 0) == numba.typed.List(order.tolist())
    assert shuffled(jit.stream(1), list("abcde"), 0) == ["abcde"[k] for k in order]


MEAN, COV = np.array([1.0, 2, 3]), np.array([[4.0, 2, 0], [2, 1, 0], [0, 0, 1e-20]])
VECTORS = {
    "dirichlet": (
        lambda rng: rng.dirichlet([0.01, 2, 3]),
        lambda: fastrv.Dirichlet([0.01, 2, 3]),
        stats.dirichlet([0.01, 2, 3]).cov(),
    ),
    "multinomial": (
        lambda rng: rng.multinomial(90, P),
        lambda: fastrv.Multinomial(90, P),
        90 * (np.diag(P) - np.outer(P, P)),
    ),
    "normal": (
        lambda rng: rng.multivariate_normal(MEAN, COV),
        lambda: fastrv.MultivariateNormal(MEAN, COV),
        COV,
    ),
    "colors": (
        lambda rng: rng.multivariate_hypergeometric([5, 9, 7], 8),
        lambda: fastrv.MultivariateHypergeometric([5, 9, 7], 8),
        stats.multivariate_hypergeom([5, 9, 7], 8).cov(),
    ),
}


@pytest.mark.sweep(1)
@pytest.mark.parametrize("name", VECTORS)
def test_vectors(name):
    draw, make, cov = VECTORS[name]
    dist = make()
    prepared = both_ways(lambda rng, dist: rng.draw(dist, 60_000), jit.prepare(dist))
    for x in prepared, repeated(draw):
        for k, mean in enumerate(dist.mean()):
            assert_mean(x[:, k] - mean, 0, cov[k, k])
            for j in range(k + 1):
                assert_mean((x[:, k] - mean) * (x[:, j] - dist.mean()[j]), cov[k, j])


def test_a_doubtful_covariance_is_judged_as_in_a_generator():
    draw = numba.njit(lambda rng, cov: rng.multivariate_normal(np.zeros(2), cov, check_valid="warn"))
    assert abs(draw(jit.stream(1), np.array([[1, 0], [0, -1e-17]]))[1]) < 1e-7
    with pytest.warns(RuntimeWarning, match="semidefinite"):
        draw(jit.stream(1), np.array([[1.0, 2], [2, 1]]))


@numba.njit
def sample_of(rng, prepared, singles, filled):
    for k in range(singles.size):
        singles[k] = rng.draw(prepared)
    rng.fill_draw(filled, prepared)


@pytest.mark.sweep(2)
@pytest.mark.parametrize(
    "make",
    [
        lambda: fastrv.Poisson(7),
        lambda: fastrv.Discrete([1, 0, 3, 2], [0.5, 1, 2, 4]),
        lambda: fastrv.NumericalInverse(lambda x: x * x, domain=(0, 1)),
        lambda: fastrv.from_scipy(stats.fisk(5)),
        lambda: fastrv.Mixture(
            [*(fastrv.Normal(k, 2) for k in range(30)), fastrv.Truncated(fastrv.Gamma(2), 1, 3)], np.ones(31)
        ),
        lambda: fastrv.Shifted(fastrv.Convolution([fastrv.Poisson(k) for k in range(1, 9)], 2), -3),
    ],
)
def test_prepared_distributions(make):
    prepared, dist = pickle.loads(pickle.dumps(jit.prepare(make()))), make()
    compiled, plain = np.empty((2, 200_000), dist._dtype), np.empty((2, 9), dist._dtype)
    sample_of(jit.stream(1), prepared, *compiled)
    sample_of.py_func(jit.stream(1), prepared, *plain)
    assert_array_equal(plain, compiled[:, :9])
    for x in compiled:
        assert_mean(x, dist.mean(), dist.var())
        assert_mean(x <= dist.ppf(0.3), dist.cdf(dist.ppf(0.3)))


def test_a_prepared_distribution_as_a_constant_and_as_a_result():
    die = jit.prepare(fastrv.Integers(1, 7))
    assert numba.njit(lambda rng: rng.draw(die))(jit.stream(1)) == jit.stream(1).draw(die)
    assert numba.njit(lambda prepared: prepared)(die) is die


def test_what_cannot_be_prepared_is_explained():
    for dist, message in [
        (fastrv.Shifted(fastrv.Inverse(np.sqrt), 1), "use NumericalInverse"),
        (fastrv.Rejection(np.sqrt, fastrv.Uniform(), 1), "use NumericalInverse"),
        (fastrv.Discrete([1, 2], ["a", "b"]), "index your own array"),
        (fastrv.Normal([1, 2]), "scalar parameters"),
        (fastrv.Dirichlet(np.ones((2, 2))), "one set of parameters"),
        (3, "must be a distribution"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            jit.prepare(dist)


@pytest.mark.sweep(2)
@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda rng: rng.beta(1, -2), "b must be > 0, got -2"),
        (lambda rng: rng.hypergeometric(1, 2, 4), "nsample must be"),
        (lambda rng: rng.poisson(np.inf, 3), "lam must be"),
        (lambda rng: rng.gamma(np.array([1.0, -1])), "shape must be >= 0, got -1.0 at index 1"),
        (lambda rng: rng.normal(np.ones(2), 1, 3), "shape mismatch"),
        (lambda rng: rng.random(-1), "size must not be negative"),
        (lambda rng: rng.integers(np.uint64(2**63)), r"below 2\*\*63"),
        (lambda rng: rng.choice(0), "a must have"),
        (lambda rng: rng.choice(3, 4, False), "size must be at most"),
        (lambda rng: rng.choice(9, p=P), "p must have one item for each"),
        (lambda rng: rng.choice(4, p=2 * P), r"sum\(p\) must be 1"),
        (lambda rng: rng.choice(4, 4, False, P), "positive items of p"),
        (lambda rng: rng.categorical(P * np.nan), "weights must be"),
        (lambda rng: rng.categorical(P[:0]), "weights must have"),
        (lambda rng: rng.shuffle(np.ones(3), 1), "axis 1 is out of bounds"),
        (lambda rng: rng.dirichlet(-P), "alpha must be"),
        (lambda rng: rng.multinomial(-1, P), "n must be"),
        (lambda rng: rng.multinomial(1, 2 * P), "pvals must be"),
        (lambda rng: rng.multivariate_normal(P, COV), "cov must be square"),
        (lambda rng: rng.multivariate_normal(MEAN, -COV, check_valid="raise"), "cov must be symmetric"),
    ],
)
def test_bad_parameters_are_named(draw, message):
    for function in draw, numba.njit(draw):
        rng = jit.stream(1)
        with pytest.raises(ValueError, match=message):
            function(rng)
        assert_array_equal(rng.state, jit.stream(1).state)


def test_bad_options_fail_when_the_kernel_is_compiled():
    with pytest.raises(numba.TypingError, match="unknown method 'fast'"):
        numba.njit(lambda rng: rng.normal(method="fast"))(jit.stream(1))
    with pytest.raises(numba.TypingError, match="method must be a constant"):
        numba.njit(lambda rng, name: rng.normal(method=name))(jit.stream(1), "polar")


@pytest.mark.exhaustive
@pytest.mark.parametrize("layer", ["default", "workqueue"])
def test_an_error_inside_prange_reaches_the_caller(python, layer):
    program = """
        import numba, numpy as np, fastrv

        @numba.njit
        def one(path, shape):
            return fastrv.jit.stream(1, path).gamma(shape)

        @numba.njit(parallel=True)
        def kernel(shapes):
            out = np.empty(shapes.size)
            for path in numba.prange(shapes.size):
                out[path] = one(path, shapes[path])
            return out

        for bad in 0, 99, slice(None), slice(0):
            shapes = np.ones(100)
            shapes[bad] = -1
            try:
                print(kernel(shapes).size)
            except ValueError as error:
                print(error)
    """
    lines = python(program, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS="4").splitlines()
    assert lines == [*["shape must be >= 0, got -1.0"] * 3, "100"]


def test_other_named_tuples_are_left_alone():
    assert numba.njit(lambda p: p.gamma * 2)(collections.namedtuple("P", "gamma x")(1.0, 2.0)) == 2
    assert numba.njit(lambda p: p.draw * 2)(collections.namedtuple("Q", "draw x")(1.0, 2)) == 2
    assert numba.njit(lambda state: jit.Stream(state).random())(jit.stream(1).state) == jit.stream(1).random()


def test_a_stream_from_the_first_release_goes_on():
    state = np.append(jit.stream(1).state, np.zeros(33, np.uint64))
    assert pickle.loads(pickle.dumps(jit.Stream(state))).gamma(2) == jit.stream(1).gamma(2)
