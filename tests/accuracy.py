"""Runs a mathematical function on arrays, and measures its error against mpmath."""

import mpmath as mp
import numpy as np

from fastrv._backend.language.pointers import address
from fastrv._compiler.lowering import Lowering
from fastrv._compiler.recipe import DrawMode, WorksInFloat32, record
from fastrv._runtime.job import parameter_for

COUNT = 4000


def apply(step, *arrays, result=None, in_recipe=False):
    """A step through the same vector loop that samplers use. `in_recipe` says that it takes a builder."""
    dtype = arrays[0].dtype

    @WorksInFloat32
    def recipe(p, *values):
        results = step(p, *values) if in_recipe else p(step, *values)
        return results if result is None else results[result]

    program = Lowering(
        record(recipe, [parameter_for(np.dtype(float)) for _ in arrays], dtype, DrawMode.LANES)
    ).program()
    wide, out = [array.astype(float) for array in arrays], np.empty_like(arrays[0])
    program.run(out.size, *map(address, wide), address(out))
    return out


def worst_ulps(found, function, *arrays):
    with mp.workdps(50):
        exact = [function(*map(mp.mpf, map(float, row))) for row in zip(*arrays, strict=True)]
        gaps = np.spacing(abs(np.array(exact, float)).astype(found.dtype)).astype(float)
        return max(
            float(abs(mp.mpf(float(x)) - y) / gap) for x, y, gap in zip(found, exact, gaps, strict=True)
        )


def spread(dtype, *ranges):
    rng = np.random.default_rng(1)
    return np.concatenate([rng.uniform(low, high, COUNT) for low, high in ranges]).astype(dtype)


def magnitudes(dtype, high):
    return np.exp(spread(float, (np.log(float(np.finfo(dtype).smallest_subnormal)), np.log(high)))).astype(
        dtype
    )
