"""The two ways to lower a recipe for a sequential engine. `sequential.py` chooses between them."""

import math
from collections.abc import Sequence
from typing import Any

from .._backend.annotations import FLAG, FLOAT64, INT64, UINT32, UINT64, Doubles, Function, Word, Words
from .._backend.casts import float64, uint32, uint64
from .._backend.marks import inline
from .._backend.pointers import call
from .._engines.lanes import plain
from .._engines.replay import filler
from .assembler import Extent, Label, Register
from .block_lowering import Frame
from .graph import RESOLUTION, Draw, Form, Graph, Pairs, Value, walk
from .lowering import Lowering

_MOST_SPECULATIVE_ROUNDS = 256
_SMALLEST_NORMAL = 2.0**-1022


@inline
def _shaped(u: float, floor: float, fold_from: float) -> float:
    u = floor if u <= 0 else u if u > _SMALLEST_NORMAL else _SMALLEST_NORMAL  # Logarithms take no subnormal.
    return u - 1 if u >= fold_from else u


@inline
def _take(window: Doubles, size: int, cursor: int, floor: float, fold_from: float) -> tuple[float, int]:
    inside = cursor < size
    u = window[cursor if inside else 0]
    return _shaped(u if inside else plain(filler(cursor), 0.0), floor, fold_from), cursor + 1


@inline
def _take_bits(window: Words, size: int, cursor: int) -> tuple[Word, int]:
    inside = cursor < size
    word = window[cursor if inside else 0]
    return word if inside else filler(cursor), cursor + 1


def _pull(
    window: Doubles, size: int, cursor: int, floor: float, fold_from: float, next_double: Word, state: Word
) -> tuple[float, int]:
    u = window[cursor] if cursor < size else call(next_double, float64, (state,))
    return _shaped(u, floor, fold_from), cursor + 1


def _pull_word(window: Words, size: int, cursor: int, next_uint64: Word, state: Word) -> tuple[Word, int]:
    return window[cursor] if cursor < size else call(next_uint64, uint64, (state,)), cursor + 1


def _pull_half(window: Words, size: int, cursor: int, next_uint32: Word, state: Word) -> tuple[Word, int]:
    return window[cursor] if cursor < size else uint64(call(next_uint32, uint32, (state,))), cursor + 1


def _is_number(x: float) -> bool:
    return x == x


class _InOrder(Lowering):
    """The first inputs are a window of what is drawn, its size, the engine's resolution and half that."""

    def _declare_window(self) -> None:
        self._window = self.code.input(FLOAT64, pointer=True), self.code.input(INT64)
        self._resolution, self._floor = self.code.input(FLOAT64), self.code.input(FLOAT64)

    def _reading(self, node: Draw, cursor: Register) -> list[Register]:
        if node.outputs[0].dtype != FLOAT64:
            return [*self._window, cursor]
        floor = self._floor if node.form is Form.OPEN else self.code.constant(0, FLOAT64)
        return [
            *self._window,
            cursor,
            floor,
            self.code.constant(1 if node.form is Form.PLAIN else 0.5, FLOAT64),
        ]

    def find(self, value: Value, frame: Frame) -> Register:
        return self._resolution if value is RESOLUTION else super().find(value, frame)


class WindowLowering(_InOrder):
    """Vectorised: each element reads on from its own place in the window.

    The next input is the array of those places. Afterwards it says where each element stopped.
    """

    def declare(self) -> None:
        self._declare_window()
        self._places = self.code.input(INT64, column=True)

    def extra_columns(self) -> Sequence[Register]:
        return [self._places]

    def begin_pass(self, source: None, first_block: Register, extras: Sequence[Register]) -> Register:
        return extras[0]

    def draw(self, node: Draw, frame: Frame, target: Register) -> None:
        take = _take if target.dtype == FLOAT64 else _take_bits
        self.apply(take, self._reading(node, frame.source), [target, frame.source], frame.extent)

    def narrow(self, frame: Frame, index: Register, extent: Extent) -> Register:
        return self.gathered(frame.source, index, extent)

    def widen(self, inner: Register, index: Register, count: Register, outer: Register) -> None:
        self.scatter(inner, index, count, outer)

    def limit(self, limit: Value, frame: Frame) -> Register:
        return self.code.constant(_MOST_SPECULATIVE_ROUNDS)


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
        self._state, double, word, half = (self.code.input(UINT64) for _ in range(4))
        self._pulls: dict[Any, tuple[Function, Register]] = {
            FLOAT64: (_pull, double),
            UINT64: (_pull_word, word),
            UINT32: (_pull_half, half),
        }
        self._spares = {method: self.code.input(FLOAT64) for method in pair_methods(self.graph)}
        return cursor

    def draw(self, node: Draw, frame: Frame, target: Register) -> None:
        pull, function = self._pulls[target.dtype]
        self.code.call(
            pull, [*self._reading(node, frame.source), function, self._state], [target, frame.source]
        )

    def pairs(self, node: Pairs, frame: Frame, target: Register) -> None:
        code, spare, kept, done = self.code, self._spares[node.method], self.new(FLAG), Label()
        code.call(_is_number, [spare], [kept])
        self.move(spare, target, frame)
        self.move(code.constant(math.nan, FLOAT64), spare, frame)
        code.jump(done, kept)
        self.block(node.body, frame, [target, spare])
        code.mark(done)
