"""A call to a sampler: its checks, size, dtype, `out` and threads."""
