"""Reads the Python arguments of a call in compiled code.

It handles only the usual forms of argument. For any other, a function returns UNKNOWN, 0 or -1, and the fast
path then declines the call.
"""

from collections.abc import Sequence

import numpy as np

from ..._backend.extension import cpython
from ..._backend.extension.cpython import dimensions_of, dtype_of, ndim_of, type_of
from ..._backend.language.annotations import FLOAT32, FLOAT64, INT64, Ints, Object
from ..._backend.language.casts import int32, int64
from ..._backend.language.marks import inline
from ..._backend.language.pointers import address_in, shift, stack, view
from ..._simd.intrinsics import as_word
from ..job import Table
from ..masks import FLAT_SEQUENCES
from .dispatch import MOST_VALUES, Temporaries, keep

UNKNOWN, NOTHING, REAL, INTEGER, LARGE, REALS, INTEGERS, TABLE = range(8)
"""The kinds of parameter.

NOTHING is None. REAL and INTEGER are scalars, and REALS and INTEGERS are arrays. LARGE is an int from 2**63
to 2**64. The kind of a `Table` is TABLE plus the type number of its dtype.
"""
MOST_DIMENSIONS = 16
"""Shapes are kept on the stack, so an array or a `size` with more axes goes the general way."""

DOUBLES = cpython.fixed("float64_dtype", FLOAT64)
INTS = cpython.fixed("int64_dtype", INT64)
SINGLES = cpython.fixed("float32_dtype", FLOAT32)
AUTO = cpython.fixed("auto", "auto")
_DOUBLE = cpython.fixed("float64", np.float64)
_SINGLE = cpython.fixed("float32", np.float32)
_INTEGER = cpython.fixed("integer", np.integer)
_TABLE = cpython.fixed("Table", Table)
_LARGEST = cpython.fixed("largest", 2**64)
_MASK = cpython.fixed("_mask", "_mask")
_SCALAR = cpython.fixed("generic", np.generic)
_SEQUENCE = cpython.fixed("Sequence", Sequence)
_ILOC = cpython.fixed("iloc", "iloc")
_FLAT = cpython.fixed("flat_sequences", FLAT_SEQUENCES)
_array_of = cpython.slot_reader(Table, "array")
_FLOATING, _SIGNED, _UNSIGNED, BOOLEAN = b"fiub"
PLAIN = cpython.CONTIGUOUS | cpython.ALIGNED


@inline
def read_integer(thing: Object) -> tuple[int, int]:
    """Return the kind and the low 64 bits of a Python or NumPy integer. Any other type is UNKNOWN.

    That includes bool.
    """
    if type_of(thing) != cpython.INT() and not cpython.is_subtype(type_of(thing), _INTEGER()):
        return UNKNOWN, 0
    overflow = stack(int32, 1)
    value = cpython.int_value(thing, address_in(overflow))
    if overflow[0] == 0:
        return UNKNOWN if value == -1 and cpython.pending_error() != 0 else INTEGER, value
    large = overflow[0] > 0 and cpython.compare(thing, _LARGEST(), cpython.AT_MOST) == 1
    return LARGE if large else UNKNOWN, cpython.low_word(thing)


@inline
def is_option(thing: Object, known: Object) -> bool:
    """Whether an argument has the same type and value as the option `known`."""
    alike = type_of(thing) == type_of(known)
    return thing == known or (alike and cpython.compare(thing, known, cpython.EQUAL) == 1)


@inline
def scratch_for(words: int, temporaries: Temporaries) -> int:
    """Allocate `words` words that last until the call ends. Returns their address, or 0 if that fails."""
    length = stack(int64, 1)
    length[0] = words
    scratch = keep(temporaries, cpython.new_array(INTS(), 1, address_in(length)))
    return cpython.data_of(scratch) if scratch != 0 else 0


@inline
def is_sequence(thing: Object) -> bool:
    return (type_of(thing) == cpython.TUPLE()) | (type_of(thing) == cpython.LIST())


@inline
def count_up_to(most: int, dimensions: Ints, ndim: int) -> int:
    """Return the number of elements in a shape, or -1 if it exceeds `most` or a length is negative."""
    count = 1
    k = 0
    while k < ndim and count >= 0:
        length = dimensions[k]
        count = count * length if 0 <= length <= most and count * length <= most else -1
        k += 1
    return count


