"""How a user's compiled code calls fastrv's, and can still be cached by Numba.

The user's code holds no address and no sampler, only the name of a *link*, which it looks up once. A link
points to a chain of routines. The function of a `Routine` is ``int64 f(routine, state, values)``, where
`state` points to the stream's state words, `values` points to `Values`, and the result is a status.

A routine never rejects a call as invalid. It passes any call that it does not accept to the next routine, and
the last passes it to Python. Python then raises the error, or compiles a routine for such calls.

A function call costs more than a short sampler does, so the user's code also has an inlined copy of the
link's *usual* routine, the one that accepts typical parameters. `_stamp.py` has Numba compile that code again
when fastrv changes.
"""

import ctypes
import functools
import json
import math
import weakref
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import int64, types
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from .._backend.compilation import numba_api
from .._backend.compilation.numba_api import cgutils
from .._backend.extension import cpython
from .._backend.extension.wrappers import c_function
from .._backend.language.annotations import FLOAT64, INT64, Ints, Words
from .._backend.language.marks import inline
from .._backend.language.pointers import address, call, view
from .._backend.language.status import DONE, FAILED
from .._backend.language.structs import MoreInts, Struct
from .._backend.process.subnormals import emit_resume_flushing, emit_stop_flushing
from .._compiler.program import column_at
from . import _errors, _stamp
from ._errors import WORD

_RESOLVE = "fastrv_resolve"
_LOOKUP_COST = 250
"""What looking up a link adds to a caller's size, in LLVM's units. A draw has two lookups."""
_PROTOTYPE = ir.FunctionType(WORD, [WORD.as_pointer()] * 3)


class Routine(Struct):
    """A compiled function, and the address of the routine that gets the calls which it does not accept.

    A subclass adds the data that its function needs.
    """

    function: int
    next: int


class Output(Struct):
    """The address and the size of the contiguous array that a call fills."""

    out: int
    count: int
    """The number of items in the output."""


class Values(Output):
    """The output and the parameters of a call."""

    parameters: Annotated[Ints, 6]
    """A word for each parameter: a number's bits, 0 for None, or the address of an `ArrayFields`."""


class ArrayFields(Struct):
    """An array that is passed to a routine."""

    data: int
    size: int
    itemsize: int
    ndim: int
    shape: MoreInts
    """The shape, and then the strides."""


@inline
def enter(routine: int, state: Words, values: Output) -> int:
    """Call the routine at this address, and return its status."""
    return call(view(routine, Routine).function, int64, (routine, state, values))


def emit_enter(builder: Any, routine: Any, state: Any, values: Any) -> Any:
    """Emit the LLVM code that does what `enter` does."""
    routine = builder.inttoptr(routine, WORD.as_pointer())
    function = builder.inttoptr(builder.load(routine), _PROTOTYPE.as_pointer())
    return builder.call(function, [routine, state, values])


def enter_from_python(routine: int, state: Any, values: Any) -> int:
    return c_function(enter, gil=True)(routine, state, values)


_links: "weakref.WeakValueDictionary[int, Link]" = weakref.WeakValueDictionary()


@_errors.callback(3, FAILED)
def _ask_python(routine: int, state: int, values: int) -> int:
    return _links[routine].handle_in_python(state, values)


class Link:
    """A chain of routines that ends in Python.

    `address` points to a word with the first routine's address.
    """

    usual: Any = None
    """The `OneValue` to inline, if there is one."""

    def __init__(self) -> None:
        self._python = Routine(function=_ask_python)
        self._routines: list[Routine] = []
        self._head = np.array([self._python.address])
        _links[self._python.address] = self
        self.address = address(self._head)

    @property
    def first(self) -> int:
        """The address of the first routine."""
        return self._head.item()

    def handle_in_python(self, state: int, values: int) -> int:
        """Handle a call that no routine has accepted, and return its status.

        By default the routines are taken to accept every valid call, unless they run out of memory.
        """
        raise MemoryError("fastrv could not allocate its scratch memory")

    def add(self, routine: Routine) -> None:
        """Append a routine to the chain, ahead of the call to Python."""
        with numba_api.compiler_lock:
            routine.next = self._python.address
            if self._routines:
                self._routines[-1].next = routine.address
            else:
                self._head[0] = routine.address
            self._routines.append(routine)


OUT_OF_MEMORY = Link()
"""A link that raises MemoryError. It follows a routine that declines a call only for lack of memory."""


def read(values: int, letters: str) -> list[Any]:
    """Return a call's parameters as Python objects. `letters` gives the type of each.

    "d" is a float, "q" an int and "-" None. "D", "Q" and "Z" are arrays of float64, int64 and complex128. "S"
    is an array of which only the shape is wanted.
    """
    words = column_at(values + 8 * Output.words, len(letters), INT64)
    return [
        None
        if letter == "-" or (letter.isupper() and not word)
        else _array_at(word.item(), letter)
        if letter.isupper()
        else word.view(letter).item()
        for letter, word in zip(letters, words, strict=True)
    ]


