"""Size, dtype, out and parameters as people hold them; what NumPy does; and what is refused."""

import inspect
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from cases import CASES, FIRST_OF_EACH
from numpy.testing import assert_array_equal

import fastrv
from fastrv._backend.loading import native_code
from fastrv._generator.catalogue import families

AUTO = [case for case in FIRST_OF_EACH if case.method == "auto"]
IN_NUMPY = [case for case in AUTO if hasattr(np.random.Generator, case.sampler)]
NUMPY_NAMES = [name for name in dir(np.random.Generator) if name[0] != "_" and name != "bit_generator"]


def each_of(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.name)


def rng():
    return fastrv.default_rng(1)


@pytest.mark.parametrize("name", NUMPY_NAMES)
def test_nothing_is_inherited_and_signatures_begin_as_numpys(name):
    assert getattr(fastrv.Generator, name).__module__.startswith("fastrv")
    try:
        theirs = inspect.signature(getattr(np.random.Generator, name)).parameters.values()
    except ValueError:
        pytest.skip("this NumPy has no signatures")
    ours = list(inspect.signature(getattr(fastrv.Generator, name)).parameters.values())
    assert [(p.name, p.default, p.kind) for p in ours[: len(theirs)]] == [
        (p.name, "raise" if p.name == "check_valid" else p.default, p.kind) for p in theirs
    ]
    assert all(p.kind is p.KEYWORD_ONLY for p in ours[len(theirs) :])


def outcome(generator, sampler, parameters, size=None):
    try:
        x = getattr(generator, sampler)(*parameters, size=size)
    except (TypeError, ValueError, OverflowError) as error:
        return next(kind for kind in type(error).__mro__ if kind.__module__ == "builtins")
    return type(x), np.shape(x), np.asarray(x).dtype, bool(np.isnan(x).any())


@each_of(IN_NUMPY)
def test_types_shapes_and_errors_are_numpys(case):
    def same(parameters, size=None):
        theirs = outcome(np.random.default_rng(1), case.sampler, parameters, size)
        assert outcome(rng(), case.sampler, parameters, size) == theirs, (parameters, size)

    for size in None, (), 0, 3, np.int8(3), (2, 3), [2, 0], np.array([1, 2]), -1, 2.0, "a":
        same(case.parameters, size)
    nothing = [None] * (case.sampler != "negative_binomial")  # Only there does NumPy take None for NaN.
    for k, value in enumerate(case.parameters):
        shaped = [
            (np.array(value), None),
            ([value], None),
            ([[value]] * 2, (4, 2, 3)),
            (np.full(0, value), None),
        ]
        wrong = [(bad, None) for bad in (-1, 0, np.nan, 1j, *nothing)] + [
            ([value, -1], None),
            ([value, np.nan], None),
        ]
        for given, size in shaped + wrong + [([value] * 2, 3)]:
            same([*case.parameters[:k], given, *case.parameters[k + 1 :]], size)


@each_of(AUTO)
def test_out_in_any_layout(case, tmp_path):
    expected = case.draw(rng(), (300, 250))
    around = np.full((600, 260), -7, expected.dtype)
    unaligned = np.zeros(expected.nbytes + 1, np.uint8)[1:].view(expected.dtype).reshape(expected.shape)
    mapped = np.memmap(tmp_path / "out", expected.dtype, "w+", shape=expected.shape)
    for out in (
        np.empty_like(expected),
        np.empty_like(expected, order="F"),
        around[::-2, 5:-5],
        unaligned,
        mapped,
    ):
        assert case.draw(rng(), None, out=out) is out
        assert_array_equal(out, expected)
    around[::-2, 5:-5] = -7
    assert np.all(around == -7)


