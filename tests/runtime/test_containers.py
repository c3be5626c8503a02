"""A first call and a later one treat any container or array alike."""

import array
import collections
import copy
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import fastrv

Pair = collections.namedtuple("Pair", "first second")


class Items(list):
    pass


class Subarray(np.ndarray):
    pass


def records(x, fields):
    whole = np.zeros(np.shape(x), [("x", "f4"), ("y", "i4")])
    whole["x"], whole["y"] = x, np.arange(whole.size).reshape(whole.shape)
    return whole[fields]


def read_only(x):
    (x := np.array(x)).flags.writeable = False
    return x


NUMBERS = st.sampled_from([0.25, 0.75, 1, 3, True, -1.0, np.nan, np.float32(0.5), np.uint8(2), np.ma.masked])
ROWS = st.sampled_from([[0.25, 0.75], [1, 3], [[2.0, 1], [1, 2]], [0.5], [], [3, 1, 4, 1, 5, 9, 2, 6]])
ARRAYS = st.builds(
    lambda make, row: make(row),
    st.sampled_from(
        [
            np.array,
            read_only,
            lambda x: np.array(x, ">f8"),
            lambda x: np.array(x, np.float16),
            lambda x: np.array(x, object),
            lambda x: np.array(x, complex),
            lambda x: np.array(x, "m8[s]"[: 5 * all(type(k) is int for k in x)] or None),
            lambda x: np.array(x).T[::-1],
            lambda x: np.array(x).view(Subarray),
            lambda x: np.ma.masked_greater(x, 0.6),
            np.ma.array,
            lambda x: records(x, ["x"]),
            lambda x: records(x, ["x", "y"]),
            lambda x: pd.Series(np.ravel(x)),
            lambda x: array.array("d", np.ravel(x)),
            lambda x: range(len(x)),
        ]
    ),
    ROWS,
)
CONTAINERS = st.sampled_from([list, tuple, Items, Pair._make, collections.deque, collections.UserList])
ODD = st.recursive(
    NUMBERS | ROWS | ARRAYS,
    lambda inner: st.builds(
        lambda make, a, b: make([a, a if b is None else b]), CONTAINERS, inner, st.none() | inner
    ),
    max_leaves=3,
)
CALLS = [
    lambda rng, x: rng.normal(x),
    lambda rng, x: rng.poisson(x),
    lambda rng, x: rng.integers(x),
    lambda rng, x: rng.random(x),
    lambda rng, x: rng.shuffle(x),
    lambda rng, x: rng.permutation(x),
    lambda rng, x: rng.permuted(x),
    lambda rng, x: rng.permuted(x, axis=-1, out=x),
    lambda rng, x: rng.choice(x, 2),
    lambda rng, x: rng.choice(2, 3, p=x),
    lambda rng, x: rng.dirichlet(x),
    lambda rng, x: rng.multinomial(5, x),
    lambda rng, x: rng.multivariate_hypergeometric(x, 1),
    lambda rng, x: rng.multivariate_normal(x, np.eye(2)),
    lambda rng, x: rng.multivariate_normal([0, 0], x),
    lambda rng, x: rng.multivariate_t([0, 0], x, 3),
]


def described(x):
    if isinstance(x, np.ndarray):
        return type(x), x.dtype, x.shape, repr(x.tolist())
    return type(x), list(map(described, x)) if isinstance(x, list | tuple) else repr(x)


def outcome(call, x, fast):
    rng, x = fastrv.default_rng(1), copy.deepcopy(x)
    if not fast:
        rng._sampler.stream = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = described(call(rng, x))
        except Exception as error:
            result = type(error), str(error)
    return result, described(x), {(each.category, str(each.message)) for each in caught}, rng.position


@pytest.mark.exhaustive
@pytest.mark.parametrize("call", CALLS)
@settings(max_examples=150)
@given(x=ODD)
def test_both_paths_agree(call, x):
    for usual in [0.25, 0.75], [1, 3], np.eye(2), 2:
        outcome(call, usual, True)
    assert outcome(call, x, True) == outcome(call, x, False)


@pytest.mark.parametrize("make", [Pair._make, Items, collections.deque, lambda x: [Items(x)]])
def test_masks_are_kept_in_any_sequence(make):
    rng, row = fastrv.default_rng(1), np.ma.masked_less([1.0, -1], 0)
    for _ in range(3):
        assert np.ma.getmaskarray(rng.normal(make([row, row]))).ravel().tolist() == [False, True] * 2


@pytest.mark.parametrize("length", [9, 70_000])
@pytest.mark.parametrize(
    "shuffle",
    [
        lambda rng, x: rng.shuffle(x),
        lambda rng, x: rng.permuted(x, out=x),
        lambda rng, x: fastrv.jit.stream(1).shuffle(x),
    ],
)
def test_shuffling_some_fields_leaves_the_others(length, shuffle):
    for _ in range(3):
        whole, plain = records(np.arange(length), ["x", "y"]), np.arange(length)
        shuffle(fastrv.default_rng(1), whole[["x"]])
        shuffle(fastrv.default_rng(1), plain)
        assert_array_equal(whole["x"], plain)
        assert_array_equal(whole["y"], np.arange(length))


@pytest.mark.parametrize(
    "rng", [fastrv.default_rng, lambda seed: fastrv.random.RandomState(seed), fastrv.jit.stream]
)
def test_what_is_indexed_by_labels_is_not_shuffled(rng):
    numbers = np.arange(12).reshape(3, 4)
    for table in (
        pd.DataFrame(numbers),
        pd.DataFrame(numbers, columns=list("abcd")),
        pd.Series(range(3), [4, 0, 1]),
    ):
        before = table.copy()
        with pytest.raises(TypeError, match=f"{type(table).__name__}.sample"):
            rng(1).shuffle(table)
        assert table.equals(before)
