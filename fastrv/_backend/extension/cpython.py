"""The C interfaces of CPython and NumPy, for compiled code that Python calls directly.

An object is passed as its address, an int. Compiled code refers to each C function and constant object by a
symbol, so it holds no address and can be cached. Everything here needs the GIL, unless it says otherwise.
"""

import ctypes
import os
import sys
import sysconfig
from typing import Any

import numpy as np
from llvmlite import ir
from numpy._core import _multiarray_umath  # type: ignore[attr-defined]

from ..language.annotations import Function, Ints, Object
from ..language.casts import float64, int32, int64, uint8
from ..language.deferred import Primitive, intrinsic, numba, types
from ..language.marks import inline
from ..language.pointers import view
from ..loading.loader import add_symbol, kept_forever

_INT = int32
_WORD = int64
_FLOAT = float64
_VOID = None
_HEADER_WORDS = object.__basicsize__ // 8
"""The number of words before an object's fields. The last header word points to the object's type."""
_TUPLE_ITEMS = tuple.__basicsize__
_FAST_CALL = 0x80  # CPython's METH_FASTCALL

capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_NUMPY_TABLE = ctypes.cast(
    capsule_pointer(_multiarray_umath._ARRAY_API, None), ctypes.POINTER(ctypes.c_void_p)
)
NUMPY_ENTRIES = {
    "PyArray_GetNDArrayCVersion": 0,
    "PyArray_CopyInto": 50,
    "PyArray_Scalar": 60,
    "PyArray_FromAny": 69,
    "PyArray_NewCopy": 85,
    "PyArray_NewFromDescr": 94,
    "PyArray_EquivTypes": 182,
    "PyDataMem_SetHandler": 304,
}
"""The index of each function in NumPy's C API table, from the header `__multiarray_api.h`."""

_number = ctypes.c_int64()
IS_KNOWN = (
    ctypes.CFUNCTYPE(ctypes.c_uint)(_NUMPY_TABLE[0])() == 0x02000000
    and ctypes.c_size_t.from_address(id(_number) + 8 * _HEADER_WORDS).value == ctypes.addressof(_number)
    and not sysconfig.get_config_var("Py_GIL_DISABLED")
)
"""Whether objects are laid out as this module expects, and a GIL guards them.

That takes version 2 of NumPy's ABI, and a ctypes object whose first field points to its data.
"""


def numpy_entry(name: str) -> int:
    """Return the address of a function of NumPy's C API."""
    return _NUMPY_TABLE[NUMPY_ENTRIES[name]]


def _numba_type(kind: Any) -> Any:
    return types.void if kind is None else numba.from_dtype(np.dtype(kind))


class _External(Primitive):
    """A C function for compiled code to call."""

    def __init__(self, name: str, result: Any, *arguments: Any, library: Any = ctypes.pythonapi) -> None:
        where = numpy_entry(name) if name in NUMPY_ENTRIES else library[name]
        add_symbol(symbol := f"fastrv_{name}", ctypes.cast(where, ctypes.c_void_p).value or 0)
        super().__init__(
            lambda: types.ExternalFunction(symbol, _numba_type(result)(*map(_numba_type, arguments)))
        )


external: Any = _External


def numpy_libm_function(name: str) -> Any:
    """Return the C library's function of one float, such as `exp`, that `numpy.random` itself calls.

    The function is for compiled code, and needs no GIL.
    """
    path = "ucrtbase" if os.name == "nt" else sys.modules[np.random.Generator.__module__].__file__
    return external(name, _FLOAT, _FLOAT, library=ctypes.CDLL(path))


def forever(thing: Any) -> int:
    """Keep an object alive until the process ends, and return its address."""
    return id(kept_forever(thing))


def fixed(name: str, thing: Any) -> Any:
    """Return a function for compiled code that gives the address of `thing`, which is kept alive for ever."""
    symbol = f"fastrv_object_{name}"
    add_symbol(symbol, forever(thing))

    def emit(builder: Any) -> Any:
        known = builder.module.globals.get(symbol) or ir.GlobalVariable(builder.module, ir.IntType(8), symbol)
        return builder.ptrtoint(known, ir.IntType(64))

    def define(_: Any) -> Any:
        return types.int64(), lambda _c, builder, _s, _a: emit(builder)

    function = intrinsic(define)
    function.emit = emit
    return function


