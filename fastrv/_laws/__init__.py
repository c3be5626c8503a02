"""Densities, distribution functions, quantiles and moments. These modules import SciPy, so load them late."""
