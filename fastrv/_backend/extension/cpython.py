"""The C interfaces of CPython and NumPy, for compiled code that Python calls directly.

An object is its address, as an int. Code refers to each function and fixed object by a symbol, and
so holds no address and can be cached. All of it needs the GIL.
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
_HEAD = object.__basicsize__ // 8
"""The words before an object's own fields. The last of them is its type."""
_TUPLE_ITEMS = tuple.__basicsize__
_FAST_CALL = 0x80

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
"""Where the functions are in NumPy's table, as its header `__multiarray_api.h` has it."""

_number = ctypes.c_int64()
IS_KNOWN = (
    ctypes.CFUNCTYPE(ctypes.c_uint)(_NUMPY_TABLE[0])() == 0x02000000
    and ctypes.c_size_t.from_address(id(_number) + 8 * _HEAD).value == ctypes.addressof(_number)
    and not sysconfig.get_config_var("Py_GIL_DISABLED")
)
"""Whether objects are laid out as this module expects, and a GIL guards them."""


def numpy_entry(name: str) -> int:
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


def numpys_own(name: str) -> Any:
    """The very function of one float that `numpy.random` takes from the C library. It needs no GIL."""
    path = "ucrtbase" if os.name == "nt" else sys.modules[np.random.Generator.__module__].__file__
    return external(name, _FLOAT, _FLOAT, library=ctypes.CDLL(path))


def forever(thing: Any) -> int:
    """The address of an object that is never freed."""
    return id(kept_forever(thing))


def fixed(name: str, thing: Any) -> Any:
    """A function for compiled code that returns this object, which is kept for ever."""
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
allocate, free = external("PyMem_RawMalloc", _WORD, _WORD), external("PyMem_RawFree", _VOID, _WORD)
"""These two need no GIL."""
drop_gil = external("PyEval_SaveThread", _WORD)
take_gil = external("PyEval_RestoreThread", _VOID, _WORD)
ensure_gil, restore_gil = external("PyGILState_Ensure", _INT), external("PyGILState_Release", _VOID, _INT)
"""Take and give back the GIL, in code that may or may not hold it already."""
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
AT_MOST, EQUAL = 1, 2
"""CPython's codes for the operators of `compare`."""
CONTIGUOUS = 0x1
OWNS_DATA = 0x4
ALIGNED = 0x100
WRITABLE = 0x400
BASE_CLASS = 0x40
"""The flag that makes `as_array` return a plain ndarray, and never a subclass."""
C_ORDER = 0
SAME_ORDER = 2


# These are intrinsics because they are used so often, and Numba takes long over each function.


def field(word: int, stored: Any = _WORD, byte: int = 0, is_pointer: bool = False) -> Any:
    """The function that reads this field of an object. A number comes back as an int64."""

    def define(_: Any, thing: Any) -> Any:
        kind = types.CPointer(_numba_type(stored)) if is_pointer else _numba_type(stored)

        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            where = builder.add(args[0], args[0].type(8 * word + byte))
            value = builder.load(builder.inttoptr(where, context.get_value_type(kind).as_pointer()))
            return value if is_pointer else context.cast(builder, value, kind, types.int64)

        return (kind if is_pointer else types.int64)(types.int64), generate

    return intrinsic(define)


type_of = field(_HEAD - 1)
length_of = field(_HEAD)
"""The length of a list or a tuple."""
list_items = field(_HEAD + 1, is_pointer=True)
data_of = field(_HEAD)
"""The address of the items of an array or a `Struct`."""
ndim_of = field(_HEAD + 1, _INT)
dimensions_of, strides_of = (field(_HEAD + k, is_pointer=True) for k in (2, 3))
scalar_type_of = field(_HEAD)
dtype_of = field(_HEAD + 5)
flags_of = field(_HEAD + 6, _INT)
letter_of, number_of, itemsize_of = (
    field(_HEAD + 1, uint8),
    field(_HEAD + 1, _INT, 4),
    field(_HEAD + 3),
)
"""A dtype's `kind`, `num` and `itemsize`."""


def offset_of(value: int, holder: Any, mask: int = -1) -> int:
    """How many bytes into the object a word is that has these bits under the mask, or 0 if none has."""
    words = (ctypes.c_size_t * (type(holder).__basicsize__ // 8)).from_address(id(holder))
    return next((8 * k for k in range(_HEAD, len(words)) if not (words[k] ^ value) & mask), 0)


def slot_reader(kind: type, name: str) -> Any:
    """The function for compiled code that reads an attribute which the class has in its `__slots__`."""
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


def builtin(where: int, own: Any) -> Function:
    """Make a built-in function. The C function at this address gets `own`, the arguments and their number."""
    definition = _definitions.setdefault(where, _Definition(b"fastrv", where, _FAST_CALL, None))
    return _new_builtin(ctypes.addressof(definition), own, None)
