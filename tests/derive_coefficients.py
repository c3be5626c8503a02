"""Derives the polynomials of the vector maths.

python tests/derive_coefficients.py > fastrv/_simd/coefficients.py
"""

import mpmath as mp
import numpy as np

GRID, ROUNDS = 160, 25


def minimax(target, weight, low, high, terms, dtype):
    """The polynomial with the least largest `weight * error`, highest power first, rounded to `dtype`.

    Lawson's iteration: least squares, again and again, with more weight where the error was large.
    """
    xs = [(low + high) / 2 + (high - low) / 2 * mp.cospi((k + 0.5) / mp.mpf(GRID)) for k in range(GRID)]
    rows = [[weight(x) * x**power for power in reversed(range(terms))] for x in xs]
    wanted = [weight(x) * target(x) for x in xs]
    columns = list(zip(*rows, strict=True))
    emphasis = [mp.mpf(1)] * GRID
    for _ in range(ROUNDS):
        weighted = [[e * v for e, v in zip(emphasis, column, strict=True)] for column in columns]
        normal = mp.matrix([[mp.fdot(a, b) for b in columns] for a in weighted])
        fit = list(mp.lu_solve(normal, [mp.fdot(a, wanted) for a in weighted]))
        errors = [abs(mp.fdot(row, fit) - y) for row, y in zip(rows, wanted, strict=True)]
        scale = mp.fdot(emphasis, errors)
        emphasis = [e * error / scale for e, error in zip(emphasis, errors, strict=True)]
    return [float(dtype(float(c))) for c in fit]


def problems():
    """Each name with the role of its polynomial P, and the arguments of `minimax`."""
    root, right = mp.sqrt(2), mp.pi / 2
    yield (
        "LOG64",
        "2 atanh(s) = 2 s + s**3 P(s**2)",
        (lambda z: (2 * mp.atanh(mp.sqrt(z)) / mp.sqrt(z) - 2) / z, lambda z: z),
        (0, ((root - 1) / (root + 1)) ** 2, 7, np.float64),
    )
    yield (
        "LOG32",
        "-ln(1 - g) = g + g**2 P(g)",
        (lambda g: (-mp.log1p(-g) - g) / g**2, lambda g: g**2 / mp.log1p(-g)),
        (1 - root, 1 - 1 / root, 8, np.float32),
    )
    yield (
        "ATAN64",
        "atan(x) = x + x**3 P(x**2)",
        (lambda z: (mp.atan(mp.sqrt(z)) / mp.sqrt(z) - 1) / z, lambda z: z),
        (0, (root - 1) ** 2, 11, np.float64),
    )
    for bits, dtype, exp, sin, cos in (64, np.float64, 10, 6, 7), (32, np.float32, 5, 3, 4):
        yield (
            f"EXP{bits}",
            "exp(r) = 1 + r + r**2 P(r)",
            (lambda r: (mp.expm1(r) - r) / r**2, lambda r: r**2 / mp.exp(r)),
            (-mp.ln2 / 2, mp.ln2 / 2, exp, dtype),
        )
        # The kernel's first term has pi / 2 rounded, so P is fitted to what that leaves.
        first = mp.mpf(float(dtype(float(right))))
        yield (
            f"SIN{bits}",
            "sin(x pi / 2) = x pi / 2 + x**3 P(x**2)",
            (lambda z, first=first: (mp.sin(right * mp.sqrt(z)) / mp.sqrt(z) - first) / z, lambda z: z),
            (0, mp.mpf(0.25), sin, dtype),
        )
        yield (
            f"COS{bits}",
            "cos(x pi / 2) = 1 + x**2 P(x**2)",
            (lambda z: (mp.cos(right * mp.sqrt(z)) - 1) / z, lambda z: z),
            (0, mp.mpf(0.25), cos, dtype),
        )
    yield from float64_problems()


