"""Arithmetic that vectorises, and gives the same bits on every CPU."""
