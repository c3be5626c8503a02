"""Machine operations for which Python has no syntax. Those on floats keep the width of their argument."""

import math
from typing import Any

import numpy as np
from llvmlite import ir

from .._backend.language.annotations import Same, Word
from .._backend.language.deferred import intrinsic, types
from .._backend.language.marks import inline
from .._backend.process.target import has_feature

LOW_HALF = np.uint64(0xFFFFFFFF)
_32 = np.uint64(32)
_LLVM_CONVERTS_INT64 = has_feature("avx512dq") or not has_feature("avx2")
"""Whether to let LLVM convert between floats and 64-bit integers. AVX2 has no vector instruction for that."""


class _Format:
    """The IEEE 754 layout of a Numba float type."""

    def __init__(self, real: Any) -> None:
        self._dtype = np.dtype(real.name)
        info = np.finfo(self._dtype)
        self.fraction_bits = info.nmant
        self.bias = info.maxexp - 1
        self.int = ir.IntType(real.bitwidth)

    def bits(self, x: float) -> int:
        """Return the encoding of x, as a signed integer."""
        return int(np.array(x, self._dtype).view(f"i{self._dtype.itemsize}"))


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c with one rounding, in the type of `a`."""
    return a(a, a, a), lambda _c, builder, _s, args: builder.fma(*args)


@intrinsic
def horner(_: Any, x: Any, coefficients: Any) -> Any:
    """Evaluate a polynomial at x by Horner's rule, in the type of `x`. The highest power comes first."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        total, *rest = (
            context.cast(builder, builder.extract_value(args[1], k), item, x)
            for k, item in enumerate(coefficients)
        )
        for coefficient in rest:
            total = builder.fma(total, args[0], coefficient)
        return total

    return x(x, coefficients), generate


