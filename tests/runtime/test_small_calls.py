"""Small calls go through compiled fronts. Values, types, errors and positions are as on the general way."""

import concurrent.futures
import functools
import gc
import inspect
import itertools
import pickle
import re
import sys
import threading
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import CASES, FIRST_OF_EACH, with_forms
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import fastrv
from fastrv._backend.extension import cpython
from fastrv._runtime.sampler import Sampler

CALLS = [
    lambda rng, **how: rng.random(**how),
    lambda rng, **how: rng.normal(1.0, 2.0, **how),
    lambda rng, **how: rng.poisson(3.0, **how),
]
SIZES = st.sampled_from([None, (), 0, 1, 7, 64, 65, 100, (3, 5), [2, 2], np.int64(9), 1000, 2049])


@functools.cache
def in_one_call(seed, which):
    return CALLS[which](fastrv.default_rng(seed), size=400_000)


@given(st.lists(st.tuples(st.integers(0, 2), SIZES, st.integers(1, 40), st.integers(0, 4)), max_size=4))
def test_any_order_of_small_calls(runs):
    rng, seed = fastrv.default_rng(0), 0
    for which, size, repeats, event in runs:
        for _ in range(repeats):
            start = rng.position
            if event == 0 and size is not None:
                out = np.empty(size, in_one_call(seed, which).dtype)
                assert (x := CALLS[which](rng, out=out)) is out
            else:
                x = CALLS[which](rng, size=size)
            assert np.shape(x) == (() if size is None else np.empty(size).shape)
            assert_array_equal(np.ravel(x), in_one_call(seed, which)[start : start + np.size(x)])
            assert rng.position == start + np.size(x)
            if size is not None:
                assert x.flags.owndata
                x[...] = -1
        if event > 2:  # Back a little, on this key or the other.
            seed = event % 2
            rng.bit_generator.state = (
                fastrv.default_rng(seed).advance(max(rng.position - 50, 0)).bit_generator.state
            )


def test_small_calls_from_several_threads():
    rng = fastrv.default_rng(0)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        parts = pool.map(lambda size: np.ravel([rng.random(size) for _ in range(3000)]), [None, None, 7, 20])
        assert_array_equal(np.sort(np.concatenate(list(parts))), np.sort(in_one_call(0, 0)[: rng.position]))
    assert rng.position == 3000 * 29


def test_small_calls_up_to_the_end_of_the_stream():
    rng, whole = (fastrv.default_rng(1).advance(2**63 - 1005) for _ in range(2))
    assert_array_equal(np.ravel([rng.random(10) for _ in range(100)]), whole.random(1000))
    with pytest.raises(OverflowError, match="ends at position"):
        rng.random(10)
    assert_array_equal(rng.random(5), whole.random(5))


@pytest.mark.parametrize("size", [None, 3])
def test_a_users_function_is_never_run_ahead(size):
    offset, rng = 0, fastrv.default_rng(1)
    dist = fastrv.Inverse(lambda u: u + offset)
    for offset in range(100):
        assert np.all(np.floor(dist.sample(size, rng=rng)) == offset)


def without_fronts(seed=1):
    rng = fastrv.default_rng(seed)
    rng._sampler.stream = None
    return rng


