"""Compiles the machine code that a wheel carries. `hatch_build.py` runs `build.py` as a program."""
