"""Operations that Python cannot spell. Those on floats keep the width of their argument."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic


class _Format:
    """The IEEE 754 layout of a Numba float type."""

    def __init__(self, real: Any) -> None:
        self._dtype = np.dtype(real.name)
        info = np.finfo(self._dtype)
        self.fraction_bits, self.bias = info.nmant, info.maxexp - 1
        self.int = ir.IntType(real.bitwidth)

    def bits(self, x: float) -> int:
        return int(np.array(x, self._dtype).view(f"i{self._dtype.itemsize}"))


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c with one rounding, in the type of `a`."""
    return a(a, a, a), lambda _c, builder, _s, args: builder.fma(*args)


@intrinsic
def horner(_: Any, x: Any, coefficients: Any) -> Any:
    """The polynomial with these coefficients, highest power first, in the type of `x`."""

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
def has_bits(_: Any, x: Any, mask: Any) -> Any:
    """Whether the encoding of the float `x` has any bit of `mask` set."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        integer = ir.IntType(x.bitwidth)
        wanted = context.cast(builder, args[1], types.int64, types.Integer.from_bitwidth(x.bitwidth))
        return builder.icmp_unsigned(
            "!=", builder.and_(builder.bitcast(args[0], integer), wanted), integer(0)
        )

    return types.boolean(x, types.int64), generate


@intrinsic
def split(_: Any, x: Any) -> Any:
    """(m, e) with x = m * 2**e and m in [sqrt(1/2), sqrt(2)), both floats, for a positive normal x.

    It converts no integer to a float, which AVX2 cannot do in 64-bit lanes.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        form, real = _Format(x), args[0].type
        root, whole = form.bits(math.sqrt(0.5)), 2.0**form.fraction_bits
        moved = builder.add(builder.bitcast(args[0], form.int), form.int(form.bits(1.0) - root))
        fraction = builder.and_(moved, form.int(int(whole) - 1))
        mantissa = builder.bitcast(builder.add(fraction, form.int(root)), real)
        biased = builder.or_(builder.lshr(moved, form.int(form.fraction_bits)), form.int(form.bits(whole)))
        exponent = builder.fsub(builder.bitcast(biased, real), real(whole + form.bias))
        return context.make_tuple(builder, signature.return_type, [mantissa, exponent])

    return types.UniTuple(x, 2)(x), generate


@intrinsic
def two_to(_: Any, n: Any) -> Any:
    """2**n for a float `n` that holds a whole number in the range of normal exponents."""

    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        form, real = _Format(n), args[0].type
        biased = builder.bitcast(builder.fadd(args[0], real(2.0**form.fraction_bits + form.bias)), form.int)
        return builder.bitcast(builder.shl(biased, form.int(form.fraction_bits)), real)

    return n(n), generate


@intrinsic
def before(_: Any, x: Any) -> Any:
    """The next float below a finite `x`."""

    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        integer, real = ir.IntType(x.bitwidth), args[0].type
        positive = builder.fcmp_ordered(">", args[0], real(0))
        bits = builder.bitcast(args[0], integer)
        negative = builder.or_(bits, integer(-(1 << x.bitwidth - 1)))
        below = builder.select(positive, builder.sub(bits, integer(1)), builder.add(negative, integer(1)))
        return builder.bitcast(below, real)

    return x(x), generate
