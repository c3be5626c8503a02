"""`fastrv.random`, beside the installed `numpy.random` and under real clients."""

import concurrent.futures
import copy
import functools
import inspect
import os
import pickle
import sys

import cloudpickle
import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse, stats
from sklearn import cluster, datasets, ensemble, model_selection, utils

import fastrv


@pytest.fixture(autouse=True)
def _import_late():
    """The module makes a generator, which compiles."""
    global random
    from fastrv import random


METHODS = [name for name in dir(np.random.RandomState) if name[0] != "_"]
ARGUMENTS = {
    "beta": (2, 3),
    "binomial": (10, 0.3),
    "chisquare": (3,),
    "choice": (7,),
    "dirichlet": ([1, 2],),
    "f": (3, 9),
    "gamma": (2, 3),
    "geometric": (0.3,),
    "hypergeometric": (10**8, 2 * 10**8, 9) if os.name == "nt" else (10**10, 2 * 10**10, 9),
    "logseries": (0.6,),
    "multinomial": (9, [0.2, 0.8]),
    "multivariate_normal": ([0, 1], [[2, 1], [1, 2]]),
    "negative_binomial": (2.5, 0.4),
    "noncentral_chisquare": (3, 2),
    "noncentral_f": (3, 9, 2),
    "pareto": (3,),
    "power": (3,),
    "randint": (3, 9),
    "standard_gamma": (2,),
    "standard_t": (4,),
    "triangular": (0, 1, 3),
    "uniform": (3, -1),
    "vonmises": (1, 2),
    "wald": (2, 3),
    "weibull": (2,),
    "zipf": (3,),
}
UNSIZED = {
    "bytes",
    "get_state",
    "permutation",
    "rand",
    "randn",
    "random_integers",
    "seed",
    "set_state",
    "shuffle",
}


def form(value):
    return type(value), np.shape(value), np.asarray(value).dtype


def numpys_form(value):
    """Its counts are C longs, which on Windows have 32 bits. fastrv's have 64 everywhere."""
    kind, shape, dtype = form(value)
    return (np.int64 if kind is np.long else kind), shape, np.dtype(np.int64) if dtype == np.long else dtype


def test_it_has_numpys_names_and_overrides_every_method():
    assert set(np.random.__all__) <= set(random.__all__) <= set(dir(random))
    assert isinstance(random.RandomState(1), np.random.RandomState)
    assert not [name for name in METHODS if not inspect.isfunction(getattr(random.RandomState, name))]
    assert random.default_rng is fastrv.default_rng


@pytest.mark.sweep(4)
@pytest.mark.parametrize("name", sorted(set(METHODS) - UNSIZED))
def test_samplers_behave_as_numpys(name):
    ours, theirs = (getattr(module.RandomState(1), name) for module in (random, np.random))
    arguments = ARGUMENTS.get(name, ())
    listed = theirs.__doc__.strip().splitlines()[0]
    for parameter in inspect.signature(ours).parameters.values():
        assert parameter.name in listed
    for size in None, 3, (2, 0), ():
        if size != () or name != "choice":
            assert form(ours(*arguments, size=size)) == numpys_form(theirs(*arguments, size=size))
    x, y = (np.reshape(draw(*arguments, size=20_000), (20_000, -1))[:, 0] for draw in (ours, theirs))
    if name == "tomaxint":
        y = y * (2**63 / (np.iinfo(np.long).max + 1))
    assert stats.ks_2samp(x, y).pvalue > 1e-6


