"""Programs as people already wrote them: lists that grow, labels, dicts, sets and the global `random`."""

import collections
import pickle
import random

import model_habits as habits
import numpy as np
import pytest
from model_programs import defined, without_fusing
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastrv


def each_of(functions):
    return pytest.mark.parametrize("function", functions, ids=lambda function: function.__name__)


def columns_of(outcomes):
    """Return an array for each single value in the outcomes, whether they are a sample or Python's."""
    if isinstance(outcomes, np.ndarray):
        fields = [outcomes[name] for name in outcomes.dtype.names or [...]]
    elif isinstance(outcomes[0], dict | tuple):
        rows = (x.values() if isinstance(x, dict) else x for x in outcomes)
        fields = [np.array(field) for field in zip(*rows, strict=True)]
    else:
        fields = [np.array(outcomes)]
    return [column for field in fields for column in field.reshape(len(outcomes), -1).T]


def assert_same_law(ours, pythons):
    for a, b in zip(columns_of(ours), columns_of(pythons), strict=True):
        if len(values := {*a, *b}) > 15:
            assert stats.ks_2samp(a, b, method="asymp").pvalue > 1e-4
        elif len(values) > 1:
            counts = [[counter[x] for x in values] for counter in map(collections.Counter, (a, b))]
            assert stats.chi2_contingency(counts).pvalue > 1e-4


@pytest.fixture
def in_python():
    """Give a function that runs a model in plain Python, on global generators that are seeded."""
    states = random.getstate(), np.random.get_state()
    random.seed(1)
    np.random.seed(1)
    yield lambda function, count, *arguments: [function(None, *arguments) for _ in range(count)]
    random.setstate(states[0])
    np.random.set_state(states[1])


@pytest.mark.sweep(9)
@each_of([*habits.NINE, *habits.PUBLIC])
def test_the_law_is_that_of_plain_python(function, in_python):
    assert_same_law(fastrv.model(function)().sample(20_000, rng=1), in_python(function, 4000))


@pytest.mark.parametrize("name", habits.DRAWS)
def test_each_global_draw_has_its_own_meaning(name, in_python):
    with without_fusing():
        ours = fastrv.model(habits.drawn_by)(habits.DRAWS[name]).sample(20_000, rng=1)
    assert_same_law(ours, in_python(habits.drawn_by, 10_000, habits.DRAWS[name]))


def draw_from(monkeypatch, rng):
    """Make the global functions take their randomness from a generator, in the way of a model's."""

    def sample(population, k):
        ranks = [rng.integers(len(population) - j) for j in range(k)]
        left = list(population)
        return [left.pop(rank) for rank in ranks]

    def shuffle(x):
        for k in range(len(x) - 1):
            other = rng.integers(k, len(x))
            x[k], x[other] = x[other], x[k]

    class Scripted(random.Random):  # Its `choices` and `triangular` are Python's own.
        def random(self):
            return rng.random()

    replacements = {
        "random": rng.random,
        "randint": lambda a, b: a + int(rng.integers(b - a + 1)),
        "gauss": rng.normal,
        "lognormvariate": rng.lognormal,
        "expovariate": lambda rate: rng.exponential() / rate,
        "choices": Scripted().choices,
        "triangular": Scripted().triangular,
        "sample": sample,
        "shuffle": shuffle,
    }
    for name, function in replacements.items():
        monkeypatch.setattr(random, name, function)
    monkeypatch.setattr(np.random, "poisson", rng.poisson)


@each_of([*habits.NINE, habits.prisoners_in_cycles, *habits.OPERATIONS])
def test_value_by_value(function, monkeypatch):
    with without_fusing():
        ours = fastrv.model(function)().sample(300, rng=np.random.PCG64(1))
    draw_from(monkeypatch, fastrv.Generator(np.random.PCG64(1)))
    pythons = [function(None) for _ in range(300)]
    for a, b in zip(columns_of(ours), columns_of(pythons), strict=True):
        assert_allclose(a, b, rtol=1e-11, atol=1e-13) if a.dtype.kind == "f" else assert_array_equal(a, b)


@pytest.mark.sweep(0)
@each_of(habits.OPERATIONS)
def test_in_vector_lanes(function, in_python):
    dist = fastrv.model(function)()
    ours = dist.sample(20_000, rng=1)
    assert_same_law(ours, in_python(function, 3000))
    assert_array_equal(dist.sample(500, rng=fastrv.default_rng(1).advance(777)), ours[777:1277])


def test_settings_in_a_dataclass_or_a_named_tuple():
    compiled = fastrv.model(habits.inventory)
    usual = compiled().sample(99, rng=1)
    assert_array_equal(compiled(habits.ShopAsTuple()).sample(99, rng=1), usual)
    assert compiled(habits.Shop(days=5, demand=2.5))._recipe is compiled()._recipe
    assert (compiled(habits.Shop(policy="never")).sample(99, rng=1) > usual).all()


