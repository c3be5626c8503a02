"""Lowers a recipe for the default engine an element at a time, with the same bits as the vector loops get."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._backend.language.annotations import UINT64, Same, Word
from .._backend.language.casts import uint64
from .._backend.language.marks import inline
from .._backend.loading.native_code import c_address
from .._engines import recent_rows
from .assembler import Extent, Register
from .block_lowering import Frame
from .graph import Pairs
from .tile_lowering import Counter, ScatteredLowering, TileLowering


@inline
def _pair_number(position: Word) -> Word:
    return position >> uint64(1)


@inline
def _of_pair(position: Word, even: Same, odd: Same) -> Same:
    """Return the member of a pair that belongs to this position."""
    return odd if position & uint64(1) else even


class ScalarLowering(TileLowering):
    """`TileLowering` for one element at a time.

    Here a source's `first_block` is the position of the element.
    """

    columns = False

    def read_lanes(self, frame: Frame, slot: Register, bits: np.dtype[Any], count: int) -> Sequence[Register]:
        code = self.code
        source = frame.source
        table = code.pointer(recent_rows.shared_table()), code.address(c_address(recent_rows.refill))
        words = [self.new_register(UINT64) for _ in range(count)]
        for k, word in enumerate(words):
            layout = (code.constant(each, UINT64) for each in (8 * bits.itemsize, count, k))
            inputs = *table, self._key, source.salt, slot, source.first_block, *layout
            code.call(recent_rows.bits_at, inputs, [word])
        return words

    def neighbouring_pairs(self, node: Pairs, frame: Frame, target: Register) -> None:
        position = frame.source.first_block
        number = self.new_register(UINT64)
        halves = self.new_register(target.dtype), self.new_register(target.dtype)
        self.code.call(_pair_number, [position], [number])
        self.block(node.body, dataclasses.replace(frame, source=Counter(frame.source.salt, number)), halves)
        self.code.call(_of_pair, [position, *halves], [target])

    def begin_selection(self, frame: Frame, index: Register | None, extent: Extent) -> Counter:
        source = frame.source
        return Counter(source.salt, source.first_block, source.positions or source.first_block)


class ScatteredScalarLowering(ScalarLowering, ScatteredLowering):
    """`ScatteredLowering` for one element at a time."""
