"""Kernels for NumPy's real variates. Each operation is rounded as NumPy's is, and comes in the same order.

A kernel takes a source, the `extras`, its output, the count and two parameters. It reads ahead only as far as
it is certain to need, so the engine ends where NumPy's would.
"""

import functools
import os

import numpy as np
from numpy.typing import NDArray

from .._backend import cpython
from .._backend.annotations import Doubles, Function, Ints, Word, Words
from .._backend.casts import float32, int64, uint32, uint64
from .._backend.marks import inline, variant
from .._backend.pointers import call, shift, stack, view
from .._engines import source, twister
from .._engines.lanes import plain
from .._simd.intrinsics import sqrt

_exp, _log, _log1p = map(cpython.numpys_own, ("exp", "log", "log1p"))

IS_TWISTER, HAS_SPARE, SPARE, TABLES = range(4)
"""The extras. A `RandomState` keeps the spare normal of a pair."""
_LAYERS = 256
_INSIDE, _WIDTH, _HEIGHT, _NEXT_TABLE = range(0, 4 * _LAYERS, _LAYERS)
"""A ziggurat's rows: the int64 up to which a layer is under the curve, its scale, and its floor."""
_NORMAL_EDGE, _OVER_NORMAL_EDGE = 3.6541528853610088, 0.27366123732975828
_EXPONENTIAL_EDGE = 7.69711747013105
_SIGNS = np.array([1.0, -1.0])
_WINDOW = 1024


@functools.cache
def blank_extras() -> NDArray[np.float64]:
    return np.append(np.zeros(TABLES), np.load(os.path.join(os.path.dirname(__file__), "ziggurats.npy")))


@inline
def _word(cells: Words, window: Words, place: Ints, left: int) -> Word:
    """The next, where `left` or more are still to be used. `place` has the words read, and those drawn."""
    if place[0] == place[1]:
        place[0], place[1] = 0, min(left, _WINDOW)
        call(cells[source.FILL_WORDS], None, (cells, window, place[1]))
    place[0] += 1
    return window[place[0] - 1]


@inline
def _uniform(word: Word, extras: Doubles) -> float:
    """The one that the engine would have made of the same outputs."""
    return twister.as_uniform(source.swapped(word)) if extras[IS_TWISTER] else plain(word, 0.0)


@inline
def _new_place(cells: Words) -> Ints:
    place = stack(view(cells, int64), 2)
    place[0] = place[1] = 0
    return place


@inline
def _in_a_wedge(table: Doubles, layer: int, u: float) -> float:
    return (table[_HEIGHT + layer - 1] - table[_HEIGHT + layer]) * u + table[_HEIGHT + layer]


@inline
def _normal_point(word: Word, table: Doubles) -> tuple[float, int, bool]:
    """The value, its layer, and whether it is surely under the curve.

    From its lowest bit, the word is the layer, a sign and 52 bits.
    """
    layer, across = int64(word & uint64(_LAYERS - 1)), int64(word << uint64(3) >> uint64(12))
    x = across * table[_WIDTH + layer] * _SIGNS[word >> uint64(8) & uint64(1)]
    return x, layer, across < view(table, int64)[_INSIDE + layer]


@inline
def _exponential_point(word: Word, table: Doubles) -> tuple[float, int, bool]:
    """Here the word is 3 unused bits, the layer and 53 bits."""
    layer, across = int64(word >> uint64(3) & uint64(_LAYERS - 1)), int64(word >> uint64(11))
    return across * table[_WIDTH + layer], layer, across < view(table, int64)[_INSIDE + layer]


@inline
def _by_ziggurat(cells: Words, extras: Doubles, window: Words, place: Ints, left: int) -> float:
    """A normal, by Marsaglia and Tsang's ziggurat."""
    table = shift(extras, TABLES)
    while True:
        word = _word(cells, window, place, left)
        x, layer, is_inside = _normal_point(word, table)
        if is_inside:
            return x
        u = _uniform(_word(cells, window, place, left), extras)
        if layer == 0:
            break
        if _in_a_wedge(table, layer, u) < _exp(-0.5 * x * x):
            return x
    while True:
        beyond = -_OVER_NORMAL_EDGE * _log1p(-u)
        if -2 * _log1p(-_uniform(_word(cells, window, place, left), extras)) > beyond * beyond:
            return -(_NORMAL_EDGE + beyond) if word >> uint64(17) & uint64(1) else _NORMAL_EDGE + beyond
        u = _uniform(_word(cells, window, place, left), extras)


@inline
def _exponential(cells: Words, extras: Doubles, window: Words, place: Ints, left: int) -> float:
    table = shift(extras, TABLES + _NEXT_TABLE)
    while True:
        x, layer, is_inside = _exponential_point(_word(cells, window, place, left), table)
        if is_inside:
            return x
        u = _uniform(_word(cells, window, place, left), extras)
        if layer == 0:
            return _EXPONENTIAL_EDGE - _log1p(-u)
        if _in_a_wedge(table, layer, u) < _exp(-x):
            return x