@inline
def count_of(dimensions: Ints, ndim: int) -> int:
    """Return the number of elements in a shape, or -1 if it exceeds `MOST_VALUES` or a length is negative."""
    return count_up_to(MOST_VALUES, dimensions, ndim)


@inline
def _items_in(sequence: Object) -> Ints:
    is_tuple = type_of(sequence) == cpython.TUPLE()
    return cpython.tuple_items(sequence) if is_tuple else cpython.list_items(sequence)


@inline
def _may_hold_masks_or_labels(thing: Object) -> bool:
    """Whether an object is a masked array, a pandas object, or a container other than a list or a tuple."""
    its_type = type_of(thing)
    if (its_type == cpython.FLOAT()) | (its_type == cpython.INT()) | (
        its_type == cpython.NDARRAY()
    ) or is_sequence(thing):
        return False
    if cpython.is_subtype(its_type, cpython.NDARRAY()):
        return cpython.has_attribute(thing, _MASK()) != 0
    is_flat = cpython.is_subtype(its_type, _SCALAR()) != 0 or cpython.is_instance(thing, _FLAT()) != 0
    if is_flat:
        return False
    return cpython.is_instance(thing, _SEQUENCE()) != 0 or cpython.has_attribute(its_type, _ILOC()) != 0


@inline
def _needs_general_path(thing: Object) -> bool:
    """Whether an object or one of its items may hold masks or labels, or is too large to search for them.

    A list or a tuple is too large if it has more than `MOST_VALUES` items or more than two levels.
    """
    if not is_sequence(thing):
        return _may_hold_masks_or_labels(thing)
    found = cpython.length_of(thing) > MOST_VALUES
    k = 0
    while k < cpython.length_of(thing) and not found:
        row = _items_in(thing)[k]
        j = 0
        found = _may_hold_masks_or_labels(row)
        while is_sequence(row) and j < cpython.length_of(row) and not found:
            found = is_sequence(_items_in(row)[j]) or _may_hold_masks_or_labels(_items_in(row)[j])
            j = j + 1
        k += 1
    return found


@inline
def read_array(thing: Object, temporaries: Temporaries) -> Object:
    """Convert an object as `numpy.asarray` does.

    Returns 0 if that fails, if it might drop a mask or labels, or if the array is too large for a fast path.
    """
    if type_of(thing) != cpython.NDARRAY():
        if _needs_general_path(thing):
            return 0
        thing = keep(temporaries, cpython.as_array(thing, 0, 0, 0, cpython.BASE_CLASS, 0))
    small = (
        thing != 0
        and ndim_of(thing) <= MOST_DIMENSIONS
        and count_of(dimensions_of(thing), ndim_of(thing)) >= 0
    )
    return thing if small else 0


@inline
def kind_of_array(array: Object) -> int:
    """Return REALS or INTEGERS if float64 or int64 holds every number of the dtype, or else UNKNOWN."""
    letter = cpython.dtype_kind_of(dtype_of(array))
    size = cpython.itemsize_of(dtype_of(array))
    if letter == _FLOATING:
        return REALS if size <= 8 else UNKNOWN
    fits_int64 = (letter == _SIGNED) | (letter == BOOLEAN) | ((letter == _UNSIGNED) & (size < 8))
    return INTEGERS if fits_int64 else UNKNOWN


@inline
def items_of(array: Object, kind: int, dimensions: Ints, ndim: int, temporaries: Temporaries) -> int:
    """Return the address of an array's items as contiguous float64 or int64, or 0 if that fails.

    `kind` chooses the dtype. The items are broadcast to `dimensions`, which the array must fit. They are
    copied only if necessary.
    """
    dtype = DOUBLES() if kind == REALS else INTS()
    is_full_size = count_of(dimensions_of(array), ndim_of(array)) == count_of(dimensions, ndim)
    if is_full_size and dtype_of(array) == dtype and cpython.flags_of(array) & PLAIN == PLAIN:
        return cpython.data_of(array)
    copy = keep(temporaries, cpython.new_array(dtype, ndim, address_in(dimensions)))
    return cpython.data_of(copy) if copy != 0 and cpython.copy_into(copy, array) == 0 else 0


