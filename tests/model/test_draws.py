"""The draws of a model: their laws, their checks and their identity."""

import model_examples as examples
import numpy as np
import pytest
from cases import FIRST_OF_EACH
from fit import assert_fits, assert_mean
from model_programs import defined, without_fusing
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastrv

COUNT = 20_000
FORMS = "constants", "parameters", "state"
NUMBERS = [x for x in FIRST_OF_EACH if x.method == "auto" and x.sampler != "categorical"]


def model_of(case, form):
    """The parameters are written as constants, come from the call, or depend on an earlier draw."""
    names = [f"p{k}" for k in range(len(case.parameters))]
    given = {
        "constants": [repr(x).replace("inf", "math.inf") for x in case.parameters],
        "parameters": names,
        "state": [f"({x} if u < 2 else -{x})" for x in names],
    }[form]
    options = [f"{name}={x!r}" for name, x in (case.options | {"method": case.method}).items()]
    call = f"rng.{case.sampler}({', '.join(given + options)})"
    lines = ["u = rng.random()", "for _ in range(2):", f"    x = {call}", "return x"]
    return fastrv.model(
        defined(f"def f({', '.join(['rng', *names])}):\n" + "".join(f"    {x}\n" for x in lines))
    )


@pytest.mark.sweep(6)
@pytest.mark.parametrize("case", NUMBERS, ids=lambda case: case.name)
def test_every_sampler_fits_its_law(case):
    assert_fits(model_of(case, "state")(*case.parameters).sample(COUNT, rng=case.seed), case.law)


@pytest.mark.sweep(6)
@pytest.mark.parametrize("case", NUMBERS, ids=lambda case: case.name)
def test_a_draw_is_the_same_however_its_parameters_are_given(case):
    with without_fusing():
        first, *others = (
            model_of(case, form)(*case.parameters).sample(COUNT, rng=case.seed) for form in FORMS
        )
    assert_fits(first, case.law)
    assert_array_equal(others, [first, first])


def assert_draws_as_python_does(compiled, *parameters):
    ours, pythons = (fastrv.Generator(np.random.PCG64(1)) for _ in range(2))
    expected = [compiled.py_func(pythons, *parameters) for _ in range(50)]
    assert_allclose(compiled(*parameters).sample(50, rng=ours), expected, rtol=1e-12)
    assert ours.bit_generator.state == pythons.bit_generator.state


@pytest.mark.sweep(3)
@pytest.mark.parametrize("case", NUMBERS, ids=lambda case: case.name)
def test_on_a_sequential_engine_it_draws_as_python_does(case):
    assert_draws_as_python_does(model_of(case, "state"), *case.parameters)


@pytest.mark.sweep(2)
@pytest.mark.parametrize(
    "call",
    [
        "poisson(10.0 ** k)",
        "binomial(10 ** k, 0.3)",
        "geometric(0.5 ** (2 * k))",
        "negative_binomial(10.0 ** k, 0.5 ** (1 + 7 * (k == 1)))",
        "hypergeometric(10 ** k, 10 ** k, 10 ** k)",
        "integers(-1, 73 ** k)",
        "gamma(k, 2.0)",
        "poisson([k, 1.5])",
    ],
)
def test_on_both_sides_of_the_thresholds_of_single_calls(call):
    text = f"def f(rng):\n    k = int(6 * rng.random())\n    return rng.{call}\n"
    for power in "10 **", "73 **":
        text = text.replace(f"{power} k", f"int({power} k)")
    assert_draws_as_python_does(fastrv.model(defined(text)))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        ("rng.normal(0, u - 0.5)", ValueError, "scale must be >= 0"),
        ("rng.poisson(-1.0)", ValueError, "lam must be .* got -1.0"),
        ("rng.binomial(5, 2 * u)", ValueError, r"p must be in \[0, 1\]"),
        ("rng.integers(3, int(9 * u))", ValueError, "low must be < high"),
        ("rng.uniform(0, 1e308 * (u * 9))", OverflowError, "high - low must be finite"),
        ("rng.gamma(u, method='best')", ValueError, "unknown method 'best'"),
        ("rng.choice(2, p=[u, 0.5])", ValueError, "p must sum to 1"),
    ],
)
def test_a_bad_parameter_raises_only_on_a_path_that_is_taken(call, error, message):
    text = f"def f(rng, level):\n    u = rng.random()\n    return {call} if u < level else 0\n"
    compiled = fastrv.model(defined(text))
    assert not compiled(0.0).sample(999, rng=1).any()
    with pytest.raises(error, match=f"{message}.*\n.*line 3"):
        compiled(1.0).sample(999, rng=1)


