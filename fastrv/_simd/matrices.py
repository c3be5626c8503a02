"""Products that add in a fixed order, so their bits depend on neither the CPU nor the number of rows.

A right-hand matrix is stored in *panels* of 8 columns, one whole panel after another. A panel starts with
its number of rows that count, so the zeros of a triangle cost nothing.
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
_ROWS = VECTOR_BYTES // 8
"""So many rows at a time keep eight vector registers busy."""
_VECTOR = ir.VectorType(ir.DoubleType(), PANEL)
_WORD = ir.IntType(64)


@inline
def padded(length: int) -> int:
    return (length + PANEL - 1) & -PANEL


@inline
def size_in_panels(length: int) -> int:
    """The words that a square matrix takes when it is stored in panels."""
    return padded(length) * (length + 1)


@inline
def store_in_panels(matrix: Doubles, length: int, out: Doubles) -> None:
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
    """A constant number of rows of a product, 8 columns wide.

    Each matrix is a pointer and the step between its rows. `left` also has that between its columns.
    """
    if not isinstance(rows, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        left, right, out = (cgutils.unpack_tuple(builder, matrix) for matrix in args[2:])

        def row_of(matrix: Any, row: Any, item: Any = _VECTOR) -> Any:
            return builder.bitcast(builder.gep(matrix[0], [builder.mul(row, matrix[1])]), item.as_pointer())

        sums = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in range(rows.literal_value)]
        with cgutils.for_range(builder, args[1]) as loop:
            row, column = builder.load(row_of(right, loop.index), align=8), builder.mul(loop.index, left[2])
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
def _columns(count: int, terms: int, left: Any, right: Any, out: Doubles, width: int) -> None:
    """`_block` for any number of rows."""
    items, down, across = left
    r = 0
    while r + _ROWS <= count:
        _block(_ROWS, terms, (shift(items, r * down), down, across), right, (shift(out, r * width), width))
        r += _ROWS
    while r < count:
        _block(1, terms, (shift(items, r * down), down, across), right, (shift(out, r * width), width))
        r += 1


@inline
def multiply(left: Doubles, count: int, panels: Doubles, length: int, out: Doubles) -> None:
    """`count` rows times a square matrix. The rows of `out` are padded."""
    for first in range(0, length, PANEL):
        panel = shift(panels, first * (length + 1))
        right = shift(panel, PANEL), int64(PANEL)
        _columns(count, int64(panel[0]), (left, length, int64(1)), right, shift(out, first), padded(length))


@inline
def gram(triangle: Doubles, panels: Doubles, length: int, root: Doubles, out: Doubles) -> None:
    """The lower triangle of root.T @ root, where root is an upper triangle times a matrix in panels.

    `root` and `out` have padded rows. `root` starts as zeros, or as a call with these panels left it.
    """
    width = padded(length)
    for first in range(0, length, PANEL):
        panel = shift(panels, first * (length + 1))
        terms = int64(panel[0])
        for r in range(0, terms, PANEL):
            left = (shift(triangle, r * length + r), length, int64(1))
            right = shift(panel, (r + 1) * PANEL)
            _columns(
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
        _columns(
            length - first,
            terms,
            (columns, int64(1), width),
            (columns, width),
            shift(out, first * width + first),
            width,
        )


@intrinsic
def _dot_of_blocks(_: Any, a: Any, b: Any, blocks: Any) -> Any:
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
