"""All that touches the insides of Numba, llvmlite and CPython, and the cache of machine code."""
