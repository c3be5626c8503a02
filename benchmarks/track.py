"""Notices when fastrv has become slower, by comparing its ratios to its peers with earlier ones.

    python benchmarks/track.py check                    compares with the record for this kind of CPU
    python benchmarks/track.py check --against COMMIT   compares with a commit, which is timed in the same run
    python benchmarks/track.py record                   renews that record, and the manual's figures

Run nothing else meanwhile.
"""

import argparse
import math
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import fmean, median
from typing import NamedTuple

import cpu
import figures
import records

PASSES = 5
"""Each pass is a new process, since a ratio also depends on where a process's memory happens to lie."""
RECORDED_PASSES = 10
LEAST_NOISE = 0.1
"""The least noise, as the log of a factor. Passes in a row cannot show how a machine drifts over days."""
STANDARD_ERRORS = 3
ONE_PASS = ["benchmarks", "--brief", "-m", "tracked"]


class Change(NamedTuple):
    """A benchmark's ratio before and now, and the noise, as the log of a factor."""

    before: float
    now: float
    noise: float

    @property
    def has_fallen(self):
        return math.log(self.now / self.before) < -self.noise

    @property
    def has_risen(self):
        return math.log(self.now / self.before) > self.noise


def error_of_median(values):
    """Estimate the standard error of the median from the median absolute deviation, which ignores outliers.

    For normal values the standard deviation is 1.48 times that deviation, and the median's standard error is
    1.25 standard deviations over the square root of the count.
    """
    middle = median(values)
    return 1.25 * 1.48 * median(abs(x - middle) for x in values) / math.sqrt(len(values))


def compare(before, now):
    """Return the `Change` of each race that both results have, against the peers that ran in both."""
    changes = {}
    for key in filter(before.__contains__, now):
        if peers := set(before[key][0].get("peers", ())) & set(now[key][0].get("peers", ())):
            errors = (error_of_median(records.log_ratios(side[key], peers)) for side in (before, now))
            noise = max(STANDARD_ERRORS * math.hypot(*errors), LEAST_NOISE)
            changes[key] = Change(records.ratio(before[key], peers), records.ratio(now[key], peers), noise)
    return changes


def add_passes(count, options, results_by_checkout):
    """Time each checkout in turn, so that a busy spell of the machine affects them all."""
    for number in range(count):
        print(f"Pass {number + 1} of {count}", flush=True)
        for checkout, results in results_by_checkout.items():
            records.add_pass(results, options, checkout)


def report(changes, not_compared):
    for title, keys in (
        ("Rose", [key for key, change in changes.items() if change.has_risen]),
        ("FELL", [key for key, change in changes.items() if change.has_fallen]),
    ):
        print(f"\n{title}:" if keys else f"\n{title.capitalize()}: nothing")
        for key in keys:
            before, now, noise = changes[key]
            shown = f"{before:7.2f}x to {now:7.2f}x  {now / before - 1:+5.0%}, noise {math.expm1(noise):.0%}"
            print(f"  {': '.join(key):64}{shown}")
    if not_compared:
        print("\nNo earlier ratio:", *(": ".join(key) for key in not_compared), sep="\n  ")
    overall = math.expm1(fmean(math.log(change.now / change.before) for change in changes.values()))
    noises = [math.expm1(change.noise) for change in changes.values()]
    print(f"\n{len(changes)} ratios have changed by {overall:+.1%} in the geometric mean.")
    print(f"Their noise is {median(noises):.0%} in the median, and at most {max(noises):.0%}.")


def check(before, earlier_checkout=None):
    """Time the tracked benchmarks, report on them, and return whether any ratio has fallen.

    With an `earlier_checkout`, `before` is filled by timing that too. Among a hundred ratios a few move by
    chance, so those that seem to have moved are timed as often again, and judged on all their passes.
    """
    now = {}
    sides = {records.ROOT: now} | ({earlier_checkout: before} if earlier_checkout else {})
    add_passes(PASSES, ONE_PASS, sides)
    if not (changes := compare(before, now)):
        sys.exit("No benchmark has an earlier ratio to be compared with.")
    if moved := {now[key][0]["test"] for key, x in changes.items() if x.has_fallen or x.has_risen}:
        print(f"Timing again the {len(moved)} that seem to have moved")
        add_passes(PASSES, ["--brief", *sorted(moved)], sides)
        changes = compare(before, now)
    report(changes, [key for key, rows in now.items() if key not in changes and "ns" in rows[0]])
    return any(change.has_fallen for change in changes.values())


def check_against_commit(commit):
    print(f"Comparing with the commit {commit}")
    archive = subprocess.run(["git", "archive", commit, "fastrv"], cwd=records.ROOT, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"git cannot read fastrv at {commit!r}.")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        return check({}, Path(folder))


def check_against_record(path):
    print(f"Comparing with {path.relative_to(records.ROOT)}")
    earlier = records.load(path)
    if earlier.versions != records.versions():
        print(f"The record was made with {earlier.versions}, and this run has {records.versions()}.")
        print("If a peer has become faster, compare with a commit instead.")
    return check(earlier.results)


def record(files):
    """Time every benchmark, or those in `files`, and put the results in this CPU's record.

    The tracked ones run both before and after the rest, to sample the drift.
    """
    results = {}
    tracked = [*(files or ["benchmarks"]), *ONE_PASS[1:]]
    add_passes(RECORDED_PASSES // 2, tracked, {records.ROOT: results})
    print("Timing the benchmarks that are not tracked", flush=True)
    records.add_pass(results, [*(files or ["benchmarks"]), "-m", "not tracked", "--benchmark-only"])
    add_passes(RECORDED_PASSES // 2, tracked, {records.ROOT: results})
    path = records.path_of(cpu.KIND)
    records.save((records.load(path).results if files and path.exists() else {}) | results)
    figures.write_manual()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("command", choices=["check", "record"])
    parser.add_argument("files", nargs="*", help="for record, the files of benchmarks to time again")
    parser.add_argument("--against", metavar="COMMIT", help="for a CPU without a record, the default is HEAD")
    options = parser.parse_args()
    if options.command == "record":
        return record(options.files)
    if options.against or not records.path_of(cpu.KIND).exists():
        return check_against_commit(options.against or "HEAD")
    return check_against_record(records.path_of(cpu.KIND))


if __name__ == "__main__":
    sys.exit(1 if main() else 0)
