"""Lowers a recipe for one value from a stream of `fastrv.jit`."""

from collections.abc import Sequence
from typing import Any

from .._backend.language.annotations import UINT64, Function
from .._backend.language.substitution import Substitution
from .._engines import xoshiro
from .._engines.lanes import signed_uniform
from .._simd import scalar
from .assembler import Extent, Register
from .block_lowering import BlockLowering, Frame
from .graph import Draw, Form, Pairs
from .program import Program
from .tile_lowering import low_bits

with_scalar_maths = Substitution("scalar", scalar.INSTEAD_OF)
"""Returns a version of a step that uses the log and exp which are quicker for one value.

That is allowed because a stream's single draws need not equal those of any vector loop.
"""


class StreamLowering(BlockLowering):
    """Lowers a graph to a program that draws one value from a stream.

    The inputs are the address of the stream's state, the parameters and the address of the result.
    """

    columns = False

    def program(self) -> Program:
        code = self.code
        state = code.input(UINT64, pointer=True)
        registers = {value: code.input(value.dtype, pointer=value.table) for value in self.graph.parameters}
        result = code.input(self.graph.dtypes[0], column=True)
        # Without columns the extent is never read, so any register serves as its number of blocks.
        frame = Frame(Extent(state, 1), registers, state)
        self.block(self.graph.block, frame, [result])
        self.raise_failed_checks(frame)
        return code.finish()

    def apply(
        self,
        step: Function | None,
        inputs: Sequence[Register],
        outputs: Sequence[Register],
        extent: Extent,
        real: Any = None,
    ) -> None:
        super().apply(step and with_scalar_maths(step), inputs, outputs, extent, real)

    def draw(self, node: Draw, frame: Frame, target: Register) -> None:
        self.code.call(xoshiro.next_word, [frame.source], [word := self.new_register(UINT64)])
        like = self.code.constant(0, target.dtype)
        step, operands = (
            (low_bits, [like, word]) if node.form is Form.PLAIN else (signed_uniform, [word, like])
        )
        self.apply(step, operands, [target], frame.extent, target.dtype)

    def pairs(self, node: Pairs, frame: Frame, target: Register) -> None:
        self.block(node.body, frame, [target])
