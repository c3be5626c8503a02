"""Compiles functions with Numba, and tells Numba about fastrv's types."""
