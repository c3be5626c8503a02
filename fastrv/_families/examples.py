"""The types of the `EXAMPLES` that each family's module defines.

A module's examples are calls that together reach all its kernels. The build runs them, and the package ships
the machine code that they load.
"""

from collections.abc import Callable
from typing import Any

Example = tuple[Any, ...] | Callable[[Any, Any], Any]
"""One call of a sampler.

For an element-wise sampler it is a tuple: the parameters of one regime, optionally followed by a dict of
options. The parameters are tried as scalars and as arrays, and a float with an integer value also as an int.
For any other sampler it is a function of a generator and a size.
"""

Examples = dict[str, list[Example]]
"""The examples of each sampler, by the sampler's name."""

IN_FLOAT32 = {"dtype": "float32"}
