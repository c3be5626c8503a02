"""Lowers a recipe for one value from a stream of `fastrv.jit`."""

from .._backend.annotations import UINT64
from .._engines import xoshiro
from .._engines.lanes import signed_uniform
from .assembler import Extent, Register
from .block_lowering import BlockLowering, Frame
from .graph import Draw, Form, Pairs
from .program import Program
from .tile_lowering import low_bits


class StreamLowering(BlockLowering):
    """One value. The inputs are the stream's cells, the parameters and the address of the result."""

    columns = False

    def program(self) -> Program:
        code, cells = self.code, self.code.input(UINT64, pointer=True)
        registers = {value: code.input(value.dtype, pointer=value.table) for value in self.graph.parameters}
        result = code.input(self.graph.dtypes[0], column=True)
        self.block(self.graph.block, Frame(Extent(cells, 1), registers, cells), [result])
        return code.finish()

    def draw(self, node: Draw, frame: Frame, target: Register) -> None:
        self.code.call(xoshiro.next_word, [frame.source], [word := self.new(UINT64)])
        like = self.code.constant(0, target.dtype)
        step, operands = (
            (low_bits, [like, word]) if node.form is Form.PLAIN else (signed_uniform, [word, like])
        )
        self.code.call(step, operands, [target], target.dtype)

    def pairs(self, node: Pairs, frame: Frame, target: Register) -> None:
        self.block(node.body, frame, [target])
