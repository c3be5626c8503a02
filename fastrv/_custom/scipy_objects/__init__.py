"""SciPy's distribution objects, as fastrv's."""