retain = external("Py_IncRef", _VOID, _WORD)
release = external("Py_DecRef", _VOID, _WORD)
pending_error = external("PyErr_Occurred", _WORD)
error_matches = external("PyErr_ExceptionMatches", _INT, _WORD)
clear_error = external("PyErr_Clear", _VOID)
fetch_error = external("PyErr_Fetch", _VOID, _WORD, _WORD, _WORD)
restore_error = external("PyErr_Restore", _VOID, _WORD, _WORD, _WORD)
set_error = external("PyErr_SetNone", _VOID, _WORD)
allocate = external("PyMem_RawMalloc", _WORD, _WORD)
"""Allocate raw memory. It needs no GIL."""
free = external("PyMem_RawFree", _VOID, _WORD)
"""Free memory from `allocate`. It needs no GIL."""
drop_gil = external("PyEval_SaveThread", _WORD)
take_gil = external("PyEval_RestoreThread", _VOID, _WORD)
ensure_gil = external("PyGILState_Ensure", _INT)
"""Take the GIL, in code that may or may not hold it already."""
restore_gil = external("PyGILState_Release", _VOID, _INT)
"""Undo `ensure_gil`, given its result."""
call_method = external("PyObject_VectorcallMethod", _WORD, _WORD, _WORD, _WORD, _WORD)
call_object = external("PyObject_Vectorcall", _WORD, _WORD, _WORD, _WORD, _WORD)
call_with_one = external("PyObject_CallOneArg", _WORD, _WORD, _WORD)
attribute = external("PyObject_GetAttr", _WORD, _WORD, _WORD)
has_attribute = external("PyObject_HasAttr", _INT, _WORD, _WORD)
compare = external("PyObject_RichCompareBool", _INT, _WORD, _WORD, _INT)
is_subtype = external("PyType_IsSubtype", _INT, _WORD, _WORD)
is_instance = external("PyObject_IsInstance", _INT, _WORD, _WORD)
capsule_name = external("PyCapsule_GetName", _WORD, _WORD)
capsule_contents = external("PyCapsule_GetPointer", _WORD, _WORD, _WORD)
new_bytes = external("PyBytes_FromStringAndSize", _WORD, _WORD, _WORD)
new_float = external("PyFloat_FromDouble", _WORD, _FLOAT)
new_int = external("PyLong_FromLongLong", _WORD, _WORD)
new_unsigned = external("PyLong_FromUnsignedLongLong", _WORD, _WORD)
new_complex = external("PyComplex_FromDoubles", _WORD, _FLOAT, _FLOAT)
real_part = external("PyComplex_RealAsDouble", _FLOAT, _WORD)
imaginary_part = external("PyComplex_ImagAsDouble", _FLOAT, _WORD)
float_value = external("PyFloat_AsDouble", _FLOAT, _WORD)
int_value = external("PyLong_AsLongLongAndOverflow", _WORD, _WORD, _WORD)
low_word = external("PyLong_AsUnsignedLongLongMask", _WORD, _WORD)

as_array = external("PyArray_FromAny", _WORD, _WORD, _WORD, _INT, _INT, _INT, _WORD)
copy_into = external("PyArray_CopyInto", _INT, _WORD, _WORD)
new_copy = external("PyArray_NewCopy", _WORD, _WORD, _INT)
new_scalar = external("PyArray_Scalar", _WORD, _WORD, _WORD, _WORD)
same_dtype = external("PyArray_EquivTypes", uint8, _WORD, _WORD)
_new_array = external("PyArray_NewFromDescr", _WORD, _WORD, _WORD, _INT, _WORD, _WORD, _WORD, _INT, _WORD)

NONE = fixed("None", None)
FLOAT = fixed("float", float)
INT = fixed("int", int)
TRUE = fixed("True", True)
FALSE = fixed("False", False)
LIST = fixed("list", list)
TUPLE = fixed("tuple", tuple)
NDARRAY = fixed("ndarray", np.ndarray)

