"""The fixtures by which a benchmark races fastrv against its peers, or measures a single figure.

Each gives a *row*, which goes into pytest-benchmark's `extra_info`. Nothing here fails for being slow:
`track.py` judges that. Run nothing else while benchmarks are timed.
"""

import fnmatch
import os
import time
from statistics import geometric_mean, median

import pytest
import scale
from tracked import TRACKED

for variable in "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS":
    os.environ[variable] = "1"

SECONDS_FOR_A_TRACKED_RACE = 0.25
FEWEST_TRACKED_ROUNDS = 2
ROWS = []


def pytest_addoption(parser):
    parser.addoption("--brief", action="store_true", help="shorten each race, for one of several passes")


def pytest_configure(config):
    scale.TINY = config.getoption("benchmark_disable")
    if not scale.TINY:
        from fastrv._runtime.fast_path import tiers

        tiers.compile_at_once()  # A checkout then runs as an installed package does.


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        name = f"{item.path.stem}::{item.name}".replace("[", " ").replace("]", "")
        if any(fnmatch.fnmatchcase(name, pattern) for pattern in TRACKED):
            item.add_marker(pytest.mark.tracked)


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


@pytest.fixture
def keep(benchmark):
    """Give a function that saves a row with this benchmark's results."""

    def run(**row):
        benchmark.extra_info.setdefault("rows", []).append(row)
        ROWS.append(row)

    return run


@pytest.fixture
def race(benchmark, keep, pytestconfig):
    """Give a function that times `ours` against each of `peers`, and keeps the best round of each.

    In a round each peer runs, and then fastrv. A peer that is None is not installed. `floor` is the least
    acceptable ratio, and the times are divided by `count`.
    """

    def run(group, name, ours, peers, floor, count=10**6, rounds=15):
        present = {peer: call for peer, call in peers.items() if call is not None}
        best = dict.fromkeys(present, float("inf"))

        def run_peers():
            for peer, call in present.items():
                best[peer] = min(best[peer], seconds(call))

        if scale.TINY:
            benchmark.pedantic(ours, setup=run_peers)
            return
        ours()
        round_seconds = sum(map(seconds, present.values()))
        if pytestconfig.getoption("brief"):
            round_seconds += seconds(ours)
            rounds = max(round(SECONDS_FOR_A_TRACKED_RACE / round_seconds), FEWEST_TRACKED_ROUNDS)
        benchmark.group = group
        benchmark.pedantic(ours, setup=run_peers, rounds=rounds)
        keep(
            group=group,
            name=name,
            ns=benchmark.stats.stats.min * 1e9 / count,
            peers={peer: least * 1e9 / count for peer, least in best.items()},
            missing=sorted(set(peers) - set(present)),
            floor=floor,
        )

    return run


@pytest.fixture
def note(keep):
    """Give a function that saves a further figure of a benchmark, with the most that is acceptable."""

    def run(name, value, unit, ceiling=None, group="limits"):
        keep(group=group, name=name, value=value, unit=unit, ceiling=ceiling)

    return run


@pytest.fixture
def measure(benchmark, note):
    """Give a function that saves the figure which `call` returns, for a benchmark that is no race."""

    def run(name, call, *rest, **options):
        value = call()  # A failure inside the fixture would keep the whole run from being saved.
        benchmark.pedantic(lambda: value, rounds=1)
        note(name, value, *rest, **options)

    return run


def ratio(row):
    return min(row["peers"].values()) / row["ns"]


def line(row):
    if "value" in row:
        text = f"{row['name']:66}{row['value']:10.3g} {row['unit']:6}"
        if row["ceiling"] is not None:
            text += f" ceiling {row['ceiling']:g}" + " ABOVE" * (row["value"] > row["ceiling"])
        return text
    text = f"{row['name']:50}{row['ns']:10.2f}"
    if peers := row["peers"]:
        fastest = min(peers, key=peers.get)
        text += f" {fastest:>11}{peers[fastest]:10.2f}{ratio(row):8.2f}x  floor {row['floor']:<4.3g}"
        text += " BELOW" * (ratio(row) < row["floor"])
    return text + "".join(f" [{peer} is missing]" for peer in row["missing"])


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter):
    for group in [] if scale.TINY else dict.fromkeys(row["group"] for row in ROWS):
        rows = [row for row in ROWS if row["group"] == group]
        terminalreporter.section(group + ": ns, the fastest peer, its ns, the ratio" * ("ns" in rows[0]))
        for row in rows:
            terminalreporter.line(line(row))
        ratios = sorted(ratio(row) for row in rows if row.get("peers"))
        if len(ratios) > 1:
            middle = f"median {median(ratios):.2f}, geometric mean {geometric_mean(ratios):.2f}"
            terminalreporter.line(f"{len(ratios)} ratios: least {ratios[0]:.2f}, {middle}")