def _in_runs(point: Function, draw: Function, start: int) -> Function:
    @variant(point)
    def fill(cells: Words, extras: Doubles, out: Doubles, count: int, a: float, b: float) -> None:
        """A tight loop takes the words that need no test. The table is at `start` among the extras."""
        window, place, table, done = stack(cells, _WINDOW), _new_place(cells), shift(extras, start), 0
        while done < count:
            words, part, k, unused = shift(window, place[0]), shift(out, done), 0, place[1] - place[0]
            while k < unused:
                part[k], _, is_inside = point(words[k], table)
                if not is_inside:
                    break
                k += 1
            place[0], done = place[0] + k, done + k
            if done < count:
                out[done] = draw(cells, extras, window, place, count - done)
                done += 1

    return fill


normals = _in_runs(_normal_point, _by_ziggurat, TABLES)
exponentials = _in_runs(_exponential_point, _exponential, TABLES + _NEXT_TABLE)


def legacy_exponentials(cells: Words, extras: Doubles, out: Doubles, count: int, a: float, b: float) -> None:
    for first in range(0, count, _WINDOW):
        part, size = shift(out, first), min(count - first, _WINDOW)
        call(cells[source.FILL_UNIFORMS], None, (cells, part, size))
        for k in range(size):
            part[k] = -_log(1 - part[k])


def legacy_normals(cells: Words, extras: Doubles, out: Doubles, count: int, a: float, b: float) -> None:
    """By the polar method, which here gives the second of a pair first. The stages each have a loop."""
    points, squares, logs, done = stack(out, _WINDOW), stack(out, _WINDOW), stack(out, _WINDOW), 0
    if extras[HAS_SPARE] and count:
        out[0], done, extras[HAS_SPARE], extras[SPARE] = extras[SPARE], 1, 0, 0
    while done < count:
        tried, kept = min(count - done + 1, _WINDOW) >> 1, 0
        call(cells[source.FILL_UNIFORMS], None, (cells, points, 2 * tried))
        for k in range(tried):
            x, y = 2 * points[2 * k] - 1, 2 * points[2 * k + 1] - 1
            points[2 * kept], points[2 * kept + 1] = y, x
            squares[kept] = square = x * x + y * y
            kept += (square < 1) & (square != 0)
        for k in range(kept):
            logs[k] = _log(squares[k])
        for k in range(kept):
            factor = sqrt(-2 * logs[k] / squares[k])
            points[2 * k] *= factor
            points[2 * k + 1] *= factor
        part, used = shift(out, done), min(2 * kept, count - done)
        for k in range(used):
            part[k] = points[k]
        if used < 2 * kept:
            extras[HAS_SPARE], extras[SPARE] = 1, points[used]
        done += used


@inline
def _by_polar(cells: Words, extras: Doubles, window: Words, place: Ints, left: int) -> float:
    """One of `legacy_normals`."""
    if extras[HAS_SPARE]:
        spare, extras[HAS_SPARE], extras[SPARE] = extras[SPARE], 0, 0
        return spare
    while True:
        x = 2 * _uniform(_word(cells, window, place, left), extras) - 1
        y = 2 * _uniform(_word(cells, window, place, left), extras) - 1
        square = x * x + y * y
        if 0 < square < 1:
            factor = sqrt(-2 * _log(square) / square)
            extras[HAS_SPARE], extras[SPARE] = 1, factor * x
            return factor * y


def _gammas_from(normal: Function) -> Function:
    @variant(normal)
    def gammas(cells: Words, extras: Doubles, out: Doubles, count: int, a: float, b: float) -> None:
        """Of a shape `a` above 1, by Marsaglia and Tsang's method. With a second shape, betas."""
        window, place, each = stack(cells, _WINDOW), _new_place(cells), 2 if b else 1
        first, second = a - 1 / 3, (b or a) - 1 / 3
        now, then = (first, 1 / sqrt(9 * first)), (second, 1 / sqrt(9 * second))
        left, i = each * count, 0
        while left > 0:
            (d, c), x = now, normal(cells, extras, window, place, left)
            root = 1 + c * x
            if root <= 0:
                continue
            cube, u = root * root * root, _uniform(_word(cells, window, place, left), extras)
            if u < 1 - 0.0331 * (x * x) * (x * x) or _log(u) < 0.5 * x * x + d * (1 - cube + _log(cube)):
                now, then, left = then, now, left - 1
                is_second = (each == 2) & (left & 1 == 0)
                out[i] = out[i] / (out[i] + d * cube) if is_second else d * cube
                i += is_second | (each == 1)

    return gammas


gammas, legacy_gammas = _gammas_from(_by_ziggurat), _gammas_from(_by_polar)


def uniforms(cells: Words, extras: Doubles, out: Doubles, count: int, a: float, b: float) -> None:
    call(cells[source.FILL_UNIFORMS], None, (cells, out, count))


def single_uniforms(cells: Words, extras: Doubles, out: Doubles, count: int, a: float, b: float) -> None:
    """The output is float32."""
    for first in range(0, count, 2 * _WINDOW):
        part, size = shift(view(out, uint32), first), min(count - first, 2 * _WINDOW)
        call(cells[source.FILL_HALVES], None, (cells, part, size))
        for k in range(size):
            view(part, float32)[k] = plain(part[k], float32(0))


def exponentiate(values: Doubles, count: int) -> None:
    for k in range(count):
        values[k] = _exp(values[k])
