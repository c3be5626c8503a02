"""`fastrv sample` writes variates to a file or to standard output."""

import argparse
import contextlib
import math
import shutil
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._families.vector_family import VectorFamily
from .._progress import progress_bar
from .arguments import (
    add_family,
    add_stream,
    at_least,
    distribution_from,
    generator_from,
    refusals,
    writable_path,
)
from .output import output_file

SUMMARY = "write variates to a .npy or .csv file, or to standard output"
_BINARY_CHUNK = 1 << 21
_TEXT_CHUNK = 1 << 16


def configure(parser: argparse.ArgumentParser) -> None:
    add_family(parser)
    parser.add_argument("-n", type=at_least(0), default=10, help="the number of values (default: 10)")
    parser.add_argument(
        "-o",
        "--output",
        type=lambda text: None if text == "-" else writable_path(text, (".npy", ".csv")),
        metavar="FILE",
        help="default: one value a line on standard output",
    )
    parser.add_argument("--method", default="auto", help="a method of the family (default: auto)")
    parser.add_argument("--dtype", help="such as float32 or int32")
    parser.add_argument("--threads", type=at_least(1), help="default: every core")
    add_stream(parser)


def _text(values: NDArray[Any]) -> bytes:
    """Format values as CSV lines. Each number has the fewest digits that read back as the same number."""
    rows = values.astype(str).tolist() if values.dtype == np.float32 else values.tolist()
    lines = map(str, rows) if values.ndim == 1 else (",".join(map(str, np.ravel(row))) for row in rows)
    return ("\n".join(lines) + "\n").encode()


def run(options: argparse.Namespace) -> None:
    dist = distribution_from(options, options.method, single=False)
    rng = generator_from(options)
    shape = np.shape(dist.sample(rng=0))
    batch = shape[:-1] if isinstance(dist, VectorFamily) else shape
    with refusals():
        dtype = dist.sample((0, *batch), rng=0, dtype=options.dtype).dtype
    path = options.output
    width = math.prod(shape)
    binary = path is not None and path.suffix.lower() == ".npy"
    if binary and (needed := options.n * width * dtype.itemsize) > (
        free := shutil.disk_usage(path.parent).free
    ):
        raise OSError(f"{path} needs {needed:,} bytes, and its disk has {free:,} free")
    step = max((_BINARY_CHUNK if binary else _TEXT_CHUNK) // max(width, 1), 1)
    buffer = np.empty((min(step, options.n), *shape), dtype)
    with (
        output_file(path) if path else contextlib.nullcontext(sys.stdout.buffer) as file,
        progress_bar("Sampling", options.n, None if path or not sys.stdout.isatty() else False) as advance,
    ):
        if binary:
            header = {"descr": dtype.str, "fortran_order": False, "shape": (options.n, *shape)}
            np.lib.format.write_array_header_1_0(file, header)
        for done in range(0, options.n, step):
            values = dist.sample(rng=rng, dtype=dtype, out=buffer[: options.n - done])
            file.write(values.data if binary else _text(values))
            advance(len(values))
    if path:
        print(f"Wrote {options.n:,} values to {path} with --seed {options.seed}", file=sys.stderr)