@pytest.mark.parametrize(
    "call",
    [
        lambda r: r.rand(),
        lambda r: r.rand(2, 3),
        lambda r: r.randn(),
        lambda r: r.randn(np.int32(2), 0),
        lambda r: r.rand((2, 3)),
        lambda r: r.randn(-1),
        lambda r: r.randn(2.0),
        lambda r: r.randint(5, dtype=np.uint8),
        lambda r: r.randint(2, dtype=bool),
        lambda r: r.randint(2**32, dtype="u8"),
        lambda r: r.randint([3, 5], [[10], [20]]),
        lambda r: r.randint(5.7),
        lambda r: r.randint(0),
        lambda r: r.randint(0, 0, 0),
        lambda r: r.uniform([0, 1], [1, 0]),
        lambda r: r.uniform(0.0, -0.0),
        lambda r: r.uniform([0, 1], [1, 2, 3]),
        lambda r: r.uniform(0, np.inf),
        lambda r: r.choice(["a", "b"]),
        lambda r: r.choice(range(5), 3, replace=False, p=[0.2] * 5),
        lambda r: r.choice([[1, 2], [3, 4]]),
        lambda r: r.choice([]),
        lambda r: r.choice(3, 4, replace=False),
        lambda r: r.permutation(5),
        lambda r: r.permutation([[1.0, 2], [3, 4]]),
        lambda r: r.shuffle([1, 2]),
        lambda r: len(r.bytes(7)),
        lambda r: r.ranf(2),
        lambda r: r.sample(),
        lambda r: r.normal(0, -1),
        *(
            lambda r, seed=seed: r.RandomState(seed).rand()
            for seed in (
                0,
                True,
                np.uint8(3),
                [1, 2],
                np.arange(624),
                np.array([[1, 2]]),
                range(3),
                -1,
                2**32,
                2**70,
                1.5,
                [],
                [-1],
                [1.5],
                "a",
            )
        ),
        lambda r: r.RandomState(r.MT19937(1)).get_state()[0],
        lambda r: len(r.get_state()),
        lambda r: r.set_state(3),
        lambda r: r.set_state(("other", [1], 0)),
    ],
)
def test_other_calls_behave_as_numpys(call):
    def outcome(module, form):
        try:
            return form(call(module))
        except (TypeError, ValueError, OverflowError) as error:
            return type(error)

    assert outcome(random, form) == outcome(np.random, numpys_form)


def test_random_integers():
    with pytest.deprecated_call():
        assert set(random.RandomState(1).random_integers(3, size=99)) == {1, 2, 3}


def test_it_is_a_layer_over_the_generator():
    random.seed(7)
    assert_array_equal(random.randn(3, 4), fastrv.default_rng(random.RandomState(7)).standard_normal((3, 4)))
    assert_array_equal(
        fastrv.Gamma(2).sample(3, rng=random.RandomState(7)), random.RandomState(7).gamma(2, size=3)
    )
    random.set_bit_generator(engine := np.random.PCG64(1))
    try:
        random.seed(2)
        assert random.get_bit_generator() is engine
        assert random.rand() == np.random.default_rng(2).random()
    finally:
        random.set_bit_generator(fastrv.Tiled())


@pytest.mark.parametrize("engine", [fastrv.Tiled, np.random.MT19937])
def test_state_and_pickles(engine):
    state = random.RandomState(engine(1))
    state.randn(3)
    saved = state.get_state(), state.get_state(legacy=False), state.__getstate__()
    copies = pickle.loads(pickle.dumps(state)), copy.deepcopy(state)
    expected = state.randn(5)
    for other in copies:
        assert type(other) is random.RandomState
        assert_array_equal(other.randn(5), expected)
    for each in saved:
        (other := random.RandomState(engine(2))).set_state(pickle.loads(pickle.dumps(each)))
        assert_array_equal(other.randn(5), expected)


def test_numpys_state_serves_as_a_seed():
    def first(seed):
        (state := random.RandomState()).set_state(np.random.RandomState(seed).get_state())
        return state.rand()

    assert first(1) == first(1) != first(2)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_forked_child_is_fresh_unless_seeded(python):
    program = """
        import os
        from fastrv import random

        def differs():
            read, write = os.pipe()
            if not os.fork():
                os.write(write, random.bytes(8))
                os._exit(0)
            return os.read(read, 8) != random.bytes(8)

        random.bytes(8)
        for prepare in int, lambda: random.seed(1), random.seed, lambda: random.set_state(random.get_state()):
            prepare()
            print(differs())
    """
    assert python(program, PYTHONWARNINGS="ignore::DeprecationWarning").split() == ["True", "False"] * 2


@pytest.mark.parametrize("seed", [0, 42, np.uint32(42), [42], [1, 2], 2**32 - 1])
def test_a_legacy_seed_is_independent_of_default_rngs(seed):
    random.seed(seed)
    x = random.rand(10**4)
    assert_array_equal(x, random.RandomState(seed).rand(10**4))
    for other in fastrv.default_rng(seed), *fastrv.default_rng(seed).spawn(3):
        assert abs(np.corrcoef(x, other.random(10**4))[0, 1]) < 0.05


