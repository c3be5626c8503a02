"""Puts together NumPy-style docstrings, so that a family and each common parameter are described once."""

import inspect
import re
from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

_ORDER = "Parameters", "Returns", "Raises", "Notes", "Examples"
_COMMON = {
    "size": """size : int or tuple of ints, optional
    The shape of the result, apart from the last axis of a vector. The parameters must broadcast to it.
    The default is the parameters' own shape, which for scalars is one value.""",
    "dtype": """dtype : dtype, optional
    For real numbers float64 or float32. For counts int64, or any integer type that is wide enough.""",
    "out": """out : ndarray, optional
    An array to fill, with that dtype and any layout. It stands in for `size`.""",
    "method": """method : {"auto"}, optional
    There is one algorithm.""",
    "terms": """terms : int, optional
    The uniforms in each value of the method "clt", from 1 to 2**20.""",
    "chunks": """chunks : int, tuple or str, optional
    As in `dask.array`. The values do not depend on it.""",
}
_RAISES = """ValueError
    If a parameter is outside its range, or the shapes do not broadcast.
TypeError
    If a parameter is not made of real numbers, or a dtype is not allowed."""
_RETURNS = """scalar or ndarray
    The values. One number comes as a Python scalar."""
_ALIASES = {
    ArrayLike: "ArrayLike",
    ArrayLike | None: "ArrayLike | None",
    DTypeLike: "DTypeLike",
    DTypeLike | None: "DTypeLike | None",
}
_UNIONS = set(map(type, _ALIASES))
_EXAMPLE_CALL = re.compile(r"fastrv\.default_rng\(1\)\.(\w+)\((.*)\)$", re.MULTILINE)


def _parsed(doc: str) -> tuple[str, dict[str, str]]:
    """Split a NumPy-style docstring into its opening text and its sections by title."""
    text, *rest = re.split(r"\n\n([A-Z][a-z]+)\n-+\n", inspect.cleandoc(doc))
    return text, dict(zip(rest[::2], rest[1::2], strict=True))


def _entries(section: str) -> dict[str, str]:
    """Return the entry of each parameter in a Parameters section, by the parameter's name."""
    entries = re.split(r"\n(?=\S)", section) if section else []
    return {name: entry for entry in entries for name in entry.partition(" :")[0].split(", ")}


def completed(doc: str | None, names: Iterable[str], **sections: str | None) -> str | None:
    """Return `doc` with an entry for each parameter in `names`, and standard text for what it lacks.

    A keyword replaces the section with that title, except that `Parameters` only adds or replaces entries.
    """
    if doc is None:  # Python was started with -OO.
        return None
    text, written = _parsed(doc)
    entries = (
        _COMMON | _entries(written.get("Parameters", "")) | _entries(sections.pop("Parameters", "") or "")
    )
    listed = "\n".join(dict.fromkeys(entries[name] for name in names if name in entries))
    found = {"Returns": _RETURNS, "Raises": _RAISES} | written | {"Parameters": listed} | sections
    return "\n\n".join([text, *(f"{x}\n{'-' * len(x)}\n{found[x]}" for x in _ORDER if found.get(x))])


def with_call(doc: str | None, template: str) -> str | None:
    """Return `doc` with its example's call rewritten.

    In the template, \\1 is the sampler and \\2 its arguments.
    """
    return doc and _EXAMPLE_CALL.sub(template, doc)


def names_of(function: Any) -> tuple[str, ...]:
    """Return the names of a function's parameters.

    This is quicker than `inspect`, which matters at import.
    """
    code = function.__code__
    return code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]


def shorten_annotations(owner: type) -> None:
    """Replace NumPy's type aliases by their names in the annotations of a class's methods.

    Otherwise `help` would spell out each alias at length.
    """
    for member in vars(owner).values():
        annotations = getattr(inspect.unwrap(member), "__annotations__", {}) if callable(member) else {}
        for name, annotation in annotations.items():
            if type(annotation) in _UNIONS and (short := _ALIASES.get(annotation)):
                annotations[name] = short
