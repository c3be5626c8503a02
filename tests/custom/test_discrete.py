"""`Discrete`, by all its methods."""

import numpy as np
import pytest
from fit import FALSE_ALARM, assert_fits
from numpy.testing import assert_array_equal
from references import Table
from scipy import stats

from fastrv import Discrete, Mixture, Replay, Shifted

EXACT = ["auto", "sequential", "search", "guide", "alias"]
INVERTING = ["sequential", "search", "guide"]
WEIGHTS = np.random.default_rng(0).random(1000) ** 8 * (np.arange(1000) % 7 > 0)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("seed", [1, np.random.PCG64(1)], ids=["tiled", "sequential"])
def test_fit(method, seed):
    x = Discrete(WEIGHTS * 1e305, method=method).sample(10**6, rng=seed)
    counts, expected = np.bincount(x, minlength=1000), WEIGHTS / WEIGHTS.sum() * x.size
    assert not counts[WEIGHTS == 0].any()
    assert (
        np.minimum(stats.poisson.cdf(counts, expected), stats.poisson.sf(counts - 1, expected)).min() > 1e-9
    )
    assert_fits(x, Table(range(1000), WEIGHTS))


@pytest.mark.parametrize("method", INVERTING)
@pytest.mark.parametrize("weights", [WEIGHTS, np.ones(10), [0.5, 0.3, 0.2], [7], np.ones(150_000)], ids=len)
def test_inversion_is_searchsorted(method, weights):
    cdf = np.cumsum(weights) / np.cumsum(weights)[-1]
    ties = cdf[(cdf > 0.001) & (cdf < 0.999)][:400]
    u = np.concatenate([np.random.default_rng(1).random(500), ties, np.nextafter(ties, 0), [0]])
    assert_array_equal(
        Discrete(weights, method=method).sample(u.size, rng=Replay(u)), np.searchsorted(cdf, u, "right")
    )


@pytest.mark.parametrize("method", [*EXACT, "table"])
def test_a_zero_weight_is_never_drawn(method):
    edges = np.arange(64) / 64
    u = np.concatenate([edges, np.nextafter(edges + 1 / 64, 0)])
    assert set(Discrete([0, 0, 1, 0, 1, 2, 0], method=method).sample(u.size, rng=Replay(u)).tolist()) == {
        2,
        4,
        5,
    }


@pytest.mark.parametrize("method", INVERTING)
def test_tiny_weights_at_both_ends_keep_their_place(method):
    u = [0.5e-15, 2e-15, 1 - 2e-15, 1 - 0.5e-15]
    assert Discrete([1e-15, 1, 1e-15], method=method).sample(4, rng=Replay(u)).tolist() == [0, 1, 1, 2]


def masses_of(entries, bits):
    masses = np.zeros(2**bits, object)
    for bucket, entry in enumerate(entries.array.tolist()):
        kept, alias = divmod(entry, 2 ** (bits + 1))
        masses[bucket] += kept
        masses[alias] += 2 ** (63 - bits) - kept
    return masses.astype(float)


@pytest.mark.parametrize("copies", [1, 2])
def test_the_alias_table_is_exact(copies):
    weights = np.append(np.tile(WEIGHTS, copies), [1e-14, 1e-9])
    masses = masses_of(*Discrete(weights)._inputs[:2])
    np.testing.assert_allclose(masses[: weights.size], weights / weights.sum() * 2.0**63, rtol=1e-14, atol=1)