@each_of(AUTO)
def test_a_refused_call_changes_nothing(case):
    generator, dtype = rng(), np.int64 if case.discrete else np.float64
    out, locked = np.zeros(5, dtype), np.zeros(5, dtype)
    locked.flags.writeable = False
    sampler = getattr(generator, case.sampler)
    calls = [
        ({"out": locked}, ValueError, "writable"),
        ({"out": np.zeros(5, np.float16)}, TypeError, "out must have dtype"),
        ({"out": [0.0]}, TypeError, "NumPy array"),
        ({"out": out, "size": 4}, ValueError, "size must match"),
        ({"out": out, "method": "best"}, ValueError, ", ".join(fastrv.methods(case.sampler))),
        ({"out": out, "dtype": complex}, TypeError, "dtype must"),
        ({"size": 2**55}, MemoryError, "allocate"),
    ]
    for options, error, message in calls:
        with pytest.raises(error, match=message):
            sampler(*case.parameters, **options)
    assert (generator.position, out.any()) == (0, False)


@pytest.mark.parametrize(
    ("sampler", "parameters", "method", "message"),
    [
        ("normal", (0, [1, 1, 1, -1]), "auto", "scale must be >= 0, got -1.0 at index 3"),
        ("beta", ([[1], [0]], 1), "auto", r"a must be > 0, got 0.0 at index \(1, 0\)"),
        ("beta", (1, 3), "rejection", "a and b must be > 1 for method 'rejection', got 1.0 and 3.0"),
        ("beta", (1e9, 1e9), "rejection", "standard deviation is at least"),
        ("binomial", (10, 1.5), "auto", r"p must be in \[0, 1\], got 1.5"),
        ("binomial", (10**12, 0.5), "bernoulli", "n must be at most 10000000 for method"),
        ("binomial", ([10**12], 0.5), "inverse", "variance must be at most"),
        ("poisson", (1e15,), "product", "lam must be at most"),
        ("geometric", (1e-9,), "trials", "p must be at least"),
        ("chisquare", (2.5,), "convolution", "df must be a whole number"),
        ("erlang", (2.5,), "auto", "k must be a whole number, got 2.5"),
        ("erlang", (0,), "auto", "k must be >= 1, got 0"),
        ("negative_binomial", (2.5, 0.5), "convolution", "n must be a whole number"),
        ("truncated_normal", (2, 1), "auto", "low must be <= high, got 2.0 and 1.0"),
        ("truncated_normal", (0, 1, 0, 0), "auto", "scale must be > 0"),
        ("rice", (1, 0), "poisson_chisquare", "nu must be below"),
        ("hypergeometric", (3, 3, 7), "auto", "nsample must be <= ngood"),
        ("categorical", ([[1, 1], [0, 0]],), "auto", "must not all be 0, as in row 1"),
        ("categorical", ([1, np.nan],), "auto", "weights must be finite and >= 0, got nan at index 1"),
        ("gamma", ([1, 2], [1, 2, 3]), "auto", r"shapes \(3,\) and \(2,\)"),
    ],
)
def test_a_refusal_names_the_parameter_the_rule_and_the_value(sampler, parameters, method, message):
    generator = rng()
    with pytest.raises(ValueError, match=message):
        getattr(generator, sampler)(*parameters, method=method)
    assert generator.position == 0


@pytest.mark.parametrize("size", [None, (20_000, 4)])
def test_parameters_as_people_hold_them(size):
    clean = np.array([1.0, 2.0, 3.0, 4.0])
    calls = [
        lambda x: rng().gamma(x, size=size),
        lambda x: rng().binomial(x, 0.5, size),
        lambda x: rng().integers(x, size=size),
    ]
    if (
        size is None
    ):  # A second small call compiles its front, and its checks once for reals and once for integers.
        for form, call in itertools.product([clean, clean, clean.astype(int), clean.astype(object)], calls):
            call(form)
    expected, compiled = [call(clean) for call in calls], len(native_code._loaded)
    held = [
        [1, 2, 3, 4],
        range(1, 5),
        pd.Series(clean, [9, 8, 7, 6]),
        np.repeat(clean, 2)[::2],
        clean[::-1].copy()[::-1],
    ]
    held += [clean.astype(dtype) for dtype in ("f4", ">f8", "i1", ">u8", object)] + [
        np.broadcast_to(clean, 4)
    ]
    for form in held:
        assert_array_equal([call(form) for call in calls], expected)
    assert len(native_code._loaded) == compiled


