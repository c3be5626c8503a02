"""The samplers whose variate is a row or a matrix, with one set of parameters and with a stack of three."""

from typing import Any, NamedTuple

import numpy as np

COV = np.array([[4.0, 1, -0.5], [1, 1, 0.2], [-0.5, 0.2, 2]])
COVS = COV * np.array([1.0, 2, 3])[:, None, None]
MU, WEIGHTS = np.array([-0.6, 0.48, 0.64]), np.array([0.5, 0, 0.3, 0.15, 0.05])


class RowCase(NamedTuple):
    sampler: str
    arguments: dict[str, Any]
    stacks: dict[str, Any]

    def draw(self, rng, size=None, stacked=False, **options):
        arguments = self.arguments | (self.stacks if stacked else {})
        return getattr(rng, self.sampler)(size=size, **arguments, **options)


DESCRIBED = {
    "multivariate_t": RowCase(
        "multivariate_t",
        {"loc": MU, "shape": COV, "df": 5.0},
        {"shape": COVS, "df": np.array([0.5, 3, np.inf])},
    ),
    "long multivariate_t": RowCase(
        "multivariate_t", {"loc": np.ones(19), "shape": np.eye(19) + 1, "df": 9.0}, {"loc": np.eye(3, 19)}
    ),
    "wishart": RowCase("wishart", {"df": 4.5, "scale": COV}, {"df": np.array([2.5, 3, 9]), "scale": COVS}),
    "vonmises_fisher": RowCase("vonmises_fisher", {"mu": MU, "kappa": 2.0}, {"mu": np.eye(3)}),
    "long vonmises_fisher": RowCase(
        "vonmises_fisher", {"mu": np.full(4, 0.5), "kappa": 2.0}, {"kappa": np.array([0, 1, 1e4])}
    ),
    "direction": RowCase("direction", {"dim": 5}, {}),
    "complex_normal": RowCase("complex_normal", {"loc": 1 - 2j, "scale": 3.0}, {"loc": np.array([0, 1j, 2])}),
    "subsets": RowCase("subsets", {"n": 2000, "k": 12}, {}),
    "weighted subsets": RowCase(
        "subsets", {"n": 5, "k": 3, "p": WEIGHTS}, {"p": np.array([np.roll(WEIGHTS, k) for k in range(3)])}
    ),
    "small weighted subsets": RowCase("subsets", {"n": 20, "k": 5, "p": np.tile(WEIGHTS, 4) / 4}, {}),
}
ROW_CASES = DESCRIBED | {
    "dirichlet": RowCase("dirichlet", {"alpha": np.ones(3)}, {"alpha": np.ones((3, 3))}),
    "multinomial": RowCase("multinomial", {"n": 4, "pvals": WEIGHTS}, {"n": np.array([2, 50, 3])}),
    "multivariate_hypergeometric": RowCase(
        "multivariate_hypergeometric", {"colors": [9, 4, 7], "nsample": 8}, {}
    ),
    "multivariate_normal": RowCase("multivariate_normal", {"mean": MU, "cov": COV}, {"cov": COVS}),
    "long multivariate_normal": RowCase(
        "multivariate_normal",
        {"mean": np.ones(60), "cov": np.eye(60) + 1},
        {"cov": np.eye(60) + np.arange(3.0)[:, None, None]},
    ),
    "brownian": RowCase("brownian", {"times": [0.5, 1, 3]}, {}),
}
