"""Compiles a whole program that works an element at a time, into one function with no interpreter.

It is ``bool f(int64 *inputs, int64 *cells)``. Registers become local variables and constants are
compiled in; only addresses, which differ between processes, are read from the cells. The function gives up,
and returns false, where the interpreter would call Python or would pause for Ctrl-C.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from llvmlite import ir

from .._backend.language.deferred import cgutils
from .._backend.loading.native_code import CFunction, load
from . import interpreter
from .graph import Graph, walk
from .kernels import CELL, Cells, Once, begin_kernel
from .program import Program

_MOST_ROUNDS = 1 << 14
_MOST_NODES = 500
_FLAG = ir.IntType(8)


def _constants(program: Program) -> list[int | None]:
    return [None if k in program.addresses else cell for k, cell in enumerate(program.cells.tolist())]


def key_of(program: Program) -> str:
    """A name for the program's code, which no other program has."""
    kernels = {at: action.name() for at, action in program.actions.items() if isinstance(action, Once)}
    return f"{program.code.tolist()} {kernels} {_constants(program)} {program.inputs.format}"


def fits(graph: Graph) -> bool:
    """Whether it can be compiled in one piece. A mixture of many parts would take too long."""
    return sum(1 for _ in walk(graph.block.nodes)) <= _MOST_NODES and not graph.calls_python


class Fused(NamedTuple):
    """The function as a kernel of another program. It never pauses.

    The operands are its inputs, its `cells`, and a flag that it sets if it reaches the end.
    """

    program: Program

    def name(self) -> str:
        return f"kernel {key_of(self.program)}"

    def define(self, entry: CFunction) -> None:
        *inputs, cells, done = begin_kernel(entry, self.program.inputs.size // 8 + 2).homes
        builder = entry.builder
        builder.store(CELL(0), done)
        where = builder.inttoptr(builder.load(cells), CELL.as_pointer())
        emit_program(entry, self.program, list(map(builder.load, inputs)), where, None)
        builder.store(CELL(1), done)
        builder.ret_void()


def fused_address(program: Program, pauses: bool = True) -> int:
    """The address of the function. Its `cells` are those of one of the program's workspaces."""

    def define(entry: CFunction) -> None:
        builder, (inputs, cells) = entry.begin(_FLAG, [CELL.as_pointer()] * 2)
        words = [builder.load(builder.gep(inputs, [CELL(k)])) for k in range(program.inputs.size // 8)]
        emit_program(entry, program, words, cells, lambda _: _FLAG(0), _MOST_ROUNDS * pauses)
        builder.ret(_FLAG(1))

    return load(key_of(program), define)


def emit_program(
    entry: CFunction,
    program: Program,
    inputs: Sequence[Any],
    cells: Any,
    failure: Callable[[int], Any] | None,
    most_rounds: int = 0,
) -> None:
    """On giving up, the function returns what `failure(reason)` emits. `most_rounds` limits its loops."""
    builder = entry.builder
    constants = _constants(program)

    def give_up(reason: int) -> None:
        builder.ret(failure(reason)) if failure else builder.ret_void()

    def first_value(k: int) -> Any:
        if 0 <= k - interpreter.FIRST_INPUT < len(inputs):
            return inputs[k - interpreter.FIRST_INPUT]
        return builder.load(builder.gep(cells, [CELL(k)])) if constants[k] is None else CELL(constants[k])

    homes = [cgutils.alloca_once_value(builder, first_value(k)) for k in range(len(constants))]
    rounds = cgutils.alloca_once_value(builder, CELL(most_rounds))
    code = program.code.tolist()
    rows = [
        code[at : at + interpreter.WIDTH]
        for at in range(0, program.length * interpreter.WIDTH, interpreter.WIDTH)
    ]
    targets = sorted({row[2] for row in rows if row[0] == interpreter.JUMP_IF})
    starts = {at: builder.append_basic_block() for at in targets}
    for at, (operation, a, b, c, d) in enumerate(rows):
        if at in starts:
            builder.branch(starts[at])
            builder.position_at_end(starts[at])
        if operation == interpreter.CALL:
            kernel: Any = program.actions[at]
            operands = code[b : b + len(kernel.inputs) + len(kernel.outputs)]
            kernel.emit(entry, Cells(entry, [homes[k] for k in operands]))
        elif operation == interpreter.LINEAR:
            product = builder.mul(builder.load(homes[b]), CELL(c))
            builder.store(builder.add(product, builder.load(homes[d])), homes[a])
        elif operation == interpreter.JUMP_IF:
            with builder.if_then(
                builder.icmp_unsigned("!=" if c else "==", builder.load(homes[a]), CELL(0)),
                likely=bool(d) or None,
            ):
                if most_rounds and b <= at:
                    builder.store(left := builder.sub(builder.load(rounds), CELL(1)), rounds)
                    with cgutils.if_unlikely(builder, cgutils.is_null(builder, left)):
                        give_up(interpreter.LOOP_LIMIT)
                builder.branch(starts[b])
        elif operation == interpreter.HOST:
            give_up(a)
            builder.position_at_end(builder.append_basic_block())
