"""Turns a recipe into a program of kernel calls, and runs it. It knows no distribution."""
