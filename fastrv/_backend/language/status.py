"""The status codes that compiled code returns. Users' cached kernels hold them, so they must not change."""

DONE = 0
FAILED = 1
"""An exception is set, or has been noted to be raised later."""
DECLINED = 2
"""Nothing has been drawn or written, and the call is left to more general code."""
