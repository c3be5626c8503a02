"""One of each engine."""

import numpy as np

import fastrv

ENGINES = {
    "Tiled": lambda: fastrv.Tiled(1),
    "LCG": lambda: fastrv.LCG.named("minstd", 12345),
    "WichmannHill": lambda: fastrv.WichmannHill((1, 2, 3)),
    "Additive": lambda: fastrv.Additive([123456789, 987654321, 5, 2**31 + 7, 99991], (2, 5), 2**32),
    "FractionalPower": lambda: fastrv.FractionalPower(0.5),
    "Shuffled": lambda: fastrv.Shuffled(fastrv.LCG.named("randu"), 8),
    "Replay": lambda: fastrv.Replay(np.arange(1, 801) ** 2 * 331 % 1024 / 1024),
    "PCG64": lambda: np.random.PCG64(1),
    "Philox": lambda: np.random.Philox(1),
    "MT19937": lambda: np.random.MT19937(1),
}
