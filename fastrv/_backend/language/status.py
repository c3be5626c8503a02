"""How a call of compiled code has ended. Users' cached kernels hold these numbers, so they are fixed."""

DONE = 0
FAILED = 1
"""An exception is set, or has been noted to be raised later."""
DECLINED = 2
"""Nothing has been drawn or written, and the call is left to more general code."""
