"""A family's parameters once they are checked and prepared, and the general way to draw rows from them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backend.annotations import FLOAT64, INT64, Ints
from ..._backend.casts import uint8
from ..._backend.native_code import c_address
from ..._backend.pointers import address, call, shift
from ..._backend.wrappers import c_function
from .. import checks, threads
from ..chunks import is_plain
from ..job import Job
from ..masks import unmasked
from ..reservations import TiledReservation
from ..row_output import members
from ..sampler import Sampler
from ..size_and_dtype import Out, Shape, Size, check_out, common_shape, count_dtype, float_dtype, result_shape
from .description import COMPLEX, COUNTS, GIVEN, LENGTH, ROOM, Description, Parameter, side_key

Source = Callable[[int, Job, NDArray[Any], int], None]
"""It takes the number of a draw, its job, a matrix to fill, and the number of the first row."""

Then = Callable[[NDArray[Any], NDArray[Any]], None]
"""It takes a matrix of finished rows, and writes what becomes of them in another."""

_CHUNK = 1 << 17
_ROWS_FOR_THEN, _LARGEST_CHUNK = 4096, 1 << 20
_EACH_THREAD = 1 << 17


def _complex(name: str, value: Any) -> NDArray[Any]:
    array = np.asarray(unmasked(name, value))
    array = np.asarray(array if array.dtype.kind == "c" else checks.real(name, value), COMPLEX)
    checks.require(np.isfinite(array), name, "finite", array)
    return array


def _checked(parameter: Parameter, value: Any) -> NDArray[Any]:
    name, _, allowed, _, dtype, _ = parameter
    if dtype == INT64:
        if np.ndim(value := checks.count(name, value, int(allowed.low))):
            raise ValueError(f"{name} must be one number, got shape {np.shape(value)}")
        return np.array(value, INT64)
    return _complex(name, value) if dtype == COMPLEX else np.asarray(allowed(name, value))


def _shaped(description: Description, arrays: Sequence[NDArray[Any]]) -> tuple[int, list[NDArray[Any]]]:
    """The length, and copies with all their axes. As in SciPy, a matrix may be given by its diagonal."""
    pairs = list(zip(description.parameters, arrays, strict=True))

    def size_from(name: str | None) -> int:
        if name is not None and (x := arrays[description.place_of(name)]).dtype == INT64:
            return int(x)
        return next((x.shape[-1] for parameter, x in pairs if parameter.axes and x.ndim), 1)

    shaped = []
    for (name, axes, *_, along), x in pairs:
        size = size_from(along or description.length)
        if axes and x.ndim < axes and x.shape in ((), (size,)) and not along:
            x = np.full(size, x) if axes == 1 else np.diag(np.full(size, x))
        if axes and (x.shape[-axes:] != (size,) * axes or not size):
            form = f"{size} items" if axes == 1 else f"{size} rows and columns"
            raise ValueError(f"{name} must have {form if size else 'at least one item'}, got shape {x.shape}")
        shaped.append(np.array(x, order="C"))
    return size_from(description.length), shaped


def _prepare_each(
    prepare: int, items: Ints, stride: int, size: int, length: int, out: Ints, words: int, count: int
) -> int:
    """Returns how many come before one that is not valid."""
    for k in range(count):
        if call(prepare, uint8, (shift(items, k * stride), size, length, shift(out, k * words))) == 0:
            return k
    return count


def _prepared(parameter: Parameter, x: NDArray[Any], batch: Shape, length: int) -> NDArray[Any]:
    """A row for each member of its stack."""
    count, size = math.prod(batch), x.shape[-1] if parameter.axes else 1
    if parameter.preparation is None:
        return x.reshape(count, size**parameter.axes)
    words, prepare, rule = parameter.preparation
    out = np.empty((count, c_function(words)(size)))
    stride = size**parameter.axes
    done = c_function(_prepare_each)(c_address(prepare), x, stride, size, length, out, out.shape[1], count)
    if done < count:
        index = tuple(map(int, np.unravel_index(done, batch)))
        found = f"got {x[index]}" if not parameter.axes else "and it is not"
        place = f" at index {index if len(index) > 1 else index[0]}" if index else ""
        raise ValueError(f"{parameter.name} must be {rule.format(length=length)}, {found}{place}")
    return out


def _finish_runs(
    finish: int, ready: Ints, width: int, count: int, arrays: Ints, given: Ints, each: int, stacked: bool
) -> None:
    """`arrays` points to the output, the two draws and the room. A stack has a `given` for each row."""
    start = 0
    while start < count:
        end, own = start + 1 if stacked else count, shift(given, start * each)
        while end < count:
            same = True
            for k in range(each):
                same &= given[end * each + k] == own[k]
            if not same:
                break
            end += 1
        first, second = arrays[1] + 8 * start * ready[COUNTS], arrays[2] + 8 * start * ready[COUNTS + 1]
        call(
            finish,
            None,
            (arrays[0] + 8 * start * width, end - start, ready[LENGTH], first, second, own, arrays[3]),
        )
        start = end


class Ready:
    __slots__ = "_batches", "_items", "batch", "cells", "description", "shape", "usual_cells", "values"

    def __init__(self, description: Description, given: Sequence[Any]) -> None:
        self.description, parameters = description, description.parameters
        length, self.values = _shaped(description, list(map(_checked, parameters, given)))
        self._batches = [x.shape[: x.ndim - own.axes] for own, x in zip(parameters, self.values, strict=True)]
        self.batch, self.shape = common_shape(*self._batches), (length,) * description.axes
        self._items = list(map(_prepared, parameters, self.values, self._batches, [length] * len(given)))
        self.cells = np.array([length, 0, 0, 0, *map(address, self._items)], np.int64)
        if math.prod(self.batch):
            c_function(description.layout)(length, self.cells[GIVEN:], self.cells[COUNTS:])
        self.usual_cells = None if self.batch else self.cells
        """What the fast path takes."""

    @property
    def width(self) -> int:
        return math.prod(self.shape) * self.description.dtype.itemsize // 8

    def _dtype(self, dtype: Any) -> np.dtype[Any]:
        if self.description.dtype == INT64:  # They are indices below the first parameter.
            return count_dtype(dtype, lambda: self.values[0] - 1)
        if self.description.dtype == FLOAT64:
            return float_dtype(dtype)
        if np.dtype(dtype) not in (COMPLEX, np.complex64):
            raise TypeError(f"dtype must be complex128 or complex64, got {np.dtype(dtype)}")
        return np.dtype(dtype)

    def output(self, size: Size, dtype: Any, out: Out) -> tuple[NDArray[Any], Shape]:
        """The array to fill, and the shape of its rows' stack."""
        rows, resolved = result_shape(self.batch, size), self._dtype(dtype)
        if out is None:
            return np.empty(rows + self.shape, resolved), rows
        check_out(out, resolved, None if size is None else rows + self.shape)
        rows = out.shape[: out.ndim - len(self.shape)]
        if rows + self.shape != out.shape:
            raise ValueError(
                f"shape mismatch: out's shape {out.shape} must end in that of a value, {self.shape}"
            )
        return np.asarray(out), result_shape(self.batch, rows, "out's shape")

    def sample(self, sampler: Sampler, size: Size, dtype: Any, out: Out) -> Any:
        target, rows = self.output(size, dtype, out)
        self.sample_into(sampler, target, rows)
        return out if out is not None else target.item() if size is None and not target.ndim else target

    def sample_into(
        self, sampler: Sampler, target: NDArray[Any], rows: Shape, then: Then | None = None
    ) -> None:
        """`rows` is the shape of the stack in `target`."""
        if sampler.row_source:
            self._fill(target, rows, sampler.row_source(rows), math.prod(rows), then)
            return
        wanted = min(_ROWS_FOR_THEN * self.width, _LARGEST_CHUNK) if then else int(self.cells[ROOM])
        step = max(_CHUNK, wanted) // max(self.width, 1) or 1
        with sampler.take(math.prod(rows) * self.width) as reservation:
            key, salt, start = reservation.origin(0)

            def from_side_streams(draw: int, job: Job, values: NDArray[Any], first: int) -> None:
                own = c_function(side_key)(key, self.width, count := values.shape[1], draw), salt
                TiledReservation(own, (start // self.width + first) * count, 1).fill(job, values)

            if isinstance(reservation, TiledReservation):
                most = min(target.size // _EACH_THREAD, sampler.threads or threads.default_count())
                self._fill(target, rows, from_side_streams, step, then, most)
            else:
                self._fill(target, rows, lambda _, job, values, __: reservation.fill(job, values), step, then)

    def _fill(
        self,
        target: NDArray[Any],
        rows: Shape,
        source: Source,
        step: int,
        then: Then | None,
        thread_count: int = 1,
    ) -> None:
        """Work on `step` rows at a time."""
        if not target.size:
            return
        total, (_, _, _, draws, _, finish, _, dtype) = math.prod(rows), self.description
        flat = (target if is_plain(target) else np.empty(target.shape, target.dtype)).reshape(total, -1)
        which, counts = [members(batch, rows) for batch in self._batches], self.cells[COUNTS:ROOM].tolist()
        numbers: Any = [
            draw.parameter and np.tile(np.arange(count, dtype=INT64), (min(step, total), 1))
            for draw, count in zip(draws, counts, strict=False)
        ]

        def work(first: int) -> None:
            part, arrays = flat[first : first + step], []
            own = [each[first : first + step] if each.size > 1 else each for each in which]
            for k, (recipe, name, own_dtype) in enumerate(draws):
                arrays.append(values := np.empty((len(part), counts[k]), own_dtype))
                arguments = self._arguments(name, own, numbers[k][: len(part)]) if name else ()
                source(k, Job(recipe, arguments, own_dtype), values, first)
            made = part if part.dtype == dtype and not then else np.empty(part.shape, dtype)
            room = np.empty(self.cells[ROOM])
            places, given = (
                np.array(list(map(address, [made, arrays[0], arrays[-1], room]))),
                self._given(own),
            )
            stacked = len(given) > 1
            c_function(_finish_runs)(
                c_address(finish), self.cells, self.width, len(part), places, given, len(own), stacked
            )
            if then:
                then(made, part)
            elif made is not part:
                with np.errstate(over="ignore"):
                    part[...] = made

        threads.share(work, range(0, total, step), thread_count)
        if not is_plain(target):
            target[...] = flat.reshape(target.shape)

    def _arguments(self, name: str, which: Sequence[NDArray[np.int64]], numbers: Any) -> tuple[Any, ...]:
        value = self._items[k := self.description.place_of(name)]
        column = value[which[k], :1] if self._batches[k] else value[0, :1].view(self.values[k].dtype).item()
        return column, numbers, int(self.cells[LENGTH])

    def _given(self, which: Sequence[NDArray[np.int64]]) -> NDArray[np.int64]:
        given = np.empty((max(map(len, which)), len(which)), np.int64)
        for k, (items, own) in enumerate(zip(self._items, which, strict=True)):
            given[:, k] = address(items) + own * items.strides[0]
        return given
