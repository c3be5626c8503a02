"""The compiled side of a stream: its cells, single draws, and fills by the library's own programs.

Single draws apply the families' steps to one xoshiro256++ generator. Fills have a key and a position
of their own, as the default engine has.
"""

from numba import float64, int64, uint64

from .._distributions import alias, gamma, integers, poisson, recurrence
from .._distributions.common import minus_log
from .._distributions.normal import radius_of
from .._engines.lanes import folded, plain
from .._engines.philox import philox
from .._sampling.machine import run_image
from .._simd.bits import floor
from .._simd.compiler import inline
from .._simd.elementary import minus_log_rest, on_circle
from .._simd.memory import address_in, shift, stack, view
from .._simd.types import Ints, Word, Words

_BATCH = 32
# After xoshiro's four words: the key, salt and position of the fills, and normals that were drawn ahead.
_KEY, _SALT, _POSITION, _NORMALS_LEFT, _NORMALS = range(4, 9)
CELLS = _NORMALS + _BATCH
LARGEST_TABLE = 2048
"""It holds the weights of any rate that `auto` has a table for."""


def seed(cells: Words, seed: int, path: int) -> int:
    for k in range(3):
        cells[2 * k], cells[2 * k + 1] = philox(uint64(path), uint64(k), uint64(seed))
    cells[_POSITION] = cells[_NORMALS_LEFT] = 0
    return 0


@inline
def _rotated(x: Word, by: int) -> Word:
    return (x << uint64(by)) | (x >> uint64(64 - by))


@inline
def _word(cells: Words) -> Word:
    s0, s1, s2, s3 = cells[0], cells[1], cells[2], cells[3]
    even, odd = s0 ^ s2, s1 ^ s3
    cells[0], cells[1], cells[2], cells[3] = s0 ^ odd, s1 ^ even, even ^ (s1 << uint64(17)), _rotated(odd, 45)
    return s0 + _rotated(s0 + s3, 23)


@inline
def random(cells: Words) -> float:
    return plain(_word(cells), 0.0)


def exponential(cells: Words) -> float:
    return minus_log_rest(folded(_word(cells), 0.0))


@inline
def normal(cells: Words) -> float:
    ahead, left = view(shift(cells, _NORMALS), float64), int64(cells[_NORMALS_LEFT])
    if left == 0:
        words, left = stack(cells, _BATCH), _BATCH
        for k in range(_BATCH):
            words[k] = _word(cells)
        for k in range(_BATCH // 2):
            ahead[k], ahead[_BATCH // 2 + k] = on_circle(
                radius_of(folded(words[k], 0.0)), words[_BATCH // 2 + k]
            )
    cells[_NORMALS_LEFT] = left - 1
    return ahead[left - 1]


def standard_gamma(cells: Words, shape: float) -> float:
    d, c = gamma.plan(shape)
    while True:
        x, u = normal(cells), random(cells)
        value, surely = gamma.propose_one(x, u, d, c)
        if surely or gamma.accepts(x, u, d, c):
            return gamma.lower(value, minus_log(folded(_word(cells), 0.0)), shape) if shape < 1 else value


def poisson_count(cells: Words, lam: float) -> int:
    if lam < recurrence.SMALL_MEAN:
        s = folded(_word(cells), 0.0)
        offset, unsure = poisson.quick_search(s, lam)
        return int64(floor(lam) + (poisson.search(s, lam) if unsure else offset))
    a, b = poisson.hat(lam)
    while True:
        u, v = random(cells), random(cells)
        offset, surely = poisson.propose(u, v, lam, a, b)
        if surely or poisson.accepts(offset, u, v, lam, a, b):
            return int64(lam) + int64(offset)


def integer(cells: Words, low: int, high: int) -> int:
    count = uint64(high) - uint64(low)
    while True:
        value, surely, rest = integers.scale_word(_word(cells), low, count)
        if surely or integers.is_unbiased(rest, count):
            return value


def poisson_table(room: Words, lam: float) -> int:
    """In four tables' room, make an alias table, and after it the other arguments of `by_exact`."""
    weights, reach = view(shift(room, LARGEST_TABLE), float64), recurrence.first_room(lam)
    for k in range(2 * reach + 1):
        weights[k] = 0
    recurrence.fill_weights(floor(lam), *poisson.ratio(lam), reach, weights)
    first, last, bits = 0, 2 * reach, 1
    while weights[first] == 0:
        first += 1
    while weights[last] == 0:
        last -= 1
    while 1 << bits <= last - first:
        bits += 1
    masses, work = shift(room, 2 * LARGEST_TABLE), view(shift(room, 3 * LARGEST_TABLE), int64)
    for k in range(1 << bits):
        masses[k] = 0
    alias.fill_exact(shift(weights, first), last - first + 1, bits, masses, room, work)
    room[LARGEST_TABLE + 1], room[LARGEST_TABLE + 2] = bits, int64(lam) - reach + first
    return 0


def room_for(image: Ints) -> int:
    return image[0]


def fill(
    cells: Words, image: Ints, room: Ints, out: Words, count: int, arguments: Ints, how_many: int
) -> int:
    """Run a program for the next `count` positions. Returns whether it succeeded."""
    inputs = stack(arguments, 16)
    inputs[0], inputs[1], inputs[2], inputs[3] = cells[_KEY], cells[_SALT], cells[_POSITION], count
    for k in range(how_many):
        inputs[4 + k] = arguments[k]
    inputs[4 + how_many] = address_in(out)
    cells[_POSITION] += uint64(count)
    return run_image(image, room, inputs, 5 + how_many)
