"""The links of the samplers that have a `Description`. One routine serves them all."""

from typing import Any

from numba import int64

from .._backend.annotations import INT64, Ints, Words
from .._backend.marks import inline
from .._backend.native_code import c_address
from .._backend.pointers import address, address_in, call, shift, stack, view
from .._families.multivariate import subsets
from .._generator.catalogue import families
from .._methods.vector_family import RowFamily
from .._runtime.rows import description as cell
from .._runtime.rows.description import COMPLEX, COUNTS, GIVEN, LENGTH, READY_CELLS, ROOM, SIZES, Description
from .._runtime.rows.ready import Ready
from ._linking import COUNT, DATA, NDIM, NEXT, OUT, OWN, PARAMETERS, SHAPE, Link, Routine, enter, makers, read
from ._vector_links import ON_THE_STACK, release, scratch, unchecked

DESCRIPTIONS: dict[str, Description] = {
    name: family._draw.description for name, family in families().items() if issubclass(family, RowFamily)
} | {"subsets": subsets.unweighted.description, "weighted subsets": subsets.weighted.description}
_READY, _DESCRIPTION = OWN, OWN + 1
"""A prepared distribution has its cells ready. Any other routine has 0 there."""
_AT_ONCE, _DECLINED = 256, -1


@inline
def _read(description: Ints, values: Ints, ready: Ints) -> bool:
    """A complex number comes as two words."""
    word, valid = shift(values, PARAMETERS), True
    for k in range(description[cell.PARAMETER_COUNT]):
        own = cell.parameter_at(description, k)
        ready[GIVEN + k], ready[SIZES + k] = address_in(word), word[0] if own[cell.KIND] == cell.WHOLE else 1
        if own[cell.AXES] > 0:
            array = view(word[0], int64)
            ready[GIVEN + k], ready[SIZES + k] = array[DATA], array[SHAPE]
            valid &= array[SHAPE] == array[SHAPE + array[NDIM] - 1]
        word = shift(word, 2 if own[cell.KIND] == cell.PAIR else 1)
    return valid


@inline
def _draw(description: Ints, ready: Ints, cells: Words, values: Ints) -> int:
    width, passed, small = cell.width_of(description, ready[LENGTH]), stack(values, 8), stack(values, 1024)
    total = values[COUNT] // width if description[cell.RESULT_AXES] > 0 else values[COUNT]
    step, status, start = max(min(total, max(_AT_ONCE, ready[ROOM]) // width), 1), 0, 0
    first, second = step * ready[COUNTS], step * ready[COUNTS + 1]
    words = first + second + ready[ROOM]
    room = small if words <= 1024 else scratch(words, small)
    if address_in(room) == 0:
        return _DECLINED
    passed[PARAMETERS + 2] = ready[LENGTH]
    while start < total and status == 0:
        rows = min(step, total - start)
        for r in range(rows):
            for k in range(2):
                count, parameter = ready[COUNTS + k], description[cell.DRAWS + 2 * k + 1]
                passed[PARAMETERS] = view(ready[GIVEN + parameter], int64)[0] if parameter >= 0 else 0
                for j in range(count):
                    passed[OUT], passed[PARAMETERS + 1] = (
                        address_in(shift(room, k * first + r * count + j)),
                        j,
                    )
                    status |= enter(description[cell.DRAWS + 2 * k], cells, passed)
        out, given = values[OUT] + 8 * start * width, shift(ready, GIVEN)
        if status == 0:
            arrays = room, shift(room, first), given, shift(room, first + second)
            call(description[cell.FINISH], None, (out, rows, ready[LENGTH]) + arrays)  # noqa: RUF005
        start += rows
    release(room, small)
    return status


def _rows(routine: Ints, cells: Words, values: Ints) -> int:
    description, ready, small = (
        shift(routine, _DESCRIPTION),
        view(routine[_READY], int64),
        stack(values, ON_THE_STACK),
    )
    room, valid = small, True
    if routine[_READY] == 0:
        ready = stack(values, READY_CELLS)
        words = cell.words_to_prepare(description, ready) if _read(description, values, ready) else -1
        room = scratch(words, small)
        valid = words >= 0 and address_in(room) != 0 and cell.make_ready(description, ready, room)
    status = _DECLINED if not valid else _draw(description, ready, cells, values) if values[COUNT] else 0
    release(room, small)
    return status if status != _DECLINED else enter(routine[NEXT], cells, values)


class RowLink(Link):
    def __init__(self, description: Description, ready: Ready | None = None) -> None:
        super().__init__()
        self._description, self._ready = description, ready
        parts = description.cells(
            lambda draw: unchecked(draw.recipe, draw.dtype, *description.kinds_of(draw, int))
        )
        own = [0 if ready is None else address(ready.cells), *(getattr(x, "address", x) for x in parts)]
        self.add(Routine(c_address(_rows), own, parts))

    def attend(self, cells: int, values: int) -> int:
        if self._ready is None:
            parameters = self._description.parameters
            letters = ("D" if x.axes else {INT64: "q", COMPLEX: "dd"}.get(x.dtype, "d") for x in parameters)
            words = iter(read(values, "".join(letters)))
            given: Any = [
                complex(next(words), next(words)) if x.dtype == COMPLEX else next(words) for x in parameters
            ]
            Ready(self._description, given)
        return super().attend(cells, values)


makers["rows"] = lambda name: RowLink(DESCRIPTIONS[name])
