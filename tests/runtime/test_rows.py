"""What every sampler with a description has: the stream promise, dtypes, objects, kernels and errors."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal
from row_cases import COV, COVS, DESCRIBED, MU, ROW_CASES, WEIGHTS
from scipy import stats

import fastrv
from fastrv._generator.catalogue import families
from fastrv._runtime.rows.prepared_call import PreparedCall

each_case = pytest.mark.parametrize("case", DESCRIBED.values(), ids=DESCRIBED)
every_case = pytest.mark.parametrize("case", ROW_CASES.values(), ids=ROW_CASES)
WITH_OBJECTS = {name: case for name, case in DESCRIBED.items() if case.sampler != "subsets"}
each_object = pytest.mark.parametrize("case", WITH_OBJECTS.values(), ids=WITH_OBJECTS)


def started(threads=1):
    return fastrv.default_rng(1, threads=threads).advance(7)


def object_of(case, stacked=False):
    return families()[case.sampler](**case.arguments | (case.stacks if stacked else {}))


def assert_alike(ours, usual):
    """Two large samples have the same distribution in each component, and in their sum."""
    x, y = (np.reshape(each, (len(each), -1)) for each in (ours, usual))
    x, y = (np.hstack([z.real, z.imag, z.sum(axis=1, keepdims=True).real]) for z in (x, y))
    assert stats.ks_2samp(x, y, method="asymp").pvalue.min() > 1e-5


@every_case
def test_any_split_and_any_threads_give_the_same_rows(case):
    whole, rng = case.draw(started(3), 150_000), started()
    parts = [case.draw(rng, size) for size in (1, 2, 0, 70, 3000)] + [
        [case.draw(rng)],
        case.draw(rng, 146_926),
    ]
    assert_array_equal(np.concatenate(parts), whole)
    assert rng.position == 7 + whole.nbytes // 8


@pytest.mark.sweep(3)
@every_case
def test_stacks(case):
    whole, rng = case.draw(started(2), (30_000, 3), True), started()
    assert_array_equal(np.concatenate([case.draw(rng, (n, 3), True) for n in (1, 29_999)]), whole)
    for k in range(3):
        member = case._replace(arguments=case.arguments | {name: x[k] for name, x in case.stacks.items()})
        assert_alike(whole[:, k], member.draw(fastrv.default_rng(2), 30_000))


def test_a_stack_does_not_repeat_the_set_up_of_what_it_shares():
    rng, loc = started(), np.zeros((20_000, 40))
    rng.multivariate_t(loc[:2], np.eye(40), 3)
    tracemalloc.start()
    rng.multivariate_t(loc, np.eye(40), 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * loc.nbytes


def test_rows_of_different_samplers_share_no_draws():
    rng = started()
    first = rng.direction(4, 3000), rng.vonmises_fisher([1, 0, 0, 0], 0, 3000), rng.direction(3, 4000)
    ratios = np.concatenate([np.ravel(x[:, 2:] / x[:, 1:-1]) for x in first]).astype(np.float32)
    assert np.unique(ratios).size > 0.998 * ratios.size


@every_case
def test_dtype_and_out(case):
    usual = case.draw(started(), (4, 5))
    dtype = {"f": np.float32, "c": np.complex64, "i": np.int16}[usual.dtype.kind]
    assert_array_equal(case.draw(started(), (4, 5), dtype=dtype), usual.astype(dtype), strict=True)
    for out in np.empty_like(usual), np.empty(usual.shape[::-1], dtype).T:
        assert case.draw(started(), dtype=out.dtype, out=out) is out
        assert_array_equal(out, usual.astype(out.dtype))
    with pytest.raises(TypeError, match="dtype"):
        case.draw(started(), dtype=np.float16)
    if usual.ndim > 2:
        with pytest.raises(ValueError, match="shape mismatch"):
            case.draw(started(), out=usual[..., 1:])


@every_case
def test_out_and_float32_take_the_fast_path(case, monkeypatch):
    for _ in range(2):
        usual = case.draw(started(), (4, 2))
    rng, frozen = started(), np.empty_like(usual)
    frozen.flags.writeable = False
    for wrong, size in (frozen, None), (usual, 4), (usual, (2, 4)), (np.empty(usual.shape, "u1"), None):
        with pytest.raises((TypeError, ValueError), match="out"):
            case.draw(rng, size, out=wrong)
    assert rng.position == 7
    monkeypatch.delattr(PreparedCall, "sample")
    for dtype in {usual.dtype, np.dtype(np.float32) if usual.dtype == float else usual.dtype}:
        assert_array_equal(case.draw(started(), (4, 2), dtype=dtype.type), usual.astype(dtype), strict=True)
        for size, order in (None, "C"), ((4, 2), "F"):
            out = np.zeros(usual.shape, dtype, order)
            assert case.draw(started(), size, dtype=dtype, out=out) is out
            assert_array_equal(out, usual.astype(dtype))


def test_a_row_too_large_for_float32_is_infinite_on_every_path():
    for size in 1, 1, 1, 10**5:
        assert np.isposinf(started().multivariate_normal([1e300], [[1]], size, dtype=np.float32)).all()


def test_out_must_end_in_a_whole_matrix():
    for _ in range(3):
        started().wishart(4, COV, out=np.empty((3, 3)))
    for shape in (), (3,), (2, 3), (3, 2), (3, 1, 3):
        with pytest.raises(ValueError, match="shape mismatch"):
            started().wishart(4, COV, out=np.empty(shape))


@pytest.mark.parametrize(
    ("sampler", "others"),
    [("dirichlet", ()), ("multivariate_normal", (COV,)), ("multivariate_t", (COV, 4.0))],
)
def test_out_may_be_the_stack_of_parameters(sampler, others):
    for rows in 60_000, 5, 5:
        stack = np.random.default_rng(1).uniform(1, 5, (rows, 3))
        expected = getattr(started(), sampler)(stack, *others)
        assert_array_equal(getattr(started(), sampler)(stack, *others, out=stack), expected)


@pytest.mark.parametrize(
    "name", [name for name, case in ROW_CASES.items() if case.sampler not in ("subsets", "brownian")]
)
def test_an_object_keeps_its_own_parameters(name):
    case = ROW_CASES[name]
    arguments = copy.deepcopy(case.arguments | case.stacks)
    dist = families()[case.sampler](**arguments)
    for value in arguments.values():
        if isinstance(value, np.ndarray):
            value[...] = 0
    assert_array_equal(dist.sample((2, 3), rng=started()), case.draw(started(), (2, 3), True))


@each_case
def test_a_sequential_engine(case):
    x = case.draw(fastrv.Generator(fastrv.LCG.named("minstd", seed=5)), 20_000)
    assert_alike(x, case.draw(started(), 20_000))


@each_object
def test_objects(case):
    for stacked, size in (False, None), (False, 5), (True, (2, 3)):
        dist = pickle.loads(pickle.dumps(object_of(case, stacked)))
        assert_array_equal(dist.sample(size, rng=started()), case.draw(started(), size, stacked), strict=True)
    x, dist = case.draw(started(), 200_000), object_of(case)
    assert np.all(abs(x.mean(axis=0) - dist.mean()) < 5 * np.sqrt(dist.var() / len(x)))
    assert_allclose(x.var(axis=0), dist.var(), rtol=0.05)
    with pytest.raises(TypeError, match="cannot be a part"):
        fastrv.Shifted(dist, 1)


@pytest.mark.parametrize(
    "make",
    [
        lambda: (stats.multivariate_t(MU, COV, 4), fastrv.MultivariateT(MU, COV, 4)),
        lambda: (stats.wishart(4, [1, 2]), fastrv.Wishart(4, [1, 2])),
        lambda: (stats.vonmises_fisher(MU, 3), fastrv.VonMisesFisher(MU, 3)),
        lambda: (stats.uniform_direction(3), fastrv.Direction(3)),
    ],
)
def test_from_scipy(make):
    frozen, own = make()
    assert_array_equal(fastrv.from_scipy(frozen).sample(9, rng=1), own.sample(9, rng=1))


@every_case
def test_a_stream(case):
    assert_alike(case.draw(fastrv.jit.stream(1), 20_000), case.draw(started(), 20_000))


@each_object
def test_a_prepared_object_draws_as_the_stream_does(case):
    prepared, wanted = fastrv.jit.prepare(object_of(case)), case.draw(fastrv.jit.stream(1), 9)
    rng, out = fastrv.jit.stream(1), np.empty_like(wanted[1:])
    assert_array_equal(rng.draw(prepared), wanted[0])
    rng.fill_draw(out, prepared)
    assert_array_equal(out, wanted[1:])


@every_case
def test_small_stacks_take_the_fast_path(case, monkeypatch):
    sizes = None, (2, 3), (2, 1, 3), (50, 3)
    general = started()
    general._sampler.stream = None
    wanted = [case.draw(general, size, True) for size in sizes]
    for _ in range(2):
        case.draw(started(), None, True)
    if case.sampler != "complex_normal":  # Complex arrays are left to Python.
        monkeypatch.delattr(PreparedCall, "sample")
    rng = started()
    for size, values in zip(sizes, wanted, strict=True):
        assert_array_equal(case.draw(rng, size, True), values, strict=True)


@pytest.mark.parametrize("name", [name for name, case in ROW_CASES.items() if case.stacks])
def test_a_stream_draws_a_stack_as_its_members_in_turn(name):
    case, rng = ROW_CASES[name], fastrv.jit.stream(1)
    members = [
        case._replace(arguments=case.arguments | {k: x[m] for k, x in case.stacks.items()}) for m in range(3)
    ]
    wanted = np.array([[member.draw(rng) for member in members] for _ in range(200)])
    assert_array_equal(case.draw(fastrv.jit.stream(1), (200, 3), True), wanted, strict=True)
    assert_array_equal(case.draw(fastrv.jit.stream(1), None, True), wanted[0], strict=True)
    with pytest.raises(ValueError, match="shape mismatch"):
        case.draw(rng, (3, 2), True)


@pytest.mark.exhaustive
def test_stacks_broadcast_in_a_kernel():
    def draws(rng, means, covs, counts):
        return (
            rng.multivariate_normal(means, covs),
            rng.multinomial(counts, WEIGHTS, (2, 3)),
            rng.complex_normal(means + 1j),
            rng.brownian(counts, 2),
            rng.multivariate_hypergeometric(counts, 4),
        )

    means, counts, kernel = np.arange(6.0).reshape(2, 1, 3), np.array([1, 5, 90]), njit(draws)
    compiled, plain = (f(fastrv.jit.stream(1), means, COVS, counts) for f in (kernel, draws))
    for one, other in zip(compiled, plain, strict=True):
        assert_array_equal(one, other, strict=True)
    rng = fastrv.jit.stream(1)
    assert_array_equal(
        compiled[0], [[rng.multivariate_normal(mean[0], cov) for cov in COVS] for mean in means]
    )
    assert_array_equal(compiled[1].sum(axis=-1), [counts] * 2)
    for wrong, message in ([1, 9, 5], "times must be increasing"), ([1, -1, 5], "n must be >= 0, .* index 1"):
        with pytest.raises(ValueError, match=message):
            kernel(rng, means, COVS, np.array(wrong))
    with pytest.raises(ValueError, match="semidefinite"):
        kernel(rng, means, COVS * [1, -1, 1], counts)
    assert kernel(rng, means[:0], COVS, counts)[0].shape == (0, 3, 3)


def test_in_a_kernel():
    def draws(rng, prepared, k):
        return (
            rng.multivariate_t(MU, COV, 5),
            rng.wishart(4, COV, 2),
            rng.vonmises_fisher(MU, kappa=2.0),
            rng.direction(k, size=(2, 2)),
            rng.complex_normal(1j),
            rng.subsets(9, k),
            rng.subsets(5, 2, 3, p=WEIGHTS),
            rng.draw(prepared),
        )

    prepared, kernel = fastrv.jit.prepare(fastrv.Wishart(3, COV)), njit(draws)
    for compiled, plain in zip(*(f(fastrv.jit.stream(1), prepared, 3) for f in (kernel, draws)), strict=True):
        assert_array_equal(compiled, plain, strict=True)
    for k, message in (-1, "dim must be >= 1"), (0, "dim must be >= 1"), (10, "n must be at least k = 10"):
        with pytest.raises(ValueError, match=message):
            kernel(fastrv.jit.stream(1), prepared, k)


@pytest.mark.filterwarnings("ignore:the standard error")
@each_case
def test_sobol_points(case):
    def f(rng, count):
        return np.tanh(case.draw(rng, count).reshape(count, -1)[:, 0].real / 9)

    even, plain = (fastrv.monte_carlo(f, 2**16, rng=1, points=points) for points in ("sobol", "random"))
    assert abs(even.mean - plain.mean) <= 5 * np.hypot(even.stderr, plain.stderr)
    if case.sampler != "subsets" and case is not DESCRIBED["long vonmises_fisher"]:
        assert even.stderr < plain.stderr / 4
    with pytest.raises(ValueError, match=r"rng\.pseudo"):
        fastrv.monte_carlo(lambda rng, _: case.draw(rng, 3), 2**16, points="sobol")


NAN, INF = np.nan, np.inf
INVALID = [
    ("multivariate_t", (MU, COV, 0.0), "df must be > 0"),
    ("multivariate_t", (MU, COV, NAN), "df must be > 0"),
    ("multivariate_t", (MU + INF, COV, 1.0), "loc must be finite"),
    ("multivariate_t", (MU[:2], COV, 1.0), "shape must have 2 rows and columns"),
    ("multivariate_t", (MU, COV[:, :2], 1.0), "shape must have 3 rows and columns"),
    ("multivariate_t", (MU[:0], COV[:0, :0], 1.0), "loc must have at least one item"),
    ("multivariate_t", (MU, np.triu(COV), 1.0), "shape must be symmetric"),
    ("multivariate_t", (MU[:2], 1e-30 * np.array([[1.0, 2], [2, 1]]), 1.0), "shape must be .* semidefinite"),
    ("multivariate_t", (MU[:2], np.array([[0.0, 1], [1, 1]]), 1.0), "shape must be .* semidefinite"),
    ("wishart", (2.0, COV), "df must be above dim - 1, where dim is 3, got 2.0"),
    ("wishart", (INF, COV), "df must be finite"),
    ("wishart", (5.0, -COV), "scale must be .* semidefinite"),
    ("wishart", (5.0, COV * NAN), "scale must be finite"),
    ("vonmises_fisher", (MU * 1.01, 1.0), "mu must be a unit vector"),
    ("vonmises_fisher", (np.ones(1), 1.0), "mu must be .* at least 2 components"),
    ("vonmises_fisher", (MU, -1.0), "kappa must be >= 0"),
    ("direction", (0,), "dim must be >= 1"),
    ("complex_normal", (complex(0, NAN),), "loc must be finite"),
    ("complex_normal", (0, -1.0), "scale must be finite and >= 0"),
    ("subsets", (3, 4), "n must be at least k = 4, got 3"),
    ("subsets", (3, -1), "k must be >= 0"),
    ("subsets", (5, 5, WEIGHTS), "p must .* at least k = 5 positive items"),
    ("subsets", (5, 2, WEIGHTS * 2), "p must .* a sum of 1"),
    ("subsets", (5, 2, -WEIGHTS), "p must be finite and >= 0"),
    ("subsets", (6, 2, WEIGHTS), "p must have 6 items"),
]


@pytest.mark.parametrize(("sampler", "arguments", "message"), INVALID)
def test_errors_name_the_parameter_and_leave_the_stream(sampler, arguments, message):
    options = {"p": arguments[2]} if sampler == "subsets" and arguments[2:] else {}
    for _ in range(2):  # So that the fast path is there.
        DESCRIBED["weighted " * bool(options) + sampler].draw(started())
    for rng in (generator := started()), fastrv.jit.stream(1):
        with pytest.raises(ValueError, match=message):
            getattr(rng, sampler)(*arguments[: len(arguments) - len(options)], **options)
    assert generator.position == 7


def test_errors_of_stacks_and_masks():
    rng = started()
    with pytest.raises(ValueError, match=r"scale must be .* at index 1"):
        rng.wishart(5, [COV, -COV])
    with pytest.raises(ValueError, match="shape mismatch"):
        rng.wishart([5, 6, 7], [COV, COV])
    with pytest.raises(ValueError, match="n must be one number"):
        rng.subsets([5, 6], 2)
    with pytest.raises(ValueError, match="kappa"):
        rng.vonmises_fisher(MU, np.ma.array([1.0, 2], mask=[0, 1]))
    assert rng.wishart(np.empty(0), COV).shape == (0, 3, 3)
    assert rng.subsets(3, 2, 99, p=np.ma.array([0.5, 9, 0.5], mask=[0, 1, 0])).sum() == 2 * 99
