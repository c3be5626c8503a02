"""Runs recipes on the default engine, where a variate depends only on its position.

Each draw in a recipe has a *slot*, an independent array of words named by the draw's place. Where
all of a tile draws, the words come from the lanes. Where a selection draws, as in a retry, they
come from Philox of the element's position. Which it is follows from the recipe, never from the data.
"""

import dataclasses
import hashlib
from dataclasses import dataclass, field

from numba import uint64

from .._engines.lanes import TILE, convert, tile_filler
from .._engines.philox import philox
from .._simd.types import INT64, UINT64, Real, Same, Word
from . import moves
from .assembler import Register
from .graph import Draw, Form, Pairs
from .lowering import Frame, Lowering

# A loop multiplies the salt by one odd number, and each round adds another.
_NEST, _ROUND = 0x5851F42D4C957F2D, 0x2545F4914F6CDD1D


def _hash(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "little")


def _slot(name: str) -> int:
    """A recipe's first 64-bit draw gets slot 0, which is also the engine's raw output."""
    return _hash(name) ^ _hash("/0:64")


def _pair_span(offset: int, count: int) -> tuple[int, int]:
    return offset >> 1, ((offset + count + 1) >> 1) - (offset >> 1)


def _position(tile: int, offset: int, index: int) -> Word:
    return uint64(tile * TILE + offset + index)


def _block(position: Word, salt: Word, slot: Word, key: Word) -> tuple[Word, Word]:
    return philox(position, salt + slot, key)


def _plain(word: Word, like: Same) -> Same:
    return convert(word, like, False)


def _folded(word: Word, like: Real) -> Real:
    return convert(word, like, True)


@dataclass(frozen=True)
class _Source:
    salt: Register
    tile: Register
    offset: Register
    positions: Register | None = None
    """Set in a selection."""
    unused: list[Register] = field(default_factory=list)
    """The second word of a Philox block, until the next draw takes it."""


class TileLowering(Lowering):
    """Its inputs are the key, the salt and the first position."""

    def declare(self) -> Register:
        self._key, salt, self._start = (self.code.input(UINT64) for _ in range(3))
        return salt

    def position(self) -> Register:
        return self._start

    def begin_tile(self, source: Register, tile: Register, offset: Register) -> _Source:
        return _Source(source, tile, offset)

    def draw(self, node: Draw, frame: Frame, target: Register) -> None:
        code, source, folded = self.code, frame.source, node.form is not Form.PLAIN
        # Two positions share a word in a 32-bit slot, so no 64-bit draw may have the same one.
        bits = 64 if folded else 8 * target.dtype.itemsize
        slot = code.constant(_slot(f"{frame.path}:{bits}"), UINT64)
        if source.positions is None:
            where = source.tile, source.offset, frame.count
            code.call(tile_filler(folded), [target, self._key, source.salt, slot, *where])
            return
        if not source.unused:
            source.unused.extend(self.new(UINT64) for _ in range(2))
            code.call(_block, [source.positions, source.salt, slot, self._key], source.unused[:], frame.count)
        inputs = [source.unused.pop(0), code.constant(0, target.dtype)]
        code.call(_folded if folded else _plain, inputs, [target], frame.count, target.dtype)

    def pairs(self, node: Pairs, frame: Frame, target: Register) -> None:
        # Only this method, in this precision, may read words that two positions share.
        path, source = f"{frame.path}({node.method} {target.dtype})", frame.source
        if source.positions is not None:  # A selection has no neighbours: use the first of the pair.
            self.block(node.body, dataclasses.replace(frame, path=path), [target])
            return
        offset, count = self.code.register(INT64), self.code.register(INT64)
        self.code.call(_pair_span, [source.offset, frame.count], [offset, count])
        halves = [self.new(target.dtype) for _ in range(2)]
        self.block(node.body, Frame(count, {}, _Source(source.salt, source.tile, offset), path), halves)
        self.code.move_bits(moves.interleave, *halves, source.offset, frame.count, target)

    def begin_rounds(self, source: _Source) -> _Source:
        salt = self.code.register(UINT64)
        self.code.linear(salt, source.salt, _NEST)
        return _Source(salt, source.tile, source.offset, source.positions)

    def end_round(self, source: _Source) -> None:
        self.code.linear(source.salt, source.salt, 1, _ROUND)

    def narrow(self, source: _Source, index: Register, count: Register) -> _Source:
        if source.positions is None:
            positions = self.new(UINT64)
            self.code.call(_position, [source.tile, source.offset, index], [positions], count)
        else:
            positions = self.gathered(source.positions, index, count)
        return _Source(source.salt, source.tile, source.offset, positions)
