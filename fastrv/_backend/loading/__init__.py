"""Finds a function's machine code in the package or the cache, and loads it without importing Numba."""
