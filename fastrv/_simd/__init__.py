"""Vector maths and the compiler: the bottom layer, and the only one that sets Numba's options."""
