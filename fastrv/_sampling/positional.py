"""Runs recipes on the default engine, where a variate depends only on its position.

Each draw in a recipe has a *slot*, an independent array of words named by the draw's place. Where
a whole run draws, the words come from the lanes. Where a selection draws, as in a retry, they come
from Philox of the element's position. Which it is follows from the recipe, never from the data.
"""

import dataclasses
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field

from numba import uint64

from .._engines.lanes import LANE_CELLS, folded, plain, seek
from .._engines.philox import philox
from .._simd.compiler import c_address, inline
from .._simd.types import INT64, UINT32, UINT64, Same, Word
from .assembler import Extent, Register
from .graph import Draw, Form, Pairs
from .loops import Lanes, Weave
from .lowering import Frame, Lowering

# A loop multiplies the salt by one odd number, and each round adds another.
_NEST, _ROUND = 0x5851F42D4C957F2D, 0x2545F4914F6CDD1D


def _hash(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "little")


def _slot(name: str) -> int:
    """A recipe's first 64-bit draw gets slot 0, which is also the engine's raw output."""
    return _hash(name) ^ _hash("/0:64")


@inline
def _position(first_block: int, width: int, index: int) -> Word:
    return uint64(first_block * width + index)


@inline
def _block(position: Word, salt: Word, slot: Word, key: Word) -> tuple[Word, Word]:
    return philox(position, salt + slot, key)


@inline
def _plain(like: Same, bits: Same) -> Same:
    return plain(bits, like)


@dataclass(frozen=True)
class _Source:
    salt: Register
    first_block: Register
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

    def begin_pass(self, source: Register, first_block: Register, extras: Sequence[Register]) -> _Source:
        return _Source(source, first_block, extras[0] if extras else None)

    def draw(self, node: Draw, frame: Frame, target: Register) -> None:
        code, source = self.code, frame.source
        # Two positions share a word in a 32-bit slot, so no 64-bit draw may have the same one.
        half = node.form is Form.PLAIN and target.dtype.itemsize == 4
        slot = code.constant(_slot(f"{frame.path}:{32 if half else 64}"), UINT64)
        if source.positions is None:
            bits = self.new(UINT32 if half else UINT64)
            lanes = code.constant(c_address(seek), UINT64), code.room(UINT64, LANE_CELLS)
            inputs = *lanes, self._key, source.salt, slot, source.first_block
            code.stage(frame.extent.blocks, Lanes(frame.extent.width, inputs, (bits,)))
        else:
            if not source.unused:
                source.unused.extend(self.new(UINT64) for _ in range(2))
                self.apply(
                    _block, [source.positions, source.salt, slot, self._key], source.unused, frame.extent
                )
            bits = source.unused.pop(0)
        like = code.constant(0, target.dtype)
        step, operands = (_plain, [like, bits]) if node.form is Form.PLAIN else (folded, [bits, like])
        self.apply(step, operands, [target], frame.extent, target.dtype)

    def pairs(self, node: Pairs, frame: Frame, target: Register) -> None:
        # Only this method, in this precision, may read words that two positions share.
        path, source = f"{frame.path}({node.method} {target.dtype})", frame.source
        if source.positions is not None:  # A selection has no neighbours: use the first of the pair.
            self.block(node.body, dataclasses.replace(frame, path=path), [target])
            return
        blocks, width = frame.extent
        halves = self.new(target.dtype), self.new(target.dtype)
        self.block(node.body, Frame(Extent(blocks, width // 2), dict(frame.registers), source, path), halves)
        self.code.stage(blocks, Weave(width, halves, (target,)))

    def begin_rounds(self, source: _Source) -> _Source:
        salt = self.code.cell(UINT64)
        self.code.linear(salt, source.salt, _NEST)
        return _Source(salt, source.first_block, source.positions)

    def end_round(self, source: _Source) -> None:
        self.code.linear(source.salt, source.salt, 1, _ROUND)

    def narrow(self, frame: Frame, index: Register, extent: Extent) -> _Source:
        source = frame.source
        if source.positions is None:
            positions, width = self.new(UINT64), self.code.constant(frame.extent.width)
            self.apply(_position, [source.first_block, width, index], [positions], extent)
        else:
            positions = self.gathered(source.positions, index, extent)
        return _Source(source.salt, source.first_block, positions)


class ScatteredLowering(TileLowering):
    """For elements that are not neighbours. Its inputs are the key, the salt and a column of positions."""

    def declare(self) -> Register:
        self._key, salt = self.code.input(UINT64), self.code.input(UINT64)
        self._positions = self.code.input(INT64, column=True)
        return salt

    def position(self) -> Register:
        return Lowering.position(self)

    def extra_columns(self) -> Sequence[Register]:
        return [self._positions]

    def begin_pass(self, source: Register, first_block: Register, extras: Sequence[Register]) -> _Source:
        # Another salt: slot 0 at small positions is what seeds the engine's raw output.
        return self.begin_rounds(super().begin_pass(source, first_block, extras))
