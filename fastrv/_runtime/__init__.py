"""The machinery of a call to a sampler: its checks, size, dtype, `out` and threads."""
