"""The two routines that run a recipe on a stream.

One draws a single value from the stream's xoshiro256++ generator. The other fills an array by running the
recipe's program on the default engine's bits, for the stream's key.
"""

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
"""The words of stack memory for a fill's parameters and for the values that its guard derives from them."""
_LONGEST_INLINED = 500
"""The most instructions that a routine may have if a user's kernel is to inline it.

Beside a longer routine, the cost of a call hardly shows.
"""


class ValueRoutine(Routine):
    """The routine that draws a single value."""

    give_up: int
    constants: MoreInts
    """A word for each argument, with its bits if it is constant, and then the program's registers."""


class FillRoutine(Routine):
    """The routine that fills an array."""

    give_up: int
    guard: int
    buffers: int
    image: int
    parameter_count: int
    arrays: int
    """A bit mask: bit k is set if parameter k is an array."""
    argument_count: int
    origins: Annotated[Any, Origin, 0]


class OneValue:
    """Compiles a sampler's checks and its recipe into one function that draws a single value.

    The recipe is recorded as if each number were an item of an array.
    """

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
        """Return the routine for a link.

        Unless it is `compiled`, the routine has no function, and only holds the data that the `inlinable`
        function reads.
        """
        constants = (
            *(origin.bits for origin in self._traced.origins),
            *self._program.initial_registers.tolist(),
        )
        function = load(self._key, self._define) if compiled else 0
        return ValueRoutine.followed_by(constants, function=function, give_up=give_up).keeping(self)

    def inlinable(self) -> tuple[str, Any]:
        """Return the symbol and the library of the routine's function, in a form to inline.

        That form returns DECLINED where the routine would call the next routine.
        """
        return inlinable(self._key, lambda entry: self._define(entry, True))

    def _define(self, entry: CFunction, declines: bool = False) -> None:
        builder, (routine, state, values) = entry.begin(WORD, [WORD.as_pointer()] * 3, vectors=False)

        def word(array: Any, k: int) -> Any:
            return builder.load(builder.gep(array, [WORD(k)]))

        def field(pointer: Any, struct: Any, name: str) -> Any:
            return word(pointer, struct.fields[name].word)

        guard_values = cgutils.alloca_once(builder, WORD, self._traced.length + 1)
        for k in range(self._traced.given):
            builder.store(word(values, Output.words + k), builder.gep(guard_values, [WORD(k)]))
        with cgutils.if_unlikely(builder, builder.not_(emit_guard(builder, guard_values, None, self._terms))):
            builder.ret(
                WORD(DECLINED)
                if declines
                else emit_enter(builder, field(routine, Routine, "next"), state, values)
            )
        arguments = [
            word(guard_values, place) if place >= 0 else word(routine, ValueRoutine.words + k)
            for k, place in enumerate(self._places)
        ]
        inputs = [builder.ptrtoint(state, WORD), *arguments, field(values, Output, "out")]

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
    """Return a routine that draws one value of a recipe without checks, for other routines to call."""
    return one_value(TracedCall.of_recipe(recipe, dtype, kinds))


def _fill(routine: FillRoutine, state: Words, given: Values) -> int:
    """Check the parameters with the guard, and run the program at the stream's next positions."""
    count = given.count
    values = stack(int64, _MOST_VALUES)
    image = view(routine.image, Image)
    stream = view(state, StreamState)
    for k in range(routine.parameter_count):
        word = given.parameters[k]
        values[k] = view(word, ArrayFields).data if routine.arrays >> k & 1 else word
    input_count = _PLACE + routine.argument_count + 1
    memory = view(cpython.allocate(8 * (input_count + image.scratch + routine.buffers * count)), int64)
    if address_in(memory) == 0:
        return enter(routine.next, state, given)
    for k in range(routine.buffers):
        values[routine.parameter_count + k] = address_in(
            shift(memory, input_count + image.scratch + k * count)
        )
    admitted = routine.guard == 0 or call(routine.guard, uint8, (values, count)) != 0
    reason = 0
    if admitted and count > 0:
        inputs = view(memory, Inputs)
        inputs.key = stream.key
        inputs.salt = stream.salt
        inputs.position = stream.position
        inputs.count = count
        gather_arguments(routine.origins, routine.argument_count, values, given.out, inputs)
        stream.position += uint64(count)
        reason = run_image(image, shift(memory, input_count), memory, input_count)
    cpython.free(address_in(memory))
    if not admitted:
        return enter(routine.next, state, given)
    return DONE if reason == 0 else call(routine.give_up, int64, (reason,))


def many_values(traced: TracedCall, arrays: Sequence[bool] = ()) -> Routine:
    """Return the routine that fills an array.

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
