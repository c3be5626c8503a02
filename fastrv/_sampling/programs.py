"""Each recipe is recorded and lowered once for a kind of engine and the kinds of its arguments."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .graph import Graph
from .positional import ScatteredLowering, TileLowering
from .recipe import Feed, Recipe, record
from .request import parameter_for
from .sequential import Plan

_PREPARE: dict[Feed, Callable[[Graph], Any]] = {
    Feed.LANES: lambda graph: TileLowering(graph).program(),
    Feed.COUNTERS: lambda graph: ScatteredLowering(graph).program(),
    Feed.SEQUENCE: Plan,
}


@functools.lru_cache(1024)
def prepared(feed: Feed, recipe: Recipe, dtype: np.dtype[Any], *kinds: Any) -> Any:
    """The program, or for a sequential engine the plan, for arguments of these kinds."""
    return _PREPARE[feed](record(recipe, list(map(parameter_for, kinds)), dtype, feed))
