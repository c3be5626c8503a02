"""`fastrv check` tests a sampler's moments and fit at growing sample sizes."""

import argparse
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from .arguments import (
    add_family,
    add_report,
    add_stream,
    at_least,
    call_text,
    distribution_from,
    generator_from,
    refusals,
)
from .output import figure_in, print_json, print_table

SUMMARY = "check a sampler's moments and fit at growing sample sizes"
_SIZES = 10**2, 10**4, 10**5
_MOST_BARS = 60


def configure(parser: argparse.ArgumentParser) -> None:
    add_family(parser)
    parser.add_argument("--method", default="auto", help="a method of the family (default: auto)")
    parser.add_argument("-n", type=at_least(2), action="append", help="a sample size; repeat it for several")
    add_stream(parser)
    add_report(parser, "the histograms over the density")


def run(options: argparse.Namespace) -> None:
    from ..analysis import check

    dist = distribution_from(options, options.method)
    rng = generator_from(options)
    samples = [dist.sample(size, rng=rng) for size in options.n or _SIZES]
    with refusals():
        checks = [check(sample, dist) for sample in samples]
    title = f"{call_text(options)}, method {options.method}, engine {options.engine}, seed {options.seed}"
    if options.json:
        asked = {
            name: getattr(options, name) for name in ("family", "parameters", "method", "engine", "seed")
        }
        print_json({**asked, "checks": [dataclasses.asdict(each) for each in checks]})
    else:
        rows = [
            [
                f"{c.n:,}",
                *_estimate_and_interval(c.mean),
                *_estimate_and_interval(c.variance),
                f"{c.p_value:.3g}",
            ]
            for c in checks
        ]
        rows.append(["exact", _exact(checks[0].mean), "", _exact(checks[0].variance), "", ""])
        note = f"Fit: the p-value of the {checks[-1].test} test. * The interval misses, as 1 in 20 should."
        print_table(title, ["draws", "mean", "95% interval", "variance", "95% interval", "fit"], rows, note)
    if options.plot:
        with figure_in(options.plot, 4 * len(samples), 3.8) as figure:
            figure.suptitle(title)
            _histograms(figure, dist, samples)


def _estimate_and_interval(moment: Any) -> tuple[str, str]:
    """Format a moment's estimate and its interval, with a star if the interval misses the exact value."""
    mark = "*" if moment.exact is not None and not moment.covered else " "
    return f"{moment.estimate:.6g}", f"{moment.low:.5g} to {moment.high:.5g}{mark}"


def _exact(moment: Any) -> str:
    return "none" if moment.exact is None else f"{moment.exact:.6g}"


def _histograms(figure: Any, dist: Any, samples: Sequence[Any]) -> None:
    low, lower_quartile, upper_quartile, high = dist.ppf([0.001, 0.25, 0.75, 0.999])
    # Show at most 8 interquartile ranges beyond a quartile. A heavy tail would squeeze the body into one bar.
    reach = 8 * max(upper_quartile - lower_quartile, dist._discrete)
    low = max(low, lower_quartile - reach)
    high = min(high, upper_quartile + reach)
    panels = figure.subplots(1, len(samples), sharey=True, squeeze=False)[0]
    for axes, sample in zip(panels, samples, strict=True):
        bars = min(_MOST_BARS, round(sample.size**0.5) + 2)
        if dist._discrete or low == high:
            width = np.ceil((high - low + 1) / bars)
            fine = edges = np.arange(low - 0.5, high + width, width)
        else:
            edges = np.linspace(low, high, bars + 1)
            fine = np.linspace(low, high, 300)
        heights = np.histogram(sample, edges)[0] / sample.size / np.diff(edges)
        axes.stairs(heights, edges, fill=True, alpha=0.5, label="sample")
        exact = np.diff(dist.cdf(fine)) / np.diff(fine)
        axes.plot((fine[1:] + fine[:-1]) / 2, exact, "k." if dist._discrete else "k-", label="exact")
        axes.set(title=f"{sample.size:,} draws", xlabel="x")
    panels[0].set_ylabel("probability" if dist._discrete else "density")
    panels[-1].legend()