def test_labels_as_outcomes():
    dist = fastrv.model(habits.deals)()
    x = dist.sample(20_000, rng=1)
    assert (x["hand"].dtype, x["hand"].shape) == ("U2", (20_000, 2))
    assert stats.chisquare(np.unique(x["hand"], return_counts=True)[1]).pvalue > 1e-4
    assert (x["hand"][:, 0] != x["hand"][:, 1]).all()
    assert (x["is_suited"].mean(), (x["coin"] == "heads").mean()) == pytest.approx((12 / 51, 0.9), abs=0.012)
    assert_array_equal(fastrv.dask.default_rng(1).sample(dist, 99, chunks=40).compute(), x[:99], strict=True)
    assert_array_equal(pickle.loads(pickle.dumps(dist)).sample(9, rng=1), x[:9])
    coin = fastrv.model(defined("def f(rng):\n    return 'heads' if rng.random() < 0.5 else 'tails'\n"))()
    assert type(coin.sample(rng=1)) is str
    assert coin.sample(rng=1, out=np.empty((2, 3), "U5"))[0, 0] == coin.sample(rng=1)
    with pytest.raises(TypeError, match="number"):
        fastrv.monte_carlo(coin, 100)


def test_the_limit_of_a_list_can_be_raised():
    assert fastrv.model(habits.grows_for_ever)(10_000).sample(rng=1) == 10_000
    with pytest.raises(OverflowError, match=r"arrivals has passed its limit of 10,000.*\n.*arrivals.append"):
        fastrv.model(habits.grows_for_ever)(10**18).sample(rng=1)
    longer = pickle.loads(pickle.dumps(fastrv.model(max_length=20_000)(habits.grows_for_ever)))
    assert longer(20_000).sample(rng=1) == 20_000
    with pytest.raises(ValueError, match="max_length"):
        fastrv.model(habits.grows_for_ever, max_length=0)


@pytest.mark.parametrize(
    ("statement", "error", "message"),
    [
        ("items.pop(), items.pop()", IndexError, "pop from empty list"),
        ("[].pop()", IndexError, "pop from empty list"),
        ("items.remove(5)", ValueError, "not in"),
        ("heapq.heappop(items), heapq.heappop(items)", IndexError, "empty"),
        ("{'a': 1}[random.choice('ab')]", KeyError, "not in the dict"),
        ("{1, 2}.remove(random.randint(1, 3))", KeyError, "not in the set"),
        ("random.choices('ab', [0, 0 * rng.random()])", ValueError, "positive"),
        ("(1 if rng.random() < 0.5 else None) + 1", TypeError, "None"),
        ("random.choices('ab', [1])", ValueError, "does not match"),
        ("random.choice(items[1:])", IndexError, "nothing to choose"),
        ("random.randint(2, 1)", ValueError, "nothing to choose"),
        ("random.sample(items, 2)", ValueError, "larger sample"),
        ("random.expovariate(0)", ZeroDivisionError, "division"),
        ("max(x for x in items if x > 1)", ValueError, "empty"),
    ],
)
def test_errors_name_the_users_line(statement, error, message):
    text = "import heapq, random\ndef f(rng):\n    items = []\n    items.append(1)\n"
    text += f"    {statement}\n    return 0\n"
    with without_fusing(), pytest.raises(error, match=f"{message}.*\n.*line 5"):
        fastrv.model(defined(text))().sample(99, rng=1)


@pytest.mark.parametrize("key", ["'a'", "rng.integers(1, 9)"])
def test_a_dict_must_not_grow_in_a_loop_over_it(key):
    text = (
        f"def f(rng):\n    d = {{}}\n    d[{key}] = 1\n    for k in d:\n        d[k * 2] = 2\n    return 0\n"
    )
    text = text.replace("d[k * 2]", "d['b']") if key == "'a'" else text
    with without_fusing(), pytest.raises(RuntimeError, match="changed size"):
        fastrv.model(defined(text))().sample(rng=1)


@pytest.mark.parametrize("message", habits.REFUSED)
def test_refusals(message):
    with pytest.raises(fastrv.ModelError, match=f'{message}.*\n  File ".*model_habits.py", line'):
        fastrv.model(habits.REFUSED[message])()
    assert habits.RESULTS == []


def test_a_global_draw_is_one_of_the_models_own():
    texts = (
        "def f(rng):\n    return rng.random(), rng.normal(1, 2)\n",
        "from random import random\ndef f(rng):\n    return random(), np.random.normal(1, 2)\n",
        "from fastrv import random\ndef f(rng):\n    return random.rand(), random.normal(1, 2)\n",
    )
    state = random.getstate()
    first, *others = (fastrv.model(defined(text))().sample(99, rng=1) for text in texts)
    assert_array_equal(others, [first, first])
    assert random.getstate() == state
