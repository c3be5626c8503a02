"""Lowers a recipe for a sequential engine an element at a time: the textbook loop.

The engine's bulk kernel fills a *window* for the loop to read. No draw is made before it is certain to be
used, so the engine never has to go back, and it stops where the textbook's would.
"""

import functools
import math
from typing import Any

import numpy as np

from .._backend.extension import cpython
from .._backend.language.annotations import FLAG, FLOAT64, INT64, UINT64, Function, Object, Same, Word, Words
from .._backend.language.casts import uint8, uint64
from .._backend.language.marks import inline, variant
from .._backend.language.pointers import call, view
from .._backend.loading.native_code import c_address
from .._engines import source
from .._simd.intrinsics import at_most, select
from .assembler import Label, Register
from .block_lowering import Frame
from .graph import RESOLUTION, Block, Draw, Form, Graph, Pairs, Repeat, Value, While, draws, walk
from .lowering import Lowering
from .program import Host

WINDOW = Value(UINT64, False, table=True, scratch=1024)
_ITEMS = WINDOW.scratch
_FEWEST_FILLED = 24
"""Fewer draws than this are quicker one by one."""
_BETWEEN_PAUSES = 1 << 20
_SMALLEST_NORMAL = 2.0**-1022


@inline
def _plain(u: float) -> float:
    return _SMALLEST_NORMAL if (u > 0) & (u < _SMALLEST_NORMAL) else u  # Logarithms take no subnormal.


@inline
def _signed(u: float) -> float:
    return _plain(u) - select(u >= 0.5, 1.0, 0.0)


@inline
def _open(u: float, resolution: float) -> float:
    return _signed(u if u > 0 else 0.5 * resolution)


@inline
def _resolution(engine: Words) -> float:
    return view(engine, source.Source).resolution


@functools.cache
def _puller(kind: np.dtype[Any]) -> Function:
    which = source.KINDS.index(kind)
    item = kind.type

    @variant(item)
    def pull(
        like: Same, engine: Words, window: Word, at: int, size: int, left: int, fewest: int
    ) -> tuple[Same, int, int]:
        """The next draw, and the new `at` and `size`. Each of the elements `left` takes at least `fewest`."""
        if at >= size:
            certain = at_most(at_most(left - 1, _ITEMS) * fewest + 1, _ITEMS)
            if certain < _FEWEST_FILLED:
                one_by_one = view(engine, source.Source)
                return call(one_by_one.next[which], item, (one_by_one.state,)), at + 1, size
            source.fill(engine, which, window, certain)
            at = 0
            size = certain
        return view(window, item)[at], at + 1, size

    return pull


@inline
def _more(fewest: int, rounds: int, each: int) -> int:
    return at_most(fewest + at_most(rounds, _ITEMS) * each, _ITEMS)


@inline
def _and_either(fewest: int, one: int, other: int) -> int:
    return fewest + at_most(one, other)


@inline
def _take_spare(engine: Words, which: int) -> tuple[float, bool]:
    spares = view(engine, source.Source).spares
    spare = spares[which]
    spares[which] = math.nan
    return spare, spare == spare


@inline
def _keep_spare(engine: Words, which: int, spare: float) -> None:
    view(engine, source.Source).spares[which] = spare


def _call_python(function: Object) -> bool:
    """Call a Python function, from code that may not hold the GIL. If it raises, the exception stays set."""
    state = cpython.ensure_gil()
    result = cpython.call_with_one(function, cpython.NONE())
    cpython.release(result)
    cpython.restore_gil(state)
    return result != 0


@inline
def _call(caller: Word, function: Word) -> bool:
    return call(caller, uint8, (function,)) != 0


@inline
def _count_round(engine: Words, caller: Word, pause: Word) -> bool:
    counter = view(engine, source.Source)
    counter.rounds += uint64(1)
    return counter.rounds % uint64(_BETWEEN_PAUSES) != 0 or _call(caller, pause)


def _pause(_: Any) -> None:
    """Does nothing. Calling it gives Python the chance to see Ctrl-C."""


def kind_drawn(block: Block) -> Any:
    """The dtype of all its draws, or None if they differ."""
    kinds = {node.outputs[0].dtype for node in walk(block.nodes) if isinstance(node, Draw)}
    return kinds.pop() if len(kinds) == 1 else None


