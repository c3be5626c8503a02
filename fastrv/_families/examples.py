"""A module's `EXAMPLES` are calls that reach all its kernels. The package ships the code that they need."""

from collections.abc import Callable
from typing import Any

Example = tuple[Any, ...] | Callable[[Any, Any], Any]
"""For an element-wise sampler, one regime's parameters and then perhaps a dict of options. They are tried as
scalars and arrays, and a whole float also as an int. For any other, a function of a generator and a size."""

Examples = dict[str, list[Example]]
"""By the name of the sampler."""

IN_FLOAT32 = {"dtype": "float32"}
