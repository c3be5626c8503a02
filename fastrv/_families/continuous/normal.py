"""The normal distribution, by six methods. `clt` and `rational` are approximate."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.annotations import Real, Same
from ..._backend.language.casts import uint32, uint64
from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder, Recipe, Then, WorksInFloat32, as_is
from ..._engines.base import integer
from ..._methods import ziggurat
from ..._methods.normal_quantile import normal_quantile
from ..._methods.steps import located, unsigned
from ..._runtime.checks import is_single, location_and_scale, pick
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.elementary import exp, minus_log1m, on_circle, plain_log, sincos
from ..._simd.intrinsics import by_width, fma, horner, signed, sqrt
from ..examples import IN_FLOAT32, Examples
from ..family import Family

DEFAULT_TERMS = 12
_MOST_TERMS = 2**20

# Formula 26.2.23 of Abramowitz and Stegun, highest power first.
RATIONAL_TOP = (0.010328, 0.802853, 2.515517)
RATIONAL_BOTTOM = (0.001308, 0.189269, 1.432788, 1.0)


@inline
def radius_from_exponential(e: Real) -> Real:
    return sqrt(e + e)


@inline
def radius_of(s: Real) -> Real:
    """Return the Box-Muller radius sqrt(-2 ln U), from the signed form of U."""
    return radius_from_exponential(minus_log1m(-s))


@inline
def _at_angle(radius: Real, u: Real) -> tuple[Real, Real]:
    sine, cosine = sincos(u)
    return radius * cosine, radius * sine


def pair(p: Builder) -> tuple[Value, Value]:
    """Draw two independent standard normals by the Box-Muller transform."""
    radius = p(radius_of, p.open_uniform())
    return p(_at_angle, radius, p.uniform()) if p.sequential else p(on_circle, radius, p.bits())


@WorksInFloat32
def box_muller(p: Builder) -> Value:
    """Draw normals in pairs, from a radius and a uniform angle.

    Box and Muller (1958), "A note on the generation of random normal deviates", Ann. Math. Stat. 29.
    """
    return p.pairs("box_muller", lambda: pair(p))


@inline
def _point_in_disc(u1: Real, u2: Real) -> tuple[Real, Real, bool]:
    one = type(u1)(1)
    v1 = u1 + u1 - one
    v2 = u2 + u2 - one
    w = v1 * v1 + v2 * v2
    return v1, v2, (w > 0) & (w < one)


@inline
def _polar(v1: Real, v2: Real) -> tuple[Real, Real]:
    w = v1 * v1 + v2 * v2
    factor = sqrt(type(w)(-2) * plain_log(w) / w)
    return factor * v1, factor * v2


@WorksInFloat32
def polar(p: Builder) -> Value:
    """Draw normals in pairs by the polar method, from a uniform point in the unit disc.

    Marsaglia and Bray (1964), "A convenient method for generating normal variables", SIAM Review 6.
    """

    def in_disc() -> tuple[Value, Value]:
        return p(_polar, *p.rejection(lambda: p(_point_in_disc, p.uniform(), p.uniform())))

    return p.pairs("polar", in_disc)


@inline
def _clt_constants(terms: int) -> tuple[int, int, Real]:
    """Return the groups of four terms, the terms left over, and 1 / the standard deviation of the sum."""
    return terms // 4, terms % 4, 1 / sqrt(terms / 12)


@inline
def _add_one(total: Real, u: Real) -> Real:
    return total + (u - type(total)(0.5))  # Centring each term keeps the digits of a long sum.


@inline
def _add_four(total: Real, a: Same, b: Same, c: Same, d: Same) -> Real:
    """Add four centred uniforms to the sum. They are added as integers, which takes only one conversion."""
    word = type(a)
    # Each term drops two bits, so that the sum fits a word. Flipping the sum's top bit subtracts its mean.
    quarters = word(word(a >> word(2)) + word(b >> word(2)) + word(c >> word(2)) + word(d >> word(2)))
    centred = signed(word(quarters ^ by_width(total, uint64(2**63), uint32(2**31))), total)
    return fma(centred, by_width(total, 2.0**-62, 2.0**-30), total)


@inline
def _product(a: Real, b: Real) -> Real:
    return a * b


@WorksInFloat32
def clt(p: Builder, terms: Value | int) -> Value:
    """Draw an approximate normal as the standardised sum of `terms` uniforms, each of variance 1/12."""
    fours, ones, scale = p(_clt_constants, terms)
    total: Any = 0.0
    if not p.sequential:
        total = p.repeat(fours, lambda total: p(_add_four, total, *(p.bits() for _ in range(4))), total)
    total = p.repeat(terms if p.sequential else ones, lambda total: p(_add_one, total, p.uniform()), total)
    return p(_product, total, scale)


@WorksInFloat32
def _clt_of_twelve(p: Builder) -> Value:
    """Draw as `clt` does with its default of 12 terms, whose sum needs no scaling.

    The loop is written out, so that the recipe becomes one kernel.
    """
    if p.sequential:
        return clt(p, DEFAULT_TERMS)
    total: Any = 0.0
    for _ in range(DEFAULT_TERMS // 4):
        total = p(_add_four, total, *(p.bits() for _ in range(4)))
    return total


@inline
def _rational(s: Real) -> Real:
    t = sqrt(type(s)(-2) * plain_log(abs(s)))
    x = t - horner(t, RATIONAL_TOP) / horner(t, RATIONAL_BOTTOM)
    return -x if s > 0 else x


@WorksInFloat32
def rational(p: Builder) -> Value:
    """Draw an approximate normal by the rational approximation to its quantile function."""
    return p(_rational, p.open_uniform())


@WorksInFloat32
def inverse(p: Builder) -> Value:
    return normal_quantile(p, p.open_uniform())


@inline
def _under_half_normal(s1: Real, s2: Real) -> tuple[Real, bool]:
    y = minus_log1m(s1)
    gap = y - type(y)(1)
    return y, unsigned(s2) <= exp(type(y)(-0.5) * gap * gap)


@inline
def _signed(y: Real, u: Real) -> Real:
    return -y if u < type(u)(0.5) else y


@WorksInFloat32
def rejection(p: Builder) -> Value:
    """Draw |Z| by rejection from an exponential y, with acceptance exp(-(y - 1)**2 / 2), and then a sign."""
    magnitude = p.rejection(lambda: p(_under_half_normal, p.signed_uniform(), p.signed_uniform()))
    return p(_signed, magnitude, p.uniform())


@WorksInFloat32
def standard(p: Builder, then: Then = as_is) -> Any:
    """Draw a standard normal by the fastest exact method, and apply `then` to it.

    A sequential engine uses inversion, because a method that makes pairs would leave a spare normal behind.
    """
    if p.in_bulk:
        return ziggurat.draw(p, ziggurat.NORMAL, then)
    return then(inverse(p) if p.sequential else box_muller(p))


METHODS: dict[str, Recipe] = {
    "auto": standard,
    "box_muller": box_muller,
    "polar": polar,
    "clt": _clt_of_twelve,
    "rational": rational,
    "inverse": inverse,
    "rejection": rejection,
}


def standard_job(sampler: str, dtype: DTypeLike, method: str, terms: int) -> Job:
    recipe = pick(sampler, METHODS, method)
    if recipe is _clt_of_twelve and terms != DEFAULT_TERMS:
        return Job(clt, (integer("terms", terms, 1, _MOST_TERMS),), float_dtype(dtype))
    if terms != DEFAULT_TERMS:
        raise ValueError(f"terms is only for method 'clt', got terms={terms!r} with method {method!r}")
    return Job(recipe, (), float_dtype(dtype))


@Elementwise
def standard_normal(dtype: DTypeLike, method: str, terms: int) -> Job:
    return standard_job("standard_normal", dtype, method, terms)


@Elementwise
def normal(loc: Any, scale: Any, dtype: DTypeLike, method: str, terms: int) -> Job:
    recipe, arguments, resolved = job = standard_job("normal", dtype, method, terms)
    loc, scale = location_and_scale(loc, scale)
    if is_single(loc, scale) and (loc == 0) & (scale == 1):
        return job
    return Job(located(recipe), (loc, scale, *arguments), resolved)


EXAMPLES: Examples = {
    "standard_normal": [(), (IN_FLOAT32,)],
    "normal": [(1.0, 2.0), (0.0, 1.0), (1.0, 2.0, IN_FLOAT32)],
}


class Normal(Family):
    """The normal, or Gaussian, distribution.

    Its density is ``exp(-((x - loc) / scale)**2 / 2) / (scale * sqrt(2 * pi))``.

    Parameters
    ----------
    loc : float or array_like
        The mean.
    scale : float or array_like
        The standard deviation, >= 0.
    method : {"auto", "box_muller", "polar", "inverse", "rejection", "rational", "clt"}, optional
        "auto" is the fastest exact method. "box_muller", "polar", "inverse" and "rejection" are exact
        textbook methods. "rational" and "clt" are approximate.

    Examples
    --------
    >>> x = fastrv.default_rng(1).normal(10, 2, size=10**6)
    >>> print(f"{x.var():.1f}", f"{fastrv.Normal(10, 2).var():.1f}")
    4.0 4.0
    """

    _sampler = "normal"
    _methods = METHODS

    def __init__(
        self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, *, method: str = "auto", terms: int = 12
    ) -> None:
        super().__init__(normal, loc=loc, scale=scale, method=method, terms=terms)

    @staticmethod
    def _exact(laws: Any, loc: Any, scale: Any) -> Any:
        return laws.closed_forms.NormalLaw(loc, scale)

    @staticmethod
    def _scipy(stats: Any, loc: Any, scale: Any) -> Any:
        return stats.norm(loc, scale)


class StandardNormal(Family):
    """The normal distribution with mean 0 and standard deviation 1.

    Its density is ``exp(-x**2 / 2) / sqrt(2 * pi)``.

    Parameters
    ----------
    method : {"auto", "box_muller", "polar", "inverse", "rejection", "rational", "clt"}, optional
        "auto" is the fastest exact method. "box_muller", "polar", "inverse" and "rejection" are exact
        textbook methods. "rational" and "clt" are approximate.

    Examples
    --------
    >>> x = fastrv.default_rng(1).standard_normal(size=10**6)
    >>> print(f"{x.var():.1f}", f"{fastrv.StandardNormal().var():.1f}")
    1.0 1.0
    """

    _sampler = "standard_normal"
    _methods = METHODS

    def __init__(self, *, method: str = "auto", terms: int = 12) -> None:
        super().__init__(standard_normal, method=method, terms=terms)

    @staticmethod
    def _exact(laws: Any) -> Any:
        return laws.closed_forms.NormalLaw()

    @staticmethod
    def _scipy(stats: Any) -> Any:
        return stats.norm()
