"""Writes what users may have stored. For a new format, add its files and keep the old ones:

python tests/stored.py tests/data/format_2
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
from engines import ENGINES
from scipy import special

import fastrv


def following(rng):
    """Values that are frozen across releases."""
    spare = [] if isinstance(rng.bit_generator, fastrv.Tiled) else [rng.normal(method="polar")]
    return [*spare, *rng.bit_generator.random_raw(3).tolist()]


def distributions():
    service = fastrv.Mixture([fastrv.Exponential(1.5), fastrv.Gamma(2, 4)], [0.7, 0.3])
    return [
        fastrv.Truncated(service, high=30),
        fastrv.Shifted(fastrv.Convolution(fastrv.Discrete([1, 2], [3, 5]), 2), 1),
        fastrv.HyperExponential([1, 2], [3, 4]),
        fastrv.Inverse(special.ndtri),
        fastrv.NumericalInverse(np.sin, domain=(0, 3)),
        fastrv.Rejection(np.sin, fastrv.Uniform(0, 3), 3),
        fastrv.Dirichlet([1, 2]),
    ]


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir()
    for name, make in ENGINES.items():
        rng = fastrv.Generator(make(), threads=2)
        rng.normal(size=3, method="polar")
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(rng, 4))
        record = {"state": rng.bit_generator.state, "following": following(rng)}
        (folder / f"{name}.json").write_text(json.dumps(record, default=np.ndarray.tolist) + "\n")
    (folder / "distributions.pickle").write_bytes(pickle.dumps(distributions(), 4))
