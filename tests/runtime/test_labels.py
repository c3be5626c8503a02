"""pandas inputs with the same labels are matched by label, in the order of the first."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fastrv
from fastrv import compat

NAMES = ["a", "b", "c"]
LOW, HIGH, P = (pd.Series(x, NAMES) for x in ([1.0, 20, 300], [2.0, 50, 900], [0.7, 0.3, 0]))
COV = pd.DataFrame([[1, 0.5, 0], [0.5, 1, -0.2], [0, -0.2, 1]], NAMES, NAMES)
TABLE = pd.DataFrame(np.arange(1.0, 10).reshape(3, 3), NAMES, NAMES)


def laws():
    return pd.Series([fastrv.Normal(), fastrv.Gamma(2), fastrv.Uniform(5, 6)], NAMES)


CALLS = {
    "normal": lambda rng, o: rng.normal(LOW, o(HIGH), (9, 3)),
    "two tables": lambda rng, o: rng.gamma(TABLE, o(TABLE * 7)),
    "a table and a row": lambda rng, o: rng.gamma(TABLE, o(HIGH)),
    "three parameters": lambda rng, o: rng.triangular(LOW, o(LOW + 1), o(o(HIGH))),
    "legacy": lambda rng, o: fastrv.random.RandomState(1).uniform(LOW, o(HIGH)),
    "an object": lambda rng, o: fastrv.Uniform(LOW, o(HIGH)).sample(rng=rng),
    "choice": lambda rng, o: rng.choice(LOW, 9, p=o(P)),
    "choice of columns": lambda rng, o: rng.choice(TABLE, 2, False, o(P), axis=1),
    "multivariate_normal": lambda rng, o: rng.multivariate_normal(LOW, o(COV), 9),
    "MultivariateNormal": lambda rng, o: fastrv.MultivariateNormal(LOW, o(COV)).sample(9, rng=rng),
    "multivariate_t": lambda rng, o: rng.multivariate_t(LOW, o(COV), 4, 9),
    "Copula": lambda rng, o: fastrv.Copula(laws(), o(COV)).sample(9, rng=rng),
    "Discrete": lambda rng, o: fastrv.Discrete(P, o(HIGH)).sample(9, rng=rng),
    "Mixture": lambda rng, o: fastrv.Mixture(laws(), o(P)).sample(9, rng=rng),
    "HyperExponential": lambda rng, o: fastrv.HyperExponential(P, o(HIGH)).sample(9, rng=rng),
    "Dask": lambda rng, o: fastrv.dask.default_rng(1).normal(LOW, o(HIGH)).compute(),
    "Dask's choice": lambda rng, o: fastrv.dask.default_rng(1).choice(LOW, 9, p=o(P)).compute(),
    "Sobol": lambda rng, o: (
        fastrv.monte_carlo(lambda r, n: r.choice(LOW, n, p=o(P)), 999, rng=1, points="sobol").mean
    ),
}


def reordered(x):
    return x.iloc[[2, 0, 1]] if x.ndim == 1 else x.iloc[[2, 0, 1], [1, 0, 2]]


@pytest.mark.sweep(9)
@pytest.mark.parametrize("name", CALLS)
def test_another_order_changes_nothing(name):
    for _ in range(3):
        found, expected = (CALLS[name](fastrv.default_rng(1), order) for order in (reordered, np.asarray))
        assert_array_equal(found, expected)


def test_other_labels_and_a_single_table_go_by_position():
    rng = fastrv.default_rng(1)
    assert_array_equal(rng.normal(LOW, pd.Series([0, 0, 0], ["c", "b", "z"])), LOW)
    assert_array_equal(rng.normal(reordered(TABLE), 0), reordered(TABLE))
    assert compat.default_rng(1).choice(LOW, p=pd.Series([1, 0, 0], NAMES[::-1])) == 1


def test_what_is_ambiguous_is_refused():
    with pytest.raises(ValueError, match="the label 'a' repeats"):
        fastrv.Normal(pd.Series([1, 2, 3], ["a", "a", "b"]), pd.Series([1, 2, 3], ["a", "b", "a"]))
    for values in [7, 7, 9], [1, 1, 0], ["x", "y"]:
        counts = pd.Series(values).value_counts()
        with pytest.raises(
            ValueError, match=r"Discrete\(weights, weights.index\).*Discrete\(weights.to_numpy\(\)\)"
        ):
            fastrv.Discrete(counts)
        assert set(fastrv.Discrete(counts, counts.index).sample(99, rng=1)) == set(values)
    assert fastrv.Discrete(pd.Series([0, 1])).sample(rng=1) == 1
