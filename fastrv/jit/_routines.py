"""The two routines that run a recipe on a stream: one value from xoshiro, or many by the recipe's program."""

import functools
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import int64, uint8, uint64

from .._backend.compilation.numba_api import cgutils
from .._backend.extension import cpython
from .._backend.language.annotations import FLOAT64, INT64, Words
from .._backend.language.pointers import address_in, call, shift, stack, view
from .._backend.language.status import DECLINED, DONE
from .._backend.language.structs import MoreInts
from .._backend.loading.native_code import CFunction, c_address, inlinable, load
from .._compiler.guards import emit_guard, guard_address
from .._compiler.interpreter import Image, run_image
from .._compiler.recipe import DrawMode, Recipe, record
from .._compiler.scalar_function import emit_program, key_of
from .._compiler.stream_lowering import StreamLowering
from .._engines.xoshiro import StreamState
from .._runtime.fast_path.runner import Inputs, Place
from .._runtime.fast_path.specialization import Origin, TracedCall, gather_arguments
from .._runtime.job import parameter_for
from .._runtime.program_cache import prepared
from ._errors import WORD, give_up
from ._linking import ArrayFields, Output, Routine, Values, emit_enter, enter

_PLACE = Place.words
_MOST_VALUES = 32
_LONGEST_INLINED = 500
"""The most instructions of a routine that a user's kernel inlines.

Beyond this, a call's cost hardly shows.
"""


class ValueRoutine(Routine):
    give_up: int
    constants: MoreInts
    """The bits of each argument that is constant, and then the cells of the program."""


class FillRoutine(Routine):
    give_up: int
    guard: int
    buffers: int
    image: int
    parameter_count: int
    arrays: int
    """A bit for each parameter that is an array."""
    argument_count: int
    origins: Annotated[Any, Origin, 0]


class OneValue:
    """The checks and the recipe in one function. The recipe takes each number as an array's item."""

    def __init__(self, traced: TracedCall) -> None:
        recipe, _, dtype = traced.job
        parameters = [parameter_for({float: FLOAT64, int: INT64}.get(kind, kind)) for kind in traced.kinds]
        self._program = StreamLowering(
            record(recipe, parameters, dtype, DrawMode.STREAM, one_at_a_time=True)
        ).program()
        self._traced = traced
        self._places = [origin.place for origin in traced.origins]
        self._terms = [term._replace(varying=False) for term in traced.terms]
        self._key = f"stream {traced.given} {self._terms} {self._places} {key_of(self._program)}"
        self.is_short = self._program.length <= _LONGEST_INLINED

    def routine(self, compiled: bool = True) -> Routine:
        """The routine for a link.

        If it is not `compiled`, it only has the data for the `inlinable` function.
        """
        constants = *(origin.bits for origin in self._traced.origins), *self._program.cells.tolist()
        function = load(self._key, self._define) if compiled else 0
        return ValueRoutine.followed_by(constants, function=function, give_up=give_up).keeping(self)

    def inlinable(self) -> tuple[str, Any]:
        """The routine's function to inline. It returns DECLINED where the routine would call the next."""
        return inlinable(self._key, lambda entry: self._define(entry, True))

    def _define(self, entry: CFunction, declines: bool = False) -> None:
        builder, (routine, cells, values) = entry.begin(WORD, [WORD.as_pointer()] * 3, vectors=False)

        def word(array: Any, k: int) -> Any:
            return builder.load(builder.gep(array, [WORD(k)]))

        def field(pointer: Any, struct: Any, name: str) -> Any:
            return word(pointer, struct.fields[name].word)

        own = cgutils.alloca_once(builder, WORD, self._traced.length + 1)
        for k in range(self._traced.given):
            builder.store(word(values, Output.words + k), builder.gep(own, [WORD(k)]))
        with cgutils.if_unlikely(builder, builder.not_(emit_guard(builder, own, None, self._terms))):
            builder.ret(
                WORD(DECLINED)
                if declines
                else emit_enter(builder, field(routine, Routine, "next"), cells, values)
            )
        arguments = [
            word(own, place) if place >= 0 else word(routine, ValueRoutine.words + k)
            for k, place in enumerate(self._places)
        ]
        inputs = [builder.ptrtoint(cells, WORD), *arguments, field(values, Output, "out")]

        def failure(reason: int) -> Any:
            prototype = ir.FunctionType(WORD, [WORD]).as_pointer()
            function = builder.inttoptr(field(routine, ValueRoutine, "give_up"), prototype)
            return builder.call(function, [WORD(reason)])

        emit_program(
            entry,
            self._program,
            inputs,
            builder.gep(routine, [WORD(ValueRoutine.words + len(arguments))]),
            failure,
        )
        builder.ret(WORD(DONE))


def one_value(traced: TracedCall) -> Routine:
    return OneValue(traced).routine()


@functools.cache
def unchecked(recipe: Recipe, dtype: np.dtype[Any], *kinds: Any) -> Routine:
    """One value of a recipe, for other routines to call."""
    return one_value(TracedCall.of_recipe(recipe, dtype, kinds))


def _fill(routine: FillRoutine, cells: Words, given: Values) -> int:
    count = given.count
    values = stack(int64, _MOST_VALUES)
    image = view(routine.image, Image)
    state = view(cells, StreamState)
    for k in range(routine.parameter_count):
        word = given.parameters[k]
        values[k] = view(word, ArrayFields).data if routine.arrays >> k & 1 else word
    input_count = _PLACE + routine.argument_count + 1
    memory = view(cpython.allocate(8 * (input_count + image.scratch + routine.buffers * count)), int64)
    if address_in(memory) == 0:
        return enter(routine.next, cells, given)
    for k in range(routine.buffers):
        values[routine.parameter_count + k] = address_in(
            shift(memory, input_count + image.scratch + k * count)
        )
    admitted = routine.guard == 0 or call(routine.guard, uint8, (values, count)) != 0
    reason = 0
    if admitted and count > 0:
        inputs = view(memory, Inputs)
        inputs.key = state.key
        inputs.salt = state.salt
        inputs.position = state.position
        inputs.count = count
        gather_arguments(routine.origins, routine.argument_count, values, given.out, inputs)
        state.position += uint64(count)
        reason = run_image(image, shift(memory, input_count), memory, input_count)
    cpython.free(address_in(memory))
    if not admitted:
        return enter(routine.next, cells, given)
    return DONE if reason == 0 else call(routine.give_up, int64, (reason,))


def many_values(traced: TracedCall, arrays: Sequence[bool] = ()) -> Routine:
    """The routine for a fill.

    `arrays` says which parameters are arrays, each with an item for every value.
    """
    recipe, _, dtype = traced.job
    image = prepared(DrawMode.LANES, recipe, dtype, *traced.kinds).image()
    return FillRoutine.followed_by(
        traced.origins,
        function=c_address(_fill),
        give_up=give_up,
        guard=guard_address(traced.terms) if traced.needs_guard else 0,
        buffers=traced.buffers,
        image=image.address,
        parameter_count=traced.given,
        arrays=sum(is_array << k for k, is_array in enumerate(arrays)),
        argument_count=len(traced.origins),
    ).keeping(traced, image)
