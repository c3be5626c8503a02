"""Kernels for NumPy's real variates. Each operation is rounded as NumPy's is, and comes in the same order.

A kernel takes a source, the `Extras`, its output, the count and two parameters. It reads the engine's words
through a buffer, the *window*. It draws only words that it is certain to use, so the engine ends in the state
that NumPy would leave.
"""

import functools
import os
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from .._backend.extension import cpython
from .._backend.language.annotations import Doubles, Function, Ints, Word, Words
from .._backend.language.casts import float32, float64, int64, uint32, uint64
from .._backend.language.marks import inline, variant
from .._backend.language.pointers import shift, stack, view
from .._backend.language.structs import Struct
from .._engines import source, twister
from .._engines.lanes import plain
from .._engines.source import Source
from .._simd.intrinsics import sqrt

_exp, _log, _log1p = map(cpython.numpy_libm_function, ("exp", "log", "log1p"))

_LAYERS = 256
_NORMAL_EDGE = 3.6541528853610088
"""The x at which the tail of NumPy's normal ziggurat starts."""
_OVER_NORMAL_EDGE = 0.27366123732975828
"""1 / `_NORMAL_EDGE`, with NumPy's digits."""
_EXPONENTIAL_EDGE = 7.69711747013105
"""The x at which the tail of NumPy's exponential ziggurat starts."""
_SIGNS = np.array([1.0, -1.0])
_WINDOW = 1024


class Ziggurat(Struct):
    """NumPy's tables for one ziggurat, as they lie in `ziggurats.npy`."""

    inside: Annotated[Ints, _LAYERS]
    """For each layer, the bound below which a random integer gives a point that is surely under the curve."""
    width: Annotated[Doubles, _LAYERS]
    height: Annotated[Doubles, _LAYERS]


_NORMAL, _EXPONENTIAL = range(2)
"""The order of the ziggurats in their file."""


class Extras(Struct):
    """What a kernel needs besides the engine's source."""

    is_twister: int
    has_spare: int
    """Whether `spare` holds the unused normal of a pair, which a `RandomState` keeps between calls."""
    spare: float
    ziggurats: int
    """The address of the two `Ziggurat` tables."""


class WindowPlace(Struct):
    """How many words of a window have been read, and how many drawn."""

    read: int
    drawn: int


@functools.cache
def ziggurats() -> NDArray[np.float64]:
    return np.load(os.path.join(os.path.dirname(__file__), "ziggurats.npy"))


@inline
def _word(engine: Source, window: Words, place: WindowPlace, left: int) -> Word:
    """Return the next word, and first refill the window if it is used up.

    `left` is a lower bound on the words that the call still needs. No more than that are drawn.
    """
    if place.read == place.drawn:
        place.read = 0
        place.drawn = min(left, _WINDOW)
        source.fill(engine, source.WORDS, window, place.drawn)
    place.read += 1
    return window[place.read - 1]


@inline
def _uniform(word: Word, extras: Extras) -> float:
    """The uniform that the engine would have made of the outputs in this word."""
    return twister.as_uniform(source.swapped(word)) if extras.is_twister else plain(word, 0.0)


@inline
def _emptied(place: WindowPlace) -> WindowPlace:
    place.read = place.drawn = 0
    return place


@inline
def _in_a_wedge(table: Ziggurat, layer: int, u: float) -> float:
    """Return the height of a uniform point between the bottom and the top of a layer."""
    return (table.height[layer - 1] - table.height[layer]) * u + table.height[layer]


@inline
def _normal_point(word: Word, table: Ziggurat) -> tuple[float, int, bool]:
    """Return a candidate normal, its layer, and whether it is surely under the curve.

    From its lowest bit up, the word holds the layer, a sign, and 52 bits for the place in the layer.
    """
    layer = int64(word & uint64(_LAYERS - 1))
    across = int64(word << uint64(3) >> uint64(12))
    x = across * table.width[layer] * _SIGNS[word >> uint64(8) & uint64(1)]
    return x, layer, across < table.inside[layer]


