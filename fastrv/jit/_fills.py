"""Runs the library's programs from compiled code."""

import functools
from typing import Any

import numba
import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from .._sampling.machine import Program
from .._sampling.programs import prepared
from .._sampling.recipe import Feed, Recipe
from .._simd.compiler import variant
from .._simd.memory import address
from .._simd.types import Function
from . import _draws
from ._link import linked, linked_address

_fill, _room_for = linked(_draws.fill), linked(_draws.room_for)
_programs: list[tuple[Program, NDArray[np.int64]]] = []


def _image(recipe: Recipe, dtype: np.dtype[Any], kinds: tuple[Any, ...]) -> int:
    program = prepared(Feed.LANES, recipe, dtype, *kinds)
    _programs.append((program, image := program.image()))
    return address(image)


def filler(name: str, recipe: Recipe, kinds: tuple[Any, ...], *dtypes: np.dtype[Any]) -> Function:
    """The function, for Python and Numba, that fills `out` from a stream and an array of arguments."""
    images = {d: linked_address(f"{name}_{d}", functools.partial(_image, recipe, d, kinds)) for d in dtypes}

    def for_dtype(dtype: Any) -> Function:
        if dtype not in images:
            raise TypeError(f"out must be an array of {' or '.join(map(str, dtypes))}, got {dtype}")
        where = images[dtype]

        @variant(name, dtype)
        def fill(cells: Any, out: Any, arguments: Any) -> None:
            if out.size:
                image, plain = where(), np.ascontiguousarray(out)
                room = np.empty(_room_for((image,)), np.int64)
                if not _fill((cells, image, room, plain, plain.size, arguments, arguments.size)):
                    raise RuntimeError("a loop reached its limit of attempts")
                if not out.flags.c_contiguous:
                    out[...] = plain

        return fill

    def from_python(cells: Any, out: Any, arguments: Any) -> None:
        run = for_dtype(out.dtype if isinstance(out, np.ndarray) else type(out).__name__)
        if not out.flags.writeable:
            raise ValueError("out must be writable, got a read-only array")
        run(cells, out, arguments)

    @overload(from_python)
    def _(cells: Any, out: Any, arguments: Any) -> Function:
        return for_dtype(np.dtype(out.dtype.name) if isinstance(out, numba.types.Array) else out)

    return from_python
