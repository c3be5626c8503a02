"""Memory with named fields, which Python and compiled code both read. A struct is declared once:

    class Ring(Struct):
        length: int
        scale: float
        owner: Object
        items: Words  # An address. Compiled code gets a pointer.
        lags: Annotated[Ints, 4]  # Four items in place. Compiled code gets a pointer to the first.

Every item takes eight bytes. A field may be another struct, and a subclass adds fields at the end.
In Python, ``Ring(length=3)`` is a `ctypes.Structure` whose other fields are 0. Compiled code has a pointer,
from an argument, ``view(address, Ring)`` or ``stack(Ring, 1)``; and ``rings[k]`` points k structs further.
"""

import ctypes
import inspect
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .annotations import FLOAT64, INT64, Ints, Type, declared

MoreInts = Annotated[Ints, 0]
"""The type of a last field that holds any number of integers. `Struct.followed_by` makes such a struct."""


class Field(NamedTuple):
    word: int
    """The field's offset in the struct, in words."""
    type: Type
    is_in_place: bool
    """Whether the field is an embedded array or struct, which compiled code reads as a pointer to it."""


class StructClass(type(ctypes.Structure)):  # type: ignore[misc]
    """The metaclass of `Struct`, which turns a class's annotations into a ctypes layout and `fields`."""

    def __init__(cls, name: str, bases: Any, namespace: Any) -> None:
        super().__init__(name, bases, namespace)
        fields = dict(getattr(cls, "fields", {}))
        listed = []
        word = getattr(cls, "words", 0)
        for field, annotation in inspect.get_annotations(cls).items():
            if field in ("fields", "words") or hasattr(cls, field):
                raise TypeError(f"a struct has a {field} already")
            kind = declared(annotation)
            (_, *count) = getattr(annotation, "__metadata__", [None])
            number = {FLOAT64: ctypes.c_double, INT64: ctypes.c_int64}.get(kind.dtype, ctypes.c_uint64)  # type: ignore[arg-type]
            item: Any = kind.struct or (ctypes.c_uint64 if kind.pointer and not count else number)
            listed.append((field, stored := item * count[0] if count else item))
            fields[field] = Field(word, kind, bool(count or kind.struct))
            word += ctypes.sizeof(stored) // 8
        cls._fields_ = listed
        cls.fields = fields
        cls.words = word


if TYPE_CHECKING:

    class _Structure(ctypes.Structure):
        fields: ClassVar[dict[str, Field]]
        words: ClassVar[int]

        def __getitem__(self, index: int) -> Self: ...

else:
    _Structure = StructClass("_Structure", (ctypes.Structure,), {})


class Struct(_Structure):
    """The base class of structs. A subclass has a `Field` per name in `fields`, and its size in `words`."""

    @classmethod
    def followed_by(cls, more: Any, /, **fields: Any) -> Self:
        """Make a struct whose last field holds `more`, which are integers or structs."""
        tail = b"".join(bytes(x if isinstance(x, Struct) else ctypes.c_int64(x)) for x in more)
        made = cls.from_buffer(np.frombuffer(bytes(8 * cls.words) + tail, np.uint8).copy().data)
        made.__init__(**fields)  # type: ignore[misc]
        return made

    @property
    def address(self) -> int:
        return ctypes.addressof(self)

    def keeping(self, *things: Any) -> Self:
        """Keep `things` alive as long as this struct, which holds their addresses. Returns the struct."""
        self._kept = things
        return self

    def copy(self) -> Self:
        return type(self).from_buffer_copy(self)

    def as_array(self) -> NDArray[np.uint64]:
        """A view of the struct's memory, as words."""
        return np.frombuffer(self, np.uint64)  # type: ignore[call-overload]
