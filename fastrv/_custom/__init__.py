"""The distributions that users build: from weights, from functions and from other distributions."""

# This import registers the converter by which these classes accept SciPy's distributions as parts.
from .scipy_objects import conversion as conversion
