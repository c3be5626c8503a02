"""The sampler that a description gives. One fast path serves them all, except for stacks."""

from typing import Any

from ..._backend import cpython
from ..._backend.annotations import INT64, Ints, Object
from ..._backend.casts import float64, int64, uint64
from ..._backend.cpython import data_of, dimensions_of, ndim_of, type_of
from ..._backend.marks import inline
from ..._backend.pointers import address_in, call, shift, stack, view
from ..._compiler.recipe import Feed
from ..checks import pick
from ..fast_path import runner, unboxing
from ..fast_path.dispatch import (
    DECLINED,
    DONE,
    MOST_VALUES,
    FastPath,
    give_back,
    keep,
    returned,
    runner_on,
    take,
)
from . import description as cell
from .description import COUNTS, GIVEN, LENGTH, READY_CELLS, ROOM, SIZES, Description, parameter_at
from .ready import Ready

_SIZE, _DTYPE, _OUT, _PARAMETERS = range(1, 5)
_DIMENSIONS = unboxing.MOST_DIMENSIONS + 2
_ON_THE_STACK = 1024
_READY, _COMPLEX = cpython.fixed("Ready", Ready), cpython.fixed("complex", complex)
_usual_cells = cpython.slot_reader(Ready, "usual_cells")


@inline
def _read(own: Ints, thing: Object, number: Ints, temporaries: Ints) -> tuple[int, int]:
    """The address of a parameter's items, or 0, and its size. A number's go in `number`."""
    if own[cell.AXES] > 0:
        array = unboxing.read_rows(thing, temporaries)
        if array == 0 or ndim_of(array) != own[cell.AXES]:
            return 0, 0
        size = dimensions_of(array)[0]
        is_square = dimensions_of(array)[ndim_of(array) - 1] == size
        return address_in(unboxing.own_items(array, temporaries)) if is_square else 0, size
    parts = view(number, float64)
    if own[cell.KIND] == cell.PAIR and cpython.is_subtype(type_of(thing), _COMPLEX()):
        parts[0], parts[1] = cpython.real_part(thing), cpython.imaginary_part(thing)
        return address_in(number), 1
    (kind, number[0]), number[1] = unboxing.read_parameter(thing, temporaries), 0
    if own[cell.KIND] == cell.WHOLE:
        return address_in(number) if kind == unboxing.WHOLE else 0, number[0]
    if kind == unboxing.WHOLE:
        parts[0] = float(number[0])
    return address_in(number) if (kind == unboxing.WHOLE) | (kind == unboxing.REAL) else 0, 1


@inline
def _room(words: int, small: Ints, temporaries: Ints) -> Ints:
    return small if words <= _ON_THE_STACK else view(unboxing.room_for(words, temporaries), int64)


@inline
def _draw(description: Ints, ready: Ints, stream: Ints, rows: int, out: int, temporaries: Ints) -> int:
    """Returns DONE; or with nothing moved, DECLINED or 0 and an exception."""
    inputs, width = stack(stream, 8), cell.width_of(description, ready[LENGTH])
    first, second = rows * ready[COUNTS], rows * ready[COUNTS + 1]
    values = _room(
        first + second + max(first, second, ready[ROOM]), stack(stream, _ON_THE_STACK), temporaries
    )
    if address_in(values) == 0 or not take(stream, rows * width, inputs):
        return DECLINED
    key, start, room = inputs[runner.KEY], inputs[runner.POSITION], shift(values, first + second)
    for k in range(2):
        count, parameter, place = ready[COUNTS + k], description[cell.DRAWS + 2 * k + 1], runner.ARGUMENTS
        inputs[runner.KEY] = int64(cell.side_key(uint64(key), width, count, k))
        inputs[runner.POSITION], inputs[runner.COUNT] = start // width * count, rows * count
        if parameter >= 0:
            number = 0
            for j in range(rows * count):
                room[j], number = number, number + 1 if number + 1 < count else 0
            inputs[place], inputs[place + 1] = view(ready[GIVEN + parameter], int64)[0], address_in(room)
            inputs[place + 2], place = ready[LENGTH], place + 3
        inputs[place] = address_in(shift(values, k * first))
        if count > 0 and not runner.run(runner_on(stream, description[cell.DRAWS + 2 * k]), inputs):
            give_back(stream, start, rows * width)
            return 0
    arguments = out, rows, ready[LENGTH], values, shift(values, first), shift(ready, GIVEN), room
    call(description[cell.FINISH], None, arguments)
    return DONE


