"""Runs a small call in compiled code from start to end, since Python's overhead would be most of its time."""
