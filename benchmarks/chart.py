"""Draws the manual's charts from the latest saved figures, and prints its table of a million values.

python benchmarks/chart.py docs
"""

import json
import sys
from pathlib import Path

from matplotlib.figure import Figure

RUNS = sorted(
    (Path(__file__).parents[1] / ".benchmarks").glob("*/*.json"), key=lambda path: path.stat().st_mtime
)
SAVED = [entry["extra_info"] for path in RUNS for entry in json.loads(path.read_text())["benchmarks"]]
LATEST = list({(row["group"], row["name"]): row for row in SAVED if "group" in row}.values())
TICKS = [1, 2, 5, 10, 20, 50, 100, 200]


def over_the_usual(row):
    return min(ns for peer, ns in row["peers"].items() if peer in ("numpy", "scipy")) / row["ns"]


def print_table(rows):
    print("| Call | ns | Over NumPy or SciPy | Fastest peer | Over that peer | Floor | Time over `np.full` |")
    print("|---|--:|--:|---|--:|--:|--:|")
    for row in rows:
        cells = [f"`{row['name']}`", f"{row['ns']:.2f}", f"{over_the_usual(row):.1f}", row["rival"]]
        cells += f"{row['ratio']:.2f}", f"{row['floor']:g}", f"{row['ns'] / row['peers']['np.full']:.1f}"
        print("|", " | ".join(cells), "|")


def peers_chart(rows):
    figure = Figure((8, 7), layout="constrained")
    axes, names = figure.subplots(), [row["name"] for row in rows]
    axes.plot(list(map(over_the_usual, rows)), names, "o", color="0.6", label="over NumPy or SciPy")
    axes.plot([row["ratio"] for row in rows], names, "o", label="over the fastest peer")
    axes.plot([row["floor"] for row in rows], names, "k|", label="floor")
    axes.set(xscale="log", xlabel="times as fast, at a million values on one thread")
    axes.set_xticks(TICKS, map(str, TICKS))
    axes.grid(alpha=0.3)
    axes.invert_yaxis()
    axes.legend(loc="upper right")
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
    folder, headline = Path(sys.argv[1]), [row for row in LATEST if row["group"] == "peers"]
    print_table(headline)
    peers_chart(headline).savefig(folder / "performance.png", dpi=100)
    sizes_chart([row for row in LATEST if row["group"].startswith("sizes: ")]).savefig(
        folder / "sizes.png", dpi=100
    )