# CPython's codes for the operators of `compare`.
AT_MOST = 1  # Py_LE
EQUAL = 2  # Py_EQ

# NumPy's array flags, NPY_ARRAY_*.
CONTIGUOUS = 0x1
OWNS_DATA = 0x4
ALIGNED = 0x100
WRITABLE = 0x400
BASE_CLASS = 0x40
"""The flag that makes `as_array` return a plain ndarray, and never a subclass."""

# NumPy's memory orders, for `new_copy`.
C_ORDER = 0  # NPY_CORDER
SAME_ORDER = 2  # NPY_KEEPORDER


# Field readers are intrinsics because they are used often, and Numba is slow to compile each function.


def field(word: int, stored: Any = _WORD, byte: int = 0, is_pointer: bool = False) -> Any:
    """Return a function for compiled code that reads one field of a Python object.

    The field starts ``8 * word + byte`` bytes into the object. It has the type `stored`, and is returned as
    an int64. With `is_pointer`, the field is a pointer to that type, and is returned as such.
    """

    def define(_: Any, thing: Any) -> Any:
        kind = types.CPointer(_numba_type(stored)) if is_pointer else _numba_type(stored)

        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            where = builder.add(args[0], args[0].type(8 * word + byte))
            value = builder.load(builder.inttoptr(where, context.get_value_type(kind).as_pointer()))
            return value if is_pointer else context.cast(builder, value, kind, types.int64)

        return (kind if is_pointer else types.int64)(types.int64), generate

    return intrinsic(define)


type_of = field(_HEADER_WORDS - 1)
length_of = field(_HEADER_WORDS)
"""The length of a list or a tuple."""
list_items = field(_HEADER_WORDS + 1, is_pointer=True)
data_of = field(_HEADER_WORDS)
"""The address of the items of an array or a `Struct`."""
ndim_of = field(_HEADER_WORDS + 1, _INT)
dimensions_of, strides_of = (field(_HEADER_WORDS + k, is_pointer=True) for k in (2, 3))
scalar_type_of = field(_HEADER_WORDS)
dtype_of = field(_HEADER_WORDS + 5)
flags_of = field(_HEADER_WORDS + 6, _INT)
dtype_kind_of = field(_HEADER_WORDS + 1, uint8)
"""A dtype's `kind`, as a character code."""
dtype_num_of = field(_HEADER_WORDS + 1, _INT, 4)
"""A dtype's `num`."""
itemsize_of = field(_HEADER_WORDS + 3)
"""A dtype's `itemsize`."""


def offset_of(value: int, holder: Any, mask: int = -1) -> int:
    """Find a field by its value: return the byte offset of the first word of `holder` that equals `value`.

    Only the bits of `mask` are compared, and the header is skipped. Returns 0 if no word matches.
    """
    words = (ctypes.c_size_t * (type(holder).__basicsize__ // 8)).from_address(id(holder))
    return next((8 * k for k in range(_HEADER_WORDS, len(words)) if not (words[k] ^ value) & mask), 0)


def slot_reader(kind: type, name: str) -> Any:
    """Return a function for compiled code that reads the attribute `name` in the `__slots__` of `kind`."""
    blank: Any = object.__new__(kind)
    setattr(blank, name, kind)
    return field(offset_of(id(kind), blank) // 8)


@inline
def tuple_items(thing: Object) -> Ints:
    return view(thing + _TUPLE_ITEMS, int64)


@inline
def new_array(dtype: Object, ndim: int, dimensions: int) -> Object:
    retain(dtype)
    return _new_array(NDARRAY(), dtype, ndim, dimensions, 0, 0, 0, 0)


class _Definition(ctypes.Structure):
    """CPython's ``PyMethodDef``."""

    _fields_ = [
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    ]


_definitions: dict[int, _Definition] = {}
forever(_definitions)
_new_builtin = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)


def builtin(where: int, self_object: Any) -> Function:
    """Make a built-in function from the C function at the address `where`.

    The C function receives `self_object`, a pointer to the arguments, and their number (``METH_FASTCALL``).
    """
    definition = _definitions.setdefault(where, _Definition(b"fastrv", where, _FAST_CALL, None))
    return _new_builtin(ctypes.addressof(definition), self_object, None)
