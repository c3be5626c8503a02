"""The set-up of numerical inversion: from a density or a cdf to polynomial pieces."""
