"""Runs a recipe from compiled code that holds the GIL: a few values one at a time, and more in blocks.

Both give the same bits. Where a runner lacks something, such as a kernel that has not been compiled,
the compiled code asks Python for it.
"""

import ctypes
import functools
from typing import Annotated, Any

import numpy as np

from ..._backend.extension import cpython
from ..._backend.language.annotations import Ints, Object
from ..._backend.language.casts import int64, uint8
from ..._backend.language.marks import inline
from ..._backend.language.pointers import address, address_in, call, view
from ..._backend.language.structs import Struct
from ..._backend.loading.native_code import NotCompiledError, c_address, compiling_only_if
from ..._compiler.graph import Graph
from ..._compiler.interpreter import FIRST_INPUT, NEXT_INSTRUCTION, execute
from ..._compiler.lowering import Lowering
from ..._compiler.program import Program, StuckError, Workspace
from ..._compiler.recipe import DrawMode, Recipe, record
from ..._compiler.scalar_function import fits, fused_address
from ..._compiler.scalar_lowering import ScalarLowering, ScatteredScalarLowering
from ..._engines import source
from ..chunks import BUFFERED
from ..job import parameter_for
from ..program_cache import prepared, thread_share
from . import tiers

MOST_ARGUMENTS = 124
_NEEDS_SCALAR, _HAS_STOPPED = range(2)
"""What Python is asked to attend to. Any other request is the address of inputs to run."""

_FEW_VALUES = {DrawMode.LANES: 64, DrawMode.COUNTERS: 32, DrawMode.SEQUENCE: 32}
"""Up to so many values, an element at a time is quicker than whole blocks."""
_WORTH_THE_GIL = 2048
"""Other threads may run during a fill of this many values."""


STUCK = cpython.fixed("StuckError", StuckError)


class Place(Struct):
    """Which elements of which stream a run is for."""

    key: int
    salt: int
    """On a sequential engine, the address of its source."""
    position: int
    """Where elements are not neighbours, the address of their positions."""
    count: int


class Inputs(Place):
    arguments: Annotated[Ints, MOST_ARGUMENTS]
    """The recipe's, and after them the address of the output."""


class RunnerState(Struct):
    run: int
    serve: Object
    """The Python function that takes requests: `Runner._serve`."""
    input_count: int
    twin: int
    """The same recipe's runner for sequential engines, or 0 in that runner itself."""
    few: int
    """Up to so many values come from the scalar function."""
    scalar_function: int
    scalar_workspace: int
    scalar_is_busy: int
    wait: int
    """Counts down the runs that are to go by blocks, before the scalar function is compiled."""
    execute: int
    workspace: int
    is_busy: int
    thread_share: Ints


def _run(runner: RunnerState, inputs: Inputs) -> bool:
    done = _draw(runner, inputs)
    if runner.twin == 0 and source.is_overdrawn(view(inputs.salt, source.Source)):
        cpython.set_error(STUCK())  # This replaces the error of a check that failed on filler values.
        return False
    return done


@inline
def _draw(runner: RunnerState, inputs: Inputs) -> bool:
    count = inputs.count
    if count <= runner.few and runner.scalar_is_busy == 0:
        if runner.scalar_function == 0:
            runner.wait -= 1
            if runner.wait < 0 and not _ask(runner, _NEEDS_SCALAR):
                return False
        if runner.scalar_function != 0 and runner.scalar_is_busy == 0:
            runner.scalar_is_busy = 1
            done = call(runner.scalar_function, uint8, (inputs, runner.scalar_workspace)) != 0
            runner.scalar_is_busy = 0
            if done or cpython.pending_error() != 0:
                return done
    if runner.workspace == 0 or runner.is_busy != 0:
        return _ask(runner, address_in(inputs))
    cells = view(runner.workspace, int64)
    runner.is_busy = 1
    cells[NEXT_INSTRUCTION] = 0
    for k in range(runner.input_count):
        cells[FIRST_INPUT + k] = view(inputs, int64)[k]
    thread = cpython.drop_gil() if count >= _WORTH_THE_GIL else 0
    stopped = call(runner.execute, int64, (cells,))
    if thread != 0:
        cpython.take_gil(thread)
    done = cpython.pending_error() == 0 and (stopped == 0 or _ask(runner, _HAS_STOPPED))
    runner.is_busy = 0
    return done


