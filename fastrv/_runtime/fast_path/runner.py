"""Runs a recipe from compiled code that holds the GIL: a few values one at a time, and more in blocks.

Both give the same bits. A runner is an array of cells. What is not ready in them, such as a kernel
that has not been compiled, the compiled code asks of Python.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._backend import cpython
from ..._backend.annotations import Ints
from ..._backend.casts import int64, uint8
from ..._backend.marks import inline
from ..._backend.native_code import NotCompiledError, c_address, compiling_only_if
from ..._backend.pointers import address, address_in, call, view
from ..._compiler.graph import walk
from ..._compiler.interpreter import FIRST_INPUT, NEXT_INSTRUCTION, execute
from ..._compiler.program import Program, Workspace
from ..._compiler.recipe import Feed, Recipe, record
from ..._compiler.scalar_function import fused_address
from ..._compiler.scalar_lowering import ScalarLowering, ScatteredScalarLowering
from ..job import parameter_for
from ..program_cache import prepared
from . import tiers

KEY, SALT, POSITION, COUNT, ARGUMENTS = range(5)
"""The inputs of a run. The address of the output follows the arguments.

Where elements are not neighbours, POSITION has the address of their positions.
"""

_RUN, _ATTEND, _INPUTS, _FEW, _SCALAR, _SCALAR_CELLS, _EXECUTE, _WORKSPACE, _BUSY, _WAIT, _SIZE = range(11)
"""`_WAIT` counts down the runs that are to go by blocks, before the scalar function is compiled."""
_NEEDS_SCALAR, _HAS_STOPPED = range(2)
"""What Python is asked to attend to. Any other request is the address of inputs to run."""

_FEW_VALUES = {Feed.LANES: 64, Feed.COUNTERS: 12}
"""Up to here, an element at a time is quicker than whole blocks."""
_MOST_NODES = 500
"""A larger recipe, such as a mixture of many parts, would take too long to compile in one piece."""
_WORTH_THE_GIL = 2048
"""Other threads may run during a fill of this many values."""


def _run(runner: Ints, inputs: Ints) -> bool:
    count = inputs[COUNT]
    if count <= runner[_FEW]:
        if runner[_SCALAR] == 0:
            runner[_WAIT] -= 1
            if runner[_WAIT] < 0 and not _ask(runner, _NEEDS_SCALAR):
                return False
        if runner[_SCALAR] != 0 and call(runner[_SCALAR], uint8, (inputs, runner[_SCALAR_CELLS])):
            return True
    if runner[_WORKSPACE] == 0 or runner[_BUSY] != 0:
        return _ask(runner, address_in(inputs))
    cells = view(runner[_WORKSPACE], int64)
    runner[_BUSY], cells[NEXT_INSTRUCTION] = 1, 0
    for k in range(runner[_INPUTS]):
        cells[FIRST_INPUT + k] = inputs[k]
    thread = cpython.drop_gil() if count >= _WORTH_THE_GIL else 0
    stopped = call(runner[_EXECUTE], int64, (cells,))
    if thread != 0:
        cpython.take_gil(thread)
    done = stopped == 0 or _ask(runner, _HAS_STOPPED)
    runner[_BUSY] = 0
    return done


@inline
def _ask(runner: Ints, request: int) -> bool:
    number = cpython.new_int(request)
    result = cpython.call_with_one(runner[_ATTEND], number) if number != 0 else 0
    cpython.release(number)
    cpython.release(result)
    return result != 0


@inline
def run(runner: int, inputs: Ints) -> bool:
    """Draw at least one value by the runner at this address. If it fails, an exception is set."""
    cells = view(runner, int64)
    return call(cells[_RUN], uint8, (cells, inputs)) != 0


class Runner:
    """Leaves every run to a Python function, which gets the address of the inputs."""

    def __init__(self, attend: Callable[[int], None]) -> None:
        self._cells, self._attend = np.zeros(_SIZE, np.int64), attend
        self._cells[_RUN], self._cells[_ATTEND] = c_address(_run), id(attend)
        self.address = address(self._cells)


class _CompiledRunner(Runner):
    """For the default engine. Each way of running is prepared when it is first needed."""

    def __init__(self, feed: Feed, recipe: Recipe, dtype: np.dtype[Any], *kinds: Any) -> None:
        super().__init__(self._serve)
        self._feed, self._job, self._has_waited = feed, (recipe, dtype, *kinds), False
        self._graph = record(recipe, list(map(parameter_for, kinds)), dtype, feed, singly=True)
        self._ready: dict[int, tuple[Program, Workspace]] = {}
        self._cells[_INPUTS] = ARGUMENTS + len(kinds) + 1
        if sum(1 for _ in walk(self._graph.block.nodes)) <= _MOST_NODES and not self._graph.calls_python:
            self._cells[_FEW] = _FEW_VALUES[feed]

    def _serve(self, request: int) -> None:
        if request == _NEEDS_SCALAR:
            self._load_scalar_function()
        elif request == _HAS_STOPPED:
            Program.resume(*self._ready[_WORKSPACE])
        else:
            self._cells[_EXECUTE] = c_address(execute)
            program = self._adopt(_WORKSPACE, prepared(self._feed, *self._job))
            program.run(*program.inputs.unpack(ctypes.string_at(request, program.inputs.size)))

    def _load_scalar_function(self) -> None:
        lowering = ScalarLowering if self._feed is Feed.LANES else ScatteredScalarLowering
        try:
            with compiling_only_if(self._has_waited or not tiers.BLOCK_CALLS):
                self._cells[_SCALAR] = fused_address(
                    self._adopt(_SCALAR_CELLS, lowering(self._graph).program())
                )
        except NotCompiledError:
            self._cells[_WAIT], self._has_waited = tiers.BLOCK_CALLS, True

    def _adopt(self, cell: int, program: Program) -> Program:
        """Put a workspace in this cell, unless there is one already. Returns its program."""
        program, space = self._ready.get(cell) or self._ready.setdefault(cell, (program, program.workspace()))
        self._cells[cell] = space.where
        return program


runner_for = functools.lru_cache(1024)(_CompiledRunner)
"""The runner of a recipe on the default engine, for arguments of these kinds."""