def outcome(rng, call):
    """All that a caller can see."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            x = call(rng)
        except Exception as error:
            return type(error), str(error), rng.position
    array = np.asarray(x)
    items = (
        repr(array.tolist())
        if array.dtype.hasobject
        else np.where(array != array, array.dtype.type(), array).tobytes()
    )
    seen = [(each.category, each.filename) for each in caught]
    return type(x), array.dtype, array.shape, array.flags.c_contiguous, items, seen, rng.position


def assert_as_in_general(calls):
    ours, general = fastrv.default_rng(1), without_fronts()
    for name, call in calls:
        for _ in range(2):
            assert outcome(ours, call) == outcome(general, call), name


@pytest.fixture
def general_calls(monkeypatch):
    """Grows by one whenever Python takes positions."""
    calls, take = [], Sampler.take
    monkeypatch.setattr(Sampler, "take", lambda self, count: calls.append(count) or take(self, count))
    return calls


@pytest.mark.parametrize(**with_forms(CASES))
def test_every_way_gives_the_same_bits(case, form, general_calls):
    """The sizes lie on both sides of the switch to whole blocks, and the start is near a tile's end."""
    sizes = [1] * 150 + [64, 65, 2, 63, 130, 64] * 3
    whole, rng = (
        case.draw(without_fronts(case.seed).advance(8100), sum(sizes), form),
        case.rng().advance(8100),
    )
    parts = [case.draw(rng, size, form) for size in sizes[:2]]
    general_calls.clear()
    parts += [case.draw(rng, size, form) for size in sizes[2:]]
    assert np.concatenate(parts).tobytes() == whole.tobytes()
    assert not general_calls


@pytest.mark.parametrize("case", [c for c in FIRST_OF_EACH if c.method == "auto"], ids=lambda case: case.name)
def test_both_sides_of_the_largest_small_call(case):
    rng = case.rng()
    parts = [case.draw(rng, size) for size in (1, 1, 2**16, 2**16 + 1)]
    assert_array_equal(np.concatenate(parts), case.draw(case.rng(), 2**17 + 3))


ODD_NUMBERS = [
    *(
        0,
        1,
        2,
        -1,
        7,
        40,
        3000,
        10**9,
        2**32,
        2**63 - 1,
        2**63,
        2**64,
        2**64 + 1,
        -(2**63),
        -(2**63) - 1,
        True,
    ),
    *(0.0, -0.0, 1.0, 0.5, 0.019, 2.5, -2.5, 4.0, 20.0, 5e-324, 1e-5, 1e19, 1e308, np.inf, -np.inf, np.nan),
    *(np.float32(0.3), np.float16(3), np.int8(3), np.uint64(2**63), np.True_, np.array(2.5), np.array(3)),
    *(
        None,
        "1",
        1j,
        np.timedelta64(1, "s"),
        [],
        [1, 2],
        [0.5, 0.25],
        [2.5, 3],
        [1, -1],
        [0.5, np.nan],
        [0.0, -0.0],
    ),
    *(
        [[1], [1, 2]],
        ["1"],
        [None],
        [2**63, 1],
        np.array([True, True]),
        np.array([9.0, 2.0]),
        np.zeros((0, 2)),
    ),
]


def changed(case, k, value, **options):
    given = [*case.parameters[:k], value, *case.parameters[k + 1 :]]
    return given, lambda rng: getattr(rng, case.sampler)(
        *given, method=case.method, **case.options, **options
    )


@pytest.mark.parametrize("case", [c for c in FIRST_OF_EACH if c.parameters], ids=lambda case: case.name)
def test_any_parameter_is_taken_or_refused_as_in_general(case):
    """A named method gets no arrays, which would only compile more."""
    values = [x for x in ODD_NUMBERS if case.method == "auto" or not isinstance(x, list | np.ndarray)]
    assert_as_in_general(changed(case, k, x) for k in range(len(case.parameters)) for x in values)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "dtype", [np.int64, int, bool, "u1", np.dtype(np.int32), np.uint64, float, ">i8"], ids=repr
)
def test_integers_of_any_range_as_in_general(dtype):
    ends = [0, 1, 2, -5, 255, 256, 2**31 + 1, 2**32, 2**63, 2**64, -(2**63), 2.5, None, [1, 2]]
    assert_as_in_general(
        ((low, high, closed), lambda rng, given=(low, high, None, dtype, closed): rng.integers(*given))
        for low, high, closed in itertools.product(ends, ends, (False, True))
    )


