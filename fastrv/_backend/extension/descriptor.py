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
    """The fields of a method object, after its header. `function` lies where a `staticmethod` has it."""

    function: Object
    entry: int
    """The address of the vectorcall function that handles the method's calls, or 0."""
    data: Object
    """The object that the function at `entry` reads its settings from."""
    attributes: Object
    code: Object
    defaults: Object
    keyword_defaults: Object


_HEADER = object.__basicsize__
_OFFSETS = {name: _HEADER + 8 * field.word for name, field in _Instance.fields.items()}
function_of, data_for = (cpython.field(_OFFSETS[name] // 8) for name in ("function", "data"))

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

# These attributes are members, outside the `__dict__`, because `functools.wraps` copies that to a wrapper.
_members = (_Member * 10)(
    (b"__wrapped__", _OBJECT, _OFFSETS["function"]),
    (b"_entry", _SIZE, _OFFSETS["entry"]),
    (b"_data", _OBJECT, _OFFSETS["data"]),
    (b"__code__", _OBJECT, _OFFSETS["code"]),
    (b"__defaults__", _OBJECT, _OFFSETS["defaults"]),
    (b"__kwdefaults__", _OBJECT, _OFFSETS["keyword_defaults"]),
    (b"__dict__", _OBJECT, _OFFSETS["attributes"], True),
    (b"__dictoffset__", _SIZE, _OFFSETS["attributes"], True),
    (b"__vectorcalloffset__", _SIZE, _OFFSETS["entry"], True),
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
_IS_LAYOUT_KNOWN = cpython.IS_KNOWN and cpython.offset_of(id(len), staticmethod(len)) == _OFFSETS["function"]
_Method = _new_type(ctypes.addressof(_spec)) if _IS_LAYOUT_KNOWN else None
cpython.forever((_members, _spec))  # The type points to their names.
if _Method:
    copyreg.pickle(_Method, lambda method: method.__qualname__)


def method_for(function: F) -> F:
    """Wrap `function` in a method whose calls `take_over` can redirect to compiled code.

    On a Python where the method type cannot be made, return `function` unchanged.
    """
    if _Method is None:
        return function
    method = _Method()
    method.__wrapped__ = function
    for name in _COPIED:
        if hasattr(function, name):
            setattr(method, name, getattr(function, name))
    return method


def take_over(method: Any, where: int, data: Any) -> None:
    """Redirect all later calls of `method` to the vectorcall function at the address `where`.

    That function gets `data` from the method with `data_for`. Only the first redirection takes effect.
    """
    if type(method) is _Method and not method._entry:
        method._data = data
        method._entry = where
