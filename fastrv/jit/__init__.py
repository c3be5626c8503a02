"""Draws inside your own `@njit` functions and `prange` loops.

A stream is addressed by a seed and a path number, so results do not depend on the threads::

    @njit(parallel=True)
    def ends(seed, paths):
        out = np.empty(paths)
        for path in prange(paths):
            rng = fastrv.jit.stream(seed, path)
            out[path] = rng.normal(0.0, 2.0) + rng.poisson(3.0)
        return out

The same calls work in plain Python, slowly, and give the same values.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload_method, register_jitable
from numpy.typing import NDArray

from .._distributions import alias, exponential, gamma, integers, normal, poisson, uniform
from .._distributions.common import located, scaled
from .._distributions.poisson import LARGEST_RATE
from .._distributions.recurrence import LARGEST_AUTO_VARIANCE
from .._simd.types import FLOAT32, FLOAT64, INT64, UINT64
from . import _draws
from ._draws import CELLS, LARGEST_TABLE
from ._fills import filler
from ._link import linked

__all__ = ["Stream", "stream"]

_seed, _random, _normal = linked(_draws.seed), linked(_draws.random), linked(_draws.normal)
_exponential, _gamma = linked(_draws.exponential), linked(_draws.standard_gamma)
_poisson, _integer, _make_table = (
    linked(_draws.poisson_count),
    linked(_draws.integer),
    linked(_draws.poisson_table),
)

_REALS = FLOAT64, FLOAT32
_fill_random = filler("random", uniform.standard, (), *_REALS)
_fill_uniform = filler("uniform", uniform.between, (float, float), *_REALS)
_fill_standard = filler("standard_normal", normal.standard, (), *_REALS)
_fill_normal = filler("normal", located(normal.standard), (float, float), *_REALS)
_fill_exponential = filler("exponential", scaled(exponential.standard), (float,), *_REALS)
_fill_gamma = filler("gamma", scaled(gamma.standard), (float, float), *_REALS)
_fill_poisson = filler("poisson", poisson.any_rate, (float,), INT64)
_fill_from_table = filler("table", alias.by_exact, ((UINT64,), int, int), INT64)
_fill_from_halves = filler("halves", integers.from_halves, (int, int, int), INT64)
_fill_from_words = filler("words", integers.from_words, (int, int), INT64)
_RARELY = integers.RARELY
_check = register_jitable(forceinline=True, _nrt=True)


@_check
def _check_scale(scale: float) -> None:
    if scale < 0:
        raise ValueError("scale must be >= 0, got", scale)


@_check
def _check_shape(shape: float) -> None:
    if shape < 0:
        raise ValueError("shape must be >= 0, got", shape)


@_check
def _check_interval(low: float, high: float) -> None:
    if not 0 <= high - low < math.inf:
        raise ValueError("high - low must be finite and >= 0, got", high - low)


@_check
def _check_rate(lam: float) -> None:
    if not 0 <= lam <= LARGEST_RATE:
        raise ValueError("lam must be in [0, 9.2e18], got", lam)


@_check
def _check_range(low: int, high: int) -> None:
    if not (low < high <= 2**63 - 1 and low == int(low) and high == int(high)):
        raise ValueError("low and high must be whole numbers in int64 with low < high, got", low, high)


@_check
def _reals(a: float, b: float, count: int) -> NDArray[np.float64]:
    return np.array([float(a), float(b)])[:count]


class Stream(NamedTuple):
    """What `stream` returns. Use each on one thread.

    Single draws and fills are independent of each other. Fills take arrays of any shape: float64 or
    float32, and int64 for counts. Filling an array in parts gives the same values as all at once.
    """

    cells: NDArray[np.uint64]

    def random(self) -> float:
        """Uniform on [0, 1)."""
        return _random((self.cells,))

    def uniform(self, low: float = 0.0, high: float = 1.0) -> float:
        """Uniform on [low, high)."""
        _check_interval(low, high)
        x = low + (high - low) * _random((self.cells,))
        return x if x < high else np.nextafter(float(high), float(low))

    def normal(self, loc: float = 0.0, scale: float = 1.0) -> float:
        _check_scale(scale)
        return loc + scale * _normal((self.cells,))

    def exponential(self, scale: float = 1.0) -> float:
        _check_scale(scale)
        return scale * _exponential((self.cells,))

    def gamma(self, shape: float, scale: float = 1.0) -> float:
        _check_shape(shape)
        _check_scale(scale)
        return scale * _gamma((self.cells, shape))

    def poisson(self, lam: float = 1.0) -> int:
        _check_rate(lam)
        return _poisson((self.cells, lam))

    def integers(self, low: int, high: int) -> int:
        """Uniform on the integers in [low, high)."""
        _check_range(low, high)
        return _integer((self.cells, low, high))

    def fill_random(self, out: NDArray[Any]) -> None:
        _fill_random(self.cells, out, _reals(0, 0, 0))

    def fill_uniform(self, out: NDArray[Any], low: float = 0.0, high: float = 1.0) -> None:
        _check_interval(low, high)
        _fill_uniform(self.cells, out, _reals(low, high, 2))

    def fill_normal(self, out: NDArray[Any], loc: float = 0.0, scale: float = 1.0) -> None:
        _check_scale(scale)
        if loc == 0 and scale == 1:
            _fill_standard(self.cells, out, _reals(0, 0, 0))
        else:
            _fill_normal(self.cells, out, _reals(loc, scale, 2))

    def fill_exponential(self, out: NDArray[Any], scale: float = 1.0) -> None:
        _check_scale(scale)
        _fill_exponential(self.cells, out, _reals(scale, 0, 1))

    def fill_gamma(self, out: NDArray[Any], shape: float, scale: float = 1.0) -> None:
        _check_shape(shape)
        _check_scale(scale)
        _fill_gamma(self.cells, out, _reals(scale, shape, 2))

    def fill_poisson(self, out: NDArray[np.int64], lam: float = 1.0) -> None:
        _check_rate(lam)
        if lam > LARGEST_AUTO_VARIANCE:
            _fill_poisson(self.cells, out, _reals(lam, 0, 1))
            return
        table = np.empty(4 * LARGEST_TABLE, np.int64)
        _make_table((table, lam))
        table[LARGEST_TABLE] = table.ctypes.data
        _fill_from_table(self.cells, out, table[LARGEST_TABLE : LARGEST_TABLE + 3])

    def fill_integers(self, out: NDArray[np.int64], low: int, high: int) -> None:
        _check_range(low, high)
        first, count = int(low), float(high) - float(low)
        count = int(high) - first if count < 2**33 else 2**33  # The true one may not fit int64.
        if count < 2**32 and 2**32 % count < _RARELY:
            _fill_from_halves(self.cells, out, np.array([first, count, 2**32 % count], np.int64))
        else:
            ends = np.array([first, int(high)], np.int64)
            ends[1:] -= ends[:1]  # As arrays, they wrap in Python as they do in Numba.
            _fill_from_words(self.cells, out, ends)


@register_jitable
def stream(seed: int, path: int = 0) -> Stream:
    """The stream for a seed and a path number, which are integers in [0, 2**63). Streams are independent."""
    if not (0 <= seed <= 2**63 - 1 and 0 <= path <= 2**63 - 1 and seed == int(seed) and path == int(path)):
        raise ValueError("seed and path must be integers in [0, 2**63), got", seed, path)
    cells = np.empty(CELLS, np.uint64)
    _seed((cells, seed, path))
    return Stream(cells)


def _offer(name: str, method: Any) -> None:
    # A single draw allocates nothing, and counting references to the stream would cost more than it does.
    options = {} if name.startswith("fill") else {"forceinline": True, "_nrt": False}

    @overload_method(types.BaseNamedTuple, name, jit_options=options)
    @functools.wraps(method)  # Numba matches keywords and defaults to this function's signature.
    def _(self: Any, *args: Any, **kwargs: Any) -> Any:
        return method if self.instance_class is Stream else None


for _name, _method in vars(Stream).items():
    if not _name.startswith("_") and callable(_method):
        _offer(_name, _method)
