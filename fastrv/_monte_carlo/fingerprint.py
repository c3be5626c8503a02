"""A record of a model's code and of the values that it reads, by which a checkpoint notices a change.

A fingerprint has a `Part` for each function, number, array and so on, under the label that the walk through
the model gave it. Two fingerprints are compared only in the parts that both have and that can be compared.

Checkpoint files store the labels, the hashes and the field names of the named tuples in this module.
"""

import collections
import functools
import hashlib
import math
import re
import sys
import types
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend.process import target
from .._introspection.bytecode import bytecode_text
from .._introspection.reach import IMPORT, Leaf, leaves_of
from .._introspection.syntax import definition_of, syntax_text
from .moments import Array

_SOURCE = "the code of "
_BYTECODE = "the bytecode of "
_CHUNK = 1 << 16
"""The number of items of an array that are read at a time. Stored sketches depend on it."""
_MOST_ITEMS = 1 << 27
"""The most items that are read of one array, such as a memory-mapped file, in evenly spread chunks."""
_MOST_NAMED = 5
"""The most differences that a message lists."""
_SAME_MACHINE_TOLERANCE = 2e-14, 4
"""The relative tolerance for sketches from one machine: its least value, and its size in epsilons.

All three tolerances are tuning choices. Larger ones miss small edits, and smaller ones take rounding for a
change of the model.
"""
_OTHER_MACHINE_TOLERANCE = 1e-9, 16
"""The relative tolerance for sketches from different machines, in the same form."""
_LOG_TOLERANCE = 1e-6
"""The least tolerance for `Sketch.logarithms`, per square root of the number of items."""


class Sketch(NamedTuple):
    """A few sums that summarise any number of floats, so that two sets can be compared within a tolerance.

    A hash would not do, since the last bits of a computed table depend on the CPU and on NumPy's version.
    """

    size: int
    precision: float
    """The machine epsilon of the least precise of the floats."""
    largest: float
    norm: float
    """The Euclidean norm, in units of `largest`."""
    first: float
    """A sum with fixed pseudo-random weights, in units of `largest`."""
    second: float
    """A sum with other such weights, in units of `largest`."""
    logarithms: float
    """A weighted sum of the logarithms. It shows a change in an item that is tiny beside the others."""

    def is_close(self, other: "Sketch", is_same_machine: bool) -> bool:
        """Return whether two sets of floats differ only by rounding. More is allowed between machines."""
        root = math.sqrt(self.size)
        precision = max(self.precision, other.precision)
        least, epsilons = _SAME_MACHINE_TOLERANCE if is_same_machine else _OTHER_MACHINE_TOLERANCE
        tolerance = max(least, epsilons * precision)
        if abs(self.largest - other.largest) > tolerance * self.largest:
            return False
        if max(abs(self.first - other.first), abs(self.second - other.second)) > tolerance * self.norm:
            return False
        allowed = max(_LOG_TOLERANCE, tolerance) * root
        return not is_same_machine or abs(self.logarithms - other.logarithms) <= allowed


class Part(NamedTuple):
    """The fingerprint of the code or the values under one label."""

    digest: str
    """A hash of everything that must be exactly equal: all but the finite floats, which `sketch` covers."""
    sketch: Sketch | None = None
    number: str = ""
    """The value, if it is one number, for a message. A string is never stored, since it may be a secret."""
    version: str = ""
    """A version of Python or of a library, if the part depends on one. Only equal versions are compared."""


_CHANGING = Part("", version="changed by the model itself")
"""Stands for a part that is left out of the comparison. Its version matches that of no real part."""


class Fingerprint(NamedTuple):
    machine: str
    """The Python, the NumPy and the level of CPU, on which the rounding of a computed value depends."""
    parts: dict[str, Part]

    @classmethod
    def of(cls, f: Any) -> "Fingerprint":
        values = collections.defaultdict(list)
        parts: dict[str, Part] = {}
        for leaf in leaves_of(f):
            if isinstance(leaf.value, types.FunctionType):
                parts |= _parts_of_code(leaf.label, leaf.value.__code__, parts)
            else:
                values[leaf.label].append(leaf)
        parts |= {label: _part_of_values(leaves) for label, leaves in values.items()}
        return cls(f"{sys.implementation.cache_tag}, NumPy {np.__version__}, {target.NAME}", parts)

    def without_changes_in(self, later: "Fingerprint") -> "Fingerprint":
        """Return this fingerprint with the parts that differ in a later one marked as `_CHANGING`.

        The model's own calls have changed those, as they do a buffer. When a list's length has changed, its
        items are marked too. A module that the model imports in its body may be loaded only by the first
        call, so its parts are taken from the later fingerprint.
        """
        changed = {label for label, part in self.parts.items() if later.parts.get(label) != part}

        def is_steady(label: str) -> bool:
            lists = (label[: index.start()] for index in re.finditer(r"\[\d", label))
            return label not in changed and changed.isdisjoint(lists)

        imported = {label: part for label, part in later.parts.items() if f"> {IMPORT}" in label}
        parts = {
            label: part if is_steady(label) else _CHANGING for label, part in (imported | self.parts).items()
        }
        return self._replace(parts=parts)

    def with_marks_from(self, saved: "Fingerprint") -> "Fingerprint":
        """Return this fingerprint, with `_CHANGING` for each part that is so marked in `saved`."""
        return self._replace(
            parts=self.parts | {x: part for x, part in saved.parts.items() if part == _CHANGING}
        )

    def changes_since(self, saved: "Fingerprint") -> str:
        """Return a text that lists the parts that differ from `saved`. It is empty if none does."""
        changes = list(self._differences(saved))
        more = f"; and {len(changes) - _MOST_NAMED} more" * (len(changes) > _MOST_NAMED)
        return "; ".join(changes[:_MOST_NAMED]) + more

    def _differences(self, saved: "Fingerprint") -> Iterator[str]:
        """Yield a phrase for each part that differs. Bytecode is compared only where a source is missing."""
        shared = {
            x for x, part in self.parts.items() if x in saved.parts and saved.parts[x].version == part.version
        }
        for label in sorted(shared):
            if label.startswith(_BYTECODE) and label.replace(_BYTECODE, _SOURCE, 1) in shared:
                continue
            now = self.parts[label]
            then = saved.parts[label]
            if now.digest == then.digest and (
                not (now.sketch and then.sketch)
                or now.sketch.is_close(then.sketch, self.machine == saved.machine)
            ):
                continue
            if now.number and then.number:
                yield f"{label} was {then.number}, and is now {now.number}"
            else:
                yield f"{label.replace(_BYTECODE, _SOURCE, 1)} has changed"


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _parts_of_code(label: str, code: types.CodeType, before: dict[str, Part]) -> Iterator[tuple[str, Part]]:
    """Yield the labelled parts for a function's bytecode, and for its source if that is available.

    Functions in a long list share a label. Each then chains its hash to the one that `before` has there.
    """
    texts = [(_BYTECODE, bytecode_text(code), str(sys.implementation.cache_tag))]
    if definition := definition_of(code):
        texts.append((_SOURCE, syntax_text(definition), ""))
    for prefix, text, version in texts:
        earlier = before.get(prefix + label, Part(""))
        yield prefix + label, Part(_hashed(earlier.digest + text), version=version)


