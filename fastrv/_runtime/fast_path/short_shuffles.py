"""The fast paths of `shuffle`, `permutation` and `permuted`, for lists and for arrays of any layout.

The method is the Fisher-Yates shuffle: item i swaps with its *partner*, which is uniform on i to length - 1.
All the partners are drawn first, and then the items are swapped. They come from the same random bits as in
`shuffles.py`, so both give the same order.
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
from .dispatch import MOST_VALUES, HeldStream, Temporaries, draw_next, keep, new_reference
from .unboxing import INTEGER, INTS, count_of, read_array, read_integer, scratch_for

_ON_THE_STACK = 256
"""Partners that fit in this many words, two to a word, are kept on the stack, which saves an allocation."""
_FLAT = -1
"""The axis that stands for ``axis=None``: the whole array is one row."""
_RECORD = ord("V")
"""The `dtype.kind` of a structured array."""


class Shuffler(Struct):
    """The data of the three routines: a runner, and the addresses of `_draw_partners` and `swap`."""

    runner: int
    """The address of a runner that draws 32 random bits."""
    draw_partners: int
    swap: int


class ShuffleArguments(Struct):
    sampler: Object
    x: Object
    axis: Object
    out: Object
    """Only the arguments of `permuted` include this field."""


def _draw_partners(data: Shuffler, stream: HeldStream, rows: int, length: int, partners: Halves) -> int:
    """Write the partner of each item but the last, for `rows` rows of `length` items. Returns a status.

    Each partner comes from 32 random bits by Lemire's rejection method. With `left` items to choose from, the
    upper half of the 64-bit product bits * left is the partner's offset. The bits are rejected if the lower
    half is below 2**32 % left, which leaves every offset equally likely.

    The bits are drawn into `partners` itself, and overwritten by the results. After a rejection the same item
    tries the next bits, and a further round draws the bits that are then missing.

    Lemire (2019), "Fast random integer generation in an interval", ACM Trans. Model. Comput. Simul. 29.
    """
    inputs = stack(runner.Inputs, 1)
    swaps = rows * (length - 1)
    done = 0
    i = 0
    while done < swaps:
        put(inputs.arguments, (shift(partners, done),))
        status = draw_next(stream, data.runner, inputs, swaps - done)
        if status != DONE:
            return status
        t = done
        while t < swaps:
            left = uint64(length - i)
            product = uint64(partners[t]) * left
            # The threshold 2**32 % left is below `left`, so the first test nearly always saves the division.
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
    """Swap each item of a row with its partner.

    The row starts at the address `start`. Its items have `size` bytes each, and are `stride` bytes apart.
    """
    i = 0
    odd_bits = (start | stride | size) & 7  # 0 if all are multiples of 8 bytes, and 4 if of 4 bytes.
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
    """Return the offset in bytes of an array's row along `axis`. `row` counts the other axes in C order."""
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
    """Draw the partners, into the caller's stack memory `small` if they fit there, or else into a temporary.

    Returns a status, and the address of the partners.
    """
    words = (rows * length + 1) >> 1
    scratch = address_in(small) if words <= _ON_THE_STACK else scratch_for(words, temporaries)
    status = (
        call(data.draw_partners, int64, (data, stream, rows, length, scratch)) if scratch != 0 else FAILED
    )
    return status, scratch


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
    """Copy `source` into `array` unless they are the same object, and shuffle `array` along an axis.

    With `together`, all rows get the same permutation, as in `shuffle`. Otherwise each row gets an
    independent one, as in `permuted`. Returns a status.
    """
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
        # Each slice along the first axis is contiguous, so it can be swapped as one large item.
        size *= rows
        stride = size
        rows = 1
    row = 0
    while row < rows:
        start = data_of(array) + offset_of(row, dimensions, strides, ndim_of(array), axis)
        call(data.swap, None, (start, stride, size, length, partners))
        row = row + 1
        partners = partners + (0 if together else 4 * (length - 1))
    return DONE


@inline
def _read_axis(axis: Object, ndim: int) -> int:
    """Convert an `axis` argument to a number from 0 to ndim - 1, or to -1 if it is not a valid axis."""
    kind, number = read_integer(axis)
    return number + (ndim if number < 0 else 0) if kind == INTEGER and -ndim <= number < ndim else -1


@inline
def _can_swap_in(x: Object) -> bool:
    """Whether `x` is a writable ndarray whose items can be swapped as raw bytes.

    A view of a structured array is not: it may leave out fields, which must stay where they are.
    """
    if type_of(x) != cpython.NDARRAY() or not flags_of(x) & cpython.WRITABLE:
        return False
    return cpython.dtype_kind_of(dtype_of(x)) != _RECORD or flags_of(x) & cpython.OWNS_DATA != 0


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
            if status == DONE and cpython.length_of(x) != length:  # Another thread changed the list.
                status = DECLINED
            if status == DONE:
                call(data.swap, None, (address_in(cpython.list_items(x)), 8, 8, length, partners))
    elif _can_swap_in(x) and read_array(x, temporaries) != 0:
        axis = _read_axis(arguments.axis, ndim_of(x))
        status = _reorder(data, stream, x, x, axis, True, temporaries) if axis >= 0 else DECLINED
    return new_reference(cpython.NONE()) if status == DONE else status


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
            return DECLINED  # The general path draws an order even for empty slices.
        array = keep(temporaries, cpython.new_copy(given, cpython.C_ORDER)) if axis >= 0 else 0
    status = _reorder(data, stream, array, array, axis, True, temporaries) if array != 0 else DECLINED
    return new_reference(array) if status == DONE else status


@inline
def _can_hold(out: Object, array: Object) -> bool:
    """Whether `out` can be shuffled in place, and has the shape and the dtype of `array`."""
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
    return new_reference(result) if status == DONE else status


def shuffler(halves: Recipe) -> Shuffler:
    """Make the data of the routines, from the recipe that draws 32 random bits."""
    bits = runner.runner_for(DrawMode.LANES, halves, UINT32)
    return Shuffler(
        runner=bits.address, draw_partners=c_address(_draw_partners), swap=c_address(swap)
    ).keeping(bits)
