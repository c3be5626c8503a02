"""Runs a recipe from compiled code that holds the GIL: a few values one at a time, and more in blocks.

Both give the same bits. A runner is an array of cells. What is not ready in them, such as a kernel
that has not been compiled, the compiled code asks of Python.
"""

import ctypes
import functools
from typing import Any

import numpy as np

from ..._backend import cpython
from ..._backend.annotations import Ints
from ..._backend.casts import int64, uint8
from ..._backend.marks import inline
from ..._backend.native_code import NotCompiledError, c_address, compiling_only_if
from ..._backend.pointers import address, address_in, call, view
from ..._compiler.graph import Graph
from ..._compiler.interpreter import FIRST_INPUT, NEXT_INSTRUCTION, execute
from ..._compiler.lowering import Lowering
from ..._compiler.program import Program, StuckError, Workspace
from ..._compiler.recipe import Feed, Recipe, record
from ..._compiler.scalar_function import fits, fused_address
from ..._compiler.scalar_lowering import ScalarLowering, ScatteredScalarLowering
from ..._engines import source
from ..chunks import BUFFERED
from ..job import parameter_for
from ..program_cache import prepared, thread_share
from . import tiers

KEY, SALT, POSITION, COUNT, ARGUMENTS = range(5)
"""The inputs of a run. The address of the output follows the arguments.

Where elements are not neighbours, POSITION has the address of their positions. On a sequential engine,
SALT has its source.
"""

_RUN, _ATTEND, _INPUTS, _TWIN, _FEW, _SCALAR, _SCALAR_CELLS, _SCALAR_BUSY, _WAIT = range(9)
"""`_TWIN` is the same recipe's runner for sequential engines, or 0 in that runner itself.
`_WAIT` counts down the runs that are to go by blocks, before the scalar function is compiled."""
_EXECUTE, _WORKSPACE, _BUSY, _SHARE, _SIZE = range(_WAIT + 1, _WAIT + 6)
_NEEDS_SCALAR, _HAS_STOPPED = range(2)
"""What Python is asked to attend to. Any other request is the address of inputs to run."""

_FEW_VALUES = {Feed.LANES: 64, Feed.COUNTERS: 32, Feed.SEQUENCE: 32}
"""Up to here, an element at a time is quicker than whole blocks."""
_WORTH_THE_GIL = 2048
"""Other threads may run during a fill of this many values."""


STUCK = cpython.fixed("StuckError", StuckError)


def _run(runner: Ints, inputs: Ints) -> bool:
    if not _draw(runner, inputs):
        return False
    if runner[_TWIN] == 0 and source.is_overdrawn(view(inputs[SALT], int64)):
        cpython.set_error(STUCK())
        return False
    return True


@inline
def _draw(runner: Ints, inputs: Ints) -> bool:
    count = inputs[COUNT]
    if count <= runner[_FEW] and runner[_SCALAR_BUSY] == 0:
        if runner[_SCALAR] == 0:
            runner[_WAIT] -= 1
            if runner[_WAIT] < 0 and not _ask(runner, _NEEDS_SCALAR):
                return False
        if runner[_SCALAR] != 0 and runner[_SCALAR_BUSY] == 0:
            runner[_SCALAR_BUSY] = 1
            done = call(runner[_SCALAR], uint8, (inputs, runner[_SCALAR_CELLS])) != 0
            runner[_SCALAR_BUSY] = 0
            if done or cpython.pending_error() != 0:
                return done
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
    done = cpython.pending_error() == 0 and (stopped == 0 or _ask(runner, _HAS_STOPPED))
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


@inline
def twin_of(runner: int) -> int:
    return view(runner, int64)[_TWIN]


@inline
def would_share(runner: int, count: int) -> bool:
    """Whether so many values may repay a second thread."""
    return count >> 1 >= max(view(view(runner, int64)[_SHARE], int64)[0], BUFFERED)


class Runner:
    """Each way of running is prepared when it is first needed."""

    address: int

    def __init__(self, feed: Feed, recipe: Recipe, dtype: np.dtype[Any], *kinds: Any) -> None:
        self._cells, self._attend = np.zeros(_SIZE, np.int64), self._serve
        self._feed, self._has_waited, self.address = feed, False, address(self._cells)
        self._job: tuple[Any, ...] = recipe, dtype, *kinds
        self._ready: dict[int, tuple[Program, Workspace]] = {}
        self._twin = None if feed is Feed.SEQUENCE else Runner(Feed.SEQUENCE, recipe, dtype, *kinds)
        self._cells[_RUN], self._cells[_ATTEND] = c_address(_run), id(self._attend)
        self._cells[_INPUTS], self._cells[_FEW] = ARGUMENTS + len(kinds) + 1, _FEW_VALUES[feed]
        self._share = thread_share(*self._job)
        self._cells[_SHARE] = address(self._share)
        self._cells[_TWIN] = self._twin.address if self._twin else 0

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
        recipe, dtype, *kinds = self._job
        graph = record(recipe, list(map(parameter_for, kinds)), dtype, self._feed, singly=True)
        if not fits(graph):
            self._cells[_FEW] = 0
            return
        program = self._adopt(_SCALAR_CELLS, _scalar_lowering(self._feed, graph).program())
        try:
            with compiling_only_if(self._has_waited or not tiers.BLOCK_CALLS):
                self._cells[_SCALAR] = fused_address(program, pauses=self._feed is not Feed.SEQUENCE)
        except NotCompiledError:
            self._cells[_WAIT], self._has_waited = tiers.BLOCK_CALLS, True

    def _adopt(self, cell: int, program: Program) -> Program:
        """Put a workspace in this cell, unless there is one already. Returns its program."""
        program, space = self._ready.get(cell) or self._ready.setdefault(cell, (program, program.workspace()))
        self._cells[cell] = space.where
        return program


def _scalar_lowering(feed: Feed, graph: Graph) -> Lowering:
    if feed is Feed.SEQUENCE:
        from ..._compiler.serial_lowering import FusedLowering, is_bare

        return FusedLowering(graph, is_bare(graph))
    return (ScalarLowering if feed is Feed.LANES else ScatteredScalarLowering)(graph)


runner_for = functools.lru_cache(1024)(Runner)
"""The runner of a recipe, for arguments of these kinds."""