@inline
def _exponential_point(word: Word, table: Ziggurat) -> tuple[float, int, bool]:
    """Return a candidate exponential, its layer, and whether it is surely under the curve.

    From its lowest bit up, the word holds 3 unused bits, the layer, and 53 bits for the place in the layer.
    """
    layer = int64(word >> uint64(3) & uint64(_LAYERS - 1))
    across = int64(word >> uint64(11))
    return across * table.width[layer], layer, across < table.inside[layer]


@inline
def _by_ziggurat(engine: Source, extras: Extras, window: Words, place: WindowPlace, left: int) -> float:
    """Return one normal, by Marsaglia and Tsang's ziggurat."""
    table = view(extras.ziggurats, Ziggurat)[_NORMAL]
    while True:
        word = _word(engine, window, place, left)
        x, layer, is_inside = _normal_point(word, table)
        if is_inside:
            return x
        u = _uniform(_word(engine, window, place, left), extras)
        if layer == 0:
            break
        if _in_a_wedge(table, layer, u) < _exp(-0.5 * x * x):
            return x
    while True:  # Marsaglia's method for the tail.
        beyond = -_OVER_NORMAL_EDGE * _log1p(-u)
        if -2 * _log1p(-_uniform(_word(engine, window, place, left), extras)) > beyond * beyond:
            return -(_NORMAL_EDGE + beyond) if word >> uint64(17) & uint64(1) else _NORMAL_EDGE + beyond
        u = _uniform(_word(engine, window, place, left), extras)


@inline
def _exponential(engine: Source, extras: Extras, window: Words, place: WindowPlace, left: int) -> float:
    """Return one exponential, by Marsaglia and Tsang's ziggurat."""
    table = view(extras.ziggurats, Ziggurat)[_EXPONENTIAL]
    while True:
        x, layer, is_inside = _exponential_point(_word(engine, window, place, left), table)
        if is_inside:
            return x
        u = _uniform(_word(engine, window, place, left), extras)
        if layer == 0:
            return _EXPONENTIAL_EDGE - _log1p(-u)
        if _in_a_wedge(table, layer, u) < _exp(-x):
            return x


def _in_runs(point: Function, draw: Function, which: int) -> Function:
    """Return the kernel that fills an array from the ziggurat with the index `which`.

    A tight loop applies `point` to the window's words as long as they need no further test. `draw`, the
    complete method, then makes one value.
    """

    @variant(point)
    def fill(engine: Source, extras: Extras, out: Doubles, count: int, a: float, b: float) -> None:
        window = stack(uint64, _WINDOW)
        place = _emptied(stack(WindowPlace, 1))
        table = view(extras.ziggurats, Ziggurat)[which]
        done = 0
        while done < count:
            words = shift(window, place.read)
            part = shift(out, done)
            k = 0
            unused = place.drawn - place.read
            while k < unused:
                part[k], _, is_inside = point(words[k], table)
                if not is_inside:
                    break
                k += 1
            place.read = place.read + k
            done = done + k
            if done < count:
                out[done] = draw(engine, extras, window, place, count - done)
                done += 1

    return fill


normals = _in_runs(_normal_point, _by_ziggurat, _NORMAL)
exponentials = _in_runs(_exponential_point, _exponential, _EXPONENTIAL)


def legacy_exponentials(engine: Source, extras: Extras, out: Doubles, count: int, a: float, b: float) -> None:
    for first in range(0, count, _WINDOW):
        part = shift(out, first)
        size = min(count - first, _WINDOW)
        source.fill(engine, source.UNIFORMS, part, size)
        for k in range(size):
            part[k] = -_log(1 - part[k])


