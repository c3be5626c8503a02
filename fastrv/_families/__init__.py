"""The built-in families of distributions, one in each module."""
