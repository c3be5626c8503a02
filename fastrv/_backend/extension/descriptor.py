"""A method that stands for a Python function, and whose calls compiled code can take over.

CPython has no such type, so it is put together here from parts of `function` and `staticmethod`. To
`inspect`, `help` and `pickle` an instance looks like the function, which is its `__wrapped__`.
"""

import copyreg
import ctypes
import functools
import types
from typing import Any

from ..language.annotations import Object
from ..language.marks import F
from ..language.structs import Struct
from . import cpython


class _Instance(Struct):
    """What follows the header of an object. `function` is where a `staticmethod` has it."""

    function: Object
    entry: int
    """The address of the function that takes its calls, or 0."""
    data: Object
    """The object that the function at `entry` reads its settings from."""
    attributes: Object
    code: Object
    defaults: Object
    keyword_defaults: Object


_HEADER = object.__basicsize__
_AT = {name: _HEADER + 8 * field.word for name, field in _Instance.fields.items()}
function_of, data_for = (cpython.field(_AT[name] // 8) for name in ("function", "data"))

# From CPython's stable headers: typeslots.h, descrobject.h and object.h.
_CALL = 50
_GET = 54
_MEMBERS = 72
_OBJECT = 16
_SIZE = 19
_IMMUTABLE = 1 << 8
_HAS_VECTORCALL = 1 << 11
_METHOD_DESCRIPTOR = 1 << 17
_COPIED = *functools.WRAPPER_ASSIGNMENTS, "__code__", "__defaults__", "__kwdefaults__"


def _structure(*fields: Any) -> Any:
    return type(
        "Structure", (ctypes.Structure,), {"_fields_": [(f"_{k}", kind) for k, kind in enumerate(fields)]}
    )


_Member = _structure(ctypes.c_char_p, ctypes.c_int, ctypes.c_ssize_t, ctypes.c_int, ctypes.c_char_p)
_Slot = _structure(ctypes.c_int, ctypes.c_void_p)
_Spec = _structure(ctypes.c_char_p, ctypes.c_int, ctypes.c_int, ctypes.c_uint, ctypes.c_void_p)
_slot_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_int)(
    ("PyType_GetSlot", ctypes.pythonapi)
)
_new_type = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p)(("PyType_FromSpec", ctypes.pythonapi))

# `functools.wraps` copies the `__dict__`, so that holds only what a wrapper should get.
_members = (_Member * 10)(
    (b"__wrapped__", _OBJECT, _AT["function"]),
    (b"_entry", _SIZE, _AT["entry"]),
    (b"_data", _OBJECT, _AT["data"]),
    (b"__code__", _OBJECT, _AT["code"]),
    (b"__defaults__", _OBJECT, _AT["defaults"]),
    (b"__kwdefaults__", _OBJECT, _AT["keyword_defaults"]),
    (b"__dict__", _OBJECT, _AT["attributes"], True),
    (b"__dictoffset__", _SIZE, _AT["attributes"], True),
    (b"__vectorcalloffset__", _SIZE, _AT["entry"], True),
)
_slots = (_Slot * 4)(
    (_CALL, _slot_of(staticmethod, _CALL)),
    (_GET, _slot_of(types.FunctionType, _GET)),
    (_MEMBERS, ctypes.addressof(_members)),
)
_spec = _Spec(
    b"fastrv.method",
    _HEADER + 8 * _Instance.words,
    0,
    _IMMUTABLE | _HAS_VECTORCALL | _METHOD_DESCRIPTOR,
    ctypes.addressof(_slots),
)
_FITS = cpython.IS_KNOWN and cpython.offset_of(id(len), staticmethod(len)) == _AT["function"]
_Method = _new_type(ctypes.addressof(_spec)) if _FITS else None
cpython.forever((_members, _spec))  # The type points to their names.
if _Method:
    copyreg.pickle(_Method, lambda method: method.__qualname__)


def method_for(function: F) -> F:
    """The function itself, on a Python where the type cannot be made."""
    if _Method is None:
        return function
    method = _Method()
    method.__wrapped__ = function
    for name in _COPIED:
        if hasattr(function, name):
            setattr(method, name, getattr(function, name))
    return method


def take_over(method: Any, where: int, data: Any) -> None:
    """From now on, calls go to the vectorcall function at this address. It finds `data` by `data_for`."""
    if type(method) is _Method and not method._entry:
        method._data = data
        method._entry = where