def test_broadcasting_equals_full_arrays():
    loc, scale = np.arange(300.0)[:, None, None], np.arange(1.0, 8)
    full = [np.broadcast_to(each, (300, 40, 7)).copy() for each in (loc, scale)]
    assert_array_equal(rng().normal(loc, scale, (300, 40, 7)), rng().normal(*full))


def test_out_may_be_a_parameter():
    shapes = np.linspace(0.5, 3, 10_000)
    expected = rng().gamma(shapes[::-1])
    assert_array_equal(rng().gamma(shapes[::-1], out=shapes), expected)


def test_narrow_integer_dtypes():
    assert_array_equal(rng().poisson(5, 99, dtype=np.uint8), rng().poisson(5, 99))
    assert_array_equal(rng().bernoulli(0.5, 99, dtype=bool), rng().bernoulli(0.5, 99))
    assert [type(rng().integers(2, dtype=kind)) for kind in (int, bool, "u1")] == [int, bool, np.uint8]
    with pytest.raises(ValueError, match="dtype must hold values up to 300, got uint8"):
        rng().binomial(300, 0.5, dtype=np.uint8)


@each_of([case for case in CASES if case.sampler != "random" and case.method == "auto"])
def test_family_objects(case):
    dist = families()[case.sampler](*case.parameters, **case.options)
    assert getattr(fastrv, type(dist).__name__) is type(dist)
    assert_array_equal(pickle.loads(pickle.dumps(dist)).sample(50, rng=1), case.draw(rng(), 50))
    if case in AUTO:
        x = case.law.ppf(np.array([0.1, 0.45, 0.9]))
        np.testing.assert_allclose(dist.cdf(x), case.law.cdf(x), atol=1e-6)
        np.testing.assert_allclose(dist.ppf(case.law.cdf(x) - 1e-9), x, atol=1e-5)


def test_family_moments():
    assert (fastrv.Beta(1.5, 4.5).mean(), fastrv.Beta(1.5, 4.5).var()) == pytest.approx(
        (0.25, 0.0267857), abs=1e-7
    )
    assert fastrv.LogNormalDB(3, 8).mean() == pytest.approx(10 ** (0.3 + 64 * np.log(10) / 200))
    assert fastrv.LogNormal(1, 0.5).var() / fastrv.LogNormal(1, 0.5).mean() ** 2 == pytest.approx(
        np.expm1(0.25)
    )
    assert (fastrv.Normal(2.5, 0).mean(), fastrv.Normal(2.5, 0).var(), fastrv.Normal(2.5, 0).cdf(2.5)) == (
        2.5,
        0,
        1,
    )


def test_a_cdf_between_the_integers():
    dist = fastrv.Hypergeometric(3, 3, 2)
    assert dist.cdf([-0.5, 0.5, 1.9]) == pytest.approx([0, 0.2, 0.8])


def test_an_object_does_not_follow_its_arguments():
    loc = np.zeros(3)
    dist = fastrv.Normal(loc)
    loc += 100
    assert_array_equal(dist.sample(rng=1), rng().normal(size=3))


def test_thread_settings(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.delenv("FASTRV_NUM_THREADS", raising=False)
    assert rng().threads == 3
    monkeypatch.setenv("NUMBA_NUM_THREADS", "4")
    assert rng().threads == 4
    monkeypatch.setenv("FASTRV_NUM_THREADS", "5")
    assert (rng().threads, fastrv.default_rng(threads=6).threads) == (5, 6)
    monkeypatch.setenv("FASTRV_NUM_THREADS", "many")
    with pytest.raises(ValueError, match="FASTRV_NUM_THREADS must be a positive integer"):
        rng()