def test_dtypes_that_depend_on_the_parameters():
    assert_as_in_general(
        (x, call)
        for x in (1.0, 100.0, 200.0, 300.0, [5.0, 300.0], 1 + 2**-30, 1e39)
        for call in (
            lambda rng, x=x: rng.poisson(x, dtype=np.uint8),
            lambda rng, x=x: rng.zipf(x, dtype=np.uint8),
            lambda rng, x=x: rng.uniform(1 + 2**-31, x, dtype=np.float32),
        )
    )


ODD_SIZES = (
    None,
    (),
    0,
    3,
    np.int8(3),
    True,
    (2, 3),
    [3],
    (0, 3),
    (3, 0),
    (2, -1),
    2.0,
    (1,) * 17,
    (2**40,) * 2,
    "a",
)


def test_any_size_and_out_as_in_general():
    def outs():
        read_only = np.broadcast_to(0.0, 3)
        plain = np.zeros(()), np.zeros(3), np.zeros((2, 3)), np.zeros((0, 3))
        return (
            None,
            *plain,
            np.zeros((3, 2)).T,
            np.zeros(6)[::2],
            np.zeros(3, ">f8"),
            np.zeros(3, int),
            read_only,
            [0.0],
        )

    def call(rng, scale, size, k):
        x = rng.exponential(scale, size, out=(out := outs()[k]))
        assert out is None or x is out
        return x

    scales = 2.0, [1, 2, 3], np.ones((2, 1)), [-1.0], pd.Series([1.0, 2, 3]), np.ones((1, 1, 3))
    assert_as_in_general(
        (given, lambda rng, given=given: call(rng, *given))
        for given in itertools.product(scales, ODD_SIZES, range(len(outs())))
    )


ROWS = [
    *(
        [0.2, 0.3, 0.5],
        [1.0],
        [0.5, 0.7, 0],
        [0.2, 0.1, 0],
        [0, 0, 1],
        [3, 0, 9],
        [-0.0, 1],
        [-1, 2],
        [np.nan, 0.5],
    ),
    *(
        np.float32([1 / 3] * 3),
        [[0.5, 0.5], [0.9, 0.1]],
        [[0.25] * 4],
        [True, False],
        [],
        0.5,
        ["a"],
        [1e-9] * 70,
    ),
    *(np.full(8, 0.125)[::2], np.array([5, 10**9]), np.array([4, 5], np.uint8), None),
]
COUNTS = 0, 1, 3, 4, 1000, -1, 2.0, True, np.int32(5), [1, 50], [[2], [3]], [1, -1], 2**63, None


@pytest.mark.parametrize("size", [None, (), 0, 2, (30, 2), -1], ids=repr)
def test_rows_as_in_general(size):
    calls = [("dirichlet", row) for row in ROWS]
    calls += [("multinomial", n, row) for n in COUNTS for row in ROWS]
    calls += [("multivariate_hypergeometric", row, n) for n in COUNTS for row in ROWS]
    covariances = (
        np.eye(3) + 1,
        np.ones((3, 3), int),
        [[1, 2], [2, 1]],
        [[np.inf]],
        [[2]],
        np.ones((2, 2, 2)),
        1,
    )
    calls += [("multivariate_normal", row, cov) for row in ROWS for cov in covariances]
    assert_as_in_general(
        (call, lambda rng, call=call: getattr(rng, call[0])(*call[1:], size)) for call in calls
    )


def test_a_kept_factor_follows_the_covariance():
    rng, cov = fastrv.default_rng(1), np.eye(2)
    for scale in 1, 1, 2, 1, 3:
        cov[:] = scale**2 * np.eye(2)
        expected = scale * fastrv.default_rng(1).advance(rng.position).standard_normal(2)
        assert_array_equal(rng.multivariate_normal([0, 0], cov), expected)


