"""Reads from a function's bytecode which names it uses. This needs no source file."""

import dis
import functools
from collections.abc import Iterator, Sequence
from types import CodeType
from typing import Any, NamedTuple

_ATTRIBUTE_LOADS = {"LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR", "IMPORT_FROM"}
_GLOBAL_LOADS = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"}
_CONSTANTS = {"LOAD_CONST", "LOAD_SMALL_INT"}
_NO_OPS = {"NOP", "EXTENDED_ARG"}
"""Instructions that are skipped, since they come and go with the layout of the source."""


class Names(NamedTuple):
    """The names that a function uses, with those of the functions that are defined inside it."""

    globals_read: set[str]
    globals_written: set[str]
    attributes: set[str]
    """The names of the attributes that the function reads, of whatever object."""
    imports: set[tuple[str, int]]
    """Each module that the function imports, with the number of dots before its name."""
    strings: set[str]
    """The function's string constants, including those in constant tuples."""
    subscripts: set[tuple[str, Any]]
    """Each variable or attribute that the function indexes by a constant, with that constant."""
    used_otherwise: set[str]
    """The variables and attributes that the function uses in any other way, and so may read in full."""


def nested(code: CodeType) -> Iterator[CodeType]:
    """Yield the code, and that of every function, class and comprehension inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def _instructions(code: CodeType) -> list[dis.Instruction]:
    return [each for each in dis.get_instructions(code) if each.opname not in _NO_OPS]


@functools.lru_cache(1024)
def names_in(code: CodeType) -> Names:
    names = Names(set(), set(), set(), set(), set(), set(), set())
    for instructions in map(_instructions, nested(code)):
        for at, instruction in enumerate(instructions):
            operation = instruction.opname
            argument = instruction.argval
            if operation in _GLOBAL_LOADS:
                names.globals_read.add(argument)
            elif operation in ("STORE_GLOBAL", "DELETE_GLOBAL"):
                names.globals_written.add(argument)
            elif operation in _ATTRIBUTE_LOADS:
                names.attributes.add(argument)
            elif operation == "IMPORT_NAME":  # The two instructions before it load the level and the names.
                names.imports.add((argument, instructions[at - 2].argval))
            if (
                operation in _GLOBAL_LOADS | _ATTRIBUTE_LOADS
                or "LOAD_FAST" in operation
                or "DEREF" in operation
            ):
                _note_use(names, argument, instructions[at + 1 : at + 5])
    for constant in (each for inner in nested(code) for each in inner.co_consts):
        names.strings.update(
            x for x in (constant if type(constant) is tuple else [constant]) if type(x) is str
        )
    return names


def _note_use(names: Names, argument: str | tuple[str, ...], following: Sequence[dis.Instruction]) -> None:
    """Record in `names` how the instructions that follow the load of a variable x use it.

    ``x["key"]`` and ``x.get("key")`` go to `subscripts`, the key of ``getattr(x, "key")`` to `attributes`,
    and any other use to `used_otherwise`. `argument` is a tuple if one instruction loads two variables.
    """
    *others, last = argument if isinstance(argument, tuple) else [argument]
    names.used_otherwise.update(others)
    first, second, third = (*(x for x in following if x.opname != "PUSH_NULL"), None, None, None)[:3]
    is_indexed = second and (
        second.opname == "BINARY_SUBSCR" or (second.opname, second.argrepr) == ("BINARY_OP", "[]")
    )
    if first and is_indexed and _is_key(first):
        names.subscripts.add((last, first.argval))
    elif (
        first
        and first.argval == "get"
        and first.opname in _ATTRIBUTE_LOADS
        and _is_key_argument(second, third)
    ):
        names.subscripts.add((last, second and second.argval))
    elif last == "getattr" and _is_key_argument(second, third):
        names.attributes.add(second.argval if second else "")
    else:
        names.used_otherwise.add(last)


def _is_key(instruction: dis.Instruction) -> bool:
    return instruction.opname in _CONSTANTS and isinstance(instruction.argval, str | int)


def _is_key_argument(instruction: dis.Instruction | None, following: dis.Instruction | None) -> bool:
    """Return whether an instruction loads a constant key, followed by the call or by a constant default."""
    return bool(
        instruction
        and following
        and _is_key(instruction)
        and following.opname in {"PRECALL", "CALL", *_CONSTANTS}
    )


def bytecode_text(code: CodeType) -> str:
    """Return what the code does, without its name, line numbers and docstring.

    The text is the same for the same source, but only under the same version of Python.
    """
    instructions = _instructions(code)
    offsets = [each.offset for each in instructions]

    def argument_of(instruction: dis.Instruction) -> str:
        value = instruction.argval
        if instruction.opcode in dis.hasjrel:
            return str(sum(offset < value for offset in offsets))
        if isinstance(value, CodeType):
            return bytecode_text(value)
        return ascii(sorted(map(ascii, value)) if isinstance(value, frozenset) else value)

    return "(" + ";".join(f"{each.opname} {argument_of(each)}" for each in instructions) + ")"
