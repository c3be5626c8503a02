"""Matrix products that add in a fixed order, so their bits depend on neither the CPU nor the number of rows.

A right-hand matrix is stored in *panels* of 8 columns, one after another. Each panel starts with a header
row, whose first item is the number of rows up to the last that is not all zero. Products stop there, so the
zeros of a triangular matrix cost nothing.
"""

from typing import Any

from llvmlite import ir

from .._backend.language.annotations import Doubles
from .._backend.language.casts import int64
from .._backend.language.deferred import cgutils, intrinsic, literal_intrinsic, types
from .._backend.language.marks import inline
from .._backend.language.pointers import shift
from .._backend.process.target import VECTOR_BYTES
from .intrinsics import fma

PANEL = 8
_BLOCK_ROWS = VECTOR_BYTES // 8
"""The number of rows that are computed together, so that their sums fill eight vector registers."""
_VECTOR = ir.VectorType(ir.DoubleType(), PANEL)
_WORD = ir.IntType(64)


@inline
def padded(length: int) -> int:
    """Round `length` up to a multiple of `PANEL`."""
    return (length + PANEL - 1) & -PANEL


@inline
def size_in_panels(length: int) -> int:
    """Return the number of words that a `length` by `length` matrix takes when it is stored in panels."""
    return padded(length) * (length + 1)


@inline
def store_in_panels(matrix: Doubles, length: int, out: Doubles) -> None:
    """Copy a square matrix in C order to `out`, in the panel layout."""
    for first in range(0, length, PANEL):
        panel = shift(out, first * (length + 1))
        items = shift(matrix, first)
        last = PANEL * (length + 1) - 1
        for r in range(length):
            row = shift(panel, (r + 1) * PANEL)
            source = shift(items, r * length)
            if first + PANEL <= length:
                for k in range(PANEL):
                    row[k] = source[k]
            else:
                for k in range(PANEL):
                    row[k] = source[k] if first + k < length else 0.0
        while last >= PANEL and panel[last] == 0:
            last -= 1
        panel[0] = last // PANEL


def _emit_add_product(builder: Any, total: Any, a: Any, b: Any) -> None:
    prototype = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    function = cgutils.get_or_insert_function(builder.module, prototype, f"llvm.fma.v{PANEL}f64")
    builder.store(builder.call(function, [a, b, builder.load(total)]), total)


@literal_intrinsic
def _block(_: Any, rows: Any, terms: Any, left: Any, right: Any, out: Any) -> Any:
    """Compute a constant number of `rows` of ``left @ right``, 8 columns wide.

    Each sum has `terms` terms. `right` and `out` are tuples (pointer, row stride), and `left` is (pointer,
    row stride, column stride).
    """
    if not isinstance(rows, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        left, right, out = (cgutils.unpack_tuple(builder, matrix) for matrix in args[2:])

        def row_of(matrix: Any, row: Any, item: Any = _VECTOR) -> Any:
            return builder.bitcast(builder.gep(matrix[0], [builder.mul(row, matrix[1])]), item.as_pointer())

        sums = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in range(rows.literal_value)]
        with cgutils.for_range(builder, args[1]) as loop:
            row = builder.load(row_of(right, loop.index), align=8)
            column = builder.mul(loop.index, left[2])
            for r, total in enumerate(sums):
                item = builder.load(builder.gep(row_of(left, _WORD(r), _VECTOR.element), [column]))
                first = builder.insert_element(_VECTOR(None), item, _WORD(0))
                spread = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), PANEL)(None))
                _emit_add_product(builder, total, spread, row)
        for r, total in enumerate(sums):
            builder.store(builder.load(total), row_of(out, _WORD(r)), align=8)
        return context.get_dummy_value()

    matrix, strided = (types.Tuple([out[0], *[types.int64] * steps]) for steps in (1, 2))
    return types.void(rows, types.int64, strided, matrix, matrix), generate


@inline
def _panel_product(count: int, terms: int, left: Any, right: Any, out: Doubles, width: int) -> None:
    """Compute `count` rows of ``left @ right`` with `_block`. `width` is the row stride of `out`."""
    items, row_stride, column_stride = left
    r = 0
    while r + _BLOCK_ROWS <= count:
        _block(
            _BLOCK_ROWS,
            terms,
            (shift(items, r * row_stride), row_stride, column_stride),
            right,
            (shift(out, r * width), width),
        )
        r += _BLOCK_ROWS
    while r < count:
        _block(
            1,
            terms,
            (shift(items, r * row_stride), row_stride, column_stride),
            right,
            (shift(out, r * width), width),
        )
        r += 1


@inline
def multiply(left: Doubles, count: int, panels: Doubles, length: int, out: Doubles) -> None:
    """Compute ``left @ M`` for `count` rows, where M is a square matrix stored in `panels`.

    The rows of `out` are ``padded(length)`` items apart.
    """
    for first in range(0, length, PANEL):
        panel = shift(panels, first * (length + 1))
        right = shift(panel, PANEL), int64(PANEL)
        _panel_product(
            count, int64(panel[0]), (left, length, int64(1)), right, shift(out, first), padded(length)
        )


@inline
def gram(triangle: Doubles, panels: Doubles, length: int, root: Doubles, out: Doubles) -> None:
    """Compute root = triangle @ M, and write the lower triangle of root.T @ root to `out`.

    `triangle` is upper triangular, and M is stored in `panels`. The rows of `root` and `out` are
    ``padded(length)`` items apart. On entry, `root` must hold zeros, or what an earlier call with the same
    panels left there.
    """
    width = padded(length)
    for first in range(0, length, PANEL):
        panel = shift(panels, first * (length + 1))
        terms = int64(panel[0])
        for r in range(0, terms, PANEL):
            left = (shift(triangle, r * length + r), length, int64(1))
            right = shift(panel, (r + 1) * PANEL)
            _panel_product(
                min(terms - r, PANEL),
                terms - r,
                left,
                (right, int64(PANEL)),
                shift(root, r * width + first),
                width,
            )
    for first in range(0, length, PANEL):
        columns = shift(root, first)
        terms = int64(panels[first * (length + 1)])
        _panel_product(
            length - first,
            terms,
            (columns, int64(1), width),
            (columns, width),
            shift(out, first * width + first),
            width,
        )


@intrinsic
def _dot_of_blocks(_: Any, a: Any, b: Any, blocks: Any) -> Any:
    """Return the dot product of ``8 * blocks`` items, from eight partial sums that are added pairwise."""

    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        sums = cgutils.alloca_once_value(builder, _VECTOR(None))
        with cgutils.for_range(builder, args[2]) as loop:
            x, y = (
                builder.gep(builder.bitcast(each, _VECTOR.as_pointer()), [loop.index]) for each in args[:2]
            )
            _emit_add_product(builder, sums, builder.load(x, align=8), builder.load(y, align=8))
        parts = [builder.extract_element(builder.load(sums), _WORD(k)) for k in range(PANEL)]
        while half := len(parts) // 2:
            parts = list(map(builder.fadd, parts[:half], parts[half:]))
        return parts[0]

    return types.float64(a, b, types.int64), generate


@inline
def dot(a: Doubles, b: Doubles, length: int) -> float:
    total = _dot_of_blocks(a, b, length // PANEL) if length >= PANEL else 0.0
    k = length & -PANEL
    while k < length:
        total = fma(a[k], b[k], total)
        k = k + 1
    return total
