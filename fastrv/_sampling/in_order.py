"""The two ways to lower a recipe for a sequential engine. `sequential.py` chooses between them."""

import math
from collections.abc import Sequence

from numba import float64, uint32, uint64

from .._engines.replay import filler
from .._simd.compiler import inline
from .._simd.memory import call
from .._simd.types import FLAG, FLOAT64, INT64, UINT32, UINT64, Doubles, Half, Word
from .assembler import Label, Register
from .graph import Draw, Form, Graph, Pairs, While, walk
from .lowering import Frame, Lowering

_MOST_SPECULATIVE_ROUNDS = 256


@inline
def _shaped(u: float, floor: float, fold_from: float) -> float:
    u = u if u > 0 else floor
    return u - 1 if u >= fold_from else u


def _take(window: Doubles, size: int, cursor: int, floor: float, fold_from: float) -> tuple[float, int]:
    inside = cursor < size
    u = window[cursor if inside else 0]
    return _shaped(u if inside else filler(cursor), floor, fold_from), cursor + 1


def _pull(
    window: Doubles, size: int, cursor: int, floor: float, fold_from: float, next_double: Word, state: Word
) -> tuple[float, int]:
    u = window[cursor] if cursor < size else call(next_double, float64, (state,))
    return _shaped(u, floor, fold_from), cursor + 1


def _pull_word(next_uint64: Word, state: Word) -> Word:
    return call(next_uint64, uint64, (state,))


def _pull_half(next_uint32: Word, state: Word) -> Half:
    return call(next_uint32, uint32, (state,))


def _is_number(x: float) -> bool:
    return x == x


class _InOrder(Lowering):
    """The first inputs are a window of uniforms that are already drawn, its size, and what 0 counts as."""

    def _declare_window(self) -> None:
        self._window = self.code.input(FLOAT64, pointer=True), self.code.input(INT64)
        self._floor = self.code.input(FLOAT64)

    def _reading(self, node: Draw, cursor: Register) -> list[Register]:
        floor = self._floor if node.form is Form.OPEN else self.code.constant(0, FLOAT64)
        return [
            *self._window,
            cursor,
            floor,
            self.code.constant(1 if node.form is Form.PLAIN else 0.5, FLOAT64),
        ]


class WindowLowering(_InOrder):
    """Vectorised: each element reads on from its own place in the window.

    The next input is the array of those places. Afterwards it says where each element stopped.
    """

    def declare(self) -> Register:
        self._declare_window()
        return self.code.input(INT64, column=True)

    def extra_columns(self, source: Register) -> list[Register]:
        return [source]

    def draw(self, node: Draw, frame: Frame, target: Register) -> None:
        self.code.call(_take, self._reading(node, frame.source), [target, frame.source], frame.count)

    def narrow(self, source: Register, index: Register, count: Register) -> Register:
        return self.gathered(source, index, count)

    def widen(self, inner: Register, index: Register, count: Register, outer: Register) -> None:
        self.scatter(inner, index, count, outer)

    def limit(self, node: While) -> int | None:
        return node.limit and min(node.limit, _MOST_SPECULATIVE_ROUNDS)


def pair_methods(graph: Graph) -> Sequence[str]:
    return sorted({node.method for node in walk(graph.block.nodes) if isinstance(node, Pairs)})


class SerialLowering(_InOrder):
    """The textbook loop, an element at a time. When the window is used up it calls the engine.

    The next inputs are the count of uniforms read, the engine's state and its next_double,
    next_uint64 and next_uint32, and then the spare, or NaN, of each of `pair_methods`.
    """

    columns = False

    def declare(self) -> Register:
        self._declare_window()
        cursor = self.code.input(INT64)
        self._state, self._double, self._word, self._half = (self.code.input(UINT64) for _ in range(4))
        self._spares = {method: self.code.input(FLOAT64) for method in pair_methods(self.graph)}
        return cursor

    def draw(self, node: Draw, frame: Frame, target: Register) -> None:
        if target.dtype == UINT64:
            self.code.call(_pull_word, [self._word, self._state], [target])
        elif target.dtype == UINT32:
            self.code.call(_pull_half, [self._half, self._state], [target])
        else:
            inputs = [*self._reading(node, frame.source), self._double, self._state]
            self.code.call(_pull, inputs, [target, frame.source])

    def pairs(self, node: Pairs, frame: Frame, target: Register) -> None:
        code, spare, kept, done = self.code, self._spares[node.method], self.new(FLAG), Label()
        code.call(_is_number, [spare], [kept])
        self.move(spare, target, frame)
        self.move(code.constant(math.nan, FLOAT64), spare, frame)
        code.jump(done, kept)
        self.block(node.body, frame, [target, spare])
        code.mark(done)
