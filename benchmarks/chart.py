"""Draws the headline rows of the last saved run, and prints them as a table for the manual.

python benchmarks/chart.py docs/performance.png
"""

import json
import sys
from pathlib import Path

from matplotlib.figure import Figure

latest = max(
    (Path(__file__).parents[1] / ".benchmarks").glob("*/*.json"), key=lambda path: path.stat().st_mtime
)
rows = [entry["extra_info"] for entry in json.loads(latest.read_text())["benchmarks"]]
rows = [row for row in rows if row.get("group") == "peers"]
usual = [
    min(ns for peer, ns in row["peers"].items() if peer in ("numpy", "scipy")) / row["ns"] for row in rows
]

print("| Call | ns | Over NumPy or SciPy | Fastest peer | Over that peer | Floor | Time over `np.full` |")
print("|---|--:|--:|---|--:|--:|--:|")
for row, ratio in zip(rows, usual, strict=True):
    cells = [f"`{row['name']}`", f"{row['ns']:.2f}", f"{ratio:.1f}", row["rival"], f"{row['ratio']:.2f}"]
    print("|", " | ".join([*cells, f"{row['floor']:g}", f"{row['ns'] / row['peers']['np.full']:.1f}"]), "|")

figure = Figure((8, 7), layout="constrained")
axes, names = figure.subplots(), [row["name"] for row in rows]
axes.plot(usual, names, "o", color="0.6", label="over NumPy or SciPy")
axes.plot([row["ratio"] for row in rows], names, "o", label="over the fastest peer")
axes.plot([row["floor"] for row in rows], names, "k|", label="floor")
axes.set(xscale="log", xlabel="times as fast, at a million values on one thread")
axes.set_xticks([1, 2, 5, 10, 20, 50, 100, 200], ["1", "2", "5", "10", "20", "50", "100", "200"])
axes.grid(alpha=0.3)
axes.invert_yaxis()
axes.legend(loc="upper right")
figure.savefig(sys.argv[1], dpi=100)
