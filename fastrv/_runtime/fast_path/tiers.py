"""Decides when a fast path is worth compiling. A fast path that is already on disk is used at once.

Any other is compiled when the slower calls have lost about as much time as its compilation takes. So a short
script never compiles it, and a long script takes at most about twice as long as if it had compiled at the
start.
"""

GENERAL_CALLS = 30_000
"""The number of calls that go the general way before a fast path is compiled.

Each loses some tens of microseconds, and compiling takes a second or two.
"""
BLOCK_CALLS = 200_000
"""The number of small calls that go by blocks before a scalar function is compiled.

Each loses a microsecond or two by drawing a whole block, and compiling takes tenths of a second.
"""


def compile_at_once() -> None:
    """Compile fast paths and scalar functions without waiting, for the rest of this process.

    This is for building the package, `fastrv warm`, tests and benchmarks.
    """
    global GENERAL_CALLS, BLOCK_CALLS
    GENERAL_CALLS = BLOCK_CALLS = 0