def _part_of_values(leaves: Sequence[Leaf]) -> Part:
    """Return the part for the values that share a label. Finite floats are sketched, and the rest hashed."""
    digest = hashlib.sha256()
    floats = []
    scalars = []
    for _, value, _ in leaves:
        value = value.item() if isinstance(value, np.integer | np.bool_ | np.str_) else value
        if isinstance(value, float) and math.isfinite(value):
            scalars.append(value)
        elif isinstance(value, np.ndarray | np.inexact | complex):
            floats += _split_array(np.asarray(value), digest)
        else:
            digest.update(
                f"{value:x};".encode() if isinstance(value, int) else f"{value};".encode(errors="replace")
            )
    if scalars:
        floats.append(np.array(scalars))
    digest.update(b"%d" % len(scalars))
    is_number = len(leaves) == 1 and (
        isinstance(value, float | np.floating) or (isinstance(value, int) and value.bit_length() < 256)
    )
    version = ", ".join(sorted({leaf.library for leaf in leaves} - {""}))
    return Part(digest.hexdigest()[:32], _sketch_of(floats), str(value) if is_number else "", version)


def _chunks_of(array: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Yield an array's items in flat chunks, skipping chunks evenly if it has more than `_MOST_ITEMS`."""
    flat: Any = array.reshape(-1) if array.flags.c_contiguous else array.flat
    for start in range(0, array.size, _CHUNK * max(-(-array.size // _MOST_ITEMS), 1)):
        yield flat[start : start + _CHUNK]


def _split_array(array: NDArray[Any], digest: Any) -> list[NDArray[Any]]:
    """Hash what must match exactly in an array, and return the arrays of floats that remain to be sketched.

    The hash takes the shape, any items that are not floats, and the places of infinities and NaNs.
    """
    digest.update(f"{array.shape}".encode())
    if array.dtype.kind == "c":
        return _split_array(array.real, digest) + _split_array(array.imag, digest)
    for chunk in _chunks_of(array):
        if array.dtype.kind != "f":
            digest.update(chunk.astype("<i8" if array.dtype.kind in "biu" else array.dtype).tobytes())
        elif not np.isfinite(chunk).all():
            digest.update(
                (np.isposinf(chunk) + 2 * np.isneginf(chunk) + 3 * np.isnan(chunk)).astype("u1").tobytes()
            )
    return [array] if array.dtype.kind == "f" else []


@functools.cache
def _weights() -> Array:
    """Return two rows of weights between 1/2 and 1 in size. Checkpoints depend on them: never change them."""
    bits = np.frombuffer(hashlib.shake_128(b"fastrv").digest(4 * _CHUNK), "<i2").reshape(2, _CHUNK)
    return bits / 2**16 + np.where(bits < 0, -0.5, 0.5)


def _sketch_of(arrays: Sequence[NDArray[Any]]) -> Sketch | None:
    """Return the sketch of all the items of these arrays, or None if they have no items."""
    rows = []
    count = 0
    for chunk in (chunk for array in arrays for chunk in _chunks_of(array)):
        x = chunk.astype(np.float64)
        x[~np.isfinite(x)] = 0
        first, second = _weights()[:, : len(x)]
        sizes = abs(x)
        largest = sizes.max()
        x /= largest or 1.0
        # A float's encoding, read as an integer, is nearly linear in its logarithm.
        logarithms = (sizes.view(np.int64) - np.float64(1).view(np.int64)) / 2**52
        rows.append([largest, *((x * y).sum() for y in (x, first, second)), (logarithms * first).sum()])
        count += len(x)
    if not rows:
        return None
    largest, squares, *sums = np.array(rows).T
    shares = largest / (largest.max() or 1.0)
    weights = np.resize(_weights()[1, ::-1], len(rows))
    return Sketch(
        count,
        max(float(np.finfo(array.dtype).eps) for array in [np.zeros(0), *arrays]),
        float(largest.max()),
        math.sqrt((squares * shares * shares).sum()),
        *(
            float((each * weights * factor).sum())
            for each, factor in zip(sums, (shares, shares, 1), strict=True)
        ),
    )
