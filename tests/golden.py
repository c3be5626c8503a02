"""Digests of seeded values. They are frozen. After adding a case, write them again:

python tests/golden.py > tests/data/golden.json
"""

import hashlib
import json

import numpy as np
from cases import CASES

import fastrv

OTHERS = {
    "bytes": lambda rng: np.frombuffer(rng.bytes(999), np.uint8),
    "choice": lambda rng: rng.choice(4, 999, p=[0.1, 0.2, 0.3, 0.4]),
    "choice among many": lambda rng: rng.choice(1000, 9999, p=np.arange(1000) / 499_500),
    "choice of a few": lambda rng: rng.choice(10**9, 999, replace=False),
    "choice by weight": lambda rng: rng.choice(100, 50, replace=False, p=np.arange(100) / 4950),
    "permutation": lambda rng: rng.permutation(999),
    "dirichlet": lambda rng: rng.dirichlet([0.1, 2, 3], 999),
    "multinomial": lambda rng: rng.multinomial(90, [0.5, 0.01, 0.2, 0.09, 0.2], 999),
    "multivariate_hypergeometric": lambda rng: rng.multivariate_hypergeometric([50, 3, 80], 60, 999),
    "multivariate_t": lambda rng: rng.multivariate_t(np.arange(11), np.eye(11) + 1, 1.5, 999),
    "wishart": lambda rng: rng.wishart(10.5, np.eye(11) + 1, 99),
    "vonmises_fisher": lambda rng: rng.vonmises_fisher(np.full(16, 0.25), 3, 999),
    "vonmises_fisher in 3": lambda rng: rng.vonmises_fisher([0.6, 0, 0.8], 3, 999),
    "direction": lambda rng: rng.direction(19, 999),
    "complex_normal": lambda rng: rng.complex_normal(1j, 2, 999),
    "subsets": lambda rng: rng.subsets(1000, 20, 999),
    "small subsets by weight": lambda rng: rng.subsets(100, 30, 99, p=np.arange(100) / 4950),
    "subsets by weight": lambda rng: rng.subsets(100, 50, 99, p=np.arange(100) / 4950),
    "brownian": lambda rng: rng.brownian(np.arange(1, 12) / 7, 999),
    "multivariate_normal": lambda rng: rng.multivariate_normal(
        [1, 2], np.diag([4, 9]), 999, method="cholesky"
    ),
    "Compound": lambda rng: fastrv.Compound(fastrv.Poisson(250), fastrv.Exponential(2)).sample(999, rng=rng),
}


def digest(values):
    return hashlib.sha256(values.tobytes()).hexdigest()[:12]


def of_case(case, form):
    return digest(case.draw(case.rng(), 3000, form))


def others(names):
    return {name: digest(OTHERS[name](fastrv.default_rng(1))) for name in names}


def everything():
    found = {f"{case.name}-{form}": of_case(case, form) for case in CASES for form in case.forms()}
    return {"STREAM_VERSION": fastrv.STREAM_VERSION, **found, **others(OTHERS)}


if __name__ == "__main__":
    print(json.dumps(everything(), indent=0))
