"""Subclasses of generators keep what they add, and forked children do not repeat each other."""

import copy
import pickle
import sys

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastrv
from fastrv import compat
from fastrv._generator.random_state import RandomState


class Scaled(fastrv.Generator):
    def __init__(self, scale, *, seed):
        super().__init__(fastrv.Tiled(seed))
        self.scale, self.draw = scale, self.normal

    def noise(self):
        return self.draw(0, self.scale)


@pytest.mark.parametrize("is_legacy", [False, True])
def test_a_subclass_with_its_own_constructor_is_copied_whole(is_legacy):
    class ScaledState(fastrv.random.RandomState):
        def __init__(self, scale, *, seed):
            super().__init__(seed)
            self.scale = scale

        def noise(self):
            return self.normal(0, self.scale)

    kind = ScaledState if is_legacy else Scaled
    rng = kind(1000, seed=1)
    rng.noise()
    copies = copy.deepcopy(rng), pickle.loads(cloudpickle.dumps(rng))
    assert [(type(x), x.noise()) for x in copies] == [(kind, rng.noise())] * 2


def test_a_subclass_spawns_its_own_kind():
    children = Scaled(1000, seed=1).spawn(2)
    assert [x.noise() for x in children] == [x.normal(0, 1000) for x in fastrv.default_rng(1).spawn(2)]


class LongNamed(np.random.PCG64):
    """Its state names it with its module, as randomgen's engines do."""

    @property
    def state(self):
        return np.random.PCG64.state.__get__(self) | {"bit_generator": "other.LongNamed"}

    @state.setter
    def state(self, value):
        np.random.PCG64.state.__set__(self, value | {"bit_generator": "LongNamed"})


def test_another_librarys_engine_is_pickled():
    rng = fastrv.default_rng(LongNamed(1))
    assert pickle.loads(pickle.dumps(rng)).random() == rng.random()


@pytest.mark.parametrize("base", [np.random.Generator, np.random.RandomState, compat.Generator])
def test_overridden_samplers_are_not_dropped(base):
    overriding = type("Own", (base,), {"normal": lambda *_: 0})(np.random.PCG64(1))
    for call in fastrv.default_rng, lambda rng: fastrv.Normal().sample(rng=rng):
        with pytest.raises(TypeError, match=r"Own overrides normal.*pass its _?bit_generator"):
            call(overriding)
    adding = type("Own", (base,), {"noise": lambda *_: 0})(np.random.PCG64(1))
    assert fastrv.default_rng(adding).random() == np.random.default_rng(1).random()


@pytest.mark.parametrize("size", [9, 10**5])
def test_compat_calls_what_numpy_would(size):
    def results(module):
        class State(module.RandomState):
            def randint(self, *_, size=None, **__):
                return np.zeros(size, int)

            def standard_normal(self, size=None):
                return np.ones(size)

            random_sample = standard_normal

            def shuffle(self, x):
                x[...] = x[::-1].copy()

        state, masked = State(1), np.ma.array([0.5, 0.3, 0.2], mask=[0, 0, 1])
        yield from (state.choice(5, size), state.rand(size), state.randn(size), state.permutation(size))
        yield module.default_rng(1).choice(3, size, p=masked)

    for ours, numpys in zip(results(compat), results(np.random), strict=True):
        assert_array_equal(ours, numpys)


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_only_unseeded_engines_start_afresh_in_a_forked_child(python):
    program = """
        import copy, os, warnings, fastrv
        from fastrv import compat, random

        restored, reseeded, unseeded_again = fastrv.default_rng(), random.RandomState(), random.RandomState(1)
        restored.bit_generator.state = restored.bit_generator.state
        reseeded.seed(1), unseeded_again.seed()
        fresh = [fastrv.default_rng(), random.RandomState(), fastrv.Generator(fastrv.Tiled())]
        fresh += [unseeded_again, random]
        kept = [fastrv.default_rng(1), *fresh[0].spawn(1), copy.deepcopy(fresh[0]), restored, reseeded]
        kept += [compat.default_rng()]
        [each.random() for each in 2 * (fresh + kept)]
        warnings.simplefilter("ignore")
        for _ in range(3):
            if not os.fork():
                print(*(each.random() for each in fresh + kept), flush=True)
                os._exit(0)
            os.wait()
    """
    columns = zip(*map(str.split, python(program).splitlines()), strict=True)
    assert [len(set(each)) for each in columns] == [3] * 5 + [1] * 6


class Slotted(fastrv.Generator):
    __slots__ = "__hidden", "empty", "scale"

    def __init__(self, scale):
        super().__init__(fastrv.Tiled(1))
        self.scale = scale
        self.__hidden = [scale]


class SlottedChild(Slotted):
    __slots__ = ()


class SlottedState(RandomState):
    __slots__ = "empty", "scale"

    def __init__(self, scale):
        super().__init__(1)
        self.scale = scale


@pytest.mark.parametrize("kind", [Slotted, SlottedChild, SlottedState])
def test_the_slots_of_a_subclass_are_copied(kind):
    rng = kind(3)
    copies = [pickle.loads(pickle.dumps(rng)), copy.deepcopy(rng), copy.copy(rng)]
    for each in copies if kind is SlottedState else copies + rng.spawn(2):
        assert each.scale == 3
        assert not hasattr(each, "empty")
        assert kind is SlottedState or each._Slotted__hidden == [3]
