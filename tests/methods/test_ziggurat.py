"""The ziggurats' rare paths hold too little mass for a test of fit, so each part is checked by itself."""

import mpmath as mp
import numpy as np
import pytest
from fit import FALSE_ALARM
from numpy.testing import assert_array_equal
from scipy import stats

import fastrv
from fastrv._methods import ziggurat
from fastrv._methods.steps import less
from fastrv._runtime.sampler import sampler_for

CURVES = {
    "standard_normal": (ziggurat.NORMAL, stats.halfnorm, lambda x: 2 * mp.npdf(x)),
    "standard_exponential": (ziggurat.EXPONENTIAL, stats.expon, lambda x: mp.exp(-x)),
}
SAMPLERS = pytest.mark.parametrize("name", list(CURVES))
CURVES |= {f"{name} in a kernel": (curve.for_streams(), *rest) for name, (curve, *rest) in CURVES.items()}
EACH = pytest.mark.parametrize("name", CURVES)


def widths_of(curve):
    entries = ziggurat.tables(curve)[0][: 2**curve.bits]
    return entries[entries > 0] * (curve.reach / ziggurat.GRID)


def chi_square(counts, shares):
    return stats.chisquare(counts, shares / shares.sum() * counts.sum()).pvalue


@EACH
def test_the_layers_lie_under_the_density(name):
    curve, _, density = CURVES[name]
    widths = widths_of(curve).tolist()
    assert widths == sorted(set(widths), reverse=True)
    assert len(widths) > 0.99 * 2**curve.bits
    with mp.workdps(30):
        tops = np.cumsum([1 / mp.mpf(width) / 2**curve.bits for width in widths])
        assert all(top < density(width) for top, width in zip(tops, widths, strict=True))


@EACH
def test_the_hats_cover_what_is_above_the_layers(name):
    curve, law, _ = CURVES[name]
    widths, rows = widths_of(curve), ziggurat.tables(curve)[2]
    (start, length, floor, left, right), tail = rows[:-1, :5].T, rows[-1]
    assert_array_equal([0, *(start + length)], [*start, tail[0]])
    steps = ((start + length)[:, None] <= widths) @ (1 / widths / 2**curve.bits)
    np.testing.assert_allclose(floor * law.pdf(0), steps, rtol=1e-13)
    t = np.linspace(0, 1, 201)[:, None]
    assert np.all((floor + left + (right - left) * t) * law.pdf(0) >= law.pdf(start + length * t))
    assert tail[0] == widths[0]
    each = np.append(length * (left + right) / 2, tail[1] * tail[3]) / np.bincount(ziggurat.tables(curve)[1])
    np.testing.assert_allclose(each, each[0], rtol=1e-14)
    assert np.all(tail[3] * np.exp(-50 * t) * law.pdf(0) >= law.pdf(tail[0] + tail[1] * 50 * t))


@EACH
@pytest.mark.parametrize("error", [-1e-14, 1e-14])
def test_the_tables_do_not_depend_on_the_last_bits_of_exp(name, error, monkeypatch):
    curve, exp = CURVES[name][0], np.exp
    expected = ziggurat.tables(curve)
    monkeypatch.setattr(np, "exp", lambda x: exp(x) * (1 + error))
    for found, table in zip(ziggurat.tables.__wrapped__(curve), expected, strict=True):
        assert_array_equal(found, table)


@EACH
def test_the_rare_path_draws_what_the_layers_leave(name):
    curve, law, _ = CURVES[name]

    def attempt(p):
        x, failed = ziggurat.outside_the_layers(p, curve)
        return x, p(less, failed, 0.5)

    def recipe(p):
        return p.rejection(lambda: attempt(p))

    x, widths = sampler_for(1).draw((recipe, (), np.dtype(float)), 4_000_000), widths_of(curve)
    negative = int((x < 0).sum())
    assert stats.binomtest(negative, x.size, 0.5 * curve.mirrored).pvalue > FALSE_ALARM
    # Four cells over each step, so that a wrong slope within it shows, and then the tail.
    steps = np.array([0, *widths[::-1]])
    edges = np.interp(np.arange(4 * widths.size) / 4, np.arange(steps.size), steps)
    edges = np.append(edges, law.isf(law.sf(widths[0]) * np.geomspace(1, 1e-3, 12)))
    above = law.sf(edges) - np.maximum(1 - edges[:, None] / widths, 0).sum(axis=1) / 2**curve.bits
    counts = np.histogram(abs(x), [*edges, np.inf])[0]
    assert chi_square(counts, -np.diff(above, append=0)) > FALSE_ALARM


@SAMPLERS
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_fit_in_cells_as_fine_as_the_layers(name, dtype):
    draw, law = getattr(fastrv.default_rng(1), name), CURVES[name][1]
    last = int(256 * law.isf(1e-4))
    parts = (np.minimum(abs(draw(10**6, dtype)) * 256, last).astype(np.int32) for _ in range(100))
    counts = sum(np.bincount(part, minlength=last + 1) for part in parts)
    assert chi_square(counts, -np.diff(law.sf(np.arange(last + 1) / 256), append=0)) > FALSE_ALARM


@SAMPLERS
def test_the_last_bits_are_random(name):
    for dtype, bits in (np.float64, np.uint64), (np.float32, np.uint32):
        x = getattr(fastrv.default_rng(1), name)(10**6, dtype)
        assert stats.chisquare(np.bincount((x.view(bits) & 255).astype(int))).pvalue > FALSE_ALARM
