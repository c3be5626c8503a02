"""What goes wrong in a kernel is reported, to the caller that it belongs to."""

import concurrent.futures

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastrv
from fastrv import jit


def rarely_negative():
    return jit.prepare(fastrv.Compound(fastrv.Discrete([1e-4, 1], [-1, 1]), fastrv.Normal()))


@numba.njit
def array_or_none(x):
    return None if x is None else np.ones(1)


@pytest.mark.parametrize(
    ("name", "draw"),
    [
        ("high", lambda rng, x: rng.integers(90, x)),
        ("low", lambda rng, x: rng.integers(x, 200)),
        ("size", lambda rng, x: rng.normal(0, 1, x)),
        ("size", lambda rng, x: rng.normal(0, 1, (2, x))),
        ("size", lambda rng, x: rng.choice(5, x)),
        ("out", lambda rng, x: rng.random(out=array_or_none(x))),
        ("p", lambda rng, x: rng.choice(1, p=array_or_none(x))),
    ],
)
def test_an_optional_argument_is_refused_by_name(name, draw):
    kernel = numba.njit(draw)
    with pytest.raises(numba.TypingError, match=f"{name} must not be None on some paths"):
        kernel.compile((numba.typeof(jit.stream(1)), numba.optional(numba.int64)))


@numba.njit
def draws(seed, dist, count, fills):
    rng = jit.stream(seed)
    return rng.draw(dist, count).sum() if fills else sum([rng.draw(dist) for _ in range(count)])


@numba.njit
def catching(scale):
    try:
        return jit.stream(1).exponential(scale)
    except Exception:
        return 0.0


@pytest.mark.parametrize("fills", [False, True])
def test_a_later_failure_has_its_own_error(fills):
    with pytest.raises(ValueError, match="scale must"):
        jit.stream(1).exponential(-1.0)
    assert catching(-2.0) == 0
    with pytest.raises(RuntimeError, match="Compound drew a count"):
        draws(1, rarely_negative(), 10**6, fills)


@numba.njit(parallel=True)
def last_path_fails(dist, count):
    out = np.empty(64)
    for path in numba.prange(64):
        out[path] = draws(path, dist, count if path == 63 else 0, False)
    return out


def test_a_failure_in_compiled_code_is_not_lost_on_a_worker():
    with pytest.raises(RuntimeError, match="Compound drew a count"):
        last_path_fails(rarely_negative(), 10**6)
    assert not last_path_fails(rarely_negative(), 0).any()


@numba.njit(parallel=True, nogil=True)
def busy(scale):
    out = np.zeros(64)
    for path in numba.prange(64):
        rng = jit.stream(1, path)
        for _ in range(2000):
            out[path] += rng.exponential(scale if path == 63 else 1.0)
    return out


def test_each_thread_gets_the_errors_of_its_own_loop():
    def run(scale):
        seen = set()
        for _ in range(150):
            try:
                seen.add(busy(scale).size)
            except ValueError as error:
                seen.add(str(error).split()[-1])
        return seen

    busy(1.0)
    workers = 1 if numba.threading_layer() == "workqueue" else 3  # That layer takes one caller at a time.
    with concurrent.futures.ThreadPoolExecutor(workers) as pool:
        assert list(pool.map(run, [1.0, -1.0, -2.0])) == [{64}, {"-1.0"}, {"-2.0"}]


def made_before(seed):
    rng, out = jit.stream(seed), np.empty(9)
    for k in numba.prange(9):
        out[k] = rng.random()
    return out


def passed_in(rng):
    out = np.empty(9)
    for k in numba.prange(9):
        out[k] = rng.random()
    return out


def test_a_stream_cannot_be_shared_by_the_iterations_of_a_prange():
    for kernel, argument in (made_before, 1), (passed_in, jit.stream(1)):
        with pytest.raises(numba.TypingError, match="each iteration needs its own"):
            numba.njit(parallel=True)(kernel)(argument)


def test_a_shuffle_of_some_fields_in_a_kernel():
    whole, plain = np.zeros(50, [("x", "f8"), ("y", "i8"), ("z", "i2", 2)]), np.arange(50)
    whole["x"] = whole["y"] = whole["z"].T[:] = plain
    shuffle = numba.njit(lambda rng, x: rng.shuffle(x))
    shuffle(jit.stream(1), whole[["x", "z"]])
    shuffle(jit.stream(1), plain)
    assert_array_equal([whole["x"], whole["z"][:, 1], whole["y"]], [plain, plain, np.arange(50)])