@intrinsic
def item(_: Any, items: Any, index: Any) -> Any:
    """``items[int(index)]`` for a short tuple and a float index in range, by a binary tree of selects.

    Where the CPU has no fast gather, a read from memory would make much of the step scalar.
    """

    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        def among(low: int, high: int) -> Any:
            if (middle := (low + high) // 2) == low:
                return builder.extract_value(args[0], low)
            is_before = builder.fcmp_ordered("<", args[1], args[1].type(middle))
            return _emit_select(builder, is_before, among(low, middle), among(middle, high))

        return among(0, len(items))

    return items.dtype(items, index), generate


@intrinsic
def by_width(_: Any, x: Any, double: Any, single: Any) -> Any:
    """`double` if x is a float64, else `single`. A float comes back in the type of `x`."""
    k, chosen = (1, double) if x == types.float64 else (2, single)
    result = x if isinstance(chosen, types.Float) else chosen
    return result(x, double, single), lambda c, builder, _s, args: c.cast(builder, args[k], chosen, result)


def _unary(name: str) -> Any:
    def define(_: Any, x: Any) -> Any:
        def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
            return builder.call(builder.module.declare_intrinsic(f"llvm.{name}", [args[0].type]), args)

        return x(x), generate

    return intrinsic(define)


# Exact or correctly rounded everywhere, unlike the rest of libm.
sqrt = _unary("sqrt")
floor = _unary("floor")


@intrinsic
def as_word(_: Any, x: Any) -> Any:
    return types.uint64(types.float64), lambda _c, builder, _s, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def as_double(_: Any, word: Any) -> Any:
    return types.float64(types.uint64), lambda _c, builder, _s, args: builder.bitcast(
        args[0], ir.DoubleType()
    )


@intrinsic
def leading_zeros(_: Any, word: Any) -> Any:
    return types.uint64(types.uint64), lambda _c, builder, _s, args: builder.ctlz(args[0], ir.IntType(1)(0))


@intrinsic
def trailing_zeros(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _c, builder, _s, args: builder.cttz(args[0], ir.IntType(1)(0))


@intrinsic
def count_ones(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _c, builder, _s, args: builder.ctpop(args[0])


@inline
def high_product(a: Word, b: Word) -> Word:
    """The upper word of a * b, from the 32-bit products that vector units have."""
    a0 = a & LOW_HALF
    a1 = a >> _32
    b0 = b & LOW_HALF
    b1 = b >> _32
    # x + y may overflow, so take its half as (x & y) + ((x ^ y) >> 1), and shift that by 31 in place of 32.
    x = a1 * b0 + ((a0 * b0) >> _32)
    y = a0 * b1
    return a1 * b1 + (((x & y) + ((x ^ y) >> np.uint64(1))) >> np.uint64(31))


@intrinsic
def wide_product(_: Any, a: Any, b: Any) -> Any:
    """The upper and the lower word of a * b. It is quicker than `high_product`, but does not vectorise."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(each, wide) for each in args))
        words = [builder.trunc(each, word) for each in (builder.lshr(product, wide(64)), product)]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(types.uint64, 2)(types.uint64, types.uint64), generate


def _emit_select(builder: Any, flag: Any, yes: Any, no: Any) -> Any:
    chosen = builder.select(flag, yes, no)
    chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
    return chosen


@intrinsic
def select(_: Any, flag: Any, yes: Any, no: Any) -> Any:
    """``yes if flag else no`` without a branch, for a random flag that the CPU would often mispredict."""
    kind = types.unliteral(yes)
    return kind(types.boolean, kind, kind), lambda _c, builder, _s, args: _emit_select(builder, *args)


@inline
def at_least(x: Same, low: Same) -> Same:
    """max(x, low), except that a NaN in `x` is always returned."""
    return low if x < low else x


@inline
def at_most(x: Same, high: Same) -> Same:
    """min(x, high), except that a NaN in `x` is always returned."""
    return high if x > high else x


@intrinsic
def has_bits(_: Any, x: Any, mask: Any) -> Any:
    """Whether the encoding of `x`, a float or an integer, has any bit of `mask` set."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        integer = ir.IntType(x.bitwidth)
        wanted = context.cast(builder, args[1], types.int64, types.Integer.from_bitwidth(x.bitwidth))
        return builder.icmp_unsigned(
            "!=", builder.and_(builder.bitcast(args[0], integer), wanted), integer(0)
        )

    return types.boolean(x, types.int64), generate


@intrinsic
def split(_: Any, x: Any) -> Any:
    """Split a positive normal x into m * 2**e with m in [sqrt(1/2), sqrt(2)), and return (m, n, 2**-e).

    n is e scaled to the position of the exponent field, as a float: e * 2**52, or e * 2**23 for a float32.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        form = _Format(x)
        real = args[0].type
        bits = builder.bitcast(args[0], form.int)
        unit = 1 << form.fraction_bits
        moved = builder.sub(bits, form.int(form.bits(math.sqrt(0.5))))
        field = builder.and_(moved, form.int(-unit))
        if x.bitwidth == 32 or has_feature("avx512dq"):
            exponent = builder.sitofp(field, real)
        else:  # AVX2 cannot convert 64-bit lanes, so put the biased exponent into the mantissa of 2**104.
            digits = builder.lshr(builder.add(moved, form.int(form.bits(1.0))), form.int(form.fraction_bits))
            embedded = builder.bitcast(builder.or_(digits, form.int(form.bits(2.0**104))), real)
            exponent = builder.fsub(embedded, real(2.0**104 + form.bias * unit))
        mantissa = builder.bitcast(builder.sub(bits, field), real)
        scale = builder.bitcast(builder.sub(form.int(form.bits(1.0)), field), real)
        return context.make_tuple(builder, signature.return_type, [mantissa, exponent, scale])

    return types.UniTuple(x, 3)(x), generate


@intrinsic
def signed(_: Any, bits: Any, like: Any) -> Any:
    """Reinterpret an unsigned integer as signed, and convert it to the float type of `like`."""

    def generate(_c: Any, b: Any, _s: Any, args: Any) -> Any:
        word = args[0].type
        real = args[1].type
        if not bits.bitwidth == like.bitwidth == 64 or _LLVM_CONVERTS_INT64:
            return b.sitofp(args[0], real)
        # AVX2 cannot convert 64-bit lanes. So the halves go into the mantissas of 2**84 and 2**52, where the
        # last bit is worth 2**32 and 1. Subtracting the offsets is exact, and only the final sum is rounded.
        form = _Format(like)
        high = b.xor(b.lshr(args[0], word(32)), word(form.bits(2.0**84 + 2.0**63)))
        low = b.or_(b.and_(args[0], word(2**32 - 1)), word(form.bits(2.0**52)))
        return b.fadd(b.fsub(b.bitcast(high, real), real(2.0**84 + 2.0**63 + 2.0**52)), b.bitcast(low, real))

    return like(bits, like), generate


def emit_fraction(b: Any, bits: Any, real: Any) -> Any:
    """The leading 53 of 64 bits, or 24 of 32, as a float in [0, 1)."""
    word = bits.type
    kept = 53 if bits.type.width == 64 else 24
    if kept == 24 or _LLVM_CONVERTS_INT64:
        return b.fmul(b.sitofp(b.lshr(bits, word(word.width - kept)), real), real(2.0**-kept))
    # OR the 53 bits into the encoding of 1/2, where the leading bit lands in the exponent. That float is
    # U + 1/2 if U < 1/2, and else 2 U. Of the two ways to undo this, the smaller result is U.
    embedded = b.bitcast(b.or_(b.lshr(bits, word(11)), word(_Format(types.float64).bits(0.5))), real)
    low = b.fsub(embedded, real(0.5))
    high = b.fmul(embedded, real(0.5))
    return b.select(b.fcmp_ordered("<", low, high), low, high)


@intrinsic
def flip_if_odd(_: Any, x: Any, bits: Any) -> Any:
    """Return -x if `bits` is odd, and else x. The integer `bits` must be as wide as x."""

    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        integer = args[1].type
        sign = builder.shl(args[1], integer(x.bitwidth - 1))
        return builder.bitcast(builder.xor(builder.bitcast(args[0], integer), sign), args[0].type)

    return x(x, bits), generate


@intrinsic
def two_to(_: Any, n: Any) -> Any:
    """2**n for a float `n` whose value is an integer in the range of normal exponents."""

    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        form = _Format(n)
        real = args[0].type
        biased = builder.bitcast(builder.fadd(args[0], real(2.0**form.fraction_bits + form.bias)), form.int)
        return builder.bitcast(builder.shl(biased, form.int(form.fraction_bits)), real)

    return n(n), generate


@intrinsic
def two_factors(_: Any, x: Any) -> Any:
    """Return two powers of two, about 2**(n/2) each, whose product is 2**n.

    The low bits of the encoding of `x` must hold n plus twice the exponent bias.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        form = _Format(x)
        bits = builder.bitcast(args[0], form.int)
        half = builder.lshr(bits, form.int(1))
        fields = (builder.shl(part, form.int(form.fraction_bits)) for part in (half, builder.sub(bits, half)))
        return context.make_tuple(
            builder, signature.return_type, [builder.bitcast(f, args[0].type) for f in fields]
        )

    return types.UniTuple(x, 2)(x), generate


@intrinsic
def before(_: Any, x: Any) -> Any:
    """The next float below a finite `x`."""

    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        integer = ir.IntType(x.bitwidth)
        real = args[0].type
        positive = builder.fcmp_ordered(">", args[0], real(0))
        bits = builder.bitcast(args[0], integer)
        negative = builder.or_(bits, integer(-(1 << x.bitwidth - 1)))
        below = builder.select(positive, builder.sub(bits, integer(1)), builder.add(negative, integer(1)))
        return builder.bitcast(below, real)

    return x(x), generate
