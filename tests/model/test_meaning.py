"""A model means what its Python means."""

import itertools
import math
import random

import model_examples as examples
import model_programs
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastrv

NUMBERS = [-9.0, -7.5, -1.0, -0.3, 0.0, 0.1, 1.0, 2.5, 4.0, 800.0, 1e17, math.inf, -math.inf, math.nan]


def on_pcg64(seed=1):
    return fastrv.Generator(np.random.PCG64(seed))


@pytest.mark.sweep(5)
@pytest.mark.parametrize("number", range(10))
def test_random_programs(number):
    model_programs.check(random.Random(number), is_sequential=number % 3 == 0)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.randoms(use_true_random=True), st.booleans())
def test_more_random_programs(chooser, is_sequential):
    with model_programs.without_fusing():
        model_programs.check(chooser, is_sequential)


@pytest.mark.sweep(7)
@pytest.mark.parametrize("name", examples.AS_IN_PYTHON)
def test_functions_and_their_errors(name):
    function = examples.AS_IN_PYTHON[name]
    compiled = fastrv.model(examples.applied)
    for a, b in itertools.product(NUMBERS, NUMBERS):
        dist = compiled(function, np.array([a]), np.array([b]))
        try:
            with np.errstate(all="ignore"):
                expected = np.array(function(a, b), float)
        except (ArithmeticError, ValueError) as error:
            with pytest.raises(type(error), match=r"model_examples\.py"):
                dist.sample(rng=1)
            continue
        if name == "shifts" and abs(expected).max() >= 2**63:
            with pytest.raises(OverflowError):
                dist.sample(rng=1)
        else:
            assert_allclose(dist.sample(rng=1), expected, rtol=3e-15, atol=1e-300, err_msg=f"{a}, {b}")


def test_the_normal_cdf():
    """SciPy's own is off by 3e-14 in the tails, so the reference is mpmath's."""
    compiled = fastrv.model(examples.applied)
    for a, b in itertools.product([-30.0, -7.5, -1.0, 0.0, 2.5, 9.0], [0.1, 1.0, 4.0]):
        with mpmath.workdps(30):
            expected = [float(mpmath.ncdf(x)) for x in (a, (a - 1) / b, (1 - a) / b)]
        found = compiled(examples.normal_cdfs, np.array([a]), np.array([b])).sample(rng=1)
        assert_allclose(found, expected, rtol=3e-15)
    assert np.isnan(compiled(examples.normal_cdfs, np.zeros(1), np.zeros(1)).sample(rng=1)[1:]).all()


@pytest.mark.parametrize("engine", [fastrv.Tiled, np.random.PCG64])
def test_a_model_without_operations(engine):
    assert fastrv.model(model_programs.defined("def f(rng):\n    return 3\n"))().sample(rng=engine(1)) == 3


def test_a_power_of_integers():
    compiled = fastrv.model(model_programs.defined("def f(rng, a, b):\n    return a**b\n"))
    for a, b in itertools.product([-3, -2, -1, 1, 2, 7], [-2, 0, 1, 5, 39, 62, 63, 64]):
        if -(2**63) <= a**b < 2**63:
            found = compiled(a, b).sample(rng=1)
            assert (found, type(found)) == (a**b if b >= 0 else pytest.approx(a**b), type(a**b))
        else:
            with pytest.raises(OverflowError):
                compiled(a, b).sample(rng=1)


def test_a_key_error_keeps_its_lines():
    with pytest.raises(KeyError, match="not in the dict\n  File"):
        fastrv.model(model_programs.defined("def f(rng, d):\n    return d[rng.integers(2)]\n"))(
            {0: 1}
        ).sample(99)


@pytest.mark.parametrize("values", [(1, 2.5, 4), np.array([3, 1, 2]), list(range(20))], ids=type)
def test_containers_and_inner_functions(values):
    arguments = examples.Settings(0.5, "call"), examples.Point(1.5, 2), values
    rng = on_pcg64()
    expected = [examples.uses_containers(rng, *arguments) for _ in range(50)]
    assert_array_equal(
        fastrv.model(examples.uses_containers)(*arguments).sample(50, rng=on_pcg64()), expected
    )


def test_globals_are_read_at_the_call_and_then_kept(monkeypatch):
    compiled = fastrv.model(examples.reads_globals)
    monkeypatch.setattr(examples, "WEIGHTS", weights := np.array([1.0, 2.0, 3.0]))
    before = compiled()
    monkeypatch.setattr(examples.config, "rate", 10.0)
    weights += 100
    assert set(before.sample(99, rng=1)) == {2, 3, 4}
    assert set(compiled().sample(99, rng=1)) == {111, 112, 113}


