"""Compiles the machine code that a wheel carries. `hatch_build.py` runs this package as a program."""
