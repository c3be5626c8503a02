"""The algorithms that families share."""
