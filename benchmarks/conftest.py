"""Races fastrv against its peers, and prints each ratio beside its floor and that of the last saved run.

Nothing here fails for being slow. Run nothing else meanwhile.
"""

import json
import os
import time
from pathlib import Path
from statistics import geometric_mean, median

import pytest

for variable in "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS":
    os.environ[variable] = "1"


def pytest_configure():
    from fastrv._runtime.fast_path import tiers

    tiers.compile_at_once()  # A checkout then runs as an installed package does.


SAVED = Path(__file__).parents[1] / ".benchmarks"
RESULTS = []


def target():
    from fastrv._backend.process.target import NAME, has_feature

    known = {"avx512vbmi": "AVX-512", "avx512f": "AVX-512 without VBMI", "avx2": "AVX2"}
    return next((name for feature, name in known.items() if has_feature(feature)), NAME)


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


@pytest.fixture
def race(benchmark):
    """The best of some rounds, in which each peer runs and then fastrv. A peer that is None is missing."""

    def run(group, name, ours, peers, floor, count=10**6, rounds=15):
        present = {peer: call for peer, call in peers.items() if call is not None}
        best = dict.fromkeys(present, float("inf"))

        def run_peers():
            for peer, call in present.items():
                best[peer] = min(best[peer], seconds(call))

        for call in ours, *present.values():
            call()
        benchmark.group = group
        benchmark.pedantic(ours, setup=run_peers, rounds=rounds)
        own, times = (
            benchmark.stats.stats.min * 1e9 / count,
            {peer: t * 1e9 / count for peer, t in best.items()},
        )
        rivals = {peer: t for peer, t in times.items() if peer != "np.full"}
        rival = min(rivals, key=rivals.get, default=None)
        result = {"group": group, "name": name, "ns": own, "peers": times, "rival": rival, "floor": floor}
        result |= {
            "ratio": rival and rivals[rival] / own,
            "missing": sorted(set(peers) - set(present)),
            "target": target(),
        }
        benchmark.extra_info.update(result)
        RESULTS.append(result)

    return run


@pytest.fixture
def note(benchmark):
    """Records a figure that is no race, with its ceiling."""

    def run(name, value, unit, ceiling):
        benchmark.extra_info[name] = value
        RESULTS.append({"group": "limits", "name": name, "value": value, "unit": unit, "ceiling": ceiling})

    return run


@pytest.fixture
def measure(benchmark, note):
    """The same, as a benchmark of its own."""

    def run(name, call, unit, ceiling):
        value = call()  # A failure inside the fixture would keep the whole run from being saved.
        benchmark.pedantic(lambda: value, rounds=1)
        note(name, value, unit, ceiling)

    return run


def earlier_ratios():
    runs = sorted(SAVED.glob("*/*.json"), key=lambda path: path.stat().st_mtime)
    rows = [entry["extra_info"] for path in runs for entry in json.loads(path.read_text())["benchmarks"]]
    return {
        (row["group"], row["name"]): row["ratio"]
        for row in rows
        if row.get("ratio") and row.get("target") == target()
    }


EARLIER = earlier_ratios()


def line(row):
    if "value" in row:
        verdict = "ABOVE" if row["value"] > row["ceiling"] else ""
        return f"{row['name']:58}{row['value']:10.3g} {row['unit']:6} ceiling {row['ceiling']:g} {verdict}"
    text = f"{row['name']:50}{row['ns']:10.2f}"
    if row["rival"]:
        text += f" {row['rival']:>11}{row['peers'][row['rival']]:10.2f}"
        text += f"{row['ratio']:8.2f}x  floor {row['floor']:<4.3g}"
        text += " BELOW" * (row["ratio"] < row["floor"])
        if before := EARLIER.get((row["group"], row["name"])):
            text += f" (was {before:.2f}x{', SLOWER' * (row['ratio'] < 0.8 * before)})"
    return text + "".join(f" [{peer} is missing]" for peer in row["missing"])


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter):
    for group in dict.fromkeys(row["group"] for row in RESULTS):
        rows = [row for row in RESULTS if row["group"] == group]
        terminalreporter.section(
            group if group == "limits" else f"{group}: ns, the fastest peer, its ns, the ratio"
        )
        for row in rows:
            terminalreporter.line(line(row))
        ratios = sorted(row["ratio"] for row in rows if row.get("ratio"))
        if len(ratios) > 1:
            middle = f"median {median(ratios):.2f}, geometric mean {geometric_mean(ratios):.2f}"
            terminalreporter.line(f"{len(ratios)} ratios: least {ratios[0]:.2f}, {middle}")
        if group == "peers":
            usual = [
                min(t for p, t in row["peers"].items() if p in ("numpy", "scipy")) / row["ns"] for row in rows
            ]
            terminalreporter.line(f"Geometric mean: {geometric_mean(usual):.2f}x NumPy or SciPy")