def _array_at(where: int, letter: str) -> Any:
    array = ArrayFields.from_address(where)
    shape = tuple(column_at(where + 8 * ArrayFields.words, array.ndim, INT64).tolist())
    if letter == "S":
        return shape
    return column_at(array.data, array.size, np.dtype(letter.lower().replace("z", "c16"))).reshape(shape)


def output_of(values: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Return a flat view of the array that a call fills."""
    output = Output.from_address(values)
    return column_at(output.out, output.count, dtype)


makers: dict[str, Callable[..., Link]] = {}
"""The function that makes a link, by the first word of the link's name. It is passed the other words."""


def name_for(*words: Any) -> str:
    """Return the name of a link: a key of `makers` and that maker's arguments, as a JSON list."""
    return json.dumps(words)


@functools.cache
def _link_named(name: str) -> Link:
    kind, *words = json.loads(name)
    return makers[kind](*words)


@functools.cache
def _usual_routine(name: str) -> Routine:
    return _link_named(name).usual.routine(compiled=False)


@_errors.callback(1, 0, _RESOLVE)
def _resolve(text: int) -> int:
    """Return the address of a link or of its usual routine, given the C string from `_emit_lookup`."""
    stamp, _, request = ctypes.string_at(text).decode().partition(" ")
    if stamp != _stamp.CURRENT:
        _stamp.refuse_unstamped()
    wanted, _, name = request.partition(" ")
    with numba_api.compiler_lock:  # Two threads must get the same object, or one copy would be freed.
        return (_usual_routine(name) if wanted == "usual" else _link_named(name)).address


_errors.watch_parallel_loops(_RESOLVE)
cpython.forever((_link_named, _usual_routine, OUT_OF_MEMORY))  # Kernels keep their addresses.


def words_for(out: NDArray[Any], parameters: Sequence[Any]) -> tuple[NDArray[np.int64], Any]:
    """Return the words of a call's `Values`, and the objects that must stay alive while those are in use."""
    words = np.zeros(Output.words + len(parameters), np.int64)
    descriptions = []
    words[: Output.words] = address(out), out.size
    for k, x in enumerate(parameters, Output.words):
        if isinstance(x, np.ndarray):
            descriptions.append(np.array([address(x), x.size, x.itemsize, x.ndim, *x.shape, *x.strides]))
            words[k] = address(descriptions[-1])
        elif x is not None:
            (words.view(FLOAT64) if isinstance(x, float | np.floating) else words)[k] = x
    return words, (descriptions, parameters)


def run(link: Any, state: NDArray[np.uint64], out: NDArray[Any], parameters: tuple[Any, ...]) -> None:
    """Fill the contiguous array `out` by calling a link, which is given by a constant name or an address."""
    if isinstance(link, str):
        with numba_api.compiler_lock:
            link = _link_named(link).address
    words, _kept = words_for(out, parameters)
    if enter_from_python(column_at(link, 1, INT64).item(), state, words):
        _errors.raise_pending()


def run_one(link: Any, state: NDArray[np.uint64], dtype: np.dtype[Any], parameters: tuple[Any, ...]) -> Any:
    """Draw one number by calling a link, as `run` does, and return it."""
    run(link, state, out := np.empty(1, dtype), parameters)
    return out.item()


def _is_link(kind: Any) -> bool:
    return isinstance(kind, types.StringLiteral | types.Integer)


@type_callable(run)
def _type_run(_: Any) -> Any:
    return lambda link, state, out, parameters: types.none if _is_link(link) else None


@type_callable(run_one)
def _type_run_one(_: Any) -> Any:
    return lambda link, state, dtype, parameters: dtype.dtype if _is_link(link) else None


def _emit_outlined(context: Any, builder: Any, args: Sequence[Any], emit: Callable[..., None]) -> None:
    """Put the code that `emit` writes into a function of its own, call that, and raise if it fails.

    The function is inlined late. That hides its branches from Numba, which removes the reference counting of
    a function's arguments only if it finds few branches between an increment and its decrement.
    """
    _stamp.emit_stamp(context, builder)
    prototype = ir.FunctionType(WORD, [each.type for each in args])
    function = ir.Function(builder.module, prototype, builder.module.get_unique_name("fastrv_call"))
    function.linkage = "internal"
    function.attributes.add("alwaysinline")
    emit(inner := ir.IRBuilder(function.append_basic_block()), *function.args)
    inner.ret(WORD(DONE))
    _errors.emit_raise_if(context, builder, cgutils.is_not_null(builder, builder.call(function, args)))


def _emit_fail_if(builder: Any, failed: Any) -> None:
    with cgutils.if_unlikely(builder, failed):
        builder.ret(WORD(FAILED))


@lower_builtin(run, types.Any, types.Array, types.Array, types.BaseTuple)
def _lower_run(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    def emit(builder: Any, *args: Any) -> None:
        data, size, *_ = numba_api.emit_array_fields(context, builder, signature.args[2], args[2])
        # Seeding uses no floats. Like a single draw, it is too short to pay for reading the CPU's mode.
        is_seeding = getattr(signature.args[0], "literal_value", None) == name_for("seed")
        _emit_run(context, builder, signature.args, args, data, size, keep_subnormals=not is_seeding)

    _emit_outlined(context, builder, args, emit)
    return context.get_dummy_value()


@lower_builtin(run_one, types.Any, types.Array, types.Any, types.BaseTuple)
def _lower_run_one(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    result = cgutils.alloca_once(builder, context.get_data_type(signature.return_type))
    _emit_outlined(context, builder, [result, *args], functools.partial(_emit_one, context, signature.args))
    return numba_api.emit_load(context, builder, result, signature.return_type)


def _emit_one(context: Any, kinds: Any, builder: Any, result: Any, *args: Any) -> None:
    """Emit a single draw into `result`. Try the inlined usual routine first, if the link has one."""

    def emit_call_of_link() -> None:
        # The link writes to a temporary, so that `result` does not escape and can stay in a register.
        temporary = cgutils.alloca_once(builder, result.type.pointee)
        _emit_run(context, builder, kinds, args, builder.ptrtoint(temporary, WORD), WORD(1))
        builder.store(builder.load(temporary), result)

    link = kinds[0]
    if isinstance(link, types.Integer) or not (usual := _link_named(link.literal_value).usual):
        emit_call_of_link()
        return
    routine = builder.inttoptr(_emit_lookup(context, builder, "usual", link.literal_value), WORD.as_pointer())
    symbol, library = usual.inlinable()
    context.add_linking_libs([library])
    passed = _emit_arguments(context, builder, kinds, args, builder.ptrtoint(result, WORD), WORD(1))
    function = cgutils.get_or_insert_function(builder.module, _PROTOTYPE, symbol)
    status = builder.call(function, [routine, *passed])
    with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, status)):
        _emit_fail_if(builder, builder.icmp_signed("==", status, WORD(FAILED)))
        emit_call_of_link()


def _emit_run(
    context: Any, builder: Any, kinds: Any, args: Any, out: Any, count: Any, keep_subnormals: bool = False
) -> None:
    """Emit a call of a link's first routine.

    With `keep_subnormals`, the CPU does not flush them meanwhile.
    """
    link = (
        args[0]
        if isinstance(kinds[0], types.Integer)
        else _emit_lookup(context, builder, "link", kinds[0].literal_value)
    )
    passed = _emit_arguments(context, builder, kinds, args, out, count)
    flush_bits = emit_stop_flushing(builder) if keep_subnormals else WORD(0)
    status = emit_enter(builder, builder.load(builder.inttoptr(link, WORD.as_pointer())), *passed)
    emit_resume_flushing(builder, flush_bits)
    _emit_fail_if(builder, cgutils.is_not_null(builder, status))


def _emit_arguments(
    context: Any, builder: Any, kinds: Any, args: Any, out: Any, count: Any
) -> tuple[Any, Any]:
    """Emit the pointers `state` and `values` that a routine takes. The values are put in stack memory."""

    def on_the_stack(words: Sequence[Any]) -> Any:
        memory = cgutils.alloca_once(builder, WORD, len(words))
        for k, word in enumerate(words):
            builder.store(word, builder.gep(memory, [WORD(k)]))
        return memory

    def word_of(kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            return builder.ptrtoint(
                on_the_stack(numba_api.emit_array_fields(context, builder, kind, value)), WORD
            )
        if isinstance(kind, types.Float):
            return builder.bitcast(context.cast(builder, value, kind, types.float64), WORD)
        return WORD(0) if kind == types.none else context.cast(builder, value, kind, types.int64)

    state = builder.inttoptr(
        numba_api.emit_array_fields(context, builder, kinds[1], args[1])[ArrayFields.fields["data"].word],
        WORD.as_pointer(),
    )
    parameters = cgutils.unpack_tuple(builder, args[3], len(kinds[3]))
    return state, on_the_stack([out, count, *map(word_of, kinds[3], parameters)])


def _emit_lookup(context: Any, builder: Any, wanted: str, name: str) -> Any:
    """Emit the lookup of a "link" or of its "usual" routine, which runs only the first time."""
    known = ir.GlobalVariable(builder.module, WORD, builder.module.get_unique_name("fastrv_link"))
    known.linkage = "internal"
    known.initializer = WORD(0)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(known))):
        text = builder.ptrtoint(
            context.insert_const_string(builder.module, f"{_stamp.CURRENT} {wanted} {name}"), WORD
        )
        found = _errors.emit_call(builder, _RESOLVE, text)
        numba_api.ease_inlining(found.callee, _LOOKUP_COST)
        _emit_fail_if(builder, cgutils.is_null(builder, found))
        builder.store(found, known)
    return builder.load(known)


class _Refusal(Link):
    """A link that always raises ValueError, with a rule and the values that broke it.

    Compiled code calls it in place of a `raise`, whose exception a `prange` would lose.
    """

    def __init__(self, rule: str, letters: str) -> None:
        super().__init__()
        self._rule = rule
        self._letters = letters

    def handle_in_python(self, state: int, values: int) -> int:
        shown = (
            str(int(x)) if math.isfinite(x) and x == int(x) else str(x) for x in read(values, self._letters)
        )
        raise ValueError(f"{self._rule}, got {' and '.join(shown)}")


makers["refuse"] = _Refusal