@pytest.mark.parametrize("count", [1, 2, 127, 255, 256, 1000, 1023])
@pytest.mark.parametrize("level", [False, True])
def test_the_coarse_table_and_the_rest_add_up(count, level):
    weights = np.ones(count) if level else np.resize([1e-14, *WEIGHTS], count)
    _, bits, coarse, rest = Discrete(weights)._inputs
    size = coarse.array.size * 2 // 3
    shorts = np.arange(2**16)
    entries = coarse.array[shorts % size]
    found = np.where(shorts // size < entries // size, shorts, entries) % size
    counts = np.bincount(found, minlength=size)
    assert not counts[count:-1].any()
    assert counts[-1] < max(count, 2)
    shares = (counts[:count] + counts[-1] * masses_of(rest, bits)[:count] / 2.0**63) / 2**16
    np.testing.assert_allclose(shares, weights / weights.sum(), rtol=1e-14, atol=2.0**-63)


@pytest.mark.parametrize("count", [255, 256, 1023, 1024])
def test_weights_too_small_for_the_coarse_table(count):
    weights = np.append(np.full(count - 1, 1.2e-5), 1)
    counts = np.bincount(Discrete(weights).sample(4 * 10**6, rng=1))
    assert stats.chisquare(counts, weights / weights.sum() * counts.sum()).pvalue > FALSE_ALARM


def test_table_worked_examples():
    small = Discrete([0.5, 0.3, 0.2], method="table", table_size=10)
    assert small.table.tolist() == [0, 0, 0, 0, 0, 1, 1, 1, 2, 2]
    assert small.sample(3, rng=Replay([0.49, 0.5, 0.8])).tolist() == [0, 1, 2]
    pmf = stats.poisson.pmf(range(9), 5)
    large = Discrete(pmf, method="table", table_size=10_000)
    assert np.bincount(large.table).cumsum().tolist() == [72, 434, 1338, 2844, 4727, 6610, 8179, 9300, 10000]
    assert large.max_error == abs(np.bincount(large.table) / 10_000 - pmf / pmf.sum()).max() < 1e-4


@pytest.mark.parametrize(
    "values",
    [
        np.array(["a", "bb", "ccc"]),
        np.array([1.5, -2, 7], np.float32),
        np.array([2**64 - 1, 0, 5], np.uint64),
        np.array([True, False, True]),
        np.array([None, (1, 2), "x"], object),
        np.array(["2020-01-01", "2021-01-01", "2022-01-01"], "M8[D]"),
        np.arange(6).reshape(3, 2),
    ],
    ids=lambda values: str(values.dtype),
)
def test_values_of_any_kind(values):
    dist, indices = Discrete([1, 2, 3], values), Discrete([1, 2, 3]).sample((600, 500), rng=1)
    found = dist.sample((600, 500), rng=1)
    assert found.dtype == values.dtype
    assert_array_equal(found, values[indices])
    assert_array_equal(dist.sample(rng=1, out=np.empty_like(found, order="F")), found)
    assert np.all(dist.sample(rng=1) == values[indices[0, 0]])


def test_strings_mix_but_do_not_add():
    first, second = Discrete([1, 1], ["a", "b"]), Discrete([1], ["cc"])
    labels, counts = np.unique(Mixture([first, second], [2, 1]).sample(30_000, rng=1), return_counts=True)
    assert labels.tolist() == ["a", "b", "cc"]
    assert stats.chisquare(counts).pvalue > 1e-6
    with pytest.raises(TypeError, match="real numbers"):
        Shifted(first, 1)
    with pytest.raises(NotImplementedError, match="needs real numbers"):
        first.mean()


def test_cdf_ppf_and_moments():
    dist = Discrete([1, 2, 1, 0], [5.5, -1, 5.5, 9])
    assert dist.cdf([-2, -1, 5, 5.5]).tolist() == [0, 0.5, 0.5, 1]
    assert dist.ppf([0.5, 0.51, 1]).tolist() == [-1, 5.5, 5.5]
    assert (dist.mean(), dist.var()) == (2.25, 3.25**2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, -1],), "got -1.0 at index 1"),
        (([1, np.nan],), "got nan at index 1"),
        (([0, 0],), "must not all be 0"),
        (([],), "at least one"),
        (([[1, 2]],), "one dimension"),
        (([1, 2], [1, 2, 3]), "one item for each of the 2 weights"),
        (([1], None, "best"), "choose from auto, sequential"),
        (([1], None, "auto", 10), "only for method 'table'"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        Discrete(*arguments)
