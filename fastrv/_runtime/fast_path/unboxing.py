"""Reads the arguments of a call in compiled code. It takes the usual forms; any other is unknown to it."""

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
"""The kinds of parameter. LARGE is an int from 2**63 to 2**64. To TABLE, the dtype's number is added."""
MOST_DIMENSIONS = 16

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
    """The kind of a Python or NumPy integer, and its low 64 bits. A bool is unknown."""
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
    """Whether an argument has the type and the value of an option."""
    alike = type_of(thing) == type_of(known)
    return thing == known or (alike and cpython.compare(thing, known, cpython.EQUAL) == 1)


@inline
def scratch_for(words: int, temporaries: Temporaries) -> int:
    """The address of memory that lasts until the call ends, or 0."""
    length = stack(int64, 1)
    length[0] = words
    scratch = keep(temporaries, cpython.new_array(INTS(), 1, address_in(length)))
    return cpython.data_of(scratch) if scratch != 0 else 0


@inline
def is_sequence(thing: Object) -> bool:
    return (type_of(thing) == cpython.TUPLE()) | (type_of(thing) == cpython.LIST())


@inline
def count_up_to(most: int, dimensions: Ints, ndim: int) -> int:
    """The elements in a shape, or -1 if they are more."""
    count = 1
    k = 0
    while k < ndim and count >= 0:
        length = dimensions[k]
        count = count * length if 0 <= length <= most and count * length <= most else -1
        k += 1
    return count


@inline
def count_of(dimensions: Ints, ndim: int) -> int:
    return count_up_to(MOST_VALUES, dimensions, ndim)


@inline
def _items_in(sequence: Object) -> Ints:
    is_tuple = type_of(sequence) == cpython.TUPLE()
    return cpython.tuple_items(sequence) if is_tuple else cpython.list_items(sequence)


@inline
def _is_more_than_numbers(thing: Object) -> bool:
    """Whether it is a masked array, has pandas' labels, or is a container other than a list or a tuple."""
    own = type_of(thing)
    if (own == cpython.FLOAT()) | (own == cpython.INT()) | (own == cpython.NDARRAY()) or is_sequence(thing):
        return False
    if cpython.is_subtype(own, cpython.NDARRAY()):
        return cpython.has_attribute(thing, _MASK()) != 0
    is_flat = cpython.is_subtype(own, _SCALAR()) != 0 or cpython.is_instance(thing, _FLAT()) != 0
    if is_flat:
        return False
    return cpython.is_instance(thing, _SEQUENCE()) != 0 or cpython.has_attribute(own, _ILOC()) != 0


@inline
def _is_doubtful(thing: Object) -> bool:
    """Whether it or an item may hold masks or labels, or it is a long or deeply nested sequence."""
    if not is_sequence(thing):
        return _is_more_than_numbers(thing)
    doubtful = cpython.length_of(thing) > MOST_VALUES
    k = 0
    while k < cpython.length_of(thing) and not doubtful:
        row = _items_in(thing)[k]
        j = 0
        doubtful = _is_more_than_numbers(row)
        while is_sequence(row) and j < cpython.length_of(row) and not doubtful:
            doubtful = is_sequence(_items_in(row)[j]) or _is_more_than_numbers(_items_in(row)[j])
            j = j + 1
        k += 1
    return doubtful


@inline
def read_array(thing: Object, temporaries: Temporaries) -> Object:
    """What `numpy.asarray` gives, or 0 if that fails, is large or might drop a mask or labels."""
    if type_of(thing) != cpython.NDARRAY():
        if _is_doubtful(thing):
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
    """REALS or WHOLES, if float64 or int64 holds every number of its dtype."""
    letter = cpython.letter_of(dtype_of(array))
    size = cpython.itemsize_of(dtype_of(array))
    if letter == _FLOATING:
        return REALS if size <= 8 else UNKNOWN
    whole = (letter == _SIGNED) | (letter == BOOLEAN) | ((letter == _UNSIGNED) & (size < 8))
    return INTEGERS if whole else UNKNOWN


@inline
def items_of(array: Object, kind: int, dimensions: Ints, ndim: int, temporaries: Temporaries) -> int:
    """The address of contiguous items of this kind, broadcast to a shape that holds the array; or 0."""
    dtype = DOUBLES() if kind == REALS else INTS()
    whole = count_of(dimensions_of(array), ndim_of(array)) == count_of(dimensions, ndim)
    if whole and dtype_of(array) == dtype and cpython.flags_of(array) & PLAIN == PLAIN:
        return cpython.data_of(array)
    copy = keep(temporaries, cpython.new_array(dtype, ndim, address_in(dimensions)))
    return cpython.data_of(copy) if copy != 0 and cpython.copy_into(copy, array) == 0 else 0


@inline
def read_rows(thing: Object, temporaries: Temporaries) -> Object:
    """An array of numbers with at least one dimension and one item, or 0."""
    array = read_array(thing, temporaries)
    known = array != 0 and ndim_of(array) > 0 and kind_of_array(array) != UNKNOWN
    return array if known and count_of(dimensions_of(array), ndim_of(array)) > 0 else 0


@inline
def read_parameter(thing: Object, temporaries: Temporaries) -> tuple[int, int]:
    """A parameter's kind and bits.

    Those are a number's own, or the address of an array or of a table's items.
    """
    own = type_of(thing)
    if (own == cpython.FLOAT()) | (own == _DOUBLE()) | (own == _SINGLE()):
        return REAL, int64(as_word(cpython.float_value(thing)))
    if thing == cpython.NONE():
        return NOTHING, 0
    if own == _TABLE():
        return TABLE + cpython.number_of(dtype_of(_array_of(thing))), cpython.data_of(_array_of(thing))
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
    """Write the dimensions just before `end`. Returns their number, or -1."""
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
def broadcast(dimensions: Ints, own: int, end: Ints, ndim: int, fixed: bool) -> int:
    """Fit `own` dimensions to the shape before `end`, which grows unless fixed. Returns its ndim or -1."""
    lengths = shift(dimensions, own)
    k = 0
    while k < own:
        k += 1
        if not fixed and (k > ndim or end[-k] == 1):
            end[-k] = lengths[-k]
        elif k > ndim or (lengths[-k] != 1 and lengths[-k] != end[-k]):
            return -1
    return own if own > ndim else ndim


@inline
def wanted_shape(size: Object, out: Object, axes: int, end: Ints) -> int:
    """Write the shape that `size` and `out` ask for, just before `end`. Returns its ndim, or -1.

    The last `axes` of `out` are those of one value, and are left out.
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
def names(thing: Object, dtype: Object) -> bool:
    """Whether an argument is this dtype or its scalar type."""
    return (thing == dtype) | (thing == cpython.scalar_type_of(dtype))
