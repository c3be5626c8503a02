"""Masked arrays: hidden values are never checked or used."""

import pickle

import numpy as np
import pytest
from cases import CASES, FIRST_OF_EACH
from numpy.testing import assert_array_equal

import fastrv

MASK = np.array([1, 0, 0, 1, 0], bool)
WITH_PARAMETERS = {
    case.sampler: case for case in FIRST_OF_EACH if case.parameters and case.sampler != "categorical"
}


def rng():
    return fastrv.default_rng(1)


def hiding(value, hidden=-9999):
    return np.ma.array(np.where(MASK, hidden, value), mask=MASK)


def assert_masked_like(found, plain, mask=MASK):
    assert_array_equal(found.mask, np.broadcast_to(mask, plain.shape))
    assert_array_equal(found.compressed(), plain[~found.mask])
    assert found.dtype == plain.dtype


@pytest.mark.parametrize("case", WITH_PARAMETERS.values(), ids=WITH_PARAMETERS)
def test_a_result_is_masked_where_a_parameter_is(case):
    assert case in CASES
    for k, value in enumerate(case.parameters):
        arrays = case.arrays(5)
        plain = getattr(rng(), case.sampler)(*arrays, size=(3, 5))
        for hidden in -9999, np.nan:
            arrays[k] = hiding(value, hidden)
            assert_masked_like(getattr(rng(), case.sampler)(*arrays, size=(3, 5)), plain)


def test_every_way_to_hold_a_mask():
    plain = rng().normal(np.ones(5))
    for _ in range(3):  # The last calls have a compiled front.
        assert_masked_like(rng().normal(hiding(1.0)), plain)
        assert_masked_like(rng().normal(list(hiding(1.0))), plain)
        assert_masked_like(rng().normal([hiding(1.0)]), plain[None])
        assert_masked_like(rng().normal([[hiding(1.0)]]), plain[None, None])
        assert_masked_like(rng().normal(np.ma.ones(5)), plain, False)
        assert rng().normal(np.ma.masked) is np.ma.masked
        assert rng().integers(np.ma.masked) is np.ma.masked
        assert rng().gamma(np.ma.array(2.0)) == rng().gamma(2.0)


def test_all_masked_still_takes_its_positions_and_checks_the_rest():
    generator, nothing = rng(), np.ma.masked_all(4)
    found = generator.poisson(nothing, (2, 4), dtype=np.int32)
    assert (found.mask.all(), found.shape, found.dtype, generator.position) == (True, (2, 4), np.int32, 8)
    with pytest.raises(ValueError, match="scale must be >= 0"):
        generator.normal(nothing, -1)
    with pytest.raises(ValueError, match="at index 2"):
        generator.normal(0, np.ma.array([-5, 1, -1], mask=[1, 0, 0]))
    assert generator.position == 8


def test_out():
    out = np.ma.zeros(5)
    assert rng().normal(hiding(1.0), out=out) is out
    assert_masked_like(out, rng().normal(np.ones(5)))
    with pytest.raises(ValueError, match="out must be a masked array"):
        rng().normal(hiding(1.0), out=np.zeros(5))


def test_distribution_objects():
    dist, plain = pickle.loads(pickle.dumps(fastrv.Gamma(hiding(2.0), 3))), fastrv.Gamma(np.full(5, 2.0), 3)
    assert_masked_like(dist.sample(rng=1), plain.sample(rng=1))
    assert_masked_like(dist.mean(), plain.mean())
    assert_masked_like(dist.cdf(1.0), plain.cdf(1.0))
    assert_masked_like(plain.ppf(hiding(0.3)), plain.ppf(0.3))
    assert fastrv.Gamma(np.ma.masked_all(3)).var().mask.all()


def test_a_masked_weight_is_zero():
    weights, zeros = hiding(1 / 3), np.where(MASK, 0, 1 / 3)
    parts = [fastrv.Normal(k) for k in range(5)]
    for draw in (
        lambda w: fastrv.Discrete(w).sample(99, rng=1),
        lambda w: fastrv.Discrete(w, hiding(np.arange(5.0))).sample(99, rng=1),
        lambda w: fastrv.Categorical(w).sample(99, rng=1),
        lambda w: fastrv.Mixture(parts, w).sample(99, rng=1),
        lambda w: fastrv.HyperExponential(w, hiding(2.0)).sample(99, rng=1),
        lambda w: rng().categorical([w, w]),
        lambda w: rng().choice(5, 99, p=w),
        lambda w: rng().choice(5, 3, replace=False, p=w),
        *[lambda w: rng().multinomial(99, w)] * 3,
    ):
        assert_array_equal(draw(weights), draw(zeros))
    with pytest.raises(ValueError, match=r"sum\(p\) must be 1"):
        rng().choice(5, p=hiding(0.2, 0.2))
    with pytest.raises(ValueError, match="not all be 0"):
        fastrv.Discrete(np.ma.masked_all(3))


def test_items_keep_their_masks():
    def shuffled(x):
        rng().shuffle(x)
        return x

    def hard():
        return np.ma.masked_less(np.arange(12).reshape(6, 2), 5).harden_mask()

    for reorder in (
        shuffled,
        lambda x: shuffled(x[:, 0]),
        lambda x: rng().choice(x, 20),
        lambda x: rng().choice(x[:, 0], 20),
        *[lambda x: rng().permutation(x), lambda x: rng().permuted(x, axis=0)] * 3,
        lambda x: rng().permutation(x[:, 0]),
        lambda x: rng().permuted(x, out=x),
    ):
        plain = reorder(hard().data)
        assert_masked_like(reorder(hard()), plain, plain < 5)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: rng().dirichlet(x),
        lambda x: rng().multinomial(x, [0.5, 0.5]),
        lambda x: rng().multivariate_normal(x, np.eye(5)),
        lambda x: rng().multivariate_normal(np.ones(5), [x] * 5),
        lambda x: rng().multivariate_hypergeometric(x, 1),
        lambda x: rng().permuted(x, out=np.empty(5, int)),
        lambda x: fastrv.Discrete(np.ones(5), x),
        lambda x: fastrv.Shifted(fastrv.Normal(), x),
        lambda x: fastrv.Convolution(fastrv.Normal(x), 2),
        lambda x: fastrv.MultivariateNormal(x, np.eye(5)),
        lambda x: fastrv.Replay(x / 4),
        lambda x: fastrv.analysis.check(x, fastrv.Normal()),
        lambda x: fastrv.monte_carlo(lambda *_: x, 5),
    ],
)
def test_a_mask_without_meaning_is_refused(call):
    for _ in range(3):
        with pytest.raises(ValueError, match="masked"):
            call(hiding(2, 2))


def test_a_masked_density_is_no_number():
    with pytest.raises(ValueError, match="pdf must be a number"):
        fastrv.NumericalInverse(np.ma.sqrt, domain=(-1, 1))


def test_a_masked_last_category_is_never_drawn():
    rng = fastrv.default_rng(1)
    for call in rng.multinomial, fastrv.Multinomial, fastrv.jit.stream(1).multinomial:
        with pytest.raises(
            ValueError, match=r"sum of pvals must be 1 where the last category is masked, got 0\.8"
        ):
            call(10**6, np.ma.array([0.5, 0.3, 0.2], mask=[0, 0, 1]))
    for first in 0.7, 0.7 - 1e-7:
        counts = rng.multinomial(10**15, np.ma.array([first, 0.3, 0.2], mask=[0, 0, 1]))
        assert counts / 1e15 == pytest.approx([0.7, 0.3, 0], abs=1e-6)
        assert counts[-1] == 0