def test_closures_that_share_their_code():
    made = [examples.scaled_by(1.0), examples.scaled_by(3), examples.scaled_by(3.0, examples.doubled)]
    first, second, third = (fastrv.model(f)().sample(9, rng=1) for f in made)
    assert_array_equal([second, third], [3 * first, 3 * (2 * first)])


def test_new_numbers_compile_nothing_and_new_types_are_right():
    plain = examples.walk(4).sample(9, rng=1)
    assert examples.walk(1000, 2.5)._recipe is examples.walk(4)._recipe
    for drift in 3, 2.5, np.float32(0.5), True:
        assert_allclose(examples.walk(4, drift).sample(9, rng=1), plain + 4 * drift)
    assert not examples.walk(-3).sample(9, rng=1).any()
    assert np.isnan(examples.walk(drift=math.nan).sample(rng=1))


def test_draws_that_look_alike_differ():
    difference, inside = fastrv.model(examples.two_draws_alike)().sample(10**5, rng=1).T
    assert (difference.var(), inside.mean()) == pytest.approx((2, 0.5), rel=0.02)
    assert examples.walk(25).sample(10**5, rng=1).var() == pytest.approx(25, rel=0.02)


def test_a_loop_that_is_switched_off_ends():
    assert set(fastrv.model(examples.switched_off)().sample(999, rng=1)) == set(range(-5, 1))


def test_the_loop_variable():
    dist = fastrv.model(examples.loop_variable)()
    rng = on_pcg64()
    expected = []
    with pytest.raises(UnboundLocalError):
        expected.extend(examples.loop_variable(rng) for _ in range(999))
    assert dist.sample(len(expected), rng=on_pcg64()).tolist() == expected
    with pytest.raises(UnboundLocalError, match=f"return k\n  in outcome {len(expected)} "):
        dist.sample(999, rng=on_pcg64())


def test_loops_stay_loops():
    dist = fastrv.model(examples.nested_loops)()
    assert dist.sample(3, rng=1).tolist() == [40**3 // 2] * 3


@pytest.mark.parametrize("message", examples.REFUSED)
def test_refusals_name_the_construct_and_its_line(message):
    with pytest.raises(
        fastrv.ModelError, match=f'{message}.*\n  File ".*model_examples.py", line \\d+: '
    ) as caught:
        fastrv.model(examples.REFUSED[message])()
    assert len(caught.traceback) <= 2


def test_a_model_that_is_too_large_is_refused():
    helpers = "".join(f"def g{k + 1}(x):\n    return g{k}(x) * g{k}(x + 1)\n" for k in range(18))
    text = f"def g0(x):\n    return x + 1\n{helpers}def f(rng):\n    return g18(rng.random())\n"
    with pytest.raises(fastrv.ModelError, match="more than 5,000 operations"):
        fastrv.model(model_programs.defined(text))()


def test_source_that_is_missing_or_edited_is_never_run(tmp_path):
    with pytest.raises(fastrv.ModelError, match="Define it in a file"):
        fastrv.model(eval("lambda rng: rng.random()"))
    text = "def helper():\n    return 1\ndef f(rng):\n    return 5\ndef g(rng):\n    return helper()\n"
    (path := tmp_path / "edited.py").write_text(text)
    exec(compile(text, str(path), "exec"), names := {"__name__": "edited", "__file__": str(path)})
    kept, with_a_helper = fastrv.model(names["f"]), fastrv.model(names["g"])
    path.write_text(text.replace("1", "100").replace("5", "500"))
    assert kept().sample(rng=1) == 5
    with pytest.raises(fastrv.ModelError, match="has been edited"):
        with_a_helper()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: examples.walk(fastrv.default_rng(1)), "without the generator"),
        (lambda: examples.walk(rng=1), "without the generator"),
        (lambda: examples.walk(step=3), r"walk\(\): got an unexpected keyword argument 'step'"),
        (lambda: examples.walk(2.5), "a float in the place of an integer"),
        (lambda: examples.walk.sample(3), "with its parameters first"),
        (lambda: fastrv.model(len), "plain Python function"),
        (lambda: fastrv.model(lambda: 1), "generator as its first parameter"),
        (lambda: fastrv.Shifted(examples.pair(), 1), "must return one number"),
    ],
)
def test_slips(call, message):
    with pytest.raises((TypeError, AttributeError), match=message):
        call()