def containers():
    grid = np.arange(60).reshape(3, 5, 4)
    flat = [np.arange(n) for n in (0, 1, 2, 66, 5000)] + [
        np.arange(9).astype(kind) for kind in ("i1", "f4", "U3", object)
    ]
    shaped = (
        grid,
        grid.T,
        grid[::-1, :, 1:],
        grid.astype("i2"),
        grid[:, :0],
        np.array(5),
        np.ma.masked_less(grid, 9),
    )
    return (
        *flat,
        *shaped,
        np.broadcast_to(1, 3),
        [],
        [1],
        list("abcde"),
        list(range(700)),
        [[1, 2], [3, 4]],
        (1, 2),
        7,
        -1,
    )


@pytest.mark.parametrize("axis", [0, 1, -1, np.int8(2), 3, None, 0.0], ids=repr)
def test_shuffles_as_in_general(axis):
    calls = [
        lambda rng, x: [rng.shuffle(x, axis), x][1],
        lambda rng, x: rng.permutation(x, axis),
        lambda rng, x: rng.permuted(x, axis=axis),
        lambda rng, x: rng.permuted(x, axis=axis, out=x),
        lambda rng, x: rng.permuted(x, axis=axis, out=np.empty_like(x, order="F")),
        lambda rng, x: rng.permuted(x, axis=axis, out=np.empty(np.shape(x), complex)),
    ]
    assert_as_in_general(
        ((j, k), lambda rng, call=call, k=k: call(rng, containers()[k]))
        for j, call in enumerate(calls)
        for k in range(len(containers()))
    )


def test_a_short_shuffle_skips_the_same_bits():
    """At this length, about one in four has a swap that would be biased."""
    ours, general = fastrv.default_rng(1), without_fronts()
    for _ in range(20):
        assert_array_equal(ours.permutation(2**16), general.permutation(2**16))
    assert ours.position == general.position > 20 * (2**16 - 1)


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from([0, 0, 1, 1, 2, 4, 0.1, 1e-9, 300]), min_size=1, max_size=20).filter(any),
    st.sampled_from([1, 1, 8, 16, 64, 200]),
)
def test_a_few_weighted_picks_equal_those_from_a_table(pattern, repeats):
    """Whole weights make buckets that are exactly full, and sums that tie."""
    weights, rng = np.tile(pattern, repeats), fastrv.default_rng(1)
    few = [rng.categorical(weights, 200) for _ in range(100)]
    assert_array_equal(np.ravel(few), fastrv.default_rng(1).categorical(weights, 20_000))


def test_single_choices_equal_one_call():
    p, rng = np.arange(900) / 404_550, fastrv.default_rng(1)
    assert [rng.choice(900, p=p) for _ in range(2000)] == fastrv.default_rng(1).choice(
        900, 2000, p=p
    ).tolist()


BUILT = {
    "Discrete": lambda: fastrv.Discrete([1, 2, 3], [0.5, 7, 9]),
    "words": lambda: fastrv.Discrete([1, 2, 3], ["a", "b", "c"], "guide"),
    "Mixture": lambda: fastrv.Mixture(
        [fastrv.Poisson(3), fastrv.Gamma(0.5), fastrv.Binomial(900, 0.4)], [1, 2, 3]
    ),
    "many parts": lambda: fastrv.Mixture([fastrv.Gamma(2), fastrv.Uniform()] * 40, np.ones(80)),
    "Convolution": lambda: fastrv.Convolution([fastrv.Poisson(3), fastrv.Normal(method="polar")], 3),
    "a long sum": lambda: fastrv.Convolution(fastrv.Uniform(), 1000),
    "Truncated": lambda: fastrv.Truncated(fastrv.Gamma(2), 1, 5),
    "Rejection": lambda: fastrv.Rejection(np.sin, fastrv.Uniform(0, 3), 3),
}


@pytest.mark.parametrize("name", BUILT)
def test_built_distributions_one_at_a_time(name):
    dist, rng = BUILT[name](), fastrv.default_rng(1)
    parts = [np.atleast_1d(dist.sample(size, rng=rng)) for size in [None] * 70 + [64, 65]]
    assert_array_equal(np.concatenate(parts), dist.sample(199, rng=without_fronts()))