class SourceLowering(Lowering):
    """The base of the lowerings that read a sequential engine.

    It has three inputs, as `TileLowering` has, so that one caller serves both. The second is the engine's
    source, and the others are not used here.
    """

    def __init__(self, graph: Graph, is_bare: bool = False) -> None:
        """A *bare* recipe returns its uniforms, which then stay exactly as the engine gives them."""
        super().__init__(graph)
        self._is_bare = is_bare

    def declare(self) -> None:
        _, self.source, _ = (self.code.input(UINT64) for _ in range(3))

    def begin(self, frame: Frame) -> None:
        frame.registers[RESOLUTION] = self._resolution = self.code.cell(FLOAT64)
        self.code.call(_resolution, [self.source], [self._resolution])

    def is_shaped(self, node: Draw) -> bool:
        return node.outputs[0].dtype == FLOAT64 and not self._is_bare

    def shape(self, node: Draw, uniform: Register, target: Register, frame: Frame) -> None:
        """Give a uniform the form that the recipe asks for."""
        if node.form is Form.OPEN:
            self.apply(_open, [uniform, self._resolution], [target], frame.extent)
        else:
            self.apply(_plain if node.form is Form.PLAIN else _signed, [uniform], [target], frame.extent)


class SerialLowering(SourceLowering):
    """For the interpreter. It reads a window that is given, and then the engine.

    The first input is the window's size, and the third the place in it, which counts on beyond its end.
    The window is a parameter of the graph.
    """

    columns = False

    def declare(self) -> None:
        self._size, self.source, self._at = (self.code.input(kind) for kind in (INT64, UINT64, INT64))

    def end_set_up(self, frame: Frame) -> None:
        self._window, self._fewest = self.find(WINDOW, frame), self.code.constant(0)

    def draw(self, node: Draw, frame: Frame, target: Register) -> None:
        drawn = self.new(FLOAT64) if self.is_shaped(node) else target
        reader = self.source, self._window, self._at, self._size, self.left, self._fewest
        self.code.call(_puller(target.dtype), [drawn, *reader], [drawn, self._at, self._size])
        if drawn is not target:
            self.shape(node, drawn, target, frame)

    def pairs(self, node: Pairs, frame: Frame, target: Register) -> None:
        code = self.code
        kept = self.new(FLAG)
        spare = self.new(FLOAT64)
        done = Label()
        which = code.constant(source.PAIRED.index(node.method))
        code.call(_take_spare, [self.source, which], [target, kept])
        code.jump(done, kept)
        self.block(node.body, frame, [target, spare])
        code.call(_keep_spare, [self.source, which, spare])
        code.mark(done)


class FusedLowering(SerialLowering):
    """For `scalar_function.py`. It fills its own window.

    It cannot give up and leave the call to the interpreter, as the engine has moved. So it calls Python
    itself, and gives up only with an exception set.
    """

    def declare(self) -> None:
        SourceLowering.declare(self)

    def end_set_up(self, frame: Frame) -> None:
        code = self.code
        block = self.graph.block
        self._window, self._at, self._size = self.find(WINDOW, frame), code.constant(0), code.constant(0)
        self._fewest = code.constant(0) if kind_drawn(block) is None else self._fewest_in(block, frame)

    def _fewest_in(self, block: Block, frame: Frame) -> Register:
        """The draws that every element makes. A loop counts only if its rounds are known beforehand."""
        code = self.code
        sides: dict[object, Register] = {}
        fewest = code.constant(sum(isinstance(node, Draw) for node in block.nodes))
        for node in filter(draws, block.nodes):
            if isinstance(node, Repeat) and ((count := node.inputs[0]) in frame.registers or count.literal):
                inputs = [fewest, self.find(count, frame), self._fewest_in(node.body, frame)]
                code.call(_more, inputs, [fewest := code.cell(INT64)])
            elif isinstance(node, While) and node.fork:
                side = self._fewest_in(node.body, frame)
                if sides.setdefault(node.fork, side) is not side:
                    code.call(_and_either, [fewest, side, sides[node.fork]], [fewest := code.cell(INT64)])
        return fewest

    def end_round(self, source: Any) -> None:
        self._unless(_count_round, _pause, self.source)

    def fail(self, action: Host, reason: int) -> None:
        self._unless(_call, action)

    def _unless(self, step: Function, action: Host, *inputs: Register) -> None:
        """Call a step that may call the action, and give up if that raises."""
        code = self.code
        fine = self.new(FLAG)
        go_on = Label()
        code.call(step, [*inputs, code.address(c_address(_call_python)), code.object(action)], [fine])
        code.jump(go_on, fine, likely=True)
        code.host(action)
        code.mark(go_on)


def is_bare(graph: Graph) -> bool:
    only, *others = graph.block.nodes
    return not others and isinstance(only, Draw) and only.form is Form.PLAIN and graph.dtypes[0] == FLOAT64
