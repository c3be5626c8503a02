"""The fast paths of `shuffle`, `permutation` and `permuted`, for lists and for arrays of any layout.

They take the same bits as `shuffles.py`. All the partners are drawn first, and then the items are swapped.
"""

from ..._backend.extension import cpython
from ..._backend.extension.cpython import (
    data_of,
    dimensions_of,
    dtype_of,
    flags_of,
    ndim_of,
    strides_of,
    type_of,
)
from ..._backend.language.annotations import UINT32, Halves, Ints, Object
from ..._backend.language.casts import int64, uint8, uint32, uint64
from ..._backend.language.marks import inline
from ..._backend.language.pointers import address_in, call, put, shift, stack, view
from ..._backend.language.status import DECLINED, DONE, FAILED
from ..._backend.language.structs import Struct
from ..._backend.loading.native_code import c_address
from ..._compiler.recipe import DrawMode, Recipe
from ..._simd.intrinsics import LOW_HALF
from . import runner
from .dispatch import MOST_VALUES, HeldStream, Temporaries, draw_next, keep, returned
from .unboxing import INTEGER, INTS, count_of, read_array, read_integer, scratch_for

_ON_THE_STACK = 256
_FLAT = -1
_RECORD = ord("V")


class Shuffler(Struct):
    runner: int
    """The address of a runner that draws 32 random bits."""
    draw_partners: int
    swap: int


class ShuffleArguments(Struct):
    sampler: Object
    x: Object
    axis: Object
    out: Object
    """Only `permuted` has it."""


def _draw_partners(data: Shuffler, stream: HeldStream, rows: int, length: int, partners: Halves) -> int:
    """For each item of a row but the last, the one that it swaps with."""
    inputs = stack(runner.Inputs, 1)
    swaps = rows * (length - 1)
    done = 0
    i = 0
    while done < swaps:
        put(inputs.arguments, (shift(partners, done),))
        status = draw_next(stream, data.runner, inputs, swaps - done)
        t = done
        if status != DONE:
            return status
        while t < swaps:
            left = uint64(length - i)
            product = uint64(partners[t]) * left
            if product & LOW_HALF >= left or product & LOW_HALF >= uint64(2**32) % left:
                partners[done] = i + int64(product >> uint64(32))
                done = done + 1
                i = i + 1 if i < length - 2 else 0
            t += 1
    return DONE


@inline
def _exchange(a: Ints, b: Ints, count: int) -> None:
    k = 0
    while k < count:
        a[k], b[k] = b[k], a[k]
        k += 1


@inline
def swap(start: int, stride: int, size: int, length: int, partners: Halves) -> None:
    """Shuffle one row, of items with this many bytes."""
    i = 0
    odd_bits = (start | stride | size) & 7
    if odd_bits == 0 and size == 8:
        while i < length - 1:
            a = view(start + i * stride, int64)
            b = view(start + partners[i] * stride, int64)
            a[0], b[0] = b[0], a[0]
            i += 1
    while i < length - 1:
        here = start + i * stride
        there = start + partners[i] * stride
        if odd_bits == 0:
            _exchange(view(here, int64), view(there, int64), size >> 3)
        elif odd_bits == 4:
            _exchange(view(here, uint32), view(there, uint32), size >> 2)
        else:
            _exchange(view(here, uint8), view(there, uint8), size)
        i += 1


@inline
def offset_of(row: int, dimensions: Ints, strides: Ints, ndim: int, axis: int) -> int:
    """How many bytes into an array one of its rows along an axis starts."""
    offset = 0
    rest = uint64(row)
    while rest != 0:
        ndim -= 1
        if ndim != axis:
            offset += int64(rest % uint64(dimensions[ndim])) * strides[ndim]
            rest //= uint64(dimensions[ndim])
    return offset


@inline
def _partners(
    data: Shuffler, stream: HeldStream, rows: int, length: int, small: Ints, temporaries: Temporaries
) -> tuple[int, int]:
    """Draw the partners, into `small` if they fit there. Returns a status, and their address."""
    words = (rows * length + 1) >> 1
    scratch = address_in(small) if words <= _ON_THE_STACK else scratch_for(words, temporaries)
    return call(
        data.draw_partners, int64, (data, stream, rows, length, scratch)
    ) if scratch != 0 else FAILED, scratch


@inline
def _reorder(
    data: Shuffler,
    stream: HeldStream,
    source: Object,
    array: Object,
    axis: int,
    together: bool,
    temporaries: Temporaries,
) -> int:
    """Shuffle the rows along an axis, all in one way or each in its own. First `source` is copied in."""
    dimensions = dimensions_of(array)
    strides = strides_of(array)
    size = cpython.itemsize_of(dtype_of(array))
    total = count_of(dimensions, ndim_of(array))
    length, stride = (total, size) if axis == _FLAT else (dimensions[axis], strides[axis])
    if total == 0:
        return DONE
    rows = total // length
    small = stack(int64, _ON_THE_STACK)
    status, partners = _partners(data, stream, 1 if together else rows, length, small, temporaries)
    if status != DONE:
        return status
    if source != array and cpython.copy_into(array, source) != 0:
        return FAILED
    if together and axis == 0 and flags_of(array) & cpython.CONTIGUOUS:
        rows, size, stride = 1, size * rows, size * rows
    row = 0
    while row < rows:
        start = data_of(array) + offset_of(row, dimensions, strides, ndim_of(array), axis)
        call(data.swap, None, (start, stride, size, length, partners))
        row = row + 1
        partners = partners + (0 if together else 4 * (length - 1))
    return DONE