def float64_problems():
    """The polynomials of the functions that have no float32 form."""
    sqrt, half = mp.sqrt, mp.mpf(0.5)

    def scaled_erfc(t):
        x = 4 * (1 + t) / (1 - t)
        return (1 + 2 * x) * mp.erfc(x) * mp.exp(x * x) - 1

    def stirling(z):
        x = 1 / sqrt(z)
        return x * (mp.loggamma(x) - (x - half) * mp.log(x) + x - mp.log(2 * mp.pi) / 2)

    yield (
        "LOG_EXTENDED",
        "2 atanh(s) = 2 s + 2/3 s**3 + s**5 P(s**2)",
        (lambda z: (2 * mp.atanh(sqrt(z)) / sqrt(z) - 2 - 2 * z / 3) / z**2, lambda z: z**2),
        (0, ((sqrt(2) - 1) / (sqrt(2) + 1)) ** 2, 8, np.float64),
    )
    yield (
        "SINH",
        "sinh(x) = x + x**3 P(x**2)",
        (lambda z: (mp.sinh(sqrt(z)) / sqrt(z) - 1) / z, lambda z: z),
        (0, mp.mpf(1), 7, np.float64),
    )
    yield (
        "ERF",
        "erf(x) = x + x P(x**2)",
        (lambda z: mp.erf(sqrt(z)) / sqrt(z) - 1, lambda z: 1),
        (0, mp.mpf(1), 12, np.float64),
    )
    yield (
        "ERFC",
        "(1 + 2 x) erfc(x) exp(x**2) = 1 + P((x - 4) / (x + 4))",
        (scaled_erfc, lambda t: 1),
        (mp.mpf(-1), mp.mpf(0.75), 22, np.float64),
    )
    yield (
        "GAMMA",
        "Gamma(2 + t) = 1 + t P(t)",
        (lambda t: (mp.gamma(2 + t) - 1) / t, lambda t: 1),
        (-half, half, 19, np.float64),
    )
    yield (
        "STIRLING",
        "ln Gamma(x) = (x - 1/2) ln x - x + ln(2 pi) / 2 + P(1 / x**2) / x",
        (stirling, sqrt),
        (0, mp.mpf(1) / 100, 6, np.float64),
    )


def in_parts(x, count):
    """Floats whose sum is x, each being the nearest to what the earlier ones leave."""
    return [float(x), *in_parts(x - float(x), count - 1)] if count else []


def constants():
    """Each name with its meaning and its items."""
    with mp.workprec(42):
        short = float(+mp.ln2)
    yield (
        "LN2",
        "ln 2 as a sum. The first part has 42 bits, so any exponent times it is exact",
        [short, float(mp.ln2 - short)],
    )
    yield "LOG2_E", "1 / ln 2 as a sum", in_parts(1 / mp.ln2, 2)
    yield "LOG10_E", "1 / ln 10 as a sum", in_parts(1 / mp.ln10, 2)
    yield "TWO_THIRDS", "2 / 3 as a sum", in_parts(mp.mpf(2) / 3, 2)
    yield "STIRLING_CONSTANT", "(ln(2 pi) - 1) / 2 as a sum", in_parts((mp.log(2 * mp.pi) - 1) / 2, 2)
    yield "TWO_OVER_PI", "2 / pi as a sum", in_parts(2 / mp.pi, 3)
    with mp.workprec(1400):
        words = [int(mp.ldexp(2 / mp.pi, 64 * k)) % 2**64 for k in range(21)]
    yield "BITS_OF_TWO_OVER_PI", "2 / pi in base 2**64, from its integer part on", words


def source():
    lines = [
        '"""Polynomials, highest power first, and constants. Written by tests/derive_coefficients.py."""'
    ]
    with mp.workdps(70):
        fitted = [
            (name, role, minimax(*functions, *setting)) for name, role, functions, setting in problems()
        ]
        for name, role, terms in *fitted, *constants():
            lines += ["", f"# {role}", f"{name} = (", *(f"    {c!r}," for c in terms), ")"]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(source(), end="")
