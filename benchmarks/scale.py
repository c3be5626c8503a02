"""The sizes of the benchmarks, which shrink when a run only checks that they still work."""

TINY = False
"""Whether nothing is being timed. `conftest.py` sets it for pytest-benchmark's `--benchmark-disable`."""


def scaled(size, tiny=2000):
    """Return `size`, or at most `tiny` if nothing is being timed."""
    return min(size, tiny) if TINY else size
