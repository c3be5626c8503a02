"""Teaches Numba to use pointers to a `Struct`. This module imports Numba: load it late."""

import operator
from typing import Any

from llvmlite import ir
from numba import from_dtype, types
from numba.extending import (
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
    typeof_impl,
)

from ..language.annotations import Type
from ..language.marks import name_of
from ..language.structs import StructClass
from .numba_api import templates

_WORD = ir.IntType(64)


class StructPointer(types.Type):  # type: ignore[misc]
    """Numba's type for a pointer to one subclass of `Struct`."""

    def __init__(self, struct: Any) -> None:
        self.struct = struct
        super().__init__(f"{name_of(struct)}*")


def numba_type(declared: Type) -> Any:
    if declared.struct:
        return StructPointer(declared.struct)
    number = from_dtype(declared.dtype)
    return types.CPointer(number) if declared.pointer else number


@register_model(StructPointer)
class _PointerModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: StructPointer) -> None:
        super().__init__(manager, kind, ir.ArrayType(_WORD, kind.struct.words).as_pointer())


@typeof_impl.register(StructClass)
def _type_of_class(struct: Any, _: Any) -> Any:
    return types.TypeRef(StructPointer(struct))


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):  # type: ignore[misc]
    key = StructPointer

    def generic_resolve(self, kind: StructPointer, name: str) -> Any:
        return (field := kind.struct.fields.get(name)) and numba_type(field.type)


def _emit_field_pointer(context: Any, builder: Any, kind: StructPointer, pointer: Any, name: str) -> Any:
    """Emit a pointer to the field `name` of the struct at `pointer`."""
    field = kind.struct.fields[name]
    place = builder.gep(builder.bitcast(pointer, _WORD.as_pointer()), [_WORD(field.word)])
    value = context.get_value_type(numba_type(field.type))
    return builder.bitcast(place, value if field.is_in_place else value.as_pointer())


@lower_getattr_generic(StructPointer)
def _read(context: Any, builder: Any, kind: StructPointer, pointer: Any, name: str) -> Any:
    place = _emit_field_pointer(context, builder, kind, pointer, name)
    return place if kind.struct.fields[name].is_in_place else builder.load(place)


@lower_setattr_generic(StructPointer)
def _write(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    builder.store(args[1], _emit_field_pointer(context, builder, signature.args[0], args[0], name))


@type_callable(operator.getitem)
def _type_item(_: Any) -> Any:
    return lambda pointer, index: pointer if isinstance(pointer, StructPointer) else None


@lower_builtin(operator.getitem, StructPointer, types.Integer)
def _item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(args[0], [context.cast(builder, args[1], signature.args[1], types.int64)])
