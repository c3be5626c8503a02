"""Samplers that draw a few independent numbers for each row, and make them into a vector or a matrix."""
