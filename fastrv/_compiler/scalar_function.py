"""Compiles a program that works an element at a time into one function, which needs no interpreter.

The function is ``bool f(int64 *inputs, int64 *registers)``. The program's registers become local variables,
and its constants are compiled in. Only addresses, which differ between processes, are read from `registers`.
The function gives up, and returns false, where the interpreter would call Python or would pause for Ctrl-C.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from llvmlite import ir

from .._backend.language.deferred import cgutils
from .._backend.loading.native_code import CFunction, load
from . import interpreter
from .graph import Graph, walk
from .kernels import REGISTER, Once, RegisterAccess, begin_kernel
from .program import Program

_MOST_ROUNDS = 1 << 14
"""The backward jumps after which the function gives up, since it cannot pause for Ctrl-C.

A higher limit leaves fewer calls to the interpreter, but delays Ctrl-C for longer.
"""
_MOST_NODES = 500
"""The most nodes in a graph that is compiled as one function. The limit bounds the time to compile it."""
_FLAG = ir.IntType(8)


def _constants(program: Program) -> list[int | None]:
    """Return the initial value of each register, or None if it is an address."""
    return [
        None if k in program.addresses else bits for k, bits in enumerate(program.initial_registers.tolist())
    ]


def key_of(program: Program) -> str:
    """Return a name for the program's machine code, which no program with different code has."""
    kernels = {at: action.name() for at, action in program.actions.items() if isinstance(action, Once)}
    return f"{program.code.tolist()} {kernels} {_constants(program)} {program.inputs.format}"


def fits(graph: Graph) -> bool:
    """Return whether a graph can be compiled as one function.

    It must not call Python, and must be small: a mixture of many parts would take too long to compile. A
    model's size has a limit of its own, and its loops would be too slow in any other way.
    """
    is_small = sum(1 for _ in walk(graph.block.nodes)) <= _MOST_NODES
    return (is_small or graph.has_long_loop) and not graph.calls_python


class Fused(NamedTuple):
    """A program's single function, as a kernel that another program calls. It never gives up for Ctrl-C.

    The operands are the program's inputs, the address of its registers, and a flag that the kernel sets if it
    reaches the end.
    """

    program: Program

    def name(self) -> str:
        return f"kernel {key_of(self.program)}"

    def define(self, entry: CFunction) -> None:
        *inputs, registers, done = begin_kernel(entry, self.program.inputs.size // 8 + 2).pointers
        builder = entry.builder
        builder.store(REGISTER(0), done)
        where = builder.inttoptr(builder.load(registers), REGISTER.as_pointer())
        emit_program(entry, self.program, list(map(builder.load, inputs)), where, None)
        builder.store(REGISTER(1), done)
        builder.ret_void()


def fused_address(program: Program, pauses: bool = True) -> int:
    """Return the address of the program's single function, which is compiled if necessary.

    Call the function with the registers of one of the program's workspaces. With `pauses`, it gives up after
    `_MOST_ROUNDS` rounds.
    """

    def define(entry: CFunction) -> None:
        builder, (inputs, registers) = entry.begin(_FLAG, [REGISTER.as_pointer()] * 2)
        words = [builder.load(builder.gep(inputs, [REGISTER(k)])) for k in range(program.inputs.size // 8)]
        emit_program(entry, program, words, registers, lambda _: _FLAG(0), _MOST_ROUNDS * pauses)
        builder.ret(_FLAG(1))

    return load(key_of(program), define)


def emit_program(
    entry: CFunction,
    program: Program,
    inputs: Sequence[Any],
    registers: Any,
    failure: Callable[[int], Any] | None,
    most_rounds: int = 0,
) -> None:
    """Emit a program's instructions into the function `entry`. At the end, the caller emits the return.

    Where the program gives up, the function returns the value that `failure(reason)` emits, or nothing if
    `failure` is None. Unless `most_rounds` is 0, it also gives up after that many backward jumps.
    """
    builder = entry.builder
    constants = _constants(program)

    def give_up(reason: int) -> None:
        builder.ret(failure(reason)) if failure else builder.ret_void()

    def first_value(k: int) -> Any:
        if 0 <= k - interpreter.FIRST_INPUT < len(inputs):
            return inputs[k - interpreter.FIRST_INPUT]
        return (
            builder.load(builder.gep(registers, [REGISTER(k)]))
            if constants[k] is None
            else REGISTER(constants[k])
        )

    variables = [cgutils.alloca_once_value(builder, first_value(k)) for k in range(len(constants))]
    rounds = cgutils.alloca_once_value(builder, REGISTER(most_rounds))
    code = program.code.tolist()
    instructions = [
        code[at : at + interpreter.WIDTH]
        for at in range(0, program.length * interpreter.WIDTH, interpreter.WIDTH)
    ]
    targets = sorted(
        {instruction[2] for instruction in instructions if instruction[0] == interpreter.JUMP_IF}
    )
    starts = {at: builder.append_basic_block() for at in targets}
    for at, (operation, a, b, c, d) in enumerate(instructions):
        if at in starts:
            builder.branch(starts[at])
            builder.position_at_end(starts[at])
        if operation == interpreter.CALL:
            kernel: Any = program.actions[at]
            operands = code[b : b + len(kernel.inputs) + len(kernel.outputs)]
            kernel.emit(entry, RegisterAccess(entry, [variables[k] for k in operands]))
        elif operation == interpreter.LINEAR:
            product = builder.mul(builder.load(variables[b]), REGISTER(c))
            builder.store(builder.add(product, builder.load(variables[d])), variables[a])
        elif operation == interpreter.JUMP_IF:
            with builder.if_then(
                builder.icmp_unsigned("!=" if c else "==", builder.load(variables[a]), REGISTER(0)),
                likely=bool(d) or None,
            ):
                if most_rounds and b <= at:
                    builder.store(left := builder.sub(builder.load(rounds), REGISTER(1)), rounds)
                    with cgutils.if_unlikely(builder, cgutils.is_null(builder, left)):
                        give_up(interpreter.LOOP_LIMIT)
                builder.branch(starts[b])
        elif operation == interpreter.HOST:
            give_up(a)
            builder.position_at_end(builder.append_basic_block())