def legacy_normals(engine: Source, extras: Extras, out: Doubles, count: int, a: float, b: float) -> None:
    """Fill `out` with normals by Marsaglia's polar method, as `RandomState` does.

    Each pair's second value comes out first. The rejection, the logarithms and the scaling each have a loop.
    """
    points = stack(float64, _WINDOW)
    squares = stack(float64, _WINDOW)
    logs = stack(float64, _WINDOW)
    done = 0
    if extras.has_spare and count:
        out[0] = extras.spare
        done = 1
        extras.has_spare = 0
        extras.spare = 0
    while done < count:
        tried = min(count - done + 1, _WINDOW) >> 1
        kept = 0
        source.fill(engine, source.UNIFORMS, points, 2 * tried)
        for k in range(tried):
            x = 2 * points[2 * k] - 1
            y = 2 * points[2 * k + 1] - 1
            points[2 * kept] = y
            points[2 * kept + 1] = x
            squares[kept] = square = x * x + y * y
            kept += (square < 1) & (square != 0)
        for k in range(kept):
            logs[k] = _log(squares[k])
        for k in range(kept):
            factor = sqrt(-2 * logs[k] / squares[k])
            points[2 * k] *= factor
            points[2 * k + 1] *= factor
        part = shift(out, done)
        used = min(2 * kept, count - done)
        for k in range(used):
            part[k] = points[k]
        if used < 2 * kept:
            extras.has_spare = 1
            extras.spare = points[used]
        done += used


@inline
def _by_polar(engine: Source, extras: Extras, window: Words, place: WindowPlace, left: int) -> float:
    """Return one normal by the polar method, in the same order as `legacy_normals`."""
    if extras.has_spare:
        spare = extras.spare
        extras.has_spare = 0
        extras.spare = 0
        return spare
    while True:
        x = 2 * _uniform(_word(engine, window, place, left), extras) - 1
        y = 2 * _uniform(_word(engine, window, place, left), extras) - 1
        square = x * x + y * y
        if 0 < square < 1:
            factor = sqrt(-2 * _log(square) / square)
            extras.has_spare = 1
            extras.spare = factor * x
            return factor * y


def _gammas_from(normal: Function) -> Function:
    @variant(normal)
    def gammas(engine: Source, extras: Extras, out: Doubles, count: int, a: float, b: float) -> None:
        """Fill `out` with gammas of a shape `a` above 1, by Marsaglia and Tsang's method.

        If `b` is not 0, fill it with betas X / (X + Y), for gammas X and Y of the shapes `a` and `b`.
        """
        window = stack(uint64, _WINDOW)
        place = _emptied(stack(WindowPlace, 1))
        each = 2 if b else 1
        first = a - 1 / 3
        second = (b or a) - 1 / 3
        now = (first, 1 / sqrt(9 * first))
        then = (second, 1 / sqrt(9 * second))
        left = each * count
        i = 0
        while left > 0:
            d, c = now
            x = normal(engine, extras, window, place, left)
            root = 1 + c * x
            if root <= 0:
                continue
            cube = root * root * root
            u = _uniform(_word(engine, window, place, left), extras)
            # The first test is Marsaglia and Tsang's squeeze, which usually spares the logarithms.
            if u < 1 - 0.0331 * (x * x) * (x * x) or _log(u) < 0.5 * x * x + d * (1 - cube + _log(cube)):
                now, then = then, now
                left = left - 1
                is_second = (each == 2) & (left & 1 == 0)
                out[i] = out[i] / (out[i] + d * cube) if is_second else d * cube
                i += is_second | (each == 1)

    return gammas


gammas = _gammas_from(_by_ziggurat)
legacy_gammas = _gammas_from(_by_polar)


def uniforms(engine: Source, extras: Extras, out: Doubles, count: int, a: float, b: float) -> None:
    source.fill(engine, source.UNIFORMS, out, count)


def single_uniforms(engine: Source, extras: Extras, out: Doubles, count: int, a: float, b: float) -> None:
    """Fill `out` with float32 uniforms. It is declared as `Doubles` only to match the other kernels."""
    for first in range(0, count, 2 * _WINDOW):
        part = shift(view(out, uint32), first)
        size = min(count - first, 2 * _WINDOW)
        source.fill(engine, source.HALVES, part, size)
        for k in range(size):
            view(part, float32)[k] = plain(part[k], float32(0))


def exponentiate(values: Doubles, count: int) -> None:
    for k in range(count):
        values[k] = _exp(values[k])
