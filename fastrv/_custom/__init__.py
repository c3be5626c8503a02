"""The distributions that users build: from weights, from functions and from other distributions."""

from .scipy_objects import (
    conversion as conversion,
)  # Importing it lets any of them take SciPy's distributions as parts.
