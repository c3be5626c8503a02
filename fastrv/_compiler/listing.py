"""Lists a program as text. With FASTRV_SHOW_PROGRAMS set, each program is printed when it is made."""

from typing import Any

from . import interpreter
from .kernels import Once
from .program import Program
from .vector_loop import Loop


def _kernel(action: Any) -> str:
    if isinstance(action, Loop):
        names = (
            getattr(getattr(stage, "step", None), "__name__", None) or type(stage).__name__
            for stage in action.stages
        )
        return f"loop [{', '.join(names)}]"
    return f"call {action.step.__name__}" if isinstance(action, Once) else "call the loop that draws in order"


def listing(program: Program) -> str:
    """Return a line for each instruction. r5 stands for register 5, and the inputs start at r2."""
    code = program.code.tolist()
    lines = []
    instructions = [code[at * interpreter.WIDTH :][: interpreter.WIDTH] for at in range(program.length)]
    starts = sorted({b for operation, _, b, _, _ in instructions if operation == interpreter.CALL})
    ends = dict(zip(starts, [*starts[1:], len(code)], strict=False))
    for at, (operation, a, b, c, d) in enumerate(instructions):
        if operation == interpreter.CALL:
            text = f"{_kernel(program.actions[at])} on {' '.join(f'r{k}' for k in code[b : ends[b]])}"
        else:
            text = {
                interpreter.LINEAR: f"r{a} = r{b} * {c} + r{d}",
                interpreter.JUMP_IF: f"go to {b} {'if' if c else 'unless'} r{a}",
                interpreter.CUT: f"r{a} to r{a + 4} = the next pass, of at most {d} from r{b} with r{c} left",
                interpreter.HOST: "return to Python",
                interpreter.END: "end",
            }[operation]
        lines.append(f"{at:4}  {text}")
    return "\n".join(lines)