def test_legacy_seeds_are_frozen():
    """Their meaning is that of these seed sequences."""
    for seed, words in (42, [42]), ([42], [42]), ([1, 0], [1, 0]):
        expected = fastrv.default_rng(np.random.SeedSequence([*words, 0xB5AD4ECE])).random(3)
        assert_array_equal(random.RandomState(seed).rand(3), expected)


def test_seeding_makes_other_libraries_repeat():
    def run(seed):
        random.seed(seed)
        return model_selection.train_test_split(range(50)), stats.norm.rvs()

    assert run(0) == run(0) != run(1)
    random.seed(3)
    with pytest.raises(ValueError, match="seed must"):
        random.seed(-1)
    assert np.random.rand() == np.random.RandomState(3).rand()


def test_reseeding_from_several_threads_never_shows_a_half_made_state():
    def run(_):
        return [(random.seed(), random.rand())[1] for _ in range(1500)]

    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with concurrent.futures.ThreadPoolExecutor(4) as pool:
            values = np.concatenate(list(pool.map(run, range(4))))
    finally:
        sys.setswitchinterval(before)
    assert np.unique(values).size == values.size


def test_functions_pickle_by_name():
    for name in set(METHODS) & set(random.__all__) | {"ranf", "sample"}:
        function = getattr(random, name)
        assert (
            pickle.loads(pickle.dumps(function)) is cloudpickle.loads(cloudpickle.dumps(function)) is function
        )
    assert type("Holder", (), {"draw": random.rand})().draw(2).shape == (2,)
    rand = random.rand
    assert len(set(joblib.Parallel(2)(joblib.delayed(lambda: rand())() for _ in range(6)))) == 6


def test_a_wrapper_of_a_sampler_is_an_ordinary_function():
    rng = fastrv.default_rng(1)

    @functools.wraps(rng.normal)
    def wrapper(*args):
        return rng.normal(*args)

    assert cloudpickle.loads(cloudpickle.dumps(wrapper))(5) == wrapper(5)
    bound = functools.update_wrapper(functools.partial(rng.normal, 5), rng.normal)
    assert copy.deepcopy(bound)() == pickle.loads(pickle.dumps(bound))() == bound()
    assert pickle.loads(pickle.dumps(fastrv.Generator.normal)) is fastrv.Generator.normal


def test_scikit_learn():
    def run(seed):
        state = random.RandomState(seed)
        assert utils.check_random_state(state) is state
        x, y = datasets.make_classification(400, class_sep=2, random_state=state)
        parts = model_selection.train_test_split(x, y, stratify=y, random_state=state)
        forest = ensemble.RandomForestClassifier(20, random_state=state)
        assert model_selection.cross_val_score(forest, parts[0], parts[2]).mean() > 0.85
        points, _, centres = datasets.make_blobs(
            300, cluster_std=0.1, random_state=state, return_centers=True
        )
        found = cluster.KMeans(3, random_state=state).fit(points).cluster_centers_
        assert np.allclose(np.sort(found, axis=0), np.sort(centres, axis=0), atol=0.1)
        assert state._bit_generator.position > 0
        return found

    assert_array_equal(run(1), run(1))


def test_scipy():
    assert_array_equal(
        stats.gamma(2.5).rvs(9, random_state=random.RandomState(1)),
        random.RandomState(1).standard_gamma(2.5, 9),
    )
    for draw in (
        lambda state: stats.wishart(3, np.eye(2)).rvs(random_state=state),
        lambda state: stats.randint(2, 9).rvs(9, random_state=state),
        lambda state: stats.bootstrap([np.arange(30)], np.mean, random_state=state).standard_error,
        lambda state: stats.qmc.Sobol(2, seed=state).random(8),
        lambda state: sparse.random(9, 9, 0.3, random_state=state).toarray(),
    ):
        first, again, other = (draw(random.RandomState(seed)) for seed in (1, 1, 2))
        assert np.array_equal(first, again)
        assert not np.array_equal(first, other)