@inline
def _read_axis(axis: Object, ndim: int) -> int:
    """Counted from the front, or negative if there is none such."""
    kind, number = read_integer(axis)
    return number + (ndim if number < 0 else 0) if kind == INTEGER and -ndim <= number < ndim else -1


@inline
def _can_swap_in(x: Object) -> bool:
    """Records that are a view may leave out fields, which must stay where they are."""
    if type_of(x) != cpython.NDARRAY() or not flags_of(x) & cpython.WRITABLE:
        return False
    return cpython.letter_of(dtype_of(x)) != _RECORD or flags_of(x) & cpython.OWNS_DATA != 0


def shuffle_routine(
    data: Shuffler, stream: HeldStream, arguments: ShuffleArguments, _: int, temporaries: Temporaries
) -> Object:
    x = arguments.x
    status = DECLINED
    if type_of(x) == cpython.LIST():
        kind, axis = read_integer(arguments.axis)
        length = cpython.length_of(x)
        if kind == INTEGER and axis == 0 and length <= MOST_VALUES:
            status, partners = _partners(data, stream, 1, length, stack(int64, _ON_THE_STACK), temporaries)
            if status == DONE and cpython.length_of(x) != length:  # Another thread has changed it.
                status = DECLINED
            if status == DONE:
                call(data.swap, None, (address_in(cpython.list_items(x)), 8, 8, length, partners))
    elif _can_swap_in(x) and read_array(x, temporaries) != 0:
        axis = _read_axis(arguments.axis, ndim_of(x))
        status = _reorder(data, stream, x, x, axis, True, temporaries) if axis >= 0 else DECLINED
    return returned(cpython.NONE()) if status == DONE else status


def permutation_routine(
    data: Shuffler, stream: HeldStream, arguments: ShuffleArguments, _: int, temporaries: Temporaries
) -> Object:
    length = stack(int64, 1)
    array = 0
    axis = 0
    kind, length[0] = read_integer(arguments.x)
    if kind == INTEGER and 0 <= length[0] <= MOST_VALUES:
        array = keep(temporaries, cpython.new_array(INTS(), 1, address_in(length)))
        k = 0
        while array != 0 and k < length[0]:
            view(data_of(array), int64)[k] = k
            k += 1
    elif kind != INTEGER and cpython.pending_error() == 0:
        given = read_array(arguments.x, temporaries)
        axis = _read_axis(arguments.axis, ndim_of(given)) if given != 0 else -1
        if axis >= 0 and ndim_of(given) > 1 and count_of(dimensions_of(given), ndim_of(given)) == 0:
            return DECLINED  # Its empty slices still get an order.
        array = keep(temporaries, cpython.new_copy(given, cpython.C_ORDER)) if axis >= 0 else 0
    status = _reorder(data, stream, array, array, axis, True, temporaries) if array != 0 else DECLINED
    return returned(array) if status == DONE else status


@inline
def _can_hold(out: Object, array: Object) -> bool:
    if not _can_swap_in(out) or ndim_of(out) != ndim_of(array):
        return False
    k = 0
    while k < ndim_of(out) and dimensions_of(out)[k] == dimensions_of(array)[k]:
        k += 1
    return k == ndim_of(out) and cpython.same_dtype(dtype_of(out), dtype_of(array)) != 0


def permuted_routine(
    data: Shuffler, stream: HeldStream, arguments: ShuffleArguments, _: int, temporaries: Temporaries
) -> Object:
    source = read_array(arguments.x, temporaries)
    result = arguments.out
    flat = arguments.axis == cpython.NONE()
    if source == 0 or ndim_of(source) == 0:
        return DECLINED
    axis = _FLAT if flat else _read_axis(arguments.axis, ndim_of(source))
    if axis < 0 and not flat:
        return DECLINED
    if result == cpython.NONE():
        source = result = keep(temporaries, cpython.new_copy(source, cpython.SAME_ORDER))
    if result == 0 or not _can_hold(result, source) or (flat and not flags_of(result) & cpython.CONTIGUOUS):
        return DECLINED
    status = _reorder(data, stream, source, result, axis, False, temporaries)
    return returned(result) if status == DONE else status


def shuffler(halves: Recipe) -> Shuffler:
    bits = runner.runner_for(DrawMode.LANES, halves, UINT32)
    return Shuffler(
        runner=bits.address, draw_partners=c_address(_draw_partners), swap=c_address(swap)
    ).keeping(bits)
