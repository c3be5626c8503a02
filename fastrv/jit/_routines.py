"""The two routines that run a recipe on a stream: one value from xoshiro, or many by the recipe's program."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import int64, uint8, uint64

from .._backend import cpython
from .._backend.annotations import FLOAT64, INT64, Ints, Words
from .._backend.native_code import CFunction, c_address, inlinable, load, symbol_for
from .._backend.numba_api import cgutils
from .._backend.pointers import address, address_in, call, shift, stack, view
from .._compiler.guards import emit_guard, guard_address
from .._compiler.interpreter import run_image
from .._compiler.recipe import Feed, record
from .._compiler.scalar_function import emit_program, key_of
from .._compiler.stream_lowering import StreamLowering
from .._engines import xoshiro
from .._runtime.fast_path import runner
from .._runtime.fast_path.specialization import TracedCall
from .._runtime.job import parameter_for
from .._runtime.program_cache import prepared
from ._errors import WORD, give_up
from ._linking import COUNT, DATA, DECLINED, NEXT, OUT, OWN, PARAMETERS, Routine, emit_enter, enter

_GIVE_UP, _OWN = OWN, OWN + 1
"""Both routines have the address of `give_up` first."""
_GUARD, _BUFFERS, _IMAGE, _GIVEN, _ARRAYS, _ARGUMENT_COUNT, _SOURCES = range(_OWN, _OWN + 7)
"""The cells of a fill. Each argument has two at the end, as in `TracedCall.sources`."""
_MOST_VALUES = 32
_LONGEST_INLINED = 500
"""In instructions. Beyond this, the cost of a call hardly shows."""


class OneValue:
    """The checks and the recipe in one function. The recipe takes each number as an array's item."""

    def __init__(self, traced: TracedCall) -> None:
        recipe, _, dtype = traced.job
        parameters = [parameter_for({float: FLOAT64, int: INT64}.get(kind, kind)) for kind in traced.kinds]
        self._program = StreamLowering(record(recipe, parameters, dtype, Feed.STREAM, singly=True)).program()
        self._traced, self._places = traced, [place for place, _ in traced.sources]
        self._terms = [term._replace(varying=False) for term in traced.terms]
        self._key = f"stream {traced.given} {self._terms} {self._places} {key_of(self._program)}"
        self.is_short = self._program.length <= _LONGEST_INLINED

    def routine(self, compiled: bool = True) -> Routine:
        """If it is not `compiled`, it only has the cells for the `inlinable` function."""
        own = give_up, *(bits for _, bits in self._traced.sources), *self._program.cells.view(np.int64)
        return Routine(load(self._key, self._define) if compiled else 0, own, self)

    @property
    def signature(self) -> str:
        return symbol_for(self._key)

    def inlinable(self) -> tuple[str, Any]:
        """The same function, except that it returns DECLINED where the routine would call the next."""
        return inlinable(self._key, lambda entry: self._define(entry, True))

    def _define(self, entry: CFunction, declines: bool = False) -> None:
        builder, (routine, cells, values) = entry.begin(WORD, [WORD.as_pointer()] * 3, vectors=False)

        def word(array: Any, k: int) -> Any:
            return builder.load(builder.gep(array, [WORD(k)]))

        own = cgutils.alloca_once(builder, WORD, self._traced.length + 1)
        for k in range(self._traced.given):
            builder.store(word(values, PARAMETERS + k), builder.gep(own, [WORD(k)]))
        with cgutils.if_unlikely(builder, builder.not_(emit_guard(builder, own, None, self._terms))):
            builder.ret(
                WORD(DECLINED) if declines else emit_enter(builder, word(routine, NEXT), cells, values)
            )
        arguments = [
            word(own, place) if place >= 0 else word(routine, _OWN + k)
            for k, place in enumerate(self._places)
        ]
        inputs = [builder.ptrtoint(cells, WORD), *arguments, word(values, OUT)]

        def failure() -> Any:
            prototype = ir.FunctionType(WORD, []).as_pointer()
            return builder.call(builder.inttoptr(word(routine, _GIVE_UP), prototype), [])

        emit_program(
            entry, self._program, inputs, builder.gep(routine, [WORD(_OWN + len(arguments))]), failure
        )
        builder.ret(WORD(0))


def one_value(traced: TracedCall) -> Routine:
    return OneValue(traced).routine()


def _fill(routine: Ints, cells: Words, given: Ints) -> int:
    count, values, image = given[COUNT], stack(given, _MOST_VALUES), view(routine[_IMAGE], int64)
    for k in range(routine[_GIVEN]):
        values[k] = given[PARAMETERS + k]
        if routine[_ARRAYS] >> k & 1:
            values[k] = view(values[k], int64)[DATA]
    input_count = runner.ARGUMENTS + routine[_ARGUMENT_COUNT] + 1
    inputs = view(cpython.allocate(8 * (input_count + image[0] + routine[_BUFFERS] * count)), int64)
    if address_in(inputs) == 0:
        return enter(routine[NEXT], cells, given)
    for k in range(routine[_BUFFERS]):
        values[routine[_GIVEN] + k] = address_in(shift(inputs, input_count + image[0] + k * count))
    admitted, done = routine[_GUARD] == 0 or call(routine[_GUARD], uint8, (values, count)) != 0, True
    if admitted and count > 0:
        inputs[runner.KEY], inputs[runner.SALT] = cells[xoshiro.KEY], cells[xoshiro.SALT]
        inputs[runner.POSITION], inputs[runner.COUNT] = cells[xoshiro.POSITION], count
        for k in range(routine[_ARGUMENT_COUNT]):
            place = routine[_SOURCES + 2 * k]
            inputs[runner.ARGUMENTS + k] = values[place] if place >= 0 else routine[_SOURCES + 2 * k + 1]
        inputs[input_count - 1] = given[OUT]
        cells[xoshiro.POSITION] += uint64(count)
        done = run_image(image, shift(inputs, input_count), inputs, input_count)
    cpython.free(address_in(inputs))
    if not admitted:
        return enter(routine[NEXT], cells, given)
    return 0 if done else call(routine[_GIVE_UP], int64, ())


def many_values(traced: TracedCall, arrays: Sequence[bool] = ()) -> Routine:
    """`arrays` says which parameters are arrays, each with an item for every value."""
    recipe, _, dtype = traced.job
    program = prepared(Feed.LANES, recipe, dtype, *traced.kinds)
    image, guard = program.image(), guard_address(traced.terms) if traced.needs_guard else 0
    mask = sum(is_array << k for k, is_array in enumerate(arrays))
    own = (
        give_up,
        guard,
        traced.buffers,
        address(image),
        traced.given,
        mask,
        len(traced.sources),
        *np.ravel(traced.sources),
    )
    return Routine(c_address(_fill), own, (traced, program, image))
