"""When a fast path is worth compiling. One that is on disk is used at once.

Any other waits until the slower calls have lost about as much time as its compilation takes. So a short
script never compiles it, and a long one takes at most about twice as long as if it had done so at the start.
"""

GENERAL_CALLS = 30_000
"""The calls before a fast path is compiled.

Each loses some tens of microseconds, and compiling takes a second or two.
"""
BLOCK_CALLS = 200_000
"""The small calls before a scalar function is compiled.

Each loses a microsecond or two by drawing a whole block, and compiling takes tenths of a second.
"""


def compile_at_once() -> None:
    """Stop waiting, for the rest of this process. It is for building, `fastrv warm`, tests and benchmarks."""
    global GENERAL_CALLS, BLOCK_CALLS
    GENERAL_CALLS = BLOCK_CALLS = 0