def test_an_error_in_a_users_function_moves_nothing():
    failing, rng = [], fastrv.default_rng(1)
    dist = fastrv.Inverse(lambda u: 1 // 0 if failing and failing.pop() else u)
    for _ in range(3):
        dist.sample(rng=rng)
    failing.append(True)
    with pytest.raises(ZeroDivisionError):
        dist.sample(rng=rng)
    assert rng.position == 3


def test_a_users_function_may_draw_from_its_own_distribution():
    depth, rng = [0], fastrv.default_rng(1)

    def ppf(u):
        if depth[0] == 1:
            depth[0] = 2
            dist.sample(100, rng=rng)
            depth[0] = 1
        return u

    dist, plain = fastrv.Inverse(ppf), fastrv.Inverse(lambda u: u).sample(1000, rng=1)
    depth[0] = 1
    for _ in range(4):
        start = rng.position
        assert_array_equal(dist.sample(100, rng=rng), plain[start : start + 100])


def test_a_generator_follows_an_engine_that_is_started_again():
    rng = fastrv.default_rng(5)
    rng.random(), rng.random(), rng.bit_generator.__init__(0)
    assert rng.random() == in_one_call(0, 0)[0]
    rng.bit_generator.__setstate__(fastrv.Tiled(1).advance(7).state)
    assert rng.random() == in_one_call(1, 0)[7]


def test_a_small_call_waits_for_the_engines_lock():
    rng, drawn = fastrv.default_rng(1), []
    rng.random(2), rng.random(), rng.random()
    with rng.bit_generator.lock:
        (thread := threading.Thread(target=lambda: drawn.append(rng.random()))).start()
        thread.join(0.2)
        assert (drawn, rng.random()) == ([], in_one_call(1, 0)[4])
    thread.join()
    assert drawn == [in_one_call(1, 0)[5]]


def test_numpys_samplers_may_share_the_engine_on_another_thread():
    rng = fastrv.default_rng(0)
    draws = rng.random, np.random.Generator(rng.bit_generator).random
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        parts = list(pool.map(lambda draw: [draw(50) for _ in range(4000)], draws))
    assert_array_equal(np.sort(parts, axis=None), np.sort(in_one_call(0, 0)))


def test_more_generators_in_turn_than_rows_are_kept():
    ours, general = fastrv.default_rng(1).spawn(3000), fastrv.default_rng(1).spawn(3000)
    assert_array_equal(
        [[g.normal() for g in ours] for _ in range(3)], np.transpose([g.normal(size=3) for g in general])
    )


def test_more_forms_of_call_than_plans_are_kept():
    assert_as_in_general(
        (terms, lambda rng, terms=terms: rng.standard_normal(method="clt", terms=terms))
        for terms in [*range(1, 140), 1]
    )


def test_arguments_bind_as_in_python():
    forms = [
        ((2.0,), {}),
        ((), {"shape": 2.0}),
        ((2.0, 3.0, 4), {"method": "auto"}),
        ((2.0,), {"size": 2, "scale": 5}),
    ]
    forms += [
        ((), {}),
        ((2.0,), {"shape": 1}),
        ((2.0, 1, 3, float), {}),
        ((2.0,), {"sizes": 3}),
        ((), {"scale": 1}),
    ]
    forms += [((2.0,), {"".join(["si", "ze"]): 3})]
    for arguments, keywords in forms * 2:
        found, expected = (
            outcome(fastrv.default_rng(1), lambda rng, m=method, a=arguments, k=keywords: m(rng, *a, **k))
            for method in (fastrv.Generator.gamma, fastrv.Generator.gamma.__wrapped__)
        )
        assert found == expected
    with pytest.raises(AttributeError):
        fastrv.Generator.gamma(object(), 2.0)


def test_what_only_looks_like_a_generator_is_refused():
    dist = fastrv.Normal()
    dist.sample(rng=1), dist.sample(rng=1)
    with pytest.raises(AttributeError):
        dist.sample(rng=dist)


def test_an_objects_arguments_bind_as_in_python():
    dist, rng, expected = fastrv.Gamma(2), fastrv.default_rng(1), fastrv.default_rng(1).gamma(2, size=12)
    for _ in range(3):
        rng.bit_generator.state = fastrv.Tiled(1).state
        parts = dist.sample(rng=rng), dist.sample(2, rng=rng), dist.sample(rng=rng, size=3)
        parts += dist.sample(size=2, rng=rng.bit_generator), dist.sample(rng=rng, out=np.empty(4))
        assert_array_equal(np.hstack(parts), expected)
    for arguments, keywords in ((1, rng), {}), ((1,), {"size": 1, "rng": rng}), ((), {"rng": rng, "n": 1}):
        with pytest.raises(TypeError, match="sample"):
            dist.sample(*arguments, **keywords)


def test_large_calls_on_one_thread(general_calls):
    rng, out = fastrv.default_rng(0, threads=1), np.empty(100_000)
    parts = [rng.random(100_000), rng.random(100_000)]
    expected = in_one_call(0, 0)  # Its own call may be shared among threads, and so go the general way.
    general_calls.clear()
    assert_array_equal(np.concatenate([*parts, rng.random(100_000), rng.random(out=out)]), expected)
    assert not general_calls
    with pytest.raises(MemoryError, match="allocate"):
        rng.random((2**31, 2**24))
    assert rng.position == 400_000


def test_methods_look_like_functions():
    class Doubling(fastrv.Generator):
        def normal(self, *arguments):
            return 2 * super().normal(*arguments)

    rng, method = Doubling(fastrv.Tiled(1)), fastrv.Generator.normal
    assert [rng.normal(1.0, 2.0) for _ in range(3)] == (2 * in_one_call(1, 1)[:3]).tolist()
    assert (method.__name__, inspect.getdoc(method)[:10], inspect.isroutine(method)) == (
        "normal",
        "The normal",
        True,
    )
    assert pickle.loads(pickle.dumps(method)) is method


@pytest.mark.exhaustive
def test_new_parameters_leave_nothing_behind():
    rng, shapes, out, items = fastrv.default_rng(1), np.ones(3), np.empty(3), [1.5, 2.5]

    def run(count):
        for k in range(count):
            x = 1 + k / count
            (
                rng.poisson(3000 * x),
                rng.gamma([x, 2]),
                rng.gamma(shapes, x, out=out),
                rng.integers(k + 1, dtype="u4"),
            )
            rng.multinomial(k, [0.5, 0.5], 2), rng.dirichlet(shapes), rng.shuffle(items), rng.permuted(items)
            rng.multivariate_normal([x], [[x]]), rng.vonmises([9 * x], 1), rng.choice(2, p=[x - 1, 2 - x])
            with pytest.raises(ValueError, match="scale"):
                rng.normal(shapes, -x)

    run(100)
    watched = rng._sampler, shapes, out, items, items[0], np.dtype(float), np.dtype(int), np.dtype("u4")
    tracemalloc.start()
    before = list(map(sys.getrefcount, watched))
    run(5000)
    gc.collect()
    after, held = list(map(sys.getrefcount, watched)), tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert np.abs(np.subtract(after, before)).max() < 100
    assert held < 100_000


def test_numpys_table_is_as_its_header_says():
    header = Path(np.get_include(), "numpy", "__multiarray_api.h").read_text()
    for name, place in cpython.NUMPY_ENTRIES.items():
        assert re.search(rf"#define {name} [^#]*PyArray_API\[(\d+)\]", header)[1] == str(place)


@pytest.mark.parametrize("pool_size", [4, 9])
def test_the_key_is_the_seed_sequences(pool_size):
    sequence = np.random.SeedSequence([2**70, 3], spawn_key=(1,), pool_size=pool_size)
    state = fastrv.Tiled(sequence).state["state"]
    assert [state["key"], state["salt"]] == sequence.generate_state(2, np.uint64).tolist()
