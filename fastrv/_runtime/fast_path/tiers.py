"""When a fast path is worth compiling. One that is on disk is used at once.

Any other waits until the slower calls have lost about as much time as its compilation takes. So a short
script never compiles it, and a long one takes at most about twice as long as if it had done so at the start.
"""

GENERAL_CALLS = 30_000
"""Each loses some tens of microseconds, and a fast path compiles in a second or two."""
BLOCK_CALLS = 200_000
"""Each loses a microsecond or two by a whole block, and a scalar function takes tenths of a second."""


def compile_at_once() -> None:
    """From now on in this process. It is for building, for `fastrv warm`, and for tests and benchmarks."""
    global GENERAL_CALLS, BLOCK_CALLS
    GENERAL_CALLS = BLOCK_CALLS = 0
