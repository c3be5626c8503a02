"""Digests of seeded values and final states on sequential engines. They are frozen too.

python tests/golden_in_order.py > tests/data/golden_in_order.json
"""

import json

import numpy as np
from cases import FIRST_OF_EACH
from golden import OTHERS, digest

import fastrv

MAKERS = {
    "minstd": lambda: fastrv.LCG.named("minstd", 5),
    "nag": lambda: fastrv.LCG.named("nag"),
    "classroom": lambda: fastrv.LCG.named("classroom"),
    "small prime": lambda: fastrv.LCG(48271, 3, 999_983, 3),
    "large prime": lambda: fastrv.LCG(6364136223846793005, 1, 2**64 - 59, 3),
    "2**64": lambda: fastrv.LCG(6364136223846793005, 1, 2**64, 3),
    "WichmannHill": lambda: fastrv.WichmannHill((1, 2, 3)),
    "Shuffled": lambda: fastrv.Shuffled(fastrv.LCG.named("randu"), 8),
    "PCG64": lambda: np.random.PCG64(1),
    "MT19937": lambda: np.random.MT19937(1),
}
SIZES = 1, 1, 3, 32, 33, 301, 1, 17_001, 2
"""They lie on both sides of each switch of path."""


def of_case(case, form):
    return lambda rng: [case.draw(rng, size, form) for size in SIZES]


def of_built(make, sizes=SIZES):
    return lambda rng: [dist.sample(size, rng=rng) for dist in [make()] for size in sizes]


def ramp():
    return fastrv.Rejection(lambda x: 2 * x, fastrv.Uniform(0, 1), 2)


CALLS = {
    **{case.name: of_case(case, "scalars") for case in FIRST_OF_EACH if case.method == "auto"},
    **{
        f"{case.name}-arrays": of_case(case, "arrays")
        for case in FIRST_OF_EACH
        if case.method == "auto" and case.sampler in ("gamma", "integers", "poisson", "hypergeometric")
    },
    **{name: lambda rng, call=call: [call(rng) for _ in range(3)] for name, call in OTHERS.items()},
    "Rejection": of_built(ramp),
    "a sum of inverses": of_built(lambda: fastrv.Convolution(fastrv.Inverse(np.sqrt), 5)),
    "a mixture with spares": of_built(
        lambda: fastrv.Mixture([ramp(), fastrv.Normal(method="polar")], [1, 3]), (1, 1, 2, 40)
    ),
}


def on_every_engine(name):
    parts = []
    for make in MAKERS.values():
        rng = fastrv.Generator(make())
        parts += [*CALLS[name](rng), rng.bit_generator.random_raw(2)]
    return digest(np.frombuffer(b"".join(part.tobytes() for part in parts), np.uint8))


if __name__ == "__main__":
    print(json.dumps({name: on_every_engine(name) for name in CALLS}, indent=0))
