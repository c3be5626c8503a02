"""The annotations of compiled functions. They are read at compile time and fix the machine types.

``float``, ``int`` and ``bool`` stand for float64, int64 and a one-byte flag.
"""

import functools
import typing
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np

FLAG: np.dtype[Any] = np.dtype(np.bool_)
FLOAT32: np.dtype[Any] = np.dtype(np.float32)
FLOAT64: np.dtype[Any] = np.dtype(np.float64)
INT64: np.dtype[Any] = np.dtype(np.int64)
UINT16: np.dtype[Any] = np.dtype(np.uint16)
UINT32: np.dtype[Any] = np.dtype(np.uint32)
UINT64: np.dtype[Any] = np.dtype(np.uint64)


class Type(NamedTuple):
    """The machine type of a number, or of a pointer to numbers. If `dtype` is None, the caller chooses it."""

    dtype: np.dtype[Any] | None
    pointer: bool = False
    real: bool = False  # A dtype of None stands for the sampler's float type.
    boxed: bool = False  # The value is the address of a Python object.
    struct: Any = None  # The `Struct` subclass that the value points to.

    def __repr__(self) -> str:
        """Return the text for a compiled function's name, without the dtype's repr, which is slow."""
        return f"{getattr(self.dtype, 'str', None)} {self.pointer, self.real, self.boxed, bool(self.struct)}"


Real = Annotated[float, Type(None, real=True)]
"""The sampler's float type, float32 or float64. ``type(x)(2.0)`` makes a constant that does not widen x."""
Single = Annotated[float, Type(FLOAT32)]
Word = Annotated[Any, Type(UINT64)]
Half = Annotated[Any, Type(UINT32)]
Short = Annotated[Any, Type(UINT16)]
Same = Annotated[Any, Type(None)]
"""As an argument, any number. As a result, the type of the first such argument."""

Buffer = Annotated[Any, Type(None, pointer=True)]
Doubles = Annotated[Any, Type(FLOAT64, pointer=True)]
Flags = Annotated[Any, Type(np.dtype(np.uint8), pointer=True)]
Halves = Annotated[Any, Type(UINT32, pointer=True)]
Indices = Annotated[Any, Type(UINT16, pointer=True)]
Ints = Annotated[Any, Type(INT64, pointer=True)]
Words = Annotated[Any, Type(UINT64, pointer=True)]

Object = Annotated[int, Type(INT64, boxed=True)]
"""A Python object, as its address."""

Function = Callable[..., Any]

_PLAIN = {float: Type(FLOAT64), int: Type(INT64), bool: Type(FLAG)}


@functools.cache
def signature(function: Function) -> tuple[tuple[Type, ...], tuple[Type, ...]]:
    """The declared types of a function's arguments and of its results."""
    *arguments, result = function.__annotations__.values()
    return tuple(map(declared, arguments)), () if result is None else tuple(_flattened(result))


def _flattened(annotation: Any) -> list[Type]:
    """Return the types in a result's annotation, as a flat list. Tuples may be named, and may be nested."""
    if typing.get_origin(annotation) is tuple:
        items: Any = typing.get_args(annotation)
    elif hasattr(annotation, "_make"):
        items = annotation.__annotations__.values()
    else:
        return [declared(annotation)]
    return [each for item in items for each in _flattened(item)]


def declared(annotation: Any) -> Type:
    """Return the machine type that an annotation stands for. A `Struct` subclass means a pointer to it."""
    if plain := _PLAIN.get(annotation):
        return plain
    first = getattr(annotation, "__metadata__", [annotation])[0]
    return first if isinstance(first, Type) else Type(INT64, pointer=True, struct=first)
