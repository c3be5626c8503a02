"""Operations on labels, which are strings and members of enums. One that is not known is an `AnyLabel`."""

import ast
from collections.abc import Callable
from typing import Any

from .arithmetic import compare
from .recorder import PathEnds, Recorder
from .symbolic import AnyLabel, Flag, code_of, describe, is_label, is_number, options_of

_MOST_OPTIONS = 256
_LONGEST_MADE = 64
"""These two limit the strings that are made from labels, which a loop could otherwise extend for ever."""


def are_equal(r: Recorder, a: Any, b: Any) -> Flag:
    """Compare two values, each of which is a label or None."""
    if not options_of(a) & options_of(b):
        return False
    return compare(r, ast.Eq, *(x.code if isinstance(x, AnyLabel) else code_of(x) for x in (a, b)))


def over_options(r: Recorder, x: Any, translate: Callable[[Any], Any]) -> Any:
    """Return ``translate(x)``, by translating it for each constant that an `AnyLabel` may be."""
    if not isinstance(x, AnyLabel):
        return translate(x)
    found = []
    for option in sorted(x.options, key=repr):
        is_it = are_equal(r, x, option)
        has_value, value = r.where(is_it, lambda option=option: translate(option))  # type: ignore[misc]
        found += [(is_it, value)] * has_value
    if not found:
        raise PathEnds
    return r.first_of(found)


def in_python(r: Recorder, function: Callable[..., Any], *operands: Any) -> Any:
    """Return what a function of Python's gives for labels and constants, if that is a label or a number."""

    def with_operands(known: tuple[Any, ...]) -> Any:
        if len(known) < len(operands):
            return over_options(r, operands[len(known)], lambda x: with_operands((*known, _constant(r, x))))
        try:
            result = function(*known)
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            r.fail(type(error), str(error))
        if not (is_label(result) or is_number(result)):
            r.refuse(f"this operation on a label, which gives {type(result).__name__}. Use a dict of numbers")
        return result

    result = with_operands(())
    options = result.options if isinstance(result, AnyLabel) else ()
    if len(options) > _MOST_OPTIONS or any(len(str(x)) > _LONGEST_MADE for x in options):
        r.refuse("a string that is built up as the model runs. Keep its parts in a list, or count them")
    return result


def _constant(r: Recorder, x: Any) -> Any:
    if isinstance(x, slice):
        return slice(*(_constant(r, end) for end in (x.start, x.stop, x.step)))
    if x is None or is_label(x) or isinstance(x, int | float):
        return x
    if not is_number(x) or x.dtype.kind != "i":
        r.refuse(f"an operation on a label and {describe(x)}. Use a dict to go from the one to the other")
    return r.known_integer(x, "a string from a number")
