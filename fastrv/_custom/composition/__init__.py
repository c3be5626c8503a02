"""The code that mixtures, sums and other composite distributions share."""
