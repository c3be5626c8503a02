"""The only owner of size, dtype, out, broadcasting, tiles, retries and threads.

A family writes each method once, as a recipe (`recipe.py`). The recipe is lowered to a short program
of kernel calls for the kind of engine at hand, and `machine.py` runs that a tile at a time.
"""
