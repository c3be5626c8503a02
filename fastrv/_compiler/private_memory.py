"""Memory of which each element of a pass has a part of its own, for the arrays that a model makes.

The parts lie side by side in one scratch buffer, and an element's `base` is the start of its part. Every
item is a word of 64 bits. A step may run for elements whose path does not lead to it, and whose offset is
then meaningless. So any access outside the element's part goes to a spare word at the end of the buffer.

The graph knows only the flow of values, and would be free to reorder reads and writes. So each of them takes
a meaningless flag, `order`, from the one before it.
"""

from .._backend.language.annotations import FLAG, FLOAT64, INT64, UINT64, Doubles, Ints
from .._backend.language.casts import uint64
from .._backend.language.marks import inline, serial
from .._simd.intrinsics import select
from .graph import Numbering, Value
from .interpreter import BLOCK
from .recipe import Builder, Operand

_WORDS_IN_THE_CACHE = 2**16
_WORDS_IN_A_PASS = 2**23
"""A pass is made so short that it touches and has at most this many words, unless one block needs more."""


@inline
def _place(words: int, spare: int, base: int, offset: int) -> int:
    is_inside = (uint64(offset) < uint64(words)) & (uint64(base) <= uint64(spare - words))
    return select(is_inside, base + offset, spare)


@serial
def _load_real(
    memory: Doubles, words: int, spare: int, base: int, offset: int, order: bool
) -> tuple[float, bool]:
    return memory[_place(words, spare, base, offset)], order


@serial
def _load_integer(
    memory: Ints, words: int, spare: int, base: int, offset: int, order: bool
) -> tuple[int, bool]:
    return memory[_place(words, spare, base, offset)], order


@serial
def _store_real(
    memory: Doubles, words: int, spare: int, base: int, offset: int, order: bool, flag: bool, x: float
) -> bool:
    memory[select(flag, _place(words, spare, base, offset), spare)] = x
    return order


@serial
def _store_integer(
    memory: Ints, words: int, spare: int, base: int, offset: int, order: bool, flag: bool, x: int
) -> bool:
    memory[select(flag, _place(words, spare, base, offset), spare)] = x
    return order


@inline
def _product(a: int, b: int) -> int:
    return a * b


class PrivateMemory:
    """Records the reads and writes of one model. Its size is only known at the end, and goes to `finish`."""

    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self._buffer = Value(UINT64, False, table=True, scratch=1)
        self._words = Value(INT64, False, 0)
        self._spare = Value(INT64, False, 0)
        self._numbering = Numbering((), [Value(INT64, True)], BLOCK)
        base = builder(_product, builder._add(self._numbering), self._words)
        self._layout = self._buffer, self._words, self._spare, base
        self.order = Value(FLAG, False, True)
        """The flag of the latest access. A loop must carry it from one round to the next."""

    def load(self, offset: Operand, is_real: bool) -> Value:
        step = _load_real if is_real else _load_integer
        item, self.order = self._builder(step, *self._layout, offset, self.order)
        return item

    def store(self, offset: Operand, item: Operand, flag: Operand) -> None:
        """Write a float or an integer, for the elements whose flag is set."""
        step = _store_real if self._builder._value(item).dtype == FLOAT64 else _store_integer
        self.order = self._builder(step, *self._layout, offset, self.order, flag, item)

    def finish(self, words: int, touched_words: int) -> None:
        """Give each element this many words, of which it usually touches about `touched_words`."""
        words |= 1  # Parts that lie a power of two apart would compete for the same sets of the cache.
        fitting = min(_WORDS_IN_THE_CACHE // (touched_words + 1), _WORDS_IN_A_PASS // words)
        elements = max(1 << fitting.bit_length() >> 1, BLOCK)
        self._numbering.most_elements = elements
        self._words.literal = words
        self._spare.literal = elements * words
        self._buffer.scratch = elements * words + BLOCK
