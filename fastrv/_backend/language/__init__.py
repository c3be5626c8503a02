"""The types, marks and primitives in which fastrv's compiled functions are written."""
