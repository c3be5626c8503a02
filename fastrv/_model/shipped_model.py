"""A model whose kernels the package ships, because nearly every model needs some of them."""

import math
from typing import Any

from .._families.examples import Examples
from . import model


def _walk(rng: Any, steps: int, scale: float) -> Any:
    total = 0.0
    for _ in range(steps):
        total += math.sqrt(1 / steps) * scale * rng.standard_normal() - rng.exponential()
        total += rng.normal(total, scale) + rng.exponential(scale)
        if total < -scale:
            return total, 0
    return total, 1


def _example(rng: Any, size: Any) -> None:
    if size == 1000:
        model(_walk)(10, 2.0).sample(size, rng=rng)


EXAMPLES: Examples = {"model": [_example]}
