"""The stable family, against its characteristic function, closed forms and high precision."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import fastrv

N = 400_000
HARD = [
    (1.5, 0.5, 1),
    (1.7, -1, 2),
    (1, 0.7, 3),
    (1, -1, 0.1),
    (1 + 1e-3, 0.5, 1),
    (1 - 1e-3, -1, 2),
    (1 + 1e-9, -0.5, 1),
    (1 - 1e-9, 1, 1),
    (2, 0.3, 1),
    (0.05, 0.3, 1),
]


@pytest.mark.parametrize(("alpha", "beta", "scale"), HARD)
@pytest.mark.parametrize("arrays", [False, True])
def test_the_characteristic_function(alpha, beta, scale, arrays):
    x = fastrv.default_rng(1).stable(np.full(N, alpha) if arrays else alpha, beta, 1, scale, N)
    for t in np.array([0.3, 1, 2]) / scale:
        with mpmath.workdps(40):
            skew = -2 / mpmath.pi * mpmath.log(t) if alpha == 1 else mpmath.tan(mpmath.pi * alpha / 2)
            wanted = mpmath.exp(1j * t - (mpmath.mpf(scale) * t) ** alpha * (1 - 1j * beta * skew))
        assert abs(np.exp(1j * t * x).mean() - complex(wanted)) < 4 / N**0.5


@pytest.mark.parametrize(
    ("alpha", "beta"), [(1.5, 1), (1.5, -1), (0.7, 1), (0.7, -1), (1.2, 0.3), (0.3, -0.6)]
)
@pytest.mark.parametrize("u", [2.0**-50, 0.3, 1 - 2.0**-50])
def test_the_ends_of_the_angle_keep_their_digits(alpha, beta, u):
    x = fastrv.Generator(fastrv.Replay([u, 0.5])).stable(alpha, beta)
    with mpmath.workdps(60):
        a, v, w = mpmath.mpf(alpha), mpmath.pi * (mpmath.mpf(u) - 0.5), mpmath.log(2)
        b = mpmath.atan(beta * mpmath.tan(mpmath.pi * a / 2))
        last = (mpmath.cos((1 - a) * v - b) / w) ** (1 / a - 1)
        wanted = mpmath.sin(a * v + b) / (mpmath.cos(v) * mpmath.cos(b)) ** (1 / a) * last
    assert x == pytest.approx(float(wanted), rel=1e-12)


@pytest.mark.parametrize(("alpha", "beta", "scale"), [*HARD[:6], *HARD[-2:], (1, 0.05, 1)])
def test_the_cdf(alpha, beta, scale):
    dist, q = fastrv.Stable(alpha, beta, 1, scale), np.array([0.001, 0.1, 0.5, 0.9, 0.999])
    assert np.all(abs(dist.cdf(np.quantile(dist.sample(N, rng=1), q)) - q) < 4 * np.sqrt(q * (1 - q) / N))
    tail = special.gamma(alpha) * np.sin(np.pi * alpha / 2) / np.pi * (1 - beta) * 1e-10
    assert dist.cdf(-scale * 1e10 ** (1 / alpha)) == pytest.approx(tail, rel=1e-5, abs=1e-25)


def test_the_law_against_closed_forms():
    x = np.array([1e-3, 0.02, 0.3, 2, 1e3, 1e30])
    for dist, exact, points in (
        (fastrv.Stable(0.5, 1), stats.levy(), x),
        (fastrv.Stable(1, 0, 0, 2), stats.t(1, 0, 2), -x),  # Older SciPy's cauchy has no far tail.
        (fastrv.Stable(2, 1), stats.norm(0, 2**0.5), np.array([-30, -8, 0, 2])),
    ):
        assert_allclose(dist.cdf(points), exact.cdf(points), rtol=1e-11)
        assert_allclose(dist._law().pdf(points), exact.pdf(points), rtol=1e-11)
    assert fastrv.Stable(0.5, 1).ppf([0, 0.5]) == pytest.approx([0, stats.levy.median()])
    assert fastrv.Stable(0.5, [1, -1]).cdf([[0], [np.inf]]).tolist() == [[0, 1], [1, 1]]
    assert (fastrv.Stable(2, 0, 3, 2).mean(), fastrv.Stable(2, 0, 3, 2).var()) == (3, 8)


@pytest.mark.parametrize("form", ["S0", "S1"])
@pytest.mark.parametrize("alpha", [1, 1.4])
def test_from_scipy(form, alpha):
    frozen = stats.levy_stable(alpha, 0.7, 1, 3)
    frozen.parameterization = form
    x = np.array([-2.0, 5])
    assert_allclose(fastrv.from_scipy(frozen).cdf(x), frozen.cdf(x), rtol=1e-6)
    assert_allclose(
        (fastrv.from_scipy(frozen).sample((N, 1), rng=1) < x).mean(axis=0), frozen.cdf(x), atol=0.003
    )


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ((0, 0), "alpha"),
        ((2.1, 0), "alpha"),
        ((np.nan, 0), "alpha"),
        ((1, 1.1), "beta"),
        ((1, 0, 0, -1), "scale"),
    ],
)
def test_errors(arguments, name):
    with pytest.raises(ValueError, match=f"{name} must be"):
        fastrv.default_rng(1).stable(*arguments)