@inline
def read_rows(thing: Object, temporaries: Temporaries) -> Object:
    """Convert an object to an array of numbers with at least one dimension and one item, or return 0."""
    array = read_array(thing, temporaries)
    known = array != 0 and ndim_of(array) > 0 and kind_of_array(array) != UNKNOWN
    return array if known and count_of(dimensions_of(array), ndim_of(array)) > 0 else 0


@inline
def read_parameter(thing: Object, temporaries: Temporaries) -> tuple[int, int]:
    """Return a parameter's kind, and its value as one word.

    The word is the bits of a number, the address of an array object, or the address of a table's items.
    """
    its_type = type_of(thing)
    if (its_type == cpython.FLOAT()) | (its_type == _DOUBLE()) | (its_type == _SINGLE()):
        return REAL, int64(as_word(cpython.float_value(thing)))
    if thing == cpython.NONE():
        return NOTHING, 0
    if its_type == _TABLE():
        return TABLE + cpython.dtype_num_of(dtype_of(_array_of(thing))), cpython.data_of(_array_of(thing))
    kind, value = read_integer(thing)
    if kind != UNKNOWN or cpython.pending_error() != 0:
        return kind, value
    array = read_array(thing, temporaries)
    kind = kind_of_array(array) if array != 0 else UNKNOWN
    if kind == UNKNOWN or ndim_of(array) > 0:
        return kind, array
    item = items_of(array, kind, dimensions_of(array), 0, temporaries)
    return (REAL if kind == REALS else INTEGER, view(item, int64)[0]) if item != 0 else (UNKNOWN, 0)


@inline
def read_size(size: Object, end: Ints) -> int:
    """Write the dimensions that `size` gives just before `end`. Returns their number, or -1."""
    several = is_sequence(size)
    ndim = cpython.length_of(size) if several else 1
    if ndim > MOST_DIMENSIONS:
        return -1
    k = 0
    while k < ndim:
        item = size
        if several:
            if cpython.length_of(size) != ndim:  # The __index__ of an item has changed the list.
                return -1
            item = _items_in(size)[k]
        kind, end[k - ndim] = read_integer(item)
        if kind != INTEGER:
            return -1
        k += 1
    return ndim


@inline
def broadcast(dimensions: Ints, array_ndim: int, end: Ints, ndim: int, fixed: bool) -> int:
    """Broadcast an array's dimensions into the shape of `ndim` axes that lies just before `end`.

    That shape may grow, unless it is `fixed`. Returns its new ndim, or -1 if the array does not fit.
    """
    lengths = shift(dimensions, array_ndim)
    k = 0
    while k < array_ndim:
        k += 1
        if not fixed and (k > ndim or end[-k] == 1):
            end[-k] = lengths[-k]
        elif k > ndim or (lengths[-k] != 1 and lengths[-k] != end[-k]):
            return -1
    return array_ndim if array_ndim > ndim else ndim


@inline
def wanted_shape(size: Object, out: Object, axes: int, end: Ints) -> int:
    """Write the shape that `size` and `out` ask for, just before `end`. Returns its ndim, or -1.

    The last `axes` axes of `out` belong to a single vector or matrix, and are left out.
    """
    ndim = 0 if size == cpython.NONE() else read_size(size, end)
    if out == cpython.NONE() or ndim < 0:
        return ndim
    if type_of(out) != cpython.NDARRAY() or not axes <= ndim_of(out) <= MOST_DIMENSIONS:
        return -1
    if size != cpython.NONE() and ndim != ndim_of(out) - axes:
        return -1
    ndim = ndim_of(out) - axes
    k = 0
    while k < ndim:
        if size != cpython.NONE() and end[k - ndim] != dimensions_of(out)[k]:
            return -1
        end[k - ndim] = dimensions_of(out)[k]
        k += 1
    return ndim


@inline
def can_take(out: Object, dtype: Object) -> bool:
    """Whether an array is writable, and has this dtype."""
    return cpython.flags_of(out) & cpython.WRITABLE != 0 and cpython.same_dtype(dtype_of(out), dtype) != 0


@inline
def names_dtype(thing: Object, dtype: Object) -> bool:
    """Whether an argument is this dtype or its scalar type."""
    return (thing == dtype) | (thing == cpython.scalar_type_of(dtype))