def _at_once(description: Ints, stream: Ints, arguments: Ints, count: int, temporaries: Ints) -> Object:
    size, dtype, ready = arguments[_SIZE], description[cell.RESULT_DTYPE], stack(stream, READY_CELLS)
    if not unboxing.is_usual(arguments[_DTYPE], dtype, arguments[_OUT]):
        return DECLINED
    if type_of(arguments[_PARAMETERS]) == _READY():
        if _usual_cells(arguments[_PARAMETERS]) == cpython.NONE():
            return DECLINED
        ready = view(data_of(_usual_cells(arguments[_PARAMETERS])), int64)
    else:
        numbers, valid = stack(stream, READY_CELLS), unboxing.is_option(arguments[count - 1], unboxing.AUTO())
        k = 0
        while valid and k < description[cell.PARAMETER_COUNT]:
            own, thing = parameter_at(description, k), arguments[_PARAMETERS + k]
            ready[GIVEN + k], ready[SIZES + k] = _read(own, thing, shift(numbers, 2 * k), temporaries)
            valid, k = ready[GIVEN + k] != 0, k + 1
        words = cell.words_to_prepare(description, ready) if valid else -1
        if words < 0 or ready[LENGTH] > MOST_VALUES:
            return DECLINED
        room = _room(words, stack(stream, _ON_THE_STACK), temporaries)
        if address_in(room) == 0 or not cell.make_ready(description, ready, room):
            return DECLINED
    axes, end = description[cell.RESULT_AXES], shift(stack(stream, _DIMENSIONS), unboxing.MOST_DIMENSIONS)
    ndim = 0 if size == cpython.NONE() else unboxing.read_size(size, end, temporaries)
    shape, end[0], end[1] = shift(end, -ndim), ready[LENGTH], ready[LENGTH]
    if ndim < 0 or unboxing.count_of(shape, ndim + axes) <= 0:
        return DECLINED
    result = keep(temporaries, cpython.new_array(dtype, ndim + axes, address_in(shape)))
    if result == 0:
        return DECLINED
    state = _draw(description, ready, stream, unboxing.count_of(shape, ndim), data_of(result), temporaries)
    if state != DONE:
        return state
    if axes == 0 and size == cpython.NONE():
        return cpython.new_complex(view(data_of(result), float64)[0], view(data_of(result), float64)[1])
    return returned(result)


class RowSampler(FastPath):
    """``call(sampler, size, dtype, out, *parameters, method)`` draws. A `Ready` can stand for those last."""

    def __init__(self, description: Description) -> None:
        super().__init__(_at_once, self._generally, lambda: description.cells(self._runner))
        self.description = description

    def _runner(self, draw: cell.RowDraw) -> runner.Runner:
        return runner.runner_for(Feed.LANES, draw.recipe, draw.dtype, *self.description.kinds_of(draw, INT64))

    def ready(self, *arguments: Any) -> Ready:
        pick(self.description.name, {"auto": None}, arguments[-1])
        return Ready(self.description, arguments[:-1])

    def _generally(self, sampler: Any, size: Any, dtype: Any, out: Any, *arguments: Any) -> Any:
        ready = arguments[0] if type(arguments[0]) is Ready else self.ready(*arguments)
        return ready.sample(sampler, size, dtype, out)