@inline
def _ask(runner: RunnerState, request: int) -> bool:
    number = cpython.new_int(request)
    result = cpython.call_with_one(runner.serve, number) if number != 0 else 0
    cpython.release(number)
    cpython.release(result)
    return result != 0


@inline
def run(runner: int, inputs: Inputs) -> bool:
    """Draw at least one value by the runner at this address. If it fails, an exception is set."""
    return call(view(runner, RunnerState).run, uint8, (runner, inputs)) != 0


@inline
def twin_of(runner: int) -> int:
    return view(runner, RunnerState).twin


@inline
def would_share(runner: int, count: int) -> bool:
    """Whether so many values may repay a second thread."""
    return count >> 1 >= max(view(runner, RunnerState).thread_share[0], BUFFERED)


class Runner:
    """Runs one recipe for compiled callers.

    Its scalar function and its program are made when first needed.
    """

    address: int

    def __init__(self, draw_mode: DrawMode, recipe: Recipe, dtype: np.dtype[Any], *kinds: Any) -> None:
        self._draw_mode = draw_mode
        self._has_waited = False
        self._job: tuple[Any, ...] = recipe, dtype, *kinds
        self._ready: dict[str, tuple[Program, Workspace]] = {}
        twin = None if draw_mode is DrawMode.SEQUENCE else Runner(DrawMode.SEQUENCE, recipe, dtype, *kinds)
        self._state = RunnerState(
            run=c_address(_run),
            serve=id(serve := self._serve),
            input_count=Place.words + len(kinds) + 1,
            twin=twin.address if twin else 0,
            few=_FEW_VALUES[draw_mode],
            thread_share=address(share := thread_share(*self._job)),
        ).keeping(serve, twin, share)
        self.address = self._state.address

    def _serve(self, request: int) -> None:
        if request == _NEEDS_SCALAR:
            self._load_scalar_function()
        elif request == _HAS_STOPPED:
            Program.resume(*self._ready["workspace"])
        else:
            self._state.execute = c_address(execute)
            program = self._adopt("workspace", prepared(self._draw_mode, *self._job))
            program.run(*program.inputs.unpack(ctypes.string_at(request, program.inputs.size)))

    def _load_scalar_function(self) -> None:
        recipe, dtype, *kinds = self._job
        graph = record(recipe, list(map(parameter_for, kinds)), dtype, self._draw_mode, one_at_a_time=True)
        if not fits(graph):
            self._state.few = 0
            return
        program = self._adopt("scalar_workspace", _scalar_lowering(self._draw_mode, graph).program())
        try:
            with compiling_only_if(self._has_waited or not tiers.BLOCK_CALLS):
                self._state.scalar_function = fused_address(
                    program, pauses=self._draw_mode is not DrawMode.SEQUENCE
                )
        except NotCompiledError:
            self._state.wait = tiers.BLOCK_CALLS
            self._has_waited = True

    def _adopt(self, field: str, program: Program) -> Program:
        """Put a workspace in this field, unless there is one already. Returns its program."""
        program, space = self._ready.get(field) or self._ready.setdefault(
            field, (program, program.workspace())
        )
        setattr(self._state, field, space.where)
        return program


def _scalar_lowering(draw_mode: DrawMode, graph: Graph) -> Lowering:
    if draw_mode is DrawMode.SEQUENCE:
        from ..._compiler.serial_lowering import FusedLowering, is_bare

        return FusedLowering(graph, is_bare(graph))
    return (ScalarLowering if draw_mode is DrawMode.LANES else ScatteredScalarLowering)(graph)


runner_for = functools.lru_cache(1024)(Runner)
"""The runner of a recipe, for arguments of these kinds."""
