"""Checks the memory accesses of machine code, by the CPU's own page protection.

With FASTRV_CHECK_MEMORY set to "after" or "before", each NumPy array, each buffer of a program and each
routine's scratch memory gets pages of its own, with a *fence* on that side: a page that cannot be touched.
A read or a write there ends the process, and Python prints its stack. The machine code is unchanged.
Memory on the stack, structs, and the constant tables inside a kernel have no fence.
"""

import ctypes
import faulthandler
import functools
import mmap
import os
import sys
from typing import Annotated, Any

from ..extension import cpython
from ..language.annotations import Ints
from ..language.casts import int32, int64, uint8
from ..language.marks import inline, variant
from ..language.pointers import FENCES, address_in, view
from ..language.structs import Struct
from ..loading.loader import add_symbol, kept_forever
from ..loading.native_code import c_address

_PAGE = mmap.PAGESIZE
_IS_BEFORE = FENCES == "before"
if FENCES not in ("after", "before") or os.name != "posix":
    raise ValueError(f"FASTRV_CHECK_MEMORY must be 'after' or 'before', on a POSIX system, got {FENCES!r}")


class Allocation(Struct):
    """The header of a block of memory. It lies two pages before the page in which the items start."""

    mapped: int
    """The size in bytes of the mapping, including the header and the fence."""
    size: int
    """The number of bytes that were asked for."""


class Allocator(Struct):
    """NumPy's ``PyDataMem_Handler``. Its name has 127 bytes, and then comes a version."""

    name: Annotated[Ints, 16]
    context: int
    malloc: int
    calloc: int
    realloc: int
    free: int


_SYSTEM = ctypes.CDLL(None)
_map = cpython.external("mmap", int64, int64, int64, int32, int32, int32, int64, library=_SYSTEM)
_protect = cpython.external("mprotect", int32, int64, int64, int32, library=_SYSTEM)
_unmap = cpython.external("munmap", int32, int64, int64, library=_SYSTEM)
_READ_WRITE = mmap.PROT_READ | mmap.PROT_WRITE
_PRIVATE = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS


@inline
def _allocation_of(items: int) -> Allocation:
    return view((items & -_PAGE) - 2 * _PAGE, Allocation)


@inline
@variant(FENCES)
def _allocate(size: int) -> int:
    """Return the address of `size` new bytes that touch a fence, or 0 on failure.

    The mapping has three extra pages: the header, then one page on each side of the items. One of those two
    becomes the fence.
    """
    used = (max(size, 1) + _PAGE - 1) & -_PAGE
    start = _map(0, used + 3 * _PAGE, _READ_WRITE, _PRIVATE, -1, 0)
    if start == -1 or _protect(start + (_PAGE if _IS_BEFORE else 2 * _PAGE + used), _PAGE, 0) != 0:
        return 0
    view(start, Allocation).mapped = used + 3 * _PAGE
    view(start, Allocation).size = size
    return start + 2 * _PAGE + (0 if _IS_BEFORE else used - max(size, 1))


@inline
def _free(items: int) -> None:
    if items != 0:
        _unmap(address_in(_allocation_of(items)), _allocation_of(items).mapped)


# NumPy's allocator interface. Each function's first argument is a context pointer, which is unused.


@variant(FENCES)
def _malloc(_: int, size: int) -> int:
    return _allocate(size)


@variant(FENCES)
def _calloc(_: int, count: int, each: int) -> int:
    return _allocate(count * each)


@variant(FENCES)
def _realloc(_: int, items: int, size: int) -> int:
    new = _allocate(size)
    if new != 0 and items != 0:
        for k in range(min(size, _allocation_of(items).size)):
            view(new, uint8)[k] = view(items, uint8)[k]
        _free(items)
    return new


def _free_sized(_: int, items: int, size: int) -> None:
    _free(items)


@functools.cache
def _capsule() -> Any:
    """Return the allocator in a capsule for NumPy, and route compiled code's allocations through it."""
    add_symbol("fastrv_PyMem_RawMalloc", c_address(_allocate))
    add_symbol("fastrv_PyMem_RawFree", c_address(_free))
    malloc, calloc, realloc, free = map(c_address, (_malloc, _calloc, _realloc, _free_sized))
    allocator = Allocator(malloc=malloc, calloc=calloc, realloc=realloc, free=free)
    ctypes.memmove(allocator.address, b"fastrv".ljust(127, b"\0") + b"\1", 128)
    new = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
    name = kept_forever(b"mem_handler")
    if not faulthandler.is_enabled() and sys.__stderr__:
        faulthandler.enable(sys.__stderr__)
    return new(("PyCapsule_New", ctypes.pythonapi))(kept_forever(allocator).address, name, None)


def install_allocator() -> None:
    """Give a fence to each array that this thread makes from now on."""
    ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)(cpython.numpy_entry("PyDataMem_SetHandler"))(
        _capsule()
    )
