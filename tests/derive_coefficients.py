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


def source():
    lines = ['"""Minimax polynomials, highest power first. Written by tests/derive_coefficients.py."""']
    with mp.workdps(70):
        for name, role, functions, setting in problems():
            terms = minimax(*functions, *setting)
            lines += ["", f"# {role}", f"{name} = (", *(f"    {c!r}," for c in terms), ")"]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(source(), end="")
