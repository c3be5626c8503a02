"""Draws the manual's charts from the latest saved figures, and prints its table of a million values.

python benchmarks/chart.py docs
"""

import json
import sys
from pathlib import Path
from statistics import geometric_mean as mean

from matplotlib.figure import Figure

RUNS = sorted(
    (Path(__file__).parents[1] / ".benchmarks").glob("*/*.json"), key=lambda path: path.stat().st_mtime
)
SAVED = [entry["extra_info"] for path in RUNS for entry in json.loads(path.read_text())["benchmarks"]]
LATEST = list({(row["group"], row["name"], row["target"]): row for row in SAVED if "target" in row}.values())
TICKS = [1, 2, 5, 10, 20, 50, 100, 200]


def over_the_usual(row):
    return min(ns for peer, ns in row["peers"].items() if peer in ("numpy", "scipy")) / row["ns"]


def print_table(by_target):
    heads = [f"{target}: ns | Over NumPy or SciPy | Over the fastest peer" for target in by_target]
    print("| Call |", " | ".join(heads), "|")
    print("|---|" + "--:|" * 3 * len(heads))
    for rows in zip(*by_target.values(), strict=True):
        cells = [f"{r['ns']:.2f} | {over_the_usual(r):.1f} | {r['ratio']:.2f} {r['rival'][0]}" for r in rows]
        print(f"| `{rows[0]['name']}` |", " | ".join(cells), "|")
    means = [
        f"| {mean(map(over_the_usual, rows)):.1f} | {mean(r['ratio'] for r in rows):.2f}"
        for rows in by_target.values()
    ]
    print("| Geometric mean |", " | ".join(means), "|")


def peers_chart(by_target):
    figure = Figure((4 + 3 * len(by_target), 7), layout="constrained")
    panels = figure.subplots(1, len(by_target), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (target, rows) in zip(panels, by_target.items(), strict=True):
        names = [row["name"] for row in rows]
        axes.plot(list(map(over_the_usual, rows)), names, "o", color="0.6", label="over NumPy or SciPy")
        axes.plot([row["ratio"] for row in rows], names, "o", label="over the fastest peer")
        axes.axvline(1, color="black", linewidth=0.5)
        axes.set(xscale="log", title=target)
        axes.set_xticks(TICKS, map(str, TICKS))
        axes.grid(alpha=0.3)
    panels[0].invert_yaxis()
    panels[-1].legend(loc="upper right")
    figure.supxlabel("times as fast, at a million values on one thread")
    return figure


def sizes_chart(rows):
    figure = Figure((9, 5.5), layout="constrained")
    axes = figure.subplots()
    for k, group in enumerate(dict.fromkeys(row["group"] for row in rows)):
        points = sorted((int(row["name"]), row["ratio"]) for row in rows if row["group"] == group)
        axes.plot(*zip(*points, strict=True), "-" if k < 10 else "--", label=group.removeprefix("sizes: "))
    axes.axhline(1, color="black")
    axes.set(xscale="log", yscale="log", xlabel="values a call", ylabel="times as fast as NumPy")
    axes.set_yticks(TICKS[:-1], map(str, TICKS[:-1]))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper")
    return figure


if __name__ == "__main__":
    folder, peers = Path(sys.argv[1]), [row for row in LATEST if row["group"] == "peers"]
    headline = {name: [row for row in peers if row["target"] == name] for name in ("AVX-512", "AVX2")}
    headline = {name: rows for name, rows in headline.items() if rows}
    print_table(headline)
    peers_chart(headline).savefig(folder / "performance.png", dpi=100)
    sizes_chart([row for row in LATEST if row["group"].startswith("sizes: ")]).savefig(
        folder / "sizes.png", dpi=100
    )