def test_picks():
    picks = fastrv.model(examples.chooses)([0.2, 0.0, 0.8]).sample(10**5, rng=1)
    shares = [np.unique(column, return_counts=True) for column in picks.T]
    assert [values.tolist() for values, _ in shares] == [[10, 30], [1, 2, 3], [0, 1, 2, 3], [0, 2]]
    expected = [0.2, 0.8], [1 / 3] * 3, [1 / 4] * 4, [1 - np.log(2), np.log(2)]
    for (_, counts), wanted in zip(shares, expected, strict=True):
        assert stats.chisquare(counts, 10**5 * np.array(wanted)).pvalue > 1e-4


def test_runs_with_other_parameters_share_their_draws():
    low, high = (fastrv.model(examples.branches)(x).sample(999, rng=1) for x in (0.2, 0.9))
    assert_array_equal(low[:, 1], high[:, 1])
    assert_array_equal(low[low[:, 0] > 0], high[low[:, 0] > 0])
    short, long = (examples.walk(steps).sample(10**5, rng=1) for steps in (10, 11))
    assert np.var(long - short) == pytest.approx(1, rel=0.02)


def test_names_layout_and_arithmetic_change_no_draw():
    plain = "def f(rng):\n    a = rng.normal()\n    return a + rng.gamma(2.0)\n"
    other = (
        "\ndef f(g):\n    # A remark.\n    b = float(g.normal())\n    abs(b)\n    return b + g.gamma(2.0)\n"
    )
    assert_array_equal(*(fastrv.model(defined(text))().sample(99, rng=1) for text in (plain, other)))


def test_draws_are_independent_across_rounds_sites_and_outcomes():
    text = (
        "def f(rng, i, j):\n    for k in range(i):\n        for m in range(j):\n"
        "            a, b = rng.random(), rng.random()\n    return a, b\n"
    )
    compiled = fastrv.model(defined(text))
    columns = np.hstack([compiled(i, j).sample(10**5 + 1, rng=1) for i in (1, 2, 3) for j in (1, 2, 3)])
    columns = np.hstack([columns[1:], columns[:-1]])
    for values in columns, (columns * 2**30) % 1:
        correlations = np.corrcoef(values.T)[np.triu_indices(36, 1)]
        assert abs(correlations).max() < 5 / 10**2.5


@pytest.mark.sweep(1)
@pytest.mark.parametrize(
    "make",
    [
        lambda: fastrv.Mixture([fastrv.Gamma(2), fastrv.Exponential(3)], [1, 2]),
        lambda: fastrv.Truncated(fastrv.Gamma(2), 1, 4),
        lambda: fastrv.Compound(fastrv.Poisson(3), fastrv.Exponential(1)),
        lambda: fastrv.Discrete([1, 2, 3], [5, 7, 9]),
    ],
)
@pytest.mark.parametrize("engine", [fastrv.Tiled, np.random.PCG64])
def test_draws_from_a_distribution(make, engine):
    dist = make()
    x = fastrv.model(examples.from_distribution)(dist).sample(COUNT, rng=engine(1))
    assert_mean(x[x != -1], dist.mean(), dist.var())


def test_draws_from_another_model():
    assert_mean(fastrv.model(examples.from_another_model)().sample(COUNT, rng=1), 2, 2 + 2 / 3)
    x = fastrv.model(examples.from_distribution)(examples.walk(4, 1.0)).sample(COUNT, rng=1)
    assert_mean(x[x != -1], 4, 4)


def test_draws_from_a_model_with_its_parameters_differ():
    x = fastrv.model(examples.twice_from)(examples.walk(4)).sample(COUNT, rng=1)
    assert_allclose(np.cov(x.T), np.diag([4, 4, 2]), atol=0.15)
