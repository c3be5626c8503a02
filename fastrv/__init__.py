"""Random variates in bulk: a SIMD, multi-core drop-in for `numpy.random.Generator`."""

from ._distributions.catalogue import methods
from ._engines.borrowed import _Borrowed as _Borrowed  # Pickles name it here.
from ._engines.lcg import LCG
from ._engines.replay import Replay
from ._engines.tiled import Tiled
from ._generator import Generator, default_rng

__version__ = "0.1.0"

STREAM_VERSION = 1
"""Goes up whenever a seeded value that is not frozen changes."""

__all__ = ["LCG", "STREAM_VERSION", "Generator", "Replay", "Tiled", "default_rng", "methods"]
