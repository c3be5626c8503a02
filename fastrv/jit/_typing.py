"""Registers a stream's methods with Numba, without adding them to any other named tuple."""

import inspect
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import lower_builtin

from .._backend.compilation.numba_api import check_parallel_inputs, templates
from ._forms import PendingCall, Typed
from ._stream_methods import Method


def _bound(method: Method, arguments: Any) -> PendingCall:
    """Return the call that a method makes. `arguments` is the stream's state and then every parameter."""
    state, *rest = arguments
    given = {
        name: x.kind.value if isinstance(x.kind, types.Omitted) else Typed(x.kind, x.value, name)
        for name, x in zip(list(inspect.signature(method).parameters)[1:], rest, strict=True)
    }
    return method(state, **given)


def _resolved(typing: Any, call: PendingCall) -> tuple[Any, Any]:
    """Return the Numba type of a pending call's function, and its signature for the call's arguments."""
    function = typing.resolve_value_type(call.function)
    return function, function.get_call_type(typing, [_type_of(typing, x) for x in call.arguments], {})


def _type_of(typing: Any, x: Any) -> Any:
    if isinstance(x, Typed):
        return x.kind if isinstance(x.kind, types.StringLiteral) else types.unliteral(x.kind)
    if isinstance(x, PendingCall):
        return _resolved(typing, x)[1].return_type
    if isinstance(x, tuple):
        return types.BaseTuple.from_types([_type_of(typing, each) for each in x])
    return types.literal(x) if isinstance(x, str) else numba.typeof(x)


def _emit(context: Any, builder: Any, x: Any, results: list[tuple[Any, Any]]) -> Any:
    """Emit the code for a `Typed` value, a constant, a tuple or a pending call, and return its LLVM value.

    The type and the result of each call are appended to `results`.
    """
    kind = _type_of(context.typing_context, x)
    if isinstance(x, Typed):
        return context.cast(builder, x.value, x.kind, kind)
    if isinstance(x, PendingCall):
        function, signature = _resolved(context.typing_context, x)
        values = [
            context.cast(
                builder,
                _emit(context, builder, each, results),
                _type_of(context.typing_context, each),
                wanted,
            )
            for each, wanted in zip(x.arguments, signature.args, strict=False)
        ]
        results.append((kind, context.get_function(function, signature)(builder, values)))
        return results[-1][1]
    if isinstance(x, tuple):
        return context.make_tuple(builder, kind, [_emit(context, builder, each, results) for each in x])
    return (
        context.get_dummy_value()
        if x is None or isinstance(x, np.dtype)
        else context.get_constant_generic(builder, kind, x)
    )


def _template_for(name: str, method: Method) -> type:
    """Return Numba's typing template for a method, and register the code generation for it."""
    declared = inspect.signature(method)
    # Numba turns keywords into positional arguments by this signature. It mishandles keyword-only parameters.
    folding = inspect.Signature(
        [x.replace(kind=x.POSITIONAL_OR_KEYWORD) for x in declared.parameters.values()][1:]
    )

    class Template(templates.AbstractTemplate):  # type: ignore[misc]
        key = f"fastrv.jit.Stream.{name}"
        prefer_literal = True

        def generic(self, args: Any, keywords: Any) -> Any:
            try:
                given = declared.bind(self.this, *args, **keywords).arguments
                kinds = [given.get(x.name, types.Omitted(x.default)) for x in folding.parameters.values()]
                result = _type_of(self.context, _bound(method, list(map(Typed, [self.this[0], *kinds]))))
            except (TypeError, ValueError) as error:
                raise numba.TypingError(f"{name}: {error}") from None
            return templates.Signature(result, tuple(kinds), self.this, folding)

    @lower_builtin(Template.key, types.VarArg(types.Any))
    def _(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        state = Typed(signature.args[0][0], builder.extract_value(args[0], 0))
        results: list[tuple[Any, Any]] = []
        _emit(context, builder, _bound(method, [state, *map(Typed, signature.args[1:], args[1:])]), results)
        # Release the intermediate results. The last result is the method's.
        for kind, value in results[:-1] if context.enable_nrt else ():
            context.nrt.decref(builder, kind, value)
        return results[-1][1]

    return Template


def register_methods(stream: type, methods: dict[str, Method]) -> None:
    """Let compiled code call `methods` on the class `stream`, and refuse a stream that a `prange` shares."""
    method_templates = {name: _template_for(name, method) for name, method in methods.items()}

    def refuse_shared(name: str, kind: Any) -> None:
        if getattr(kind, "instance_class", None) is stream:
            raise numba.TypingError(
                f"the stream {name.partition('.')[0]!r} is made outside a prange loop and used inside it, "
                "but each iteration needs its own: call fastrv.jit.stream(seed, index) in the loop"
            )

    check_parallel_inputs(refuse_shared)

    @templates.infer_getattr
    class Attributes(templates.AttributeTemplate):  # type: ignore[misc]
        key = types.NamedUniTuple

        def generic_resolve(self, kind: Any, name: str) -> Any:
            is_ours = kind.instance_class is stream and name in method_templates
            return types.BoundFunction(method_templates[name], kind) if is_ours else None
