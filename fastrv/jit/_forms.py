"""Describes an argument in the same terms, whether it is a Python value or only a Numba type."""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from .._backend.compilation.numba_api import as_dtype
from .._backend.language.annotations import Function
from ._prepared import Prepared, PreparedType


class Typed:
    """Stands for an argument of a method while Numba compiles the call.

    `kind` is its Numba type. `value` is its LLVM value, which is None until Numba generates code.
    """

    def __init__(self, kind: Any, value: Any = None, name: str = "an argument") -> None:
        self.kind = kind
        self.value = value
        self.name = name


class PendingCall(NamedTuple):
    """A call that is yet to be made in Python, or to be compiled by Numba.

    Each argument is a constant, a `Typed`, a tuple of arguments or another pending call.
    """

    function: Function
    arguments: tuple[Any, ...]


class ArgumentForm(NamedTuple):
    """What a stream's method may know about an argument. It is all known at compile time."""

    description: str
    dtype: np.dtype[Any] | None = None
    ndim: int = 0
    length: int = 1
    """The number of items in a tuple. For a `size`, that is the number of dimensions of the result."""
    is_none: bool = False
    is_array: bool = False
    is_contiguous: bool = False
    is_writable: bool = False
    prepared: PreparedType | None = None

    def __str__(self) -> str:
        return self.description


def form_of(x: Any) -> ArgumentForm:
    """Return the form of a Python value or of a `Typed` stand-in."""
    if isinstance(x, Typed):
        if _may_be_none(x.kind):
            raise TypeError(
                f"{x.name} must not be None on some paths and a value on others, got {x.kind}: "
                "make the call in each branch, with an argument of one type"
            )
        return _of_type(types.unliteral(x.kind))
    if x is None or isinstance(x, Prepared):
        return ArgumentForm(repr(x), is_none=x is None, prepared=getattr(x, "_numba_type_", None))
    if isinstance(x, np.ndarray):
        contiguous = x.flags.c_contiguous and x.flags.aligned
        return ArgumentForm(
            f"an array of {x.dtype}", x.dtype, x.ndim, x.size, False, True, contiguous, x.flags.writeable
        )
    if isinstance(x, int) and not -(2**63) <= x < 2**63:
        return ArgumentForm(repr(x), np.dtype(np.uint64))
    try:
        array = np.asarray(x)
    except ValueError:
        array = np.empty(len(x), object)
    return ArgumentForm(
        repr(x) if not array.ndim else type(x).__name__,
        array.dtype,
        array.ndim,
        array.size,
        is_writable=hasattr(x, "__setitem__") and not np.isscalar(x),
    )


def _may_be_none(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return any(map(_may_be_none, kind))
    return isinstance(kind.dtype if isinstance(kind, types.List | types.ListType) else kind, types.Optional)


def _of_type(kind: Any) -> ArgumentForm:
    if isinstance(kind, types.Array):
        dtype = as_dtype(kind.dtype)
        return ArgumentForm(
            f"an array of {dtype}", dtype, kind.ndim, 1, False, True, kind.layout == "C", kind.mutable
        )
    if isinstance(kind, types.Number | types.Boolean):
        return ArgumentForm(str(kind), as_dtype(kind))
    if isinstance(kind, types.BaseTuple):
        inner = list(map(_of_type, kind)) or [ArgumentForm("")]
        dtypes = [each.dtype for each in inner if each.dtype is not None]
        dtype = np.result_type(*dtypes) if len(dtypes) == len(inner) else None
        return ArgumentForm(str(kind), dtype, 1 + inner[0].ndim, len(kind))
    if isinstance(kind, types.List | types.ListType):
        return ArgumentForm(str(kind), (item := _of_type(kind.dtype)).dtype, 1 + item.ndim, is_writable=True)
    return ArgumentForm(
        str(kind), is_none=kind == types.none, prepared=kind if isinstance(kind, PreparedType) else None
    )


def constant(name: str, x: Any) -> Any:
    """Return the value of an option, which must be known when a user's kernel is compiled."""
    if not isinstance(x, Typed):
        return x.item() if isinstance(x, np.generic) else x
    if isinstance(x.kind, types.Literal):
        return x.kind.literal_value
    if isinstance(x.kind, types.NumberClass | types.DType):
        return as_dtype(x.kind.dtype)
    if isinstance(x.kind, types.Function) and x.kind.typing_key in (bool, int, float):
        return x.kind.typing_key
    raise TypeError(f"{name} must be a constant in compiled code, got a variable of type {x.kind}")


def evaluated(x: Any) -> Any:
    """Return `x` with each pending call in it replaced by its result, computed in plain Python."""
    if isinstance(x, PendingCall):
        return x.function(*map(evaluated, x.arguments))
    return tuple(map(evaluated, x)) if type(x) is tuple else x
