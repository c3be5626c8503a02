"""`fastrv raw` writes an engine's random bits to standard output."""

import argparse
import sys

import numpy as np

from .._engines.tiled import END
from .arguments import UsageError, add_stream, at_least, generator_from

SUMMARY = "write an engine's random bits to standard output, for a test battery"
_CHUNK = 1 << 14


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-n", type=at_least(0), default=END, help="64-bit words to write (default: no end)")
    add_stream(parser)


def run(options: argparse.Namespace) -> None:
    rng = generator_from(options)
    if sys.stdout.isatty():
        raise UsageError("raw writes binary data: send it to a pipe or a file")
    for done in range(0, options.n, _CHUNK):
        count = min(_CHUNK, options.n - done)
        if options.engine == "tiled":
            words = rng.bit_generator.random_raw(count)
        else:  # Another engine's outputs need not fill a word.
            words = rng.integers(2**64, size=count, dtype=np.uint64)
        sys.stdout.buffer.write(words.astype("<u8", copy=False).data)
