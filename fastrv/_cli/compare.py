"""`fastrv compare` measures the speed and the quality of a family's methods, and of NumPy's sampler."""

import argparse
import functools
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._engines.lcg import LCG
from .._families.continuous import normal
from .._families.examples import Examples
from .._generator import Generator
from .._progress import progress_bar
from .arguments import (
    UsageError,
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

SUMMARY = "race a family's methods against each other and NumPy"
_DEFAULT_SIZE = 10**7
_SECONDS_EACH = 4.0
"""Without -n, a slow method draws only as many values as fit in this time."""
_COUNTED = 20_000
"""The most values that are drawn to count how many uniforms a method takes for each."""
_SECONDS_COUNTING = 0.02
"""For that count, a slow method draws only as many values as fit in this time."""
_NORMALS = "normal", "standard_normal"


def _counter() -> LCG:
    """Return an engine whose position counts the uniforms that a method takes, at one 64-bit output each."""
    return LCG(6364136223846793005, 1, 2**64, 1)


def _normals(rng: Generator, size: Any) -> None:
    """Draw with each method of the normal, so that the package ships the code for the default comparison."""
    for method in normal.METHODS:
        for generator in rng, Generator(_counter()):
            normal.Normal(method=method).sample(size, rng=generator)


EXAMPLES: Examples = {"compare": [_normals]}


def configure(parser: argparse.ArgumentParser) -> None:
    add_family(parser, "normal")
    parser.add_argument("-n", type=at_least(100), help="values for each method (default: 1e7)")
    parser.add_argument("--threads", type=at_least(1), default=1, help="default: 1, as NumPy has")
    add_stream(parser)
    add_report(parser, "throughput and tails")


def _entrants(options: argparse.Namespace, methods: Sequence[str], skipped: dict[str, str]) -> list[Any]:
    """Return an `Entrant` for each method, and one for NumPy if it has the sampler.

    For each that cannot take these parameters, the reason is stored in `skipped`.
    """
    from .race import Entrant, seconds_per_value

    entrants = []
    with progress_bar("Compiling", len(methods)) as advance:
        for method in methods:
            try:
                dist = distribution_from(options, method)
                each = seconds_per_value(functools.partial(dist.sample, rng=generator_from(options)))
            except (UsageError, RuntimeError) as error:
                skipped[method] = str(error)
                continue
            finally:
                advance(1)
            size = options.n or max(100, min(_DEFAULT_SIZE, int(_SECONDS_EACH / each)))
            counter = _counter()
            counted = max(1, min(_COUNTED, int(_SECONDS_COUNTING / each)))
            dist.sample(counted, rng=Generator(counter))
            draw = functools.partial(dist.sample, rng=generator_from(options))
            entrants.append(Entrant(method, draw, counter.position / counted, size))
    if hasattr(np.random.Generator, options.family):
        counting = np.random.SFC64(0)  # Its fourth word counts its outputs.
        before = counting.state["state"]["state"][3]
        try:
            getattr(np.random.Generator(counting), options.family)(*options.parameters, size=_COUNTED)
        except (TypeError, ValueError) as error:
            skipped["numpy"] = str(error)
            return entrants
        sampler = getattr(np.random.default_rng(options.seed), options.family)
        used = float(counting.state["state"]["state"][3] - before) / _COUNTED
        entrants.append(
            Entrant("numpy", lambda n: sampler(*options.parameters, size=n), used, options.n or _DEFAULT_SIZE)
        )
    return entrants


def run(options: argparse.Namespace) -> None:
    dist = distribution_from(options, "auto")
    skipped = dict[str, str]()
    generator_from(options)
    with refusals():
        law = dist._law()
    from . import race

    named = [method for method in dist._methods if method != "auto"]
    entrants = _entrants(options, [*named, "auto"], skipped)
    if not any(entrant.name != "numpy" for entrant in entrants):
        raise RuntimeError(skipped["auto"])
    if not sys.stderr.isatty() and not options.json:
        print(f"Racing {len(entrants)} methods ...", file=sys.stderr)
    with progress_bar("Racing", len(entrants)) as advance, np.errstate(all="ignore"):
        race.race(entrants, law, advance)
        rows = [entrant.summary() for entrant in entrants]
    rival = next((row["ns_per_value"] for row in rows if row["method"] == "numpy"), None)
    for row in rows:
        row["speedup"] = rival and rival / row["ns_per_value"]
        row["exact_errors"] = race.exact_errors(row["method"]) if options.family in _NORMALS else None
    report = {name: getattr(options, name) for name in ("family", "parameters", "engine", "seed", "threads")}
    scipys = law.unchecked()
    moments = law.mean(), law.var(), *(scipys.stats("sk") if hasattr(scipys, "stats") else (np.nan, np.nan))
    report["exact"] = dict(
        zip(("mean", "variance", "skewness", "excess_kurtosis"), map(float, moments), strict=True)
    )
    report |= {"methods": rows, "skipped": skipped}
    title = f"{call_text(options)}, engine {options.engine}, seed {options.seed}, threads {options.threads}"
    if options.json:
        print_json(report)
    else:
        _print_tables(title, report)
    if options.plot:
        with figure_in(options.plot, 12, 4.8) as figure:
            figure.suptitle(title)
            _plot(figure, entrants, rows, options.family in _NORMALS)


def _print_tables(title: str, report: dict[str, Any]) -> None:
    rows = report["methods"]
    exact = report["exact"]
    speeds = [
        [
            row["method"],
            f"{row['n']:,}",
            f"{row['ns_per_value']:.2f} +- {row['ns_spread']:.2f}",
            f"{row['speedup']:.3g}x" if row["speedup"] else "-",
            f"{row['uniforms_per_value']:.2f}",
        ]
        for row in rows
    ]
    notes = ["Times are the median round +- half the interquartile range."]
    notes += [f"Skipped {method}: {reason}" for method, reason in report["skipped"].items()]
    print_table(title, ["method", "values", "ns a value", "vs NumPy", "uniforms a value"], speeds, *notes)

    def moments(row: dict[str, Any]) -> list[str]:
        return [f"{row[name]:.4f}" if abs(row[name]) < 100 else f"{row[name]:.5g}" for name in exact]

    def tails(row: dict[str, Any], what: str, digits: int) -> list[str]:
        scale = most / row["n"]
        return [f"{tail[what] * scale:,.{digits}f}" for tail in row["tails"].values()]

    most = max(row["n"] for row in rows)
    sigmas = [f">{sigma}sd" for sigma in rows[0]["tails"]]
    quality = [
        [row["method"], *moments(row), f"{row['fit_p_value']:.2g}", *tails(row, "seen", 0)] for row in rows
    ]
    quality.append(["truth", *moments(exact), "", *tails(rows[0], "expected", 1)])
    notes = ["Fit is the p-value of a chi-square test that closes in on the tails."]
    notes.append(f"Tail counts are per {most:,} values, both sides together.")
    if report["family"] not in _NORMALS:
        notes.append("Here '>3sd' means as far out in probability as 3 sigma is for a normal.")
    print_table("Quality", ["method", "mean", "variance", "skew", "kurt.", "fit", *sigmas], quality, *notes)
    if errors := [
        [
            row["method"],
            f"{e['cdf_error']:.3g}",
            f"{e['x_error']:.3g}",
            *(f"{x:.4f}" for x in e["tail_ratios"].values()),
        ]
        for row in rows
        if (e := row["exact_errors"])
    ]:
        note = "The largest errors within 5 sigma, and each tail's mass over the true one."
        print_table(
            "Exact errors, from the formulas", ["method", "in the cdf", "in x", *sigmas], errors, note
        )


def _plot(figure: Any, entrants: Sequence[Any], rows: Sequence[dict[str, Any]], normal: bool) -> None:
    from .race import PLOTTED_SIGMAS, exact_cdf

    speed, tails = figure.subplots(1, 2)
    colours = ["0.5" if entrant.name == "numpy" else f"C{k}" for k, entrant in enumerate(entrants)]
    bars = speed.barh(
        [row["method"] for row in rows], [1000 / row["ns_per_value"] for row in rows], color=colours
    )
    speed.bar_label(bars, [f"{row['speedup']:.2g}x" if row["speedup"] else "" for row in rows], padding=3)
    speed.set(title="Throughput", xlabel="million values a second")
    speed.margins(x=0.1)
    speed.invert_yaxis()
    tails.plot(PLOTTED_SIGMAS, entrants[0].scorecard.true_tails, "k-", label="truth")
    for entrant, colour in zip(entrants, colours, strict=True):
        seen = entrant.scorecard.tails > 0
        tails.plot(
            PLOTTED_SIGMAS[seen],
            entrant.scorecard.tails[seen] / entrant.size,
            ".",
            color=colour,
            label=entrant.name,
        )
        if normal and entrant.name == "clt" and (cdf := exact_cdf("clt")):
            tails.plot(PLOTTED_SIGMAS, 2 * cdf(-PLOTTED_SIGMAS), "--", color=colour, label="clt, exactly")
    tails.set(title="Tails", yscale="log", ylim=(1e-10, 1), ylabel="share of the values beyond k, both sides")
    tails.set_xlabel(
        "k, in standard deviations" if normal else "k, as the normal quantile of the same rarity"
    )
    tails.legend(loc="lower left")
