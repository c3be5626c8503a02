"""The algorithms and base classes that families share."""
